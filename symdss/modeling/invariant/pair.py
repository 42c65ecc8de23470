"""The check of a problem on orbits, made on the regular representation.

Nothing here uses the block diagonalisation, so a fault in that cannot pass as an answer. What the
units of single rows could hide is left to the check of the blocks, which an answer must pass too.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
import scipy.sparse as sp
from scipy.linalg import norm

from symdss.core.check import Check, Errors
from symdss.linalg.types import Array, largest, row_norms
from symdss.modeling.invariant.commutant import negative_parts
from symdss.modeling.invariant.program import Program
from symdss.tolerances import DATA_NOISE


class Elements(NamedTuple):
    """A point or a ray: X, the multipliers of the rows, and the multiplier of X >= 0."""

    x: Array
    y: Array
    signs: Array


class _Excess(NamedTuple):
    """The part of a matrix outside a cone: its largest eigenvalue or entry, and its norm."""

    peak: float
    norm: float


class Pair:
    """A `Program` as min <c, x>, Ax = b, x in K, with its dual, in orthonormal coordinates.

    A coordinate is an entry times `norms`, so that inner products are those of the full matrices.
    Row i is the program's times `row_scales[i]`, which gives norm one to a row that fixes entries.
    """

    def __init__(self, program: Program) -> None:
        self.program, self.norms = program, np.sqrt(program.sizes)
        self.row_scales = 1 / np.sqrt(program.counts)
        self.c, self.b = program.c * self.norms, program.b / self.row_scales
        self.A = sp.csr_array(program.A * self.norms * self.row_scales[:, None])
        lengths = row_norms(self.A)
        self.row_norms = np.where(lengths > 0, lengths, 1.0)
        # By Cauchy-Schwarz, every feasible x has at least this norm.
        self.least_norm = largest(self.b / self.row_norms)

    def _excesses(self, x: Array, z: Array) -> tuple[_Excess, _Excess, _Excess]:
        """What keeps x out of the cone, x from being nonnegative, and z out of the dual cone."""
        program, both = self.program, np.array([x, z])
        below = np.minimum(both[:, program.linear], 0.0)
        parts = [
            [(largest(values), norm(values)) for values in below],
            *(list(negative_parts(orbitals, both[:, at])) for orbitals, at in program.blocks()),
        ]
        peaks, norms = np.array(parts).T
        x_cone, z_cone = map(_Excess, peaks.max(axis=1).tolist(), norm(norms, axis=1).tolist())
        below = np.minimum(x, 0.0) * program.nonnegative
        return x_cone, _Excess(largest(below / self.norms), norm(below)), z_cone

    def check(self, point: Elements) -> Check:
        """The DIMACS errors of the full problem, and their counterparts relative to the data."""
        (x, y, signs), program = point, self.program
        z, residual = self.c - self.A.T @ y, self.A @ x - self.b
        x_cone, x_sign, z_cone = self._excesses(x, z - signs)
        z_free = z[program.free]
        primal, dual = float(self.c @ x), float(self.b @ y)
        b_scale, c_scale = 1 + largest(program.b), 1 + largest(program.c)
        values = abs(primal) + abs(dual)
        errors = Errors(
            norm(residual) / b_scale,
            max(x_cone.peak, x_sign.peak) / b_scale,
            norm(z_free) / c_scale,
            z_cone.peak / c_scale,
            (primal - dual) / (1 + values),
            float(x @ z) / (1 + values),
        )
        x_unit, z_unit = self.least_norm or 1.0, norm(self.c) or 1.0
        x_error = max(largest(residual / self.row_norms), x_cone.norm, x_sign.norm)
        return Check(
            errors,
            max(*errors[:2], x_error / (x_unit + norm(x))),
            max(*errors[2:4], max(z_cone.norm, norm(z_free)) / (z_unit + norm(z))),
            max(abs(primal - dual), abs(x @ z)) / (min(1.0, x_unit * z_unit) + values),
            primal + program.offset,
            dual + program.offset,
        )

    def refutes(self, ray: Elements, side: str, tolerance: float) -> bool:
        """Whether a ray shows one side, "primal" or "dual", to be infeasible.

        That side then has no solution within 1 / tolerance times the size of its data.
        """
        x, y, signs = ray
        z = -(self.A.T @ y)
        x_cone, x_sign, z_cone = self._excesses(x, z - signs)
        if side == "primal":
            terms = self.b * y
            error = max(z_cone.norm, norm(z[self.program.free])) * self.least_norm
        else:
            terms, residual = -self.c * x, largest(self.A @ x / self.row_norms)
            error = max(residual, x_cone.norm, x_sign.norm) * norm(self.c)
        gain = terms.sum()
        return bool(gain > DATA_NOISE * np.abs(terms).sum() and error <= tolerance * gain)
