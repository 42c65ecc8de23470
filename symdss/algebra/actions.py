"""A group as its generators' action on points, and the actions that this induces."""

from __future__ import annotations

import itertools
import math
from collections.abc import Iterable, Iterator, Sequence
from functools import reduce
from typing import Any

import numpy as np
import scipy.sparse as sp
from scipy.sparse.csgraph import connected_components

from symdss.algebra.generator import Generator, from_matrix, generators
from symdss.core.arrays import whole
from symdss.errors import InputError
from symdss.linalg.types import Array, Sparse, boundaries, ranges
from symdss.machine import require_memory

_parsed = generators


class Group:
    """The group that some permutations, signed permutations or matrices generate.

    Every induced action keeps the generators in their order, so that `diagonal` can join several
    actions of one group. Iterating gives the generators, never the elements.

    Parameters
    ----------
    generators : list, Group or sympy PermutationGroup
        In any spelling that `generators` takes.
    degree : int, optional
        The number of points, or rows, that the group acts on. Needed only without generators.

    Examples
    --------
    >>> from symdss import groups
    >>> groups.Group([[1, 2, 0, 3]])
    <Group: 1 generator on 4 points>
    """

    def __init__(self, generators: Any, degree: int | None = None) -> None:
        degree = None if degree is None else whole(degree, "degree")
        self.generators = tuple(_parsed(generators, degree))
        if degree is None and not self.generators:
            raise InputError("a group without generators needs its degree")
        self.degree = degree or self.generators[0].degree
        self.generators = self.generators or (Generator(np.arange(self.degree)),)

    def __iter__(self) -> Iterator[Generator]:
        return iter(self.generators)

    def __repr__(self) -> str:
        count = len(self.generators)
        return f"<Group: {count} generator{'s' * (count > 1)} on {self.degree} points>"

    def permutations(self) -> Array:
        """The generators of a group of plain permutations.

        Returns
        -------
        ndarray
            One index array a row.

        Examples
        --------
        >>> from symdss import groups
        >>> groups.dihedral(3).permutations().tolist()
        [[1, 2, 0], [2, 1, 0]]
        """
        for k, g in enumerate(self):
            if g.permutation is None or g.signs is not None:
                raise InputError(f"plain permutations are needed here, but generator {k} is {g}")
        return np.array([g.permutation for g in self])

    def orbits(self) -> Array:
        """The orbits of points. Those of a matrix group are the sets of rows that it mixes.

        Returns
        -------
        ndarray
            The orbit of each point, numbered in order of appearance.

        Examples
        --------
        >>> from symdss import groups
        >>> groups.Group([[2, 1, 0]]).orbits().tolist()
        [0, 1, 0]
        """
        reach = sum(abs(g.sparse()) for g in self)
        return connected_components(reach, directed=False)[1].astype(np.int64)

    def on_blocks(self, sizes: int | Sequence[int]) -> Group:
        """The action on rows, when each point stands for several consecutive ones.

        Parameters
        ----------
        sizes : int or sequence of int
            The number of rows of every point, or of each. Points of one orbit need equally many.

        Returns
        -------
        Group

        Examples
        --------
        >>> from symdss import groups
        >>> groups.cyclic(2).on_blocks(2).permutations().tolist()
        [[2, 3, 0, 1]]
        """
        if not np.iterable(sizes):
            rows = sp.eye_array(whole(sizes, "the block size"))
            return of_matrices(sp.kron(g.sparse(), rows) for g in self)
        lengths = np.array([whole(size, "a block size") for size in sizes])
        if len(lengths) != self.degree:
            raise InputError(f"{len(lengths)} block sizes are given for {self.degree} points")
        images = self.permutations()
        for k, i in np.argwhere(lengths[images] != lengths)[:1]:
            j = images[k, i]
            raise InputError(
                f"generator {k} takes block {i} of size {lengths[i]} "
                f"to block {j} of size {lengths[j]}"
            )
        return Group([ranges(boundaries(lengths)[p], lengths) for p in images])

    def on_subsets(self, k: int) -> Group:
        """The action of a permutation group on subsets, in the order of `itertools.combinations`.

        Parameters
        ----------
        k : int
            The size of the subsets.

        Returns
        -------
        Group

        Examples
        --------
        >>> from symdss import groups
        >>> groups.symmetric(5).on_subsets(2).degree
        10
        """
        n, k = self.degree, whole(k, "k", least=0, most=self.degree)
        subsets = _table(itertools.combinations(range(n), k), math.comb(n, k), k)
        return Group([_ranks(np.sort(p[subsets], axis=1)) for p in self.permutations()])

    def on_tuples(self, k: int, *, distinct: bool = False) -> Group:
        """The action on tuples of points, in the order of `itertools.product`.

        Parameters
        ----------
        k : int
            The length of the tuples.
        distinct : bool, default False
            Take only the tuples without repeats, in the order of `itertools.permutations`.

        Returns
        -------
        Group

        Examples
        --------
        >>> from symdss import groups
        >>> groups.cyclic(4).on_tuples(2, distinct=True).degree
        12
        """
        n, k = self.degree, whole(k, "k", most=self.degree if distinct else None)
        if not distinct:
            return of_matrices(kronecker([g.sparse()] * k) for g in self)
        tuples = _table(itertools.permutations(range(n), k), math.perm(n, k), k)
        return Group([_ranks(p[tuples]) for p in self.permutations()])


def kronecker(matrices: list[Sparse]) -> Sparse:
    """The Kronecker product, if it fits in memory."""
    entries = math.prod(matrix.nnz for matrix in matrices)
    require_memory(100.0 * min(entries, 10**300), "the action on tuples")
    return reduce(lambda left, right: sp.kron(left, right, format="csr"), matrices)


def of_matrices(matrices: Iterable[Sparse]) -> Group:
    """The group of some matrices, none of which is taken for a table of indices."""
    return Group([from_matrix(matrix) for matrix in matrices])


def _table(rows: Iterable[tuple[int, ...]], count: int, width: int) -> Array:
    require_memory(32.0 * min(count * width, 10**300), f"the action on {width} points at a time")
    flat = np.fromiter(itertools.chain.from_iterable(rows), np.int64, count * width)
    return flat.reshape(count, width)


def _ranks(rows: Array) -> Array:
    """The place of each row in lexicographic order.

    If the rows are a permuted sorted table, this is the permutation.
    """
    return np.argsort(np.lexsort(rows.T[::-1])) if rows.size else np.arange(len(rows))
