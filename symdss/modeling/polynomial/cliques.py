"""Correlative sparsity: the sets of variables that get a Gram matrix, each with its own order."""

from __future__ import annotations

import itertools
import math
from collections import defaultdict
from collections.abc import Iterable, Sequence
from typing import NamedTuple

import numpy as np

from symdss.chordal import clique_tree
from symdss.chordal.graph import from_edges
from symdss.modeling.polynomial import exact
from symdss.modeling.polynomial.exact import Program

_LARGE_BASIS = 70  # a clique with more monomials is split by degree, if that helps
# What an automatic refinement may cost, in the rough seconds of `work`.
CHEAP, AFFORDABLE = 0.3, 10.0
_SAVING = 10  # the factor by which splitting a clique by degree must cut its work
# Seconds for each cubed unknown of a factorisation by blocks or by rows, and of a block's order.
_BY_BLOCKS, _BY_ROWS, _BY_ORDERS = 2e-9, 1e-9, 1e-6
_COUNTLESS = 10**30  # monomials; the sixth power of many more would overflow


class Clique(NamedTuple):
    """Squares of polynomials of degree `order` in these `variables`."""

    variables: frozenset[int]
    order: int

    def monomials(self, multiple: int = 1) -> int:
        return math.comb(len(self.variables) + multiple * self.order, len(self.variables))


Cover = tuple[Clique, ...]


class Holders:
    """Finds the cliques that hold a set of variables."""

    def __init__(self, cover: Sequence[Clique]) -> None:
        self._cover, self.of_variable = cover, defaultdict(list)
        for k, clique in enumerate(cover):
            for v in clique.variables:
                self.of_variable[v].append(k)

    def __call__(self, variables: frozenset[int]) -> list[int]:
        candidates = min((self.of_variable[v] for v in variables), key=len, default=[0])
        return [k for k in candidates if variables <= self._cover[k].variables]


def needs(program: Program) -> list[Clique]:
    """For each term of the objective and each constraint, the least clique that can express it."""
    found = [Clique(frozenset(word), (len(word) + 1) // 2) for word in program.objective]
    found += [Clique(exact.support(g), (exact.degree(g) + 1) // 2) for g in program.constraints]
    found += [Clique(frozenset([v]), 1) for v in range(len(program.variables))]
    return [need for need in dict.fromkeys(found) if need.variables]


def dense(cliques: Iterable[Clique]) -> Cover:
    variables, orders = zip(*cliques, strict=True)
    return (Clique(frozenset().union(*variables), max(orders)),)


def correlative(wanted: list[Clique], order: int | None = None) -> Cover:
    """The cliques of a chordal graph that covers the needs (Waki, Kim, Kojima and Muramatsu).

    Without an `order`, each gets the least that its own terms need. A large one whose terms of
    high degree are sparse keeps order 1, and those terms get smaller cliques inside it.
    """
    cover = []
    for clique, inside in _chordal(wanted):
        parts = [Clique(clique.variables, order or clique.order)]
        if order is None and clique.order > 1 and clique.monomials() > _LARGE_BASIS:
            high = tuple(part for part, _ in _chordal([n for n in inside if n.order > 1]))
            for split in (high, _widened(high, range(len(high)))):
                if work(split) < work(parts[:1]) / _SAVING:
                    parts = [parts[0], Clique(clique.variables, 1), *split]
        cover += parts[1:] or parts
    return _maximal(cover)


def _chordal(wanted: list[Clique]) -> list[tuple[Clique, list[Clique]]]:
    """Each maximal clique, parents first, with the needs that lie in it."""
    names = np.array(sorted(dense(wanted)[0].variables))
    pairs = [pair for need in wanted for pair in itertools.combinations(need.variables, 2)]
    i, j = np.searchsorted(names, np.array(pairs, dtype=np.int64).reshape(-1, 2).T)
    tree = clique_tree(from_edges(len(names), i, j))
    cover = [Clique(frozenset(names[tree[k]].tolist()), 0) for k in range(len(tree))]
    holders = Holders(cover)
    inside: list[list[Clique]] = [[] for _ in cover]
    for need in wanted:
        for k in holders(need.variables):
            inside[k].append(need)
    return [
        (Clique(clique.variables, max(need.order for need in own)), own)
        for clique, own in zip(cover, inside, strict=True)
    ]


def _maximal(cover: Iterable[Clique]) -> Cover:
    """Without the cliques that lie in another of at least their order."""
    cliques = list(dict.fromkeys(cover))
    holders = Holders(cliques)
    return tuple(
        clique
        for k, clique in enumerate(cliques)
        if not any(j != k and cliques[j].order >= clique.order for j in holders(clique.variables))
    )


def _widened(cover: Cover, chosen: Iterable[int]) -> Cover:
    """Each chosen clique joined with the earlier one of its order that it overlaps most."""
    holders, wider = Holders(cover), list(cover)
    for k in chosen:
        variables, order = cover[k]
        near = {j for v in variables for j in holders.of_variable[v] if j < k}
        overlaps = [(len(cover[j].variables & variables), j) for j in near if cover[j][1] == order]
        if overlaps:
            wider[k] = Clique(variables | cover[max(overlaps)[1]].variables, order)
    return _maximal(wider)


def work(cover: Sequence[Clique]) -> float:
    """Rough seconds for a solver that factorises block by block, or all rows at once."""
    sizes = np.array(
        [[min(c.monomials(k), _COUNTLESS) for k in (1, 2)] for c in cover], dtype=float
    )
    orders, rows = sizes.T
    by_blocks = _BY_BLOCKS * np.sum((orders * (orders + 1) / 2) ** 3)
    return float(min(by_blocks, _BY_ROWS * rows.sum() ** 3 + _BY_ORDERS * np.sum(orders**3)))


def tighter(
    cover: Cover, unresolved: Sequence[int], budget: float, *, merge: bool, lift: bool
) -> Cover | None:
    """The next relaxation to try while the gap is open, if one is within the budget.

    With `merge`, cliques may be joined. With `lift`, the `unresolved` ones may gain an order.
    """
    everything = range(len(cover))
    options = [dense(cover)] if merge and work(dense(cover)) <= CHEAP else []
    if lift:
        raised = [Clique(variables, order + 1) for variables, order in cover]
        for chosen in (set(unresolved), everything):
            options.append(
                _maximal(
                    raised[k] if k in chosen and work([raised[k]]) <= budget else cover[k]
                    for k in everything
                )
            )
    if merge:
        options += [dense(cover), _widened(cover, unresolved or everything)]
    return next((new for new in options if new != cover and work(new) <= budget), None)
