"""A primal-dual pair inside a commutant, and its check on the regular representation.

Nothing here uses the block diagonalisation, so a fault in that cannot pass as an answer.
"""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy.linalg import eigh, norm

from symdss.algebra.regular import Commutant
from symdss.core.check import Check, Errors
from symdss.linalg.types import Array, Sparse, largest, row_norms


class Elements(NamedTuple):
    """A point or a ray: X, the multipliers of the rows, and the multiplier of X >= 0."""

    x: Array
    y: Array
    signs: Array


class _Excess(NamedTuple):
    """The part of a matrix outside a cone: its largest eigenvalue or entry, and its norm."""

    peak: float
    norm: float


@dataclass(frozen=True, eq=False)
class Pair:
    """min <c, x>, Ax = b, x PSD, with its dual, in the orthonormal coordinates of `algebra`.

    Inner products and norms of coordinates are those of the full matrices. `b_peak` is the largest
    right-hand side as the user stated it.
    """

    algebra: Commutant
    c: Array
    A: Sparse
    b: Array
    b_peak: float
    nonnegative: bool

    @cached_property
    def row_norms(self) -> Array:
        norms = row_norms(self.A)
        return np.where(norms > 0, norms, 1.0)

    @cached_property
    def least_norm(self) -> float:
        """A norm that every feasible x reaches."""
        return largest(self.b / self.row_norms)

    def _excesses(self, x: Array, z: Array) -> tuple[_Excess, _Excess, _Excess]:
        """What keeps x from being PSD, x from being nonnegative, and z from being PSD."""
        algebra, found = self.algebra, []
        for matrix in algebra.regular(np.array([x, z])):
            values, vectors = eigh(matrix, overwrite_a=True, driver="evd")
            below = np.minimum(values, 0.0)
            # The negative part lies in the algebra: it is its own image of the identity.
            found.append(_Excess(largest(below), norm(below * (algebra.identity @ vectors))))
        below = np.minimum(x, 0.0) * self.nonnegative
        return found[0], _Excess(largest(below / algebra.norms), norm(below)), found[1]

    def check(self, point: Elements) -> Check:
        """The DIMACS errors of the full problem, and their counterparts free of units."""
        x, y, signs = point
        z, residual = self.c - self.A.T @ y, self.A @ x - self.b
        x_psd, x_sign, z_psd = self._excesses(x, z - signs)
        primal, dual = float(self.c @ x), float(self.b @ y)
        values = abs(primal) + abs(dual)
        errors = Errors(
            norm(residual) / (1 + self.b_peak),
            max(x_psd.peak, x_sign.peak) / (1 + self.b_peak),
            0.0,  # z is defined by y
            z_psd.peak / (1 + largest(self.c / self.algebra.norms)),
            (primal - dual) / (1 + values),
            float(x @ z) / (1 + values),
        )
        x_unit, z_unit = self.least_norm or 1.0, norm(self.c) or 1.0
        x_error = max(largest(residual / self.row_norms), x_psd.norm, x_sign.norm)
        # By Cauchy-Schwarz the cone errors move the objective by at most this, usually far less.
        x_drift = x_psd.norm * norm(z - signs) + x_sign.norm * norm(signs)
        z_drift = z_psd.norm * norm(x)
        gap = max(abs(primal - dual), abs(x @ z), (x_drift + z_drift) / 10)
        return Check(
            errors,
            max(*errors[:2], x_error / (x_unit + norm(x))),
            max(errors.dual_cone, z_psd.norm / (z_unit + norm(z))),
            gap / (min(1.0, x_unit * z_unit) + values),
            primal,
            dual,
            x_drift + abs(y @ residual),
            z_drift,
        )

    def refuted(self, ray: Elements, tolerance: float) -> str | None:
        """The side, "primal" or "dual", that a ray shows to be infeasible, if any.

        That side then has no solution within 1 / tolerance times the size of its data.
        """
        x, y, signs = ray
        x_psd, x_sign, z_psd = self._excesses(x, -(self.A.T @ y) - signs)
        x_error = max(largest(self.A @ x / self.row_norms), x_psd.norm, x_sign.norm)
        for side, terms, error in (
            ("primal", self.b * y, z_psd.norm * self.least_norm),
            ("dual", -self.c * x, x_error * norm(self.c)),
        ):
            gain = terms.sum()
            if gain > 1e-10 * np.abs(terms).sum() and error <= tolerance * gain:
                return side
        return None
