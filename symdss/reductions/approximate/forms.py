"""The two problems that a sum of pieces K gives: X in K, and X in its dual, which is Z in K."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
import scipy.sparse as sp

from symdss.chordal.elimination import clique_tree
from symdss.chordal.graph import from_edges
from symdss.core import vectorize
from symdss.core.cones import FREE, Cones
from symdss.core.point import Cover, Partial, Point
from symdss.core.problem import Problem, derived, spread
from symdss.linalg.types import Array, Sparse
from symdss.machine import require_memory
from symdss.reductions.approximate.pieces import Generators
from symdss.reductions.completion import completed

_DENSE_ORDER = 1000  # up to here a sparse X comes back whole, zeros and all


@dataclass(frozen=True, eq=False)
class PieceLift:
    """The `kept` blocks of `source` come first in the reduced problem, and `pieces` follow.

    The other blocks hold `entries @ w` at `positions`, and zero elsewhere. Those in `partial` come
    back on a chordal extension of their positions, and the rest is left to completion.
    """

    source: Cones
    kept: Array
    pieces: Cones
    positions: Array
    entries: Sparse
    partial: Array
    constraints: int

    def __call__(self, point: Point) -> Point:
        source = self.source
        kept, w = self._split(point.x)
        covers = kept.covers | {k: self._cover(k) for k in self.partial.tolist()}
        where = np.concatenate([kept.positions, self.positions])
        values = np.concatenate([kept.values, self.entries @ w])
        x: Array | Partial
        if covers:
            whole = ~np.isin(np.arange(len(source)), list(covers))
            cliques = [_coordinates(source, k, covers[k]) for k in self.partial.tolist()]
            known = np.unique(np.concatenate([where, source.coordinates(whole), *cliques]))
            x = Partial(known, np.zeros(len(known)), covers)
            x.values[np.searchsorted(known, where)] = values
        else:
            x = np.zeros(source.dim)
            x[where] = values
        return Point(x, point.y[: self.constraints], point.ray)

    def _split(self, x: Array | Partial) -> tuple[Partial, Array]:
        """The kept blocks in the source's numbering, and the pieces' variables."""
        count, head = len(self.kept), self.source.select(self.kept)
        if not isinstance(x, Partial):
            return Partial(self.source.coordinates(self.kept), x[: head.dim], {}), x[head.dim :]
        cut = np.searchsorted(x.positions, head.dim)
        covers = {k - count: cover for k, cover in x.covers.items() if k >= count}
        tail = Partial(x.positions[cut:] - head.dim, x.values[cut:], covers)
        shift = self.source.offsets[self.kept] - head.offsets[:-1]
        positions = x.positions[:cut] + shift[head.block_of(x.positions[:cut])]
        covers = {int(self.kept[k]): cover for k, cover in x.covers.items() if k < count}
        return Partial(positions, x.values[:cut], covers), completed(self.pieces, tail)

    def _cover(self, k: int) -> Cover:
        inside = slice(*np.searchsorted(self.positions, self.source.offsets[k : k + 2]))
        _, i, j, _ = self.source.locate(self.positions[inside])
        tree = clique_tree(from_edges(int(self.source.size[k]), i, j))
        return Cover(tree.vertices, tree.starts, tree.parent)


def _coordinates(cones: Cones, k: int, cover: Cover) -> Array:
    degree = int(cones.degree[k])
    count = vectorize.dimension(cover.sizes, degree).sum()
    require_memory(60.0 * count, f"checking block {k} on a chordal extension")
    found = []
    for _, cliques in cover.batches():
        i, j, part = vectorize.layout(cliques.shape[1], degree)
        found.append(cones.position(k, cliques[:, i], cliques[:, j], part).ravel())
    return np.concatenate(found)


def inner(problem: Problem, replaced: Array, sums: Generators) -> tuple[Problem, PieceLift]:
    """The blocks of X in the mask `replaced` are sums of the pieces. No row is added."""
    entries = sp.csr_array(sums.placement @ sums.rotation)
    links = sp.csr_array((0, sums.cones.dim))
    large = problem.cones.size > _DENSE_ORDER
    return _assembled(problem, replaced, sums.cones, sums.positions, entries, links, large)


def outer(problem: Problem, replaced: Array, sums: Generators) -> tuple[Problem, PieceLift]:
    """The blocks of Z in the mask `replaced` are sums of the pieces.

    For X that says that its part on each piece lies in the piece's cone. Those parts are the new
    variables: an entry is read from its first copy, and a new row ties each other variable to the
    first copies. An entry of the data that no piece holds is free.
    """
    placement, cones = sums.placement, sums.cones
    copies = np.flatnonzero(np.diff(placement.indptr) == 1)
    first = copies[np.unique(placement.indices[placement.indptr[copies]], return_index=True)[1]]
    others = np.delete(np.arange(cones.dim), first)
    entries = sums.rotation[first]
    links = sp.csr_array(sums.rotation[others] - placement[:, others].T @ entries)
    used, positions = problem.support.positions, sums.positions
    loose = np.setdiff1d(used[replaced[problem.cones.block_of(used)]], positions, True)
    if len(loose):
        cones = Cones.join([cones, Cones(FREE, len(loose))])
        order = np.argsort(positions := np.concatenate([positions, loose]))
        entries = sp.block_diag([entries, sp.eye_array(len(loose))], format="csr")[order]
        positions = positions[order]
        links.resize((len(others), cones.dim))
    return _assembled(problem, replaced, cones, positions, entries, links, replaced)


def _assembled(
    problem: Problem,
    replaced: Array,
    pieces: Cones,
    positions: Array,
    entries: Sparse,
    links: Sparse,
    may_be_partial: Array,
) -> tuple[Problem, PieceLift]:
    """Substitute `entries @ w` for x at `positions`, and add the rows `links @ w = 0`."""
    source, (used, c, A) = problem.cones, problem.support
    kept = np.flatnonzero(~replaced)
    head = source.select(kept)
    target = Cones.join([head, pieces])
    block = source.block_of(used)
    stays = np.flatnonzero(~replaced[block])
    shift = head.offsets[np.searchsorted(kept, block[stays])] - source.offsets[block[stays]]
    _, moves, rows = np.intersect1d(used, positions, True, return_indices=True)
    moved = entries[rows]
    nonzeros = np.bincount(A.indices, minlength=len(used))[moves] @ np.diff(moved.indptr)
    require_memory(60.0 * nonzeros, f"the data on {len(pieces)} cones", "use larger parts")
    data = sp.vstack([sp.csr_array(c[None]), A], format="csr")
    tail = sp.vstack([data[:, moves] @ moved, links], format="csr")
    front = spread(data[:, stays], used[stays] + shift, target.dim)
    front.resize((tail.shape[0], target.dim))
    data = front + spread(tail, head.dim + np.arange(pieces.dim), target.dim)
    b = np.concatenate([problem.b, np.zeros(links.shape[0])])
    known = np.diff(np.searchsorted(positions, source.offsets))
    partial = np.flatnonzero(replaced & may_be_partial & (known < source.dims))
    lift = PieceLift(source, kept, pieces, positions, entries, partial, problem.constraints)
    return derived(problem, c=data[:1], A=data[1:], b=b, cones=target), lift
