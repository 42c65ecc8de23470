"""Exact linear algebra in rational numbers. A float stands for the rational that it is."""

from __future__ import annotations

import math
from collections.abc import Iterable, Mapping
from fractions import Fraction
from typing import Any

Row = dict[int, Fraction]

# An elimination gives up after this many operations on short numbers, which take about a minute.
_WORK = 10_000_000


def fraction(value: Any) -> Fraction:
    """A Python or NumPy number as a fraction of unbounded integers."""
    if isinstance(value, float):
        return Fraction(value)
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
    """Whether each of `rows` is shown to be a linear combination of `spanning`.

    A row maps columns to nonzero entries. Multiples of single rows are set aside, and Gaussian
    elimination decides the others, unless the numbers grow too long.
    """
    rows, spanning = list(filter(None, rows)), sorted(filter(None, spanning), key=len)
    patterns = set(map(frozenset, rows))
    known = {_normalised(row) for row in spanning if frozenset(row) in patterns}
    others = [row for row in rows if _normalised(row) not in known]
    echelon: dict[int, Row] = {}
    work = 0

    def remainder(given: Mapping[int, Any]) -> Row:
        """The row less multiples of the echelon rows, each of which is the first in its column."""
        nonlocal work
        row = {column: fraction(entry) for column, entry in given.items()}
        while row and (leading := min(row)) in echelon and work < _WORK:
            factor = row[leading] / echelon[leading][leading]
            work += len(echelon[leading]) * (1 + factor.numerator.bit_length() // 256)
            for column, entry in echelon[leading].items():
                if value := row.pop(column, 0) - factor * entry:
                    row[column] = value
        return row

    for row in spanning if others else ():
        if rest := remainder(row):
            echelon[min(rest)] = rest
    return not any(map(remainder, others))


def _normalised(row: Mapping[int, Any]) -> tuple[tuple[int, int, int], ...]:
    """The columns in order, each with the ratio of its entry to the first."""
    first = fraction(row[min(row)])
    return tuple((k, *(fraction(row[k]) / first).as_integer_ratio()) for k in sorted(row))
