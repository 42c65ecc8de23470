import numpy as np
import pytest
import scipy.linalg

import symdss as sd
from symdss import deadline
from symdss.reductions.symmetrize import symmetrize
from tests.reductions.symmetrize.planting import (
    Q8,
    SHIFT,
    feasible,
    in_algebra,
    invariant,
    optimum,
    permutation_matrix,
    reduce_and_verify,
    shapes,
    turned,
)
from tests.support import symmetric

MIXED = [(1, 2, "real"), (2, 1, "quaternion"), (2, 2, "complex"), (3, 2, "real"), (3, 2, "real")]


@pytest.mark.parametrize("seed", range(4))
def test_all_three_fields_come_back_right(seed):
    assert shapes(reduce_and_verify(in_algebra(MIXED, seed))) == MIXED


@pytest.mark.parametrize(("scale", "noise"), [(1, 0), (1e6, 0), (1e-6, 0), (1, 1e-13)])
def test_planted_algebras_are_recovered(scale, noise):
    for seed in range(10):
        C, A, b = in_algebra(MIXED, seed)
        rng = np.random.default_rng(seed)
        C, *A = (scale * (matrix + noise * symmetric(rng, len(C))) for matrix in (C, *A))
        assert shapes(sd.symmetrize(sd.Problem(C, A, b), seed=seed)) == MIXED


@pytest.mark.parametrize("noise", [1e-10, 1e-8, 1e-7, 1e-4])
def test_nearly_symmetric_data_gets_the_right_answer(noise):
    C, A, b = in_algebra(MIXED[:3])
    rng = np.random.default_rng(0)
    C, *A = (matrix + noise * symmetric(rng, len(C)) for matrix in (C, *A))
    assert not reduce_and_verify((C, A, b)).changed or noise < 1e-6


def test_a_block_too_large_to_be_screened():
    planted = [(5, 4, "quaternion"), (6, 2, "complex"), (8, 3, "real")]
    assert shapes(reduce_and_verify(in_algebra(planted))) == planted


def test_a_plain_solve_finds_it():
    problem = sd.Problem(*in_algebra(MIXED))
    assert symmetrize(problem, quick=True).problem.cones.size.max() == 3
    assert sd.solve(problem).value == optimum(problem)


@pytest.mark.parametrize(
    ("generators", "expected"),
    [
        ([np.kron(np.eye(3), SHIFT)], [(3, 1, "complex"), (3, 1, "real")]),
        ([np.kron(np.eye(3), g) for g in Q8], [(3, 1, "quaternion")]),
    ],
)
def test_the_symmetry_may_mix_the_constraints(generators, expected):
    C, A, b = turned(invariant(generators, orbits=2))
    mixing = np.random.default_rng(0).standard_normal((len(b), len(b)))
    A = list(np.tensordot(mixing, [row[0] for row in A], 1))
    assert shapes(reduce_and_verify((C[0], A, mixing @ b))) == expected


def test_a_rotated_theta_problem_becomes_linear():
    n = 9
    edges = [np.eye(n)[[i]].T @ np.eye(n)[[(i + 1) % n]] for i in range(n)]
    data = turned(feasible(np.ones((n, n)) / n, [edge + edge.T for edge in edges]))
    reduced = reduce_and_verify(data, sense="max")
    assert shapes(reduced) == [(1, 1, "real")] + [(1, 2, "real")] * 4
    assert sd.solve(reduced).value == pytest.approx(n / (1 + 1 / np.cos(np.pi / n)))


def test_many_rows_are_rotated_entry_by_entry():
    rng = np.random.default_rng(0)
    n, Q = 12, np.linalg.qr(rng.standard_normal((12, 12)))[0]
    pairs = [
        np.outer(Q[i], Q[j]) for i in range(n) for j in range(i) if (i - j) % n in (1, 2, 10, 11)
    ]
    C, A, b = feasible(np.outer(Q.sum(axis=0), Q.sum(axis=0)), [p + p.T for p in pairs] * 40)
    assert reduce_and_verify((C, A, b), sense="max").problem.constraints == 3


@pytest.mark.parametrize("field", ["real", "complex"])
def test_permuted_blocks_in_different_bases_merge_with_their_slacks(field):
    rng = np.random.default_rng(0)
    zero, cost, local = np.zeros((3, 3)), symmetric(rng, 3, field), symmetric(rng, 3, field)
    A = [[*(local if j == k else zero for j in range(4)), np.eye(4)[k]] for k in range(4)]
    A += [[*[symmetric(rng, 3, field)] * 4, np.zeros(4)] for _ in range(3)]
    reduced = reduce_and_verify(turned(feasible([*[cost] * 4, np.ones(4)], A), field=field))
    assert shapes(reduced) == [(3, 4, field)]
    assert reduced.problem.cones[1].size == 1


def test_hermitian_data_may_be_real_or_quaternionic_in_disguise():
    rng = np.random.default_rng(0)

    def element():
        z, w = symmetric(rng, 3, "complex"), rng.standard_normal((3, 6)).view(complex)
        w = w - w.T
        quaternionic = np.block([[z, w], [-w.conj(), z.conj()]])
        real = np.kron(np.eye(2), symmetric(rng, 3))
        return scipy.linalg.block_diag(quaternionic, real, symmetric(rng, 2, "complex"))

    data = turned(feasible(element(), [element() for _ in range(6)]), field="complex")
    assert shapes(reduce_and_verify(data)) == [
        (2, 1, "complex"),
        (3, 1, "quaternion"),
        (3, 2, "real"),
    ]


def test_local_rotations_leave_a_band_for_sparsify():
    rng = np.random.default_rng(0)
    band = np.abs(np.subtract.outer(range(8), range(8))) <= 1
    Q = scipy.linalg.block_diag(*np.linalg.qr(rng.standard_normal((8, 2, 2)))[0])
    C, *A = (Q @ np.kron(symmetric(rng, 8) * band, np.eye(2)) @ Q.T for _ in range(6))
    reduced = reduce_and_verify(feasible(C, A))
    assert shapes(reduced) == [(8, 2, "real")]
    assert [b.size for b in sd.sparsify(reduced).blocks] == [2] * 7


def test_structure_that_equal_entries_leave_over_is_found():
    C, A, b = in_algebra([(3, 2, "real"), (2, 1, "real")])
    other = in_algebra([(4, 1, "real"), (4, 1, "real")], seed=1)
    swap = permutation_matrix([1, 0])
    C, *A = (
        np.kron(np.eye(2), x + y) + np.kron(swap, x - y)
        for x, y in zip([C, *A], [other[0], *other[1]], strict=True)
    )
    reduced = reduce_and_verify(feasible(C, A[1:]))
    assert shapes(reduced) == [(2, 1, "real"), (3, 2, "real"), (4, 1, "real"), (4, 1, "real")]


def test_another_seed_gives_the_same_sdd_bound():
    problem = sd.Problem(*in_algebra([(4, 2, "real"), (3, 1, "complex")], m=3))
    bounds = [
        sd.solve(sd.approximate(sd.symmetrize(problem, seed=seed), "sdd", bound="upper")).upper
        for seed in (0, 1, 2)
    ]
    assert np.isfinite(bounds[0])
    assert bounds[1:] == [pytest.approx(bounds[0], rel=1e-9)] * 2


@pytest.mark.parametrize("group", [None, [np.kron(np.eye(2), SHIFT)]])
def test_a_deadline_ends_the_work(group):
    problem = sd.Problem(*invariant([np.kron(np.eye(2), SHIFT)]))
    with deadline.within(-1), pytest.raises(deadline.OutOfTime):
        symmetrize(problem, group)
