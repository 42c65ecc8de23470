import numpy as np
import pytest

import symdss as sd
from symdss.core import vectorize
from symdss.core.cones import PSD, Cones
from symdss.core.problem import conic
from symdss.reductions.rewrite import standard
from symdss.reductions.rewrite.dualize import dualize
from tests.support import planted, verify


@pytest.mark.parametrize("degree", [1, 2, 4])
@pytest.mark.parametrize("n", [1, 2, 4])
@pytest.mark.parametrize("rewrite", [standard.realify, standard.small_to_soc, dualize])
def test_the_least_eigenvalue_over_each_field(n, degree, rewrite):
    cones = Cones(PSD, n, degree)
    c = np.random.default_rng(n).standard_normal(cones.dim)
    i, j, _ = vectorize.layout(n, degree)
    result = sd.solve(sd.Reduced(conic(c, [1.0 * (i == j)], [1], cones)).then(rewrite))
    assert result.status == "optimal"
    least = np.linalg.eigvalsh(vectorize.to_matrix(c, n, degree))[0]
    assert result.value == pytest.approx(least, abs=1e-6)


@pytest.mark.parametrize("size", [1, 2, 3, 6])
def test_a_norm_as_an_arrow_matrix(size):
    unit, v = np.eye(size), np.arange(1.0, size)
    problem = sd.Problem(unit[0], list(unit[1:]), v, kinds=["soc"])
    result = sd.solve(sd.Reduced(problem).then(standard.soc_to_psd))
    assert result.status == "optimal"
    assert np.allclose(result.X[0], [np.linalg.norm(v), *v], atol=1e-6)


def test_a_split_free_variable_may_be_negative():
    problem = sd.Problem(np.array([2.0]), [np.array([1.0])], [-3], kinds=["free"])
    assert sd.solve(sd.Reduced(problem).then(standard.split_free)).value == pytest.approx(-6)


@pytest.mark.parametrize("sense", ["min", "max"])
def test_the_dual_form_keeps_the_users_value(sense):
    C, A, b, optimum = planted(sizes=(3, 4), m=12)
    sign = 1 if sense == "min" else -1
    C = [sign * c for c in C]
    flipped = sd.Reduced(sd.Problem(C, A, b, sense)).then(dualize)
    verify(sd.solve(flipped), C, A, b, sense)
    shifted = dualize(sd.Problem(C, A, b, sense, offset=5)).problem
    assert sd.solve(shifted).value == pytest.approx(sign * optimum + 5, abs=1e-5)
