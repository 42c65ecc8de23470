"""From a witness on the blocks to one on the orbitals. Nothing here is trusted by a proof."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
import scipy.sparse as sp

from symdss.core.point import Point
from symdss.linalg.types import Array
from symdss.modeling.invariant.blocks import BlockForm
from symdss.modeling.invariant.certificate import OrbitCertificate, feasible
from symdss.modeling.invariant.pair import Elements, Pair
from symdss.pipeline.proving.witnesses import corrected
from symdss.proof.duality import Feasible, Witness, dual_equations
from symdss.proof.equations import Correction
from symdss.tolerances import CANCELLATION

# With a smaller singular value, the distance to an exact solution exceeds the least margins.
_WELL_CONDITIONED = 1e-3


@dataclass(frozen=True, eq=False)
class Checker:
    """What the search for a proof calls in place of the check of the block diagonal problem."""

    pair: Pair
    form: BlockForm

    def attempt(self, point: Point, how: Witness) -> tuple[Witness, Feasible]:
        """Prove one side of a point of the blocks in the algebra, or raise `Unproved`."""
        lifted = self.form.lift(point)
        with np.errstate(all="ignore"):
            witness = (self._primal if how.side == "primal" else self._dual)(lifted, how, point.ray)
        return witness, feasible(self.pair.program, witness)

    def certificate(
        self, lower: float, upper: float, witnesses: tuple[Witness, ...]
    ) -> OrbitCertificate:
        return OrbitCertificate(lower, upper, self.pair.program, witnesses)

    def proved_elements(self, proof: OrbitCertificate, point: Point) -> Elements:
        """The lift of a point, with each side that is proved exactly as it was proved."""
        (x, y, signs), pair = self.form.lift(point), self.pair
        for witness in proof.witnesses:
            if (own := witness.point) and own.ray == point.ray and witness.side == "primal":
                x = own.x / pair.norms
            elif own and own.ray == point.ray:
                y, signs = own.y / pair.row_scales, own.signs * pair.norms
        return Elements(x, y, signs)

    def _spread(self, values: Array) -> Array:
        """From sizes on the support of the blocks to sizes of the orthonormal coordinates."""
        problem, basis = self.form.problem, self.form.basis
        whole = np.zeros(problem.cones.dim)
        whole[problem.support.positions] = values
        return np.sqrt(whole[: basis.shape[0]] ** 2 @ basis.power(2))

    def _primal(self, lifted: Elements, how: Witness, ray: bool) -> Witness:
        program, norms = self.pair.program, self.pair.norms
        sums = lifted.x * norms
        # A change of `scales` in the sum over an orbital is as large as X is on its two orbits.
        scales = np.sqrt(np.abs(sums[program.diagonals])).prod(axis=0)
        wide = self.form.unit * self._spread(how.correction.weights) * norms
        narrow, limits = scales.copy(), np.full(len(sums), np.inf)
        narrow[program.free] = wide[program.free]
        if program.nonnegative:
            # An entry that is only rounding must be exactly zero, and the others stay positive.
            sums = np.where(sums > CANCELLATION * scales, sums, 0.0)
            limits = np.sqrt(sums) * np.sqrt(scales)
        b = program.b * program.counts * (not ray)
        # Weights in proportion to X need the least margin, if they leave the rows independent.
        moved, correction = corrected(program.A, b, sums, np.minimum(narrow, limits))
        if len(correction.spanning) or correction.singular_value < _WELL_CONDITIONED:
            other = corrected(program.A, b, sums, np.minimum(wide, limits))
            if _independence(other[1]) > _independence(correction):
                moved, correction = other
        return Witness("primal", correction, how.active, Point(moved, np.zeros(0), ray))

    def _dual(self, lifted: Elements, how: Witness, ray: bool) -> Witness:
        pair, form, program = self.pair, self.form, self.pair.program
        # An entry of Z must vanish if all the coordinates of the blocks that make it up do.
        others = np.ones(len(form.problem.support.positions))
        others[dual_equations(form.problem, how.active)] = 0.0
        zero = self._spread(others) == 0
        zero &= lifted.signs == 0
        weights = how.correction.weights[: len(pair.b)] / form.unit / form.row_norms
        equations, right = sp.csr_array(program.A[:, zero].T), program.c[zero] * (not ray)
        scales = pair.row_scales
        y, correction = corrected(equations, right, lifted.y * scales, weights * scales)
        point = Point(np.zeros(0), y, ray, lifted.signs / pair.norms)
        return Witness("dual", correction, np.flatnonzero(zero), point)


def _independence(correction: Correction) -> tuple[int, float]:
    return len(correction.rows), min(correction.singular_value, _WELL_CONDITIONED)
