"""Proofs that a program is unbounded: feasible curves along which the objective falls for ever."""

from __future__ import annotations

import itertools
from collections import Counter
from collections.abc import Iterator, Sequence
from fractions import Fraction
from typing import NamedTuple

import numpy as np

from symdss import deadline
from symdss.linalg.types import Array, largest
from symdss.modeling.polynomial import exact, monomials
from symdss.modeling.polynomial.exact import Program, Rational, Terms
from symdss.modeling.polynomial.scaling import ScaledProgram

# These limit only how many curves are guessed. Each guess is checked exactly.
_TRIALS, _CHECKS = 600, 200  # random curves that are drawn, and that are checked at most
_WORK = 4000  # terms that the checks of random curves may evaluate
_LEADS = 4  # diverged descents that are followed, and random curves that are checked in any case
_DENOMINATORS = (1, 12, 1000, 10**9)  # of guessed coefficients: whole, simple, decimal, any
_POWER = 3  # the highest power of t in a guess
_DISTANT = 2**400  # a t at which the leading term of any likely curve has taken over
_SHORT, _LOW_DEGREE = 50, 4  # the terms and the degree of an equality that is solved for a variable


class Guess(NamedTuple):
    """x[i] = base[i] + direction[i] * t ** power[i]."""

    base: Sequence[Rational]
    direction: Sequence[Rational]
    power: Sequence[int]


def descending_curve(
    scaled: ScaledProgram, points: list[Array], escapes: list[Array], rng: np.random.Generator
) -> list[Terms] | None:
    """Guess curves from feasible `points`, from diverged descents and at random; check exactly.

    Each variable comes as a polynomial in t and 1 / t, which are its variables 0 and 1.
    """
    program, n = scaled.program, len(scaled.scale)
    bases = [[0] * n] + [_simple(x, _DENOMINATORS[2]) for x in points[:2]]
    guesses = itertools.chain(
        (guess for x in escapes[:_LEADS] for guess in _towards(x, bases)),
        (Guess(base, d, power) for power, d in _promising(scaled, rng) for base in bases),
    )
    definitions = _definitions(program)
    for guess in guesses:
        deadline.check()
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
        if lone and len(h) <= _SHORT and exact.degree(h) <= _LOW_DEGREE:
            v = max(lone)
            found.append((v, {w: -Fraction(c) / h[(v,)] for w, c in h.items() if w != (v,)}))
    return found


def _simple(x: Array, denominator: int) -> list[Rational]:
    return [Fraction(c).limit_denominator(denominator) for c in x.tolist()]


def _towards(x: Array, bases: Sequence[Sequence[Rational]]) -> Iterator[Guess]:
    """Rays and monomial curves that pass near a distant point."""
    size = max(largest(x), np.finfo(float).tiny)
    for denominator in _DENOMINATORS:
        direction = _simple(x / size, denominator)
        rest = _simple(x - size * np.array(direction, dtype=float), denominator)
        yield from (Guess(base, direction, [1] * len(x)) for base in (*bases, rest))
    yield Guess(bases[0], [Fraction(f"{c:.3g}") for c in x / size], [1] * len(x))
    for top in range(1, _POWER + 1) if size > 2**_POWER else ():
        t = size ** (1 / top)
        power = np.round(np.log(np.maximum(np.abs(x), size**-2)) / np.log(t))
        yield Guess(bases[0], _simple(x / t**power, _DENOMINATORS[1]), power.astype(int).tolist())


def _promising(
    scaled: ScaledProgram, rng: np.random.Generator
) -> Iterator[tuple[list[int], list[int]]]:
    """Small powers and directions under which the objective's leading terms are negative."""
    f, n = scaled.objective, len(scaled.scale)
    if not len(f.words):
        return
    size = sum(len(p.words) for p in (f, *scaled.weights))
    coefficients = f.coefficients / monomials.evaluate(f.words, scaled.scale / scaled.scale.max())
    checks = max(_LEADS, min(_CHECKS, _WORK // size))
    for kind in itertools.islice(itertools.cycle(["ray", "one term", "any", "any"]), _TRIALS):
        power = np.ones(n, dtype=int) if kind == "ray" else rng.integers(-1, _POWER + 1, n)
        direction = rng.integers(-2, 2, n, endpoint=True)
        if kind == "one term":  # only its variables grow
            power = np.isin(np.arange(n), rng.choice(f.words)) * rng.integers(1, _POWER, n)
        sizes = coefficients * monomials.evaluate(f.words, direction)
        orders = np.append(power, 0)[f.words].sum(axis=1) * (sizes != 0)
        if orders.max() > 0 and sizes[orders == orders.max()].sum() < 0:
            yield power.tolist(), direction.tolist()
            if not (checks := checks - 1):
                return


def _descends(program: Program, curve: list[Terms]) -> bool:
    # One distant point rules out most guesses, and far more cheaply than an expansion.
    x = [exact.value(p, (_DISTANT, Fraction(1, _DISTANT))) for p in curve]
    if exact.value(program.objective, x) >= 0 or not program.admits(x):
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
