"""A problem on orbits as a block diagonal `Problem`, and the way back."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np
import scipy.sparse as sp
from scipy.sparse.linalg import lsqr

from symdss.core import vectorize
from symdss.core.cones import Block, Cones
from symdss.core.point import Point
from symdss.core.problem import Problem, conic, spread
from symdss.linalg.types import Array, Sparse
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


@dataclass(frozen=True, eq=False)
class BlockForm:
    """A pair in the Wedderburn basis, with rows of norm one and X divided by `unit`.

    The blocks are the variables, so that they need no equations of their own. Row k of `basis` is
    the element that coordinate k stands for. Each row of `signs` reads an entry of X, which is set
    equal to a nonnegative slack; these slacks come last.
    """

    problem: Problem
    basis: Sparse
    signs: Sparse
    row_norms: Array
    unit: float

    @classmethod
    def of(cls, pair: Pair, rng: np.random.Generator) -> BlockForm:
        program, unit = pair.program, pair.least_norm or 1.0
        blocks, parts = zip(*_blocks(program, rng), strict=True)
        basis = sp.vstack(parts, format="csr")
        signs = indicator_rows(program.transpose, _needs_sign(program))
        signs, count = sp.csr_array(signs / np.sqrt(signs.sum(axis=1))[:, None]), signs.shape[0]
        data = sp.vstack([sp.csr_array(pair.c[None]), pair.A / pair.row_norms[:, None], signs])
        c, rows = np.split(_coordinates(data, basis), [1])
        slacks = -sp.eye_array(len(rows), count, k=-len(pair.b)) if count else rows[:, :0]
        problem = conic(
            np.pad(unit * c[0], (0, count)),
            sp.hstack([sp.csr_array(rows), sp.csr_array(slacks)]),
            np.pad(pair.b / pair.row_norms / unit, (0, count)),
            Cones.of([*blocks, Block("nonnegative", count)] if count else blocks),
            offset=program.offset,
            sense=program.sense,
            form=program.form,
        )
        return cls(problem, basis, signs, pair.row_norms, unit)

    def lift(self, point: Point) -> Elements:
        x = completed(self.problem.cones, point.x)[: self.basis.shape[0]] @ self.basis
        count = len(self.row_norms)
        y = np.concatenate([point.y[:count], np.maximum(point.y[count:], 0.0)])
        if count and not point.ray and self.problem.form == "primal":
            y[:count] += self._correction(y)
        y, signs = np.split(y / self.unit, [count])
        return Elements(self.unit * x, y / self.row_norms, self.signs.T @ signs)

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


def _needs_sign(program: Program) -> Array:
    """The orbitals that need a constraint to be nonnegative.

    The diagonal is nonnegative in any PSD matrix, and so is an orbital that one row sets to a
    nonnegative value. A slack that is forced to zero would only cost the solver its interior.
    """
    A = program.A
    needed = (program.diagonals[0] != np.arange(len(program.c))) & program.nonnegative
    for k in np.flatnonzero(np.isin(np.diff(A.indptr), (1, 2))):
        held = A.indices[A.indptr[k] : A.indptr[k + 1]]
        if program.transpose[held[0]] == held[-1] and A.data[A.indptr[k]] * program.b[k] >= 0:
            needed[held] = False
    return needed
