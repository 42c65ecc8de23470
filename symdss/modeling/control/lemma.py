"""The bounded real lemma as an LMI.

For a stable A the norm is at most gamma if some symmetric P has

    [ A'P + PA + C'C    PB + C'D       ]
    [ B'P + D'C         D'D - gamma² I ]  negative semidefinite.

The leading block then makes P positive semidefinite, so that needs no constraint of its own.
"""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np
import scipy.sparse as sp

from symdss.core import vectorize
from symdss.core.arrays import pack
from symdss.core.cones import PSD, Cones
from symdss.core.problem import Problem, conic
from symdss.linalg.types import Array, Sparse, boundaries, ranges
from symdss.machine import require_memory
from symdss.modeling.control.system import System, product

# An output that reads more states than so many agents hold is kept out of the LMI's pattern.
_WIDE_OUTPUT = 4


def output_term(outputs: Sparse, blocks: Array) -> Sparse:
    """[C D]'[C D]. An output that reads many agents would fill it, and borders it instead."""
    wide = np.diff(outputs[:, : blocks.sum()].indptr) > _WIDE_OUTPUT * blocks.max()
    narrow, border = outputs[~wide], outputs[wide]
    corner = -sp.eye_array(border.shape[0])
    return sp.block_array([[product(narrow.T, narrow), border.T], [border, corner]], format="csr")


@dataclass(frozen=True, eq=False)
class Lemma:
    """The LMI of a system, in the variables P (upper triangles, block by block) and gamma²."""

    system: System

    @cached_property
    def constant(self) -> Sparse:
        system = self.system
        return output_term(sp.hstack([system.C, system.D], format="csr"), system.blocks)

    @cached_property
    def _inputs(self) -> Array:
        return self.system.states + np.arange(self.system.B.shape[1])

    @cached_property
    def _dynamics(self) -> Sparse:
        dynamics = sp.hstack([self.system.A, self.system.B], format="csr")
        dynamics.resize(self.system.states, self.constant.shape[0])
        return dynamics

    @cached_property
    def _entries(self) -> tuple[Array, Array]:
        """(i, j), i <= j, of the entries of P that are variables."""
        blocks = self.system.blocks
        counts = vectorize.dimension(blocks)
        i, j, _ = vectorize.entry(ranges(np.zeros_like(counts), counts))
        first = np.repeat(boundaries(blocks)[:-1], counts)
        return first + i, first + j

    def problem(self, margin: float = 0.0) -> Problem:
        """Minimise gamma², with the states' part of the LMI negative definite by `margin`."""
        n, dynamics, (i, j) = self.system.states, self._dynamics, self._entries
        m, cones = len(i), Cones(PSD, self.constant.shape[0])
        scale = np.ones(cones.size[0])  # a congruence that evens out fast and slow states
        scale[:n] = self.system.rates**-0.5

        def packed(count: int, row: Array, a: Array, b: Array, value: Array) -> Sparse:
            low, high = np.minimum(a, b), np.maximum(a, b)
            return pack(cones, count, row, 0 * row, low, high, value * scale[a] * scale[b])

        # P[i, j] puts row j of [A B] into row and column i of the LMI, and row i into j.
        variable = np.concatenate([np.arange(m), np.flatnonzero(i < j)])
        into, source = np.concatenate([i, j[i < j]]), np.concatenate([j, i[i < j]])
        lengths = np.diff(dynamics.indptr)[source]
        require_memory(
            150.0 * lengths.sum(dtype=float), f"the LMI for {m} entries of P", "give smaller blocks"
        )
        taken = ranges(dynamics.indptr[source], lengths)
        a, b = np.repeat(into, lengths), dynamics.indices[taken]
        of_P = packed(m, np.repeat(variable, lengths), a, b, dynamics.data[taken] * (1 + (a == b)))
        u = self._inputs
        of_gamma = packed(1, 0 * u, u, u, -np.ones(len(u)))
        upper = sp.triu(
            self.constant + sp.diags_array(margin * (np.arange(len(scale)) < n) / scale**2)
        )
        c = packed(1, 0 * upper.row, upper.row, upper.col, -upper.data)
        rows = sp.vstack([of_P, of_gamma], format="csr")
        return conic(c, rows, np.append(np.zeros(m), -1.0), cones, form="dual")

    def storage(self, y: Array) -> Sparse:
        """The P among the variables y."""
        (i, j), n = self._entries, self.system.states
        half = sp.csr_array((y[:-1] / (1 + (i == j)), (i, j)), (n, n))
        return half + half.T
