"""Decomposition on a clique edge cover that the user gives, chordal or not."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from symdss.chordal.elimination import index_sets, tree_of_cover
from symdss.core import vectorize
from symdss.core.cones import Cones
from symdss.core.point import Partial, Point
from symdss.core.problem import Problem
from symdss.core.reduction import Reduction, reduced
from symdss.errors import InputError
from symdss.linalg.types import Array, largest
from symdss.machine import require_memory
from symdss.reductions.approximate import restricts_primal
from symdss.reductions.approximate.forms import PieceLift, inner, outer
from symdss.reductions.approximate.pieces import Pieces, generators
from symdss.reductions.rewrite.signs import explicit_signs


def on_cover(problem: Problem, cover: Any, bound: str, fill: str | None = None) -> Reduction:
    """Replace blocks by the sets of a cover: one PSD block a set, in order, after the others.

    Z is a sum of matrices on the sets, the cone K(E, 0). So is X if `fill` is "zero". If it is
    "free", X has its part on each set in the cone, which is K(E, ?): that implies a PSD completion
    only on a chordal cover, and on any other the lift looks for one. The default is "free" on a
    chordal cover and "zero" otherwise.
    """
    if fill not in (None, "zero", "free"):
        raise InputError(f"fill must be 'zero' or 'free', not {fill!r}")
    cones, primal = problem.cones, restricts_primal(problem, bound)
    sets = _sets_by_block(cones, cover)
    replaced = np.isin(np.arange(len(cones)), list(sets))
    if np.any(cones.nonnegative & replaced):
        raise InputError("a doubly nonnegative block has no zeros that a cover could leave out")
    if cones.nonnegative.any():
        return explicit_signs(problem).then(on_cover, sets, bound, fill)
    sums = generators(cones, [Pieces("psd", np.array([k]), s[None]) for k in sets for s in sets[k]])
    _require_covered(problem, replaced, sums.positions)
    cyclic = [k for k in sets if primal and not _chordal(sets[k], int(cones.size[k]))]
    summed = primal and (fill == "zero" or (fill is None and bool(cyclic)))
    smaller, lift = (inner if summed else outer)(problem, replaced, sums)
    note = f"K(E, {'?' if primal and not summed else '0'}) on {len(sums.cones)} sets"
    if cyclic and not summed:
        return reduced(problem, "cover", smaller, SearchLift(lift, np.array(cyclic)), note, bound)
    return reduced(problem, "cover", smaller, lift, note, bound)


def _sets_by_block(cones: Cones, cover: Any) -> dict[int, list[Array]]:
    if not isinstance(cover, Mapping):
        if len(cones.psd) != 1:
            raise InputError(
                f"the problem has {len(cones.psd)} PSD blocks, so cover must be a dict by block"
            )
        cover = {cones.psd[0]: cover}
    if not cover:
        raise InputError("cover names no block")
    for k in cover:
        if not np.issubdtype(type(k), np.integer) or k not in cones.psd:
            raise InputError(f"cover names block {k!r}, which is not a PSD block")
    return {
        int(k): index_sets(cover[k], int(cones.size[k]), f"the cover of block {k}")
        for k in sorted(cover)
    }


def _require_covered(problem: Problem, replaced: Array, positions: Array) -> None:
    cones, used = problem.cones, problem.support.positions
    diagonals = [cones.position(k, *[np.arange(cones.size[k])] * 2) for k in replaced.nonzero()[0]]
    needed = np.concatenate([*diagonals, used[replaced[cones.block_of(used)]]])
    for k, i, j, _ in zip(*cones.locate(np.setdiff1d(needed, positions)[:1]), strict=True):
        what = f"index {i}" if i == j else f"entry ({i}, {j}), which the data uses"
        raise InputError(f"the cover of block {k} leaves out {what}")


def _chordal(sets: list[Array], n: int) -> bool:
    try:
        tree_of_cover(sets, n)
    except InputError:
        return False
    return True


@dataclass(frozen=True, eq=False)
class SearchLift:
    """`known`, then a search for a PSD completion of the `blocks` whose cover is not chordal."""

    known: PieceLift
    blocks: Array

    def __call__(self, point: Point) -> Point:
        cones, known = self.known.source, self.known
        require_memory(400.0 * cones.dims[self.blocks].sum(), "the search for a completion")
        lifted = replace(known, partial=np.setdiff1d(known.partial, self.blocks))(point)
        x = lifted.x
        for k in self.blocks.tolist():
            where = cones.coordinates(np.array([k]))
            slots = np.searchsorted(x.positions, where) if isinstance(x, Partial) else where
            values = x.values if isinstance(x, Partial) else x
            unknown = ~np.isin(where, known.positions)
            values[slots] = _least_negative(values[slots], unknown, cones, k)
        return lifted


def _least_negative(vector: Array, unknown: Array, cones: Cones, k: int) -> Array:
    """Choose the unknown coordinates to minimise the distance to the PSD cone, which is convex."""
    from scipy.optimize import minimize

    n, degree, scale = int(cones.size[k]), int(cones.degree[k]), largest(vector)
    if not (unknown.any() and 0 < scale < np.inf):
        return vector
    trial = vector / scale

    def distance(entries: Array) -> tuple[float, Array]:
        trial[unknown] = entries
        values, vectors = np.linalg.eigh(vectorize.to_matrix(trial, n, degree))
        part = vectors * np.minimum(values, 0.0) @ vectors.conj().T
        negative = vectorize.to_vector(part, degree)
        return negative @ negative / 2, negative[unknown]

    options = {"maxiter": 1000, "ftol": 0.0, "gtol": 1e-11}
    best = minimize(distance, np.zeros(unknown.sum()), jac=True, method="L-BFGS-B", options=options)
    trial[unknown] = best.x
    return trial * scale
