"""The user's system in better coordinates, reached with no rounding error.

With w = (x, u), a continuous system is d/dt Lw = Rw, y = Ow for L = [I 0], R = [A B], O = [C D]. A
discrete one has the same form for L = [A + I, B] / 2 and R = [A - I, B], in Tustin's frequency
s = 2 (z - 1) / (z + 1). For both, the bounded real lemma reads

    L'PR + R'PL + O'O - gamma² diag(0, I)  negative semidefinite.

Multiplying L, R and O on the right by a matrix that keeps u is a congruence of this inequality, and
multiplying L and R on the left changes only P. Neither needs an exact inverse. So the products can
be formed exactly, however ill-conditioned the user's realisation is, and rounded only at the end.
"""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import scipy.sparse as sp

from symdss.linalg.types import Array, Sparse
from symdss.modeling.control.dyadic import Dyadic
from symdss.modeling.control.system import System, block_diagonal, diagonal_blocks, product

# An entry of a change of coordinates that is this small beside both its row and its column does
# nothing for the conditioning, and would only lengthen the exact products.
_NEGLIGIBLE = 2.0**-70


@dataclass(frozen=True, eq=False)
class Pencil:
    """The matrices L, R and O of the user's G(`rate` s) / `unit`, both being powers of two.

    `changes` are the matrices that have multiplied L and R on the left, in that order.
    """

    left: Dyadic
    right: Dyadic
    output: Dyadic
    blocks: Array
    discrete: bool
    rate: float = 1.0
    unit: float = 1.0
    changes: tuple[Dyadic, ...] = ()

    @classmethod
    def of(cls, system: System, discrete: bool) -> Pencil:
        right = Dyadic.of(sp.hstack([system.A, system.B]))
        left = Dyadic.of(identity := sp.eye_array(*right.shape))
        if discrete:
            left, right = _times(0.5, right + left), right + Dyadic.of(-identity)
        return cls(left, right, Dyadic.of(sp.hstack([system.C, system.D])), system.blocks, discrete)

    @cached_property
    def rounded(self) -> tuple[Sparse, Sparse, Sparse]:
        """L, R and O in floating point."""
        return self.left.rounded(), self.right.rounded(), self.output.rounded()

    @cached_property
    def _normaliser(self) -> Sparse:
        """The K with LK = [I 0] to rounding. For a discrete system it is the Cayley transform."""
        L, (n, width) = self.rounded[0], self.left.shape
        orders = np.array([n]) if self.discrete else self.blocks
        inverse = block_diagonal(
            [np.linalg.inv(block) for block in diagonal_blocks(L[:, :n], orders)]
        )
        rows = [[inverse, -inverse @ L[:, n:]], [None, sp.eye_array(width - n)]]
        return sp.block_array(rows, format="csr")

    @cached_property
    def system(self) -> System:
        """A continuous system in floating point, which has the same norm and P up to rounding."""
        n = self.left.shape[0]
        R, O = (product(matrix, self._normaliser) for matrix in self.rounded[1:])  # noqa: E741
        return System(R[:, :n], R[:, n:], O[:, :n], O[:, n:], self.blocks)

    def transformed(self, T: Sparse, inverse: Sparse) -> Pencil:
        """The pencil whose `system` is this one's in the state Tx. `inverse` may be rough."""
        n, width = self.left.shape
        K = product(self._normaliser, sp.block_diag([inverse, sp.eye_array(width - n)], "csr"))
        K = sp.vstack([_trimmed(K[:n]), sp.eye_array(width - n, width, k=n)])
        return self._multiplied(_trimmed(T), K)

    def scaled(self, scale: Array) -> Pencil:
        """With each state multiplied by a power of two."""
        inputs = np.ones(self.left.shape[1] - len(scale))
        return self._multiplied(sp.diags_array(scale), sp.diags_array(np.append(1 / scale, inputs)))

    def _multiplied(self, rows: Sparse, columns: Sparse) -> Pencil:
        T, K = Dyadic.of(rows), Dyadic.of(columns)
        left, right, changes = T @ self.left @ K, T @ self.right @ K, (*self.changes, T)
        return replace(self, left=left, right=right, output=self.output @ K, changes=changes)

    def divided(self, unit: float, rate: float) -> Pencil:
        """The pencil of G(rate s) / unit, for powers of two."""
        right, output = _times(1 / rate, self.right), _times(1 / unit, self.output)
        return replace(
            self, right=right, output=output, rate=self.rate * rate, unit=self.unit * unit
        )

    def original_storage(self, P: Sparse) -> Dyadic:
        """The P of the user's system that a P of this pencil stands for."""
        exact = Dyadic.of(P)
        for T in reversed(self.changes):
            exact = T.T @ exact @ T
        return _times(self.unit, _times(self.unit / self.rate, exact))


def _times(factor: float, matrix: Dyadic) -> Dyadic:
    if factor == 1:
        return matrix
    return Dyadic.of(factor * sp.eye_array(matrix.shape[0])) @ matrix


def _trimmed(matrix: Sparse) -> Sparse:
    entries = sp.coo_array(matrix)
    columns, rows = (abs(entries).max(axis=axis).toarray().ravel() for axis in (0, 1))
    kept = np.abs(entries.data) > _NEGLIGIBLE * np.minimum(rows[entries.row], columns[entries.col])
    return sp.csr_array((entries.data[kept], (entries.row[kept], entries.col[kept])), entries.shape)
