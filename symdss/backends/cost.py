"""Predicted time and memory of a solver, from a few counts of the problem.

Both are nonnegative combinations of operation counts. Each back end names the counts of its
method, and their weights. benchmarks/calibrate.py fits those of the time on two cores, except for
the cubic terms, which follow from the rate of the BLAS.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from symdss.core import vectorize
from symdss.core.cones import FREE, PSD, SOC
from symdss.linalg.types import Array

#: The time of a first-order solver is that of so many iterations, which show its rate.
TRIAL_ITERATIONS = 300
#: The most that a trial in vain should add to the solve that follows it.
TRIAL_SHARE = 1 / 8

# A complex product takes four real ones, as does a real product of this many times the order.
_COMPLEX_ORDER = 4 ** (1 / 3)


@dataclass(frozen=True, eq=False)
class Shape:
    """The rows and the long ones among them; then an array with one entry a block for the rest.

    `entries` counts a block's nonzeros in A, and `capped` those up to its size in each row. `rows`
    counts the rows that meet it and `long` the long ones; in a linear block, where each coordinate
    is a cone, these are averages. `filled` is the share of the PSD coordinates that lie in a
    chordal extension of the pattern, where that is known.
    """

    constraints: float
    border: float
    kind: Array
    size: Array
    degree: Array
    entries: Array
    capped: Array
    rows: Array
    long: Array
    filled: float = 1.0

    @property
    def table(self) -> Array:
        return np.array(
            [self.kind, self.size, self.degree, self.entries, self.capped, self.rows, self.long]
        )

    @property
    def dims(self) -> Array:
        return np.where(self.kind == PSD, vectorize.dimension(self.size, self.degree), self.size)

    @property
    def copies(self) -> Array:
        """How many cones each block is."""
        return np.where(self.kind < SOC, self.size, 1.0)

    @property
    def matrices(self) -> Array:
        """Which blocks are PSD and more than a scalar."""
        return (self.kind == PSD) & (self.size > 1)

    @property
    def lorentz(self) -> Array:
        return (self.kind == SOC) & (self.size > 1)

    @property
    def free(self) -> float:
        return float(self.size[self.kind == FREE].sum())


class Cost(NamedTuple):
    """Seconds, and bytes at the peak."""

    seconds: float
    memory: float


class Work(NamedTuple):
    """Counts of what an iteration does, or what each costs over a whole solve."""

    start: float = 0.0
    cones: float = 0.0  # blocks handled one by one
    entries: float = 0.0  # of A
    squares: float = 0.0  # entries of the blocks
    cubes: float = 0.0  # dense factorisations and products; for a KKT solver, of columns
    assembly: float = 0.0  # of the Newton system
    storage: float = 0.0  # entries of its factor
    factor: float = 0.0  # its factorisation


@dataclass(frozen=True)
class CostModel:
    """`count` gives the work on a shape; `seconds` and `memory` give the price of each unit.

    `either_form` says that the solver does the same work on the primal and on the dual form.
    """

    count: Callable[[Shape], Work]
    seconds: Work
    memory: Work = Work(entries=100, squares=300, storage=20)
    either_form: bool = False

    def __call__(self, shape: Shape) -> Cost:
        work = self.count(shape)
        return Cost(float(np.dot(work, self.seconds)), float(np.dot(work, self.memory)))


def _sparse_factor(shape: Shape) -> tuple[float, float]:
    """The entries and the work of a Cholesky factor of the Schur complement, long rows last."""
    m, border = max(shape.constraints, 1.0), max(shape.border, 1.0)
    copies, long, short = shape.copies, shape.long, shape.rows - shape.long
    corner = min(border * border, float(copies @ long**2))
    local, edge = float(copies @ short**2), float(copies @ (short * long))
    fronts = float(copies @ (short * shape.rows**2))
    # Between the fronts, fill is taken to be that of a band with as many entries.
    factor = corner * corner / border + 3 * fronts + 3 * local * local / m
    return min(m * m, corner + 2 * local + 2 * edge), min(m**3, factor)


def schur_work(
    shape: Shape,
    *,
    all_kinds: bool = True,
    hermitian: bool = False,
    sparse: bool = False,
    low_rank: bool = False,
    dual_scaling: bool = False,
) -> Work:
    """The work of an interior-point solver that forms and factorises the Schur complement.

    Without `all_kinds` it knows neither second-order cones nor free variables. With `hermitian` it
    takes complex blocks, with `sparse` it has a sparse factorisation, with `low_rank` it writes
    rows as sums of terms of rank two, and with `dual_scaling` it iterates on Z alone.
    """
    dense = shape.matrices | (shape.lorentz & (not all_kinds))
    growth = np.where(hermitian & (shape.degree == 2), _COMPLEX_ORDER, shape.degree)
    n, rows = (shape.size * growth)[dense], np.maximum(shape.rows[dense], 1)
    entries, capped = (np.array([shape.entries, shape.capped]) * shape.degree)[:, dense]
    # Row by row, either every pair of entries is multiplied, or W A W is formed by the BLAS.
    assembly = np.minimum(capped**2, (10 * rows + capped) * n * n / 100) + rows * entries / 4
    if low_rank:  # a row whose entries lie in a few columns counts as that many terms
        terms = np.maximum(rows, 2 * entries / n)
        by_terms = terms**2 * (1 + n / 100) + entries
        assembly = np.min([assembly, by_terms, rows * n * n * (n / 100 + rows / 500 + 0.5)], axis=0)
    vectors = float(shape.entries[~dense] @ shape.rows[~dense])
    m = shape.constraints + shape.free * all_kinds
    # Dual scaling needs only Z, whose Cholesky factor may be sparse.
    share = float(np.clip(5 * shape.filled, 0.15, 1.0)) if dual_scaling else 1.0
    return Work(
        1.0,
        float(np.sum(shape.matrices | shape.lorentz)),
        float(shape.entries.sum()),
        float(share * n @ n + shape.size[~dense].sum()),
        float(share * np.sum(n**3)),
        float(assembly.sum()) + vectors / 10,
        *(_sparse_factor(shape) if sparse and m > 1000 else (m * m, m**3)),
    )


def kkt_work(shape: Shape) -> Work:
    """The work of a solver that factorises the KKT matrix, where a PSD block is d by d, dense."""
    dense = shape.matrices & (shape.size > 2)
    n = (shape.size * shape.degree)[dense]
    d, entries = n * (n + 1) / 2, (shape.entries * shape.degree)[dense]
    # Rows with few entries are eliminated before the block; the others widen its front.
    r = np.minimum(shape.rows[dense], np.maximum(entries - shape.rows[dense], 0) / 4 + d / 2)
    storage, factor = _sparse_factor(shape)
    vectors = float(shape.entries[~dense] @ shape.rows[~dense])
    return Work(
        1.0,
        float(np.sum((shape.kind == PSD) | shape.lorentz)),
        float(shape.entries.sum()),
        float(shape.dims.sum() + shape.constraints),
        vectors,
        float(d @ d),
        float(d @ r) + storage,
        float(np.sum((d + r) ** 3 - r**3)) + factor,
    )


#: A typical interior-point solver, for a back end that has not been measured.
INTERIOR_POINT = CostModel(schur_work, Work(0.1, 1e-4, 3.5e-6, 7e-6, 3e-9, 5e-8, 3e-7, 5e-11))
