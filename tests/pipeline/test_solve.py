import json
import pickle

import numpy as np
import pytest
from threadpoolctl import threadpool_info, threadpool_limits

import symdss as sd
from symdss import backends
from symdss.backends.interface import Outcome
from symdss.core.point import Point
from symdss.pipeline.solving.verdict import judge
from tests.support import matrices, planted, symmetric, verify

SWAP = np.array([[0.0, 1], [1, 0]])
CHAINS = {
    "none": (),
    "symmetry": (sd.symmetrize,),
    "sparsity": (sd.sparsify,),
    "symmetry, sparsity": (sd.symmetrize, sd.sparsify),
    "sparsity, symmetry": (sd.sparsify, sd.symmetrize),
}


@pytest.mark.parametrize("seed", range(3))
def test_every_order_of_decompositions_gives_the_same_optimum(seed):
    problem = sd.generators.invariant_block_arrow(2 + seed, 4, 3, constraints=12, seed=seed)
    values = []
    for verbs in CHAINS.values():
        reduced = sd.Reduced(problem)
        for verb in verbs:
            reduced = verb(reduced)
        result = sd.solve(reduced)
        verify(result, *matrices(problem), tolerance=1e-6)
        assert (max(result.blocks) < problem.cones.size[0]) == bool(verbs)
        values.append(result.value)
    assert values == pytest.approx([values[0]] * len(values), rel=1e-6)


@pytest.mark.parametrize("field", ["real", "complex"])
@pytest.mark.parametrize("sense", ["min", "max"])
def test_a_planted_optimum_in_the_users_sense(field, sense):
    C, A, b, optimum = planted(sizes=(1, 2, 5), field=field)
    sign = 1 if sense == "min" else -1
    C = [sign * c for c in C]
    result = sd.solve(sd.Problem(C, A, b, sense))
    verify(result, C, A, b, sense)
    assert result.lower <= result.upper
    assert [result.lower, result.upper] == pytest.approx([sign * optimum] * 2, abs=1e-6)


def test_an_lmi_returns_its_variables_as_y():
    M = symmetric(np.random.default_rng(0), 4)
    least, *_, greatest = np.linalg.eigvalsh(M)
    result = sd.solve(sd.Problem.from_lmi([1], M, [np.eye(4)], offset=10))
    assert [result.value, *result.y] == pytest.approx([greatest + 10, greatest], abs=1e-6)
    assert np.allclose(result.Z[0], greatest * np.eye(4) - M, atol=1e-6)
    result = sd.solve(sd.Problem.from_lmi([1], -M, [-np.eye(4)], "max", offset=10))
    assert [result.value, *result.y] == pytest.approx([least + 10, least], abs=1e-6)


@pytest.mark.parametrize(
    "powers", [(9, 0, 0), (-9, 0, 0), (0, 8, 0), (0, -8, 0), (-6, 6, -6), (6, -6, 6)]
)
def test_the_units_of_the_data_do_not_matter(powers):
    C, A, b, optimum = planted(sizes=(4, 3), m=5)
    of_c, of_a, of_b = 10.0 ** np.array(powers)
    problem = sd.Problem([of_c * c for c in C], [[of_a * a for a in row] for row in A], of_b * b)
    result = sd.solve(problem)
    assert result.status == "optimal"
    assert result.value * of_a / (of_b * of_c) == pytest.approx(optimum, rel=1e-5)


@pytest.mark.parametrize(
    ("problem", "status", "value"),
    [
        (sd.Problem(SWAP, [np.eye(2)], [-1]), "infeasible", np.inf),
        (sd.Problem(SWAP, [np.eye(2)], [-1], "max"), "infeasible", -np.inf),
        (sd.Problem(SWAP, [np.diag([1, -1])], [1]), "unbounded", -np.inf),
        (sd.Problem(SWAP, [], [], "max"), "unbounded", np.inf),
        (sd.Problem(np.eye(2), [], []), "optimal", 0),
        (sd.Problem(np.array([1.0, 3, 0]), [], [], kinds=["soc"]), "unbounded", -np.inf),
        (sd.Problem.from_lmi([1], np.eye(2), [SWAP]), "infeasible", np.inf),
        (sd.Problem.from_lmi([-1], SWAP, [np.eye(2)]), "unbounded", -np.inf),
        # Both sides are infeasible: the improving ray must not make it unbounded.
        (sd.Problem(np.diag([-9, 0]), [np.diag([0, 1])], [-1]), "infeasible", np.inf),
        (sd.Problem.from_lmi([-9], np.diag([0, 1]), [np.diag([1, 0])]), "infeasible", np.inf),
    ],
)
@pytest.mark.parametrize("solver", [None, "cvxopt"])
def test_statuses_are_of_the_problem_as_stated(problem, status, value, solver):
    for result in sd.solve(problem, solver), sd.solve(sd.Reduced(problem), solver):
        assert (result.status, result.value, result.upper) == (status, value, value)
        json.dumps(result.summary(), allow_nan=False)


@pytest.mark.parametrize("solver", [None, "clarabel", "cvxopt"])
def test_a_duality_gap_gives_the_value_of_the_stated_side(solver):
    # The primal optimum is 1 and the dual optimum is 0.
    A = [np.diag([1.0, 0, 0]), np.array([[0.0, 0, 1], [0, 1, 0], [1, 0, 0]])]
    result = sd.solve(sd.Problem(np.diag([0.0, 1, 0]), A, [0, 1]), solver)
    assert (result.status, result.value) == ("optimal", pytest.approx(1, abs=1e-6))


@pytest.mark.parametrize("solver", [None, "clarabel", "cvxopt"])
@pytest.mark.parametrize("n", [2, 12])
def test_a_weakly_infeasible_problem_is_never_called_optimal(solver, n):
    # X[0, 0] = 0 with X[0, 1] = 1 is missed by as little as one likes, but never met.
    corner, edge = (np.pad(block, (0, n - 2)) for block in (np.diag([1.0, 0]), SWAP))
    primal = sd.Problem(np.zeros((n, n)), [corner, edge], [0, 2])
    dual = sd.Problem.from_lmi([0], edge, [np.eye(n) - corner])
    for problem in primal, dual:
        assert sd.solve(sd.Reduced(problem), solver).status in (
            "infeasible",
            "inaccurate",
            "failed",
        )


@pytest.mark.parametrize("solver", [None, "clarabel", "cvxopt"])
def test_one_tiny_column_is_not_lost(solver):
    def status_and_value(problem):
        result = sd.solve(problem, solver)
        return result.status, pytest.approx(result.value, rel=1e-5)

    unit, sizes = np.eye(3), np.array([1e8, 1e-8])
    F = [[unit[0], np.zeros(2)], [unit[1], sizes * [1, 0]], [unit[2], sizes * [0, 1]]]
    norm = sd.Problem.from_lmi(unit[0], [np.zeros(3), sizes], F, kinds=["soc", "free"])
    assert status_and_value(norm) == ("optimal", np.sqrt(2))
    far = sd.Problem(np.array([1.0, 0]), [np.array([1e-9, -1])], [1])
    assert status_and_value(far) == ("optimal", 1e9)
    deep = sd.Problem(np.array([-1.0, 0]), [np.array([1e-9, 1])], [1])
    assert status_and_value(deep) == ("optimal", -1e9)


@pytest.mark.parametrize("lie", ["point", "ray", "crash"])
def test_a_lying_solver_is_caught_and_another_is_tried(monkeypatch, lie):
    C, A, b, optimum = planted()
    honest, liars = backends.run, []

    def run(name, problem, options):
        liars.append(name)
        if name != liars[0]:
            return honest(name, problem, options)
        point = Point(np.ones(problem.cones.dim), np.ones(problem.constraints), lie == "ray")
        return Outcome(None if lie == "crash" else point, "solved")

    monkeypatch.setattr(backends, "run", run)
    result = sd.solve(sd.Problem(C, A, b))
    assert result.solver != liars[0]
    assert (result.status, result.value) == ("optimal", pytest.approx(optimum, abs=1e-6))
    alone = sd.solve(sd.Problem(C, A, b), liars[0])  # Any point can be repaired into bounds.
    assert alone.status == ("bound" if lie == "point" else "failed")
    assert alone.lower < optimum < alone.upper


def test_a_bound_gives_back_what_it_owes_to_infeasibility():
    # The optimum is -1. This y passes the tolerance, and its value lies above that.
    best = np.array([0.5, -np.sqrt(0.5), 0.5])
    point = Point(best, np.array([-1 + 5e-7]))
    result = judge(sd.Reduced(sd.Problem(SWAP, [np.eye(2)], [1])), point)
    assert result.status == "optimal"
    assert result.lower <= -1 + 1e-15


def test_a_tolerance_out_of_reach_gives_inaccurate():
    C, A, b, optimum = planted()
    result = sd.solve(sd.Problem(C, A, b), "clarabel", tolerance=1e-17)
    assert (result.status, result.value) == ("inaccurate", pytest.approx(optimum, abs=1e-6))
    assert "misses the tolerance" in result.message


def test_a_solve_that_does_not_fit_is_refused(monkeypatch):
    monkeypatch.setenv("SYMDSS_MEMORY_GB", "0.05")
    result = sd.solve(sd.Reduced(sd.generators.banded(3000)))
    assert result.status == "failed"
    assert "block 0 of order 3000" in result.message


def test_a_time_limit_gives_failed():
    result = sd.solve(sd.generators.block_arrow(), time_limit=1e-6)
    assert (result.status, result.X) == ("failed", None)
    assert "time limit" in result.message


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"solver": "simplex"}, "there is no solver 'simplex'"),
        ({"solver": "highs"}, "linear programs only"),
        ({"tolerance": 0}, "tolerance"),
        ({"time_limit": -1}, "time_limit"),
        ({"symmetry": "no"}, "symmetry must be True, False or None, not 'no'"),
        ({"sparsity": [False]}, "sparsity must be True, False or None"),
        ({"seed": -1}, "seed"),
        ({"refine": 2}, "need a cone"),
    ],
)
def test_bad_options_are_named(options, message):
    with pytest.raises(sd.SymdssError, match=message):
        sd.solve(sd.Problem(*planted()[:3]), **options)


def test_the_callers_blas_threads_are_restored():
    with threadpool_limits(2, "blas"):
        before = {pool["filepath"]: pool["num_threads"] for pool in threadpool_info()}
        sd.solve(sd.generators.banded(30))
        after = {pool["filepath"]: pool["num_threads"] for pool in threadpool_info()}
    assert before.items() <= after.items()


def test_results_cross_processes_and_show_briefly():
    reduced = sd.sparsify(sd.generators.banded(12))
    result = sd.solve(reduced)
    assert np.array_equal(result.X[0], pickle.loads(pickle.dumps(result)).X[0])
    for shown in (reduced, result):
        assert len(repr(shown)) < 80
        assert "<td>sparsify</td>" in shown._repr_html_()
