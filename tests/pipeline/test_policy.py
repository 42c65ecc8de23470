"""The choice of solver, the retries and the time limit, on stand-in solvers with known habits."""

import time
from dataclasses import replace

import networkx as nx
import numpy as np
import pytest

import symdss as sd
from symdss import deadline
from symdss.backends import BACKENDS, Backend, Outcome, isolation
from symdss.backends.cost import CostModel, Work
from symdss.backends.interface import ALL_KINDS
from symdss.chordal import clique_tree
from symdss.core.point import Point
from symdss.pipeline.settings import Settings
from symdss.pipeline.solving.attempt import attempt
from symdss.pipeline.solving.policy import MOST_RETRIES
from tests.support import planted

*DATA, OPTIMUM = planted()
PROBLEM = sd.Problem(*DATA)
honest = BACKENDS["builtin"].solve


def missing_by(error, **claims):
    def solve(problem, options):
        point = honest(problem, options).point
        return Outcome(Point(point.x, point.y + error), "stalled", **claims)

    return solve


def crashing(problem, options):
    raise RuntimeError("no luck")


@pytest.fixture
def solvers(monkeypatch):
    """Makes its arguments the only solvers. Returns the (name, options) of each run so far."""
    runs = []

    def declare(name, solve, seconds, memory=0.0, **facts):
        def logged(problem, options):
            runs.append((name, options))
            return solve(problem, options)

        cost = CostModel(lambda _: Work(start=1), Work(start=seconds), Work(start=memory))
        known = {"solve": logged, "in_process": True, "cost": cost} | facts
        monkeypatch.setitem(BACKENDS, name, Backend(name, ALL_KINDS, "", "", **known))

    def only(*others, **habits):
        for name, (solve, seconds, *facts) in habits.items():
            declare(name, solve, seconds, **(facts[0] if facts else {}))
        monkeypatch.setenv("SYMDSS_SOLVERS", ",".join([*habits, *others]))
        return runs

    return only


def solved(problem=PROBLEM, **settings):
    return attempt(sd.Reduced(problem), Settings(**settings)).result


def names(runs):
    return [name for name, _ in runs]


def test_the_fastest_runs_alone(solvers):
    runs = solvers(slow=(honest, 2.0), fast=(honest, 1.0))
    assert solved().value == pytest.approx(OPTIMUM, abs=1e-6) and names(runs) == ["fast"]


def test_a_stall_is_followed_by_another_method_and_not_by_its_like(solvers):
    runs = solvers(
        first=(missing_by(1e-4), 1.0), alike=(honest, 1.1), other=(honest, 3.0, {"self_dual": True})
    )
    assert solved().status == "optimal" and names(runs) == ["first", "other"]


def test_a_crash_is_followed_by_its_like(solvers):
    runs = solvers(first=(crashing, 1.0), alike=(honest, 1.1))
    assert solved().status == "optimal" and names(runs) == ["first", "alike"]


@pytest.mark.parametrize(("habit", "retried"), [(missing_by(1e-5), False), (crashing, True)])
def test_an_answer_near_the_tolerance_earns_a_smaller_budget(solvers, habit, retried):
    runs = solvers(first=(habit, 1.0), other=(honest, 15.0, {"self_dual": True}))
    assert solved().status == ("optimal" if retried else "inaccurate")
    assert ("other" in names(runs)) == retried


def test_retries_are_few_and_each_failure_is_named(solvers):
    runs = solvers(**{f"s{k}": (crashing, 0.01) for k in range(8)})
    result = solved()
    assert len(runs) == 1 + MOST_RETRIES
    assert result.status == "failed" and "s3: RuntimeError: no luck" in result.message


def test_a_converged_solver_is_asked_once_for_more(solvers):
    runs = solvers(only=(missing_by(1e-5, converged=True), 1.0))
    assert solved().status == "inaccurate"
    (_, first), (_, second) = runs
    assert second.accuracy < first.accuracy / 30


def test_a_solver_confined_by_its_own_bound_gets_a_wider_one(solvers):
    def narrow(problem, options):
        return (
            honest(problem, options) if options.radius > 1e6 else Outcome(None, "", confined=True)
        )

    runs = solvers(only=(narrow, 1.0))
    assert solved().status == "optimal" and [o.radius for _, o in runs] == [1, 1e4, 1e8]


@pytest.mark.parametrize("name", ["dsdp", "sdpa"])
def test_a_program_finds_a_solution_far_outside_its_first_bound(name):
    if not BACKENDS[name].available():
        pytest.skip(f"{name} is not installed")
    # The least y with y A - I PSD is the reciprocal of A's least eigenvalue, whatever the units.
    A = np.array([[1, -1 + 1e-5], [-1 + 1e-5, 1]])
    result = sd.solve(sd.Reduced(sd.Problem.from_lmi([1], np.eye(2), [A])), name, tolerance=1e-4)
    assert result.value == pytest.approx(1e5, rel=1e-3)


@pytest.mark.parametrize("cost", [{"seconds": 1e3}, {"seconds": 1.0, "memory": 1e18}])
def test_scs_goes_before_a_solver_that_is_slow_or_does_not_fit(solvers, cost):
    runs = solvers("scs", costly=(honest, cost.pop("seconds"), cost))
    result = solved(sd.relaxations.theta(nx.cycle_graph(5)))
    assert (result.solver, result.value, runs) == ("scs", pytest.approx(5**0.5, abs=1e-6), [])


def test_a_trial_that_is_too_slow_gives_way(solvers):
    runs = solvers(trial=(missing_by(1.0), 1.0, {"first_order": True}), sure=(honest, 100.0))
    assert solved().status == "optimal" and names(runs) == ["trial", "sure"]
    assert runs[0][1].patience == 30_000 and runs[1][1].patience is None


def test_the_refusal_for_memory_follows_the_trial_and_names_the_setting(solvers):
    solvers(trial=(crashing, 1.0, {"first_order": True}), huge=(honest, 1.0, {"memory": 1e18}))
    message = solved().message
    assert message.index("trial: ") < message.index("huge, for") and "SYMDSS_MEMORY_GB" in message


def test_short_of_time_a_solver_that_can_be_stopped_leads(solvers):
    runs = solvers(program=(honest, 2.0), loop=(honest, 3.0, {"anytime": True}))
    solved()
    with deadline.within(3.9):
        solved()
    assert names(runs) == ["program", "loop"]


@pytest.mark.parametrize("isolated", [False, True])
def test_the_observer_can_lift_every_iterate(monkeypatch, isolated):
    monkeypatch.setitem(BACKENDS, "builtin", replace(BACKENDS["builtin"], in_process=not isolated))
    values = []

    def observer(chain, point):
        values.append(PROBLEM.b @ chain.lift(point).y)

    solved(solver="builtin", observer=observer)
    assert len(values) > 4 and values[-1] == pytest.approx(OPTIMUM, abs=1e-6)


def test_a_stopped_run_keeps_its_point_and_names_the_outermost_limit(solvers):
    runs = solvers(first=(missing_by(1e-4, timed_out=True), 1.0), other=(honest, 1.0))
    with Settings(time_limit=500).enforced():
        result = solved(time_limit=499.9)
    assert result.status == "inaccurate" and names(runs) == ["first"]
    assert result.message.startswith("the time limit of 500 s ran out")


def test_deadlines_nest_and_can_be_suspended():
    with deadline.within(-1.0), deadline.within(100.0):
        with deadline.suspended():
            deadline.check()
        with pytest.raises(deadline.OutOfTime):
            clique_tree(np.roll(np.eye(5), 1, axis=0))
    assert deadline.remaining() == np.inf


def test_a_long_factorisation_under_a_time_limit_can_be_killed(solvers):
    if not isolation.can_fork():
        pytest.skip("a fresh interpreter cannot import the stand-in")
    solvers(stuck=(lambda *_: time.sleep(600), 600.0))
    result = solved(time_limit=0.2)
    assert result.status == "failed" and "0.2 s" in result.message


def test_only_a_problem_without_an_objective_gets_a_short_trial(solvers):
    runs = solvers(trial=(honest, 2.0, {"first_order": True}), sure=(honest, 3.0))
    C, A, b = DATA
    solved()
    solved(sd.Problem([0 * block for block in C], A, b))
    assert names(runs) == ["sure", "trial"]
