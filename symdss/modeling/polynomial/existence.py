"""Upper bounds that are theorems: a feasible point exists near a computed one."""

from __future__ import annotations

import math
from fractions import Fraction

import numpy as np

from symdss.linalg.types import Array, largest
from symdss.modeling.polynomial import exact
from symdss.modeling.polynomial.exact import Program, Rational, Terms
from symdss.proof.balls import TINY, Ball, above, product
from symdss.tolerances import DATA_NOISE, EPSILON


def proved_value(program: Program, x: Array) -> float:
    """A number that the objective does not exceed at some feasible point near x; else infinity."""
    point = [exact.rational(c) for c in x.tolist()]
    # This is a hundred times the distance from the constraints that the search accepts.
    reach = [Fraction(DATA_NOISE) * (1 + max(c, -c)) for c in point]
    for candidate in (point, list(map(exact.simplest, point, reach))):
        if program.admits(candidate):
            return exact.above(exact.value(program.objective, candidate))
    # In the variables z of x + reach * z, a constraint is active if it can vanish for |z| <= 1.
    images = [
        exact.total([{(): c, (v,): r}]) for v, (c, r) in enumerate(zip(point, reach, strict=True))
    ]
    f, *constraints = (
        exact.substituted(p, images) for p in (program.objective, *program.constraints)
    )
    count = len(program.inequalities)
    active = [
        p for k, p in enumerate(constraints) if p and (k >= count or p.get((), 0) < _variation(p))
    ]
    radius = _distance_to_zero(active, len(point))
    return exact.above(f.get((), 0) + Fraction(radius) * _variation(f)) if radius <= 1 else math.inf


def _variation(p: Terms) -> Rational:
    """A bound on |p(z) - p(0)| / |z| in the unit cube."""
    return sum(max(c, -c) for word, c in p.items() if word)


def _distance_to_zero(system: list[Terms], n: int) -> float:
    """If at most 1, the polynomials have a common zero within this distance of the origin.

    Let Y be a right inverse of their Jacobian J at the origin. If |I - JY| <= 1/2 in the unit cube,
    the map t -> t - p(Yt) contracts, and has a fixed point with |t| <= 2 |p(0)| (Krawczyk, 1969).
    """
    m = len(system)
    if not 0 < m <= n or not all(map(_variation, system)):
        return math.inf
    J, curvature, values = np.zeros((m, n)), np.zeros((m, n)), np.zeros(m)
    for i, p in enumerate(system):
        for word, c in exact.times(1 / Fraction(_variation(p)), p).items():
            if len(word) == 1:
                J[i, word[0]] = exact.rounded(c)
            elif word:
                np.add.at(curvature[i], list(word), exact.above(max(c, -c)))
            else:
                values[i] = exact.above(max(c, -c))
    radius = above(
        curvature + EPSILON * np.abs(J) + TINY, max(len(p) * exact.degree(p) for p in system)
    )
    Y = np.linalg.pinv(J)
    excess = (Ball(J, radius) @ Y - np.eye(m)).magnitude
    if not largest(product(excess, np.ones(m)).upper) <= 1 / 2:
        return math.inf
    return largest(product(np.abs(Y), np.full(m, 2 * largest(values))).upper)
