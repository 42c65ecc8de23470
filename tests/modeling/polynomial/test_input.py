from fractions import Fraction

import numpy as np
import pytest
import sympy

import symdss as sd
from symdss.modeling.polynomial.box import enclosing_box
from symdss.modeling.polynomial.symbolic import expression, parse

x, y = sympy.symbols("x y")


def test_expansion_is_exact():
    f = (x / 3 - 2 * y + 10**9) ** 5 * (x * y - 1) - (x + 1) ** 2.0
    program = parse(f)
    expected = sympy.expand(f.subs(2.0, 2).replace(sympy.Float(2), 2))
    assert expression(program.objective, program.variables) == expected


def test_the_ways_to_write_a_program():
    for f, g, h in [
        (sympy.Poly(x + y, y, x), [sympy.Poly(x - 1)], [sympy.Poly(y - 2)]),
        (x + y, x >= 1, sympy.Eq(y, 2)),
        (sympy.Matrix([[x + y]]), sympy.Matrix([x - 1]), (e for e in [y - 2])),
        (x + y, [sympy.And(x >= 1, x <= 4), sympy.true, Fraction(1, 2)], {y - np.float64(2)}),
    ]:
        assert sd.minimize(f, g, h).point == pytest.approx((1, 2))


def test_indexed_variables_and_irrational_coefficients():
    a, k = sympy.IndexedBase("a"), sympy.Symbol("k")
    result = sd.minimize(sympy.Sum((a[k] - sympy.pi * k) ** 2, (k, 9, 10)))
    assert result.variables == (a[9], a[10])
    assert result.point[a[10]] == pytest.approx(10 * np.pi)


def test_bounds_are_read_from_balls_and_simplices():
    ball = enclosing_box(parse(x, [4 - (x - 1) ** 2 - 4 * y**2]))
    assert np.array(ball[:2]).tolist() == [[-1, -1], [3, 1]]
    simplex = enclosing_box(parse(x, [x, y - 1], [x + 2 * y - 6]))
    assert np.array(simplex[:2]).tolist() == [[0, 1], [4, 3]]
    assert not enclosing_box(parse(x, [x**2 - 1, x - y])).bounded.any()


@pytest.mark.parametrize(
    ("arguments", "options", "message"),
    [
        (("x**2",), {}, "strings are not parsed"),
        ((x, ["x"]), {}, "inequality 0 must be a SymPy polynomial"),
        ((sympy.sin(x),), {}, r"objective is not a polynomial: it holds sin\(x\)"),
        ((x, [x, 1 / x]), {}, "inequality 1 is not a polynomial: it holds 1/x"),
        ((x, [], [sympy.sqrt(x)]), {}, "equality 0 is not a polynomial"),
        ((x**y,), {}, "not a polynomial"),
        ((sympy.I * x,), {}, "not real and finite"),
        ((x + sympy.oo,), {}, "not real and finite"),
        ((float("nan"),), {}, "not real and finite"),
        ((x >= 0,), {}, "objective must be a SymPy polynomial"),
        ((x, [x > 0]), {}, "with >= or <="),
        ((x, [], [x >= 0]), {}, "as Eq"),
        ((x, [], [x == 1]), {}, "not a == b"),
        ((x**10**9,), {}, "the limit is"),
        ((x**4,), {"order": 1}, "at least 2 for degree 4"),
        ((x**2,), {"order": 1.5}, "order must be an integer"),
        ((x * y,), {"variables": [x]}, "y, which is not among the variables"),
        ((x**2,), {"variables": [x, x]}, "distinct"),
        ((x**2,), {"terms": "all"}, "'block', 'chordal'"),
        ((x**2,), {"steps": 2}, "give terms"),
        ((x**2,), {"sparsity": "term"}, "True, False or None"),
        ((x**2,), {"symmetry": "no"}, "symmetry must be True"),
        ((x**2,), {"proof": "no"}, "proof must be True"),
        ((x**2,), {"psd_up_to": 3}, "needs a cone"),
        ((x**3,), {"cone": "round"}, "choose from"),
        ((x**2,), {"solver": "none"}, "no solver"),
    ],
)
def test_bad_input_is_named(arguments, options, message):
    with pytest.raises(sd.InputError, match=message):
        sd.minimize(*arguments, **options)
