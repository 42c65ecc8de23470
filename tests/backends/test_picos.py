"""The way through a PICOS model and back: for users, for CVXOPT and for MOSEK."""

import numpy as np
import picos as pc
import pytest

import symdss as sd
from examples import block_arrow_complex, block_arrow_group, block_arrow_growth
from symdss import Problem, SolverError
from symdss.backends import BACKENDS, Options, run
from symdss.backends.picos import runner, solve_model
from symdss.backends.picos_model import primal_model, to_picos
from symdss.core.check import check
from symdss.core.problem import conic
from symdss.core.rays import refuted
from tests import support
from tests.backends.planting import infeasible, planted, unbounded

MIXED = [("psd", 4), ("free", 2), ("soc", 3), ("nonnegative", 2), ("psd", 1), ("soc", 1)]
needs_mosek = pytest.mark.skipif(not BACKENDS["mosek"].available(), reason="MOSEK is not installed")


def round_trip(reduced, **options):
    model = reduced.to_picos()
    model.solve(solver="cvxopt", **options)
    return model, reduced.from_picos(model)


def value(problem):
    """The value of the model, which must also come back as a checked optimum."""
    model, result = round_trip(sd.Reduced(problem))
    assert model.objective.direction == problem.sense
    assert result.status == "optimal" and result.value == pytest.approx(model.value, abs=1e-6)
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


@pytest.mark.parametrize("form", ["primal", "dual"])
def test_either_model_gives_points_and_rays(form):
    problem, _ = planted(MIXED, 6)
    assert check(problem, solve_model(problem, form, runner("cvxopt")).point).worst < 1e-6
    for build, side in ((infeasible, "primal"), (unbounded, "dual")):
        problem = build(MIXED, 6)
        assert refuted(problem, solve_model(problem, form, runner("cvxopt")).point) == side


@needs_mosek
def test_picos_hands_mosek_the_psd_block_as_a_matrix_variable():
    from picos.solvers import MOSEKSolver

    model = primal_model(planted([("psd", 5), ("nonnegative", 2)], 4)[0])
    solver = MOSEKSolver(model)
    solver._load_problem()
    assert solver.int.getdimbarvarj(0) == 5
    assert solver.int.getnumcon() == 4 + 2


@pytest.mark.parametrize("limit", [None, 60])
def test_picos_as_the_solver(limit):
    C, A, b, _ = support.planted((3, 2), field="complex")
    result = sd.solve(Problem(C, A, b), solver="picos", time_limit=limit)
    support.verify(result, C, A, b)
    assert result.solver == "picos"
    assert sd.solve(infeasible(MIXED, 6), solver="picos").status == "infeasible"
    assert sd.solve(unbounded(MIXED, 6), solver="picos").status == "unbounded"


def test_a_reduced_answer_solves_the_users_matrices():
    C, A, b, optimum = support.planted((3, 2), field="complex")
    reduced = sd.sparsify(sd.symmetrize(Problem(C, A, b)))
    model = reduced.to_picos().copy()
    model.solve(solver="cvxopt")
    support.verify(reduced.from_picos(model), C, A, b)


def test_the_answer_reaches_the_model_that_was_imported():
    X, stated = pc.SymmetricVariable("X", 4), pc.Problem()
    stated.maximize = pc.sum(X)
    stated.require(X >> 0, pc.trace(X) == 1)
    assert round_trip(sd.symmetrize(stated))[1].value == pytest.approx(4)
    assert np.allclose(X.np, 1 / 4, atol=1e-6)


@pytest.mark.parametrize("form", ["primal", "dual"])
def test_claims_of_infeasibility_and_unboundedness_are_checked(form):
    for build, side in ((infeasible, "primal"), (unbounded, "dual")):
        pair = build(MIXED, 6)
        reduced = sd.Reduced(conic(pair.c, pair.A, pair.b, pair.cones, form=form))
        result = round_trip(reduced, primals=None)[1]
        assert result.status == ("infeasible" if side == form else "unbounded"), result.message


def test_an_improving_ray_does_not_make_an_infeasible_problem_unbounded():
    reduced = sd.Reduced(Problem(np.array([-1.0, 0]), [np.array([0.0, 1])], [-1]))
    model = reduced.to_picos()
    model.solve(solver="cvxopt", primals=None).problemStatus = "unbounded"
    assert reduced.from_picos(model).status == "infeasible"


def test_the_model_is_not_taken_at_its_word():
    reduced = sd.Reduced(Problem(np.array([[2.0, 1], [1, 2]]), [np.eye(2)], [1]))
    model = reduced.to_picos()
    model.add_constraint(model.variables["X0"][0, 1] >= -0.45)
    assert model.solve(solver="cvxopt").claimedStatus == "optimal"
    assert reduced.from_picos(model).status in ("inaccurate", "failed")
    model.add_constraint(model.variables["X0"][0, 0] >= 2)
    assert model.solve(solver="cvxopt", primals=None).problemStatus == "infeasible"
    assert reduced.from_picos(model).status == "failed"


def test_a_model_that_cannot_be_read_is_named():
    reduced = sd.Reduced(sd.generators.banded(5, 1))
    with pytest.raises(sd.InputError, match="has not been solved"):
        reduced.from_picos(reduced.to_picos())
    with pytest.raises(sd.InputError, match="and its duals"):
        round_trip(reduced, duals=False)
    with pytest.raises(sd.InputError, match=r"no variable X0 of shape \(5, 5\)"):
        reduced.from_picos(sd.sparsify(reduced).to_picos())
    with pytest.raises(sd.InputError, match="not Reduced"):
        reduced.from_picos(reduced)
    with pytest.raises(sd.InputError, match="tolerance"):
        reduced.from_picos(reduced.to_picos(), tolerance=-1)


@pytest.mark.parametrize(
    ("example", "sizes"),
    [(block_arrow_group, (3, 4, 2, 6)), (block_arrow_complex, (3, 2, 2, 1, 5))],
)
def test_the_examples_bracket_the_unreduced_optimum(example, sizes, capsys):
    problem, results = example.main(*sizes)
    optimum = sd.solve(problem, symmetry=False, sparsity=False).value
    assert [result.status for result in results.values()] == ["bound", "optimal", "bound"]
    assert results["exact"].value == pytest.approx(optimum, abs=1e-5)
    assert -np.inf < results["lower"].lower < optimum < results["upper"].upper < np.inf
    assert ("complex" in capsys.readouterr().out) == (example is block_arrow_complex)


def test_the_model_does_not_grow_with_the_arrow():
    rows = block_arrow_growth.main((3, 6), size=4, head=2, constraints=6)
    assert rows[0][1] == rows[1][1]
    for problem, _, result in rows:
        assert sd.solve(problem).value - 1e-6 <= result.upper < np.inf
