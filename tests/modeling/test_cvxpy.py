import warnings
from dataclasses import replace

import numpy as np
import pytest

import symdss as sd
from tests.support import symmetric

cp = pytest.importorskip("cvxpy")

from symdss.modeling.importers.cvxpy_import import from_cvxpy  # noqa: E402


def snapshot(model):
    duals = []
    for constraint in model.constraints:
        dual = constraint.dual_value
        duals += dual if isinstance(dual, list) else [dual]
    return [v.value for v in model.variables()] + duals


def agree(model, close=2e-3):
    """Both of our ways to solve leave in the model what SCS does."""
    result = sd.solve(model, tolerance=1e-8)
    assert result.status == model.status == "optimal", result.message
    runs = [(model.value, snapshot(model))]
    runs.append((model.solve(solver=sd.CvxpySolver(tolerance=1e-8)), snapshot(model)))
    # Clarabel's dual of a complex inequality is not Hermitian to this accuracy.
    model.solve(solver="SCS", eps=1e-9)
    value = pytest.approx(model.value, rel=1e-6, abs=1e-6)
    assert result.value == value and result.lower == value and result.upper == value
    for found, parts in runs:
        assert found == value
        for ours, theirs in zip(parts, snapshot(model), strict=True):
            assert np.shape(ours) == np.shape(theirs)
            assert np.allclose(ours, theirs, rtol=close, atol=close)
    return result


def random_matrix(rng, constraints):
    """A PSD variable in one of its spellings, for which the identity is strictly feasible."""
    n, style = int(rng.integers(2, 5)), rng.integers(7)
    if style == 0:
        return cp.Variable((n, n), PSD=True)
    if style == 1:
        return -cp.Variable((n, n), NSD=True)
    X = cp.Variable((n, n), symmetric=style in (2, 3, 4), hermitian=style == 5)
    if style == 3:
        constraints.append(2 * X >> symmetric(rng, n) / 8)
    elif style == 4:
        x = cp.Variable((n, 1))
        constraints.append(cp.bmat([[np.ones((1, 1)), x.T], [x, X]]) >> 0)
        constraints.append(cp.sum(x) == 0.5)
    else:
        constraints.append(X >> 0)
    return X


def random_model(seed):
    rng, constraints = np.random.default_rng(seed), []
    matrices = [random_matrix(rng, constraints) for _ in range(rng.integers(3))]
    x = cp.Variable(3)

    def linear():
        """A random expression that vanishes at the feasible point."""
        total = rng.standard_normal(3) @ x
        for X in matrices:
            n = X.shape[0]
            term = cp.trace(
                symmetric(rng, n, "complex" if X.is_complex() else "real") @ (X - np.eye(n))
            )
            total = total + (cp.real(term) if X.is_complex() else term)
        return total

    for X in matrices:
        constraints.append((cp.real(cp.trace(X)) if X.is_complex() else cp.trace(X)) <= 6)
    constraints += [linear() == 0 for _ in range(rng.integers(3))]
    constraints += [linear() <= 0.3 for _ in range(rng.integers(3))]
    for _ in range(rng.integers(3)):
        field = rng.choice(["real", "complex"])
        constraints.append(sum(x[k] * symmetric(rng, 3, field) for k in range(3)) << np.eye(3))
    constraints += [[cp.norm(x) <= 2], [cp.SOC(2 + x[0] / 2, x)], [x >= -1, x <= 2]][
        rng.integers(3)
    ]
    cost = (
        linear() + rng.standard_normal() + [0, cp.sum_squares(x), cp.norm(x - 1)][rng.integers(3)]
    )
    return cp.Problem(cp.Minimize(cost) if rng.integers(2) else cp.Maximize(-cost), constraints)


@pytest.mark.parametrize("seed", range(30))
def test_random_models_get_the_values_and_duals_of_scs(seed):
    agree(random_model(seed))


def test_a_maximum_keeps_its_sense_and_offset():
    C = symmetric(np.random.default_rng(0), 4)
    X = cp.Variable((4, 4), PSD=True)
    model = cp.Problem(cp.Maximize(cp.trace(C @ X) + 7), [cp.trace(X) == 1])
    result = agree(model)
    assert result.value == pytest.approx(np.linalg.eigvalsh(C)[-1] + 7)
    assert (result.problem.form, result.problem.sense) == ("primal", "max")
    assert np.allclose(result.X[0], X.value, atol=1e-4)


def without_matrices():
    rng = np.random.default_rng(1)
    A, b, x = rng.standard_normal((6, 3)), rng.standard_normal(6), cp.Variable(3)
    z, bounded = cp.Variable(2, complex=True), cp.Variable(3, bounds=[-1, np.array([1, 2, np.inf])])
    return {
        "least squares": (cp.sum_squares(A @ x - b), []),
        "quadratic form": (cp.quad_form(x, A.T @ A) + b[:3] @ x, [cp.sum(x) == 1]),
        "norms": (cp.norm1(A @ x - b) + cp.norm_inf(x), []),
        "geometric mean": (-cp.geo_mean(x), [b[:3] ** 2 @ x <= 1]),
        "equations only": (cp.sum(x), [A[:3] @ x == b[:3]]),
        "variable bounds": (np.array([-1, -1, 1]) @ bounded, []),
        "complex": (cp.norm(z - np.array([1j, 2])), [np.array([1, 1j]) @ z == 1 + 1j]),
        "cones by rows": (cp.sum(x), [cp.SOC(np.ones(2), cp.vstack([x, x - 0.5]), axis=1)]),
    }


@pytest.mark.parametrize("name", without_matrices())
def test_models_without_matrices(name):
    cost, constraints = without_matrices()[name]
    with warnings.catch_warnings(action="ignore"):  # CVXPY comments on the geometric mean
        agree(cp.Problem(cp.Minimize(cost), constraints))


def test_infinite_bounds():
    x = cp.Variable(2)
    cost, above = cp.Minimize(x[0] - x[1]), x <= np.array([np.inf, 3])
    assert sd.solve(cp.Problem(cost, [x >= 1, above])).value == pytest.approx(-2)
    assert np.allclose(above.dual_value, [0, 1], atol=1e-6)
    assert sd.solve(cp.Problem(cost, [x >= np.inf, above])).status == "infeasible"


def test_a_model_without_constraints():
    x = cp.Variable(2)
    assert sd.solve(cp.Problem(cp.Minimize(0 * cp.sum(x) + 3))).value == 3
    assert x.value.shape == (2,)
    assert sd.solve(cp.Problem(cp.Minimize(cp.sum(x)))).status == "unbounded"


@pytest.mark.parametrize("field", ["real", "complex"])
def test_spectral_atoms(field):
    rng, x = np.random.default_rng(2), cp.Variable(2)
    F = [symmetric(rng, 3, field) for _ in range(3)]
    matrix = F[0] + x[0] * F[1] + x[1] * F[2]
    result = agree(cp.Problem(cp.Minimize(cp.lambda_max(matrix)), [cp.norm(x) <= 1]))
    assert result.problem.cones[0].size == 3 and result.problem.cones[0].field == field
    agree(cp.Problem(cp.Minimize(cp.normNuc(matrix) + cp.sigma_max(matrix) + cp.sum_squares(x))))


def test_a_batch_of_matrix_inequalities():
    if tuple(map(int, cp.__version__.split(".")[:2])) < (1, 9):
        pytest.skip("batches need CVXPY 1.9")
    rng, X = np.random.default_rng(3), cp.Variable((2, 3, 3), symmetric=True)
    C = np.array([symmetric(rng, 3) for _ in range(2)])
    rows = [cp.trace(X[k]) == k + 1 for k in range(2)]
    with warnings.catch_warnings(action="ignore"):  # CVXPY announces another compiler
        result = agree(cp.Problem(cp.Minimize(cp.sum(cp.multiply(C, X))), [X >> 0, *rows]))
    assert result.value == pytest.approx(np.linalg.eigvalsh(C)[:, 0] @ [1, 2])


def test_a_feasibility_problem():
    A, P = np.array([[-1.0, 5], [0, -2]]), cp.Variable((2, 2), symmetric=True)
    model = cp.Problem(cp.Minimize(0), [P >> np.eye(2), A.T @ P + P @ A << -np.eye(2)])
    assert sd.solve(model).status == "optimal" and model.value == 0
    assert np.linalg.eigvalsh(P.value)[0] > 1 - 1e-5
    assert np.linalg.eigvalsh(A.T @ P.value + P.value @ A)[-1] < -1 + 1e-5


def test_rounding_in_hermitian_data_is_no_constraint():
    rng = np.random.default_rng(4)
    Q = np.linalg.eigh(symmetric(rng, 3, "complex"))[1]
    A, C = Q @ np.diag([1.0, 1, 1]) @ Q.conj().T, symmetric(rng, 3, "complex")
    A[0, 1] += 1e-16
    X = cp.Variable((3, 3), hermitian=True)
    model = cp.Problem(cp.Minimize(cp.real(cp.trace(C @ X))), [X >> 0, cp.trace(A @ X) == 1])
    least = pytest.approx(np.linalg.eigvalsh(C)[0], abs=1e-5)
    assert sd.solve(model).value == least
    assert model.solve(solver=sd.CvxpySolver()) == least


def test_a_tiny_row_is_a_constraint():
    x = cp.Variable(2)
    model = cp.Problem(cp.Minimize(cp.norm(x)), [1e8 * x[0] == 1e8, 1e-8 * x[1] == 1e-8])
    assert sd.solve(model).value == pytest.approx(np.sqrt(2))
    assert model.solve(solver=sd.CvxpySolver()) == pytest.approx(np.sqrt(2))


def test_a_square_variable_has_a_free_skew_part():
    rng, X = np.random.default_rng(5), cp.Variable((3, 3))
    C, constraints = symmetric(rng, 3), [X >> 0, cp.trace(X) == 1]
    skew = np.triu(np.ones((3, 3)), 1)
    least = pytest.approx(np.linalg.eigvalsh(C)[0], abs=1e-5)

    def solve(cost, *more):
        return sd.solve(cp.Problem(cp.Minimize(cp.trace(cost @ X)), [*constraints, *more]))

    assert solve(C + 1e-15 * skew).value == least
    assert np.allclose(X.value, X.value.T)
    assert solve(C + 1e-3 * skew).status == "unbounded"
    assert solve(C, X[0, 1] == 5).value == least
    assert X.value[0, 1] == pytest.approx(5)


def test_parameters_and_repeated_solves():
    rng = np.random.default_rng(6)
    C, t = cp.Parameter((3, 3), hermitian=True), cp.Parameter(nonneg=True)
    X, solver = cp.Variable((3, 3), hermitian=True), sd.CvxpySolver()
    model = cp.Problem(cp.Minimize(cp.real(cp.trace(C @ X))), [X >> 0, cp.trace(X) == t])
    for solve in (lambda: sd.solve(model).value, lambda: model.solve(solver=solver)):
        for field in ("complex", "real", "complex"):
            C.value, t.value = symmetric(rng, 3, field), rng.uniform(1, 2)
            assert solve() == pytest.approx(t.value * np.linalg.eigvalsh(C.value)[0], abs=1e-5)
            assert np.trace(X.value) == pytest.approx(t.value)


def test_parameters_outside_dpp_raise_no_warning():
    t, x = cp.Parameter(value=3.0), cp.Variable()
    with warnings.catch_warnings(action="error"):
        assert sd.solve(cp.Problem(cp.Minimize(x), [x >= t * t])).value == pytest.approx(9)


@pytest.mark.parametrize("native", [False, True])
@pytest.mark.parametrize("sense", [cp.Minimize, cp.Maximize])
@pytest.mark.parametrize("form", ["primal", "dual"])
def test_infeasible_and_unbounded(form, sense, native):
    x = cp.Variable()
    M = cp.Variable((2, 2), symmetric=True) if form == "primal" else x * np.eye(2) + 1
    worst = np.inf if sense is cp.Minimize else -np.inf
    cost, psd, trace = sense(-np.sign(worst) * cp.trace(M)), M >> 0, cp.trace(M) <= -1
    for constraints, status, value in (
        ([psd], "unbounded", -worst),
        ([psd, trace], "infeasible", worst),
    ):
        model = cp.Problem(cost, constraints)
        if native:
            model.solve(solver=sd.CvxpySolver())
        else:
            result = sd.solve(model)
            assert (result.status, result.value, result.problem.form) == (status, value, form)
        assert (model.status, model.value, M.value) == (status, value, None)
    if trace.dual_value is not None:  # older versions of CVXPY keep no certificate
        Z, z = psd.dual_value, trace.dual_value
        assert np.linalg.eigvalsh(Z)[0] > -1e-7 and z > 0
        assert np.trace(Z) == pytest.approx(2 * z)


def dense_model():
    C, X = symmetric(np.random.default_rng(7), 5), cp.Variable((5, 5), PSD=True)
    return cp.Problem(cp.Maximize(cp.trace(C @ X)), [cp.diag(X) == 1]), X


@pytest.mark.parametrize("bound", ["lower", "upper", "both"])
def test_a_bound_is_not_optimal(bound):
    model, X = dense_model()
    optimum = sd.solve(model).value
    result = sd.solve(sd.approximate(model, "dd", bound=bound))
    assert (result.status, model.status) == ("bound", "user_limit")
    assert result.lower < optimum < result.upper
    assert model.value == pytest.approx(result.value, abs=1e-5)
    if bound == "lower":
        assert np.linalg.eigvalsh(X.value)[0] > -1e-6
        assert np.allclose(np.diag(X.value), 1)


def test_a_native_bound_is_not_optimal():
    model, _ = dense_model()
    with pytest.warns(UserWarning, match="inaccurate"):
        model.solve(solver=sd.CvxpySolver(cone="dd"))
    assert model.status == "user_limit" and model.solver_stats.extra_stats["status"] == "bound"
    with pytest.raises(sd.InputError, match="maximised"):
        sd.CvxpySolver(cone="dd", bound="upper")


def test_an_inaccurate_answer_is_not_optimal():
    model, _ = dense_model()
    imported = from_cvxpy(model)
    with warnings.catch_warnings(action="error"):
        imported.finish(replace(sd.solve(imported.problem), status="inaccurate"))
    assert model.status == "optimal_inaccurate"


def test_a_failure_leaves_no_old_answer():
    model, X = dense_model()
    sd.solve(model)
    assert sd.solve(model, time_limit=1e-9).status == "failed"
    assert (model.status, model.value, X.value) == ("solver_error", None, None)
    assert model.constraints[0].dual_value is None
    with pytest.raises(cp.SolverError, match="time limit"):
        model.solve(solver=sd.CvxpySolver(), time_limit=1e-9)


def refused():
    x = cp.Variable(3)
    return {
        "integer": (0, [cp.Variable(integer=True) >= 0]),
        "boolean": (cp.Variable(boolean=True), []),
        "exponential cone": (cp.log_sum_exp(x), []),
        "log_det": (-cp.log_det(cp.Variable((2, 2), PSD=True)), []),
        "power cone": (0, [cp.PowCone3D(x[0], x[1], x[2], 0.3)]),
    }


@pytest.mark.parametrize("name", refused())
def test_other_cones_are_refused_by_name(name):
    cost, constraints = refused()[name]
    model = cp.Problem(cp.Minimize(cost), constraints)
    with pytest.raises(sd.InputError, match=name):
        sd.symmetrize(model)
    with pytest.raises(sd.InputError, match=name):
        model.solve(solver=sd.CvxpySolver())


def test_bad_input():
    x = cp.Variable()
    for source, words in (
        (x, "cvxpy.Problem"),
        (cp.Problem(cp.Minimize(1)), "no variables"),
        (cp.Problem(cp.Maximize(x**2)), "DCP"),
        (cp.Problem(cp.Minimize(cp.Parameter(name="price") * x)), "price"),
        (cp.Problem(cp.Minimize(x), [x == np.inf]), "infinity in the model's constraints"),
    ):
        with pytest.raises(sd.InputError, match=words):
            sd.solve(source)
    with pytest.raises(sd.InputError, match="no option 'eps'"):
        sd.CvxpySolver(eps=1e-3)
