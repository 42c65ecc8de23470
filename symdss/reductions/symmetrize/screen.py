"""A sparse test that tells, in most cases, that a problem has too few equal entries."""

from __future__ import annotations

import numpy as np
import scipy.sparse as sp

from symdss import deadline
from symdss.linalg.types import Array, largest
from symdss.reductions.symmetrize.admissible import Geometry, cost_in_kernel, unit
from symdss.reductions.symmetrize.partition import Partition

# A sparse square may cost this many times the number of entries, which is about what the other
# rounds cost together. Vertices of a higher degree are left out of it.
_WALKS = 30


def promising(geometry: Geometry, share: float, rounds: int, rng: np.random.Generator) -> bool:
    """Whether colour refinement settles, within `rounds`, below `share` of the work.

    It runs on the support and the diagonal only. Every step commutes with the symmetries of the
    problem, so vertices of different colours are in different orbits.
    """
    algebra, rows, cost = geometry.algebra, geometry.rows, geometry.problem.c_sparse
    tracked = np.sort(np.concatenate([rows.columns, cost.indices, algebra.diagonal]))
    tracked = tracked[np.diff(tracked, prepend=-1) > 0]
    places, diagonal = (np.searchsorted(tracked, p) for p in (rows.columns, algebra.diagonal))
    seed = np.zeros(len(tracked))
    seed[np.searchsorted(tracked, cost.indices)] = cost.data
    seed = cost_in_kernel(rows, seed, places)
    seed[places] += rng.uniform(0.5, 1) * unit(geometry.solution)

    u, v, part = algebra.ends(tracked)
    n, edges = len(diagonal), np.flatnonzero(u != v)
    colours = Partition(algebra.kind * 2 + algebra.unit, np.ones(n, dtype=np.int8), 8)
    x, stable, walked = seed, 0, False
    for _ in range(rounds):
        deadline.check()
        values = np.where(algebra.unit, x[diagonal], np.abs(x[diagonal]))
        colours, before = colours.refined(values), colours
        if algebra.share(colours.labels) >= share:
            return False
        stable = stable + 1 if colours is before else 0
        if stable > 1 and walked:
            return True
        # Each vertex collects its entries, weighted by random values of its neighbours' colours.
        weight = rng.uniform(0.5, 1, colours.count)[colours.labels]
        x = (x + seed) * (weight[u] + weight[v])
        power = x[edges] ** 2
        around = np.bincount(u[edges], power * weight[v[edges]], n)
        around = around + np.bincount(v[edges], power * weight[u[edges]], n)
        if stable and not walked:  # a regular graph is stable from the start
            real = edges[part[edges] == 0]
            around, walked = unit(around) + _closed_walks(n, u[real], v[real], x[real]), True
        x = unit(x)
        x[diagonal] += algebra.unit * (unit(around) + weight)
        # The projection on the kernel carries differences between entries of one row.
        x += rng.uniform(0.5, 1) * rows.kernel_part(x, places)
        x /= largest(x) or 1.0
    return False


def _closed_walks(n: int, u: Array, v: Array, weights: Array) -> Array:
    """Weighted closed walks of lengths 3 and 4, which see short cycles and their signs."""
    degree = np.bincount(u, minlength=n) + np.bincount(v, minlength=n)
    if np.sum(degree**2.0) > _WALKS * len(u):  # hubs are left out
        light = np.maximum(degree[u], degree[v]) <= _WALKS
        u, v, weights = u[light], v[light], weights[light]
    graph = sp.csr_array((np.tile(unit(weights), 2), (np.r_[u, v], np.r_[v, u])), shape=(n, n))
    square = graph @ graph
    return unit((square * (square + 0.7 * graph)).sum(axis=1))
