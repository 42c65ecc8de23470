"""The homogeneous self-dual embedding of a problem, and its Newton equations.

The embedding (Ye, Todd and Mizuno 1994) asks for x, z in the cones and tau, kappa >= 0 with

    Ax = tau b,    A'y + z = tau c,    b'y - c'x = kappa.

Any positive multiple of an iterate is as good, so each is divided by its tau. With the residuals
rp = b - Ax and rd = c - A'y - z, write a direction as dtau times the iterate plus (dx, dy, dz). To
remove the share eta of the residuals, and with e = eta + dtau, it must satisfy

    A dx = e rp,    A'dy + dz = e rd,    inv(G) dx + G'dz = t - 2 dtau point,
    (point'point + kappa) (dtau - eta) = rd'dx - rp'dy + point't + t_kappa,

where t and t_kappa are the changes wanted of the scaled x + z and of tau kappa. In this form b and
c do not appear, and every term shrinks with the gap, so that no digits cancel near the optimum.
"""

from __future__ import annotations

import math
from collections.abc import Iterable, Iterator
from copy import copy
from itertools import accumulate
from typing import Any, NamedTuple

import numpy as np
import scipy.sparse as sp

from symdss import deadline
from symdss.backends.builtin import dense
from symdss.backends.builtin.frontal import Inverse
from symdss.backends.builtin.scalings import Scaling, scalings
from symdss.core.cones import FREE
from symdss.core.problem import Problem
from symdss.linalg.types import Array, row_norms
from symdss.tolerances import EPSILON

_ENTRY_WORK = 150  # four products with A take as long as this many operations for each entry
_GAP_ERROR = 1e-2  # allowed in the equation for dtau, which steers the step and moves no residual
_SLACK_ERROR = 1e-3  # of the gap: while it is this small, one step can remove it
# Refinement takes at most so many steps, and ends if the last few have not halved the residual.
_REFINEMENTS, _STAGNATION = 40, 8
_BASIS_NUMBERS = 5e7  # Beyond this size its basis is cut short, though not below those few steps.


class Embedding:
    """The data on the coordinates that the scalings use, of which the `free` ones come first.

    A scaled vector is one real array that holds those of all the scalings. `work` is that of a
    direction and its step lengths, in floating-point operations of the BLAS.
    """

    def __init__(self, problem: Problem) -> None:
        cones, A = problem.cones, problem.A
        self.dim, self.free = cones.dim, int(cones.size[cones.kind == FREE].sum())
        self.scalings = scalings(problem)
        positions = np.concatenate([np.arange(self.free), *(w.positions for w in self.scalings)])
        if len(positions) < cones.dim:
            columns = np.searchsorted(positions, A.indices)
            A = sp.csr_array((A.data, columns, A.indptr), (A.shape[0], len(positions)))
        self.A, self.b, self.c = dense.compact(A), problem.b, problem.c[positions]
        self.At, self.rows = self.A.T, row_norms(A)
        self.rows[self.rows == 0] = 1.0
        self.rank = sum(w.rank for w in self.scalings)
        self.work = sum(w.work for w in self.scalings) + _ENTRY_WORK * A.nnz
        self._unscaled = [*accumulate((len(w.positions) for w in self.scalings), initial=self.free)]
        self._scaled = [*accumulate((w.point.view(float).size for w in self.scalings), initial=0)]

    def split(self, *scaled: Array) -> Iterator[tuple[Scaling, list[Array]]]:
        """Each scaling with its part of the scaled vectors."""
        for w, start, stop in zip(self.scalings, self._scaled, self._scaled[1:], strict=False):
            yield w, [v[start:stop].view(w.point.dtype).reshape(w.point.shape) for v in scaled]

    @staticmethod
    def joined(parts: Iterable[Array]) -> Array:
        """The scaled vector with these parts."""
        flat = [part.ravel().view(float) for part in parts]
        return flat[0] if len(flat) == 1 else np.concatenate(flat)

    def _parts(self, z: Array) -> Iterator[tuple[Scaling, Array]]:
        for w, start, stop in zip(self.scalings, self._unscaled, self._unscaled[1:], strict=False):
            yield w, z[start:stop]

    def scale(self, z: Array) -> Array:
        """G'z."""
        return self.joined(w.scale(part) for w, part in self._parts(z))

    def unscale(self, free: Array, x: Array) -> Array:
        """Gx, after the free variables."""
        return np.concatenate([free, *(w.unscale(*part) for w, part in self.split(x))])

    def weigh(self, z: Array) -> Array:
        """GG'z, and zero on the free variables."""
        return np.concatenate([np.zeros(self.free), *(w.weigh(v) for w, v in self._parts(z))])


class Direction(NamedTuple):
    """The change of each variable. `x` and `z` are scaled, `slack` is z unscaled."""

    x: Array
    z: Array
    slack: Array
    y: Array
    free: Array
    tau: float
    kappa: float
    eta: float


class Iterate:
    """A point of the embedding with tau = 1. The scalings hold x, and `slack` is z.

    In exact arithmetic rp is `share` times that of the start. `tau` is the product of the numbers
    that x was divided by, and `drift` is what rounding added to the residual in the last step.
    """

    share = tau = 1.0
    drift = math.inf

    def __init__(self, data: Embedding, free: Array, y: Array, slack: Array, kappa: float) -> None:
        self.data, self.free, self.y, self.slack, self.kappa = data, free, y, slack, kappa
        self._scalings = [copy(w) for w in data.scalings]
        self.point = data.joined(w.point for w in data.scalings)
        self.x = np.concatenate([free, *(w.primal() for w in data.scalings)])
        self.Ax = dense.product(data.A, self.x)
        self.rp, self.rd = data.b - self.Ax, data.c - dense.product(data.At, y) - slack
        self.primal, self.dual = float(data.c @ self.x), float(data.b @ y)
        self.residual = float(np.linalg.norm(self.rp / data.rows))
        self.gap = float(self.point @ self.point)
        self.mu = (self.gap + kappa) / (data.rank + 1)

    @classmethod
    def central(cls, data: Embedding, x_size: float, z_size: float) -> Iterate:
        """The point of the central path at which x and z are these multiples of the identity."""
        free = np.zeros(data.free)
        identity = np.concatenate([free, *(w.primal() for w in data.scalings)])
        for w in data.scalings:
            w.move(x_size * w.identity, z_size * w.identity)
        return cls(data, free, np.zeros(len(data.b)), z_size * identity, x_size * z_size)

    def whole_x(self) -> Array:
        """x on all coordinates of the problem."""
        if len(self.x) == self.data.dim:
            return self.x
        return np.concatenate([self.free, *(w.whole_primal() for w in self._scalings)])

    def slack_error(self) -> Array | None:
        """The scaled `slack` less the z that the scalings hold, if that shows in the gap.

        Each step updates the two apart. The rounding of the first steps stays in their difference,
        and an x that has since grown by many orders of magnitude multiplies it.
        """
        x, z = self.x[self.data.free :], self.slack[self.data.free :]
        if abs(x @ z - self.gap) <= max(_SLACK_ERROR * self.gap, EPSILON * (abs(x) @ abs(z))):
            return None
        return self.data.scale(self.slack) - self.point

    def affine_step(self, d: Direction) -> float:
        """About the longest step up to one, along a direction with dx + dz = -point."""
        least = min(-1.0, d.tau, d.kappa / self.kappa)
        for w, (dx,) in self.data.split(d.x):
            low, high = w.extremes(dx)
            least = min(least, low, -1 - high)
        return -1 / least

    def longest_steps(self, d: Direction, limit: float) -> tuple[float, float]:
        """The steps up to `limit` that take x and z to the boundary."""
        primal = dual = min(-1 / limit, d.tau, d.kappa / self.kappa)
        for w, (dx, dz) in self.data.split(d.x, d.z):
            primal, dual = w.least(dx, primal), w.least(dz, dual)
        return -1 / primal, -1 / dual

    def moved(self, d: Direction, primal: float, dual: float) -> Iterate:
        """The next iterate, to which the scalings move. Each side is divided by its own tau."""

        def stepped(old: Any, change: Any, step: float) -> Any:
            return (old + step * change) / (1 + step * d.tau)

        x, z = stepped(self.point, d.x, primal), stepped(self.point, d.z, dual)
        for w, parts in self.data.split(x, z):
            w.move(*parts)
        moved = Iterate(
            self.data,
            stepped(self.free, d.free, primal),
            stepped(self.y, d.y, dual),
            stepped(self.slack, d.slack, dual),
            stepped(self.kappa, d.kappa, min(primal, dual)),
        )
        share = stepped(1, -d.eta, primal)
        moved.drift = float(np.linalg.norm((moved.rp - share * self.rp) / self.data.rows))
        moved.share = self.share * share
        moved.tau = self.tau * (1 + primal * d.tau)
        if not np.isfinite(moved.mu + moved.residual):
            raise ArithmeticError("the iterate is not finite")
        return moved


class Newton:
    """The Newton equations at an iterate, reduced to the unknowns u = (dy, free dx, dtau).

    `inverse` solves with [H F; F' 0], where H = AGG'A' and F holds the free columns of A.
    With a `tolerance`, the equations on A dx are made to hold to it; `refined` says that they did
    not at first.
    """

    def __init__(self, at: Iterate, inverse: Inverse, tolerance: float | None) -> None:
        self._tolerance, self.refined = tolerance, False
        self._at, self._inverse, data = at, inverse, at.data
        f, self._total = data.free, at.gap + at.kappa
        self._weighed = data.weigh(at.rd)
        image = dense.product(data.A, self._weighed)
        in_cones = at.Ax if not f else dense.product(data.A, np.append(0 * at.free, at.x[f:]))
        # Eliminating dtau leaves the same matrix, bordered by one column and one row.
        self._column = inverse(np.append(at.rp + image + 2 * in_cones, at.rd[:f]))
        self._row = np.append(at.rp - image, -at.rd[:f])
        corner = self._total + 2 * at.rd[f:] @ at.x[f:] + at.rd @ self._weighed
        self._pivot = corner + self._row @ self._column

    def direction(
        self, eta: float, t: Array | None, t_kappa: float, slack_error: Array | None = None
    ) -> Direction:
        """The direction for the targets t - point and t_kappa - kappa, where None is zero.

        It removes the share `eta` of the residuals, and of a `slack_error`.
        """
        if slack_error is not None:
            d = self.direction(eta, (0.0 if t is None else t) - eta * slack_error, t_kappa)
            return d._replace(z=d.z + eta * slack_error)
        at, data = self._at, self._at.data
        m, f = len(at.y), data.free
        # The unscaled dx for u = 0 moves to the right-hand side.
        dx = -at.x - eta * self._weighed
        dx[:f] = 0.0
        target = -at.point
        if t is not None:
            dx += data.unscale(dx[:f], t)
            target += t
        last = at.point @ target + t_kappa - at.kappa + eta * self._total
        sides = np.concatenate([eta * at.rp, eta * at.rd[:f], [last]])
        u = self._reduced(sides - self._left(np.zeros(len(sides)), dx))
        scaled, dz = self._changes(u, eta)
        scaled += target
        if self._tolerance is not None:
            self._refine(sides, u, scaled, dz, self._tolerance)
        if not np.isfinite(u.sum() + scaled.sum()):
            raise ArithmeticError("the direction is not finite")
        dtau = float(u[-1])
        scaled += dtau * at.point
        dy, dfree = u[:m] + dtau * at.y, u[m:-1] + dtau * at.free
        dz, dkappa = dz + dtau * at.slack, t_kappa - (1 + dtau) * at.kappa
        return Direction(scaled, target - scaled, dz, dy, dfree, dtau, dkappa, eta)

    def _reduced(self, sides: Array) -> Array:
        """The solution of the bordered system."""
        u = self._inverse(sides[:-1])
        dtau = (sides[-1] - self._row @ u) / self._pivot
        return np.append(u + dtau * self._column, dtau)

    def _changes(self, u: Array, eta: float) -> tuple[Array, Array]:
        """The scaled dx that goes with u, less t, and the unscaled dz."""
        at, data = self._at, self._at.data
        dz = (eta + u[-1]) * at.rd - dense.product(data.At, u[: len(at.y)])
        dz[: data.free] = 0.0
        return -2 * u[-1] * at.point - data.scale(dz), dz

    def _left(self, u: Array, dx: Array) -> Array:
        """The terms of the equations that hold an unknown."""
        at, data, dy, dtau = self._at, self._at.data, u[: len(self._at.y)], u[-1]
        free = dense.product(data.At, dy)[: data.free] if data.free else 0.0
        last = dtau * self._total - at.rd @ dx + at.rp @ dy
        rows = dense.product(data.A, dx) - dtau * at.rp
        return np.concatenate([rows, free - dtau * at.rd[: data.free], [last]])

    def _refine(self, sides: Array, u: Array, scaled: Array, dz: Array, tolerance: float) -> None:
        """Conjugate residuals on the exact equations, with the factorisation as preconditioner.

        Forming H squares the condition number, and near the optimum its factor may have no correct
        digit in a few directions. Plain refinement then stalls; a Krylov method does not.
        """
        data, m = self._at.data, len(self._at.y)
        weights = np.concatenate([1 / data.rows, np.ones(data.free), [0.0]]) / tolerance
        weights[-1] = 1 / (_GAP_ERROR * self._total)
        residual = weights * (sides - self._left(u, data.unscale(u[m:-1], scaled)))
        basis: list[list[Array]] = []
        sizes = [np.inf] * _STAGNATION
        for _ in range(int(np.clip(_BASIS_NUMBERS / len(scaled), _STAGNATION, _REFINEMENTS))):
            sizes.append(float(np.linalg.norm(residual)))
            if not 1 < sizes[-1] <= sizes[-1 - _STAGNATION] / 2:
                return
            deadline.check()
            self.refined = True
            du = self._reduced(residual / weights)
            changes = self._changes(du, 0.0)
            image = weights * self._left(du, data.unscale(du[m:-1], changes[0]))
            new = [image, du, *changes]
            for old in basis:
                overlap = new[0] @ old[0]
                new = [part - overlap * previous for part, previous in zip(new, old, strict=True)]
            if not (length := np.linalg.norm(new[0])) > 0:
                return
            basis.append([part / length for part in new])
            step = residual @ basis[-1][0]
            residual -= step * basis[-1][0]
            for total, part in zip((u, scaled, dz), basis[-1][1:], strict=True):
                total += step * part
