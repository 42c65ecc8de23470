"""Elimination orders: perfect where the graph is chordal, fill-reducing elsewhere."""

from __future__ import annotations

import heapq
from collections import Counter
from collections.abc import Callable

import numpy as np
import scipy.sparse as sp

from symdss import deadline
from symdss.chordal.graph import classes, components, edges, induced
from symdss.errors import InputError
from symdss.linalg.types import Array, Sparse

Heuristic = Callable[[Sparse], Array]

_DENSE = (
    10.0  # times the root of the order: the degree of a dense row in AMD (Amestoy, Davis, Duff)
)


def heuristic(ordering: str | None) -> Heuristic:
    """The function that an `ordering` option names."""
    if ordering is None or ordering == "min-degree":
        return minimum_degree
    if ordering == "min-fill":
        return minimum_fill
    raise InputError(f"ordering must be 'min-degree', 'min-fill' or None, not {ordering!r}")


def elimination_order(
    graph: Sparse, fallback: Heuristic = lambda g: np.arange(g.shape[0])
) -> Array:
    """The vertices in an order that fills no chordal component; `fallback` orders the others."""
    label, left = components(graph), np.arange(graph.shape[0])
    done = [left[:0]]
    # Bands, arrows and their like are settled by the guesses, with no loop over their vertices.
    guesses: list[Heuristic] = [
        lambda g: np.arange(g.shape[0])[::-1],
        lambda g: np.arange(g.shape[0]),
        lambda g: np.argsort(np.diff(g.indptr), kind="stable"),
    ]
    for guess in guesses:
        order = guess(graph)
        failed = np.isin(label, label[_imperfect(graph, order)])
        done.append(left[order[~failed[order]]])
        if not failed.any():
            return np.concatenate(done)
        graph, label, left = induced(graph, np.flatnonzero(failed)), label[failed], left[failed]
    # Vertices with equal closed neighbourhoods are eliminated together, so one stands for all.
    twins = classes(graph + sp.eye_array(len(left), dtype=bool))
    first = np.sort(np.unique(twins, return_index=True)[1])
    searched = first[_maximum_cardinality(induced(graph, first), label[first])]
    rank = np.full(len(first), -1)
    rank[twins[searched]] = np.arange(len(searched))
    order = np.argsort(rank[twins], kind="stable")[np.sum(rank[twins] < 0) :]
    rest = np.delete(np.arange(len(left)), order)
    done += [left[order], left[rest[_hubs_last(induced(graph, rest), fallback)]]]
    return np.concatenate(done)


def later_neighbours(graph: Sparse, order: Array) -> tuple[Array, Array]:
    """The edges (v, w), v < w, of the graph renumbered by `order`, sorted."""
    n = len(order)
    rank = np.empty(n, dtype=np.int64)
    rank[order] = np.arange(n)
    i, j = (rank[ends] for ends in edges(graph))
    return np.divmod(np.sort(np.minimum(i, j) * n + np.maximum(i, j)), max(n, 1))


def _imperfect(graph: Sparse, order: Array) -> Array:
    """Vertices that show an order to cause fill; none if it is perfect.

    Rose, Tarjan and Lueker: an order is perfect if each vertex's first later neighbour is adjacent
    to its other later neighbours.
    """
    v, w = later_neighbours(graph, order)
    first = np.diff(v, prepend=-1) > 0
    follower = w[first][np.cumsum(first) - 1]
    keys, wanted = v * len(order) + w, (follower * len(order) + w)[~first]
    found = np.minimum(np.searchsorted(keys, wanted), len(keys) - 1)
    return order[v[~first][keys[found] != wanted]]


def _maximum_cardinality(graph: Sparse, label: Array) -> Array:
    """A perfect order of the chordal components, by Tarjan and Yannakakis's search."""
    starts, neighbours = memoryview(graph.indptr), memoryview(graph.indices)
    visited = [False] * len(label)
    weight, latest = [0] * len(label), [0] * len(label)  # of a vertex's visited neighbours

    def search(seed: int) -> list[int]:
        visits: list[int] = []
        earlier: dict[int, tuple[int, ...]] = {}
        buckets = [[seed]]
        while buckets:
            if not buckets[-1]:
                buckets.pop()
            elif not visited[v := buckets[-1].pop()]:
                deadline.check()
                before = []
                for u in neighbours[starts[v] : starts[v + 1]]:
                    if visited[u]:
                        before.append(u)
                        continue
                    weight[u], latest[u] = weight[u] + 1, v
                    if weight[u] == len(buckets):
                        buckets.append([])
                    buckets[weight[u]].append(u)
                if len(before) > 1 and not set(earlier[latest[v]]).issuperset(before):
                    return []  # a chordless cycle, which most graphs show within a few steps
                visited[v], earlier[v] = True, (v, *before)
                visits.append(v)
        return visits[::-1]

    seeds = np.unique(label, return_index=True)[1].tolist()
    return np.array([v for seed in seeds for v in search(seed)], dtype=np.int64)


def _hubs_last(graph: Sparse, order: Heuristic) -> Array:
    """Dense rows, such as an arrow's head, make greedy orderings quadratic and end last anyway."""
    degree = np.diff(graph.indptr)
    dense = degree > _DENSE * np.sqrt(len(degree))
    body, hubs = np.flatnonzero(~dense), np.flatnonzero(dense)
    if len(body):
        body = body[order(induced(graph, body))]
    return np.concatenate([body, hubs[np.argsort(degree[hubs], kind="stable")]])


def minimum_degree(graph: Sparse) -> Array:
    """Liu's multiple minimum degree order, from SuperLU."""
    from scipy.sparse.linalg import spilu

    # SciPy gives the order only with a factorisation, so ask for one that drops everything.
    n = graph.shape[0]
    matrix = sp.csc_array(sp.tril(graph).astype(float) + 4.0 * n * sp.eye_array(n))
    factor = spilu(
        matrix,
        drop_tol=0.5,
        fill_factor=1,
        permc_spec="MMD_AT_PLUS_A",
        diag_pivot_thresh=0.0,
        relax=1,
        panel_size=1,
        options={"SymmetricMode": True},
    )
    return np.argsort(factor.perm_c)


def minimum_fill(graph: Sparse) -> Array:
    """Eliminate next the vertex whose neighbours lack the fewest edges, then the least degree."""
    starts, indices = memoryview(graph.indptr), memoryview(graph.indices)
    n = graph.shape[0]
    around = [set(indices[starts[v] : starts[v + 1]]) for v in range(n)]
    # The edges among each vertex's neighbours; the other pairs are its fill.
    triangles = Counter({v: sum(len(s & around[u]) for u in s) // 2 for v, s in enumerate(around)})

    def score(v: int) -> tuple[int, int, int]:
        degree = len(around[v])
        return degree * (degree - 1) // 2 - triangles[v], degree, v

    heap = sorted(map(score, range(n)))
    order: list[int] = []
    while len(order) < n:
        fill, _, v = entry = heapq.heappop(heap)
        if v not in triangles or entry != score(v):
            continue
        deadline.check()
        clique = around[v]
        touched = set(clique)
        for a in clique if fill else ():
            for b in clique - around[a] - {a}:
                common = around[a] & around[b]
                triangles.update(common)
                triangles[a] += len(common)
                triangles[b] += len(common)
                touched |= common
                around[a].add(b)
                around[b].add(a)
        for a in clique:
            around[a].remove(v)
            triangles[a] -= len(clique) - 1
        del triangles[v]
        order.append(v)
        for u in touched - {v}:
            heapq.heappush(heap, score(u))
    return np.array(order, dtype=np.int64)
