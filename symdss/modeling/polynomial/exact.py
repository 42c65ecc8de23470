"""Polynomials with rational coefficients.

Expanding (x - 1000)⁴ in floating point loses the polynomial near its minimum, so the input stays
exact until it has been moved to the coordinates in which it is solved.
"""

from __future__ import annotations

import math
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from fractions import Fraction
from typing import Any

import numpy as np

from symdss import deadline
from symdss.errors import LimitError
from symdss.linalg.types import Array
from symdss.modeling.polynomial.monomials import Word

Rational = int | Fraction
Terms = dict[Word, Rational]

ONE: Terms = {(): 1}
_MOST_PRODUCTS = 20_000_000


@dataclass(frozen=True, eq=False)
class Program:
    """Minimise `objective` where the inequalities are nonnegative and the equalities vanish.

    If the objective was written as a constant plus terms w p², `squares` lists each (w, p).
    """

    variables: tuple[Any, ...]
    objective: Terms
    inequalities: tuple[Terms, ...] = ()
    equalities: tuple[Terms, ...] = ()
    squares: tuple[tuple[Rational, Terms], ...] | None = None

    @property
    def constraints(self) -> tuple[Terms, ...]:
        return self.inequalities + self.equalities

    def admits(self, x: Sequence[Rational]) -> bool:
        """Whether a point is feasible."""
        nonnegative = all(value(g, x) >= 0 for g in self.inequalities)
        return nonnegative and not any(value(h, x) for h in self.equalities)


def rational(value: float) -> Rational:
    return int(value) if value == int(value) else Fraction(value)


def rounded(value: Rational) -> float:
    try:
        return float(value)
    except OverflowError:
        return math.inf if value > 0 else -math.inf


def floats(values: Array) -> Array:
    return np.vectorize(rounded, otypes=[float])(values) if values.dtype == object else values


def above(value: Rational) -> float:
    """The least float that is not below the value."""
    near = rounded(value)
    return near if near >= value else math.nextafter(near, math.inf)


def below(value: Rational) -> float:
    return 0.0 - above(-value)


def simplest(value: Rational, distance: Rational) -> Fraction:
    """The first convergent of a number's continued fraction that comes within this distance."""
    rest, (p, q), (last_p, last_q) = Fraction(value), (1, 0), (0, 1)
    while True:
        whole = round(rest)
        (p, q), (last_p, last_q) = (whole * p + last_p, whole * q + last_q), (p, q)
        if abs(Fraction(p, q) - value) <= distance:
            return Fraction(p, q)
        rest = 1 / (rest - whole)


def log2(value: Rational) -> float:
    """Of the absolute value, which may lie outside the range of floats."""
    return math.log2(abs(value.numerator)) - math.log2(value.denominator)


def degree(p: Terms) -> int:
    return max(map(len, p), default=0)


def support(p: Terms) -> frozenset[int]:
    """The variables that occur."""
    return frozenset(v for word in p for v in word)


def total(summands: Iterable[Terms]) -> Terms:
    result: Terms = {}
    for p in summands:
        for word, c in p.items():
            result[word] = result[word] + c if word in result else c
    return {word: c for word, c in result.items() if c}


def times(factor: Rational, p: Terms) -> Terms:
    return {word: factor * c for word, c in p.items()}


def product(p: Terms, q: Terms) -> Terms:
    deadline.check()
    if len(p) * len(q) > _MOST_PRODUCTS:
        raise LimitError(f"a product of {len(p)} by {len(q)} terms is too large to expand")
    p, q = sorted((p, q), key=len)
    return total({tuple(sorted(u + v)): a * b for v, b in q.items()} for u, a in p.items())


def power(p: Terms, k: int) -> Terms:
    result = ONE
    for _ in range(k):
        result = product(result, p)
    return result


def substituted(p: Terms, images: Sequence[Terms]) -> Terms:
    """p with `images[v]` in the place of variable v, by Horner's rule."""
    groups: dict[tuple[int, int], Terms] = {}
    for word, c in p.items():
        if word:
            k = word.count(word[0])
            groups.setdefault((word[0], k), {})[word[k:]] = c
    parts = [
        product(power(images[v], k), substituted(rest, images)) for (v, k), rest in groups.items()
    ]
    return total([{(): p.get((), 0)}, *parts])


def value(p: Terms, x: Sequence[Rational]) -> Rational:
    """p(x), summed in integers over each denominator, since fractions are slow to reduce."""
    sums: dict[int, int] = {}
    for word, c in p.items():
        above, below = c.numerator, c.denominator
        for v in word:
            above *= x[v].numerator
            below *= x[v].denominator
        sums[below] = sums.get(below, 0) + above
    return sum(above if below == 1 else Fraction(above, below) for below, above in sums.items())
