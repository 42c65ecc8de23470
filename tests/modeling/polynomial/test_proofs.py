"""Rational certificates, confirmed with SymPy's arithmetic and with fractions."""

from fractions import Fraction

import numpy as np
import pytest
import sympy
from sympy import Rational

import symdss as sd
from examples.lehmer_rosenbrock import lehmer_rosenbrock
from symdss.modeling.polynomial.existence import proved_value
from symdss.modeling.polynomial.symbolic import parse

x, y, z = sympy.symbols("x y z")
V = sympy.symbols("v:7")
MOTZKIN = x**4 * y**2 + x**2 * y**4 - 3 * x**2 * y**2 + 1
VALLEY = sum(50 * (V[k + 1] - V[k] ** 2) ** 2 + (V[k] - 1) ** 2 for k in range(6))


def is_semidefinite(matrix):
    matrix = matrix + Fraction(0)
    while len(matrix):
        pivot, row, matrix = matrix[0, 0], matrix[0, 1:], matrix[1:, 1:]
        if pivot < 0 or (pivot == 0 and row.any()):
            return False
        matrix = matrix - np.outer(row, row) / (pivot or 1)
    return True


def assert_identity(certificate, f, equalities=()):
    """Both the Gram matrices and the squares give f exactly, and the matrices are semidefinite."""
    f, expression = sympy.sympify(f), certificate.expression()
    f = f.xreplace({c: Rational(c) for c in f.atoms(sympy.Float)})
    ring = sympy.QQ[(x, y, z, *sorted(f.free_symbols - {x, y, z}, key=str))]
    assert not expression.atoms(sympy.Float) and ring(expression) == ring(f)
    total = ring(certificate.bound)
    for gram in certificate.grams:
        assert (gram.matrix == gram.matrix.T).all() and is_semidefinite(gram.matrix)
        assert all(weight > 0 for weight, _ in gram.weighted_squares)
        basis = [ring(v) for v in gram.basis]
        for (i, j), entry in np.ndenumerate(gram.matrix):
            total += ring(Rational(entry)) * basis[i] * basis[j] * ring(gram.constraint)
    for multiplier, h in zip(certificate.multipliers, equalities, strict=True):
        total += ring(multiplier) * ring(h)
    assert total == ring(f) and certificate.residual == 0


PROGRAMS = {
    "a quartic": (x**4 - x, [], [], {}, -Rational(3, 8) * sympy.cbrt(2)),
    "floats": (x**2 - 0.1 * x, [], [], {}, -(Rational(0.1) ** 2) / 4),
    "a zero at infinity": (
        sympy.expand((x + 2 * y) ** 4 - 2 * (x + 2 * y) ** 2 + x**2),
        [],
        [],
        {},
        -1,
    ),
    "far away": (sympy.expand((x - 3000) ** 4 + (y + x) ** 2) - 5, [], [], {}, -5),
    "a disc": (MOTZKIN, [3 - x**2 - y**2], [], {}, 0),
    "a sphere": (x + y + z, [], [x**2 + y**2 + z**2 - 1], {}, -sympy.sqrt(3)),
    "an arc": (x, [y - 1], [x**2 + y**2 - 3], {}, -sympy.sqrt(2)),
    "thirds": (-x * y * z, [x, y, z, 1 - x - y - z], [], {"order": 3}, -Rational(1, 27)),
    "binary": (x * y + y * z + x * z, [], [s**2 - 1 for s in (x, y, z)], {}, -1),
    "cliques": (sympy.expand(VALLEY), [], [], {"sparsity": True}, 0),
    "term sparsity": (x**4 + y**4 - x * y, [], [], {"terms": "block"}, -Rational(1, 8)),
    "a group": (x**4 + y**4 - 4 * (x + y), [], [], {"group": [[1, 0]]}, -6),
    "a cone": (x**2 + y**2 - 2 * x, [], [], {"cone": "dd"}, -1),
}


@pytest.mark.parametrize("name", PROGRAMS)
def test_the_bracket_is_a_theorem(name):
    f, inequalities, equalities, options, minimum = PROGRAMS[name]
    result = sd.minimize(f, inequalities, equalities, proof=True, **options)
    assert result.proved and result.status == "optimal"
    assert Rational(result.lower) <= result.certificate.bound <= minimum <= Rational(result.upper)
    assert {gram.constraint for gram in result.certificate.grams} <= {1, *inequalities}
    assert_identity(result.certificate, f, equalities)


@pytest.mark.parametrize("seed", range(4))
def test_planted_minima_in_any_units(seed):
    rng = np.random.default_rng(seed)
    unit, a, b = (Rational(10) ** int(k) for k in rng.integers(-4, 5, 3))
    u, v = a * x - Rational(1, 3), b * y + 2
    forms = rng.integers(-3, 4, (5, 5)) @ np.array([u, v, u * u, u * v, v * v])
    f = sympy.expand(unit * (forms @ forms + u**4 + v**4 + Rational(2, 7)))
    result = sd.minimize(f, proof=True)
    assert result.status == "optimal"
    assert Rational(result.lower) <= unit * Rational(2, 7) <= Rational(result.upper)
    assert_identity(result.certificate, f)


def test_lehmer_rosenbrock_in_small():
    f, _ = lehmer_rosenbrock(6)
    result = sd.minimize(f, proof=True)
    assert result.status == "optimal"
    assert_identity(result.certificate, f)


def test_infeasibility_is_an_exact_contradiction():
    result = sd.minimize(x, [1 - x**2 - y**2, x + y - 2], proof=True)
    assert result.status == "infeasible" and result.proved and result.certificate.bound > 0
    assert_identity(result.certificate, 0)


@pytest.mark.parametrize(
    "f",
    [
        MOTZKIN * (x**2 + y**2 + 1),
        (x**2 - 2) ** 2 + (x - y) ** 2,
        (3 * x - 1) ** 2 + (7 * y - x**2) ** 2,
        (Rational(0.3) * x - y + Rational(0.1)) ** 2,
        x**4 + x**3 * y + 3 * y**4,
        VALLEY,
    ],
)
def test_expanded_squares_are_recovered_exactly(f):
    found = sd.sum_of_squares(sympy.expand(f), proof=True)
    assert found and found.proved and found.certificate.bound == 0
    assert_identity(found.certificate, f)


@pytest.mark.parametrize("proof", [False, True])
def test_squares_as_typed_need_no_solver(proof, monkeypatch):
    monkeypatch.setattr("symdss.modeling.polynomial.method.solve", None)
    f = VALLEY + 0.3 * (x**2 + 2) ** 3 * (0.7 * x - y) ** 2 + 1
    found = sd.sum_of_squares(f, proof=proof)
    place = dict.fromkeys(f.free_symbols, Rational(3, 2))
    assert float(sum(s**2 for s in found.squares).subs(place)) == pytest.approx(f.subs(place))
    if proof:
        assert_identity(found.certificate, f)


def test_a_negative_constant_is_not_taken_for_a_square():
    assert sd.sum_of_squares((x - y) ** 2 - 1).is_sos is False
    assert sd.sum_of_squares((x**2 - 1) * y**2).is_sos is False


def test_a_defect_below_rounding_gets_no_proof():
    f = x**2 - 2 * x * y + (1 - Rational(1, 10**20)) * y**2
    assert not sd.sum_of_squares(f, proof=True)
    assert sd.minimize(f, proof=True).lower == -np.inf


def test_a_nearly_feasible_point_proves_nothing():
    point = np.array([1.0, 0.0])
    assert (
        proved_value(parse(x, [], [x**2 + y**2 - 1, x - 1 - Rational(1, 10**20)]), point) == np.inf
    )
    assert proved_value(parse(x, [-(y**2) - Rational(1, 10**30)]), point) == np.inf


def test_irrational_coefficients_are_refused():
    with pytest.raises(sd.InputError, match="rational coefficients, but inequality 0 holds pi"):
        sd.minimize(x, [sympy.pi - x**2], proof=True)
