"""`as_default`, for code that calls the libraries' `solve` by itself."""

import threading

import numpy as np
import picos as pc
import pytest

import symdss as sd
from tests.modeling import test_cvxpy, test_picos

cp = test_cvxpy.cp


def solver_of(model, *arguments, **keywords):
    solution = model.solve(*arguments, **keywords)
    return solution.solver if isinstance(model, pc.Problem) else model.solver_stats.solver_name


@pytest.mark.parametrize(
    ("library", "arguments", "keywords"),
    [
        (test_cvxpy, (), {"solver": cp.CLARABEL}),
        (test_cvxpy, ("scs",), {"eps": 1e-8, "max_iters": 10_000, "warm_start": False}),
        (test_picos, (), {"solver": "cvxopt", "cvxopt_kktsolver": "ldl"}),
    ],
)
def test_solves_inside_are_ours_and_those_after_are_not(library, arguments, keywords):
    model, _ = library.dense_model()
    with sd.as_default():
        assert solver_of(model, *arguments, **keywords).lower() == "symdss"
    ours = model.value
    assert solver_of(model, *arguments, **keywords).lower() != "symdss"
    assert ours == pytest.approx(model.value, rel=1e-4)


def test_what_we_do_not_take_goes_to_the_library():
    x, k, p = cp.Variable(3), cp.Variable(integer=True), cp.Variable(pos=True)
    y = pc.RealVariable("y", 2)
    with sd.as_default():
        entropy = cp.Problem(cp.Maximize(cp.sum(cp.entr(x))), [cp.sum(x) == 1])
        assert entropy.solve("SCS") == pytest.approx(np.log(3), abs=1e-4)
        assert cp.Problem(cp.Minimize(k), [k >= 0.5]).solve(solver="SCIPY") == pytest.approx(1)
        assert cp.Problem(cp.Minimize(p + 4 / p)).solve("SCS", gp=True) == pytest.approx(
            4, abs=1e-3
        )
        softmax = test_picos.problem("min", pc.lse(y), [y[0] + y[1] >= 0])
        assert softmax.solve(solver="cvxopt").value == pytest.approx(np.log(2), abs=1e-5)
        with pytest.raises(cp.DCPError):
            cp.Problem(cp.Maximize(p**2)).solve()


@pytest.mark.parametrize(("library", "name"), [(test_cvxpy, "GUROBI"), (test_picos, "gurobi")])
def test_a_commercial_solver_is_left_alone(library, name, monkeypatch):
    model, _ = library.dense_model()
    monkeypatch.setattr(type(model), "solve", lambda self, **keywords: keywords)
    with sd.as_default():
        assert model.solve(solver=name, threads=2) == {"solver": name, "threads": 2}


def test_an_infeasible_model_is_reported_as_the_library_does():
    x, y = cp.Variable(), pc.RealVariable("y")
    with sd.as_default():
        assert cp.Problem(cp.Minimize(x), [x >= 1, x <= 0]).solve() == np.inf
        with pytest.raises(pc.SolutionFailure, match="infeasible"):
            test_picos.problem("min", y, [y >= 1, y <= 0]).solve()


def test_blocks_nest_and_restore_both_libraries_after_an_error():
    own, (model, _) = (cp.Problem.solve, pc.Problem.solve), test_cvxpy.dense_model()
    with pytest.raises(KeyError), sd.as_default(solver="clarabel"):
        with sd.as_default(solver="scs"):
            model.solve()
            assert model.solver_stats.extra_stats["solver"] == "scs"
        model.solve()
        assert model.solver_stats.extra_stats["solver"] == "clarabel"
        raise KeyError
    with pytest.raises(sd.InputError, match="no option 'eps'"), sd.as_default(eps=1e-3):
        pass
    assert (cp.Problem.solve, pc.Problem.solve) == own


def test_another_thread_keeps_its_solver():
    model, _ = test_cvxpy.dense_model()
    with sd.as_default():
        thread = threading.Thread(target=model.solve, args=["SCS"])
        thread.start()
        thread.join()
    assert model.solver_stats.solver_name != "SYMDSS"


def test_our_own_picos_back_end_is_not_redirected():
    from symdss.backends.picos import runner

    with sd.as_default():
        assert runner("cvxopt")(test_picos.dense_model()[0]).solver == "cvxopt"
