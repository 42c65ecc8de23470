"""Bounds on the variables that the constraints imply."""

from __future__ import annotations

import math
from dataclasses import replace
from fractions import Fraction
from typing import Any, NamedTuple

import numpy as np

from symdss.linalg.types import Array
from symdss.modeling.polynomial import exact
from symdss.modeling.polynomial.exact import Program, Terms

_ROUNDS = 3  # of propagation: enough for bounds, then a simplex, then what depends on it


class Box(NamedTuple):
    """It provably holds every feasible point. If `whole`, every point of it is feasible."""

    low: Array
    high: Array
    whole: bool

    @property
    def bounded(self) -> Array:
        return np.isfinite(self.low) & np.isfinite(self.high)


def enclosing_box(program: Program) -> Box:
    """By interval propagation through separable quadratics: bounds, balls, simplices, binaries."""
    negated = [{word: -c for word, c in h.items()} for h in program.equalities]
    separable = [
        g
        for g in (*program.constraints, *negated)
        if all(len(word) <= 2 and len(set(word)) <= 1 for word in g)
    ]
    intervals: list[list[Any]] = [[-math.inf, math.inf] for _ in program.variables]
    for _ in range(_ROUNDS):
        for g in separable:
            _narrow(g, intervals)
    low, high = np.array([[exact.below(a), exact.above(b)] for a, b in intervals]).reshape(-1, 2).T
    whole = not program.equalities and all(map(_is_interval, program.inequalities))
    return Box(np.minimum(low, high), high, whole and bool(np.all(low <= high)))


def _is_interval(g: Terms) -> bool:
    variables = tuple(exact.support(g))
    if len(variables) != 1 or exact.degree(g) > 2:
        return False
    a, b, c = (g.get(variables * k, 0) for k in (2, 1, 0))
    return a <= 0 and b * b >= 4 * a * c


def _narrow(g: Terms, intervals: list[list[Any]]) -> None:
    pieces = {v: (Fraction(g.get((v, v), 0)), Fraction(g.get((v,), 0))) for v in exact.support(g)}
    peaks = {v: _peak(*pieces[v], *intervals[v]) for v in pieces}
    endless = [v for v in pieces if peaks[v] == math.inf]
    if len(endless) > 1:
        return
    most = g.get((), 0) + sum(peak for peak in peaks.values() if peak != math.inf)
    for v in endless or pieces:
        (a, b), c = pieces[v], most if endless else most - peaks[v]
        low, high = intervals[v]
        if a < 0:  # a x² + b x + c >= 0
            middle = -b / (2 * a)
            if math.isfinite(radius := _root_above(max(middle**2 - c / a, Fraction(0)))):
                low, high = middle - Fraction(radius), middle + Fraction(radius)
        elif a == 0:
            low, high = (-c / b, high) if b > 0 else (low, -c / b)
        intervals[v] = [max(low, intervals[v][0]), min(high, intervals[v][1])]


def _root_above(square: Fraction) -> float:
    root = math.sqrt(exact.above(square))
    return (
        root
        if math.isinf(root) or Fraction(root) ** 2 >= square
        else math.nextafter(root, math.inf)
    )


def _peak(a: Fraction, b: Fraction, low: Any, high: Any) -> Any:
    """The maximum of a x² + b x on an interval."""
    if a < 0:
        places = [min(max(-b / (2 * a), low), high)]
    else:
        places = [low, high] if a else [high if b > 0 else low]
    return max(math.inf if abs(x) == math.inf else (a * x + b) * x for x in places)


def with_interval_products(program: Program) -> Program:
    """Each pair x - a >= 0, b - x >= 0 replaced by its product.

    The product gives both back at the same order, as (b - a)(x - a) = (x - a)² + (x - a)(b - x),
    and unlike them it bounds the moments of the highest degree.
    """
    sides: dict[tuple[int, bool], int] = {}
    for k, g in enumerate(program.inequalities):
        if exact.degree(g) == 1 and len(variables := exact.support(g)) == 1:
            (v,) = variables
            sides.setdefault((v, g[(v,)] > 0), k)
    kept = dict(enumerate(program.inequalities))
    for (v, rising), k in sides.items():
        if rising and (other := sides.get((v, False))) is not None:
            g, h = kept[k], kept[other]
            if g.get((), 0) * h[(v,)] < h.get((), 0) * g[(v,)]:  # a < b
                kept[k] = exact.product(g, kept.pop(other))
    return replace(program, inequalities=tuple(kept.values()))


def with_implied_bounds(program: Program) -> Program:
    """With (x - a)(b - x) >= 0 for each variable that only wider constraints keep in [a, b].

    A clique that does not hold those constraints would otherwise know no bound on it.
    """
    box = enclosing_box(program)
    own = {exact.support(g) for g in program.constraints if exact.degree(g) > 1}
    added = []
    for v in np.flatnonzero(box.bounded).tolist():
        if frozenset([v]) not in own:
            a, b = exact.rational(box.low[v]), exact.rational(box.high[v])
            added.append(exact.total([{(v, v): -1, (v,): a + b, (): -a * b}]))
    return replace(program, inequalities=(*program.inequalities, *added))
