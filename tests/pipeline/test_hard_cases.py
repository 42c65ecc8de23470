"""Well-posed problems on which a reduction can lose the answer, or the time."""

import numpy as np
import pytest
import scipy.linalg
import scipy.sparse as sp

import symdss as sd
from symdss.backends import BACKENDS
from symdss.core.point import Point
from symdss.pipeline.bounds.bracket import judged
from symdss.pipeline.settings import Settings
from symdss.pipeline.solving.verdict import judge
from symdss.reductions.symmetrize.admissible import Geometry
from tests.support import symmetric

EYE = np.eye(2)


@pytest.mark.parametrize("large", [1e3, 1e5, 1e7])
@pytest.mark.parametrize("verb", [lambda p: p, sd.symmetrize])
def test_a_large_right_hand_side_does_not_hide_a_contradiction_elsewhere(large, verb):
    A = [[EYE, None], [EYE, None], [None, np.array([1.0, 2])]]
    problem = sd.Problem([EYE, np.ones(2)], A, [1, 1.01, large])
    assert sd.solve(verb(problem)).status == "infeasible"


def test_the_search_for_symmetry_does_not_walk_along_a_chain_of_cliques(monkeypatch):
    n, rounds, successor = 2000, [], Geometry.successor
    monkeypatch.setattr(Geometry, "successor", lambda *a: rounds.append(1) or successor(*a))
    path = sp.diags_array([np.ones(n - 1)] * 2, offsets=[-1, 1])
    result = sd.solve(sd.Problem.from_lmi([1], path, [sp.eye_array(n)]))
    assert result.value == pytest.approx(2 * np.cos(np.pi / (n + 1)), rel=1e-6)
    assert len(rounds) < 200


def test_errors_that_add_up_over_many_cliques_are_won_back_by_the_same_solver():
    n = 8000
    spokes = np.random.default_rng(0).standard_normal(n - 1)
    half = sp.coo_array((spokes, (np.zeros(n - 1, dtype=int), np.arange(1, n))), (n, n))
    result = sd.solve(sd.Problem(half + half.T, [sp.eye_array(n)], [1]), "clarabel")
    assert result.status == "optimal"
    assert result.value == pytest.approx(-np.linalg.norm(spokes), rel=1e-6)


def test_a_feasibility_problem_needs_only_a_clearly_feasible_point():
    start, x, y = sd.Reduced(sd.Problem(0 * EYE, [EYE], [2])), np.array([1.0, 0, 1]), np.ones(1)
    result = judge(start, Point(x, -1e-3 * y))
    assert (result.status, result.value, result.y[0]) == ("optimal", 0, 0)
    assert judge(start, Point(np.array([1, 1.001 * 2**0.5, 1]), -1e-3 * y)).status == "inaccurate"
    start = sd.Reduced(sd.Problem.from_lmi([0], EYE, [EYE]))
    result = judge(start, Point(1e-3 * x, 2 * y))
    assert result.status == "optimal" and not result.X[0].any()
    assert judge(start, Point(1e-3 * x, 0.99 * y)).status == "inaccurate"


@pytest.mark.parametrize("size", [1e200, 1e-200])
def test_data_whose_norm_cannot_be_computed_is_refused_by_name(size):
    with pytest.raises(sd.InputError, match=r"largest entry of A\[0\]"):
        sd.Problem(EYE, [size * EYE], [1])


def test_kinds_must_be_names():
    with pytest.raises(sd.InputError, match=r"kinds\[0\] is 3"):
        sd.Problem(EYE, [EYE], [1], kinds=3)


@pytest.mark.parametrize("large", [1e4, 1e7])
def test_a_loose_bound_does_not_make_unequal_entries_equal(large):
    first, second = np.diag([1.0, 0]), np.diag([0, 1.0])
    A = [[first, None], [second, None], [EYE, np.ones(1)]]
    primal = sd.Problem([EYE - 1, np.zeros(1)], A, [1, 1.001, large])
    box = np.array([1.0, -1])
    lmi = sd.Problem.from_lmi([1], [np.diag([1, 1.001]), -large * np.ones(2)], [[EYE, box]])
    for problem, optimum in ((primal, -2 * 1.001**0.5), (lmi, 1.001)):
        result = sd.solve(sd.symmetrize(problem))
        assert result.status == "optimal" and result.value == pytest.approx(optimum, rel=1e-5)


def test_a_large_penalty_does_not_hide_an_indefinite_slack():
    C = [np.array([[1, 1.01], [1.01, 1]]), np.array([1e7])]
    problem = sd.Problem(C, [[np.diag([1.0, -1]), np.ones(1)]], [0])
    assert judge(sd.Reduced(problem), Point(np.zeros(4), np.zeros(1))).status == "inaccurate"
    # X = [[1, -1], [-1, 1]] meets the row and costs -0.02.
    assert sd.solve(problem).status == "unbounded"


@pytest.mark.parametrize("roots", [(29, 30, 31), (10, 12, 14, 16), (1e5,)])
def test_a_gram_matrix_that_spans_many_orders_of_magnitude(roots):
    # The least constant term that keeps a square with real roots a sum of squares is its own.
    square, powers = np.poly(2 * roots)[::-1], np.arange(len(roots) + 1)
    hankel = [1.0 * (np.add.outer(powers, powers) == k) for k in range(len(square))]
    result = sd.solve(sd.Problem(hankel[0], hankel[1:], square[1:]))
    assert result.status == "optimal" and result.value == pytest.approx(square[0], rel=1e-5)


def test_a_right_hand_side_of_rounding_errors_is_no_contradiction():
    traceless = np.diag([1.0, -1])
    problem = sd.Problem(EYE, [traceless, 2 * traceless], [2e-16, -1e-16])
    result = sd.solve(problem)
    assert result.status == "optimal" and result.value == pytest.approx(0, abs=1e-12)


@pytest.mark.parametrize("seed", range(8))
def test_a_tiny_right_hand_side_is_noise_only_if_it_contradicts_itself(seed):
    rng = np.random.default_rng(seed)
    rows = [np.diag(row) for row in (*np.eye(3), rng.uniform(1, 2, 3))]
    diagonal = 1e-16 * rng.uniform(1, 2, 3)
    b = [np.diag(row) @ diagonal for row in rows]
    meant = sd.solve(sd.Problem(np.eye(3), rows, b))
    assert meant.status == "optimal" and meant.value / diagonal.sum() == pytest.approx(1, rel=1e-5)
    noise = sd.solve(sd.Problem(np.eye(3), rows, 1e-16 * rng.standard_normal(4)))
    assert noise.status == "optimal" and noise.value == pytest.approx(0, abs=1e-12)


def test_a_tiny_entry_off_the_diagonal_is_measured_against_the_diagonal():
    problem = sd.Problem(EYE, [np.diag([1.0, 0]), np.diag([0, 1.0]), 1 - EYE], [1, 1, 1e-10])
    point = Point(np.array([1, 1e-8, 1]), np.array([1.0, 1, 0]))
    assert judge(sd.Reduced(problem), point).status == "optimal"


def test_a_rough_ray_is_polished_but_a_false_one_is_not_made_true():
    rough = Point(np.array([1.001, 0, 1]), np.zeros(1), ray=True)
    result = judge(sd.Reduced(sd.Problem(-EYE, [np.diag([1.0, -1])], [1])), rough)
    assert result.status == "unbounded" and result.X[0][0, 0] == pytest.approx(result.X[0][1, 1])
    for row in (EYE, np.diag([1.0, 2])):
        assert judge(sd.Reduced(sd.Problem(-EYE, [row], [1])), rough).status == "failed"


@pytest.mark.skipif(not BACKENDS["dsdp"].available(), reason="DSDP is not installed")
@pytest.mark.parametrize("seed", range(3))
def test_a_solver_that_needs_an_interior_confirms_an_unbounded_problem(seed):
    rng = np.random.default_rng(seed)
    A = [symmetric(rng, 5) for _ in range(5)]
    A, root = [a - np.trace(a) / 5 * np.eye(5) for a in A], symmetric(rng, 5)
    problem = sd.Problem(-np.eye(5), A, [np.sum(a * (root @ root)) for a in A])
    assert sd.solve(problem, "dsdp").status == "unbounded"


def test_a_narrow_ray_gives_way_to_a_huge_solution():
    n = 7
    A, units = 5 * np.eye(n, k=1) - np.eye(n), np.eye(n)
    pairs = [np.outer(units[i], units[j]) for i in range(n) for j in range(i + 1)]
    basis = [np.maximum(pair, pair.T) for pair in pairs]
    F = [-(A.T @ P + P @ A) for P in basis]
    result = sd.solve(sd.Problem.from_lmi([np.trace(P) for P in basis], np.eye(n), F))
    gramian = scipy.linalg.solve_continuous_lyapunov(A.T, -np.eye(n))
    assert result.value == pytest.approx(np.trace(gramian), rel=1e-4)


def test_rows_that_only_seem_to_contradict_each_other_are_solved():
    rows = [np.array([1.0, 1, 0]), np.array([1, 1, 5e-11]), np.array([0, 1.0, 0])]
    result = sd.solve(sd.Problem(np.array([1.0, 1, 1e-9]), rows, [1, 1 + 3e-7, 0.5]))
    assert result.status == "optimal" and result.value == pytest.approx(1, rel=1e-5)


@pytest.mark.parametrize(
    "broken",
    [
        *(
            f"pipeline.planning.plan.{name}"
            for name in ("plain_faces", "symmetrize", "presolve", "analyze")
        ),
        "reductions.symmetrize.restriction.SymmetryLift.__call__",
    ],
)
def test_an_internal_error_in_a_reduction_costs_only_time(monkeypatch, logged_warnings, broken):
    def fail(*args, **options):
        raise ValueError("shapes do not match")

    monkeypatch.setattr(f"symdss.{broken}", fail)
    n = 9
    cycle = np.roll(np.eye(n), 1, 0) + np.roll(np.eye(n), -1, 0)
    problem = sd.Problem(cycle, list(map(np.diag, np.eye(n))), np.ones(n))
    result = sd.solve(problem, symmetry=True, sparsity=True)
    assert result.status == "optimal"
    assert result.value == pytest.approx(-2 * n * np.cos(np.pi / n), rel=1e-6)
    assert "shapes do not match" in logged_warnings[0]
    logged_warnings.clear()


@pytest.mark.parametrize("multiplier", [1e4, 1e7, 1e10, 1e13, 1e16, 1e20])
def test_a_huge_multiplier_does_not_excuse_an_indefinite_slack(multiplier):
    # Centred points with steps of at most one have the greatest variance on a line.
    n = 16
    d, steps = np.append(1e5, np.ones(n - 1)), np.diff(np.eye(n), axis=0)
    rows = [[np.outer(d * step, d * step), e] for step, e in zip(steps, np.eye(n - 1), strict=True)]
    C, centred = [-np.diag(d * d), np.zeros(n - 1)], [np.outer(d, d), None]
    problem = sd.Problem(C, [*rows, centred], [1] * (n - 1) + [0])
    optimum, k = -n * (n * n - 1) / 12, np.arange(1, n)
    assert sd.solve(problem).value == pytest.approx(optimum, rel=1e-5)
    # The optimal multipliers are -k (n - k) / 2, and half of them leave Z indefinite.
    point = Point(np.zeros(problem.cones.dim), np.append(-k * (n - k) / 4, -multiplier))
    assert judged(sd.Reduced(problem), point, "lower", Settings()).lower <= optimum
    # All points at the origin are feasible, and with no multipliers on the steps there is no gap.
    origin = np.append(np.zeros(n * (n + 1) // 2), np.ones(n - 1))
    assert judge(sd.Reduced(problem), Point(origin, np.append(0 * k, -multiplier))).lower <= optimum
