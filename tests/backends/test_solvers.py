"""Every back end on problems whose optimum is planted or whose infeasibility is plain."""

import subprocess
import sys

import numpy as np
import pytest
import scipy.sparse as sp

from symdss.backends import BACKENDS, Options, run
from symdss.core.check import check
from symdss.core.problem import conic
from symdss.core.rays import refuted
from tests.backends.planting import infeasible, planted, unbounded

SHAPES = {
    "lp": [("nonnegative", 9), ("nonnegative", 4)],
    "free lp": [("nonnegative", 9), ("free", 2), ("nonnegative", 4)],
    "socp": [("soc", 4), ("nonnegative", 3), ("soc", 1), ("soc", 2), ("soc", 4), ("soc", 7)],
    "sdp": [("psd", 6)],
    "blocks": [("psd", 3), ("nonnegative", 4), ("psd", 5), ("psd", 1), ("psd", 3), ("psd", 2)],
    "mixed": [("psd", 4), ("free", 1), ("soc", 3), ("nonnegative", 2), ("psd", 2), ("free", 2)],
}
CASES = [
    pytest.param(
        name,
        shape,
        id=f"{name}-{label}",
        marks=pytest.mark.skipif(not backend.available(), reason=f"{name} is not installed"),
    )
    for name, backend in BACKENDS.items()
    for label, shape in SHAPES.items()
    if name != "mosek" and {kind for kind, _ in shape} <= backend.kinds
]


@pytest.mark.parametrize(("name", "shape"), CASES)
def test_planted_optimum_is_found_in_silence(name, shape, capfd):
    problem, optimum = planted(shape, 6)
    outcome = run(name, problem, Options())
    assert outcome.point is not None, outcome.message
    assert not outcome.point.ray and not outcome.timed_out
    assert check(problem, outcome.point).worst < 1e-6
    assert problem.b @ outcome.point.y == pytest.approx(optimum, rel=1e-6)
    assert capfd.readouterr() == ("", "")


@pytest.mark.parametrize(("name", "shape"), CASES)
@pytest.mark.parametrize(("build", "side"), [(infeasible, "primal"), (unbounded, "dual")])
def test_rays_refute_the_infeasible_side(name, shape, build, side):
    problem = build(shape, 6)
    outcome = run(name, problem, Options())
    for radius in (1e4, 1e8):
        if outcome.confined:
            outcome = run(name, problem, Options(radius=radius))
    assert outcome.point is not None and outcome.point.ray, outcome.message
    assert refuted(problem, outcome.point) == side


@pytest.mark.parametrize(("name", "shape"), [c for c in CASES if c.id.endswith("-blocks")])
def test_a_large_optimum_is_not_taken_for_infeasibility(name, shape):
    small, optimum = planted(shape, 6)
    problem = conic(1e4 * small.c, sp.csr_array(small.A), 1e4 * small.b, small.cones)
    point = run(name, problem, Options()).point
    assert not point.ray
    assert np.dot(problem.b, point.y) == pytest.approx(1e8 * optimum, rel=1e-6)


def test_listing_the_solvers_imports_none_of_them():
    code = (
        "import sys; from symdss.backends import BACKENDS as B;"
        "print(*[b.package for b in B.values() if b.package in sys.modules])"
    )
    listed = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True)
    assert (listed.returncode, listed.stdout.strip()) == (0, "")
