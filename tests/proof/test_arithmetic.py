import operator
import re
from fractions import Fraction
from pathlib import Path

import numpy as np
import pytest
import scipy.sparse as sp

from symdss.proof import rational as exact
from symdss.proof.balls import Ball, norm_above, product
from symdss.proof.definite import is_definite, is_semidefinite, least_singular_value
from tests.proof.exact import rational, semidefinite


def wild(rng, shape, digits):
    return rng.standard_normal(shape) * 10.0 ** rng.uniform(*digits, shape)


def corner(rng, ball):
    return rational(ball.mid) + rational(ball.radius) * rng.choice([-1, 1], ball.mid.shape)


def contains(ball, value):
    return np.all(abs(value - rational(ball.mid)) <= rational(ball.radius)) and np.all(
        (rational(ball.lower) <= value) & (value <= rational(ball.upper))
    )


@pytest.mark.parametrize("digits", [(0, 0), (-20, 20), (-170, -150), (-323, -300)])
@pytest.mark.parametrize("operation", [operator.add, operator.sub, operator.mul, operator.matmul])
def test_a_ball_contains_the_exact_result(operation, digits):
    rng = np.random.default_rng(0)
    for relative in (0.0, 1e-16, 0.5):
        left, right = (Ball.of(wild(rng, (5, 5), digits), relative) for _ in range(2))
        assert contains(operation(left, right), operation(corner(rng, left), corner(rng, right)))
        assert np.all(rational(norm_above(left)) ** 2 >= (corner(rng, left) ** 2).sum(axis=1))


def test_a_long_sum_is_enclosed_tightly_and_zeros_stay_exact():
    rng = np.random.default_rng(1)
    A, x = rng.standard_normal((2, 3000)) * [[1], [0]], rng.standard_normal(3000)
    ball = product(sp.csr_array(A), x)
    assert contains(ball, rational(A) @ rational(x))
    assert ball.radius[0] < 1e-15 * (abs(A) @ abs(x))[0] and ball.radius[1] == 0
    worst = rational(A) + rational(abs(A) * np.sign(x)) / 1024
    assert contains(product(sp.csr_array(A), x, 1 / 1024), worst @ rational(x))


def test_no_matrix_on_the_edge_is_wrongly_called_definite():
    rng, proved, fooled = np.random.default_rng(2), 0, 0
    for _ in range(300):
        n = rng.integers(2, 6)
        factor, units = rng.standard_normal((n, n - 1)), 10.0 ** rng.uniform(-60, 60, n)
        matrix = factor @ factor.T + np.eye(n) * rng.choice([-1e-17, 0, 1e-16, 1e-15, 1e-12])
        matrix = np.tril(matrix * units * units[:, None])
        matrix += np.tril(matrix, -1).T
        truth = semidefinite(rational(matrix))
        assert exact.is_semidefinite(matrix) == truth
        assert truth or not is_semidefinite(matrix)
        proved += is_definite(matrix)
        try:
            fooled += not truth and np.linalg.cholesky(matrix) is not None
        except np.linalg.LinAlgError:
            continue
    assert proved >= 50 and fooled >= 5


def test_an_eigenvalue_of_minus_1e_17_is_seen():
    assert not is_semidefinite(np.diag([1.0, -1e-17]))
    assert not is_semidefinite(np.array([[1.0, 0.1], [0.1, 0.1 * 0.1 - 1e-17]]))
    assert is_semidefinite(np.diag([1.0, 0.0])) and not is_definite(np.diag([1.0, 0.0]))
    assert not is_semidefinite(np.array([[1.0, 1e-200], [1e-200, 0.0]]))
    assert not is_semidefinite(np.diag([1.0, 0.0]), np.diag([0.0, 1e-300]))
    for broken in (np.nan, np.inf):
        assert not is_definite(np.array([[1.0, broken], [broken, 1.0]]))
        assert not is_definite(np.eye(2), np.full((2, 2), broken))


def test_a_sparse_matrix_is_tested_without_a_dense_copy():
    n = 50_000  # The path's Laplacian has the least eigenvalue zero.
    steps = sp.eye_array(n - 1, n) - sp.eye_array(n - 1, n, k=1)
    laplacian, identity = steps.T @ steps, sp.eye_array(n)
    assert is_definite(laplacian + 1e-13 * identity)
    assert not is_definite(laplacian + 1e-13 * identity, 1e-13 * abs(laplacian))


def test_one_bad_matrix_fails_a_stack():
    stack = np.array([np.eye(2), [[2.0, 1.0], [1.0, 2.0]]])
    assert is_definite(stack, np.full(stack.shape, 0.49))
    assert not is_definite(2 * stack - np.eye(2), np.full(stack.shape, 0.5))


def test_rational_tests_decide_singular_cases():
    third = Fraction(1, 3)
    assert exact.is_semidefinite([[0, 0, 0], [0, third, 1], [0, 1, 3]])
    assert not exact.is_semidefinite([[1 / 3, 1], [1, 3]])
    assert not exact.is_semidefinite([[1, 1], [0, 1]])
    rows = [{0: 1.0, 1: 0.1}, {1: 0.25, 2: 3.0}]
    assert exact.in_span([{}, {0: 2.0, 1: 0.2}, {0: 1, 1: Fraction(0.1) + 1, 2: 12}], rows)
    assert not exact.in_span([{0: 1, 1: 1.1, 2: 12}], rows)


@pytest.mark.parametrize("least", [1.0, 1e-3, 1e-5])
def test_the_least_singular_value_is_bounded_from_below(least):
    U, _, V = np.linalg.svd(np.random.default_rng(3).standard_normal((4, 9)), full_matrices=False)
    B = U * [1, 1, 1, least] @ V
    assert least / 30 < least_singular_value(B) < least
    assert least_singular_value(B, trials=[1.001 * least]) == 0
    assert least_singular_value(np.vstack([B, B[0] + B[1]])) == 0
    assert least_singular_value([[1.0, 1.0], [1.0, 1.001]], relative=1e-3) == 0


def test_the_checker_imports_no_reduction_and_no_solver():
    source = "".join(path.read_text("utf-8") for path in Path(exact.__file__).parent.glob("*.py"))
    imported = set(re.findall(r"(?:from|import) symdss(?:\.| import )(\w+)", source))
    assert imported == {"core", "linalg", "errors", "proof"}
