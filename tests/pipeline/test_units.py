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


@pytest.mark.parametrize("seed", range(12))
def test_one_huge_column_does_not_make_b_look_like_noise(seed):
    rng = np.random.default_rng(seed)
    tidy, d = planted(rng, ["psd"]), 1e9
    weights = np.ones_like(tidy.C[0])
    weights[-1] *= d
    weights[:, -1] *= d
    C, A = weights * tidy.C[0], [weights * row[0] for row in tidy.A]
    problem = sd.Problem(C, A, 1e-4 * tidy.b)
    assert 1e-2 < problem.units.value / (1e-4 * tidy.stated()[0].units.value) < 1e2
    assert fault(sd.solve(problem, cone="sdd", refine=3), 1e-4 * tidy.optimum, 1e-4) is None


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


@pytest.mark.parametrize("bound", [1e6, 1e10, 1e20])
def test_a_loose_bound_hides_neither_an_optimum_nor_infeasibility(bound):
    # min c'v over v >= 0, sum(v) >= 1 and v <= bound is 1, so c'v <= 0.9 has no solution.
    c, unit = np.array([1.0, 2, 3]), np.eye(3)
    G, h = np.hstack([unit, np.ones((3, 1)), -unit]), np.r_[0, 0, 0, 1, [-bound] * 3]
    result = sd.solve(sd.Problem.from_lmi(c, h, list(G)))
    assert (result.status, result.value) == ("optimal", pytest.approx(1, abs=1e-6))
    tight = sd.Problem.from_lmi(0 * c, np.r_[h, -0.9], list(np.column_stack([G, -c])))
    assert sd.solve(tight).status == "infeasible"
    # An unstable system has no Lyapunov matrix between I and bound * I.
    A = np.random.default_rng(0).standard_normal((3, 3))
    A += (0.1 - np.linalg.eigvals(A).real.max()) * unit
    basis = [np.outer(unit[i], unit[j]) for i in range(3) for j in range(i + 1)]
    F = [[P, -P, -A.T @ P - P @ A] for P in (E + E.T for E in basis)]
    lyapunov = sd.Problem.from_lmi(np.zeros(6), [unit, -bound * unit, 0 * unit], F)
    assert sd.solve(lyapunov).status == "infeasible"


@pytest.mark.parametrize("noise", [5e-17, -5e-17])
def test_the_rounding_of_a_zero_eigenvalue_does_not_decide_the_status(noise):
    D, entry = np.diag([1.0, 2, noise]), np.pad(1 - np.eye(2), (0, 1)) / 2
    for problem, optimum in (
        (sd.Problem.from_lmi([1], -D, [-np.diag([1.0, 1, 0])], "max"), 1),
        (sd.Problem(D, [entry], [1]), 8**0.5),
        (sd.Problem(-np.ones((3, 3)), [D, np.eye(3)], [0, 1]), -1),
    ):
        result = sd.solve(problem)
        assert (result.status, result.value) == ("optimal", pytest.approx(optimum, abs=1e-6))


@pytest.mark.parametrize("seed", range(20))
def test_noise_in_the_zeros_of_a_small_sparse_lmi_changes_nothing(seed):
    rng = np.random.default_rng(seed)
    n = int(rng.integers(3, 6))
    F = np.triu(rng.integers(-3, 4, (n, n)) * (rng.random((n, n)) < 0.3), 1)
    F[0, 1] = 3
    F, noise = F + F.T, [1e-16 * symmetric(rng, n) * (rng.random() < 0.8) for _ in range(2)]
    # I + y F is PSD down to y = -1 / (the largest eigenvalue of F).
    result = sd.solve(sd.Problem.from_lmi([1], noise[0] - np.eye(n), [F + noise[1]]))
    optimum = -1 / np.linalg.eigvalsh(F)[-1]
    assert (result.status, result.value) == ("optimal", pytest.approx(optimum, abs=1e-6))
