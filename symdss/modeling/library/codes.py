"""Schrijver's bound on binary codes (IEEE Transactions on Information Theory 51, 2005)."""

from __future__ import annotations

import math

import numpy as np

from symdss.algebra.groups import symmetric
from symdss.core.arrays import whole
from symdss.linalg.types import Array
from symdss.machine import require_memory
from symdss.modeling.invariant import InvariantProblem

# The places of the constants 1 and 0 behind the variables.
_ONE, _ZERO = -2, -1


def binary_code(n: int, d: int, *, seed: int = 0) -> InvariantProblem:
    """State Schrijver's upper bound on A(n, d), the most binary words at mutual distance d or more.

    Move the code by a random isometry of the cube. A variable is the probability that it then
    holds the words u and v, given that it holds 0; it depends only on the three distances among
    them. These probabilities form a PSD matrix of order 2ⁿ, and so do, up to a factor, those given
    that the code does not hold 0. Permutations of the n coordinates leave both invariant.

    Parameters
    ----------
    n : int
        The length of the words.
    d : int
        The least distance, from 1 to n. If it is even, only words of even weight are used, which
        does not change A(n, d). For odd d, the bound on A(n + 1, d + 1) = A(n, d) may be better.
    seed : int
        The seed of the randomised steps of `InvariantProblem`.

    Returns
    -------
    InvariantProblem
        Two LMIs and some linear inequalities, to be maximised. There is a variable for each sorted
        triple of distances that the code may have, in lexicographic order and without (0, 0, 0).

    Examples
    --------
    >>> import symdss as sd
    >>> round(sd.solve(sd.relaxations.binary_code(7, 3)).value, 3)  # the Hamming code
    16.0
    """
    n = whole(n, "n", most=30)
    d = whole(d, "d", most=n)
    require_memory(2000.0 * 2**n, f"the orbitals on words of length {n}")
    place, count = _variables(n, d)
    weight = np.bitwise_count

    def with_zero(x: Array, u: Array, v: Array) -> Array:
        return np.append(x, [1, 0])[place[weight(u), weight(v), weight(u ^ v)]]

    def without_zero(x: Array, u: Array, v: Array) -> Array:
        return with_zero(x, u ^ v, u ^ v) - with_zero(x, u, v)

    # Given 0, the code holds both u and v, only u, or neither, with nonnegative probabilities.
    rows, (a, b, c) = np.eye(count + 2)[:, :-1], np.nonzero(_triangles(n))
    both, first, second = rows[place[a, b, c]], rows[place[a, a, 0]], rows[place[b, b, 0]]
    # For d > 2, a word of weight 1 to n - 1 excludes another of its weight, so the first LMI
    # keeps its probability to 1/2. The constraints that this implies would only spoil the scaling.
    neither = (rows[_ONE] + both - first - second)[(d <= 2) | (a == n) | (b == n)]
    cases = np.unique(np.vstack([both, first - both, neither]), axis=0)
    cases = cases[cases[:, :count].any(axis=1)]

    size = np.array([math.comb(n, k) for k in range(n + 1)]) @ rows[place[:, :, 0].diagonal()]
    words = np.arange(2**n).reshape((2,) * n)
    group = [words.transpose(p).ravel() for p in symmetric(n).permutations()]
    return InvariantProblem.from_lmi(
        size[:count],
        [(group, with_zero), (group, without_zero)],
        "max",
        inequalities=lambda x: cases @ np.append(x, 1),
        offset=size[count],
        seed=seed,
    )


def _triangles(n: int) -> Array:
    """Whether three words of length n can be at the distances a, b and c, as a table."""
    sides = np.indices((n + 1,) * 3)
    total = sides.sum(axis=0)
    return (total % 2 == 0) & (total <= 2 * n) & (total >= 2 * sides.max(axis=0))


def _variables(n: int, d: int) -> tuple[Array, int]:
    """The variable of each triple of distances, as a table, and the number of variables."""
    sides = np.sort(np.indices((n + 1,) * 3), axis=0)
    allowed = (sides == 0) | ((sides >= d) & ((sides % 2 == 0) | (d % 2 == 1)))
    variable = _triangles(n) & allowed.all(axis=0) & sides.any(axis=0)
    triples, numbers = np.unique(sides[:, variable], axis=1, return_inverse=True)
    place = np.full(variable.shape, _ZERO)
    place[variable], place[0, 0, 0] = numbers.ravel(), _ONE
    return place, triples.shape[1]
