"""The matrix of an affine expression gives the value that CVXPY computes for it."""

import numpy as np
import pytest
import scipy.sparse as sp

import symdss as sd
from tests.modeling.test_cvxpy import agree, cp, from_cvxpy
from tests.support import symmetric

from symdss.modeling.importers.cvxpy_affine import Affine, UnknownAtom  # isort: skip
from symdss.modeling.importers.cvxpy_direct import Direct  # isort: skip

rng = np.random.default_rng(0)
H, S = cp.Variable((4, 4), hermitian=True), cp.Variable((4, 4), symmetric=True)
M, T = cp.Variable((3, 4), complex=True), cp.Variable((2, 3, 4))
v, t = cp.Variable(4), cp.Variable()
A, a = rng.standard_normal((3, 4, 2)) @ [1, 1j], rng.standard_normal(4)
EXPRESSIONS = {
    "products": lambda: A @ H @ A.conj().T - M @ sp.csc_array(A.T) + 2,
    "vectors": lambda: cp.hstack([A @ v, a @ M.T, v @ A.T, S @ a, a @ v, v @ a]),
    "entrywise": lambda: cp.multiply(A, M) / a + cp.multiply(v, sp.csc_array(A)) * 1j + t * A,
    "broadcast": lambda: M - v + cp.multiply(a[:3, None], M) / 2 + t,
    "indices": lambda: cp.hstack([M[1], M[::-1, 2], H[[0, 3], [2, 1]], S[a > 0, 0], M[-1, -2]]),
    "shapes": lambda: cp.reshape(M, (6, 2), "C") + cp.reshape(M.H, (6, 2), "F"),
    "blocks": lambda: cp.bmat([[H, M.T], [A, cp.diag(v[:2], 1)]]),
    "diagonals": lambda: cp.hstack([cp.diag(H), cp.diag(S, -1), cp.vec(cp.upper_tri(H), "F")]),
    "sums": lambda: cp.sum(M, 0) + cp.sum(S, 1) + cp.sum(T, (0, 1)) + cp.sum(H) + cp.mean(v),
    "kept axes": lambda: cp.sum(T, 1, keepdims=True) + cp.transpose(T, (0, 1, 2)),
    "axes": lambda: cp.concatenate([cp.transpose(T, (1, 2, 0)), np.ones((3, 4, 1))], axis=2),
    "traces": lambda: cp.trace(H) + cp.trace(A.T @ M) + cp.trace(M @ A.T),
    "parts": lambda: cp.real(A @ H) + 2 * cp.imag(M) + cp.conj(M),
    "kron": lambda: cp.kron(A, H) + cp.kron(M, symmetric(rng, 4)),
    "subsystems": lambda: cp.partial_trace(cp.partial_transpose(H, (2, 2), 1), (2, 2), 0),
    "declared": lambda: cp.psd_wrap(S) + cp.hermitian_wrap(H) + cp.outer(a, v),
}


@pytest.mark.parametrize("name", EXPRESSIONS)
def test_the_matrix_gives_the_value(name):
    expression = EXPRESSIONS[name]()
    affine = Affine(expression.variables())
    unknowns = rng.standard_normal(affine.count)
    for variable in expression.variables():
        variable.value = affine.values(variable, unknowns)
    expected = expression.value
    expected = expected.toarray() if sp.issparse(expected) else expected
    assert np.allclose(affine(expression) @ np.r_[unknowns, 1], np.ravel(expected, "F"))


def test_each_variable_has_all_its_degrees_of_freedom():
    for variable, count in ((H, 16), (S, 10), (M, 24), (t, 1)):
        matrix = Affine([variable])(variable).toarray()
        assert np.linalg.matrix_rank(np.vstack([matrix.real, matrix.imag])) == count


def test_other_models_are_compiled_by_cvxpy():
    D = cp.Variable((2, 2), diag=True)
    for cost, rule in ((cp.cumsum(v)[-1], v >= 1), (cp.trace(D), D >> 2), (t, cp.NonNeg(t - 4))):
        model = cp.Problem(cp.Minimize(cost), [rule])
        with pytest.raises(UnknownAtom):
            Direct(model, "min")
        assert sd.solve(model).value == pytest.approx(8 if rule.shape == (2, 2) else 4, abs=1e-5)


@pytest.mark.parametrize("sense", [cp.Minimize, cp.Maximize])
def test_an_affine_model_gets_the_values_and_duals_of_scs(sense):
    rng = np.random.default_rng(1)
    X, N = cp.Variable((3, 3), hermitian=True), cp.Variable((2, 2), NSD=True)
    p, z = cp.Variable(2, nonneg=True), cp.Variable((2, 2), complex=True)
    rules = [X >> 0, cp.real(cp.trace(X)) - cp.trace(N) + cp.sum(p) <= 3, N[0, 1] == 0.1]
    rules += [z == X[:2, 1:], X[0, 1] == 0.2j, p >= np.array([0.1, -1])]
    cost = cp.trace(symmetric(rng, 3, "complex") @ X) + cp.trace(symmetric(rng, 2, "complex") @ z)
    model = cp.Problem(sense(cp.real(cost) + cp.trace(symmetric(rng, 2) @ N) + p[0] / 9), rules)
    assert isinstance(from_cvxpy(model)._compiled, Direct)
    agree(model)


def test_a_small_complex_constant_keeps_both_parts():
    C = symmetric(np.random.default_rng(2), 4, "complex")
    rules = [H >> 0, cp.trace(H) == 1e9]
    model = cp.Problem(cp.Minimize(cp.real(cp.trace(1e-9 * C @ H))), rules)
    assert sd.solve(model).value == pytest.approx(np.linalg.eigvalsh(C)[0], abs=1e-5)
