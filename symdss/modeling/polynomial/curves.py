"""Proofs that a program is unbounded: feasible curves along which the objective falls for ever."""

from __future__ import annotations

import itertools
from collections import Counter
from collections.abc import Iterator, Sequence
from fractions import Fraction
from typing import NamedTuple

import numpy as np

from symdss.linalg.types import Array, largest
from symdss.modeling.polynomial import exact, monomials
from symdss.modeling.polynomial.exact import Program, Rational, Terms
from symdss.modeling.polynomial.frame import Frame

_WORK = 40_000  # terms passed over in random trials
_DISTANT = 2**400
_SHORT = 50  # terms of an equality that is still solved for a variable


class Guess(NamedTuple):
    """x[i] = base[i] + direction[i] * t ** power[i]."""

    base: Sequence[Rational]
    direction: Sequence[Rational]
    power: Sequence[int]


def descending_curve(
    frame: Frame, points: list[Array], escapes: list[Array], rng: np.random.Generator
) -> list[Terms] | None:
    """Guess curves from feasible `points`, from diverged descents and at random; check exactly.

    Each variable comes as a polynomial in t and 1 / t, which are its variables 0 and 1.
    """
    program, n = frame.program, len(frame.scale)
    bases = [[0] * n] + [_simple(x, 1000) for x in points[:2]]
    guesses = itertools.chain(
        (guess for x in escapes[:4] for guess in _towards(x, bases)),
        (Guess(base, d, power) for power, d in _promising(frame, rng) for base in bases),
    )
    definitions = _definitions(program)
    for guess in guesses:
        curve = [
            exact.total([{(): base}, {(int(k < 0),) * abs(k): step}])
            for base, step, k in zip(*guess, strict=True)
        ]
        for v, definition in reversed(definitions):
            curve[v] = exact.substituted(definition, curve)
        if _descends(program, curve):
            return curve
    return None


def _definitions(program: Program) -> list[tuple[int, Terms]]:
    """Variables that equalities give as polynomials in those that come later or not at all.

    No guess meets an equality exactly unless it is solved for.
    """
    found: list[tuple[int, Terms]] = []
    images: list[Terms] = [{(v,): 1} for v in range(len(program.variables))]
    for h in program.equalities:
        for v, definition in found:
            if len(h) <= _SHORT and v in exact.support(h):
                h = exact.substituted(h, [*images[:v], definition, *images[v + 1 :]])
        counts = Counter(v for word in h for v in word)
        lone = [v for v, count in counts.items() if count == 1 and (v,) in h]
        if lone and len(h) <= _SHORT and exact.degree(h) <= 4:
            v = max(lone)
            found.append((v, {w: -Fraction(c) / h[(v,)] for w, c in h.items() if w != (v,)}))
    return found


def _simple(x: Array, denominator: int) -> list[Rational]:
    return [Fraction(c).limit_denominator(denominator) for c in x.tolist()]


def _towards(x: Array, bases: Sequence[Sequence[Rational]]) -> Iterator[Guess]:
    """Rays and monomial curves that pass near a distant point."""
    size = max(largest(x), np.finfo(float).tiny)
    for denominator in (1, 12, 1000, 10**9):
        direction = _simple(x / size, denominator)
        rest = _simple(x - size * np.array(direction, dtype=float), denominator)
        yield from (Guess(base, direction, [1] * len(x)) for base in (*bases, rest))
    yield Guess(bases[0], [Fraction(f"{c:.3g}") for c in x / size], [1] * len(x))
    for top in (1, 2, 3) if size > 10 else ():
        t = size ** (1 / top)
        power = np.round(np.log(np.maximum(np.abs(x), size**-2)) / np.log(t))
        yield Guess(bases[0], _simple(x / t**power, 12), power.astype(int).tolist())


def _promising(frame: Frame, rng: np.random.Generator) -> Iterator[tuple[list[int], list[int]]]:
    """Small powers and directions under which the objective's leading terms are negative."""
    f, n = frame.objective, len(frame.scale)
    if not len(f.words):
        return
    size = sum(len(p.words) for p in (f, *frame.weights))
    coefficients = f.coefficients / monomials.evaluate(f.words, frame.scale / frame.scale.max())
    checks = max(4, min(200, _WORK // (10 * size)))
    for trial in range(600):
        power = np.ones(n, dtype=int) if trial % 4 == 0 else rng.integers(-1, 4, n)
        direction = rng.integers(-2, 3, n)
        if trial % 4 == 1:  # only the variables of one term grow
            power = np.isin(np.arange(n), rng.choice(f.words)) * rng.integers(1, 3, n)
        sizes = coefficients * monomials.evaluate(f.words, direction)
        orders = np.append(power, 0)[f.words].sum(axis=1) * (sizes != 0)
        if orders.max() > 0 and sizes[orders == orders.max()].sum() < 0:
            yield power.tolist(), direction.tolist()
            if not (checks := checks - 1):
                return


def _descends(program: Program, curve: list[Terms]) -> bool:
    # One distant point rules out most guesses, and far more cheaply than an expansion.
    x = [exact.value(p, (_DISTANT, Fraction(1, _DISTANT))) for p in curve]
    if exact.value(program.objective, x) >= 0 or any(exact.value(h, x) for h in program.equalities):
        return False
    if any(exact.value(g, x) < 0 for g in program.inequalities):
        return False

    def leading(p: Terms) -> tuple[int, Rational]:
        series: dict[int, Rational] = {}
        for word, c in exact.substituted(p, curve).items():
            k = word.count(0) - word.count(1)
            series[k] = series.get(k, 0) + c
        return max(((k, c) for k, c in series.items() if c), default=(0, 0))

    if any(leading(h)[1] for h in program.equalities):
        return False
    if any(leading(g)[1] < 0 for g in program.inequalities):
        return False
    order, coefficient = leading(program.objective)
    return order > 0 and coefficient < 0
