"""Problems whose minima are known in closed form or from the literature."""

import itertools
import math
import pickle

import numpy as np
import pytest
import sympy
from sympy import Rational

import symdss as sd

x, y, z, w = sympy.symbols("x y z w")
CAMEL = 4 * x**2 - Rational(21, 10) * x**4 + x**6 / 3 + x * y - 4 * y**2 + 4 * y**4
MOTZKIN = x**4 * y**2 + x**2 * y**4 - 3 * x**2 * y**2 + 1
GOLDSTEIN_PRICE = (
    1 + (x + y + 1) ** 2 * (19 - 14 * x + 3 * x**2 - 14 * y + 6 * x * y + 3 * y**2)
) * (30 + (2 * x - 3 * y) ** 2 * (18 - 32 * x + 12 * x**2 + 48 * y - 36 * x * y + 27 * y**2))
# Floudas et al., Handbook of Test Problems in Local and Global Optimization, section 3.5.
POLYTOPE = [
    24 - 20 * x + 9 * y - 13 * z + 4 * x**2 - 4 * x * y + 4 * x * z + 2 * (y**2 - y * z + z**2),
    *(4 - x - y - z, 6 - 3 * y - z, x, 2 - x, y, z, 3 - z),
]
SIGNS = list(itertools.product((-1, 1), repeat=2))

SOLVED = {
    "six-hump camel": (CAMEL, [], [], -1.0316284535, [(-0.08984, 0.71266), (0.08984, -0.71266)]),
    "Himmelblau": (
        (x**2 + y - 11) ** 2 + (x + y**2 - 7) ** 2,
        [],
        [],
        0,
        [(-3.77931, -3.28319), (-2.80512, 3.13131), (3, 2), (3.58443, -1.84813)],
    ),
    "Rosenbrock": (100 * (y - x**2) ** 2 + (1 - x) ** 2, [], [], 0, [(1, 1)]),
    "Goldstein-Price": (GOLDSTEIN_PRICE, [], [], 3, [(0, -1)]),
    "Powell": (
        (x + 10 * y) ** 2 + 5 * (z - w) ** 2 + (y - 2 * z) ** 4 + 10 * (x - w) ** 4,
        [],
        [],
        0,
        [(0, 0, 0, 0)],
    ),
    "Wilkinson": (
        sympy.prod([(x - k) ** 2 for k in range(1, 6)]),
        [],
        [],
        0,
        [(k,) for k in range(1, 6)],
    ),
    "Motzkin on a disc": (MOTZKIN, [4 - x**2 - y**2], [], 0, SIGNS),
    "a polytope": (-2 * x + y - z, POLYTOPE, [], -4, [(0.5, 0, 3), (2, 0, 0)]),
    "concave": (
        -((x - 1) ** 2) - (x - y) ** 2 - (y - 3) ** 2,
        [1 - (x - 1) ** 2, 1 - (x - y) ** 2, 1 - (y - 3) ** 2],
        [],
        -2,
        [(1, 2), (2, 2), (2, 3)],
    ),
    "Hock-Schittkowski 71": (
        x * w * (x + y + z) + z,
        [x * y * z * w >= 25, *(v >= 1 for v in (w, x, y, z)), *(v <= 5 for v in (w, x, y, z))],
        [sympy.Eq(x**2 + y**2 + z**2 + w**2, 40)],
        17.0140173,
        [(1.37941, 1, 4.74300, 3.82115)],
    ),
    "a circle": (x + y, [], [x**2 + y**2 - 1], -math.sqrt(2), [(-(0.5**0.5),) * 2]),
    "a simplex": (-x * y - y * z - x * z, [x, y, z], [x + y + z - 1], -1 / 3, [(1 / 3,) * 3]),
    "linear": (-x - 2 * y, [x, y, 4 - x - y, 3 - y], [], -7, [(1, 3)]),
    "odd on a half-line": (x**3, [x + 1], [], -1, [(-1,)]),
    "a single point": (x * y, [x - 1, 1 - x], [y - 2], 2, [(1, 2)]),
    "repeated equalities": (x**2 + y**2, [], [x - y - 2, 2 * x - 2 * y - 4, 0], 2, [(1, -1)]),
    "far away": ((x - 1000) ** 4 + (y + 500) ** 2 + 7, [], [], 7, [(1000, -500)]),
    "two wells far away": (
        ((x - 1000) ** 2 - 1) ** 2 + (y - x) ** 2,
        [],
        [],
        0,
        [(999, 999), (1001, 1001)],
    ),
    "a far disc": (x, [1 - (x - 10**5) ** 2 - y**2], [], 10**5 - 1, [(10**5 - 1, 0)]),
    "mixed units": (1e8 * (x - 1e-3) ** 2 + 1e-6 * (y - 1e4) ** 2 + 1, [], [], 1, [(1e-3, 1e4)]),
    "steep wells": (1e10 * (x**2 - 1) ** 2, [], [], 0, [(-1,), (1,)]),
    "a huge box": ((x - 1) ** 2 + y**2, [10**12 - x**2, 10**12 - y**2], [], 0, [(1, 0)]),
}


@pytest.mark.parametrize("name", SOLVED)
def test_known_minimum(name):
    f, inequalities, equalities, minimum, minimizers = SOLVED[name]
    result = sd.minimize(f, inequalities, equalities)
    assert result.status == "optimal", result.message
    assert result.lower <= minimum + 1e-9 * abs(minimum)
    assert (result.lower, result.upper) == pytest.approx((minimum, minimum), rel=2e-6, abs=2e-6)
    assert np.array(result.minimizers) == pytest.approx(np.array(minimizers), abs=1e-3)


def test_goldstein_price_needs_no_external_solver(monkeypatch):
    monkeypatch.setenv("SYMDSS_SOLVERS", "clarabel,builtin")
    result = sd.minimize(GOLDSTEIN_PRICE)
    assert (result.status, result.lower) == ("optimal", pytest.approx(3, rel=2e-6))


def test_a_deep_distant_well_is_not_missed():
    f = x**2 - x**3 / 10**6 + x**4 / 10**13
    minimum = min(float(f.subs(x, root)) for root in sympy.real_roots(f.diff(x)))
    result = sd.minimize(f)
    assert result.status == "optimal"
    assert result.lower <= minimum == pytest.approx(result.upper, rel=1e-9)


def test_a_tiny_objective_is_solved_to_relative_accuracy():
    result = sd.minimize(1e-12 * (x**4 - 2 * x**2))
    assert result.lower == pytest.approx(-1e-12, rel=1e-5, abs=0)
    assert np.ravel(result.minimizers) == pytest.approx([-1, 1])


@pytest.mark.parametrize("seed", range(6))
def test_univariate_against_critical_points(seed):
    rng = np.random.default_rng(seed)
    unit, stretch, shift = (Rational(10) ** int(k) for k in rng.integers(-3, 4, 3))
    p = sympy.Poly([1, *rng.integers(-9, 10, 6).tolist()], x)
    minimum = float(unit * min(p.eval(root.evalf(30)) for root in p.diff().real_roots()))
    result = sd.minimize(unit * p.as_expr().subs(x, stretch * (x - shift)))
    assert result.status == "optimal"
    assert result.lower <= minimum == pytest.approx(result.upper, rel=1e-8)


def test_binary_variables_against_enumeration():
    v = sympy.symbols("v:6")
    weights = np.triu(np.random.default_rng(1).integers(-5, 6, (6, 6)))
    values = {p: p @ weights @ p for p in itertools.product((0, 1), repeat=6) if sum(p) <= 3}
    result = sd.minimize(np.array(v) @ weights @ np.array(v), [3 - sum(v)], [s**2 - s for s in v])
    least = min(values.values())
    assert result.value == pytest.approx(least)
    found = {tuple(np.round(point).astype(int)) for point in result.minimizers}
    assert found == {p for p, value in values.items() if value == least}


def test_the_hierarchy_rises_as_published():
    """Henrion and Lasserre's values for GloptiPoly's example."""
    results = [sd.minimize(-2 * x + y - z, POLYTOPE, order=order) for order in (1, 2, 3)]
    assert [r.lower for r in results] == pytest.approx([-6, -5.6923, -4.0685], abs=1e-4)
    assert [r.order for r in results] == [1, 2, 3]
    assert all(r.status == "bound" and not r.minimizers and r.upper >= -4 - 1e-9 for r in results)


def test_more_minimizers_than_the_moments_can_list():
    squares = np.array([x**2 - 1, y**2 - 4, z**2 - 9])
    result = sd.minimize(squares @ squares + sum(squares) ** 2)
    corners = itertools.product((-1, 1), (-2, 2), (-3, 3))
    assert np.array(result.minimizers) == pytest.approx(np.array(list(corners)))


def test_a_continuum_of_minimizers_is_sampled():
    result = sd.minimize((x**2 + y**2 - 1) ** 2)
    assert result.status == "optimal" and len(result.minimizers) > 2
    assert np.linalg.norm(result.minimizers, axis=1) == pytest.approx(1, abs=1e-6)


def test_a_point_beyond_a_cusp_is_not_feasible():
    """Hock and Schittkowski's problem 13: each constraint nearly holds well past the minimizer."""
    result = sd.minimize((x - 2) ** 2 + y**2, [(1 - x) ** 3 - y, x, y], order=2)
    assert result.lower <= 1 == pytest.approx(result.upper, abs=1e-7)


@pytest.mark.parametrize("program", [(x, [x, y], [x * y - 1], 1), ((x * y - 1) ** 2 + x**2,)])
def test_an_unattained_infimum_is_bracketed(program):
    result = sd.minimize(*program)
    assert -1e-6 < result.lower <= 0 < result.upper < 1e-3


@pytest.mark.parametrize("f", [MOTZKIN, MOTZKIN.subs(x, x + 1)])
def test_no_constant_makes_motzkin_a_sum_of_squares(f):
    """The shifted one is weakly infeasible: solvers return Gram matrices with tiny residuals."""
    result = sd.minimize(f, solver="clarabel")
    assert result.status in ("bound", "inaccurate", "failed")
    assert result.lower == -math.inf and result.certificate is None
    assert result.upper == pytest.approx(0, abs=1e-9)


def test_robinson_leaves_a_gap():
    f = x**6 + y**6 + 1 - (x**4 + y**4 + x**2 + y**2) + x**2 * y**2 * (3 - x**2 - y**2)
    result = sd.minimize(f)
    assert result.status == "bound" and not result.minimizers
    assert (result.lower, result.upper) == pytest.approx((-0.9338, 0), abs=1e-4)


@pytest.mark.parametrize(
    ("f", "inequalities", "equalities"),
    [
        (x, [], []),
        (x**3 + y**2, [], []),
        (x**2 - 1e-20 * x**4, [], []),
        (x**4 + y**4 - 2.001 * x**2 * y**2, [], []),
        ((x - y) ** 2 + 1e-9 * x + z**2 + z, [], []),
        ((y - x**2) ** 2 - x, [], []),
        (-x - y, [x, y, x - y + 1], []),
        (x, [], [0.1 * x + 0.7 * y - 3]),
        (-y, [x], [y - x**2 + 3 * x]),
    ],
)
def test_unbounded_with_a_curve(f, inequalities, equalities):
    result = sd.minimize(f, inequalities, equalities, solver="clarabel")
    assert result.status == "unbounded"
    assert result.lower == result.upper == -math.inf and not result.minimizers
    point = {v: path.subs("t", 10**30) for v, path in result.curve.items()}

    def at(p):
        return p.xreplace({c: Rational(c) for c in p.atoms(sympy.Float)}).subs(point)

    assert at(f) < -1e12
    assert all(at(g) >= 0 for g in inequalities) and all(at(h) == 0 for h in equalities)


def test_a_descent_hidden_in_rounding_gives_no_bound():
    f = (y / 10 - 10**5 - (10 * x + Rational(6000, 7)) ** 2) ** 2 - 10 * x
    assert sd.minimize(10 * f, solver="clarabel").lower == -math.inf


@pytest.mark.parametrize(
    ("f", "inequalities", "equalities"),
    [
        (x, [x - 1, -x], []),
        (x + y, [1 - x**2 - y**2, x + y - 3], []),
        (x**3, [], [x**2 + 1]),
        (y, [-1 - x**2], []),
        (x, [], [x * y - 1, x]),
        (x, [-(x**2) - 1e-9], []),
        (x, [-1], []),
    ],
)
def test_infeasible_with_a_certificate(f, inequalities, equalities):
    result = sd.minimize(f, inequalities, equalities)
    assert result.status == "infeasible"
    assert result.lower == result.upper == math.inf and result.point is None
    assert result.certificate.bound > 0
    # The terms cancel to their own rounding; against -x^2 - 1e-9 they are of size 1e9.
    terms = max(np.abs(gram.matrix).max() for gram in result.certificate.grams)
    residual = np.abs(sympy.Poly(result.certificate.expression(), x, y).coeffs()).max()
    assert residual < max(1e-9, 1e-13 * terms)


def test_constants():
    assert sd.minimize(5).value == 5
    assert sd.minimize(5, [-1]).status == "infeasible"
    feasible = sd.minimize(2, [1 - x**2], [x - y**2])
    assert feasible.status == "optimal" and feasible.value == 2
    assert feasible.point[x] == pytest.approx(feasible.point[y] ** 2)


def test_the_certificate_is_an_identity_in_the_users_variables():
    f, g, h = x**3 * y - 7 * z, [(x - 10) * (14 - x), y >= 1, y <= 3], [z**2 - x * y]
    result = sd.minimize(f, g, h)
    certificate = result.certificate
    total = certificate.bound + certificate.multipliers[0] * h[0]
    for gram in certificate.grams:
        values = np.linalg.eigvalsh(gram.matrix)
        assert values[0] >= -1e-12 * values[-1]
        total += gram.constraint * (np.array(gram.basis) @ gram.matrix @ np.array(gram.basis))
    for point in np.random.default_rng(0).uniform(0, 12, (3, 3)):
        place = dict(zip((x, y, z), point, strict=True))
        assert float(total.xreplace(place)) == pytest.approx(float(f.xreplace(place)), rel=1e-8)
    assert result.lower <= certificate.bound == pytest.approx(1000 - 7 * math.sqrt(10))
    assert certificate.residual < 1e-12


def test_a_minimizer_reads_as_a_sequence_and_by_symbol():
    x2, x10 = sympy.symbols("x2 x10")
    f = (x10 - 1) ** 2 + (x2 - 3) ** 2
    result = sd.minimize(f)
    (point,) = pickle.loads(pickle.dumps(result)).minimizers
    assert result.variables == (x2, x10)
    assert np.array(point) == pytest.approx([3, 1]) and point[x10] == point[1]
    assert f.subs(dict(point)) < 1e-12
    assert sd.minimize(f, variables=[x10, x2]).point == pytest.approx((1, 3))


def test_limits_end_in_failure_with_advice():
    v = sympy.symbols("v:30")
    large = sd.minimize(sum(v), [1 - sum(s**2 for s in v)], order=9)
    assert large.status == "failed" and "lower the order" in large.message
    assert large.upper == pytest.approx(-math.sqrt(30))
    late = sd.minimize(CAMEL, time_limit=1e-9)
    assert late.status == "failed" and "time limit of 1e-09 s" in late.message
    assert "time limit of 0.001 s" in sd.sum_of_squares(MOTZKIN, time_limit=0.001).message


@pytest.mark.parametrize("far", [300, 1000, 10_000])
@pytest.mark.parametrize("inequalities", [[], [x]])
def test_a_distant_narrow_valley_is_not_overlooked(far, inequalities):
    result = sd.minimize(x**2 * (x - far) ** 2 - x / far, inequalities)
    assert result.lower <= -1
    assert result.upper == pytest.approx(-1, abs=1e-6)


def test_a_distant_valley_is_certified():
    result = sd.minimize(x**2 * (x - 1000) ** 2 - x + (x - y) ** 2)
    assert result.status == "optimal" and result.value == pytest.approx(-1000, rel=1e-6)


def test_gram_cones_have_their_usual_names():
    f = 2 * (x**2 + x * y + y**2 + x + y)
    lowers = [sd.minimize(f, cone=name).lower for name in ("SDSOS", "sos")]
    assert lowers == pytest.approx([-2, -2 / 3], abs=1e-5)
    assert sd.sum_of_squares((x + y) ** 2, cone="dsos")
    assert not sd.sum_of_squares((x + 2 * y) ** 2, cone="dsos")
