"""A *-algebra in its Wedderburn basis: the simple components, and maps to and from them."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
import scipy.sparse as sp

from symdss.algebra.fields import as_numbers, as_real, nearest_parts, parts_of
from symdss.core import vectorize
from symdss.core.arrays import numeric
from symdss.errors import InputError
from symdss.linalg.types import Array, Sparse, boundaries, ranges


@dataclass(frozen=True, eq=False)
class Component:
    """All matrices of one order over one field, repeated several times.

    Parameters
    ----------
    size : int
        The order over the field.
    multiplicity : int
        The number of copies.
    field : {"real", "complex", "quaternion"}
        The field of the entries.
    basis : ndarray
        Orthonormal columns, copy after copy. In a real basis an entry of a complex or quaternionic
        block takes 2 or 4 columns, on which it acts by left multiplication.

    Examples
    --------
    >>> import numpy as np
    >>> import symdss as sd
    >>> (component,) = sd.wedderburn([np.eye(3)]).components
    >>> component.size, component.multiplicity, component.field
    (1, 3, 'real')
    """

    size: int
    multiplicity: int
    field: str
    basis: Array

    @property
    def frame(self) -> Array:
        """The basis as conjugated rows, indexed by (copy, row of the block, part, coordinate)."""
        return self.basis.conj().T.reshape(self.multiplicity, self.size, -1, len(self.basis))

    @property
    def parts(self) -> int:
        """How many columns of the basis one entry of the block takes."""
        return self.basis.shape[1] // (self.size * self.multiplicity)

    def __repr__(self) -> str:
        return f"<{self.field} {self.size} x{self.multiplicity}>"


@dataclass(frozen=True, eq=False)
class Decomposition:
    """A ``*``-algebra as a direct sum of simple components, as `wedderburn` returns it.

    Parameters
    ----------
    shapes : ndarray
        A row for each component: its multiplicity, its size, and the columns that an entry takes.
    basis : ndarray
        Orthogonal, or unitary for complex generators: the components' bases side by side.
    residual : float
        About the relative distance from the direct sum to a random element that played no part in
        finding it.

    Examples
    --------
    >>> import numpy as np
    >>> import symdss as sd
    >>> sd.wedderburn([np.ones((3, 3))])
    <Decomposition of order 3: real 1 x2, real 1 x1>
    """

    shapes: Array  # (multiplicity, size, parts) of each component
    basis: Array
    residual: float = 0.0

    @classmethod
    def of(cls, frames: Sequence[Array]) -> Decomposition:
        """The decomposition whose components have these frames."""
        rows = np.concatenate([frame.reshape(-1, frame.shape[-1]) for frame in frames])
        return cls(np.array([frame.shape[:3] for frame in frames]), rows.conj().T)

    @cached_property
    def components(self) -> tuple[Component, ...]:
        """The simple components."""
        fields = {1: "complex"} if np.iscomplexobj(self.basis) else vectorize.FIELDS
        ends = boundaries(self.shapes.prod(axis=1)).tolist()
        return tuple(
            Component(size, copies, fields[parts], self.basis[:, ends[k] : ends[k + 1]])
            for k, (copies, size, parts) in enumerate(self.shapes.tolist())
        )

    @property
    def dimension(self) -> int:
        """The dimension of the algebra, over the field of its basis."""
        return int(self.shapes[:, 1] ** 2 @ self.shapes[:, 2])

    def to_blocks(self, matrix: Any) -> list[Array]:
        """The blocks of the element of the algebra that is nearest to a matrix.

        Parameters
        ----------
        matrix : array_like
            Of the algebra's order.

        Returns
        -------
        list of ndarray
            One for each component. A quaternionic block comes as a complex one of twice the order,
            in which a + bi + cj + dk is [[a + bi, c + di], [-c + di, a - bi]].

        Examples
        --------
        >>> import numpy as np
        >>> import symdss as sd
        >>> algebra = sd.wedderburn([np.ones((3, 3))])
        >>> [round(block.item()) for block in algebra.to_blocks(np.ones((3, 3)))]
        [0, 3]
        """
        matrix = _operand(matrix, len(self.basis), "the matrix", np.iscomplexobj(self.basis))
        return compress(self, matrix)

    def from_blocks(self, blocks: Sequence[Any]) -> Array:
        """The element of the algebra that has some blocks.

        Parameters
        ----------
        blocks : sequence of array_like
            One for each component, as `to_blocks` gives them.

        Returns
        -------
        ndarray

        Examples
        --------
        >>> import numpy as np
        >>> import symdss as sd
        >>> algebra = sd.wedderburn([np.ones((3, 3))])
        >>> np.allclose(algebra.from_blocks([[[0]], [[3]]]), np.ones((3, 3)))
        True
        """
        if len(blocks) != len(self.shapes):
            raise InputError(f"there are {len(self.shapes)} components but {len(blocks)} blocks")
        checked = [
            _operand(block, c.size * (1 + (c.parts == 4)), f"block {k}", c.field != "real")
            for k, (c, block) in enumerate(zip(self.components, blocks, strict=True))
        ]
        return expand(self, checked)

    def commutant(self) -> Decomposition:
        """The algebra of all matrices that commute with this one.

        Returns
        -------
        Decomposition
            With the size and the multiplicity of each component exchanged.

        Examples
        --------
        >>> import numpy as np
        >>> import symdss as sd
        >>> sd.wedderburn([np.ones((3, 3))]).commutant()
        <Decomposition of order 3: real 2 x1, real 1 x1>
        """
        # Quaternions commute with right multiplications, which conjugation turns into left ones.
        frames = [c.frame.swapaxes(0, 1) for c in self.components]
        flip = np.array([1.0, -1.0, -1.0, -1.0])[:, None]
        swapped = Decomposition.of([f * flip if f.shape[2] == 4 else f for f in frames])
        return replace(swapped, residual=self.residual)

    def __repr__(self) -> str:
        shown = ", ".join(repr(c)[1:-1] for c in self.components[:6])
        if len(self.shapes) > 6:
            shown += f" and {len(self.shapes) - 6} more"
        return f"<Decomposition of order {len(self.basis)}: {shown}>"


def _operand(value: Any, order: int, name: str, may_be_complex: bool) -> Array:
    array = numeric(value, name)
    if array.shape != (order, order):
        raise InputError(f"{name} has shape {array.shape}, not {(order, order)}")
    if np.iscomplexobj(array) and not may_be_complex:
        raise InputError(f"{name} must be real")
    return array


def compress(algebra: Decomposition, matrices: Array) -> list[Array]:
    """The blocks of a matrix or of a stack of them, averaged over the copies."""
    n, batch, start = len(algebra.basis), matrices.shape[:-2], 0
    images, blocks = algebra.basis.conj().T @ matrices, []
    for copies, size, parts in algebra.shapes.tolist():
        span = slice(start, start := start + copies * size * parts)
        columns = algebra.basis[:, span].T.reshape(copies, -1, n).swapaxes(1, 2)
        mean = (images[..., span, :].reshape(*batch, copies, -1, n) @ columns).mean(axis=-3)
        blocks.append(as_numbers(nearest_parts(mean, parts)))
    return blocks


def expand(algebra: Decomposition, blocks: Sequence[Array]) -> Array:
    """The matrix that is each block on every copy of its component."""
    n = len(algebra.basis)
    images = [
        (as_real(parts_of(block, c.parts)) @ c.frame.reshape(c.multiplicity, -1, n)).reshape(-1, n)
        for c, block in zip(algebra.components, blocks, strict=True)
    ]
    return algebra.basis @ np.concatenate(images)


def distance(algebra: Decomposition, matrix: Array, rng: np.random.Generator) -> float:
    """About how far `matrix` lies from the algebra, as a root mean square of singular values.

    The algebra is its own double commutant, so it is enough to commute with a random element of
    the commutant. That is tested on random vectors, in quadratic time.
    """
    witness, basis = _commuting(algebra, rng), algebra.basis
    probes = rng.standard_normal((len(basis), 2))
    images = (matrix @ (basis @ np.hstack([probes, witness @ probes]))).conj().T @ basis
    before, after = np.split(images.conj().T, 2, axis=1)
    return float(np.linalg.norm(witness @ before - after) / np.linalg.norm(probes))


def _commuting(algebra: Decomposition, rng: np.random.Generator) -> Sparse:
    """In the algebra's basis: a right multiplication on each copy, plus a shift of the copies."""
    copies, size, parts = algebra.shapes.T
    n, widths = len(algebra.basis), size * copies * parts
    local, row = ranges(0 * widths, widths), np.arange(n)
    stride, width, degree = np.repeat([size * parts, widths, parts], widths, axis=1)
    copy, part = row - local % stride, local % degree
    rows, columns, values = [row], [row - local + (local + stride) % width], [np.ones(n)]
    for unit in range(parts.max()):
        k = np.flatnonzero(degree > unit)
        rows.append(k - part[k] + (part[k] ^ unit))
        columns.append(k)
        values.append(rng.standard_normal(n)[copy[k]] * vectorize.UNITS[part, part ^ unit, unit][k])
    where = np.concatenate(rows), np.concatenate(columns)
    return sp.coo_array((np.concatenate(values), where), shape=(n, n))
