import numpy as np
import pytest
import scipy.sparse as sp

import symdss as sd
from symdss.core import vectorize
from symdss.core.check import check
from symdss.core.point import Cover, Partial, Point
from symdss.core.rays import refuted
from symdss.core.spectrum import violations

vec = vectorize.to_vector
SWAP = np.array([[0.0, 1], [1, 0]])
BEST = np.array([[0.5, -0.5], [-0.5, 0.5]])


def least_eigenvalue(c=1.0, a=1.0, b=1.0):
    """min c <SWAP, X>, a tr X = b, whose solution is X = BEST b / a and y = -c / a."""
    return sd.Problem(c * SWAP, [a * np.eye(2)], [b])


def test_the_errors_are_those_of_dimacs():
    X = np.array([[1.0, 2], [2, 1]])
    errors = check(least_eigenvalue(), Point(vec(X), np.array([0.5]))).errors
    assert errors == pytest.approx((1 / 2, 1 / 2, 0, 1.5 / 2, 3.5 / 5.5, 3 / 5.5))


@pytest.mark.parametrize(
    "scales", [(1, 1, 1), (1e-9, 1, 1), (1, 1, 1e-9), (1, 1e-9, 1e-9), (1, 1e9, 1)]
)
def test_a_wrong_point_fails_in_any_units(scales):
    c, a, b = scales
    problem, y = least_eigenvalue(*scales), np.array([-c / a])
    assert check(problem, Point(vec(BEST) * b / a, y)).worst < 1e-12
    for X, wrong in [(np.eye(2) / 2, y), (2 * BEST, 2 * y), (np.eye(2) / 2 - SWAP, 2 * y)]:
        assert check(problem, Point(vec(X) * b / a, wrong)).worst > 1e-2
    assert check(problem, Point(vec(np.eye(2) / 2) * b / a, 0 * y)).worst > 1e-2


def test_nan_fails():
    assert check(least_eigenvalue(), Point(vec(BEST), np.array([np.nan]))).worst == np.inf


def test_signs_count_on_doubly_nonnegative_blocks_only():
    point = Point(vec(np.eye(2) / 2), np.zeros(1), signs=vec(SWAP))
    doubly = sd.Problem(SWAP, [np.eye(2)], [1], nonnegative=True)
    assert check(doubly, point).worst < 1e-12
    assert check(least_eigenvalue(), point).dual > 0.1
    assert check(doubly, Point(vec(BEST), -np.ones(1))).primal > 0.1


def partial(X, cliques, parent):
    positions = np.unique([vectorize.index(i, j) for c in cliques for i in c for j in c if i <= j])
    cover = Cover(np.concatenate(cliques), np.cumsum([0, *map(len, cliques)]), np.array(parent))
    return Partial(positions, vec(X)[positions], {0: cover})


def test_psd_cliques_of_a_cycle_prove_nothing():
    X = np.eye(4) + np.eye(4, k=1) - np.eye(4, k=3)  # no PSD completion exists
    cones = sd.Problem(np.eye(4), [], []).cones
    path = [[0, 1], [1, 2], [2, 3]]
    assert violations(cones, partial(X, path, [-1, 0, 1]))[0] == pytest.approx(0)
    assert violations(cones, partial(X, [*path, [0, 3]], [-1, 0, 1, 2]))[0] == np.inf
    extra = partial(X, [*path, [0, 3]], [-1, 0, 1, 2])
    hidden = Partial(extra.positions, extra.values, partial(X, path, [-1, 0, 1]).covers)
    assert violations(cones, hidden)[0] == np.inf


@pytest.mark.parametrize("diagonal", [2.0, 1.9, 1.0])
def test_a_sparse_slack_is_tested_as_a_whole(diagonal):
    # Every 2 by 2 principal block is PSD; the least eigenvalue is diagonal - 2 cos(pi / (n + 1)).
    n = 300
    Z = sp.diags_array([1.0, diagonal, 1.0], offsets=[-1, 0, 1], shape=(n, n))
    z = partial(Z.toarray(), [[k, k + 1] for k in range(n - 1)], np.arange(n - 1) - 1)
    exact = max(0.0, 2 * np.cos(np.pi / (n + 1)) - diagonal)
    assert exact <= violations(sd.Problem(Z, [], []).cones, z, sparse=True)[0][0] <= 1.5 * exact


def test_rays():
    down = Point(np.zeros(3), -np.ones(1), ray=True)
    assert refuted(least_eigenvalue(b=-1), down) == "primal"
    assert refuted(least_eigenvalue(b=1), down) is None
    assert refuted(least_eigenvalue(b=1), Point(np.zeros(3), np.ones(1), ray=True)) is None
    open_ended = sd.Problem(SWAP, [np.diag([1.0, -1])], [1])
    assert refuted(open_ended, Point(vec(BEST), np.zeros(1), ray=True)) == "dual"
    assert refuted(least_eigenvalue(), Point(vec(BEST), np.zeros(1), ray=True)) is None


def test_a_problem_whose_solutions_are_large_is_not_refuted():
    problem = sd.Problem(np.eye(2), [SWAP / 2, np.diag([0.0, 1])], [1, 1e-9])
    assert refuted(problem, Point(np.zeros(3), np.array([1, -5e8]), ray=True)) is None
