"""The errors of an iterate, the best answer so far, and the rules for stopping."""

from __future__ import annotations

import logging
import math

import numpy as np

from symdss.backends.builtin.newton import Iterate
from symdss.linalg.types import Array, largest
from symdss.tolerances import CANCELLATION, EPSILON, ROUNDING

_log = logging.getLogger(__name__)

_PATIENCE = 3  # iterations in a row without progress
_GAIN = 0.9  # an error has made progress once it is this share of its record
_SHORT_STEP = 0.02  # a step that removes less of the residuals is no progress
# A ray excludes only solutions below the reciprocal of its error, so it must hold more tightly
# than a point. It gains two digits an iteration.
_RAY_FACTOR = 1e-3
# On an infeasible problem kappa grows. Once it has fallen by this factor, a ray was a false alarm.
_RELAPSE = 1e-2


class Progress:
    """The record of a run on normalised data, whose objective is the problem's divided by `unit`.

    An answer is a solution (None), or a ray that refutes the "primal" or the "dual" problem.
    """

    def __init__(self, accuracy: float, unit: float, offset: float) -> None:
        self._accuracy, self._offset, self._least_size = accuracy, offset / unit, min(1, 1 / unit)
        self._best: dict[str | None, tuple[float, Iterate]] = {}
        self._weight, self._first_residual = math.inf, 1.0
        self.iterations = self._last_gain = -1

    @np.errstate(all="ignore")
    def record(self, at: Iterate) -> str | None:
        """Take note of the next iterate, and return the reason to stop if there is one."""
        self.iterations += 1
        errors = self._errors(at)
        _log.debug("iteration %d: error %.1e, mu %.1e", self.iterations, errors[None], at.mu)
        if None in self._best:
            error, holder = self._best[None]
            self._best[None] = max(error, self._overshoot(holder, at)), holder
        for answer, error in errors.items():
            record, holder = self._best.get(answer, (math.inf, at))
            if error < _GAIN * record:
                self._last_gain = self.iterations
            if error < record:
                self._best[answer] = error, at
            elif answer and at.kappa < _RELAPSE * holder.kappa:
                del self._best[answer]
        if errors[None] <= self._accuracy:
            return "optimal"
        for side in ("primal", "dual"):
            if errors[side] <= _RAY_FACTOR * self._accuracy:
                return f"{side} infeasible"

        if not (at.residual < math.inf and largest(at.x) + largest(at.y) < 1 / EPSILON):
            return "the iterates diverge"
        if self._converging(at):
            self._last_gain = self.iterations
        return "no progress" if self.iterations - self._last_gain >= _PATIENCE else None

    def _converging(self, at: Iterate) -> bool:
        """Whether the method still works, even if the errors grow on the way to a large solution.

        It does while steps are not short, and the residual is what exact arithmetic would leave,
        or else is at the level of rounding with a gap yet to close.
        """
        if not self.iterations:
            self._first_residual = max(at.residual, 1.0)
        previous, self._weight = self._weight, at.share * at.tau
        exact = at.residual <= 2 * at.share * self._first_residual
        rounded = at.residual <= CANCELLATION * np.linalg.norm(at.x)
        is_open = at.gap > max(self._accuracy, ROUNDING) * self._size(at)
        return bool(
            self._weight < (1 - _SHORT_STEP) * previous and (exact or (rounded and is_open))
        )

    def _size(self, at: Iterate) -> float:
        """What errors of the objective are measured against: its size with or without offset."""
        values = np.array([at.primal, at.dual])
        return self._least_size + float(min(abs(values).sum(), abs(values + self._offset).sum()))

    def _overshoot(self, old: Iterate, new: Iterate) -> float:
        """By how much a later iterate shows the values of an earlier one to break weak duality.

        Tiny residuals can hide that, if the solution is far larger than the earlier iterate.
        """
        above = old.dual - new.primal - abs(float(new.rp @ old.y))
        below = new.dual - old.primal - abs(float(new.rd @ old.x))
        return max(above, below) / self._size(old)

    def _errors(self, at: Iterate) -> dict[str | None, float]:
        """The relative error of the iterate as each kind of answer."""
        gap = max(at.gap, abs(at.primal - at.dual), abs(at.rp @ at.y)) / self._size(at)

        def ray(residual: Array, gain: float) -> float:
            # Near a large solution the gain is large too, but kappa is not.
            gain = min(gain, at.kappa)
            return float(np.linalg.norm(residual)) / gain if gain > 1 else math.inf

        return {
            None: float(np.max([at.residual, largest(at.rd), gap])),
            "primal": ray(at.data.c - at.rd, at.dual),
            "dual": ray(at.Ax / at.data.rows, -at.primal),
        }

    def best(self) -> tuple[Iterate, str | None] | None:
        """The iterate of least error, and which answer it is."""
        if not self._best:
            return None
        answer = min(self._best, key=lambda answer: self._best[answer][0])
        return self._best[answer][1], answer
