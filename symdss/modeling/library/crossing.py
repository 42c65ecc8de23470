"""The semidefinite bound on the crossing numbers of complete bipartite graphs."""

from __future__ import annotations

import itertools
import math

import numpy as np

from symdss.algebra.groups import symmetric
from symdss.core.arrays import whole
from symdss.linalg.types import Array
from symdss.machine import require_memory
from symdss.modeling.invariant import InvariantProblem


def crossing(m: int, *, seed: int = 0) -> InvariantProblem:
    """State the constant alpha_m in the bound on the crossing number of K(m, n).

    It is min <Q, X> over doubly nonnegative X with <J, X> = 1 (de Klerk, Pasechnik and Schrijver,
    2007). The rows are the (m - 1)! cyclic orders of m items, and Q(s, t) is the fewest swaps of
    neighbours that turn s into the reverse of t. Relabelling the items and reversing every order
    both keep Q.

    Parameters
    ----------
    m : int
        The number of items, at least 3.
    seed : int
        The seed of the randomised steps of `InvariantProblem`.

    Returns
    -------
    InvariantProblem
        The problem on the orbits of those symmetries.

    Examples
    --------
    >>> import symdss as sd
    >>> round(sd.solve(sd.relaxations.crossing(5)).value, 4)
    1.9472
    """
    m = whole(m, "m", least=3, most=15)
    require_memory(50.0 * math.factorial(m), f"listing the cyclic orders of {m} items")
    cyclic = _CyclicOrders(m)
    orders = cyclic.orders
    distance, places = cyclic.distances(), np.argsort(orders, axis=1)

    def Q(i: Array, j: Array) -> Array:
        # Relabel both orders so that the first becomes 0, 1, ..., m - 1.
        return distance[cyclic.index(np.take_along_axis(places[i], orders[j, ::-1], axis=1))]

    relabelled = [cyclic.index(p[orders]) for p in symmetric(m).permutations()]
    group = [*relabelled, cyclic.index(orders[:, ::-1])]
    return InvariantProblem(group, Q, [1], [1], nonnegative=True, seed=seed)


class _CyclicOrders:
    """The cyclic orders of m items, each written from item 0, in lexicographic order."""

    def __init__(self, m: int) -> None:
        self.m = m
        self.orders = np.array([(0, *rest) for rest in itertools.permutations(range(1, m))])
        self._digits = m ** np.arange(m)[::-1]
        self._codes = self.orders @ self._digits

    def index(self, orders: Array) -> Array:
        """The number of each row's cyclic order, wherever the row starts."""
        turned = (np.argmin(orders, axis=1)[:, None] + np.arange(self.m)) % self.m
        return np.searchsorted(self._codes, np.take_along_axis(orders, turned, 1) @ self._digits)

    def distances(self) -> Array:
        """The fewest swaps of neighbours from the first order to each, by breadth-first search."""
        swaps = [np.roll(np.arange(self.m), -k)[np.r_[1, 0, 2 : self.m]] for k in range(self.m)]
        distance = np.full(len(self.orders), -1)
        frontier = np.array([0])
        while len(frontier):
            distance[frontier] = distance.max() + 1
            reached = np.unique(self.index(self.orders[frontier][:, swaps].reshape(-1, self.m)))
            frontier = reached[distance[reached] < 0]
        return distance
