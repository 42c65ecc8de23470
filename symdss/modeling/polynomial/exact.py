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

from symdss.errors import LimitError
from symdss.modeling.polynomial.monomials import Word

Rational = int | Fraction
Terms = dict[Word, Rational]

ONE: Terms = {(): 1}
_MOST_PRODUCTS = 20_000_000


@dataclass(frozen=True, eq=False)
class Program:
    """Minimise `objective` where the inequalities are nonnegative and the equalities vanish."""

    variables: tuple[Any, ...]
    objective: Terms
    inequalities: tuple[Terms, ...] = ()
    equalities: tuple[Terms, ...] = ()

    @property
    def constraints(self) -> tuple[Terms, ...]:
        return self.inequalities + self.equalities


def rational(value: float) -> Rational:
    return int(value) if value == int(value) else Fraction(value)


def rounded(value: Rational) -> float:
    try:
        return float(value)
    except OverflowError:
        return math.inf if value > 0 else -math.inf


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


def product(p: Terms, q: Terms) -> Terms:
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
