"""Diagonally dominant exposing vectors, from a linear program (Permenter and Parrilo)."""

from __future__ import annotations

import math
from collections.abc import Iterator

import numpy as np
import scipy.sparse as sp

from symdss import deadline
from symdss.core import vectorize
from symdss.core.cones import FREE
from symdss.core.point import Exposing
from symdss.core.problem import Problem, spread
from symdss.linalg.types import Array, Sparse, largest, row_norms, with_entries

_ENTRIES = 300_000  # of the data, beyond which the linear program would outlast the solve
_SECONDS = 10.0


def dominant_combinations(problem: Problem, side: str) -> Iterator[Exposing]:
    """A diagonally dominant exposing vector with as many positive diagonal entries as possible.

    The vector is a sum of extreme rays: a diagonal entry, or an entry of either sign with the two
    ends that dominate it. The simplex method returns a vertex, which holds to rounding.
    """
    from scipy.optimize import linprog

    cones, (used, cost, rows) = problem.cones, problem.support
    if not 0 < rows.nnz + len(cones.diagonal) <= _ENTRIES:
        return
    positions = np.union1d(used, cones.diagonal)
    where, count = np.searchsorted(positions, used), len(positions)
    norms = np.where((norms := row_norms(rows)) > 0, norms, np.inf)
    A = spread(with_entries(rows, rows.data / np.repeat(norms, np.diff(rows.indptr))), where, count)
    rays, free = _extreme_rays(problem, positions, side)
    proper = np.repeat(cones.kind != FREE, cones.orders)
    diagonal = rays[np.searchsorted(positions, cones.diagonal[proper])]
    # The unknowns are y or the free part of x, then the rays' weights, then min(1, diagonal).
    if side == "primal":
        equations, gain = sp.hstack([A.T, rays]), -problem.b / norms
        gain = np.append(gain, np.zeros(rays.shape[1]))
    else:
        x = sp.hstack([sp.eye_array(count, format="csc")[:, free], rays], format="csr")
        equations, gain = A @ x, cost @ x[where]
    lead, size = equations.shape[1] - rays.shape[1], diagonal.shape[0]
    caps = sp.hstack([sp.csr_array((size, lead)), -diagonal, sp.eye_array(size)])
    last = np.append(gain / (largest(gain) or 1.0), np.zeros(size))
    found = linprog(
        np.append(np.zeros(len(gain)), -np.ones(size)),
        sp.vstack([caps, sp.csr_array(last[None])]),
        np.zeros(size + 1),
        sp.hstack([equations, sp.csr_array((equations.shape[0], size))]),
        np.zeros(equations.shape[0]),
        np.repeat([[-math.inf, math.inf], [0, math.inf], [0, 1]], [lead, rays.shape[1], size], 0),
        "highs-ds",
        options={"time_limit": max(min(deadline.remaining(), _SECONDS), 0.0)},
    )
    if found.status == 0 and found.fun < -0.5:
        if side == "primal":
            positions, values = np.arange(lead), found.x[:lead] / norms
        else:
            values = x @ found.x[: len(gain)]
        yield Exposing(side, positions[values != 0], values[values != 0])


def _extreme_rays(problem: Problem, positions: Array, side: str) -> tuple[Sparse, Array]:
    """The extreme rays on these coordinates, one a column, and which coordinates are free."""
    cones = problem.cones
    block, ends = cones.block_of(positions), cones.ends(positions)
    places = np.searchsorted(positions, cones.diagonal[ends])
    free, own = cones.kind[block] == FREE, np.arange(len(positions))
    allowed = ~free & ~(cones.nonnegative[block] & (side == "dual"))
    single = np.flatnonzero(allowed & (places[0] == own))
    pairs = np.flatnonzero(allowed & (places[0] != own) & (cones.degree[block] < 4))
    unit = sp.eye_array(len(positions), format="csc")
    apart = (ends[0] != ends[1])[pairs]
    dominant = unit[:, places[0, pairs]] + unit[:, places[1, pairs]] * apart
    entry = unit[:, pairs] * vectorize.weight(*ends[:, pairs])
    return sp.hstack([unit[:, single], dominant + entry, dominant - entry], format="csr"), free
