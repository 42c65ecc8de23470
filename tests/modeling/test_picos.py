from dataclasses import replace

import numpy as np
import picos as pc
import pytest

import symdss as sd
from symdss.modeling.importers.picos_import import from_picos
from tests.support import symmetric


def problem(sense, cost, constraints):
    model = pc.Problem()
    model.set_objective(sense, cost)
    model.add_list_of_constraints(constraints)
    return model


def snapshot(model):
    duals = [c.dual for c in model.constraints.values()]
    duals = [d if d is None or np.isscalar(d) else pc.Constant(d).np for d in duals]
    return [v.np for v in model.variables.values()] + duals


def agree(model, close=2e-3):
    """Both of our ways to solve leave in the model what CVXOPT does."""
    result = sd.solve(model, tolerance=1e-8)
    assert result.status == model.status == "optimal", result.message
    runs = [(model.value, snapshot(model))]
    model.solve(ad_hoc_solver=sd.PicosSolver.using(tolerance=1e-8))
    runs.append((model.value, snapshot(model)))
    model.solve(solver="cvxopt", max_iterations=100)
    value = pytest.approx(model.value, rel=1e-6, abs=1e-6)
    assert result.value == value and result.lower == value and result.upper == value
    for found, parts in runs:
        assert found == value
        for ours, theirs in zip(parts, snapshot(model), strict=True):
            assert np.shape(ours) == np.shape(theirs) and (ours is None) == (theirs is None)
            assert ours is None or np.allclose(ours, theirs, rtol=close, atol=close)
    return result


def random_matrix(rng, name, constraints):
    """A PSD variable in one of its spellings, for which the identity is strictly feasible."""
    n, style = int(rng.integers(2, 5)), rng.integers(4)
    X = (pc.HermitianVariable if style == 0 else pc.SymmetricVariable)(name, n)
    if style == 1:
        constraints.append(pc.Constant(symmetric(rng, n) / 8) << 2 * X)
    elif style == 2:
        x = pc.RealVariable(name.lower(), n)
        constraints += [pc.block([[1, x.T], [x, X]]) >> 0, pc.sum(x) == 0.5]
    else:
        constraints.append(X >> 0)
    if style == 0:
        constraints.append(X[0, 1] == 0.1 + 0.2j)
    constraints.append(pc.trace(X).real <= 6)
    return X


def random_model(seed):
    rng, constraints = np.random.default_rng(seed), []
    matrices = [random_matrix(rng, f"X{k}", constraints) for k in range(rng.integers(3))]
    style = rng.integers(4)
    x = pc.RealVariable("x", 3, lower=-1, upper=2) if style == 0 else pc.RealVariable("x", 3)
    constraints += [[], [abs(x) <= 2], [abs(x) ** 2 <= 2 + x[0]], [x >= -1, x <= 2]][style]

    def linear():
        """A random expression that vanishes at the identity."""
        total = pc.Constant(rng.standard_normal(3)) | x
        for X in matrices:
            n, field = X.shape[0], "complex" if X.complex else "real"
            total += (pc.Constant(symmetric(rng, n, field)) | (X - pc.I(n))).real
        return total

    constraints += [linear() == 0 for _ in range(rng.integers(3))]
    constraints += [linear() <= 0.3 for _ in range(rng.integers(3))]
    for _ in range(rng.integers(3)):
        field = rng.choice(["real", "complex"])
        terms = [x[k] * pc.Constant(symmetric(rng, 3, field)) for k in range(3)]
        constraints.append(pc.sum(terms) << pc.I(3))
    cost = linear() + rng.standard_normal()
    if rng.integers(2):
        return problem("max", -cost, constraints)
    return problem("min", cost + abs(x) ** 2 if rng.integers(2) else cost, constraints)


@pytest.mark.parametrize("seed", range(20))
def test_random_models_get_the_values_and_duals_of_cvxopt(seed):
    agree(random_model(seed))


def reformulated():
    rng = np.random.default_rng(1)
    A, b = pc.Constant(rng.standard_normal((6, 3))), pc.Constant(rng.standard_normal(6))
    x, t, z = pc.RealVariable("x", 3), pc.RealVariable("t", 2), pc.ComplexVariable("z", (2, 2))
    M = pc.Constant(symmetric(rng, 3)) + pc.diag(x)
    target = pc.Constant(symmetric(rng, 2, "complex"))
    return {
        "norm": ("min", abs(A * x - b), []),
        "least squares": ("min", abs(A * x - b) ** 2, [pc.sum(x) == 1]),
        "one-norm": ("min", pc.Norm(A * x - b, 1), []),
        "rotated cone": ("min", t[0] + 2 * t[1], [(t // (x - 1)) << pc.rsoc(), pc.sum(x) == 1]),
        "eigenvalue": ("min", pc.lambda_max(M), [abs(x) <= 1]),
        "nuclear norm": ("min", pc.NuclearNorm(M), [abs(x) <= 0.3]),
        "complex equation": ("min", abs(z), [target * z[:, 0] == pc.Constant([1, 2j])]),
        "equations only": ("max", pc.sum(x), [A[:3, :] * x == b[:3]]),
        "no restriction": ("min", abs(x - 1), [x << pc.TheField(), x <= 0]),
    }


@pytest.mark.parametrize("name", reformulated())
def test_what_picos_reformulates(name):
    agree(problem(*reformulated()[name]))


def test_the_dual_of_a_complex_matrix_equation_is_the_gradient():
    B, Z = np.array([[1, 2j], [3, 1 + 1j]]), pc.ComplexVariable("Z", (2, 2))
    equation = Z - pc.Constant(B) == 0
    sd.solve(problem("min", abs(Z), [equation]))
    assert np.allclose(pc.Constant(equation.dual).np, B / np.linalg.norm(B), atol=1e-4)


def test_infinite_bounds_on_a_variable():
    x = pc.RealVariable("x", 3, lower=[-np.inf, 1, 2], upper=[4, np.inf, np.inf])
    assert sd.solve(problem("max", x[0] - x[1] - x[2], [])).value == pytest.approx(1)


def test_a_feasibility_problem():
    A, P = pc.Constant(np.array([[-1.0, 5], [0, -2]])), pc.SymmetricVariable("P", 2)
    model = problem("find", None, [P >> pc.I(2), A.T * P + P * A << -pc.I(2)])
    assert sd.solve(model).status == model.status == "optimal"
    assert model.check_current_value_feasibility()[0]


def test_rounding_in_hermitian_data_is_no_constraint():
    C, A = symmetric(np.random.default_rng(4), 3, "complex"), np.eye(3, dtype=complex)
    A[0, 1] = 1e-16 + 1e-16j
    X = pc.HermitianVariable("X", 3)
    model = problem("min", (C | X).real, [X >> 0, pc.trace(pc.Constant(A) * X) == 1])
    assert sd.solve(model).value == pytest.approx(np.linalg.eigvalsh(C)[0], abs=1e-5)


def test_solves_follow_changes_to_the_model():
    x = pc.RealVariable("x", 2)
    model = problem("min", abs(x), [pc.sum(x) == 2])
    before, options = sd.sparsify(model), model.options.copy()
    assert model.solve(ad_hoc_solver=sd.PicosSolver).value == pytest.approx(np.sqrt(2))
    model.add_constraint(x[0] == 0)
    assert model.solve(ad_hoc_solver=sd.PicosSolver).value == pytest.approx(2)
    model.set_objective("min", abs(x + 1))
    assert sd.solve(model).value == pytest.approx(np.sqrt(10))
    assert sd.solve(before).value == pytest.approx(np.sqrt(2))
    assert model.options == options
    model.solve(ad_hoc_solver=sd.PicosSolver)
    assert model.solve(solver="cvxopt").solver == "cvxopt"


@pytest.mark.parametrize("sense", ["min", "max"])
def test_infeasible_and_unbounded(sense):
    X, worst = pc.SymmetricVariable("X", 2), np.inf if sense == "min" else -np.inf
    model = problem(sense, -np.sign(worst) * pc.trace(X), [X >> 0])
    result = sd.solve(model)
    assert (result.status, result.value) == ("unbounded", -worst)
    assert model.last_solution.problemStatus == "unbounded" and X.value is None
    trace = model.add_constraint(pc.trace(X) <= -1)
    result = sd.solve(model)
    assert (result.status, result.value, model.status) == ("infeasible", worst, "infeasible")
    assert trace.dual == pytest.approx(1) and X.value is None
    with pytest.raises(pc.SolutionFailure, match="infeasible"):
        model.solve(ad_hoc_solver=sd.PicosSolver)
    assert model.solve(ad_hoc_solver=sd.PicosSolver, primals=None).problemStatus == "infeasible"


def dense_model():
    C, X = symmetric(np.random.default_rng(7), 5), pc.SymmetricVariable("X", 5)
    return problem("max", C | X, [X >> 0, pc.maindiag(X) == 1]), X


def test_a_bound_is_not_optimal():
    model, _ = dense_model()
    optimum = sd.solve(model).value
    result = sd.solve(sd.approximate(model, "dd", bound="lower"))
    assert (result.status, model.last_solution.primalStatus) == ("bound", "feasible")
    assert model.value == pytest.approx(result.lower) and result.lower < optimum
    assert model.check_current_value_feasibility()[0]
    solver = sd.PicosSolver.using(cone="dd", bound="upper")
    solution = model.solve(ad_hoc_solver=solver, primals=None)
    assert model.status == "unknown" and optimum < solution.info["result"].upper < np.inf
    with pytest.raises(pc.SolutionFailure):
        model.solve(ad_hoc_solver=solver)


def test_a_bracket_calls_its_point_feasible_only_if_it_is():
    for sense in ("min", "max"):
        model, _ = dense_model()
        model.set_objective(sense, model.objective.function)
        result = sd.solve(model, cone="dd")
        assert result.status == "bound" and model.value == pytest.approx(result.value, abs=1e-5)
        feasible = model.check_current_value_feasibility()[0]
        assert feasible == (model.last_solution.primalStatus == "feasible")


def test_an_inaccurate_answer_or_a_failure_is_not_optimal():
    model, X = dense_model()
    imported = from_picos(model)
    imported.finish(replace(sd.solve(imported.problem), status="inaccurate"))
    assert model.status == "unknown" and X.value is not None
    assert sd.solve(model, time_limit=1e-9).status == "failed"
    assert model.status == "failure" and X.value is None


def refused():
    x, X = pc.RealVariable("x", 3), pc.SymmetricVariable("X", 2)
    return {
        "integer or binary variable k": (pc.IntegerVariable("k"), []),
        "integer or binary variable b": (pc.BinaryVariable("b"), []),
        "exponential cone": (pc.lse(x), []),
        "exp, log": (x[0], [pc.log(x[0]) >= 1]),
        "Nonconvex": (x[0], [x[0] * x[1] <= 1]),
        "Entropy": (-pc.quantentr(X), []),
    }


@pytest.mark.parametrize("name", refused())
def test_other_cones_are_refused_by_name(name):
    model = problem("min", *refused()[name])
    with pytest.raises(sd.InputError, match=name):
        sd.symmetrize(model)
    with pytest.raises(sd.InputError, match=name):
        model.solve(ad_hoc_solver=sd.PicosSolver)


def test_bad_input():
    x = pc.RealVariable("x", 2)
    with pytest.raises(sd.InputError, match="picos.Problem"):
        sd.solve(x)
    with pytest.raises(sd.InputError, match="conic form"):
        sd.solve(problem("max", abs(x), []))
    with pytest.raises(sd.InputError, match="no option 'eps'"):
        sd.PicosSolver.using(eps=1e-3)
