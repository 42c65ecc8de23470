"""Local search, which gives the upper bound and checks the lower one."""

from __future__ import annotations

import math
from collections.abc import Iterable
from typing import NamedTuple

import numpy as np
import scipy.optimize
from scipy.sparse.linalg import lsqr

from symdss import deadline
from symdss.linalg.types import Array, largest
from symdss.modeling.polynomial import exact
from symdss.modeling.polynomial.box import Box
from symdss.modeling.polynomial.exact import Program, Terms
from symdss.modeling.polynomial.monomials import Polynomial, Stack, evaluate
from symdss.modeling.polynomial.scaling import ScaledProgram, centred, outermost
from symdss.tolerances import CANCELLATION, DATA_NOISE, ROUNDING, TOLERANCE

# Lengths are in the scaled variables.
# Lengths are in the scaled variables.
_DIVERGED = 1e4  # a descent that gets this far may be on its way to infinity
_FAR = 100 * _DIVERGED  # no descent goes farther
_HUGE = 1e100  # the product of a few such numbers would overflow
_CUSP = 1e3  # how much farther all constraints together may be than each one alone
_MOST_FOR_SQP = 250  # variables; SLSQP is dense and cubic
_SQP_STEPS, _BFGS_STEPS = 80, 500
_NEWTON_STEPS = 60  # at a double root each step gains one binary digit
_CORRECTIONS = 3  # of a point in the user's variables, which rounding may have moved
_DECIMALS = 4  # of a cusp or a double root that is a round number
_BINARY_DIGITS = 4  # after the point, in a minimizer that is a round number
_STARTS, _COORDINATES = 24, 400  # the most starts of a search, and their coordinates together
_SPREADS = (1, 1, 3, 10)  # of the starts, in turn; a bounded variable stays near its interval
_RECENTRINGS = 6
_VALLEYS = 4  # the distant ones that are searched from a centre of their own
_NEAR = 0.05  # points within this distance may lie in one valley


class Candidate(NamedTuple):
    """A feasible point, and the objective's exact value there, rounded."""

    value: float
    x: Array


class Descent:
    """Local minimisation in one scaling."""

    def __init__(self, scaled: ScaledProgram, box: Box) -> None:
        self.scaled, self._whole = scaled, box.whole
        self._low = np.clip(scaled.inward(box.low), -_FAR, scaled.inward(box.high))
        self._high = np.clip(scaled.inward(box.high), self._low, np.maximum(self._low, _FAR))
        self.objective, self._constraints = Stack([scaled.objective]), Stack(scaled.weights[1:])
        self._equality = np.arange(1, len(scaled.weights)) >= scaled.first_equality

    def __call__(self, start: Array) -> Array:
        u = np.clip(start, self._low, self._high)
        if self._whole:
            bounds = scipy.optimize.Bounds(self._low, self._high)
            options = {"ftol": 0.0, "gtol": ROUNDING, "maxiter": _BFGS_STEPS}
            return self._minimized(u, method="L-BFGS-B", bounds=bounds, options=options)
        u = self.projected(u)
        if self._equality.sum() >= len(u) or len(u) > _MOST_FOR_SQP:
            return u
        constraints = [
            {
                "type": kind,
                "fun": lambda u, rows=rows: self._constraints(u)[rows],
                "jac": lambda u, rows=rows: self._constraints.jacobian(u)[rows],
            }
            for kind, rows in (("eq", self._equality), ("ineq", ~self._equality))
            if rows.any()
        ]
        options = {"ftol": ROUNDING, "maxiter": _SQP_STEPS}
        end = self._minimized(u, method="SLSQP", constraints=constraints, options=options)
        return self.projected(end)

    def _minimized(self, u: Array, **options: object) -> Array:
        def function(u: Array) -> tuple[float, Array]:
            return float(self.objective(u)[0]), self.objective.jacobian(u)[0]

        def stop_if_late(_: Array) -> None:
            deadline.check()

        end = scipy.optimize.minimize(function, u, jac=True, callback=stop_if_late, **options).x
        return end if largest(end) < _HUGE else u

    def projected(self, u: Array) -> Array:
        """Gauss-Newton steps onto the violated constraints, until rounding stops them."""
        active = self._equality.copy()
        for _ in range(_NEWTON_STEPS):
            step = self._correction(u, self._constraints(u), active)
            u = u - step
            if largest(step) <= ROUNDING * (1 + largest(u)):
                break
        return u

    def _correction(self, u: Array, values: Array, active: Array) -> Array:
        """A constraint joins the `active` ones once it is violated, so that it stays satisfied."""
        active |= values < 0
        wrong = np.where(self._equality, values, np.minimum(values, 0.0))[active]
        if not 0 < largest(wrong) < _HUGE or not largest(self._constraints.partials(u)) < _HUGE:
            return np.zeros(len(u))
        if len(u) <= _MOST_FOR_SQP:
            return np.linalg.lstsq(self._constraints.jacobian(u)[active], wrong)[0]
        return lsqr(self._constraints.sparse_jacobian(u)[active], wrong)[0]

    def checked(self, u: Array) -> Candidate | None:
        """A feasible point at or next to u, in the user's variables and by exact evaluation."""
        scaled, x, active = self.scaled, self.scaled.outward(u), self._equality.copy()
        # Newton's method crawls at a cusp or a double root, which is often a round number.
        rounded = np.round(x, _DECIMALS)
        for trial in range(_CORRECTIONS + 1):
            x = rounded if trial == _CORRECTIONS else x
            if not largest(x) < math.inf:
                continue
            point, u = [exact.rational(c) for c in x.tolist()], scaled.inward(x)
            raw = [exact.rounded(exact.value(g, point)) for g in scaled.program.constraints]
            values = np.array(raw) / scaled.units[1:]
            if self._satisfied(values, u, x):
                value = exact.rounded(exact.value(scaled.program.objective, point))
                return Candidate(value, x) if math.isfinite(value) else None
            x = x - scaled.scale * self._correction(u, values, active)
        return None

    def _satisfied(self, values: Array, u: Array, x: Array) -> bool:
        excess, scale = np.where(self._equality, np.abs(values), -values), self.scaled.scale
        if np.all(excess <= 0):
            return True
        # A wide scaling must not loosen this, and x itself is rounded.
        reach = CANCELLATION * np.minimum(scale, 1.0) + ROUNDING * np.abs(x)
        slack = abs(self._constraints.sparse_jacobian(u)) @ (reach / scale)
        if not np.all((excess <= slack) & np.isfinite(slack)):
            return False
        # At a cusp each constraint is near, but the set where they all hold is not.
        step = self._correction(u, values, self._equality | (values <= slack))
        return bool(np.all(np.abs(step) * scale <= _CUSP * reach))


def _last_dip(f: Polynomial, u: Array) -> Array:
    """The farthest critical point of f on the line through 0 and u, or else u.

    A descent from u itself may leap over a narrow valley.
    """
    along = np.bincount((f.words >= 0).sum(axis=1), f.coefficients * evaluate(f.words, u), 2)
    slope = np.polyder(along[::-1])
    if not np.isfinite(slope / largest(np.trim_zeros(slope)[:1])).all():
        return u
    roots = np.roots(slope)
    farthest = max(roots[roots.imag == 0].real, key=abs, default=0.0)
    return farthest * u if largest(farthest * u) > _NEAR else u


class Search:
    """The feasible points found so far, and the ends of the descents that diverged."""

    def __init__(self, box: Box, rng: np.random.Generator) -> None:
        self._box, self._rng = box, rng
        self.found: list[Candidate] = []
        self.escapes: list[Array] = []
        self.samples = int(np.clip(_COORDINATES // len(box.low), 2, _STARTS))

    @property
    def best(self) -> Candidate | None:
        return min(self.found, key=lambda candidate: candidate.value, default=None)

    @property
    def upper(self) -> float:
        return math.inf if self.best is None else self.best.value

    def roundest(self, program: Program) -> Candidate | None:
        """The best point, moved to the coarsest binary grid on which it is no worse.

        Around such a point, the kernel that a zero forces on the Gram matrices has simple entries.
        """
        if (best := self.best) is None:
            return None
        for digits in range(_BINARY_DIGITS):
            x = np.ldexp(np.round(np.ldexp(best.x, digits)), -digits)
            point = [exact.rational(c) for c in x.tolist()]
            value = exact.rounded(exact.value(program.objective, point))
            if value <= best.value and program.admits(point):
                self.found.insert(0, Candidate(value, x))
                break
        return self.best

    def leaders(self) -> list[Candidate]:
        """The best few points."""
        return sorted(self.found, key=lambda candidate: candidate.value)[: self.samples // 2]

    def explore(self, scaled: ScaledProgram) -> None:
        """Descend from random points at several distances, out to where a valley can lie."""
        self.polish(scaled, self._scattered())
        if (wide := outermost(scaled, self._box)) is None:
            return
        known = len(self.found)
        self.polish(wide, [_last_dip(wide.objective, u) for u in self._scattered()])
        # Cancellation hides the depth of a distant valley, except from a scaling centred on it.
        valleys = {tuple(np.round(wide.inward(c.x), 1)): c for c in self.found[known:]}
        for valley in sorted(valleys.values(), key=lambda c: c.value)[:_VALLEYS]:
            self.polish(centred(scaled.program, valley.x), [np.zeros(len(valley.x))])

    def _scattered(self) -> Array:
        spread = np.where(self._box.bounded, 1 / 2, np.resize(_SPREADS, (self.samples // 2, 1)))
        return spread * self._rng.standard_normal(spread.shape)

    def polish(self, scaled: ScaledProgram, starts: Iterable[Array]) -> None:
        descent = Descent(scaled, self._box)
        for start in starts:
            deadline.check()
            end = descent(start)
            # A descent can fail, or leave a good start for a worse basin.
            if (candidate := descent.checked(end)) is None:
                candidate = descent.checked(descent.projected(start))
            if largest(end) > _DIVERGED:
                self.escapes.append(scaled.outward(end))
            if candidate is not None:
                self.found.append(candidate)

    def settle(self, program: Program) -> None:
        """Move the origin to the best point for as long as that reveals a better one.

        Far from a scaling's centre, cancellation hides the shape of the objective.
        """
        for _ in range(_RECENTRINGS):
            if (best := self.best) is None:
                return
            scaled = centred(program, best.x)
            self.polish(scaled, [np.zeros(len(best.x))])
            if self.upper >= best.value - DATA_NOISE * abs(best.value):
                return

    def distinct(self, objective: Terms, scale: Array, ceiling: float) -> list[Array]:
        """The points whose value is at most `ceiling`, one for each valley."""

        def same(kept: Candidate, other: Candidate) -> bool:
            distance = largest((kept.x - other.x) / scale)
            if distance > _NEAR or not distance:
                return not distance
            # A flat minimum is located poorly; two true ones have a ridge between them.
            middle = [exact.rational(c) for c in ((kept.x + other.x) / 2).tolist()]
            ridge = exact.rounded(exact.value(objective, middle)) > other.value
            return distance < TOLERANCE or not ridge

        points: list[Candidate] = []
        for candidate in sorted(self.found, key=lambda candidate: candidate.value):
            if candidate.value <= ceiling and not any(same(kept, candidate) for kept in points):
                points.append(candidate)
        return sorted((c.x for c in points), key=lambda x: np.round(x / scale, _DECIMALS).tolist())
