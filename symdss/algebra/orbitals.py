"""Orbitals: the orbits of a group on ordered pairs of points. They span its commutant."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
import scipy.sparse as sp
from scipy.sparse.csgraph import connected_components

from symdss.algebra.generator import Generator
from symdss.errors import InputError
from symdss.linalg.types import Array
from symdss.machine import require_memory


def merged(count: int, left: Array, right: Array) -> Array:
    """New names for `count` classes once each `left[k]` is joined to `right[k]`.

    The new classes are numbered in the order of their first members.
    """
    differ = left != right
    left, right = left[differ], right[differ]
    graph = sp.csr_array((np.ones(len(left), dtype=bool), (left, right)), shape=(count, count))
    return connected_components(graph, directed=False)[1]


def orbitals(generators: Sequence[Generator], n: int) -> tuple[Array, Array | None]:
    """(labels, signs): X commutes with the group exactly if X = signs * x[labels] for some x.

    Labels count from 0 in order of appearance, row by row. `signs` is None for a plain permutation
    group; otherwise it is 0 where the group forces the entry to vanish.
    """
    signed = any(g.signs is not None for g in generators)
    require_memory(60.0 * (1 + signed) * n * n, f"labelling the pairs of {n} points")
    # With signs, each entry and its negative are two classes, which `negative` exchanges.
    count = (1 + signed) * n * n
    width = np.int32 if count < 2**31 else np.int64
    labels: Array = np.arange(0, count, 1 + signed, dtype=width).reshape(n, n)
    negative = np.arange(count * signed) ^ 1
    for k, g in enumerate(generators):
        if g.permutation is None:
            raise InputError(f"orbitals need signed permutations, but generator {k} is {g}")
        left, right = labels, labels[g.permutation][:, g.permutation]
        if g.signs is not None:
            left = np.where(g.signs[:, None] == g.signs, labels, negative[labels])
        if signed:
            left, right = np.stack([left, negative[left]]), np.stack([right, negative[right]])
        names = merged(count, left, right)
        labels, count = names[labels], int(names.max()) + 1
        if signed:
            negative, before = np.empty(count, dtype=names.dtype), negative
            negative[names] = names[before]
    if not signed:
        return labels.astype(np.int64), None
    classes = np.arange(count)
    unsigned = (np.cumsum(classes <= negative) - 1)[np.minimum(classes, negative)]
    return unsigned[labels], np.sign(negative - classes)[labels]
