"""Bring the data to the sizes that solvers' tolerances and starting points assume."""

from __future__ import annotations

import numpy as np
import scipy.sparse as sp

from symdss.core.cones import FREE, NONNEGATIVE
from symdss.core.point import Point, take
from symdss.core.problem import Problem, derived, spread
from symdss.core.reduction import Affine, Reduction, reduced
from symdss.linalg.types import Array, largest, row_norms
from symdss.reductions.affine import AffineLift

# Within this range b and c are left alone: solvers stop on errors relative to 1 + their size, as
# the check does, and shrinking the data would loosen that.
_COMFORTABLE = (1.0, 1e3)
_FLOOR = 1e-14  # of a rough answer's largest entry: anything smaller is noise


def scale(problem: Problem, *, columns: bool = False) -> Reduction:
    """Unit rows, and b and c of moderate size; with `columns`, balance the variables too.

    The objective's unit changes, so this is for the last stage before a solver only.
    """
    positions, c, A = problem.support
    cones = problem.cones
    weights = _balance(problem) if columns else np.ones(cones.dim)
    A = sp.csr_array(A * weights[positions])
    rows = _reciprocal(row_norms(A))
    b, c = rows * problem.b, c * weights[positions]
    x_unit, z_unit = (_unit(largest(v)) for v in (b, c))
    scaled = derived(
        problem,
        c=spread(c[None] / z_unit, positions, cones.dim),
        A=spread(A * rows[:, None], positions, cones.dim),
        b=b / x_unit,
        offset=0.0,
    )
    same = x_unit == 1 and not columns
    lift = AffineLift(
        cones,
        x=None if same else Affine(of_x=sp.diags_array(weights * x_unit, format="csr")),
        y=Affine(of_y=sp.diags_array(rows * z_unit, format="csr")),
    )
    return reduced(problem, "scale", scaled, lift, "rows and columns" if columns else "rows")


def rebalance(problem: Problem, guess: Point) -> Reduction:
    """Change the variables' units so that X and Z have equal diagonals at a rough answer.

    A solution can span many orders of magnitude, as moments do, with no sign of it in A.
    """
    cones, (positions, c, A) = problem.cones, problem.support
    diagonal = cones.diagonals(np.arange(cones.dim))
    x, z = take(guess.x, np.arange(cones.dim)), problem.c - problem.A.T @ guess.y
    x, z = (np.abs(v) + (_FLOOR * largest(v) or 1.0) for v in (x, z))
    weights = np.prod((x[diagonal] / z[diagonal]) ** 0.25, axis=0)
    free = np.repeat(cones.kind == FREE, cones.dims)
    weights[free] = largest(weights[~free]) or 1.0
    scaled = derived(
        problem,
        c=spread((c * weights[positions])[None], positions, cones.dim),
        A=spread(A * weights[positions], positions, cones.dim),
    )
    lift = AffineLift(cones, x=Affine(of_x=sp.diags_array(weights, format="csr")))
    return reduced(problem, "scale", scaled, lift, "to a rough answer")


def lopsided(problem: Problem) -> bool:
    """Whether the columns of A differ in size by more than a solver's own scaling can bear."""
    A = problem.support.A
    squares = np.bincount(A.indices, A.data**2)
    cones = problem.cones
    block = cones.block_of(problem.support.positions[: len(squares)])
    curved = cones.kind[block] > NONNEGATIVE
    sizes = np.concatenate([squares[~curved], np.bincount(block[curved], squares[curved])])
    return bool(largest(sizes) > 1e12 * sizes[sizes > 0].min(initial=np.inf))


def _unit(size: float) -> float:
    return size / float(np.clip(size, *_COMFORTABLE)) if size else 1.0


def _reciprocal(norms: Array) -> Array:
    return 1 / np.where(norms > 0, norms, 1.0)


def _balance(problem: Problem) -> Array:
    """Ruiz's equilibration, by maps that keep each cone: X -> DXD, or one factor a cone."""
    cones, (positions, _, A) = problem.cones, problem.support
    block, i, j, _ = cones.locate(np.arange(cones.dim))
    first = np.cumsum(cones.size) - cones.size
    separate = np.isin(cones.kind, (FREE, NONNEGATIVE))[block] | (cones.dims > cones.size)[block]
    left, right = first[block] + i * separate, first[block] + j * separate
    entries = A.tocoo()
    p, q = left[positions[entries.col]], right[positions[entries.col]]
    factors = np.ones(cones.size.sum())
    for _ in range(10):
        values = np.abs(entries.data) * factors[p] * factors[q]
        row_peak, peak = np.zeros(A.shape[0]), np.zeros(len(factors))
        np.maximum.at(row_peak, entries.row, values)
        values /= row_peak[entries.row]
        np.maximum.at(peak, p, values)
        np.maximum.at(peak, q, values)
        factors *= _reciprocal(peak) ** 0.25
    return factors[left] * factors[right]
