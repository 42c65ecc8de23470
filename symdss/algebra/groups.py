"""Groups and their constructions, which `symdss.groups` makes public."""

from __future__ import annotations

import itertools
import math
from collections.abc import Callable, Iterable, Iterator, Sequence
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
            return _of_matrices(sp.kron(g.sparse(), rows) for g in self)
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
            return _of_matrices(_kronecker([g.sparse()] * k) for g in self)
        tuples = _table(itertools.permutations(range(n), k), math.perm(n, k), k)
        return Group([_ranks(p[tuples]) for p in self.permutations()])


def trivial(n: int) -> Group:
    """The group that fixes every point.

    Parameters
    ----------
    n : int
        The number of points.

    Returns
    -------
    Group

    Examples
    --------
    >>> from symdss import groups
    >>> groups.trivial(3).orbits().tolist()
    [0, 1, 2]
    """
    return Group([], whole(n, "n"))


def cyclic(n: int) -> Group:
    """The rotations of points on a circle.

    Parameters
    ----------
    n : int
        The number of points.

    Returns
    -------
    Group

    Examples
    --------
    >>> from symdss import groups
    >>> groups.cyclic(4).permutations().tolist()
    [[1, 2, 3, 0]]
    """
    return Group([np.roll(np.arange(whole(n, "n")), -1)])


def dihedral(n: int) -> Group:
    """The rotations and reflections of points on a circle.

    Parameters
    ----------
    n : int
        The number of points.

    Returns
    -------
    Group
        Generated by a rotation and the reversal.

    Examples
    --------
    >>> from symdss import groups
    >>> groups.dihedral(4).permutations().tolist()
    [[1, 2, 3, 0], [3, 2, 1, 0]]
    """
    return Group([*cyclic(n), np.arange(n)[::-1]])


def symmetric(n: int) -> Group:
    """All permutations of some points.

    Parameters
    ----------
    n : int
        The number of points.

    Returns
    -------
    Group
        Generated by a rotation and the swap of the first two points.

    Examples
    --------
    >>> from symdss import groups
    >>> groups.symmetric(4).permutations().tolist()
    [[1, 2, 3, 0], [1, 0, 2, 3]]
    """
    rotations = cyclic(n)
    return rotations if n < 3 else Group([*rotations, np.r_[1, 0, 2:n]])


def from_action(points: Iterable[Any], maps: Iterable[Callable[[Any], Any]]) -> Group:
    """The group that some functions generate.

    Parameters
    ----------
    points : iterable of hashable
        Row k is the k-th point.
    maps : iterable of callable
        Each takes a point to a point, one to one.

    Returns
    -------
    Group

    Examples
    --------
    >>> from symdss import groups
    >>> groups.from_action(["ab", "ba", "aa"], [lambda word: word[::-1]]).orbits().tolist()
    [0, 0, 1]
    """
    index: dict[Any, int] = {}
    for point in points:
        if point in index:
            raise InputError(f"the point {point!r} is listed twice")
        index[point] = len(index)

    def row(k: int, point: Any, image: Any) -> int:
        try:
            return index[image]
        except (KeyError, TypeError):
            raise InputError(f"map {k} takes {point!r} to {image!r}, which is no point") from None

    return Group([[row(k, p, f(p)) for p in index] for k, f in enumerate(maps)], len(index))


def direct_product(*groups: Any, action: str = "disjoint") -> Group:
    """Several groups, acting independently of each other.

    Parameters
    ----------
    *groups : Group or list of generators
        The factors.
    action : {"disjoint", "product"}, default "disjoint"
        Act on the points laid end to end, or on tuples with one point of each, in the order of the
        rows of a Kronecker product.

    Returns
    -------
    Group

    Examples
    --------
    >>> from symdss import groups
    >>> groups.direct_product(groups.cyclic(3), groups.cyclic(4), action="product")
    <Group: 2 generators on 12 points>
    """
    factors, join = _factors(groups), _joining(action)
    ones = [sp.eye_array(factor.degree) for factor in factors]
    return _of_matrices(
        join([*ones[:k], g.sparse(), *ones[k + 1 :]])
        for k, factor in enumerate(factors)
        for g in factor
    )


def diagonal(*actions: Any, action: str = "disjoint") -> Group:
    """One group acting in several ways at once: the k-th generators of all move together.

    Parameters
    ----------
    *actions : Group or list of generators
        Each with the same number of generators.
    action : {"disjoint", "product"}, default "disjoint"
        Act on the points laid end to end, or on tuples with one point of each, in the order of the
        rows of a Kronecker product.

    Returns
    -------
    Group

    Examples
    --------
    >>> from symdss import groups
    >>> vertices = groups.symmetric(4)
    >>> groups.diagonal(vertices, vertices.on_subsets(2))
    <Group: 2 generators on 10 points>
    """
    factors, join = _factors(actions), _joining(action)
    counts = [len(factor.generators) for factor in factors]
    if len(set(counts)) > 1:
        raise InputError(f"actions of one group have equally many generators, not {counts}")
    return _of_matrices(join([g.sparse() for g in gs]) for gs in zip(*factors, strict=True))


def wreath_product(base: Any, top: Any, *, action: str = "disjoint") -> Group:
    """Independent copies of one group, which another permutes.

    Parameters
    ----------
    base : Group or list of generators
        The group of each copy.
    top : Group or list of generators
        A permutation group, with one copy for each of its points.
    action : {"disjoint", "product"}, default "disjoint"
        Act on the points laid end to end, or on tuples with one point of each, in the order of the
        rows of a Kronecker product.

    Returns
    -------
    Group

    Examples
    --------
    >>> from symdss import groups

    The symmetry of the Hamming distance between binary words of length three:

    >>> groups.wreath_product(groups.cyclic(2), groups.symmetric(3), action="product")
    <Group: 3 generators on 8 points>
    """
    (base, top), join = _factors((base, top)), _joining(action)
    ones = [sp.eye_array(base.degree)] * top.degree
    # Conjugation by the top group carries a copy of the base to the others of its orbit.
    firsts = np.unique(top.orbits(), return_index=True)[1]
    inner = _of_matrices(
        join([*ones[:k], g.sparse(), *ones[k + 1 :]]) for k in firsts for g in base
    )
    moves = top.permutations()
    if action == "disjoint":
        return Group([*inner, *top.on_blocks(base.degree)])
    words = np.arange(inner.degree).reshape((base.degree,) * top.degree)
    return Group([*inner, *(words.transpose(p).ravel() for p in moves)])


def _factors(groups: Sequence[Any]) -> list[Group]:
    if not groups:
        raise InputError("a product needs at least one group")
    return [Group(group) for group in groups]


def _joining(action: str) -> Callable[[list[Sparse]], Sparse]:
    if action not in ("disjoint", "product"):
        raise InputError(f"action must be 'disjoint' or 'product', not {action!r}")
    return sp.block_diag if action == "disjoint" else _kronecker


def _kronecker(matrices: list[Sparse]) -> Sparse:
    entries = math.prod(matrix.nnz for matrix in matrices)
    require_memory(100.0 * min(entries, 10**300), "the action on tuples")
    return reduce(lambda left, right: sp.kron(left, right, format="csr"), matrices)


def _of_matrices(matrices: Iterable[Sparse]) -> Group:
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
