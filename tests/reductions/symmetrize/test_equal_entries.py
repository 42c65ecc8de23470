import csv
import pickle

import networkx as nx
import numpy as np
import pytest
import scipy.sparse as sp
from hypothesis import given
from hypothesis import strategies as st

import symdss as sd
from symdss.reductions.symmetrize import symmetrize
from tests.reductions.symmetrize.planting import (
    Q8,
    SHIFT,
    feasible,
    invariant,
    optimum,
    permutation_matrix,
    reduce_and_verify,
    shapes,
)
from tests.support import planted, symmetric


def test_the_block_arrow_of_the_paper():
    problem = sd.generators.invariant_block_arrow()
    reduced = sd.symmetrize(problem)
    assert [(b.multiplicity, b.size) for b in reduced.blocks] == [
        (1, 40), (1, 10), (4, 5), (3, 5), (1, 5),
    ]  # fmt: skip
    assert sorted(b.size for b in sd.sparsify(reduced).blocks) == [5, 5, 5, 10, 15, 15, 20, 20]


@pytest.mark.parametrize("form", ["grone", "agler"])
def test_equal_cliques_merge_after_sparsify(form):
    few, many = (sd.generators.invariant_block_arrow(k, 4, 3, 8) for k in (3, 12))
    reduced = [sd.symmetrize(sd.sparsify(problem, form=form)) for problem in (few, many)]
    assert reduced[0].problem.cones.dim == reduced[1].problem.cones.dim
    result = sd.solve(reduced[1])
    assert (result.status, result.value) == ("optimal", optimum(many))


@pytest.mark.parametrize(
    ("generators", "expected"),
    [
        ([np.kron(np.eye(3), SHIFT)], [(3, 1, "complex"), (3, 1, "real")]),
        ([np.kron(np.eye(3), g) for g in Q8], [(3, 1, "quaternion")]),
        ([np.diag([1.0, -1, 1, -1, -1, 1, 1])], [(3, 1, "real"), (4, 1, "real")]),
        (
            [np.kron(np.eye(3), g) for g in (SHIFT, permutation_matrix([1, 0, 2]))],
            [(3, 1, "real"), (3, 2, "real")],
        ),
    ],
)
@pytest.mark.parametrize("sense", ["min", "max"])
def test_groups_that_permute_the_constraints_are_found(generators, expected, sense):
    assert shapes(reduce_and_verify(invariant(generators), sense=sense)) == expected


@given(st.integers(0, 10**6), st.sampled_from(["real", "complex"]), st.sampled_from([0.2, 1.0]))
def test_any_signed_permutation_symmetry_keeps_the_optimum(seed, field, density):
    rng = np.random.default_rng(seed)
    n = int(rng.integers(3, 9))
    g = permutation_matrix(rng.permutation(n), rng.choice([-1, 1, 1], n))
    data = invariant([g], seed, orbits=seed % 2, fixed=2, field=field, density=density)
    if all(np.linalg.norm(matrix) > 1e-9 for matrix in data[1]):
        assert reduce_and_verify(data).changed or np.allclose(g, g[0, 0] * np.eye(n))


def test_hermitian_blocks_keep_their_field():
    swap = np.kron(np.eye(3), permutation_matrix([1, 0]))
    assert shapes(reduce_and_verify(invariant([swap], field="complex"))) == [(3, 1, "complex")] * 2


def test_equal_blocks_and_slacks_merge_and_a_trivial_block_keeps_its_basis():
    rng = np.random.default_rng(0)

    def row():
        twin, own = symmetric(rng, 3), symmetric(rng, 4)
        return [twin, own, np.repeat(rng.random(2), 3), twin, twin[::-1, ::-1]]

    data = feasible(row(), [row() for _ in range(5)])
    reduced = reduce_and_verify(data)
    assert shapes(reduced) == [(3, 3, "real"), (4, 1, "real")]
    assert reduced.problem.cones.dim == 10 + 6 + 2
    assert np.allclose(reduced.problem.c[:10], sd.Problem(data[0][1], [], []).c)


def test_second_order_and_free_blocks_are_reduced():
    # Two mirrored cones, each with two equal coordinates and one that may change sign.
    kinds = ["soc", "soc", "free", "psd"]
    zero, eye = np.zeros(4), np.eye(4)
    C = [np.array([2.0, 1, 1, 0]), np.array([2.0, -1, -1, 0]), np.array([0.5, -0.5]), np.eye(2)]
    A = [
        [eye[0], zero, np.array([1.0, 0]), np.diag([1.0, 0])],
        [zero, eye[0], np.array([0, -1.0]), np.diag([0, 1.0])],
        [eye[1] + eye[2], -eye[1] - eye[2], np.zeros(2), 1 - np.eye(2)],
    ]
    problem = sd.Problem(C, A, [1, 1, -0.5], kinds=kinds, offset=3.0)
    reduced = sd.symmetrize(problem)
    assert [(b.kind, b.size) for b in reduced.problem.cones] == [
        ("psd", 1), ("psd", 1), ("soc", 2), ("free", 1),
    ]  # fmt: skip
    result = sd.solve(reduced)
    assert (result.status, result.value) == ("optimal", optimum(problem))


def test_a_spin_factor_is_completed_to_a_matrix_algebra():
    x, z, one = np.array([[0.0, 1], [1, 0]]), np.diag([1.0, -1]), np.eye(2)
    units = [
        np.kron(np.kron(a, b), c) for a, b, c in [(x, one, one), (z, x, one), (z, z, x), (z, z, z)]
    ]
    rng = np.random.default_rng(0)
    C, *A = (np.tensordot(rng.standard_normal(4), units, 1) for _ in range(3))
    assert sd.symmetrize(sd.Problem(*feasible(C, A))).changed
    assert max(b.size for b in reduce_and_verify(feasible(C, A)).blocks) <= 4


@pytest.mark.parametrize(("q", "value"), [(3, 5.0), (5, 10.066926), (7, 15.743402)])
def test_theta_prime_of_polarity_graphs(q, value):
    graph = sd.relaxations.polarity_graph(q)
    reduced = sd.symmetrize(sd.relaxations.theta_prime(graph))
    result = sd.solve(reduced)
    assert (result.status, result.value) == ("optimal", pytest.approx(value, rel=1e-6))
    assert max(b.size for b in reduced.blocks) <= 3
    assert reduced.problem.constraints < 30
    assert result.X[0].min() > -1e-7


def test_the_sign_constraints_bind_on_schrijvers_graph():
    cube = nx.empty_graph(64)
    cube.add_edges_from((u, v) for u in range(64) for v in range(u) if (u ^ v).bit_count() < 4)
    plain, signed = (sd.solve(f(cube)) for f in (sd.relaxations.theta, sd.relaxations.theta_prime))
    assert (plain.value, signed.value) == (pytest.approx(16 / 3), pytest.approx(4))
    assert signed.status == "optimal"


def test_esc16j(corpus):
    matrices = sd.relaxations.read_qaplib(corpus / "qaplib/esc16j.dat")
    reduced = sd.symmetrize(sd.relaxations.qap(*matrices))
    assert max(b.size for b in reduced.blocks) <= 7
    result = sd.solve(reduced)
    assert (result.status, result.value) == ("optimal", pytest.approx(7.7942186, rel=1e-5))


def test_the_corpus_reaches_its_largest_blocks(corpus):
    rows = csv.DictReader((corpus / "optima.csv").read_text().splitlines())
    for row in (row for row in rows if row["largest_block"]):
        reduced = sd.symmetrize(sd.read(corpus / row["file"]))
        assert reduced.blocks[0].size <= int(row["largest_block"]), row["file"]


@pytest.mark.parametrize("field", ["real", "complex"])
def test_a_large_circulant_problem_is_decomposed_on_a_small_module(field):
    # Each of 7 x 16 vertices is signed at random, and S_16 permutes the second factor.
    rng, shift = np.random.default_rng(0), np.roll(np.eye(7), 1, axis=0)
    signs = rng.choice([-1, 1], 112)

    def element():
        halves = rng.standard_normal((2, 7, 2)) @ [1, 1j if field == "complex" else 0]
        x, y = (sum(h * np.linalg.matrix_power(shift, k) for k, h in enumerate(w)) for w in halves)
        matrix = np.kron(x, np.eye(16)) + np.kron(y, np.ones((16, 16)) / 16)
        return (matrix + matrix.conj().T) * signs * signs[:, None]

    reduced = reduce_and_verify(feasible(element(), [element() for _ in range(3)]))
    copies = [1] * 7 if field == "complex" else [1, 2, 2, 2]
    assert shapes(reduced) == sorted((1, m * k, "real") for m in copies for k in (1, 15))


def test_the_reduced_problem_does_not_depend_on_the_seed():
    problem = sd.Problem(*invariant([np.kron(np.eye(2), g) for g in Q8] + [np.eye(8)]))
    for source in (problem, sd.generators.invariant_block_arrow(3, 4, 3, 8)):
        first, second = (sd.symmetrize(source, seed=seed).problem for seed in (0, 1))
        assert first.cones == second.cones
        assert np.array_equal(first.c, second.c)
        assert (first.A != second.A).nnz == 0


def test_a_reduction_can_be_sent_to_another_process():
    reduced = sd.symmetrize(cut(nx.to_numpy_array(nx.cycle_graph(5)) + np.diag(np.arange(5))))
    result = sd.solve(pickle.loads(pickle.dumps(reduced)))
    assert (result.status, result.value) == ("optimal", pytest.approx(10 - 10 * np.cos(np.pi / 5)))


def test_rays_are_lifted():
    ring = nx.to_numpy_array(nx.cycle_graph(6))
    diagonal = [np.diag(row) for row in np.eye(6)]
    cases = {
        "infeasible": [(ring, [*diagonal, ring], [1] * 6 + [13])],
        "unbounded": [(-np.eye(6), [ring], [1])],
    }
    cases["infeasible"] += [(ring, [*diagonal, np.eye(6)], [1] * 6 + [5])]  # by the rows alone
    cases["infeasible"] += [(ring, [*diagonal, 0 * ring], [1] * 7)]
    for status, problems in cases.items():
        for data in problems:
            reduced = sd.symmetrize(sd.Problem(*data))
            assert reduced.blocks[0].size < 6
            assert sd.solve(reduced).status == status


def test_dependent_and_mixed_rows_do_not_hide_symmetry():
    C, A, b = invariant([np.kron(np.eye(3), SHIFT)])
    mixing = np.random.default_rng(1).standard_normal((len(b) + 5, len(b)))
    mixing *= np.logspace(-4, 4, len(mixing))[:, None]
    reduced = sd.symmetrize(sd.Problem(C + A[-1], np.tensordot(mixing, A, 1), mixing @ b))
    assert shapes(reduced) == [(3, 1, "complex"), (3, 1, "real")]
    assert sd.solve(reduced).value - b[-1] == optimum(sd.Problem(C, A, b))


def test_a_row_that_restricts_to_rounding_is_no_constraint():
    C, A, b = invariant([np.diag([1.0, 1, 1, -1, -1])], orbits=0)
    odd = np.zeros((5, 5))
    odd[0, 4], odd[1, 1] = 1.0, 1e-16
    assert reduce_and_verify((C, [*A, odd + odd.T], [*b, 0])).problem.constraints == len(b)


def test_a_variable_on_a_tiny_scale_is_kept():
    scales, eye = np.array([1e8, 1e-8]), np.eye(3)
    F = [[eye[0], np.zeros(2)], [eye[1], scales * [1, 0]], [eye[2], scales * [0, 1]]]
    problem = sd.Problem.from_lmi([1, 0, 0], [np.zeros(3), scales], F, kinds=["soc", "free"])
    result = sd.solve(sd.symmetrize(problem))
    assert (result.status, result.value) == ("optimal", pytest.approx(2**0.5))


def test_problems_without_rows_or_without_symmetry():
    assert sd.solve(sd.symmetrize(sd.Problem(np.ones((4, 4)), [], []))).value == pytest.approx(
        0, abs=1e-7
    )
    problem = sd.Problem(*planted((5, 3), m=6)[:3])
    for quick in (False, True):
        assert symmetrize(problem, quick=quick).problem is problem


def cut(adjacency):
    n = adjacency.shape[0]
    rows = [sp.coo_array(([1.0], ([i], [i])), shape=(n, n)) for i in range(n)]
    return sd.Problem(adjacency, rows, np.ones(n))


def test_the_quick_search_sees_signs_on_a_sparse_regular_graph(monkeypatch):
    torus = nx.to_scipy_sparse_array(nx.grid_2d_graph(18, 18, periodic=True), dtype=float)
    rng = np.random.default_rng(0)
    gauge = sp.diags_array(rng.choice([-1.0, 1.0], 324))
    assert symmetrize(cut(gauge @ torus @ gauge), quick=True).problem.cones.size.max() == 1
    frustrated = sp.triu(torus, format="csr")
    frustrated.data = rng.choice([-1.0, 1.0], frustrated.nnz)
    monkeypatch.setattr(sd.Problem, "c", property(lambda _: pytest.fail("went dense")))
    assert not symmetrize(cut(frustrated + frustrated.T), quick=True).changed


@pytest.mark.parametrize("quick", [False, True])
def test_a_huge_sparse_block_is_left_alone(quick):
    (step,) = symmetrize(sd.generators.banded(20_000), quick=quick).steps
    assert step.lift is None
    assert "sparsify" in step.note
