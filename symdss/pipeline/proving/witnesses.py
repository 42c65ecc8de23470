"""The choices that let a point near the feasible set be proved: weights, rows and exact zeros."""

from __future__ import annotations

from dataclasses import replace

import numpy as np
import scipy.sparse as sp

from symdss.core.cones import FREE, NONNEGATIVE, PSD, Cones
from symdss.core.point import Partial, Point, slack, take
from symdss.core.problem import Problem, derived
from symdss.linalg.dependence import dependence
from symdss.linalg.rowspace import RowSpace
from symdss.linalg.types import Array, Sparse, largest
from symdss.machine import require_memory
from symdss.proof.definite import least_singular_value
from symdss.proof.duality import Witness, dual_equations
from symdss.proof.equations import SCALED_ERROR, Correction, scaled_rows
from symdss.tolerances import CANCELLATION, DATA_NOISE

# An unknown in more equations than this makes BB' dense, so the others are tried without it.
_CROWDED = 100
# Up to this many equations, a dense BB' costs less than that trial.
_FEW_EQUATIONS = 300
# The singular values that make the trial a success. A smaller one would widen the enclosure.
_WELL_CONDITIONED = (0.05, 1e-3)
# The test of BB' holds about eight copies of it.
_BYTES_AN_ENTRY = 64.0


def diagonal(problem: Problem, point: Point, side: str) -> tuple[Array, Array]:
    """The diagonal of X or of Z, and that of the multiple of the natural unit that bounds it."""
    units = problem.units
    if side == "primal":
        values = take(point.x, problem.cones.diagonal)
        return values, units.x * (largest(values / units.x) or 1.0)
    values = problem.diagonal_of(slack(problem, point))
    return values, units.z * (max(largest(values / units.z), largest(point.y / units.y)) or 1.0)


def with_equations(problem: Problem) -> Problem:
    """The problem in which opposite inequalities on y are equations, so that Z has an interior.

    Their coordinates become free blocks. They are found by a random hash of the columns of c and A.
    """
    cones, (positions, c, A) = problem.cones, problem.support
    scalar = (cones.kind == NONNEGATIVE) | ((cones.kind == PSD) & (cones.size == 1))
    columns = np.flatnonzero(scalar[cones.block_of(positions)])
    first, second = (
        (A.T @ (problem.units.y * rng.uniform(1, 2, len(problem.b))) + c)[columns]
        for rng in map(np.random.default_rng, range(2))
    )
    key = np.divide(first, second, out=np.zeros(len(columns)), where=second != 0)
    order = np.argsort(key)
    twins = np.diff(key[order]) <= CANCELLATION * np.abs(key[order[1:]])
    family = np.cumsum(np.append(False, ~twins))[: len(order)]
    # Columns without a variable are all alike, and are no equations.
    signs = (np.sign(second) * (first != second))[order]
    opposed = np.isin(family, np.intersect1d(family[signs > 0], family[signs < 0])) & (signs != 0)
    if not opposed.any():
        return problem
    pieces = np.where(scalar, cones.size, 1)
    table = np.repeat(cones.table, pieces, axis=1)
    table[1] = np.where(np.repeat(scalar, pieces), 1, table[1])
    freed = Cones(*table).block_of(positions[columns[order[opposed]]])
    table[0, freed], table[4, freed] = FREE, False
    return derived(problem, cones=Cones(*table), units=problem.units)


def witness(problem: Problem, point: Point, side: str, negligible: float) -> tuple[Point, Witness]:
    """The point with one side's equations met to rounding, and the way to prove that side.

    Entries that must not be negative, and are below `negligible` times their bound, are made
    exactly zero. That proves points on the faces that the constraints force, and vertices.
    """
    values, bound = diagonal(problem, point, side)
    free = np.repeat(problem.cones.kind == FREE, problem.cones.orders)
    share = np.where(free, 1.0, values / bound)
    if side == "dual":
        return _dual(problem, point, (share <= negligible) & (negligible > 0), bound)
    return _primal(problem, point, share * (share > negligible), bound, negligible)


def _primal(
    problem: Problem, point: Point, share: Array, bound: Array, negligible: float
) -> tuple[Point, Witness]:
    cones, (support, _, A), x = problem.cones, problem.support, point.x
    positions = x.positions if isinstance(x, Partial) else np.arange(cones.dim)
    values = (x.values if isinstance(x, Partial) else x).copy()
    used, forced = np.searchsorted(positions, support), _forced_to_zero(problem, point.ray)
    values[used[forced]] = 0.0
    share = share * (problem.diagonal_of(forced) == 0)
    if not share.all():
        values *= (share > 0)[cones.ends(positions)].all(axis=0)
    # With weights in proportion to X, BB' would be as ill-conditioned as the solver's last Schur
    # complement. With equal ones, small entries would have to absorb the errors of large ones.
    # The square root gives each difficulty half of the digits.
    weights = np.sqrt(bound * np.sqrt(share))[problem.ends].prod(axis=0)
    if cones.nonnegative.any():
        signed = np.flatnonzero(cones.nonnegative[cones.block_of(positions)])
        bounds = np.sqrt(bound)[cones.ends(positions[signed])].prod(axis=0)
        values[signed] *= values[signed] > negligible * bounds
        limits = np.full(len(values), np.inf)
        limits[signed] = np.sqrt(np.abs(values[signed])) * np.sqrt(bounds)
        weights = np.minimum(weights, limits[used])
    b = 0 * problem.b if point.ray else problem.b
    values[used], correction = corrected(A, b, values[used], weights)
    x = replace(x, values=values) if isinstance(x, Partial) else values
    return replace(point, x=x), Witness("primal", correction, np.zeros(0, dtype=np.int64))


def _forced_to_zero(problem: Problem, ray: bool) -> Array:
    """Mark the support's nonnegative entries in rows that sum only such, with one sign, to zero."""
    cones, (support, _, A) = problem.cones, problem.support
    signed = problem.on_support(np.repeat(cones.kind != FREE, cones.orders))
    signed = np.maximum(signed, cones.nonnegative[cones.block_of(support)])
    rows = (np.abs(A.sign() @ signed) == np.diff(A.indptr)) & (ray | (problem.b == 0))
    return np.bincount(A[rows].indices, minlength=len(support)) > 0


def _dual(problem: Problem, point: Point, vanishing: Array, bound: Array) -> tuple[Point, Witness]:
    (_, c, A), units = problem.support, problem.units
    zero = dual_equations(problem, np.flatnonzero(vanishing[problem.ends].any(axis=0)))
    weights = units.y * largest(bound / units.z)
    right = c[zero] * (not point.ray)
    y, correction = corrected(sp.csr_array(A[:, zero].T), right, point.y, weights)
    return replace(point, y=y), Witness("dual", correction, zero)


def corrected(A: Sparse, b: Array, x: Array, weights: Array) -> tuple[Array, Correction]:
    """The weighted projection of x on Ax = b, and the choices that enclose a solution near it.

    The weights are rounded to powers of two, which compress well when they are saved.
    """
    counts = np.bincount(A.indices, minlength=len(x))
    weights = np.ldexp(1.0 * (weights > 0) * (counts > 0), np.frexp(weights)[1] - 1)
    filled = np.flatnonzero(abs(A) @ (1.0 * (weights > 0)))
    rows, spanning, least = filled, np.zeros(0, dtype=np.int64), 0.0
    if not len(rows):
        return x, Correction(weights, rows, spanning, 1.0)
    if len(rows) > _FEW_EQUATIONS and np.any(counts > _CROWDED):
        B, scales = scaled_rows(A, spared := weights * (counts <= _CROWDED))
        if np.diff(B.indptr)[rows].all():
            least = least_singular_value(B[rows], SCALED_ERROR, _WELL_CONDITIONED)
            weights = spared if least else weights
    if not least:
        entries = min(len(rows) ** 2, float(np.square(counts[weights > 0], dtype=float).sum()))
        require_memory(_BYTES_AN_ENTRY * entries, "the proof that the equations have a solution")
        B, scales = scaled_rows(A, weights)
        least = least_singular_value(B[rows], SCALED_ERROR)
    if not least:
        rows = rows[dependence(B[rows], np.zeros(len(rows))).kept]
        least = least_singular_value(B[rows], SCALED_ERROR)
    space = RowSpace(B[rows])
    if len(others := np.setdiff1d(filled, rows)):
        mixture = B[others].T @ np.random.default_rng(0).uniform(1, 2, len(others))
        spanning = np.flatnonzero(np.abs(space.coefficients(mixture)) > DATA_NOISE)
    x, moving = x.copy(), weights > 0
    x[moving] += weights[moving] * space.spread(space.least_norm((scales * (b - A @ x))[rows]))
    return x, Correction(weights, rows, spanning, least)
