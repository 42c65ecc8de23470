"""The constraints as operators, and the Newton equations solved through the Schur complement.

CVXOPT's variable is our y. Its G is A' on the cone's coordinates, its A is F' for the free columns
F of our A, its multiplier z is our x, and its y is the free part of x.
"""

from __future__ import annotations

from typing import Any

import numpy as np

from symdss.backends.builtin import dense
from symdss.backends.builtin.factor import Factoriser
from symdss.backends.builtin.kernels import view
from symdss.backends.builtin.scalings import Scaling, Semidefinite, scalings, starts
from symdss.backends.builtin.schur import Schur
from symdss.core import vectorize
from symdss.core.cones import FREE, PSD, Cones
from symdss.core.problem import Problem
from symdss.linalg.types import Array

_REFINEMENTS = 12


class Unpacking:
    """Between some coordinates of our vectors and their places in CVXOPT's."""

    def __init__(self, cones: Cones, positions: Array) -> None:
        block, i, j, _ = cones.locate(positions)
        start, stride = starts(cones), np.where(cones.kind == PSD, cones.size, 0)[block]
        self.length = int(start[-1])
        self.upper, self._lower = start[block] + i * stride + j, start[block] + j * stride + i
        self._weight = vectorize.weight(i, j)

    def read(self, vector: Array) -> Array:
        return vector[self.upper] * self._weight

    def add(self, values: Array | float, vector: Array) -> Array:
        vector[self._lower] = vector[self.upper] = vector[self.upper] + values / self._weight
        return vector


class Newton:
    """CVXOPT's three callbacks for a problem whose blocks are arranged."""

    def __init__(self, problem: Problem) -> None:
        cones, (positions, _, A) = problem.cones, problem.support
        self.free = int(cones.size[cones.kind == FREE].sum())
        used = np.flatnonzero(
            (np.bincount(A.indices, minlength=len(positions)) > 0) & (positions >= self.free)
        )
        self.scalings = scalings(cones)
        self._schur = Schur(problem, self.scalings)
        self._F = problem.A[:, : self.free]
        self._A = dense.compact(A if len(used) == len(positions) else A[:, used])
        self._At, self._Ft = self._A.T, self._F.T
        self._places = Unpacking(cones, positions[used])
        self._factoriser = Factoriser(self._schur, self._F)
        self._samples = {w: _samples(w, self._places.upper) for w in self.scalings}

    def G(self, x: Any, y: Any, alpha: float = 1.0, beta: float = 0.0, trans: str = "N") -> None:
        source, target = view(x), view(y)
        target *= beta
        if trans == "N":
            self._places.add(dense.product(self._At, alpha * source), target)
        else:
            target += alpha * self._rows(source)

    def A(self, x: Any, y: Any, alpha: float = 1.0, beta: float = 0.0, trans: str = "N") -> None:
        target = view(y)
        target *= beta
        if self.free:
            target += alpha * ((self._Ft if trans == "N" else self._F) @ view(x))

    def _rows(self, vector: Array) -> Array:
        return dense.product(self._A, self._places.read(vector))

    def factor(self, tolerance: float) -> None:
        """Prepare to solve for the present scalings, to a residual of about `tolerance`."""
        self._inverse = self._factoriser.inverse()
        self._tolerance, self._trusted = tolerance, tolerance == np.inf
        self._known: tuple[Array, Array] | None = None

    def solve(self, p: Array, q: Array, r: Array, scaled: Array | None = None) -> None:
        """Overwrite (p, q, r) by (u, v, W w), where G'w + F v = p, F'u = q and
        G u - W'W w = r + W' scaled."""
        m, sides = len(p), np.append(p, q)
        reduced = sides.copy()
        reduced[:m] += self._weighed_rows(r)
        if scaled is not None:
            reduced[:m] += self._unscaled_rows(scaled)
        u = self._inverse(reduced)
        r *= -1.0
        self._scaled_image(u[:m], r)
        if scaled is not None:
            r -= scaled
        if not self._trusted:
            residual = sides - self._left_side(u, r)
            self._trusted = bool(np.linalg.norm(residual) < 1e-2 * self._tolerance)
            self._refine(residual, u, r)
        p[:], q[:] = u[:m], u[m:]

    def _weighed_rows(self, r: Array) -> Array:
        """G' (W'W)^-1 r. Within an iteration every r is a multiple of one residual."""
        if self._known is not None:
            known, rows = self._known
            ratio = (known @ r) / (known @ known)
            if np.linalg.norm(r - ratio * known) <= 1e-13 * np.linalg.norm(r):
                return ratio * rows
        self._known = r.copy(), self._unscaled_rows(r, twice=True)
        return self._known[1]

    def _unscaled_rows(self, z: Array, twice: bool = False) -> Array:
        """G' W^-1 z, or `twice` G' (W'W)^-1 z."""
        unscaled = np.empty(len(z))
        for w, samples in self._samples.items():
            source, target = w.part(z), w.part(unscaled)
            if samples is not None and isinstance(w, Semidefinite):
                factors = w.P if twice else w.Q
                for k, (i, j) in samples.items():
                    target[k, i, j] = dense.sampled_congruence(factors[k], source[k], i, j)
                continue
            target[:] = source
            if twice:
                w.weigh(target)
            else:
                w.scale(target, False, True)
        return self._rows(unscaled)

    def _scaled_image(self, u: Array, z: Array) -> Array:
        """Overwrite z with W^-T (z + G u)."""
        self._places.add(dense.product(self._At, u), z)
        for w in self.scalings:
            w.scale(w.part(z), True, True)
        return z

    def _left_side(self, u: Array, z: Array) -> Array:
        rows = self._unscaled_rows(z)
        m = len(rows)
        return np.append(rows + self._F @ u[m:], self._Ft @ u[:m]) if self.free else rows

    def _refine(self, residual: Array, u: Array, z: Array) -> None:
        """Conjugate residuals on the exact operator, with the factorisation as preconditioner.

        Forming H squares the condition number, and near the optimum its factor may have no correct
        digit in a few directions. Plain refinement then stalls; a Krylov method does not.
        """
        basis: list[tuple[Array, Array, Array]] = []
        while (size := np.linalg.norm(residual)) > self._tolerance and len(basis) < _REFINEMENTS:
            du = self._inverse(residual)
            dz = self._scaled_image(du[: len(u) - self.free], np.zeros(len(z)))
            image = self._left_side(du, dz)
            for old in basis:
                overlap = image @ old[0]
                for new, previous in zip((image, du, dz), old, strict=True):
                    new -= overlap * previous
            if not (length := np.linalg.norm(image)) > 0:
                return
            basis.append((image / length, du / length, dz / length))
            step = residual @ basis[-1][0]
            residual -= step * basis[-1][0]
            u += step * basis[-1][1]
            z += step * basis[-1][2]
            if abs(step) < 0.05 * size:
                return


def _samples(w: Scaling, places: Array) -> dict[int, tuple[Array, Array]] | None:
    """By block, the entries that the constraints read, if the blocks are large and these few."""
    n = w.shape[-1]
    own = places[(places >= w.span.start) & (places < w.span.stop)] - w.span.start
    if not isinstance(w, Semidefinite) or n < dense.LARGE or 80 * len(own) > np.prod(w.shape):
        return None
    block, i, j = np.unravel_index(own, w.shape)
    return {k: (i[block == k], j[block == k]) for k in np.unique(block).tolist()}
