import itertools

import numpy as np
import pytest

import symdss as sd
from tests.support import inner, least, symmetric

cones = sd.cones
ONES = np.ones((6, 6))
# The least t for which J + tI of order 6 is a member. For factor width k it is (6 - k) / (k - 1).
THRESHOLDS = [
    (cones.dd, 4),
    (cones.sdd, 4),
    (cones.factor_width(3), 1.5),
    (cones.block_factor_width(2), 2),
    (cones.block_factor_width(partition=[[0, 5], [1, 3], [2, 4]]), 2),
    (cones.psd, 0),
]


@pytest.mark.parametrize("field", ["real", "complex"])
@pytest.mark.parametrize(("cone", "threshold"), THRESHOLDS, ids=repr)
def test_membership_and_summands(cone, threshold, field):
    d = np.exp(1j * np.arange(6)) if field == "complex" else (-1.0) ** np.arange(6)
    d = d * (1 if cone == cones.dd else 10.0 ** np.linspace(-1.5, 1.5, 6))
    inside, outside = (
        np.outer(d, d.conj()) * (ONES + t * np.eye(6)) for t in (threshold, threshold - 1e-3)
    )
    assert inside in cone and outside not in cone and cone.summands(outside) is None
    total = np.zeros_like(inside)
    for indices, piece in cone.summands(inside):
        assert least(piece) >= -1e-7 * np.abs(piece).max()
        assert len(indices) <= {"fw": 3, "b": 4, "partition": 4, "psd": 6}.get(cone.kind, 2)
        total[np.ix_(indices, indices)] += piece
    assert np.allclose(total, inside, rtol=1e-5, atol=0)


def test_scaling_tells_the_narrow_cones_apart():
    matrix = np.array([[1.0, 2, 0], [2, 5, 0], [0, 0, 0]])
    assert [matrix in c for c in (cones.diagonal, cones.dd, cones.sdd)] == [False, False, True]
    assert np.diag([0, 2]) in cones.diagonal and np.diag([-1e-3, 2]) not in cones.diagonal
    assert np.zeros((4, 4)) in cones.factor_width(3)


def extreme_rays(name, matrix):
    """Members x x' of the cone, among which is one with the least product with `matrix`."""
    eye = np.eye(6)
    if name in ("diagonal", "dd"):
        pairs = itertools.combinations(eye, 2) if name == "dd" else ()
        return [*eye, *(e + sign * f for e, f in pairs for sign in (1, -1))]
    parts = np.arange(6).reshape(-1, 2 if name == "b2" else 1)
    sets = [np.ravel(s) for s in itertools.combinations(parts, 3 if name == "fw3" else 2)]
    return [np.linalg.eigh(matrix[np.ix_(s, s)])[1][:, 0] @ eye[s] for s in sets]


@pytest.mark.parametrize("name", ["diagonal", "dd", "sdd", "fw3", "b2"])
def test_each_dual_cone_against_its_definition(name):
    rng, cone = np.random.default_rng(0), cones.named(name)
    for _ in range(10):
        matrix = symmetric(rng, 6)
        worst = min(inner(matrix, np.outer(x, x)) / (x @ x) for x in extreme_rays(name, matrix))
        assert matrix + (1e-4 - worst) * np.eye(6) in cone.dual
        assert matrix + (-1e-4 - worst) * np.eye(6) not in cone.dual
    assert cone.dual.dual == cone and cones.psd.dual == cones.psd


def path(a):
    return np.array([[1, a, np.nan], [a, 1, a], [np.nan, a, 1]])


@pytest.mark.parametrize(
    ("cone", "limit"), [(cones.dd, 0.5), (cones.sdd, 0.5**0.5), (cones.psd, 1), (cones.sdd.dual, 1)]
)
def test_completion_of_a_path(cone, limit):
    assert cone.completion(path(limit + 1e-3)) is None
    matrix = cone.completion(path(limit - 1e-3))
    assert matrix in cone and matrix[0, 1] == limit - 1e-3 and np.all(np.diag(matrix) == 1)


@pytest.mark.parametrize("cone", [cones.psd, cones.factor_width(3).dual])
def test_a_cycle_with_psd_edges_may_have_no_completion(cone):
    def square(a):
        n = np.nan
        return np.array([[1, a, n, -a], [a, 1, a, n], [n, a, 1, a], [-a, n, a, 1]])

    assert cone.completion(square(0.72)) is None
    assert cone.completion(square(0.70)) in cone


@pytest.mark.parametrize(
    ("call", "words"),
    [
        (lambda: cones.dd.contains([[1, 2], [3, 4]]), "not Hermitian"),
        (lambda: cones.dd.contains(np.ones(3)), "square"),
        (lambda: cones.dd.contains(path(0)), "NaN"),
        (lambda: cones.dd.completion([[np.nan]]), "off the diagonal"),
        (lambda: cones.dd.completion("text"), "array of numbers"),
        (lambda: cones.dd.dual.summands(np.eye(2)), "dual cone"),
        (lambda: cones.factor_width(0), "positive"),
        (lambda: cones.block_factor_width(), "exactly one"),
        (lambda: cones.block_factor_width(partition=[[0, 1], [1, 2]]), "once"),
    ],
)
def test_bad_input(call, words):
    with pytest.raises(sd.InputError, match=words):
        call()
