"""Law: however large some data is, a small asymmetry elsewhere is never taken for a symmetry."""

import numpy as np
import pytest
import scipy.linalg

import symdss as sd
from tests.reductions.symmetrize.planting import SHIFT, invariant, optimum, turned

SHIFTS = [np.kron(np.eye(2), SHIFT)]


def beside_large_data(kind, large, error, seed, rotate=False):
    """Z3-invariant data with one entry off by `error`, with large data and without it.

    The large data changes neither the optimum nor the symmetry.
    """
    C, A, b = invariant(SHIFTS, seed, fixed=1)
    spot = np.diag(np.eye(6)[0])
    C, A[-1], b[-1] = (
        datum + error * change * (seed % 3 == k)
        for k, (datum, change) in enumerate([(C, spot), (A[-1], spot), (b[-1], 1)])
    )
    if rotate:
        (C,), A, b = turned((C, A, b), seed)
        A = [row for (row,) in A]
    plain, m = sd.Problem(C, A, b), len(b)
    if kind == "trace":  # tr X <= large
        rows = [[row, None] for row in A] + [[np.eye(6), np.ones(1)]]
        return sd.Problem([C, np.zeros(1)], rows, [*b, large]), plain
    if kind == "box":  # |y| <= large
        rows = [[row, np.r_[e, -e]] for row, e in zip(A, np.eye(m), strict=True)]
        return sd.Problem([C, np.full(2 * m, large)], rows, b), plain
    # Another part of the same block, in other units, that the first row alone reads.
    C, *A = (np.pad(M, (0, 1)) for M in (C, *A))
    C[6, 6], A[0][6, 6] = 100 * large, large
    return sd.Problem(C, A, b), plain


@pytest.mark.parametrize("large", [1e7, 1e12, 1e20])
@pytest.mark.parametrize("kind", ["trace", "box", "units"])
def test_large_data_hides_no_asymmetry(kind, large):
    for seed in range(6):
        problem, _ = beside_large_data(kind, large, 1e-3, seed, rotate=seed >= 3)
        assert sd.symmetrize(problem).blocks[0].size >= 6


@pytest.mark.parametrize("large", [1e4, 1e12])
@pytest.mark.parametrize("kind", ["trace", "box", "units"])
def test_large_data_hides_no_fault_of_a_given_group(kind, large):
    group = [[1, 2, 0, 4, 5, 3, 6][: 6 + (kind == "units")]]
    for seed in range(3):
        try:
            assert not sd.symmetrize(beside_large_data(kind, large, 1e-3, seed)[0], group).changed
        except sd.InputError as error:
            assert "does not preserve" in str(error)


@pytest.mark.parametrize("large", [1e7, 1e12])
@pytest.mark.parametrize("kind", ["trace", "units"])
def test_a_true_symmetry_is_used_beside_large_data(kind, large):
    problem, plain = beside_large_data(kind, large, 0, 0)
    for group in (None, [[1, 2, 0, 4, 5, 3, 6][: 6 + (kind == "units")]]):
        reduced = sd.symmetrize(problem, group)
        result = sd.solve(reduced)
        assert (result.status, result.value) == ("optimal", optimum(plain))
        assert reduced.blocks[0].size <= 3


def test_noise_in_place_of_zero_costs_hides_no_symmetry():
    problem = sd.Problem(np.array([1e3, 1, 1, 1e-17, -2e-17]), [np.array([1.0, 1, 1, 2, 2])], [1])
    assert sd.symmetrize(problem).problem.cones.dim == 3


def test_a_matrix_group_keeps_small_costs_beside_large_ones():
    turn = np.linalg.qr(np.random.default_rng(0).standard_normal((6, 6)))[0]
    C, A, b = invariant(group := [turn @ SHIFTS[0] @ turn.T], orbits=0)
    rows = [[row, np.eye(2) * (k == 0)] for k, row in enumerate(A)]
    problem = sd.Problem([C, 1e13 * np.eye(2)], rows, b)
    reduced = sd.symmetrize(problem, [scipy.linalg.block_diag(group[0], np.eye(2))])
    assert reduced.blocks[0].size == 2
    costs = reduced.problem.c[np.abs(reduced.problem.c) < 1e6]
    assert np.linalg.norm(costs) == pytest.approx(np.linalg.norm(C))
