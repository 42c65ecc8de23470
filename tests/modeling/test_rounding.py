"""Rounding in a model's data is no constraint, and a change of units takes no constraint away."""

import numpy as np
import picos as pc
import pytest
import scipy.sparse as sp

import symdss as sd
from symdss.modeling.importers.conic.quadratic import square_root
from tests.modeling import test_cvxpy, test_picos
from tests.support import planted, symmetric

cp = test_cvxpy.cp


class Cvxpy:
    """The few words in which the libraries differ."""

    trace, real, constant = staticmethod(cp.trace), staticmethod(cp.real), staticmethod(cp.Constant)

    @staticmethod
    def matrix(n, field):
        return cp.Variable((n, n), symmetric=field == "real", hermitian=field == "complex")

    @staticmethod
    def product(*factors):
        return factors[0] @ Cvxpy.product(*factors[1:]) if factors[1:] else factors[0]

    @classmethod
    def minimum(cls, cost, constraints):
        model = cp.Problem(cp.Minimize(cp.real(cost) if cost.is_complex() else cost), constraints)
        cls.solve(model)
        return model.value if model.status == "optimal" else model.status

    solve = staticmethod(sd.solve)


class Native(Cvxpy):
    @staticmethod
    def solve(model):
        model.solve(solver=sd.CvxpySolver())


class Picos:
    trace, constant = staticmethod(pc.trace), staticmethod(pc.Constant)

    @staticmethod
    def matrix(n, field):
        return (pc.SymmetricVariable if field == "real" else pc.HermitianVariable)("X", n)

    @staticmethod
    def product(*factors):
        return factors[0] * Picos.product(*factors[1:]) if factors[1:] else factors[0]

    @staticmethod
    def minimum(cost, constraints):
        result = sd.solve(test_picos.problem("min", cost.real, constraints))
        return result.value if result.status == "optimal" else result.status


every_library = pytest.mark.parametrize("library", [Cvxpy, Native, Picos])


def inner(library, A, X):
    return library.trace(library.product(library.constant(A), X))


@every_library
@pytest.mark.parametrize("dtype", [np.complex128, np.complex64])
@pytest.mark.parametrize("seed", range(3))
def test_a_variable_equals_data_that_is_hermitian_up_to_rounding(library, dtype, seed):
    rng = np.random.default_rng(seed)
    Q = np.linalg.eigh(symmetric(rng, 4, "complex"))[1].astype(dtype)
    known = symmetric(rng, 4, "complex") * (1 - np.eye(4, k=1) - np.eye(4, k=-1))
    known[0, 0] = 0
    data = Q.conj().T @ (Q @ known.astype(dtype) @ Q.conj().T) @ Q
    assert data.diagonal().imag.any()
    X, C = library.matrix(4, "complex"), symmetric(rng, 4, "complex")
    constraints = [X >> -9 * library.constant(np.eye(4)), library.constant(data + np.zeros(1)) == X]
    least = library.minimum(inner(library, C, X), constraints)
    assert least == pytest.approx(np.trace(C @ known).real, abs=1e-4)


@every_library
def test_an_imaginary_diagonal_beyond_rounding_is_infeasible(library):
    X, data = library.matrix(2, "complex"), np.array([[1, 0.5j], [-0.5j, 1 + 1e-3j]])
    assert library.minimum(library.trace(X), [X >> 0, library.constant(data) == X]) == "infeasible"


@every_library
def test_what_cancels_in_an_invariance_is_no_constraint(library):
    phases = np.exp(1j * np.array([0.3, 0.3, 1.1, 2.9, 0.7]))
    phases[1] *= np.exp(2j * np.pi)
    assert np.any(phases * phases.conj() != 1)
    X, C = library.matrix(5, "complex"), -np.ones((5, 5)) - np.diag([0.0, 0, 0, 0, 0.5])
    U, V = (library.constant(np.diag(p)) for p in (phases, phases.conj()))
    constraints = [X >> 0, library.trace(X) == 1, library.product(U, X, V) == X]
    assert library.minimum(inner(library, C, X), constraints) == pytest.approx(-2, abs=1e-5)


@pytest.mark.parametrize("dtype", [np.float64, np.float32])
def test_a_square_variable_under_a_cost_that_is_symmetric_up_to_rounding(dtype):
    Q = np.linalg.eigh(symmetric(np.random.default_rng(0), 4))[1].astype(dtype)
    C, X = Q @ np.diag(np.arange(1, 5, dtype=dtype)) @ Q.T, cp.Variable((4, 4))
    assert np.any(C != C.T)
    assert Cvxpy.minimum(cp.trace(C @ X), [X >> 0, cp.trace(X) == 1]) == pytest.approx(1, abs=1e-5)


@every_library
@pytest.mark.parametrize("field", ["real", "complex"])
@pytest.mark.parametrize("spread", [1e3, 1e9])
@pytest.mark.parametrize("seed", range(2))
def test_a_planted_optimum_does_not_depend_on_the_units(library, field, spread, seed):
    rng = np.random.default_rng(seed)
    (C,), A, b, optimum = planted((4,), 5, seed, field)
    # CVXPY takes a complex constant whose entries are all below 1e-5 for real.
    d, rows = rng.permutation(np.geomspace(1, spread, 4)), spread ** rng.random(5)
    weight, units, X = spread ** rng.random(), np.outer(d, d), library.matrix(4, field)
    rules = [
        inner(library, r * a * units, X) == r * v for (a,), v, r in zip(A, b, rows, strict=True)
    ]
    least = library.minimum(inner(library, weight * C * units, X), [X >> 0, *rules])
    assert least == pytest.approx(weight * optimum, rel=1e-5, abs=1e-5 * weight)


@pytest.mark.parametrize("library", [Cvxpy, Native])
@pytest.mark.parametrize("unit", [1e-15, 1, 1e15])
def test_small_coefficients_still_bind(library, unit):
    w = cp.Variable(3)
    x, y, z = w[0], unit * w[1], w[2]
    box = [x >= -1, x <= 1, y >= -1, y <= 1, z >= -1, z <= 1]
    # Two equations that differ in one variable, and two that stand side by side.
    assert library.minimum(x - y, [*box, x + y == 0.5, x + 2 * y == 1]) == pytest.approx(-0.5)
    assert library.minimum(z, [*box, x + z == 1, unit * (x - z) == 0]) == pytest.approx(0.5)
    # The imaginary part of an equation, which alone holds y.
    pair = cp.Constant(np.array([1, 1j, 0])) @ cp.hstack([x, y, z]) == 1
    assert library.minimum(x + y, [*box, pair]) == pytest.approx(1)
    # The skew part of a square variable, which frees the symmetric part from the equation.
    Y = cp.Variable((2, 2))
    rules = [*box, Y >> 0, unit * cp.trace(Y) == 2 * unit**2, Y[0, 1] / unit + x == 3]
    assert library.minimum(x + Y[0, 0] / unit, rules) == pytest.approx(-1, abs=1e-5)


def test_two_blocks_that_differ_in_a_small_coefficient_are_both_kept():
    t, w, E = cp.Variable(), cp.Variable(), np.array([[1.0, 0], [0, 0]])
    body = t * np.eye(2) + np.array([[0, 1.0], [1, 0]])
    rules = [body - 1e-18 * w * E >> 0, body >> 0, 1e-18 * w == 1.5]
    assert Cvxpy.minimum(t, rules) == pytest.approx(2, abs=1e-5)


def gaussian_kernel(n, dtype=float):
    t = np.linspace(0, 6, n, dtype=dtype)
    return np.exp(-((t[:, None] - t) ** 2))


@pytest.mark.parametrize("library", [Cvxpy, Native])
@pytest.mark.parametrize("dtype", [np.float64, np.float32])
def test_a_quadratic_objective_that_is_psd_only_up_to_rounding(library, dtype):
    K, x = gaussian_kernel(60, dtype), cp.Variable(60)
    assert np.linalg.eigvalsh(K.astype(float))[0] < 0
    best = np.random.default_rng(0).uniform(-0.5, 0.5, 60)
    cost = cp.quad_form(x, cp.psd_wrap(K)) - 2 * (K @ best) @ x
    assert library.minimum(cost, [cp.abs(x) <= 1]) == pytest.approx(-best @ K @ best, abs=1e-4)


def test_a_singular_quadratic_objective_in_picos():
    K, x = gaussian_kernel(60), pc.RealVariable("x", 60, lower=-1, upper=1)
    best = np.random.default_rng(0).uniform(-0.5, 0.5, 60)
    cost = x.T * pc.Constant(K) * x - (pc.Constant(2 * K @ best) | x)
    result = sd.solve(test_picos.problem("min", cost, []))
    assert result.value == pytest.approx(-best @ K @ best, abs=1e-4)


@pytest.mark.parametrize(("spread", "weight", "size"), [(1e9, 1, 1), (1, 1e9, 1), (1e3, 1e-9, 1e6)])
def test_a_quadratic_optimum_does_not_depend_on_the_units(spread, weight, size):
    rng, d, x = np.random.default_rng(1), np.geomspace(1, spread, 4), cp.Variable(4)
    A, b = rng.standard_normal((7, 4)), size * rng.standard_normal(7)
    least = np.linalg.lstsq(A, b)[1][0]
    form = cp.quad_form(x, cp.psd_wrap((A * d).T @ (A * d))) - 2 * (b @ A * d) @ x + b @ b
    for cost in (form, cp.sum_squares((A * d) @ x - b)):
        assert Cvxpy.minimum(weight * cost, []) == pytest.approx(weight * least, rel=1e-5)


def test_a_close_fit_to_large_data():
    rng, x = np.random.default_rng(0), cp.Variable(8)
    A = rng.standard_normal((40, 8))
    b = 1e5 * A @ rng.standard_normal(8) + rng.standard_normal(40)
    least = Cvxpy.minimum(cp.sum_squares(A @ x - b), [x >= -1e6])
    assert least == pytest.approx(np.linalg.lstsq(A, b)[1][0], rel=1e-6)


def test_a_quadratic_form_that_is_not_convex_is_refused():
    x = cp.Variable(2)
    for P in ([[1, 2], [2, 1]], [[1, 0], [0, -1]]):
        form = cp.quad_form(x, cp.psd_wrap(np.array(P, dtype=float)))
        with pytest.raises(sd.InputError, match="not convex"):
            sd.solve(cp.Problem(cp.Minimize(form)))
        with pytest.raises(sd.InputError, match="indefinite"), pytest.warns(UserWarning):
            sd.solve(cp.Problem(cp.Minimize(x[0]), [form <= 1]))


def test_the_root_of_a_sparse_definite_matrix_is_sparse():
    chain = sp.diags_array([-1.0, 3.0, -1.0], offsets=[-1, 0, 1], shape=(500, 500))
    P = sp.block_diag([chain, np.zeros((1, 1)), 4 * np.eye(2)], format="csr")
    L = square_root(P)
    assert abs(L.T @ L - P).max() < 1e-12 and L.nnz < 1100
