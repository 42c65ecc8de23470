"""Local search, which gives the upper bound and checks the lower one."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterable
from typing import NamedTuple

import numpy as np
import scipy.optimize
from scipy.sparse.linalg import lsqr

from symdss.linalg.types import Array, largest
from symdss.modeling.polynomial import exact
from symdss.modeling.polynomial.box import Box
from symdss.modeling.polynomial.exact import Program, Terms
from symdss.modeling.polynomial.frame import Frame, centred, outermost
from symdss.modeling.polynomial.monomials import Polynomial, Stack, evaluate

_FAR = 1e6  # in the frame's units; a descent that gets here has diverged
_FEASIBLE = 1e-12  # the first-order distance to a constraint that still counts as on it
_CUSP = 1e3  # how much farther all of them together may be
_MOST_FOR_SQP = 250
_RECENTRINGS = 6
_VALLEYS = 4
_INNER = 0.05  # of a wide frame: the part that the first frame has seen


class Candidate(NamedTuple):
    """A feasible point, and the objective's exact value there, rounded."""

    value: float
    x: Array


class Descent:
    """Local minimisation in one frame."""

    def __init__(self, frame: Frame, box: Box) -> None:
        self.frame, self._whole = frame, box.whole
        self._low = np.clip(frame.inward(box.low), -_FAR, frame.inward(box.high))
        self._high = np.clip(frame.inward(box.high), self._low, np.maximum(self._low, _FAR))
        self.objective, self._constraints = Stack([frame.objective]), Stack(frame.weights[1:])
        self._equality = np.arange(1, len(frame.weights)) >= frame.first_equality

    def __call__(self, start: Array) -> Array:
        u = np.clip(start, self._low, self._high)
        if self._whole:
            bounds = scipy.optimize.Bounds(self._low, self._high)
            options = {"ftol": 0.0, "gtol": 1e-15, "maxiter": 500, "maxcor": 20}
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
        options = {"ftol": 1e-15, "maxiter": 80}
        end = self._minimized(u, method="SLSQP", constraints=constraints, options=options)
        return self.projected(end)

    def _minimized(self, u: Array, **options: object) -> Array:
        def function(u: Array) -> tuple[float, Array]:
            return float(self.objective(u)[0]), self.objective.jacobian(u)[0]

        end = scipy.optimize.minimize(function, u, jac=True, **options).x
        return end if largest(end) < 1e100 else u

    def projected(self, u: Array) -> Array:
        """Gauss-Newton steps onto the violated constraints, until rounding stops them."""
        active = self._equality.copy()
        for _ in range(60):
            step = self._correction(u, self._constraints(u), active)
            u = u - step
            if largest(step) <= 1e-15 * (1 + largest(u)):
                break
        return u

    def _correction(self, u: Array, values: Array, active: Array) -> Array:
        """A constraint joins the `active` ones once it is violated, so that it stays satisfied."""
        active |= values < 0
        wrong = np.where(self._equality, values, np.minimum(values, 0.0))[active]
        if not 0 < largest(wrong) < 1e100 or not largest(self._constraints.partials(u)) < 1e100:
            return np.zeros(len(u))
        if len(u) <= _MOST_FOR_SQP:
            return np.linalg.lstsq(self._constraints.jacobian(u)[active], wrong)[0]
        return lsqr(self._constraints.sparse_jacobian(u)[active], wrong)[0]

    def checked(self, u: Array) -> Candidate | None:
        """A feasible point at or next to u, in the user's variables and by exact evaluation."""
        frame, x, active = self.frame, self.frame.outward(u), self._equality.copy()
        # Newton's method crawls at a cusp or a double root, which is often a round number.
        rounded = np.round(x, 4)
        for trial in range(4):
            x = rounded if trial == 3 else x
            if not largest(x) < math.inf:
                continue
            point, u = [exact.rational(c) for c in x.tolist()], frame.inward(x)
            values = [exact.rounded(exact.value(g, point)) for g in frame.program.constraints]
            scaled = np.array(values) / frame.units[1:]
            if self._satisfied(scaled, u, x):
                value = exact.rounded(exact.value(frame.program.objective, point))
                return Candidate(value, x) if math.isfinite(value) else None
            x = x - frame.scale * self._correction(u, scaled, active)
        return None

    def _satisfied(self, values: Array, u: Array, x: Array) -> bool:
        excess, scale = np.where(self._equality, np.abs(values), -values), self.frame.scale
        if np.all(excess <= 0):
            return True
        # A wide frame must not loosen this, and x itself is rounded.
        reach = _FEASIBLE * np.minimum(scale, 1.0) + 4 * np.spacing(np.abs(x))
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
    return farthest * u if largest(farthest * u) > _INNER else u


class Search:
    """The feasible points found so far, and the ends of the descents that diverged."""

    def __init__(self, box: Box, rng: np.random.Generator, remaining: Callable[[], float]) -> None:
        self._box, self._rng, self._remaining = box, rng, remaining
        self.found: list[Candidate] = []
        self.escapes: list[Array] = []
        self.samples = int(np.clip(400 // len(box.low), 2, 24))

    @property
    def best(self) -> Candidate | None:
        return min(self.found, key=lambda candidate: candidate.value, default=None)

    @property
    def upper(self) -> float:
        return math.inf if self.best is None else self.best.value

    def leaders(self) -> list[Candidate]:
        """The best few points."""
        return sorted(self.found, key=lambda candidate: candidate.value)[: self.samples // 2]

    def explore(self, frame: Frame) -> None:
        """Descend from random points at several distances, out to where a valley can lie."""
        self.polish(frame, self._scattered())
        if (wide := outermost(frame, self._box)) is None:
            return
        known = len(self.found)
        self.polish(wide, [_last_dip(wide.objective, u) for u in self._scattered()])
        # Cancellation hides the depth of a distant valley, except from a frame centred on it.
        valleys = {tuple(np.round(wide.inward(c.x), 1)): c for c in self.found[known:]}
        for valley in sorted(valleys.values(), key=lambda c: c.value)[:_VALLEYS]:
            self.polish(centred(frame.program, valley.x), [np.zeros(len(valley.x))])

    def _scattered(self) -> Array:
        spread = np.where(self._box.bounded, 0.6, np.resize([1, 1, 3, 10], (self.samples // 2, 1)))
        return spread * self._rng.standard_normal(spread.shape)

    def polish(self, frame: Frame, starts: Iterable[Array]) -> None:
        descent = Descent(frame, self._box)
        for start in starts:
            if self.found and self._remaining() <= 0:
                return
            end = descent(start)
            # A descent can fail, or leave a good start for a worse basin.
            if (candidate := descent.checked(end)) is None:
                candidate = descent.checked(descent.projected(start))
            if largest(end) > _FAR / 100:
                self.escapes.append(frame.outward(end))
            if candidate is not None:
                self.found.append(candidate)

    def settle(self, program: Program) -> None:
        """Move the origin to the best point for as long as that reveals a better one.

        Far from a frame's centre, cancellation hides the shape of the objective.
        """
        for _ in range(_RECENTRINGS):
            if (best := self.best) is None:
                return
            frame = centred(program, best.x)
            self.polish(frame, [np.zeros(len(best.x))])
            if self.upper >= best.value - 1e-9 * abs(best.value):
                return

    def distinct(self, objective: Terms, scale: Array, ceiling: float) -> list[Array]:
        """The points whose value is at most `ceiling`, one for each valley."""

        def same(kept: Candidate, other: Candidate) -> bool:
            distance = largest((kept.x - other.x) / scale)
            if distance > 0.05 or not distance:
                return not distance
            # A flat minimum is located poorly; two true ones have a ridge between them.
            middle = [exact.rational(c) for c in ((kept.x + other.x) / 2).tolist()]
            ridge = exact.rounded(exact.value(objective, middle)) > other.value
            return distance < 1e-6 or not ridge

        points: list[Candidate] = []
        for candidate in sorted(self.found, key=lambda candidate: candidate.value):
            if candidate.value <= ceiling and not any(same(kept, candidate) for kept in points):
                points.append(candidate)
        return sorted((c.x for c in points), key=lambda x: np.round(x / scale, 4).tolist())
