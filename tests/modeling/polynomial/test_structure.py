"""Sparsity, symmetry and cones, against the plain dense relaxation."""

import math

import numpy as np
import pytest
import sympy

import symdss as sd
from examples import lehmer_rosenbrock, polynomial_cones
from symdss.modeling.polynomial import outer_value, repair, sos_relaxation

x, y = sympy.symbols("x y")
V = sympy.symbols("v1:11")
TURN = np.array([[-1, -math.sqrt(3)], [math.sqrt(3), -1]]) / 2
TREFOIL = (x**2 + y**2) ** 2 - (x**3 - 3 * x * y**2)  # r⁴ - r³ cos 3θ, which TURN keeps
STAR = sum((v**2 - 1) ** 2 + v * x + v**3 for v in V[:4]) + x**4


def orders(problem):
    return sorted(problem.cones.size.tolist(), reverse=True)


def plain(f, *constraints, **options):
    return sd.minimize(f, *constraints, sparsity=False, symmetry=False, **options)


def test_the_basis_is_half_the_newton_polytope():
    assert orders(sos_relaxation(x**4 * y**2 + x**2 * y**4 - 3 * x**2 * y**2 + 1)) == [4]
    assert orders(sos_relaxation(x**20 * y**20 + x * y)) == [11]


def test_lehmer_rosenbrock_has_the_published_blocks():
    f, _ = lehmer_rosenbrock.lehmer_rosenbrock(120)
    assert orders(sos_relaxation(f, order=2)) == [231, *[15] * 97, 11, 8, 4]
    assert orders(sos_relaxation(f))[:2] == [21, 15]


def test_lehmer_rosenbrock_example():
    f, v = lehmer_rosenbrock.lehmer_rosenbrock(12)
    for result in lehmer_rosenbrock.main(12).values():
        assert result.status == "optimal"
        assert float(f.xreplace(dict(result.minimizers[0]))) == pytest.approx(result.lower)
    assert all(1 <= result.point[s] <= 2 for s in v)


def test_cone_example_brackets_the_minimum():
    cones = ["sdd", "b3"]
    table, minimum = polynomial_cones.main(6, cones, cones, psd_up_to=0)
    for cone in cones:
        assert table[cone, "inner"] <= minimum.value < table[cone, "outer"] - 0.01
    table, _ = polynomial_cones.main(6, [], ["b5"])
    assert table["b5", "inner"] == pytest.approx(minimum.value, abs=1e-5)


def test_a_large_clique_of_low_degree_keeps_order_one():
    v = sympy.symbols("v:12")
    f = sum(s**4 - s for s in v) + sum((k + 1) * s for k, s in enumerate(v)) ** 2 / 100
    result = sd.minimize(f)
    assert result.status == "optimal" and max(result.blocks) <= 13
    assert dict(zip(result.history[0].sizes, result.history[0].orders, strict=True)) == {
        12: 1,
        1: 2,
    }


def test_a_ball_bounds_the_cliques_inside_it():
    v = sympy.symbols("v:20")
    f = -sum(s * t**2 for s, t in zip(v, v[1:], strict=False))
    result = sd.minimize(f, [1 - sum(s**2 for s in v)])
    assert -20 < result.lower <= result.upper < -2 / 27**0.5  # the minimum of one term


def test_only_the_clique_with_a_gap_is_raised():
    a, b, c, *chain = V
    f = (
        a * b
        + b * c
        + a * c
        + sum((s - t - 1) ** 2 for s, t in zip(chain, chain[1:], strict=False))
    )
    result = sd.minimize(f + chain[0] ** 2, equalities=[s**2 - 1 for s in (a, b, c)], sparsity=True)
    assert result.history[0].lower == pytest.approx(-1.5)
    assert sorted(result.history[-1].orders) == [1] * 6 + [2]
    assert result.value == pytest.approx(-1) and len(result.minimizers) == 6


def test_cliques_are_merged_while_the_gap_is_open():
    """Nie and Demmel's example of a sparse relaxation that is weaker than the dense one."""
    a, b, c = V[:3]
    f = a**4 + (a * b - 1) ** 2 + b**2 * c**2 + (c**2 - 1) ** 2
    assert sd.minimize(f, sparsity=True).lower < 0.01
    assert sd.minimize(f).value == pytest.approx(0.8498, abs=1e-3)


@pytest.mark.parametrize("sparsity", [True, False])
@pytest.mark.parametrize("terms", ["block", "chordal"])
def test_term_sparsity_rises_by_steps_to_at_most_the_dense_bound(terms, sparsity):
    a, b, c, d = V[:4]
    f, g = a**4 + b**4 + c**4 + d**4 + a * b * c + c * d - a * b**2, [2 - a**2 - b**2, 1 - d**2]
    options = {"order": 2, "terms": terms, "sparsity": sparsity, "symmetry": False}
    first, stable = (sd.minimize(f, g, steps=steps, **options) for steps in (1, None))
    dense = plain(f, g, order=2)
    assert -math.inf < first.lower <= stable.lower + 1e-6 <= dense.lower + 2e-6
    assert max(first.blocks) < max(dense.blocks)
    if terms == "block" and not sparsity:
        assert stable.lower == pytest.approx(dense.lower, abs=1e-6)


def test_sign_symmetry_splits_blocks():
    f = x**4 + y**4 - 3 * x**2 * y**2 / 2 - x**2 - 2 * y**2
    result, dense = sd.minimize(f), plain(f)
    assert (max(result.blocks), max(dense.blocks)) == (3, 6)
    assert result.lower == pytest.approx(dense.lower) and len(result.minimizers) == 4


def test_a_symmetric_quartic_in_ten_variables():
    f = sum(v**4 - v**2 + v for v in V) + sum(V) ** 3 / 20 + sum(V) ** 4 / 100
    dense = plain(f)
    assert dense.blocks == (66,)
    for result in (sd.minimize(f), sd.minimize(f, group=sd.groups.symmetric(10))):
        assert result.lower == pytest.approx(dense.lower) and max(result.blocks) <= 4


def test_a_group_merges_the_cliques_that_it_permutes():
    result = sd.minimize(STAR, group=[[1, 2, 3, 0, 4]])
    assert result.blocks == (6,) and result.lower == pytest.approx(plain(STAR).lower)


@pytest.mark.parametrize(
    ("f", "inequalities", "equalities", "minimum"),
    [
        (TREFOIL, [], [], -27 / 256),
        (TREFOIL, [], [x**2 + y**2 - 4], 8),
        (-TREFOIL, [1 - x, 6 + 3 * x - sympy.sqrt(27) * y, 2 + x + sympy.sqrt(3) * y], [], -24),
    ],
)
def test_a_rotation_group(f, inequalities, equalities, minimum):
    result = sd.minimize(f, inequalities, equalities, 3, group=[TURN])
    assert result.value == pytest.approx(minimum) and len(result.minimizers) == 3
    assert result.constraints < plain(f, inequalities, equalities, order=3).constraints


def test_a_group_must_keep_the_program():
    with pytest.raises(sd.InputError, match="generator 0 changes the objective"):
        sd.minimize(TREFOIL + x, group=[TURN])
    with pytest.raises(sd.InputError, match="generator 0 takes a constraint"):
        sd.minimize(TREFOIL, [x], group=[TURN])


def test_inner_and_outer_cones_on_a_quadratic():
    """The Gram matrix is [[-c, 1, 1], [1, 2, 1], [1, 1, 2]]."""
    f = 2 * (x**2 + x * y + y**2 + x + y)
    lowers = [sd.minimize(f, cone=cone).lower for cone in ("diagonal", "dd", "sdd", "psd")]
    assert lowers == pytest.approx([-math.inf, -2, -2, -2 / 3], abs=1e-5)
    assert sd.minimize(f, cone="dd", psd_up_to=3).status == "optimal"
    relaxation = sos_relaxation(f + 5)
    assert sd.solve(relaxation).value == pytest.approx(5 - 2 / 3)
    assert outer_value(relaxation, "sdd") == pytest.approx(5 - 1 / 2)


def test_a_cone_for_each_block():
    f, g = 2 * (x**2 + x * y + y**2 + x + y), [9 - x**2 - y**2]
    assert sd.minimize(f, g, order=2, cone=["psd", "dd"]).value == pytest.approx(-2 / 3)
    assert sd.minimize(f, g, order=2, cone=["dd", "psd"]).lower < -0.7


def test_the_repair_without_a_factorisation(monkeypatch):
    expected = sd.minimize(STAR).lower
    monkeypatch.setattr(repair, "_DIRECT_ENTRIES", 0)
    result = sd.minimize(STAR)
    assert result.lower == pytest.approx(expected) and result.certificate.residual < 1e-12


def test_an_unrepaired_residual_counts_on_a_box_and_nowhere_else(monkeypatch):
    monkeypatch.setattr(repair, "_STEPS", 0)
    f = x**4 - x * y + y**4 - y
    boxed = sd.minimize(f, [4 - x**2, 4 - y**2])
    assert boxed.upper - 1e-3 < boxed.lower < boxed.certificate.bound
    assert sd.minimize(f, solver="clarabel").lower == -math.inf
