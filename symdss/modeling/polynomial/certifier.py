"""The lower bound that a solver's Gram matrices prove.

An identity that holds only to rounding is exact for a slightly different polynomial. On a bounded
set the difference is subtracted. On an unbounded set it can hide a descent, so there the identity
is made exact unless its rounding is negligible at a minimizer that is near.
"""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from symdss.linalg.types import Array, largest
from symdss.modeling.polynomial import exact, monomials
from symdss.modeling.polynomial.box import Box
from symdss.modeling.polynomial.certificate import Decomposition, in_floats
from symdss.modeling.polynomial.local import Search
from symdss.modeling.polynomial.method import Method, exact_at
from symdss.modeling.polynomial.relaxation import Relaxation
from symdss.modeling.polynomial.repair import RESIDUAL, Identity, repairs
from symdss.modeling.polynomial.scaling import ScaledProgram

# A best point this far out, in the units of the first scaling, suggests an infimum at infinity.
_DISTANT = 100
# A gap this small beside the coefficients may be the solver's, and not the relaxation's: without an
# interior, an accuracy of 1e-8 in the residual is worth its square root in the value.
_NOISE = 1e-4
# A bound is not improved further once it is within this share of the tolerance of the best point.
_TIGHT = 0.1


class Certified(NamedTuple):
    """A lower bound, and the identity behind it."""

    lower: float
    decomposition: Decomposition

    @classmethod
    def exactly(cls, decomposition: Decomposition) -> Certified:
        return cls(exact.below(decomposition.bound), decomposition)


class Certifier:
    """Makes and judges lower bounds for one program, given the feasible points found so far."""

    def __init__(self, first: ScaledProgram, box: Box, search: Search, method: Method) -> None:
        self._first, self._box, self._search, self._method = first, box, search, method
        # The tolerance is absolute near zero, unless the whole objective is tiny.
        sizes = [abs(exact.rounded(c)) for word, c in first.program.objective.items() if word]
        self._unit = min(1.0, max(sizes, default=1.0))

    def allowed(self, value: float) -> float:
        """The gap that the tolerance allows at this value."""
        return self._method.settings.tolerance * (self._unit + abs(value))

    def meet(self, lower: float, upper: float) -> bool:
        return upper - lower <= self.allowed(upper) < math.inf

    def stands(self, bound: Certified) -> bool:
        """An exact bound always does. A feasible point below any other refutes it."""
        upper = self._search.upper
        return bound.decomposition.residual is None or bound.lower <= upper + self.allowed(upper)

    def is_noise(self, scaled: ScaledProgram, lower: float) -> bool:
        """Whether the solver's error can explain the gap above a bound."""
        return self._search.upper - lower <= _NOISE * scaled.unit * (1 + abs(scaled.level(lower)))

    def is_coarse(self, scaled: ScaledProgram) -> bool:
        """Whether terms that matter to the answer can hide in the rounding of this scaling."""
        return RESIDUAL * scaled.unit > self.allowed(0.0)

    def bound(self, relaxation: Relaxation, x: Array, radius: Array) -> Certified | None:
        """The bound that an optimal x proves. `radius` is the size of the variables in its dual."""
        lower, identity = self._best_repair(relaxation, x, radius)
        if identity is not None and self._rounding_is_harmless(relaxation.scaled):
            return Certified(lower, in_floats(relaxation, identity))
        best, aim = None, self._claimed(relaxation, x) if identity is None else lower
        for found in self._method.exact_near(relaxation, x, identity):
            if best is None or found.level > best.level:
                best = found
            if aim - exact.rounded(best.bound) <= _TIGHT * self.allowed(aim):
                break
        return best and Certified.exactly(best)

    def falls_short(self, relaxation: Relaxation, x: Array, lower: float) -> bool:
        """Whether a bound has lost to rounding errors, so that another scaling may raise it."""
        lost = self._method.proof and not self.meet(lower, self._claimed(relaxation, x))
        return lost or self.is_noise(relaxation.scaled, lower)

    @staticmethod
    def _claimed(relaxation: Relaxation, x: Array) -> float:
        return relaxation.scaled.value(relaxation.level(x))

    def contradiction(self, relaxation: Relaxation, x: Array) -> Decomposition | None:
        """The identity -1 = sum of nonnegative terms that x proves, for a zero objective."""
        for identity in () if self._method.proof else repairs(relaxation, x, 1.0):
            if self._value(relaxation, identity, np.ones(len(relaxation.scaled.scale))) > 1 / 2:
                return in_floats(relaxation, identity)
        return exact_at(relaxation, x, 1)

    def _rounding_is_harmless(self, scaled: ScaledProgram) -> bool:
        if self._method.proof:
            return False
        best = self._search.best
        distant = best is not None and largest(self._first.inward(best.x)) > _DISTANT
        return bool(self._box.bounded.all()) or not (distant or self.is_coarse(scaled))

    def _best_repair(
        self, relaxation: Relaxation, x: Array, radius: Array
    ) -> tuple[float, Identity | None]:
        """If only the solver's error parts x from the best point, a level just below is tried."""
        scaled, upper = relaxation.scaled, self._search.upper
        lower, best, tight = -math.inf, None, _TIGHT * self.allowed(upper)

        def improvable() -> bool:
            return best is not None and upper - lower > tight and self.is_noise(scaled, lower)

        for level in [None, scaled.level(upper - tight / 2)] if math.isfinite(upper) else [None]:
            for identity in repairs(relaxation, x, level):
                if (value := self._value(relaxation, identity, radius)) > lower:
                    lower, best = value, identity
                if identity.converged and not improvable():
                    break
            if not improvable():
                break
        return lower, best

    def _value(self, relaxation: Relaxation, identity: Identity, radius: Array) -> float:
        """The level, less what the residual can be worth.

        A residual beyond rounding counts on the whole box, so there must be one. Rounding counts
        as far out as the moments and the best point reach.
        """
        scaled = relaxation.scaled
        if not identity.converged:
            radius = np.maximum(-scaled.inward(self._box.low), scaled.inward(self._box.high))
        elif (best := self._search.best) is not None:
            radius = np.maximum(radius, np.abs(scaled.inward(best.x)))
        reach = monomials.evaluate(relaxation.words, np.maximum(radius, 1.0))
        level = identity.level - float(identity.error @ reach)
        return scaled.value(level) if math.isfinite(level) else -math.inf
