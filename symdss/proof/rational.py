"""Exact linear algebra in rational numbers. A float stands for the rational that it is."""

from __future__ import annotations

import math
from collections.abc import Iterable, Mapping
from fractions import Fraction
from typing import Any

Row = dict[int, Fraction]


def fraction(value: Any) -> Fraction:
    """A Python or NumPy number as a fraction of unbounded integers."""
    value = Fraction(value.item() if hasattr(value, "item") else value)
    return Fraction(int(value.numerator), int(value.denominator))


def is_semidefinite(matrix: Iterable[Iterable[Any]]) -> bool:
    """Whether a matrix of integers, fractions or floats is symmetric and positive semidefinite.

    A symmetric matrix with a positive corner is semidefinite exactly if the Schur complement of
    that corner is. With a zero corner, the rest of the row must vanish. The complements are kept
    in integers by Bareiss's exact divisions, so the work is about n**3 / 6 long multiplications.
    """
    rows = [[fraction(entry) for entry in row] for row in matrix]
    if rows != [list(column) for column in zip(*rows, strict=True)]:
        return False
    denominator = math.lcm(*(entry.denominator for row in rows for entry in row))
    upper = [[int(entry * denominator) for entry in row[i:]] for i, row in enumerate(rows)]
    previous = 1
    while upper:
        (pivot, *first), *upper = upper
        if pivot < 0 or (pivot == 0 and any(first)):
            return False
        if pivot:
            upper = [
                [
                    (pivot * a - first[i] * b) // previous
                    for a, b in zip(row, first[i:], strict=True)
                ]
                for i, row in enumerate(upper)
            ]
            previous = pivot
    return True


def in_span(rows: Iterable[Mapping[int, Any]], spanning: Iterable[Mapping[int, Any]]) -> bool:
    """Whether each of `rows` is a linear combination of `spanning`. A row maps columns to entries.

    Multiples of single rows are set aside, and Gaussian elimination decides the others.
    """
    known = dict.fromkeys(map(_normalised, spanning))
    others = [row for row in map(_normalised, rows) if row and row not in known]
    echelon: dict[int, Row] = {}
    for row in sorted(known, key=len) if others else ():
        if rest := _remainder(dict(row), echelon):
            echelon[min(rest)] = dict(_normalised(rest))
    return not any(_remainder(dict(row), echelon) for row in others)


def _normalised(row: Mapping[int, Any]) -> tuple[tuple[int, Fraction], ...]:
    """The nonzero entries in order, divided by the first."""
    entries = sorted((column, fraction(entry)) for column, entry in row.items() if entry)
    return tuple((column, entry / entries[0][1]) for column, entry in entries)


def _remainder(row: Row, echelon: dict[int, Row]) -> Row:
    """The row less multiples of the echelon rows, each of which starts with 1 in its column."""
    while row and (leading := min(row)) in echelon:
        factor = row[leading]
        for column, entry in echelon[leading].items():
            if value := row.pop(column, 0) - factor * entry:
                row[column] = value
    return row
