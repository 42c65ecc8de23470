import itertools
import math

import numpy as np
import pytest

import symdss as sd
from symdss.relaxations import bell


def chsh():
    a, b, x, y = np.indices((2, 2, 2, 2))
    return (-1.0) ** (a + b + x * y)


def cglmp():
    a, b, x, y = np.indices((3, 3, 2, 2))
    shift = np.where(x == y, a - b, b - a - x) % 3
    return 1.0 * (shift == 0) - (shift == 2)


def i3322():
    """The form of Collins and Gisin, with each marginal read from the other party's setting 0."""
    W = np.zeros((2, 2, 3, 3))
    W[0, 0] = [[1, 1, 1], [1, 1, -1], [1, -1, 0]]
    W[0, :, :, 0] -= [1, 0, 0]
    W[:, 0, 0, :] -= [2, 1, 0]
    return W


def optimum(problem):
    result = sd.solve(problem)
    assert result.status == "optimal", result.message
    return result.value


@pytest.mark.parametrize(
    ("W", "level", "value"),
    [
        (chsh(), 1, 2 * math.sqrt(2)),
        (chsh(), 3, 2 * math.sqrt(2)),
        (cglmp(), "1+AB", 1 + math.sqrt(11 / 3)),
        (cglmp(), 2, 2.914854),
        (i3322(), 2, 0.2509397),
        (i3322(), 3, 0.2508756),
        (i3322(), 4, 0.2508754),
    ],
)
def test_published_values(W, level, value):
    assert optimum(bell(W, level)) == pytest.approx(value, rel=1e-6, abs=2e-7)


def in_projectors(W, level):
    """The textbook relaxation: a letter is (party, setting, outcome), without the last outcomes."""
    outcomes, settings = W.shape[:2], W.shape[2:]
    letters = [(p, x, a) for p in (0, 1) for x, a in np.ndindex(settings[p], outcomes[p] - 1)]

    def simplified(word):
        word = [letter for letter, _ in itertools.groupby(sorted(word, key=lambda e: e[0]))]
        return None if any(s[:2] == t[:2] for s, t in itertools.pairwise(word)) else tuple(word)

    def name(word):
        return simplified(word) and min(simplified(word), simplified(word[::-1]))

    def projector(p, x, a):
        others = [(((p, x, k),), -1) for k in range(a)]
        return [((), 1), *others] if a == outcomes[p] - 1 else [(((p, x, a),), 1)]

    words = (w for k in range(level + 1) for w in itertools.product(letters, repeat=k))
    rows = sorted(set(map(simplified, words)) - {None})
    table = [[name(u[::-1] + v) for v in rows] for u in rows]
    gain = dict.fromkeys(sorted(set(itertools.chain(*table)) - {None}), 0.0)
    for a, b, x, y in np.ndindex(W.shape):
        for (u, s), (v, t) in itertools.product(projector(0, x, a), projector(1, y, b)):
            gain[u + v] += s * t * W[a, b, x, y]
    F = [np.array([[entry == moment for entry in row] for row in table], float) for moment in gain]
    constant, *c = gain.values()
    return sd.Problem.from_lmi(c, -F[0], F[1:], "max", offset=constant)


@pytest.mark.parametrize(
    ("shape", "level"),
    [((2, 3, 3, 2), 1), ((4, 3, 2, 3), 1), ((3, 2, 2, 3), 2), ((2, 4, 2, 1), 3), ((1, 3, 2, 2), 2)],
)
def test_unequal_settings_and_outcomes_agree_with_the_relaxation_in_projectors(shape, level):
    W = np.random.default_rng(sum(shape)).standard_normal(shape)
    ours, theirs = bell(W, level), in_projectors(W, level)
    assert (ours.cones, ours.constraints) == (theirs.cones, theirs.constraints)
    assert optimum(ours) == pytest.approx(optimum(theirs), rel=1e-5)


def test_a_functional_without_choices_is_its_constant():
    assert optimum(bell(np.full((1, 1, 2, 3), 0.5), 2)) == pytest.approx(3)


@pytest.mark.parametrize(("W", "level"), [(i3322(), 3), (cglmp(), 2)])
def test_relabellings_are_found_from_the_data(W, level):
    problem = bell(W, level)
    assert max(block.size for block in sd.symmetrize(problem).blocks) <= problem.cones[0].size / 3


@pytest.mark.parametrize(
    ("W", "level", "words"),
    [
        (np.ones((2, 2, 2)), 1, "shape"),
        (1j * chsh(), 1, "real"),
        (chsh(), 0, "level"),
        (chsh(), 1.5, "level"),
        (chsh(), "AB", "like '1\\+AB'"),
    ],
)
def test_bad_input_is_named(W, level, words):
    with pytest.raises(sd.InputError, match=words):
        bell(W, level)


def test_a_level_beyond_the_memory_is_refused():
    with pytest.raises(sd.LimitError, match="level 40"):
        bell(i3322(), 40)
