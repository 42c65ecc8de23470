"""Status and value do not depend on the units in which a problem is stated."""

import numpy as np
import pytest

import symdss as sd
from symdss.reductions.presolve.units import natural
from tests.planting import KINDS, fault, planted
from tests.support import symmetric

STATEMENTS = [(form, sense) for form in ("primal", "dual") for sense in ("min", "max")]


def statements(kind):
    return STATEMENTS[:2] if kind == "doubly" else STATEMENTS


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize("outcome", ["optimal", "primal", "dual"])
def test_the_answer_is_the_same_in_any_units(kind, outcome):
    for seed, (form, sense) in enumerate(statements(kind)):
        rng = np.random.default_rng([seed, KINDS.index(kind)])
        wild, unit = planted(rng, ["psd", kind], outcome).rescaled(rng, 1e3 ** (1 + seed % 3))
        problem, optimum = wild.stated(form, sense)
        result = sd.solve(problem)
        assert result.status in ("optimal", "infeasible", "unbounded"), result.message
        assert fault(result, optimum, unit) is None


@pytest.mark.parametrize("seed", range(12))
def test_the_data_in_natural_units_is_the_same_in_any_units(seed):
    rng = np.random.default_rng(seed)
    tidy = planted(rng)
    wild, unit = tidy.rescaled(rng, 1e9)
    first, second = (natural(p.stated()[0]).problem for p in (tidy, wild))
    assert np.allclose(first.A.toarray(), second.A.toarray(), rtol=1e-5, atol=0)
    assert np.allclose(first.b, second.b, rtol=1e-5, atol=0)
    assert np.allclose(first.c * unit, second.c, rtol=1e-5, atol=0)


@pytest.mark.parametrize("noise", [1e-17, 1e-12, 1e-7])
def test_noise_in_place_of_zeros_does_not_move_the_units(noise):
    rng, n = np.random.default_rng(0), 12
    rows = [np.diag(row) for row in np.eye(n)] + [np.eye(n, k=k) + np.eye(n, k=-k) for k in (2, 3)]
    rows = [row + noise * symmetric(rng, n) for row in rows]
    C = np.eye(n, k=1) + np.eye(n, k=-1) + noise * symmetric(rng, n)
    units = sd.Problem(C, rows, np.r_[np.ones(n), noise, -noise]).units
    assert np.all(np.abs(np.log10([*units.x, *units.rows, units.value])) < 1)


def test_a_diagonal_entry_fixed_at_the_rounding_of_zero():
    first, second = np.diag([1.0, 0]), np.diag([0, 1.0])
    for noise in (1e-17, -1e-17):
        A, b = [first, second, 1 - np.eye(2)], [1, noise, 3e-17]
        result = sd.solve(sd.Problem(np.eye(2), A, b))
        assert (result.status, result.value) == ("optimal", pytest.approx(1, abs=1e-6))


def test_a_solution_of_repeated_squares_is_found():
    # x[0] >= 2 and x[k + 1] >= x[k]**2, so the last is at least 2**32.
    n, corner, swap = 6, np.diag([1.0, 0]), 1 - np.eye(2)
    F = [[np.ones(1) if k == 0 else None] + [None] * (n - 1) for k in range(n)]
    for k in range(1, n):
        F[k][k], F[k - 1][k] = corner, swap
    F0 = [np.array([2.0])] + [corner - np.eye(2)] * (n - 1)
    result = sd.solve(sd.Problem.from_lmi(np.eye(n)[-1], F0, F))
    assert (result.status, result.value) == ("optimal", pytest.approx(2.0**32, rel=1e-5))


@pytest.mark.parametrize("verb", [sd.Reduced, sd.symmetrize, sd.sparsify])
@pytest.mark.parametrize("seed", range(4))
def test_a_reduced_problem_in_wild_units(verb, seed):
    rng = np.random.default_rng(seed)
    wild, unit = planted(rng).rescaled(rng, 1e6)
    problem, optimum = wild.stated()
    result = sd.solve(verb(problem))
    assert result.status == "optimal" and fault(result, optimum, unit) is None


def test_noise_off_the_diagonal_does_not_outvote_a_fixed_diagonal_entry():
    n, rng = 8, np.random.default_rng(0)
    S = 1e-8 * symmetric(rng, n) + np.diag(np.arange(1.0, n + 1))
    S[:4, :4] += 0.5
    pairs = [np.outer(*np.eye(n)[[i, j]]) for i in range(n) for j in range(i + 1)]
    rows = [(pair + pair.T) / 2 for pair in pairs]
    units = sd.Problem(np.eye(n), rows, [np.sum(row * S) for row in rows]).units
    assert np.all(np.abs(np.log10(units.x / np.diag(S))) < 1)


@pytest.mark.parametrize("bound", [1e6, 1e12, 1e20])
def test_loose_bounds_do_not_hide_the_rest_of_the_data(bound):
    rng, n = np.random.default_rng(0), 4
    M, box = symmetric(rng, n), np.vstack([np.eye(n), -np.eye(n)]).T
    rows = [np.diag(row) for row in np.eye(n)]
    value = sd.solve(sd.Problem(M, rows, np.ones(n), "max")).value
    F = [[row, sides] for row, sides in zip(rows, box, strict=True)]
    lmi = sd.Problem.from_lmi(np.ones(n), [M, -bound * np.ones(2 * n)], F)
    caps = [[symmetric(rng, n), slack] for slack in np.eye(6)]
    A, b = [[row, None] for row in rows] + caps, np.r_[np.ones(n), np.full(6, bound)]
    for problem in (lmi, sd.Problem([M, np.zeros(6)], A, b, "max")):
        result = sd.solve(problem)
        assert (result.status, result.value) == ("optimal", pytest.approx(value, rel=1e-5))
