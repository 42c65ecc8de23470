"""The Nesterov-Todd scaling of each cone, for a whole batch of equal blocks at a time.

The scaling is an automorphism G of the cone that takes both iterates to one `point`: x = G point
and G'z = point. It is kept as a product of the scalings of successive steps, each computed from
well-conditioned scaled iterates, so the small eigenvalues of x and z keep their relative accuracy.

An unscaled vector holds a problem's coordinates at `positions`. A scaled one has a block in each
row, and a PSD block as a full matrix.
"""

from __future__ import annotations

from abc import ABC, abstractmethod
from functools import cached_property

import numpy as np
import scipy.sparse as sp

from symdss.backends.builtin import dense
from symdss.core import vectorize
from symdss.core.cones import Block
from symdss.core.problem import Problem
from symdss.linalg.types import Array, boundaries

# Below this share of a matrix, its entries are cheaper to handle one by one than by the BLAS.
_SPARSE_SHARE = 1 / 40
# The BLAS does this many operations in the time of a batch's calls, and of a pass over a number.
_CALL_WORK, _NUMBER_WORK = 1e7, 3e3
_IN_CACHE = 1 << 16  # numbers in a working array


class Scaling(ABC):
    """The scaling of consecutive equal blocks. It starts as the identity, at x = z = `identity`.

    `rank` is the inner product of the cone's identity with itself. Arrays are replaced and never
    overwritten, so a shallow copy keeps an iterate.
    """

    point: Array
    identity: Array
    rank: int

    def __init__(self, block: Block, count: int, start: int) -> None:
        self.block, self.count = block, count
        self.span = slice(start, start + count * block.dim)
        self.positions = np.arange(self.span.start, self.span.stop)

    @abstractmethod
    def scale(self, z: Array) -> Array:
        """G'z, for an unscaled z."""

    @abstractmethod
    def unscale(self, x: Array) -> Array:
        """Gx, for a scaled x."""

    def weigh(self, z: Array) -> Array:
        """GG'z."""
        return self.unscale(self.scale(z))

    def primal(self) -> Array:
        """The iterate x at `positions`."""
        return self.unscale(self.point)

    def whole_primal(self) -> Array:
        """The iterate x on all of `span`."""
        return self.primal()

    @abstractmethod
    def correction(self, mu: float, dx: Array, dz: Array) -> Array:
        """The t with point * t = mu identity - dx * dz, in the Jordan product."""

    @abstractmethod
    def extremes(self, d: Array) -> tuple[float, float]:
        """The least and the largest t for which d - t point is singular, or estimates if large."""

    def least(self, d: Array, ceiling: float) -> float:
        """Nearly the largest t <= `ceiling` < 0 for which d - t point is surely in the cone."""
        return min(self.extremes(d)[0], ceiling)

    @property
    def work(self) -> float:
        """That of a direction and its step lengths, in floating-point operations of the BLAS."""
        return _CALL_WORK + _NUMBER_WORK * self.point.size

    @abstractmethod
    def move(self, x: Array, z: Array) -> None:
        """Become the scaling of new iterates, which are given in the present scaling."""


class Orthant(Scaling):
    """G = diag(g)."""

    def __init__(self, block: Block, count: int, start: int) -> None:
        super().__init__(block, count, start)
        self.rank = count * block.size
        self.g = self.point = self.identity = np.ones(self.rank)

    def scale(self, z: Array) -> Array:
        return self.g * z

    def unscale(self, x: Array) -> Array:
        return self.g * x

    def correction(self, mu: float, dx: Array, dz: Array) -> Array:
        return (mu - dx * dz) / self.point

    def extremes(self, d: Array) -> tuple[float, float]:
        ratios = d / self.point
        return float(ratios.min()), float(ratios.max())

    def move(self, x: Array, z: Array) -> None:
        self.g, self.point = self.g * np.sqrt(x / z), np.sqrt(x * z)


def _dot(x: Array, y: Array) -> Array:
    return np.einsum("...i,...i->...", x, y)[..., None]


def _hyperbolic_norm(x: Array) -> Array:
    tail = np.sqrt(_dot(x[:, 1:], x[:, 1:]))
    return np.sqrt((x[:, :1] - tail) * (x[:, :1] + tail))


def _boost(w: Array, x: Array, inverse: bool = False) -> Array:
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
    """G = beta boost(w), which is symmetric. `norm` is the hyperbolic norm of `point`."""

    def __init__(self, block: Block, count: int, start: int) -> None:
        super().__init__(block, count, start)
        self.rank = count
        self.beta = self.norm = np.ones((count, 1))
        self.w = self.point = self.identity = self.beta * np.eye(1, block.size)

    def scale(self, z: Array) -> Array:
        return self.beta * _boost(self.w, z.reshape(self.count, -1))

    def unscale(self, x: Array) -> Array:
        return self.scale(x).ravel()

    def scale_rows(self, members: Array, rows: Array) -> Array:
        """G' rows[k, r] for the block `members[k]`."""
        return self.beta[members, None] * _boost(self.w[members, None], rows)

    def correction(self, mu: float, dx: Array, dz: Array) -> Array:
        head, tail = self.point[:, :1], self.point[:, 1:]
        rest = -dx[:, :1] * dz[:, 1:] - dz[:, :1] * dx[:, 1:]
        first = (head * (mu - _dot(dx, dz)) - _dot(tail, rest)) / self.norm**2
        return np.hstack([first, (rest - first * tail) / head])

    def extremes(self, d: Array) -> tuple[float, float]:
        d = _boost(self.point / self.norm, d, inverse=True) / self.norm
        head, tail = d[:, :1], np.sqrt(_dot(d[:, 1:], d[:, 1:]))
        return float((head - tail).min()), float((head + tail).max())

    def move(self, x: Array, z: Array) -> None:
        x_norm, z_norm = _hyperbolic_norm(x), _hyperbolic_norm(z)
        x, z = x / x_norm, z / z_norm
        midpoint = np.hstack([x[:, :1] + z[:, :1], x[:, 1:] - z[:, 1:]])
        midpoint /= np.sqrt(2 + 2 * _dot(x, z))
        w, point = _boost(self.w, midpoint), _boost(midpoint, z)
        point[:, 1:] = _gyration(self.w, midpoint, point[:, 1:])
        for unit in (w, point):  # Rounding must not take them off the hyperboloid.
            unit[:, :1] = np.sqrt(1 + _dot(unit[:, 1:], unit[:, 1:]))
        self.beta, self.w = self.beta * np.sqrt(x_norm / z_norm), w
        self.norm = np.sqrt(x_norm * z_norm)
        self.point = self.norm * point


class Semidefinite(Scaling):
    """G takes X to R X R*, real or complex. `point` is diagonal, with the entries `spectrum`."""

    def __init__(self, block: Block, count: int, start: int) -> None:
        super().__init__(block, count, start)
        n = block.size
        self.rank, self.spectrum = count * n, np.ones((count, n))
        unit = np.eye(n, dtype=float if block.degree == 1 else complex)
        self.R = self.point = self.identity = np.tile(unit, (count, 1, 1))

    @cached_property
    def _table(self) -> tuple[Array, Array, Array, Array]:
        """For the matrix as real numbers: each coordinate's place and weight, and the converse."""
        n, degree = self.block.size, self.block.degree
        i, j, part = vectorize.layout(n, degree)
        upper, lower = (i * n + j) * degree + part, (j * n + i) * degree + part
        weight = vectorize.weight(i, j)
        source, factor = np.zeros(n * n * degree, dtype=np.int64), np.zeros(n * n * degree)
        source[upper] = source[lower] = np.arange(len(i))
        factor[upper], factor[lower] = 1 / weight, (1 - 2 * part) / weight
        return upper, weight, source, factor

    def matrices(self, vectors: Array) -> Array:
        """`vectorize.to_matrix` from a table, which is faster on repeated calls."""
        _, _, source, factor = self._table
        entries = vectors.reshape(-1, self.block.dim).take(source, axis=1)
        entries *= factor
        return entries.view(self.R.dtype).reshape(-1, *self.R.shape[1:])

    def vectors(self, matrices: Array) -> Array:
        """The inverse of `matrices`, laid end to end."""
        upper, weight, _, _ = self._table
        entries = matrices.reshape(len(matrices), -1).view(float)
        return (entries.take(upper, axis=1) * weight).ravel()

    @cached_property
    def W(self) -> Array:
        """R R*, for which W Z W = X."""
        return dense.gram(self.R)

    def scale(self, z: Array) -> Array:
        return dense.congruence(dense.adjoint(self.R), self.matrices(z))

    def unscale(self, x: Array) -> Array:
        return self.vectors(dense.congruence(self.R, x))

    def scale_rows(self, members: Array, rows: Array) -> Array:
        """The coordinates of G' rows[k, r] for the block `members[k]`."""
        R, (k, width, _), n = self.R[members], rows.shape, self.block.size
        scaled, step = np.empty(rows.shape), max(1, _IN_CACHE // (k * n * n))
        for part in (slice(first, first + step) for first in range(0, width, step)):
            half = dense.product(self.matrices(rows[:, part]).reshape(k, -1, n), R)
            half = dense.adjoint(half.reshape(k, -1, n, n)).reshape(k, -1, n)
            whole = dense.product(half, R).reshape(-1, n, n)
            scaled[:, part] = self.vectors(whole).reshape(k, -1, self.block.dim)
        return scaled

    def matrix(self, members: Array) -> Array:
        """For each of some blocks, the matrix by which `scale_rows` multiplies."""
        i, j, part = vectorize.layout(self.block.size, self.block.degree)
        weight = vectorize.weight(i, j) * (1j**part if self.block.degree > 1 else 1.0)
        R = self.R[members]
        # Coordinate t stands for the matrix u* v + v* u.
        u, v = R.take(i, axis=1), R.take(j, axis=1) * (weight[:, None] / 2)
        matrix = u.conj().take(i, axis=2) * v.take(j, axis=2)
        matrix += v.conj().take(i, axis=2) * u.take(j, axis=2)
        matrix *= weight.conj()
        return np.ascontiguousarray(matrix.real)

    def weigh(self, z: Array) -> Array:
        return self.vectors(dense.congruence(self.W, self.matrices(z)))

    def primal(self) -> Array:
        return self.vectors(dense.gram(self.R * np.sqrt(self.spectrum)[:, None, :]))

    def correction(self, mu: float, dx: Array, dz: Array) -> Array:
        half = dense.product(dx, dz)
        dense.diagonal(half)[:] -= mu
        return (half + dense.adjoint(half)) / (-self.spectrum[:, :, None] - self.spectrum[:, None])

    def _relative(self, d: Array) -> Array:
        root = self.spectrum**-0.5
        return d * root[:, :, None] * root[:, None, :]

    def extremes(self, d: Array) -> tuple[float, float]:
        return dense.extreme_eigenvalues(self._relative(d))

    def least(self, d: Array, ceiling: float) -> float:
        return dense.least_eigenvalue(self._relative(d), ceiling)

    @property
    def work(self) -> float:
        return super().work + 14.0 * self.count * self.block.size**3 * self.block.degree**2

    def move(self, x: Array, z: Array) -> None:
        F, self.spectrum = dense.simultaneous(x, z)
        self.R, self.point = dense.product(self.R, F), self.identity * self.spectrum[:, None, :]
        vars(self).pop("W", None)


class SparseSemidefinite(Semidefinite):
    """One large PSD block, of which the data and the identity use only the coordinates `used`."""

    def __init__(self, block: Block, start: int, used: Array) -> None:
        super().__init__(block, 1, start)
        self.positions = start + used
        self._i, self._j, part = vectorize.entry(used, block.size)
        unit = 1j**part if block.degree > 1 else 1.0
        self._weight = vectorize.weight(self._i, self._j) * unit
        rows, columns = np.append(self._i, self._j), np.append(self._j, self._i)
        self._order = np.argsort(rows, kind="stable")
        entries = np.zeros(len(rows)), columns[self._order], boundaries(np.bincount(rows))
        self._sparse = sp.csr_array(entries, self.R.shape[1:])

    def _times(self, z: Array, factor: Array) -> Array:
        """The adjoint of Z @ factor."""
        half = self._weight * z / 2
        self._sparse.data = np.append(half, half.conj())[self._order]
        return np.ascontiguousarray(dense.adjoint(self._sparse @ factor))

    def _sampled(self, left: Array, right: Array) -> Array:
        """The coordinates in use of left @ right*, which is Hermitian."""
        i, j, right = self._i, self._j, right.conj()
        step = max(1, _IN_CACHE // len(left))
        parts = [slice(first, first + step) for first in range(0, len(i), step)]
        entries = [np.einsum("ek,ek->e", left[i[part]], right[j[part]]) for part in parts]
        return (np.concatenate(entries) * self._weight.conj()).real

    def scale(self, z: Array) -> Array:
        (R,) = self.R
        return dense.hermitian_product(self._times(z, R), dense.adjoint(R))[None]

    def unscale(self, x: Array) -> Array:
        return self._sampled(dense.product(self.R[0], x[0]), self.R[0])

    def weigh(self, z: Array) -> Array:
        (W,) = self.W
        return self._sampled(W, self._times(z, W))

    def primal(self) -> Array:
        return self._sampled(self.R[0] * self.spectrum, self.R[0])

    def whole_primal(self) -> Array:
        return vectorize.to_vector(
            dense.gram(self.R[0] * np.sqrt(self.spectrum)), self.block.degree
        )


_BY_KIND: dict[str, type[Scaling]] = {
    "nonnegative": Orthant,
    "soc": SecondOrder,
    "psd": Semidefinite,
}


def scalings(problem: Problem) -> list[Scaling]:
    """The identity scalings of a problem, one for each run of equal blocks."""
    cones, support = problem.cones, problem.support.positions
    key = (cones.kind << 56) + (cones.size << 3) + cones.degree
    found: list[Scaling] = []
    for members in np.split(np.arange(len(cones)), np.flatnonzero(np.diff(key)) + 1):
        block = cones[members[0]]
        starts = cones.offsets[members].tolist()
        if block.kind == "psd" and block.size >= dense.LARGE:
            diagonal = vectorize.index(*np.diag_indices(block.size))
            for start in starts:
                own = support[slice(*np.searchsorted(support, [start, start + block.dim]))]
                used = np.union1d(own - start, diagonal) if len(own) < block.dim / 2 else own
                few = len(used) < _SPARSE_SHARE * block.size**2
                found.append(
                    SparseSemidefinite(block, start, used) if few else Semidefinite(block, 1, start)
                )
        elif block.kind != "free":
            found.append(_BY_KIND[block.kind](block, len(members), starts[0]))
    return found
