"""Given groups whose matrices are not orthogonal."""

import itertools

import numpy as np
import pytest
import scipy.linalg
import scipy.sparse as sp
import sympy

import symdss as sd
from symdss.algebra.unitary import unitarised
from symdss.reductions.symmetrize import embedding
from tests.reductions.symmetrize import cosets
from tests.reductions.symmetrize.planting import optimum, shapes
from tests.support import symmetric, verify


def skewed(name, field, seed, spread=1.0):
    """Invariant data, its generators and a basis K that is far from unitary."""
    rng = np.random.default_rng(seed)
    matrices = cosets.joined(cosets.unequal_orbits(name, rng, 16, signed=seed % 2), rng)
    n = matrices.shape[1]
    K = np.eye(n) + np.tril(symmetric(rng, n, field)) / n**0.5 + symmetric(rng, n, field) / n
    K *= spread ** rng.uniform(-0.5, 0.5, (n, 1))
    data = cosets.invariant_data(matrices, rng, field)
    return data, matrices[cosets.multiplication(name)[1]], K


def dimensions(reduced):
    return sorted((block.size, block.dim) for block in reduced.blocks)


def congruent(matrices, K):
    moved = K @ np.array(matrices) @ K.conj().T
    return list(moved + moved.conj().mT)


@pytest.mark.parametrize(
    ("name", "field", "spread"), [("Q8", "real", 1.0), ("A4", "real", 1e6), ("S3", "complex", 1e3)]
)
def test_a_congruence_changes_neither_the_blocks_nor_the_optimum(name, field, spread):
    (C, A, b), generators, K = skewed(name, field, len(name), spread)
    inverse = np.linalg.inv(K)
    group = list(K @ generators @ inverse)
    plain = sd.Problem(2 * C, [2 * row for row in A], b)
    expected, value = dimensions(sd.symmetrize(plain, list(generators))), optimum(plain)

    cost, *rows = congruent([C, *A], inverse.conj().T)  # X is K X K*
    reduced = sd.symmetrize(sd.Problem(cost, rows, b), group)
    result = sd.solve(reduced)
    verify(result, cost, rows, b)
    assert (dimensions(reduced), result.value) == (expected, value)

    F0, *F = congruent([-C, *(-row for row in A)], K)  # Z is K Z K*
    reduced = sd.symmetrize(sd.Problem.from_lmi(b, F0, F, sense="max"), group)
    result = sd.solve(reduced)
    assert (result.status, dimensions(reduced), result.value) == ("optimal", expected, value)


@pytest.mark.parametrize(("name", "field"), [("Dic3", "real"), ("Z6", "real"), ("A4", "complex")])
def test_rows_rotate_alike_by_entries_and_by_matrix_products(name, field, monkeypatch):
    (C, A, b), generators, K = skewed(name, field, 0)
    inverse, found = np.linalg.inv(K), []
    cost, *rows = congruent([C, *A], inverse.conj().T)
    for seconds in (0.0, 1.0):
        monkeypatch.setattr(embedding, "_SECONDS_PER_FLOP", seconds)
        found.append(sd.symmetrize(sd.Problem(cost, rows, b), list(K @ generators @ inverse)))
    by_matrices, by_entries = (reduced.problem for reduced in found)
    assert by_matrices.cones.dim < found[0].original.cones.dim
    assert np.allclose(by_entries.c, by_matrices.c, rtol=0, atol=1e-9)
    assert sd.solve(found[1]).value == optimum(sd.Problem(cost, rows, b))


def flip(n, which):
    """The map p -> 1 - p of some variables, on the vector (1, p)."""
    T = sp.eye_array(n + 1, format="lil")
    for k in which:
        T[k, 0], T[k, k] = 1, -1
    return T.tocsr()


def cut_in_bits(n, edges):
    """The moment relaxation of a maximum cut, in variables that are 0 or 1."""

    def moment(*entries):
        half = sp.coo_array(
            (np.ones(len(entries)), tuple(zip(*entries, strict=True))), (n + 1,) * 2
        )
        return half.maximum(half.T)

    pairs, points = list(itertools.combinations(range(1, n + 1), 2)), range(1, n + 1)
    F = [moment((0, k), (k, k)) for k in points] + [moment(pair) for pair in pairs]
    gain = [sum(k in edge for edge in edges) for k in points] + [-2 * (p in edges) for p in pairs]
    return sd.Problem.from_lmi(gain, -moment((0, 0)), F, sense="max")


def test_complementing_bits_keeps_the_data_sparse():
    n = 12
    problem = cut_in_bits(n, {(k, k + 1) for k in range(1, n)})
    reduced = sd.symmetrize(problem, [flip(n, range(1, n + 1))])
    assert [b.size for b in reduced.blocks] == [n, 1]
    assert reduced.problem.A.nnz <= problem.A.nnz
    result = sd.solve(reduced)  # every edge of a path can be cut
    assert (result.status, result.value) == ("optimal", pytest.approx(n - 1))


def test_a_long_cycle_and_one_flip_become_signed_permutations():
    n = 300
    cycle = sp.block_diag([[[1]], sd.groups.cyclic(n).generators[0].sparse()], format="csr")
    matrices = [cycle, flip(n, [1])]
    K, unitaries = unitarised(matrices)
    assert K.nnz == 2 * n + 1
    for T, U in zip(matrices, unitaries, strict=True):
        assert U.permutation is not None
        assert abs(T @ K - K @ U.sparse()).max() < 1e-12


def test_an_infinite_compact_group():
    rng, turn = np.random.default_rng(0), np.array([[0.6, -0.8], [0.8, 0.6]])
    K = np.eye(4) + rng.uniform(0, 0.5, (4, 4))
    H = symmetric(rng, 2, "complex")
    C = np.kron(H.real, np.eye(2)) + np.kron(H.imag, [[0, -1], [1, 0]])
    cost, trace = congruent([C, np.eye(4)], np.linalg.inv(K).T)
    group = [K @ np.kron(np.eye(2), turn) @ np.linalg.inv(K)]
    reduced = sd.symmetrize(sd.Problem(cost, [trace], [1]), group)
    assert shapes(reduced) == [(2, 1, "complex")]
    assert sd.solve(reduced).value == pytest.approx(np.linalg.eigvalsh(H)[0])


def test_a_scaled_permutation_acts_on_signs_blocks_and_slacks():
    swap = np.array([[0, 0.1], [10, 0]])
    C = [np.array([[100.0, 20], [20, 1]]), np.zeros(2)]
    A = [[np.diag([100.0, 0]), np.array([-3.0, 0])], [np.diag([0, 1.0]), np.array([0, -1.0])]]
    problem = sd.Problem(C, A, [1, 1], nonnegative=[True, False])
    for generator in (swap, scipy.linalg.block_diag(swap, [[0, 3**-0.5], [3**0.5, 0]])):
        reduced = sd.symmetrize(problem, [generator])
        result = sd.solve(reduced)
        assert max(b.size for b in reduced.blocks) == 1
        assert (result.status, result.value) == ("optimal", pytest.approx(2))


SHEAR, SKEW = np.array([[1.0, 0], [1, 1]]), np.array([[1.0, 0.3], [0.4, 1]])


@pytest.mark.parametrize(
    "group",
    [
        [SHEAR],
        [SKEW @ SHEAR @ np.linalg.inv(SKEW)],
        [np.diag([2.0, 0.5])],
        [2 * np.eye(2)],
        [np.array([[2.0, 1], [1, 1]])],
        [np.diag([1.0, -1]), np.array([[1.0, 0], [1, -1]])],  # each has order two
        [np.array([[0.0, -1], [1, 0]]), np.array([[0.0, -1], [1, 1]])],  # orders four and six
    ],
)
def test_a_group_that_is_not_compact_is_refused(group):
    with pytest.raises(sd.InputError, match="finite or compact group"):
        sd.symmetrize(sd.Problem(np.zeros((2, 2)), [], []), group)


@pytest.mark.parametrize(
    ("problem", "message"),
    [
        (sd.Problem(np.eye(2), [], []), "objective"),
        (sd.Problem(np.zeros((2, 2)), [], [], nonnegative=True), "X >= 0"),
        (sd.Problem([np.eye(1), np.eye(1)], [], []), "over several blocks"),
    ],
)
def test_a_compact_group_must_still_keep_the_problem(problem, message):
    with pytest.raises(sd.InputError, match=message):
        sd.symmetrize(problem, [flip(1, [1]).toarray()])


def test_a_polynomial_in_oblique_coordinates():
    # The symmetric group on (x, y, z) with z = -x - y permutes the three inequalities.
    x, y = sympy.symbols("x y")
    z, group = -x - y, [np.array([[0.0, 1], [-1, -1]]), np.array([[0.0, 1], [1, 0]])]
    result = sd.minimize(-(x**4) - y**4 - z**4, [1 - x**2, 1 - y**2, 1 - z**2], group=group)
    assert (result.status, result.value) == ("optimal", pytest.approx(-2))
    assert max(result.blocks) < 6
