"""Predicted time and memory of each solver, from a problem's shape.

Time is a nonnegative combination of operation counts. The weights start from the fit of
benchmarks/calibrate.py on two cores; those of the cubic terms follow from the rate of the BLAS.
The start of HiGHS includes the import of scipy.optimize.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from symdss.core.cones import PSD
from symdss.pipeline.planning.shape import Shape


class Cost(NamedTuple):
    seconds: float
    memory: float


class Work(NamedTuple):
    """Counts of what an iteration does, or the seconds that each costs over a whole solve."""

    start: float = 0.0
    cones: float = 0.0  # blocks handled one by one
    entries: float = 0.0  # of A
    squares: float = 0.0  # entries of the blocks
    cubes: float = 0.0  # dense factorisations and products; for a KKT solver, of columns
    assembly: float = 0.0  # of the Newton system
    storage: float = 0.0  # entries of its factor
    factor: float = 0.0  # its factorisation


WEIGHTS = {
    "highs": Work(0.15, 0, 1.5e-6, 1e-6, 0, 0, 0, 7e-9),
    "clarabel": Work(0.012, 6.4e-6, 1.1e-6, 2.7e-6, 7.4e-9, 5.5e-7, 5e-8, 1e-10),
    "cvxopt": Work(0.1, 1.1e-4, 5.8e-7, 7e-6, 3e-9, 5.4e-8, 3.5e-7, 5e-11),
    "csdp": Work(0.016, 4.2e-4, 4.4e-6, 3.3e-6, 2e-9, 4.5e-8, 2.6e-7, 6.5e-11),
    "sdpa": Work(0.025, 9.3e-4, 3.5e-6, 3.2e-6, 2e-9, 4.9e-8, 3e-7, 5e-11),
    "dsdp": Work(0.021, 8.2e-4, 5.8e-6, 6e-6, 2e-9, 7.1e-8, 3.5e-7, 5e-11),
}
_LIKE = {
    "mosek": "sdpa",
    "scs": "cvxopt",
    "builtin": "cvxopt",
}  # never chosen unasked, and not measured
_WITHOUT_SOC = ("csdp", "sdpa", "dsdp")
_SPARSE_SCHUR = ("cvxopt", "sdpa")


def work(shape: Shape, solver: str) -> Work:
    return _augmented(shape) if solver in ("clarabel", "highs") else _schur(shape, solver)


def estimate(shape: Shape, solver: str) -> Cost:
    counts = work(shape, solver)
    seconds = float(np.dot(counts, WEIGHTS[_LIKE.get(solver, solver)]))
    memory = 100 * counts.entries + 300 * counts.squares
    if solver == "clarabel":
        memory += 60 * counts.assembly + 16 * counts.storage
    elif solver not in ("scs", "highs"):
        memory += 20 * counts.storage
    return Cost(seconds, memory)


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


def _schur(shape: Shape, solver: str) -> Work:
    """A solver that forms and factorises the m by m Schur complement."""
    dense = shape.matrices | (shape.lorentz & (solver in _WITHOUT_SOC))
    n, rows = (shape.size * shape.degree)[dense], np.maximum(shape.rows[dense], 1)
    entries, capped = (np.array([shape.entries, shape.capped]) * shape.degree)[:, dense]
    # Row by row, either every pair of entries is multiplied, or W A W is formed by the BLAS.
    assembly = np.minimum(capped**2, (10 * rows + capped) * n * n / 100) + rows * entries / 4
    if solver == "cvxopt":  # a row whose entries lie in a few columns counts as that many terms
        terms = np.maximum(rows, 2 * entries / n)
        by_terms = terms**2 * (1 + n / 100) + entries
        assembly = np.min([assembly, by_terms, rows * n * n * (n / 100 + rows / 500 + 0.5)], axis=0)
    vectors = float(shape.entries[~dense] @ shape.rows[~dense])
    m = shape.constraints + shape.free * (solver not in _WITHOUT_SOC)
    sparse = solver in _SPARSE_SCHUR and m > 1000
    # Dual scaling needs only Z, whose Cholesky factor may be sparse.
    share = float(np.clip(5 * shape.filled, 0.15, 1.0)) if solver == "dsdp" else 1.0
    return Work(
        1.0,
        float(np.sum(shape.matrices | shape.lorentz)),
        float(shape.entries.sum()),
        float(share * n @ n + shape.size[~dense].sum()),
        float(share * np.sum(n**3)),
        float(assembly.sum()) + vectors / 10,
        *(_sparse_factor(shape) if sparse else (m * m, m**3)),
    )


def _augmented(shape: Shape) -> Work:
    """A solver that factorises the sparse KKT matrix, where a PSD block is a dense d by d one."""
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
