"""Conic programs with cones on both the variables and the constraints, as CBF states them."""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np
import scipy.sparse as sp

from symdss.core import vectorize
from symdss.core.cones import FREE, NONNEGATIVE, PSD, SOC, Cones
from symdss.core.problem import Problem, conic
from symdss.errors import InputError
from symdss.formats.rotation import unrotated
from symdss.linalg.types import Array
from symdss.machine import require_memory

DOMAINS = {
    "F": FREE,
    "L=": FREE,
    "L+": NONNEGATIVE,
    "L-": NONNEGATIVE,
    "Q": SOC,
    "QR": SOC,
    "SVECPSD": PSD,
}


class Space:
    """A product of `DOMAINS` by length and of "PSD" blocks by order."""

    def __init__(self, blocks: list[tuple[str, int]]) -> None:
        self.names = np.array([name for name, _ in blocks], dtype=str)
        sizes = [math.isqrt(2 * size) if name == "SVECPSD" else size for name, size in blocks]
        self.cones = Cones([DOMAINS.get(name, PSD) for name, _ in blocks], sizes)
        self.free, self.zero = self.names == "F", self.names == "L="

    def standardised(self, other: Array, position: Array, value: Array) -> tuple[Array, ...]:
        """Entries after the orthogonal map that takes each block to its kind's standard cone.

        Position -1 lies outside the space, and stays.
        """
        cones, block = self.cones, self.cones.block_of(position)
        value = np.where(np.append(self.names == "L-", False)[block], -value, value)
        # The lower triangle by columns, read backwards, is the reversed matrix's upper one.
        lower = np.append(self.names == "SVECPSD", False)[block]
        block, position = block[lower], position.copy()
        i, j, _ = vectorize.entry(cones.offsets[block + 1] - 1 - position[lower])
        last = cones.size[block] - 1
        position[lower] = cones.position(block, last - j, last - i)
        return unrotated(cones.offsets[:-1][self.names == "QR"], other, position, value)

    def renumbered(self, kept: Array, position: Array) -> Array:
        """Positions counted from 1 within the kept blocks: 0 for -1, and -1 in other blocks."""
        block = self.cones.block_of(position)
        dropped = np.cumsum(self.cones.dims * ~kept)
        return np.where(
            np.append(kept, True)[block], position + 1 - np.append(dropped, 0)[block], -1
        )


@dataclass(frozen=True, eq=False)
class Program:
    """Optimise cost'v + offset over v in `variables` with Gv + h in `constraints`.

    The entries are those of G, with the cost as its row -1 and h as its column -1.
    """

    variables: Space
    constraints: Space
    row: Array
    column: Array
    value: Array
    sense: str
    offset: float

    def problem(self) -> Problem:
        """The program as a primal or as an LMI, whichever keeps its matrices as they are."""
        V, W = self.variables, self.constraints
        row, column, value = V.standardised(self.row, self.column, self.value)
        column, row, value = W.standardised(column, row, value)
        sign = 1.0 if self.sense == "min" else -1.0
        value = np.where(row < 0, sign * value, value)
        if self._is_lmi():
            # The Lagrange dual: minimise h'w over w in W* with cost - G'w in V*.
            value = np.where((row < 0) | (column < 0), value, -value)
            pair = _standard_form(W, ~W.free, V, ~V.zero, column, row, value)
            return conic(*pair, offset=-sign * self.offset, sense=self.sense, form="dual")
        pair = _standard_form(V, ~V.zero, W, ~W.free, row, column, value)
        return conic(*pair, offset=sign * self.offset, sense=self.sense)

    def _is_lmi(self) -> bool:
        V, W = self.variables, self.constraints
        if bool(len(V.cones.psd)) != bool(len(W.cones.psd)):
            return bool(len(W.cones.psd))
        if W.zero.all() != V.free.all():
            return bool(V.free.all())
        return bool(V.cones.dims[~V.zero].sum() < W.cones.dims[~W.free].sum())


def _standard_form(
    V: Space,
    variables: Array,
    W: Space,
    constraints: Array,
    row: Array,
    column: Array,
    value: Array,
) -> tuple[sp.csr_array, sp.csr_array, Array, Cones]:
    """c, A, b and the cone of Gv - s = -h, on the masked blocks, with slacks s for W's cones."""
    rows = W.cones.select(constraints)
    slacks = rows.kind != FREE
    cones = Cones.join([V.cones.select(variables), rows.select(slacks)])
    if not len(cones):
        raise InputError("the problem has no variables, or no constraints on them")
    require_memory(100.0 * rows.dim, f"a problem of {rows.dim:,} constraints")
    row, column = W.renumbered(constraints, row), V.renumbered(variables, column)
    constant, linear = (row > 0) & (column == 0), (row >= 0) & (column > 0)
    b = np.bincount(row[constant] - 1, -value[constant], rows.dim)
    slack = rows.coordinates(slacks)
    place = np.arange(cones.dim - len(slack), cones.dim)
    where = np.concatenate([row[linear], slack + 1]), np.concatenate([column[linear] - 1, place])
    entries = np.concatenate([value[linear], -np.ones(len(slack))])
    data = sp.csr_array((entries, where), shape=(rows.dim + 1, cones.dim))
    return data[:1], data[1:], b, cones
