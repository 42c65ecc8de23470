"""From an identity in floating point to one in rationals: round, project, and test.

If a Gram matrix is positive definite by more than the residual, it stays so when the residual is
removed exactly (Peyrl and Parrilo, Computing sum of squares decompositions with rational
coefficients, 2008). Nothing here is assumed: the result is expanded and tested in exact arithmetic.
"""

from __future__ import annotations

import math
from collections import defaultdict
from fractions import Fraction

import numpy as np

from symdss import deadline
from symdss.linalg.types import Array
from symdss.modeling.polynomial import exact, monomials
from symdss.modeling.polynomial.bases import Slot
from symdss.modeling.polynomial.certificate import Decomposition, Multiplier, multipliers_of
from symdss.modeling.polynomial.exact import Rational, Terms
from symdss.modeling.polynomial.faces import Face
from symdss.modeling.polynomial.monomials import Word
from symdss.proof import definite, rational
from symdss.proof.balls import TINY
from symdss.tolerances import EPSILON

# Entries are rounded to this share of the least eigenvalue. That keeps the numbers short, and
# leaves room for the errors that add up in one coefficient.
_GRID = 2.0**-16
# A pivot is at least this share of its row's largest entry, as in sparse LU factorisations.
_PIVOT = 0.1
# Up to this order, exact elimination tests a singular matrix in a fraction of a second.
_ELIMINATION_ORDER = 60


def rounded(face: Face, x: Array, level: Rational | None) -> Decomposition | None:
    """An exact identity near the point x of a face, at this level or else at whichever results."""
    scaled = face.relaxation.scaled
    objective, *weights = scaled.unrounded
    near = multipliers_of(face.relaxation, x)
    columns = [
        column
        for slot, span in zip(face.slots, face.spans, strict=True)
        for column in _columns(slot, span, weights[slot.weight])
    ]
    values = _on_grid(near)
    target = exact.total([objective, {(): -(level or 0)}])
    residual = _residual(target, columns, values)
    sizes = np.concatenate([np.zeros(0), *map(_sizes, near)]).tolist()
    correction = _solution(columns, residual, sizes, free_constant=level is None)
    if correction is None:
        return None
    for k, change in correction.items():
        values[k] += change
    rest = _residual(target, columns, values)
    if level is None:
        level = rest.pop((), 0)
    if rest:
        return None
    found, entries = [], iter(values)
    for slot, span, multiplier in zip(face.slots, face.spans, near, strict=True):
        Q = np.zeros(multiplier.coefficients.shape, dtype=object)
        for place in _places(multiplier.coefficients):
            Q[place] = Q[place[::-1]] = next(entries)
        if slot.square and not _is_semidefinite(Q):
            return None
        found.append(Multiplier(slot.weight, slot.basis, Q if span is None else span.T @ Q @ span))
    return Decomposition(scaled, level, tuple(found), residual=None)


def _places(coefficients: Array) -> list[tuple[int, ...]]:
    """The indices of a vector, or of a symmetric matrix's lower triangle."""
    n = len(coefficients)
    if coefficients.ndim == 1:
        return [(i,) for i in range(n)]
    return [(i, j) for i in range(n) for j in range(i + 1)]


def _columns(slot: Slot, span: Array | None, weight: Terms) -> list[Terms]:
    """The polynomial that each coefficient of a multiplier adds to the identity."""
    words = monomials.unpacked(slot.basis)
    basis: list[Terms] = [{word: 1} for word in words]
    if span is not None:
        basis = [{word: c for word, c in zip(words, row, strict=True) if c} for row in span]
    weighted = [exact.product(p, weight) for p in basis]
    if not slot.square:
        return weighted
    doubled = [exact.times(2, p) for p in basis]
    return [
        exact.product(weighted[i], basis[j] if i == j else doubled[j])
        for i in range(len(basis))
        for j in range(i + 1)
    ]


def _on_grid(near: list[Multiplier]) -> list[Rational]:
    least = [np.linalg.eigvalsh(m.coefficients)[0] for m in near if m.coefficients.ndim == 2]
    values = np.array([m.coefficients[place] for m in near for place in _places(m.coefficients)])
    if (grid := _GRID * min(least, default=0.0)) > EPSILON**2:
        grid = 2.0 ** math.floor(math.log2(grid))
        values = np.round(values / grid) * grid
    return [exact.rational(value) for value in values.tolist()]


def _sizes(multiplier: Multiplier) -> Array:
    """How far each coefficient can move, roughly."""
    Q = multiplier.coefficients
    if Q.ndim == 1:
        return np.full(len(Q), np.inf)
    roots = np.sqrt(np.abs(Q.diagonal()))
    return np.outer(roots, roots)[np.tril_indices(len(Q))]


def _residual(target: Terms, columns: list[Terms], values: list[Rational]) -> Terms:
    terms = (exact.times(-value, p) for value, p in zip(values, columns, strict=True) if value)
    return exact.total([target, *terms])


def _solution(
    columns: list[Terms], right: Terms, sizes: list[float], free_constant: bool
) -> dict[int, Rational] | None:
    """Coefficients that combine the columns to `right`, by sparse Gaussian elimination.

    Most monomials have a Gram entry that adds to no other monomial. They come first, and cause no
    fill. Among equally sparse pivots, the one whose coefficient can move farthest is taken.
    """
    rows: dict[Word, dict[int, Rational]] = defaultdict(dict, {word: {} for word in right})
    for k, column in enumerate(columns):
        for word, c in column.items():
            rows[word][k] = c
    holders, right = [set(column) for column in columns], defaultdict(int, right)
    if free_constant:
        for k in rows.pop((), {}):
            holders[k].remove(())
    pivots = []
    for word in sorted(rows, key=lambda w: min((len(holders[k]) for k in rows[w]), default=0)):
        deadline.check()
        if not (row := rows[word]):
            if right[word]:
                return None
            continue
        for k in row:
            holders[k].remove(word)
        moduli = {k: abs(exact.rounded(c)) for k, c in row.items()}
        least = _PIVOT * max(moduli.values())
        pivot = min((len(holders[k]), -sizes[k], k) for k in row if moduli[k] >= least)[-1]
        for other in list(holders[pivot]):
            factor = Fraction(rows[other][pivot]) / row[pivot]
            right[other] -= factor * right[word]
            for k, c in row.items():
                if value := rows[other].pop(k, 0) - factor * c:
                    rows[other][k] = value
                    holders[k].add(other)
                else:
                    holders[k].discard(other)
        pivots.append((word, pivot))
    found: dict[int, Rational] = {}
    for word, pivot in reversed(pivots):
        known = sum(c * found[k] for k, c in rows[word].items() if k in found)
        found[pivot] = Fraction(right[word] - known) / rows[word][pivot]
    return found


def _is_semidefinite(Q: Array) -> bool:
    near = exact.floats(Q)
    if definite.is_definite(near, EPSILON * np.abs(near) + TINY):
        return True
    return len(Q) <= _ELIMINATION_ORDER and rational.is_semidefinite(Q)
