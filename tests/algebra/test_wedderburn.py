import itertools

import numpy as np
import pytest
import scipy.linalg
import scipy.sparse as sp

import symdss as sd
from benchmarks.wedderburn import DEGREES, found, planted_algebra, recovered

MIXED = [(3, 2, "real"), (2, 2, "complex"), (2, 1, "quaternion"), (1, 3, "quaternion")]


def regular(generators):
    """Left multiplication by each generator, on the group that the matrices generate."""
    elements = [np.eye(len(generators[0]), dtype=int)]
    index = {elements[0].tobytes(): 0}
    for element in elements:
        for g in generators:
            if (product := g @ element % 3).tobytes() not in index:
                index[product.tobytes()] = len(elements)
                elements.append(product)
    images = [[index[(g @ e % 3).tobytes()] for e in elements] for g in generators]
    return [np.eye(len(elements))[:, image] for image in images]


@pytest.mark.parametrize(("scale", "noise"), [(1, 0), (1e6, 0), (1e-6, 0), (1, 1e-13)])
def test_planted_algebras_are_recovered(scale, noise):
    assert all(recovered(seed, scale, noise) for seed in range(30))


@pytest.mark.parametrize("seed", range(5))
def test_symmetric_generators_give_all_three_fields(seed):
    shapes = [(3, 2, "real"), (2, 2, "complex"), (2, 2, "quaternion"), (3, 1, "quaternion")]
    matrices = planted_algebra(np.random.default_rng(seed), shapes, count=5, symmetric=True)
    assert found(matrices) == sorted(shapes)


@pytest.mark.parametrize("n", [3, 7, 12, 301])
def test_cyclic_groups_match_their_characters(n):
    shift = sp.csr_array((np.ones(n), (np.roll(np.arange(n), 1), np.arange(n))))
    assert found([shift]) == [(1, 1, "complex")] * ((n - 1) // 2) + [(1, 1, "real")] * (2 - n % 2)


def test_quaternion_group_and_sl23_match_their_characters():
    i, j, t = np.array([[[0, 2], [1, 0]], [[1, 1], [1, 2]], [[1, 1], [0, 1]]])
    assert found(regular([i, j])) == [(1, 1, "quaternion")] + [(1, 1, "real")] * 4
    assert found(regular([i, t])) == sorted(
        [(1, 1, "real"), (1, 1, "complex"), (1, 1, "quaternion"), (2, 2, "complex"), (3, 3, "real")]
    )


def test_rounding_in_a_skew_generator_is_not_structure():
    Q = np.linalg.qr(np.random.default_rng(0).standard_normal((6, 6)))[0]
    assert found([Q @ np.kron(np.eye(3), [[0, 1], [-1, 0]]) @ Q.T]) == [(1, 3, "complex")]


def test_clifford_generators_need_many_elements():
    x, z, one = np.array([[0.0, 1], [1, 0]]), np.diag([1.0, -1]), np.eye(2)
    gammas = [
        list(itertools.accumulate([z] * k + [last] + [one] * (3 - k), np.kron))[-1]
        for k in range(4)
        for last in (x, x @ z)
    ]
    assert found(gammas) == [(16, 1, "real")]


def test_structure_at_the_far_ends_of_a_chain_is_found():
    path = sp.diags_array([np.ones(39), np.ones(39)], offsets=[1, -1])
    ends = [sp.coo_array(([1.0], ([k], [k])), shape=(40, 40)) for k in (0, 39)]
    generators = [sp.kron(path, np.eye(2)), sp.kron(ends[0], np.diag([1, 2]))]
    assert found(generators) == [(40, 1, "real")] * 2
    assert found([*generators, sp.kron(ends[1], [[0, 1], [1, 0]])]) == [(80, 1, "real")]


def test_the_maps_are_inverse_homomorphisms():
    a, b, c = planted_algebra(np.random.default_rng(0), MIXED)
    algebra = sd.wedderburn([a, b, c])
    assert np.allclose(algebra.basis.T @ algebra.basis, np.eye(len(a)), atol=1e-13)
    assert algebra.residual < 1e-11
    assert np.allclose(algebra.from_blocks(algebra.to_blocks(a)), a)
    for x, y, z in zip(*map(algebra.to_blocks, (a, b, a @ b.T)), strict=True):
        assert np.allclose(x @ y.conj().T, z)
    widths = [c.size * DEGREES[c.field] for c in algebra.components for _ in range(c.multiplicity)]
    inside = scipy.linalg.block_diag(*[np.ones((w, w)) for w in widths])
    assert np.abs((algebra.basis.T @ a @ algebra.basis)[inside == 0]).max() < 1e-11


def test_the_commutant_commutes_and_swaps_size_with_multiplicity():
    rng = np.random.default_rng(1)
    matrices = planted_algebra(rng, MIXED)
    commutant = sd.wedderburn(matrices).commutant()
    assert sorted((c.multiplicity, c.size, c.field) for c in commutant.components) == sorted(MIXED)
    element = commutant.from_blocks(commutant.to_blocks(rng.standard_normal(matrices[0].shape)))
    assert np.linalg.norm(element) > 1
    assert all(np.allclose(element @ m, m @ element) for m in matrices)


def test_complex_generators_get_a_unitary_basis():
    rng = np.random.default_rng(2)

    def draw(n):
        return rng.standard_normal((n, n)) + 1j * rng.standard_normal((n, n))

    U = np.linalg.qr(draw(11))[0]
    matrices = [
        U @ scipy.linalg.block_diag(np.kron(np.eye(3), draw(3)), draw(2)) @ U.conj().T
        for _ in range(2)
    ]
    algebra = sd.wedderburn(matrices)
    assert found(matrices) == [(2, 1, "complex"), (3, 3, "complex")]
    assert np.allclose(algebra.basis.conj().T @ algebra.basis, np.eye(11))
    assert np.allclose(algebra.from_blocks(algebra.to_blocks(matrices[1])), matrices[1])
    assert found([np.diag([1j, -1j, 1j])]) == [(1, 1, "complex"), (1, 2, "complex")]


@pytest.mark.parametrize("noise", [1e-9, 1e-8, 1e-7, 1e-5])
def test_a_noisy_algebra_is_still_reproduced(noise):
    rng = np.random.default_rng(3)
    matrices = [m + noise * rng.standard_normal(m.shape) for m in planted_algebra(rng, MIXED)]
    algebra = sd.wedderburn(matrices)
    assert all(np.allclose(algebra.from_blocks(algebra.to_blocks(m)), m, 0, 1e-6) for m in matrices)
    lenient = sd.wedderburn(matrices, tolerance=300 * noise)
    assert sorted((c.size, c.multiplicity, c.field) for c in lenient.components) == sorted(MIXED)


def test_the_basis_does_not_depend_on_the_seed():
    matrices = planted_algebra(np.random.default_rng(4), MIXED)
    assert np.array_equal(sd.wedderburn(matrices, 1).basis, sd.wedderburn(matrices, 2).basis)


def test_scalar_generators_and_mixed_scales():
    assert found([np.zeros((3, 3)), 5 * np.eye(3)]) == [(1, 3, "real")]
    assert found([[[2.0]]]) == [(1, 1, "real")]
    assert found([1e200 * np.diag([1, 2]), 1e-200 * np.ones((2, 2))]) == [(2, 1, "real")]


@pytest.mark.parametrize(
    ("matrices", "options", "message"),
    [
        ([], {}, "empty"),
        (np.eye(2), {}, "list of square matrices"),
        ([np.ones((2, 3))], {}, r"matrices\[0\] has shape"),
        ([np.eye(2), np.eye(3)], {}, r"matrices\[1\] has shape"),
        ([np.eye(2), sp.csr_array([[np.nan, 0], [0, 1]])], {}, r"matrices\[1\] holds NaN"),
        ([np.eye(2)], {"seed": -1}, "seed"),
        ([np.eye(2)], {"tolerance": 0}, "tolerance"),
    ],
)
def test_bad_input_is_named(matrices, options, message):
    with pytest.raises(sd.InputError, match=message):
        sd.wedderburn(matrices, **options)
