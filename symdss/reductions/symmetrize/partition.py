"""Signed partitions of coordinates, refined by the values of vectors."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
import scipy.sparse as sp

from symdss.core.cones import FREE, PSD, SOC
from symdss.linalg.types import Array, Sparse, boundaries
from symdss.reductions.symmetrize.jordan import Jordan
from symdss.tolerances import DATA_NOISE

_HASHED = 2000  # fewer values than this are sorted faster than they are hashed
# The table has at most 2**20 slots, to stay in cache. A slot is 1e-7 wide, so that values within a
# tolerance of 1e-10 rarely straddle two, and a prime spreads the labels.
_TABLE_BITS, _SLOTS_PER_UNIT, _LABEL_STRIDE = 20, 1e7, 7919.0


@dataclass(frozen=True, eq=False)
class Partition:
    """The vectors `signs * t[labels]`. A class whose signs are zero vanishes; the rest are live."""

    labels: Array
    signs: Array
    count: int

    @classmethod
    def coarsest(cls, algebra: Jordan) -> Partition:
        """The identity, with doubly nonnegative entries live and every kind of coordinate apart.

        Signs never change in a live class, so averaging over the classes keeps X >= 0.
        """
        cones = algebra.cones
        diagonal, entry, signed_entry, free, head, tail = range(6)
        kinds = [cones.nonnegative, cones.kind == PSD, cones.kind == FREE, cones.kind == SOC]
        labels = np.repeat(np.select(kinds, [entry, signed_entry, free, tail]), cones.dims)
        unit = algebra.unit
        labels[algebra.diagonal[unit]] = np.where(algebra.kind[unit] == SOC, head, diagonal)
        return cls(labels, np.array([1, 1, 0, 0, 1, 0], dtype=np.int8)[labels], 6)

    def select(self, positions: Array) -> Partition:
        return Partition(self.labels[positions], self.signs[positions], self.count)

    @property
    def colours(self) -> Array:
        """The labels, with -1 for coordinates that vanish."""
        return np.where(self.signs == 0, -1, self.labels)

    def sample(self, rng: np.random.Generator) -> Array:
        return self.signs * rng.uniform(-1, 1, self.count)[self.labels]

    def canonical(self) -> tuple[Partition, Array]:
        """The live classes in order of appearance, and their first members, which are positive."""
        dim = len(self.labels)
        first = np.full(self.count, dim)
        first[self.labels[::-1]] = np.arange(dim - 1, -1, -1)
        first = np.sort(first[first < dim])
        first = first[self.signs[first] != 0]
        names, flips = np.zeros(self.count, np.int64), np.zeros(self.count, np.int8)
        names[self.labels[first]] = np.arange(len(first))
        flips[self.labels[first]] = self.signs[first]
        signs = self.signs * flips[self.labels] if np.any(flips < 0) else self.signs
        return Partition(names[self.labels], signs, len(first)), first

    def basis(self) -> Sparse:
        """The classes of a canonical partition as orthonormal columns."""
        live = self.signs != 0
        labels, signs = (
            (self.labels, self.signs) if live.all() else (self.labels[live], self.signs[live])
        )
        values = signs / np.sqrt(np.bincount(labels))[labels]
        return sp.csr_array((values, labels, boundaries(live)), shape=(len(live), self.count))

    def refined(self, x: Array, tolerance: float = DATA_NOISE) -> Partition:
        """The coarsest refinement that holds x; this very object if it does already.

        The largest entry of x should be about one, since `tolerance` is absolute.
        """
        key, signs = x * self.signs, self.signs
        if not signs.all() and (nonzero := (signs == 0) & (np.abs(x) > tolerance)).any():
            key += nonzero * (np.abs(x) + 1)  # clear of the zeros that stay in the class
            signs = signs + (nonzero & (x > 0)) - (nonzero & (x < 0))
        # Only the entries that differ from one member of their class are looked at again.
        member = np.empty(self.count)
        member[self.labels] = key
        offset = member[self.labels]
        offset -= key
        moved = np.flatnonzero(np.abs(offset, out=offset) > tolerance)
        if not len(moved):
            return self if signs is self.signs else Partition(self.labels, signs, self.count)
        names, labels = clusters(key[moved], tolerance, self.labels[moved]), self.labels.copy()
        labels[moved] = self.count + names
        return Partition(labels, signs, self.count + int(names.max()) + 1)


def clusters(values: Array, tolerance: float, labels: Array) -> Array:
    """Names from 0, shared by values of one label that no gap above `tolerance` separates."""
    if len(values) < _HASHED:
        return _sorted_clusters(values, tolerance, labels)
    # A hash table elects a leader for most values, and only the leaders are sorted.
    everyone, slots = np.arange(len(values)), 1 << min(len(values).bit_length(), _TABLE_BITS)
    slot = (values * _SLOTS_PER_UNIT + labels * _LABEL_STRIDE).astype(np.int64) & (slots - 1)
    table = np.empty(slots, dtype=np.int64)
    table[slot] = everyone
    leader = table[slot]
    astray = (labels[leader] != labels) | (np.abs(values[leader] - values) > tolerance)
    leader[astray] = everyone[astray]
    leaders, names = np.flatnonzero(leader == everyone), np.empty(len(values), dtype=np.int64)
    names[leaders] = _sorted_clusters(values[leaders], tolerance, labels[leaders])
    return names[leader]


def _sorted_clusters(values: Array, tolerance: float, labels: Array) -> Array:
    order = np.argsort(values)
    ascending, names = values[order], np.zeros(len(values), dtype=np.int64)
    names[order[1:]] = np.cumsum(ascending[1:] - ascending[:-1] > tolerance)
    return np.unique(labels * len(values) + names, return_inverse=True)[1]
