"""The answer to a problem on orbits, whose matrices give their entries on request."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np

from symdss.algebra.regular import Commutant
from symdss.linalg.types import Array, frozen
from symdss.machine import require_memory
from symdss.pipeline.results.result import Result


class InvariantMatrix:
    """A matrix kept as one value an orbital. Index it as an array: only those entries are built."""

    ndim = 2

    def __init__(self, algebra: Commutant, element: Array) -> None:
        self._algebra = algebra
        self.values = frozen(element / algebra.norms)
        self.shape = (algebra.n, algebra.n)

    def __len__(self) -> int:
        return self._algebra.n

    def __getitem__(self, key: Any) -> Any:
        # Slices of these broadcast views take no memory, so the size is known before it is spent.
        points = np.arange(len(self))
        i, j = (np.broadcast_to(axis, self.shape)[key] for axis in (points[:, None], points))
        require_memory(48.0 * np.size(i), f"{np.size(i)} entries of an invariant matrix")
        return self.values[self._algebra.label(i, j)]

    def __array__(self, dtype: Any = None, copy: bool | None = None) -> Array:
        return np.asarray(self[:, :], dtype=dtype)

    def __repr__(self) -> str:
        return f"<InvariantMatrix of order {len(self)} on {len(self.values)} orbitals>"


@dataclass(frozen=True, eq=False, repr=False)
class InvariantResult(Result):
    """A `Result` whose `X[0]`, `Z[0]` and `N[0]` are each an `InvariantMatrix`.

    `y` has one entry for each matrix of A, and Z includes the multipliers of the fixed entries.
    `problem` and `point` are those of the block diagonal form.
    """

    matrices: tuple[InvariantMatrix, ...] = ()
    multipliers: Array | None = None

    @property
    def X(self) -> Any:
        return self.matrices[0:1] or None

    @property
    def Z(self) -> Any:
        return self.matrices[1:2] or None

    @property
    def N(self) -> Any:
        return self.matrices[2:3] or None

    @property
    def y(self) -> Any:
        return self.multipliers
