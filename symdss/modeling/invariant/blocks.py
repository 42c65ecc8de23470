"""A pair inside a commutant as a block diagonal `Problem`, and the way back."""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np
import scipy.sparse as sp
from scipy.sparse.linalg import lsqr

from symdss.algebra.regular import Commutant
from symdss.core import vectorize
from symdss.core.cones import NONNEGATIVE, Cones
from symdss.core.point import Point
from symdss.core.problem import Problem, conic
from symdss.linalg.types import Array, Sparse
from symdss.modeling.invariant.pair import Elements, Pair
from symdss.reductions.completion import completed

_ROUNDING = 1e-13  # in a row of unit length


def orbital_rows(algebra: Commutant, wanted: Array) -> Sparse:
    """For each wanted orbital with its mirror image, their indicator scaled to norm one."""
    own = np.flatnonzero(wanted & (np.arange(algebra.dimension) <= algebra.transpose))
    eye = sp.eye_array(algebra.dimension, format="csr")
    weights = np.where(own == algebra.transpose[own], 0.5, math.sqrt(0.5))
    return sp.csr_array((eye[own] + eye[algebra.transpose[own]]) * weights[:, None])


@dataclass(frozen=True, eq=False)
class BlockForm:
    """The pair in the Wedderburn basis, with rows of norm one and X divided by `unit`.

    The blocks are the variables, so that they need no equations of their own. Each row of `signs`
    reads an entry of X, which is set equal to a nonnegative slack.
    """

    problem: Problem
    basis: Array
    signs: Sparse
    row_norms: Array
    unit: float

    @classmethod
    def of(cls, pair: Pair, sense: str, rng: np.random.Generator) -> BlockForm:
        algebra, unit = pair.algebra, pair.least_norm or 1.0
        cones, basis = algebra.hermitian_basis(rng)
        signs = orbital_rows(algebra, _open_signs(pair))
        count = signs.shape[0]
        rows = sp.vstack([pair.A / pair.row_norms[:, None], signs]) @ basis.T
        rows[np.abs(rows) < _ROUNDING] = 0
        c = basis @ pair.c
        c[np.abs(c) < _ROUNDING * np.linalg.norm(c)] = 0
        slacks = -sp.eye_array(len(rows), count, k=-len(pair.b)) if count else rows[:, :0]
        problem = conic(
            np.pad(unit * c, (0, count)),
            sp.hstack([sp.csr_array(rows), sp.csr_array(slacks)]),
            np.pad(pair.b / pair.row_norms / unit, (0, count)),
            Cones.join([cones, Cones(NONNEGATIVE, count)]) if count else cones,
            sense=sense,
        )
        return cls(problem, basis, signs, pair.row_norms, unit)

    def lift(self, point: Point) -> Elements:
        x = completed(self.problem.cones, point.x)[: len(self.basis)] @ self.basis
        count = len(self.row_norms)
        y = np.concatenate([point.y[:count], np.maximum(point.y[count:], 0.0)])
        if count and not point.ray:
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


def _open_signs(pair: Pair) -> Array:
    """The orbitals that need a sign constraint.

    The diagonal is nonnegative in any PSD matrix, and so is an orbital that one row sets to a
    nonnegative value. A slack that is forced to zero would only cost the solver its interior.
    """
    algebra = pair.algebra
    needed = (algebra.first != algebra.second) & pair.nonnegative
    starts = pair.A.indptr
    for k in np.flatnonzero(np.isin(np.diff(starts), (1, 2))):
        held = pair.A.indices[starts[k] : starts[k + 1]]
        if algebra.transpose[held[0]] == held[-1] and pair.A.data[starts[k]] * pair.b[k] >= 0:
            needed[held] = False
    return needed
