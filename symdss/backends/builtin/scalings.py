"""The Nesterov-Todd scaling W of each cone, for a whole batch of equal blocks at a time.

W maps the iterates s and z to one point: W z = W^-T s = `point`. Vectors are in CVXOPT's layout, in
which a PSD block takes n * n places; here both of its triangles are kept. A method that takes `x`
and returns nothing overwrites it.
"""

from __future__ import annotations

from abc import ABC, abstractmethod
from functools import cached_property
from typing import Any

import numpy as np

from symdss.backends.builtin import dense
from symdss.core.cones import NONNEGATIVE, PSD, SOC, Cones
from symdss.linalg.types import Array, boundaries


class Scaling(ABC):
    """The scaling of consecutive equal blocks. It starts as the identity."""

    point: Array  # of a PSD block, the diagonal

    def __init__(self, blocks: Array, start: int, shape: tuple[int, ...]) -> None:
        self.blocks, self.shape = blocks, (len(blocks), *shape)
        self.span = slice(start, start + int(np.prod(self.shape)))
        self.reset()

    def part(self, vector: Array) -> Array:
        """These blocks of a whole vector, as a view with one block a row."""
        return vector[self.span].reshape(self.shape)

    @abstractmethod
    def reset(self) -> None: ...

    @abstractmethod
    def adopt(self, W: dict[str, Any], first: int) -> None:
        """Take over CVXOPT's own scaling, from the `first` block of this kind on."""

    @abstractmethod
    def move(self, s: Array, z: Array) -> None:
        """Become the scaling of new iterates, which are given in the present scaling."""

    @abstractmethod
    def scale(self, x: Array, transposed: bool, inverse: bool) -> None: ...

    def weigh(self, x: Array) -> None:
        """Apply the inverse of W'W."""
        self.scale(x, True, True)
        self.scale(x, False, True)

    @abstractmethod
    def multiply(self, x: Array, y: Array) -> None:
        """The Jordan product."""

    @abstractmethod
    def divide(self, x: Array) -> None:
        """Undo the Jordan product with `point`."""

    @abstractmethod
    def center(self, x: Array, inverse: bool) -> None:
        """Apply the symmetric automorphism of the cone that takes `point` to the identity."""

    @abstractmethod
    def least(self, x: Array) -> float:
        """The least eigenvalue."""

    def square(self) -> Array:
        return self.point**2

    def full_point(self) -> Array:
        return self.point


class Orthant(Scaling):
    """W = diag(d)."""

    def reset(self) -> None:
        self.d = np.ones(self.shape)

    def adopt(self, W: dict[str, Any], first: int) -> None:
        self.d = np.array(W["d"]).T

    def move(self, s: Array, z: Array) -> None:
        self.d, self.point = self.d * np.sqrt(s / z), np.sqrt(s * z)

    def scale(self, x: Array, transposed: bool, inverse: bool) -> None:
        (np.divide if inverse else np.multiply)(x, self.d, out=x)

    def multiply(self, x: Array, y: Array) -> None:
        x *= y

    def divide(self, x: Array) -> None:
        x /= self.point

    def center(self, x: Array, inverse: bool) -> None:
        (np.multiply if inverse else np.divide)(x, self.point, out=x)

    def least(self, x: Array) -> float:
        return float(x.min())


def _dot(x: Array, y: Array) -> Array:
    return np.einsum("...i,...i->...", x, y)[..., None]


def _hyperbolic_norm(x: Array) -> Array:
    tail = np.sqrt(_dot(x[:, 1:], x[:, 1:]))
    return np.sqrt((x[:, :1] - tail) * (x[:, :1] + tail))


def boost(w: Array, x: Array, inverse: bool = False) -> Array:
    """The Lorentz boost that takes (1, 0) to w, of hyperbolic norm one, along the last axis."""
    head, tail = w[..., :1], -w[..., 1:] if inverse else w[..., 1:]
    along = _dot(tail, x[..., 1:])
    moved = x[..., 1:] + tail * (x[..., :1] + along / (1 + head))
    return np.concatenate([head * x[..., :1] + along, moved], axis=-1)


def _gyration(first: Array, second: Array, x: Array) -> Array:
    """Apply the rotation by which the product of two boosts differs from a boost.

    Boosting there and back would do the same, and lose the digits of the boost's condition number.
    This is Ungar's formula in the Poincare ball.
    """
    u, v = (w[:, 1:] / (1 + w[:, :1]) for w in (first, second))
    uu, uv, vv, ux, vx = _dot(u, u), _dot(u, v), _dot(v, v), _dot(u, x), _dot(v, x)
    turn = (vx * (1 + 2 * uv) - ux * vv) * u - (ux + vx * uu) * v
    return x + 2 * turn / (1 + 2 * uv + uu * vv)


class SecondOrder(Scaling):
    """W = beta * boost(w), which is symmetric."""

    def reset(self) -> None:
        self.beta, self.w = np.ones((len(self.blocks), 1)), np.zeros(self.shape)
        self.w[:, 0] = 1.0

    def adopt(self, W: dict[str, Any], first: int) -> None:
        own = slice(first, first + len(self.blocks))
        v = np.array([np.ravel(root) for root in W["v"][own]])
        self.beta, self.w = np.array(W["beta"][own])[:, None], 2 * v[:, :1] * v
        self.w[:, 0] -= 1.0

    def move(self, s: Array, z: Array) -> None:
        s_norm, z_norm = _hyperbolic_norm(s), _hyperbolic_norm(z)
        s, z = s / s_norm, z / z_norm
        midpoint = np.hstack([s[:, :1] + z[:, :1], s[:, 1:] - z[:, 1:]])
        midpoint /= np.sqrt(2 + 2 * _dot(s, z))
        w, point = boost(self.w, midpoint), boost(midpoint, z)
        point[:, 1:] = _gyration(self.w, midpoint, point[:, 1:])
        for unit in (w, point):  # rounding must not take them off the hyperboloid
            unit[:, :1] = np.sqrt(1 + _dot(unit[:, 1:], unit[:, 1:]))
        self.beta, self.w = self.beta * np.sqrt(s_norm / z_norm), w
        self.norm = np.sqrt(s_norm * z_norm)
        self.point = self.norm * point

    def scale(self, x: Array, transposed: bool, inverse: bool) -> None:
        x[:] = boost(self.w, x, inverse) * (1 / self.beta if inverse else self.beta)

    def multiply(self, x: Array, y: Array) -> None:
        x[:, :1], x[:, 1:] = _dot(x, y), x[:, :1] * y[:, 1:] + y[:, :1] * x[:, 1:]

    def divide(self, x: Array) -> None:
        head, tail = self.point[:, :1], self.point[:, 1:]
        x[:, :1] = (head * x[:, :1] - _dot(tail, x[:, 1:])) / self.norm**2
        x[:, 1:] = (x[:, 1:] - x[:, :1] * tail) / head

    def center(self, x: Array, inverse: bool) -> None:
        moved = boost(self.point / self.norm, x, not inverse)
        x[:] = moved * (self.norm if inverse else 1 / self.norm)

    def least(self, x: Array) -> float:
        return float((x[:, 0] - np.linalg.norm(x[:, 1:], axis=1)).min())

    def square(self) -> Array:
        square = self.point.copy()
        self.multiply(square, self.point)
        return square


class Semidefinite(Scaling):
    """W X = R' X R. `Q` is the inverse of R', and `P` is Q Q'."""

    def reset(self) -> None:
        identity = dense.diagonal_matrices(np.ones(self.shape[:2]))
        self._set(identity, identity)

    def _set(self, R: Array, Q: Array) -> None:
        self.R, self.Q = R, Q
        vars(self).pop("P", None)

    @cached_property
    def P(self) -> Array:
        return dense.gram(self.Q)

    def adopt(self, W: dict[str, Any], first: int) -> None:
        own = slice(first, first + len(self.blocks))
        self._set(*(np.array([np.array(m) for m in W[name][own]]) for name in ("r", "rti")))

    def move(self, s: Array, z: Array) -> None:
        R, Q, self.point = dense.simultaneous(s, z)
        self._set(dense.product(self.R, R), dense.product(self.Q, Q))

    def scale(self, x: Array, transposed: bool, inverse: bool) -> None:
        factor = self.Q if inverse else self.R
        dense.congruence(factor.swapaxes(1, 2) if transposed == inverse else factor, x)

    def weigh(self, x: Array) -> None:
        dense.congruence(self.P, x)

    def multiply(self, x: Array, y: Array) -> None:
        half = dense.product(x, y)
        np.add(half, half.swapaxes(1, 2), out=x)
        x /= 2

    def divide(self, x: Array) -> None:
        half = self.point / 2
        x /= half[:, :, None] + half[:, None, :]

    def center(self, x: Array, inverse: bool) -> None:
        root = self.point ** (0.5 if inverse else -0.5)
        x *= root[:, :, None]
        x *= root[:, None, :]

    def least(self, x: Array) -> float:
        return dense.least_eigenvalue(x)

    def full_point(self) -> Array:
        return dense.diagonal_matrices(self.point)


_BY_KIND: dict[int, type[Scaling]] = {NONNEGATIVE: Orthant, SOC: SecondOrder, PSD: Semidefinite}


def starts(cones: Cones) -> Array:
    """Where each block starts in CVXOPT's layout, which has no place for free blocks."""
    lengths = np.where(cones.kind == PSD, cones.size**2, cones.size)
    return boundaries(lengths * np.isin(cones.kind, list(_BY_KIND)))


def scalings(cones: Cones) -> list[Scaling]:
    """The identity scalings of a cone whose blocks are sorted by kind and size."""
    start, found = starts(cones), []
    for block, members in cones.batches():
        if block.kind != "free":
            shape = (block.size,) * (2 if block.kind == "psd" else 1)
            found.append(_BY_KIND[cones.kind[members[0]]](members, int(start[members[0]]), shape))
    return found
