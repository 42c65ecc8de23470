"""The answer to a problem on orbits, whose matrices give their entries on request."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from symdss.linalg.types import Array, frozen
from symdss.machine import require_memory
from symdss.modeling.invariant.orbitals import Orbitals
from symdss.modeling.invariant.pair import Elements, Pair
from symdss.pipeline.results.result import Result


class InvariantMatrix:
    """A matrix kept as one value an orbital. Index it as an array: only those entries are built."""

    ndim = 2

    def __init__(self, orbitals: Orbitals, values: Array) -> None:
        self.orbitals, self.values = orbitals, frozen(values)
        self.shape = (orbitals.n, orbitals.n)

    def __len__(self) -> int:
        return self.orbitals.n

    def __getitem__(self, key: Any) -> Any:
        # Slices of these broadcast views take no memory, so the size is known before it is spent.
        points = np.arange(len(self))
        i, j = (np.broadcast_to(axis, self.shape)[key] for axis in (points[:, None], points))
        require_memory(48.0 * np.size(i), f"{np.size(i)} entries of an invariant matrix")
        return self.values[self.orbitals.label(i, j)]

    def __array__(self, dtype: Any = None, copy: bool | None = None) -> Array:
        return np.asarray(self[:, :], dtype=dtype)

    def __repr__(self) -> str:
        return f"<InvariantMatrix of order {len(self)} on {len(self.values)} orbitals>"


@dataclass(frozen=True, eq=False, repr=False)
class InvariantResult(Result):
    """A `Result` whose `X`, `Z` and `N` hold an `InvariantMatrix` for each PSD block.

    The inequalities and the equalities of an LMI follow, if it has any, as one array each. `y` has
    one entry for each matrix of A, and Z includes the multipliers of the fixed entries. `problem`
    and `point` are those of the block diagonal form.
    """

    matrices: tuple[Any, Any, Any] = (None, None, None)
    multipliers: Array | None = None

    @property
    def X(self) -> Any:
        return self.matrices[0]

    @property
    def Z(self) -> Any:
        return self.matrices[1]

    @property
    def N(self) -> Any:
        return self.matrices[2]

    @property
    def y(self) -> Any:
        return self.multipliers


def with_elements(
    answer: InvariantResult, pair: Pair, elements: Elements, stated: int
) -> InvariantResult:
    """`answer` with this point or ray. The user stated the first `stated` rows."""
    (x, y, signs), program = elements, pair.program
    z = (0.0 if answer.point and answer.point.ray else pair.c) - pair.A.T @ y

    def blocks(element: Array) -> tuple[Any, ...]:
        values = frozen(element / pair.norms)
        matrices = [InvariantMatrix(orbitals, values[span]) for orbitals, span in program.blocks()]
        return (*matrices, *filter(len, (values[program.linear], values[program.free])))

    multipliers = (program.sign if program.form == "primal" else 1.0) * y[:stated]
    return replace(answer, matrices=(blocks(x), blocks(z), blocks(signs)), multipliers=multipliers)
