"""Whatever stops a solve, its bounds hold."""

import math
import time
from dataclasses import replace

import numpy as np
import pytest

import symdss as sd
from symdss import backends
from symdss.backends import Outcome
from symdss.core.point import Point
from symdss.pipeline.bounds import anytime
from symdss.pipeline.bounds.bracket import Bracket
from symdss.pipeline.settings import Settings
from tests import planting
from tests.pathological import pathological
from tests.support import inner, least, planted, symmetric


class Stop(KeyboardInterrupt):
    pass


def stop_after(monkeypatch, count, how):
    """Make every solver end at its iterate of this number."""
    honest = backends.run

    def run(name, problem, options):
        iterates = []

        def callback(point):
            iterates.append(point)
            options.callback(point)
            if len(iterates) > count:
                raise Stop

        try:
            return honest("builtin", problem, replace(options, callback=callback))
        except Stop:
            if how == "interrupt":
                raise
            return Outcome(iterates[-1], "stopped", timed_out=how == "time limit")

    monkeypatch.setattr(backends, "run", run)


def predict(monkeypatch, **forecast):
    """Make the plan of the exact problem say this."""
    planned = anytime.planned
    monkeypatch.setattr(anytime, "planned", lambda *args: replace(planned(*args), **forecast))


@pytest.mark.parametrize("how", ["interrupt", "time limit", "stall"])
def test_a_stopped_solve_gives_a_bracket_with_its_certificates(monkeypatch, how):
    C, A, b = symmetric(np.random.default_rng(0), 12), [np.diag(e) for e in np.eye(12)], np.ones(12)
    optimum, widths = sd.solve(sd.Problem(C, A, b)).value, []
    for count in (1, 4):
        with monkeypatch.context() as patch:
            stop_after(patch, count, how)
            result = sd.solve(sd.Problem(C, A, b), "builtin", time_limit=1000)
        X, Z = result.X[0], C - np.diag(result.y)
        assert result.status == "bound" and result.lower < optimum < result.upper
        assert min(least(X), least(Z)) > 0 and np.allclose(np.diag(X), 1, rtol=0, atol=1e-12)
        assert (result.y @ b, inner(C, X)) == pytest.approx((result.lower, result.upper))
        assert how == "stall" or how in result.message
        widths.append(result.upper - result.lower)
    assert widths[1] < widths[0] / 10


@pytest.mark.parametrize("seed", range(12))
def test_no_stop_and_no_units_give_a_false_bound(monkeypatch, seed):
    rng = np.random.default_rng(seed)
    tidy = planting.planted(rng, outcome={10: "primal", 11: "dual"}.get(seed, "optimal"))
    wild, unit = tidy.rescaled(rng, 1e6)
    form = "primal" if "doubly" in tidy.kinds else rng.choice(["primal", "dual"])
    problem, optimum = wild.stated(form, rng.choice(["min", "max"]))
    stop_after(monkeypatch, 1 + seed % 4, "time limit")
    result = sd.solve(problem, "builtin", time_limit=1000)
    assert planting.fault(result, optimum, unit) is None
    assert math.isinf(optimum) or result.status in ("bound", "optimal")


def jump_after(monkeypatch, reads, seconds):
    """Make the clocks jump once they have been read so often. The list gains an item each read."""
    seen = []
    for name in ("monotonic", "perf_counter"):

        def clock(honest=getattr(time, name)):  # noqa: B008
            seen.append(None)
            return honest() + seconds * (len(seen) > reads)

        monkeypatch.setattr(time, name, clock)
    return seen


@pytest.mark.parametrize(
    "options",
    [{}, {"proof": True}, {"cone": "auto"}, {"cone": "sdd", "refine": 1}],
    ids=str,
)
def test_the_time_may_run_out_at_any_moment(monkeypatch, options):
    rng = np.random.default_rng(0)
    wild, unit = planting.planted(rng).rescaled(rng, 1e3)

    def solve(reads):
        problem, optimum = wild.stated()
        with monkeypatch.context() as patch:
            seen = jump_after(patch, reads, 101.0)
            result = sd.solve(problem, "builtin", time_limit=100, **options)
        assert planting.fault(result, optimum, unit) is None
        assert result.status != "failed" or "time limit of 100 s" in result.message
        return len(seen)

    for reads in np.linspace(0, solve(math.inf), 25):
        solve(reads)


def test_a_final_answer_is_not_changed_by_a_later_bound():
    problem = sd.generators.banded(8)
    exact, bracket = sd.solve(problem), Bracket(problem, Settings())
    bracket.add("upper", exact)
    bracket.add("upper", replace(exact, status="bound", lower=-math.inf, upper=exact.upper - 1e-9))
    result = bracket.result()
    assert (result.status, result.lower, result.upper) == ("optimal", exact.lower, exact.upper)


def test_an_interrupt_before_any_iterate_is_raised(monkeypatch):
    def interrupt(*_):
        raise Stop

    monkeypatch.setattr(backends, "run", interrupt)
    with pytest.raises(KeyboardInterrupt):
        sd.solve(sd.Problem(*planted()[:3]))


def test_a_solver_that_leaves_nothing_in_time_leaves_the_bounds_that_need_none(monkeypatch):
    C = symmetric(np.random.default_rng(0), 6)
    monkeypatch.setattr(backends, "run", lambda *_: Outcome(None, "stopped", timed_out=True))
    problem = sd.Problem(C, [np.diag(e) for e in np.eye(6)], np.ones(6))
    result = sd.solve(problem, "builtin", time_limit=1000)
    assert result.status == "bound" and "time limit of 1000 s" in result.message
    assert -math.inf < result.lower < result.upper <= np.trace(C)


def test_a_point_of_an_infeasible_problem_is_not_repaired(monkeypatch):
    def run(name, problem, options):
        return Outcome(Point(np.ones(problem.cones.dim), np.ones(problem.constraints)), "stalled")

    monkeypatch.setattr(backends, "run", run)
    A = [np.eye(3), symmetric(np.random.default_rng(0), 3)]
    assert sd.solve(sd.Problem(np.diag([1.0, 2, 3]), A, [1, 50]), "builtin").upper == math.inf


@pytest.mark.parametrize("forecast", [{"seconds": 1e9}, {"solver": None, "seconds": math.inf}])
def test_a_solve_that_would_not_finish_or_fit_is_not_started(monkeypatch, forecast):
    C, A, b, optimum = planted((12, 5), 20)
    predict(monkeypatch, **forecast)
    monkeypatch.setattr(anytime, "solve_exactly", None)
    result = sd.solve(sd.Problem(C, A, b), time_limit=1000)
    assert (result.status, result.solver) == ("optimal", "scs")
    assert result.value == pytest.approx(optimum, rel=1e-5)


def test_subsets_serve_where_a_first_order_solver_is_not_allowed(monkeypatch):
    C, A, b, optimum = planted((12,), 4)
    predict(monkeypatch, seconds=1e9)
    monkeypatch.setenv("SYMDSS_SOLVERS", "builtin")
    result = sd.solve(sd.Problem(C, A, b), cone="auto", gap=0.2, time_limit=1000)
    assert result.lower <= optimum <= result.upper and result.gap <= 0.2
    assert any("sdd" in entry.cones for entry in result.history)


def test_a_first_order_bracket_closes_on_a_sum_of_squares(corpus, monkeypatch):
    predict(monkeypatch, seconds=1e9)
    problem = sd.read(corpus / "sdpfw" / "SedumiDataEx10.mat")
    result = sd.solve(problem, cone="auto", gap=0.05, time_limit=1000)
    lower, upper = np.array([(entry.lower, entry.upper) for entry in result.history]).T
    assert np.all(lower[1:] >= lower[:-1]) and np.all(upper[1:] <= upper[:-1]) and len(lower) > 1
    assert result.lower - 1e-6 <= -0.90079308 <= result.upper + 1e-6 and result.gap <= 0.05


@pytest.mark.parametrize("seed", range(4))
def test_a_stopped_solve_of_an_ill_posed_problem_gives_no_false_bound(monkeypatch, seed):
    problem, optimum = pathological(seed, "rotated")
    stop_after(monkeypatch, 25, "time limit")
    assert planting.fault(sd.solve(problem, "builtin", time_limit=1000), optimum) is None


def test_a_stopped_solve_on_a_face_gives_both_bounds(monkeypatch):
    # A bisection: the row <J, X> = 0 leaves X no interior.
    C = symmetric(np.random.default_rng(0), 8)
    problem = sd.Problem(C, [*(np.diag(e) for e in np.eye(8)), np.ones((8, 8))], [1] * 8 + [0])
    optimum = sd.solve(problem).value
    stop_after(monkeypatch, 4, "time limit")
    result = sd.solve(problem, "builtin", time_limit=1000)
    assert result.status == "bound" and result.lower < optimum < result.upper and result.gap < 0.1


def test_iterates_of_an_auxiliary_problem_are_not_repaired(monkeypatch):
    ring = np.roll(np.eye(5), 1, axis=1)
    pentagon = sd.Problem((ring + ring.T) / 2, [np.diag(e) for e in np.eye(5)], np.ones(5))
    edges = [[k, (k + 1) % 5] for k in range(5)]
    stop_after(monkeypatch, 1, "interrupt")
    # The search for a completion first solves the problem on the edges, as one of its own.
    with pytest.raises(KeyboardInterrupt):
        sd.solve(sd.approximate(pentagon, "psd", "upper", cover=edges, fill="free"), "builtin")
