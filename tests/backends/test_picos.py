"""PICOS models for users, and MOSEK, which is reached through one."""

import numpy as np
import pytest

from symdss import Problem, SolverError
from symdss.backends import BACKENDS, Options, run
from symdss.backends.picos_model import to_picos
from symdss.core.check import check, refuted
from symdss.core.problem import conic
from tests import support
from tests.backends.planting import infeasible, planted, unbounded

MIXED = [("psd", 4), ("free", 2), ("soc", 3), ("nonnegative", 2), ("psd", 1), ("soc", 1)]
needs_mosek = pytest.mark.skipif(not BACKENDS["mosek"].available(), reason="MOSEK is not installed")


def value(problem):
    model = to_picos(problem)
    model.solve(solver="cvxopt")
    assert model.objective.direction == problem.sense
    return model.value


@pytest.mark.parametrize("sense", ["min", "max"])
@pytest.mark.parametrize("form", ["primal", "dual"])
def test_the_model_has_the_users_sense_and_value(form, sense):
    pair, optimum = planted(MIXED, 6)
    problem = conic(pair.c, pair.A, pair.b, pair.cones, offset=2.5, sense=sense, form=form)
    sign = 1 if (form == "primal") == (sense == "min") else -1
    assert value(problem) == pytest.approx(sign * (optimum + 2.5), rel=1e-6)


def test_variables_are_the_users_matrices():
    C = np.array([[2.0, 1, 0], [1, 3, -1], [0, -1, 1]])
    model = to_picos(Problem(C, [np.eye(3)], [1], sense="max", offset=1))
    model.solve(solver="cvxopt")
    values, vectors = np.linalg.eigh(C)
    assert model.value == pytest.approx(values[-1] + 1)
    assert np.allclose(model.variables["X0"].np, np.outer(*[vectors[:, -1]] * 2), atol=1e-5)


def test_complex_blocks():
    C, A, b, optimum = support.planted((3, 2), field="complex")
    assert value(Problem(C, A, b)) == pytest.approx(optimum, rel=1e-6)
    lmi = Problem.from_lmi([1], C[0], [np.eye(3)])
    assert value(lmi) == pytest.approx(np.linalg.eigvalsh(C[0])[-1], rel=1e-6)


def test_entrywise_nonnegativity_is_kept():
    problem = Problem(np.array([[1.0, 1], [1, 2]]), [np.eye(2)], [1], nonnegative=True)
    assert value(problem) == pytest.approx(1, rel=1e-6)


def test_models_without_rows():
    assert value(Problem(np.eye(2), [], [], offset=3)) == pytest.approx(3, abs=1e-6)
    assert value(Problem.from_lmi([], -np.eye(2), [], offset=3)) == pytest.approx(3)


@needs_mosek
def test_mosek_solves_or_names_its_missing_licence(capfd):
    problem, _ = planted(MIXED, 6)
    try:
        outcome = run("mosek", problem)
    except SolverError as error:
        assert "licence" in str(error) and "MOSEKLM_LICENSE_FILE" in str(error)
        assert capfd.readouterr() == ("", "")
        pytest.skip("MOSEK has no licence")
    assert check(problem, outcome.point).worst < 1e-6


@needs_mosek
def test_a_missing_licence_is_an_error_from_any_process(monkeypatch):
    import mosek

    def refuse(environment, feature):
        raise mosek.Error(mosek.rescode.err_missing_license_file, "no file")

    monkeypatch.setattr(mosek.Env, "checkoutlicense", refuse)
    for limit in (None, 60):
        with pytest.raises(SolverError, match="no usable licence"):
            run("mosek", planted(MIXED, 6)[0], Options(time_limit=limit))


@needs_mosek
def test_moseks_model_gives_points_and_rays_with_another_solver():
    from symdss.backends.mosek import solve_model

    problem, _ = planted(MIXED, 6)
    assert check(problem, solve_model(problem, Options(), "cvxopt").point).worst < 1e-6
    for build, side in ((infeasible, "primal"), (unbounded, "dual")):
        problem = build(MIXED, 6)
        assert refuted(problem, solve_model(problem, Options(), "cvxopt").point) == side


@needs_mosek
def test_picos_hands_mosek_the_psd_block_as_a_matrix_variable():
    from picos.solvers import MOSEKSolver

    from symdss.backends.picos_model import primal_model

    model = primal_model(planted([("psd", 5), ("nonnegative", 2)], 4)[0]).model
    solver = MOSEKSolver(model)
    solver._load_problem()
    assert solver.int.getdimbarvarj(0) == 5
    assert solver.int.getnumcon() == 4 + 2
