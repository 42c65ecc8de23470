import numpy as np
import pytest
import scipy.sparse as sp
from scipy.linalg import block_diag
from scipy.optimize import linprog

import symdss as sd
from symdss.linalg.dependence import dependence
from symdss.reductions.presolve import eliminate_free, presolve
from tests.support import planted, verify


def test_zero_repeated_and_dependent_rows_are_dropped():
    C, A, b, optimum = planted(m=4)
    mix = np.array([[0, 0, 0, 0], [0, -3, 0, 0], [1, 2, 0, -1], [1e-7, 0, 1e-7, 0]])
    A += [[sum(w * row[0] for w, row in zip(weights, A, strict=True))] for weights in mix]
    b = np.concatenate([b, mix @ b])
    assert presolve(sd.Problem(C, A, b)).problem.constraints == 4
    result = sd.solve(sd.Problem(C, A, b), "cvxopt")
    verify(result, C, A, b)
    assert result.value == pytest.approx(optimum, rel=1e-6)


@pytest.mark.parametrize("weights", [[0, 0, 0], [0, -2, 0], [1, 2, 3]])
def test_a_contradicting_row_gives_a_ray(weights):
    C, A, b, _ = planted(m=3)
    A.append([sum(w * row[0] for w, row in zip(weights, A, strict=True))])
    b = np.append(b, np.dot(weights, b) + 1e-3)
    result = sd.solve(sd.Problem(C, A, b))
    assert (result.status, result.value) == ("infeasible", np.inf)
    combination = sum(y * row[0] for y, row in zip(result.y, A, strict=True))
    assert np.abs(combination).max() < 1e-9 * (b @ result.y)


@pytest.mark.parametrize("side", [4, 20, 60])
def test_the_flow_equations_of_a_grid_have_one_redundancy(side):
    path = sp.eye_array(side, side - 1) - sp.eye_array(side, side - 1, k=-1)
    A = sp.hstack([sp.kron(path, sp.eye_array(side)), sp.kron(sp.eye_array(side), path)], "csr")
    b = A @ np.random.default_rng(0).standard_normal(A.shape[1])
    found = dependence(A, b)
    assert (len(found.kept), found.contradiction) == (side**2 - 1, None)
    b[3] += 1
    assert np.allclose(dependence(A, b).contradiction, 1)


def test_a_nearly_dependent_row_is_kept():
    A = sp.csr_array([[1.0, 1.0], [1.0, 1 + 1e-8]])
    assert list(dependence(A, np.array([1.0, 2.0])).kept) == [0, 1]


@pytest.mark.parametrize("solver", [None, "clarabel", "cvxopt"])
@pytest.mark.parametrize("seed", range(40))
def test_degenerate_linear_programs_agree_with_linprog(seed, solver):
    rng = np.random.default_rng(seed)
    m, free, signed = rng.integers(1, 7, 3)
    A = rng.integers(-2, 3, (m, free + signed)) * (rng.random((m, free + signed)) < 0.5)
    b = A @ rng.integers(0, 3, free + signed) + (seed % 4 == 0) * rng.integers(-1, 2, m)
    c = A.T @ rng.integers(-2, 3, m) + (seed % 3 == 0) * rng.integers(-1, 2, free + signed)
    c[free:] += rng.integers(0, 2, signed)
    bounds = [(None, None)] * free + [(0, None)] * signed
    problem = sd.Problem(
        np.split(c, [free]), [np.split(row, [free]) for row in A], b, kinds=["free", "nonnegative"]
    )
    result, reference = sd.solve(problem, solver), linprog(c, A_eq=A, b_eq=b, bounds=bounds)
    if linprog(0 * c, A_eq=A, b_eq=b, bounds=bounds).status == 2:
        assert result.status == "infeasible"
    elif reference.status != 0:
        assert result.status == "unbounded"
    else:
        assert (result.status, result.value) == ("optimal", pytest.approx(reference.fun, abs=1e-6))
        assert np.allclose(A @ np.concatenate(list(result.X)), b, atol=1e-6)


def test_equal_free_columns_of_unequal_cost_are_unbounded():
    # The equal pair also depends on the first two columns.
    free = np.array([[1.0, -1, 1, 1], [0, -1, -1, -1], [0, 0, 0, 0]])
    A = [[row, np.array([1.0, k])] for k, row in enumerate(free)]
    C = [np.array([0.0, 1, 1, -1]), np.ones(2)]
    problem = sd.Problem(C, A, [1, 2, 3], kinds=["free", "nonnegative"])
    assert sd.solve(problem, symmetry=False).status == "unbounded"


def test_a_long_chain_of_free_variables_is_substituted_out():
    # x[k + 1] = x[k] + 1 and x[0] = s >= 0, so the least sum of x is 0 + 1 + ... + (n - 1).
    n = 500
    steps = np.eye(n) - np.eye(n, k=-1)
    A = [[row, np.array([-float(k == 0)])] for k, row in enumerate(steps)]
    problem = sd.Problem(
        [np.ones(n), np.zeros(1)], A, np.arange(n) > 0, kinds=["free", "nonnegative"]
    )
    assert eliminate_free(problem).problem.cones.dim == 1
    assert sd.solve(problem).value == pytest.approx(n * (n - 1) / 2)


def test_a_block_falls_apart_into_its_components():
    C, A, b, optimum = planted(sizes=(3, 4, 5))
    order = np.random.default_rng(0).permutation(12)
    C, *A = (block_diag(*blocks)[np.ix_(order, order)] for blocks in (C, *A))
    result = sd.solve(sd.Problem(C, A, b), symmetry=False, sparsity=False)
    assert sorted(result.blocks) == [3, 4, 5]
    verify(result, C, A, b)
    assert result.value == pytest.approx(optimum, rel=1e-6)
