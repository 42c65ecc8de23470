import math

import numpy as np
import pytest

import symdss as sd
from symdss.algebra.orbitals import orbitals
from symdss.groups import cyclic, symmetric
from tests.modeling.test_invariant import GROUPS

from_lmi = sd.InvariantProblem.from_lmi


def planted(seed, spread=0):
    """LMIs of three groups, one of them twice, with linear constraints and a known optimum.

    The rows of each orbit, and the variables, are in units up to 10**spread from one. Returns the
    arguments of `from_lmi`, the matrices of each LMI with the constant last, and the optimum.
    """
    rng, m = np.random.default_rng(seed), 5
    x, units = rng.standard_normal(m), 10 ** rng.uniform(-spread, spread, m)
    G, E = rng.standard_normal((2, m)), rng.standard_normal((1, m))
    direction = np.linalg.svd(E)[2][-1]  # leads from x into the interior
    G[0] *= np.sign(G[0] @ direction)
    c, lmis, matrices = G[0] - 2 * E[0], [], []
    for group in (GROUPS[name] for name in ("real", "complex", "quaternion", "real")):
        labels = orbitals(group.generators, group.degree)[0]
        F = rng.standard_normal((m + 1, labels.max() + 1))[:, labels]
        F = F + F.swapaxes(1, 2)
        F[:m] += direction[:, None, None] * (
            np.eye(group.degree) - np.tensordot(direction, F[:m], 1)
        )
        values, U = np.linalg.eigh(F[m])
        X, Z = ((U * np.maximum(s * (values - values.mean()), 0)) @ U.T for s in (1, -1))
        F[m] = Z - np.tensordot(x, F[:m], 1)
        c = c + np.tensordot(F[:m], X)
        scale = 10 ** rng.uniform(-spread, spread, group.degree)[group.orbits()]
        F = F * np.outer(scale, scale) * np.append(units, 1)[:, None, None]
        lmis.append((group, lambda x, i, j, F=F: np.append(x, 1) @ F[:, i, j]))
        matrices.append(F)
    options = {
        "inequalities": lambda y: G @ (units * y - x) + [0, 1],
        "equalities": lambda y: E @ (units * y - x),
    }
    return c * units, lmis, options, matrices, c @ x


@pytest.mark.parametrize(("seed", "sense"), [(0, "min"), (1, "max")])
def test_the_answer_is_optimal_for_the_full_matrices(seed, sense):
    c, lmis, options, matrices, optimum = planted(seed)
    sign = 1 if sense == "min" else -1
    result = sd.solve(from_lmi(sign * c, lmis, sense, offset=7, **options))
    assert result.status == "optimal"
    assert result.value == pytest.approx(7 + sign * optimum, rel=1e-5)
    assert result.lower <= result.value + 1e-6 <= result.upper + 2e-6 < math.inf
    x, gradient = result.y, np.zeros(len(c))
    for F, X, Z in zip(matrices, result.X, result.Z, strict=False):
        assert np.allclose(Z, np.tensordot(np.append(x, 1), F, 1))
        assert np.linalg.eigvalsh(np.array([X, Z])).min() > -1e-5
        gradient += np.tensordot(F[:-1], np.asarray(X))
    for f, X, Z in zip(options.values(), result.X[4:], result.Z[4:], strict=True):
        assert np.allclose(Z, f(x))
        gradient += [X @ (f(unit) - f(0 * unit)) for unit in np.eye(len(c))]
    assert np.allclose(gradient, c, atol=1e-4)


def correlation(x, i, j):
    return 1 if i == j else x[0]


def test_rows_that_vanish_are_left_out():
    group = sd.groups.direct_product(symmetric(5), cyclic(3))
    lmis = [(group, lambda x, i, j: correlation(x, i, j) * (max(i, j) < 5)), (group, lambda *_: 0)]
    problem = from_lmi([1], lmis, inequalities=lambda x: [0, 9 - x[0]])
    assert [block.size for block in problem.problem.cones] == [1, 1, 1]
    result = sd.solve(problem)
    assert (result.status, result.value) == ("optimal", pytest.approx(-1 / 4))
    assert not result.X[0][5:].any()


def test_coefficients_keep_every_digit():
    def entry(x, i, j):
        return (i == j) * (1e9 + 0.1 * x[0] + 1e-20 * x[1] + x[2] - x[2])

    program = from_lmi([1, 1, 1], [(symmetric(3), entry)])._pair.program
    assert program.c.tolist() == [1e9, 0]
    assert (-program.A.toarray()).tolist() == [[0.1, 0], [1e-20, 0], [0, 0]]


def test_infeasible_and_unbounded_lmis():
    lmis = [(symmetric(5), correlation)]
    result = sd.solve(from_lmi([1], lmis, equalities=lambda x: x[0] + 0.3))
    assert (result.status, result.value) == ("infeasible", math.inf)
    result = sd.solve(from_lmi([1], [(cyclic(4), lambda x, i, j: 1 + x[0] * (i == j))], "max"))
    assert (result.status, result.value) == ("unbounded", math.inf)


def test_approximations_give_bounds():
    c, lmis, options, _, optimum = planted(2)
    result = sd.solve(from_lmi(c, lmis, **options), cone="dd", bound="upper")
    assert result.status == "bound"
    assert optimum <= result.upper < math.inf


def one(function):
    return {"lmis": [(cyclic(5), function)]}


@pytest.mark.parametrize(
    ("changes", "words"),
    [
        (one(lambda x, i, j: x[0] * (i + j)), r"lmis\[0\] is not invariant: generator 0"),
        (one(lambda x, i, j: x[0] + 1e-14 * x[1] * (i + j)), "not invariant"),
        (one(lambda x, i, j: x[1] * ((i - j) % 5)), "not symmetric"),
        (one(lambda x, i, j: x[0] * x[1]), "not an affine function"),
        (one(lambda x, i, j: x[0] ** 2), "not an affine function"),
        (one(lambda x, i, j: math.exp(x[1])), r"not an affine function of x\[1\]"),
        (one(lambda x, i, j: abs(x[0])), "not an affine function"),
        (one(lambda x, i, j: x[2]), "raised IndexError"),
        (one(np.eye(5)), r"function of \(x, i, j\)"),
        ({"lmis": (cyclic(5), correlation)}, "list of pairs"),
        ({"lmis": []}, "list of pairs"),
        ({"c": []}, "real vector"),
        ({"inequalities": lambda x: x >= 0}, "truth values"),
        ({"inequalities": lambda x: x[x > 0]}, "not an affine function"),
        ({"equalities": np.eye(2)}, "function of x"),
        ({"equalities": lambda x: x.fill(0)}, "read-only"),
        ({"sense": "up"}, "sense"),
    ],
)
def test_bad_data_is_named(changes, words):
    with pytest.raises(sd.InputError, match=words):
        from_lmi(**{"c": [1, 2]} | one(correlation) | changes)


@pytest.mark.parametrize("spread", [2, 4])
@pytest.mark.parametrize("seed", range(3, 6))
def test_the_units_of_orbits_and_variables_do_not_matter(seed, spread):
    c, lmis, options, _, optimum = planted(seed, spread)
    result = sd.solve(from_lmi(c, lmis, **options))
    assert result.status == "optimal", result.message
    assert result.value == pytest.approx(optimum, rel=1e-5)
