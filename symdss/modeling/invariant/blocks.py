"""A problem on orbits as a block diagonal `Problem`, and the way back."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import replace

import numpy as np
import scipy.sparse as sp
from scipy.sparse.linalg import lsqr

from symdss.core import vectorize
from symdss.core.cones import Block, Cones
from symdss.core.point import Point
from symdss.core.problem import conic, spread
from symdss.linalg.types import Array, Sparse, largest
from symdss.modeling.invariant.commutant import simple_components
from symdss.modeling.invariant.pair import Elements, Pair
from symdss.modeling.invariant.program import Program
from symdss.reductions.completion import completed
from symdss.tolerances import CANCELLATION


def indicator_rows(transpose: Array, wanted: Array) -> Sparse:
    """For each wanted orbital with its mirror image, a row that is one on both."""
    own = np.flatnonzero(wanted & (np.arange(len(transpose)) <= transpose))
    eye = sp.eye_array(len(transpose), format="csr")
    return sp.csr_array(eye[own].maximum(eye[transpose[own]]))


class BlockForm:
    """A pair in the Wedderburn basis, with rows of norm one and X divided by `unit`.

    The blocks are the variables, so that they need no equations of their own. Row k of `basis` is
    the element that coordinate k stands for. For X >= 0, further rows each set an entry of X equal
    to a slack; these slacks come last. Where the constraints force an entry to zero, its row has no
    slack, and the constraint is left empty, so that the problem keeps an interior.
    """

    def __init__(self, pair: Pair, rng: np.random.Generator) -> None:
        program, m = pair.program, len(pair.b)
        self.row_norms, self.unit = pair.row_norms, pair.least_norm or 1.0
        blocks, parts = zip(*_blocks(program, rng), strict=True)
        self.basis = sp.vstack(parts, format="csr")
        self._A = sp.csr_array(pair.A / pair.row_norms[:, None])
        self._forcing, zero, positive = _sign_constraints(program)
        zero, positive = (indicator_rows(program.transpose, mask) for mask in (zero, positive))
        signs, count = sp.vstack([zero, positive], format="csr"), positive.shape[0]
        self._signs = sp.csr_array(signs / np.sqrt(signs.sum(axis=1))[:, None])
        data = sp.vstack([sp.csr_array(pair.c[None]), self._A, self._signs], format="csr")
        c, rows = np.split(_coordinates(data, self.basis), [1])
        rows[self._forcing] = 0
        slacks = -sp.eye_array(len(rows), count, k=count - len(rows)) if count else rows[:, :0]
        self.problem = conic(
            np.pad(self.unit * c[0], (0, count)),
            sp.hstack([sp.csr_array(rows), sp.csr_array(slacks)]),
            np.pad(pair.b / pair.row_norms / self.unit, (0, len(rows) - m)),
            Cones.of([*blocks, Block("nonnegative", count)] if count else blocks),
            offset=program.offset,
            sense=program.sense,
            form=program.form,
        )
        self._with_slack = slice(len(rows) - count, None)

    def lift(self, point: Point) -> Elements:
        x = completed(self.problem.cones, point.x)[: self.basis.shape[0]] @ self.basis
        m, y = len(self.row_norms), point.y.copy()
        y[self._with_slack] = np.maximum(y[self._with_slack], 0.0)
        if m and not (point.ray or point.faces) and self.problem.form == "primal":
            y[:m] += self._correction(y)
        y, signs = y[:m] / self.unit, self._signs.T @ y[m:] / self.unit
        # An entry that is forced to zero may have a negative multiplier. That of the constraint
        # which forces it makes up for this, and changes neither the objective nor Z - N.
        for k in self._forcing:
            row = self._A[[k]]
            step = largest(np.minimum(signs[row.indices], 0.0) / row.data)
            signs[row.indices] += step * np.abs(row.data)
            y[k] = -step * np.sign(row.data[0])
        return Elements(self.unit * x, y / self.row_norms, np.maximum(signs, 0.0))

    def _correction(self, y: Array) -> Array:
        """The change of multipliers that cancels most of the negative part of the dual slack.

        An error in each of many entries adds up along the all-ones matrix, which is often a row.
        By Pythagoras the slack ends no further from the cone than it was.
        """
        problem, cones = self.problem, self.problem.cones
        z, negative = problem.c - problem.A.T @ y, np.zeros(cones.dim)
        for block, members in cones.batches():
            if block.kind == "psd":
                where = cones.coordinates(members).reshape(len(members), -1)
                values, U = np.linalg.eigh(vectorize.to_matrix(z[where], block.size, block.degree))
                part = (U * np.minimum(values, 0.0)[:, None]) @ U.conj().swapaxes(1, 2)
                negative[where] = vectorize.to_vector(part, block.degree)
        return lsqr(problem.A[: len(self.row_norms)].T, negative)[0]


def _blocks(program: Program, rng: np.random.Generator) -> Iterator[tuple[Block, Sparse]]:
    """Each block with its basis.

    Rows of an LMI that vanish for every x are left out, since they would leave it no interior.
    """
    width = len(program.c)
    used = (program.c != 0) | (np.bincount(program.A.indices, minlength=width) > 0)
    used |= program.form == "primal" or not used.any()
    components = {
        orbitals: simple_components(orbitals, rng) for orbitals in dict.fromkeys(program.matrices)
    }
    for orbitals, span in program.blocks():
        present = orbitals.orbit[orbitals.first[used[span]]]
        for block, orbits, basis in components[orbitals]:
            if (kept := np.isin(orbits, present)).any():
                i, j, _ = vectorize.layout(block.size, block.degree)
                rows = spread(basis[kept[i] & kept[j]], np.arange(width)[span], width)
                yield replace(block, size=int(kept.sum())), rows
    for kind, span in (("nonnegative", program.linear), ("free", program.free)):
        if len(places := np.arange(width)[span][used[span]]):
            yield Block(kind, len(places)), sp.eye_array(width, format="csr")[places]


def _coordinates(rows: Sparse, basis: Sparse) -> Array:
    """The rows in the basis, with zero where a coordinate is no more than the basis's rounding.

    That is relative to the row's part on the same two orbits of points, whatever their units.
    """
    values = (rows @ basis.T).toarray()
    sizes = np.sqrt((rows.power(2) @ (basis != 0).T).toarray())
    return np.where(np.abs(values) > CANCELLATION * sizes, values, 0.0)


def _sign_constraints(program: Program) -> tuple[list[int], Array, Array]:
    """The rows that force entries to zero, those entries, and the others that need X >= 0.

    The diagonal is nonnegative in any PSD matrix, and so is an orbital that one row sets to a
    nonnegative value. Nonnegative entries whose weighted sum is zero all vanish.
    """
    A, b = program.A, program.b
    signed = (program.diagonals[0] != np.arange(len(program.c))) & program.nonnegative
    forcing, zero, settled = [], np.zeros_like(signed), np.zeros_like(signed)
    for k in np.flatnonzero(np.diff(A.indptr)):
        span = slice(*A.indptr[k : k + 2])
        held, weights = A.indices[span], A.data[span]
        if len(held) <= 2 and program.transpose[held[0]] == held[-1]:
            settled[held] |= weights[0] * b[k] >= 0
        elif b[k] == 0 and signed[held].all() and len(set(np.sign(weights))) == 1:
            forcing.append(int(k))
            zero[held] = True
    return forcing, zero, signed & ~zero & ~settled
