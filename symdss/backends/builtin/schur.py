"""The matrix [H F; F' 0], for the Schur complement H = AGG'A' and the free columns F of A.

It is never formed as it stands. Private rows are eliminated first (see `pieces`), and the dense
part of a long second-order cone becomes a border. What remains is a sum of small dense blocks.
"""

from __future__ import annotations

from collections.abc import Callable
from functools import partial

import numpy as np
import scipy.sparse as sp

from symdss import deadline
from symdss.backends.builtin.pieces import Elimination, Pieces
from symdss.backends.builtin.scalings import Orthant, Scaling, SecondOrder, Semidefinite
from symdss.backends.builtin.summands import (
    Summand,
    diagonal_summands,
    edge_summand,
    long_cone_summands,
    parts_of,
    summands,
)
from symdss.linalg.types import Array, Sparse

#: The kinds of unknown, by the sign that their pivot is sure to have.
NEGATIVE, POSITIVE, INDEFINITE = range(3)

_LONG_CONE = 200  # the length and the number of rows from which a cone is not held dense


class Schur:
    """The matrix at whatever the scalings hold.

    `kinds` classifies the remaining unknowns, and `free` marks those that are not rows. Of each
    pair in `precedence`, the first has a positive pivot only once the second is eliminated. The
    pattern is the union of the `cliques`, which come in batches, and of a full `border`.
    """

    def __init__(self, pieces: Pieces, scalings: list[Scaling]) -> None:
        A, F, private, copies = pieces.problem.A, pieces.F, pieces.private, pieces.copies
        self._eliminations: list[Elimination] = []
        found: list[Summand] = []
        long_cones: list[tuple[Sparse, SecondOrder, int]] = []
        for w in scalings:
            deadline.check()
            own, n = A if w.count * w.block.dim == A.shape[1] else A[:, w.span], w.block.size
            if isinstance(w, Orthant):
                found += diagonal_summands(own, partial(getattr, w, "g"))
                continue
            assert isinstance(w, SecondOrder | Semidefinite)
            parts = parts_of(own, w.count, private)
            short = np.ones(w.count, dtype=bool)
            if isinstance(w, SecondOrder):
                short = (np.minimum(np.diff(parts.starts), n) <= _LONG_CONE) | (parts.private > 0)
                long_cones += [
                    (own[:, k * n : (k + 1) * n], w, k) for k in np.flatnonzero(~short).tolist()
                ]
            for summand, elimination in summands(w, parts, short, pieces):
                found.append(summand)
                self._eliminations += [elimination] if elimination else []

        # The unknowns are the rows, the free variables, the pieces' u, and two for each long cone.
        m, links = len(private), copies.shape[0]
        free, border = F.shape[1] - links, m + F.shape[1] + np.arange(2 * len(long_cones))
        F = sp.coo_array(F * ~private[:, None])
        F.eliminate_zeros()
        edges = [edge_summand(F.row, m + F.col, lambda: F.data)] if F.nnz else []
        for cone, pair in zip(long_cones, border.reshape(-1, 2), strict=True):
            diagonal, edge = long_cone_summands(*cone, pair)
            found, edges = found + diagonal, [*edges, edge]
        kinds = np.repeat(
            [POSITIVE, INDEFINITE, NEGATIVE, INDEFINITE], [m, free, links, len(border)]
        )
        kinds[F.row] = INDEFINITE  # H may be singular on the rows that hold free variables.

        self._remains = np.append(~private, np.ones(len(kinds) - m, dtype=bool))
        number = np.cumsum(self._remains) - 1
        self.kinds, self.free = kinds[self._remains], np.flatnonzero(self._remains) >= m
        self.summands = [summand._replace(rows=number[summand.rows]) for summand in found + edges]
        self.cliques = [rows for rows, _ in self.summands[: len(found)] if rows.shape[1] > 1]
        self.cliques.append(number[np.union1d(F.row, m + F.col)][None])
        self.border = number[border]
        reads = sp.coo_array(abs(A[~private]) @ copies.T if links else (0, 0))
        self.precedence = reads.row, number[m + free + reads.col]

    def cancelled(self) -> Array:
        """The pieces' part of the diagonal before elimination, which bounds its rounding errors."""
        total = np.zeros(len(self._remains))
        for elimination in self._eliminations:
            np.add.at(total, elimination.others, elimination.cancelled)
        return total[self._remains]

    def solve(self, inverse: Callable[[Array], Array], sides: Array) -> Array:
        """Solve with [H F; F' 0], given a solver for the remaining unknowns."""
        x = np.zeros(len(self._remains))
        x[: len(sides)] = sides
        for elimination in self._eliminations:
            elimination.forward(x)
        x[self._remains] = inverse(x[self._remains])
        for elimination in self._eliminations:
            elimination.backward(x)
        return x[: len(sides)]
