import numpy as np
import pytest
import sympy

import symdss as sd

x, y, z = sympy.symbols("x y z")
MOTZKIN = x**4 * y**2 + x**2 * y**4 - 3 * x**2 * y**2 + 1
CHOI_LAM = x**4 * y**2 + y**4 * z**2 + z**4 * x**2 - 3 * x**2 * y**2 * z**2
CHAIN = sympy.symbols("v:12")


def size(p):
    return max(map(abs, sympy.expand(p).as_coefficients_dict().values()))


@pytest.mark.parametrize(
    "f",
    [
        MOTZKIN * (x**2 + y**2 + 1),
        CHOI_LAM * (x**2 + y**2 + z**2),
        2 * x**4 + 2 * x**3 * y - x**2 * y**2 + 5 * y**4,
        (x + y + z) ** 4,
        (x - 1000) ** 2 * (y + 3) ** 2,
        1e-30 * (x - y) ** 2,
        sympy.expand((x - 0.1) ** 2),
        sum((s**2 - t) ** 2 for s, t in zip(CHAIN, CHAIN[1:], strict=False)),
        sympy.Integer(3),
    ],
)
def test_the_squares_sum_to_the_polynomial(f):
    result = sd.sum_of_squares(f)
    assert result and result.is_sos is True
    assert size(sum(s**2 for s in result.squares) - f) <= 1e-11 * size(f)


def test_few_squares_where_few_will_do():
    assert sd.sum_of_squares(0) and sd.sum_of_squares(0).squares == ()
    assert len(sd.sum_of_squares(x**2).squares) == 1


@pytest.mark.parametrize("f", [MOTZKIN, MOTZKIN + 100, MOTZKIN.subs(x, x + y + 1), CHOI_LAM, x**3])
def test_not_sums_of_squares(f):
    result = sd.sum_of_squares(f)
    assert not result and result.is_sos is False and result.squares == ()


@pytest.mark.parametrize("f", [(x - 1) ** 2 - 1e-9, x * y, (x - y) ** 2 + x + 100, x - x - 1])
def test_a_negative_value_is_a_witness(f):
    result = sd.sum_of_squares(f)
    assert result.is_sos is False and f.subs(dict(result.witness)) < 0


def test_dsos_lies_inside_sdsos():
    f = x**2 + 4 * x * y + 5 * y**2
    assert sd.sum_of_squares(f, cone="dd").is_sos is False
    assert sd.sum_of_squares(f, cone="sdd")
    gram = sd.sum_of_squares(f).certificate.grams[-1]
    assert gram.basis == (x, y) and gram.matrix == pytest.approx(np.array([[1, 2], [2, 5]]))
