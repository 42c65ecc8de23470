"""Invariant matrices that the user gives as functions of an index pair."""

from __future__ import annotations

from collections.abc import Callable
from numbers import Number
from typing import Any

import numpy as np
import scipy.sparse as sp

from symdss.core.arrays import noise_level
from symdss.errors import InputError
from symdss.linalg.types import Array, largest
from symdss.modeling.invariant.orbitals import Orbitals

# How many entries are sampled from a function that takes arrays, and from one that does not.
_VECTOR_SAMPLES, _SCALAR_SAMPLES = 2**20, 2**15
_CHUNK = 2**15


class Entrywise:
    """A matrix given as a function of (i, j), on integers or on arrays, or as a constant or array.

    With `gaps`, an entry may be None or NaN. After `on_orbitals`, `sampled` says that some entries
    were not compared with those of their orbitals, and `rounded` that some differed slightly.
    """

    def __init__(self, data: Any, name: str, orbitals: Orbitals, *, gaps: bool = False) -> None:
        self.name, self.orbitals, self.gaps = name, orbitals, gaps
        self.function = _function(data, name, orbitals.n)
        self.noise = noise_level(data)
        self.vectorised = self._takes_arrays()
        self.sampled, self.rounded = not isinstance(data, Number), False

    def _takes_arrays(self) -> bool:
        """A function meant for integers may accept arrays and return nonsense, so compare."""
        i, j = (np.append(points, 0) for points in (self.orbitals.first, self.orbitals.second))
        try:
            together = self._at_once(i, j)
        except Exception:
            return False
        if together.shape != i.shape:
            return False
        try:
            apart = self._one_by_one(i, j)
        except InputError:
            return True
        slack = self.noise * largest(apart[np.isfinite(apart)])
        for k in np.flatnonzero(_differ(together, apart, slack))[:1]:
            # A function that sums over the whole batch is still right for one pair. Any other
            # difference, from ~True or an overflow say, leaves open which reading was meant.
            if _differ(self._at_once(i[k : k + 1], j[k : k + 1]), apart[k], slack).any():
                raise InputError(
                    f"{self.name}({i[k]}, {j[k]}) is {apart[k].real:g} for integers but "
                    f"{together[k].real:g} for index arrays; look for an overflow, or for ~ or + "
                    "on truth values"
                )
            return False
        return True

    def _at_once(self, i: Array, j: Array) -> Array:
        values = np.asarray(self.function(i.copy(), j.copy()))
        self.noise = max(self.noise, noise_level(values))
        return values.astype(complex)

    def _one_by_one(self, i: Array, j: Array) -> Array:
        values = np.empty(len(i), dtype=complex)
        for k, pair in enumerate(zip(i.tolist(), j.tolist(), strict=True)):
            try:
                value = self.function(*pair)
            except Exception as error:
                raise InputError(f"{self.name}{pair} raised {error!r}") from error
            try:
                values[k] = np.nan if value is None else complex(value + 0)
            except (TypeError, ValueError):
                raise InputError(f"{self.name}{pair} is {value!r}, not a number") from None
        return values

    def __call__(self, i: Array, j: Array) -> Array:
        values = self._at_once(i, j) if self.vectorised else self._one_by_one(i, j)
        wrong = np.abs(values.imag) > self.noise * largest(np.nan_to_num(values))
        wrong |= np.isinf(values) | (np.isnan(values) & (not self.gaps))
        for k in np.flatnonzero(wrong)[:1]:
            raise InputError(f"{self.name}({i[k]}, {j[k]}) is not a finite real number")
        return values.real

    def on_orbitals(self, rng: np.random.Generator, samples: int | None = None) -> Array:
        """The entry on each orbital, once it is seen to be symmetric and, on samples, invariant."""
        orbitals = self.orbitals
        values = self(orbitals.first, orbitals.second)
        slack = self.noise * largest(np.nan_to_num(values))
        count = samples or (_VECTOR_SAMPLES if self.vectorised else _SCALAR_SAMPLES)
        pairs = _sample(orbitals.n, count, rng)
        self.sampled &= orbitals.n**2 > count
        mirrors = np.array([orbitals.second, orbitals.first])
        for i, j in [mirrors, *np.split(pairs, range(_CHUNK, pairs.shape[1], _CHUNK), axis=1)]:
            labels, found = orbitals.label(i, j), self(i, j)
            self.rounded |= not np.array_equal(found, values[labels], equal_nan=True)
            for k in np.flatnonzero(_differ(found, values[labels], slack))[:1]:
                first = (orbitals.first[labels[k]], orbitals.second[labels[k]])
                raise self._broken(np.array([(i[k], j[k]), first]), slack)
        for k in np.flatnonzero(_differ(values, values[orbitals.transpose], slack))[:1]:
            p, q = orbitals.first[k], orbitals.second[k]
            raise InputError(
                f"{self.name} is not symmetric: compare entries ({p}, {q}) and ({q}, {p})"
            )
        self.rounded |= not np.array_equal(values, values[orbitals.transpose], equal_nan=True)
        return (values + values[orbitals.transpose]) / 2

    def _broken(self, pairs: Array, slack: float) -> InputError:
        """The error for two pairs of one orbital that differ, with a generator to blame."""
        culprit = "the group"
        for k, g in enumerate(self.orbitals.generators):
            if np.any(moved := _differ(self(*pairs.T), self(*g[pairs].T), slack)):
                pair = pairs[np.argmax(moved)]
                culprit, pairs = f"generator {k}", np.array([pair, g[pair]])
                break
        (p, q), (r, s) = pairs
        before, after = self(*pairs.T)
        return InputError(
            f"{self.name} is not invariant: {culprit} takes entry ({p}, {q}), "
            f"which is {before:.12g}, to entry ({r}, {s}), which is {after:.12g}"
        )


def _differ(left: Array, right: Array, slack: float) -> Array:
    return ~np.isclose(left, right, rtol=0, atol=slack, equal_nan=True)


def _function(data: Any, name: str, n: int) -> Callable[[Any, Any], Any]:
    if callable(data):
        return data
    if isinstance(data, Number):
        return lambda i, j: np.full(np.shape(i), data)
    if not (sp.issparse(data) or isinstance(data, np.ndarray)):
        raise InputError(f"{name} must be a function of (i, j), not {type(data).__name__}")
    if data.shape != (n, n):
        raise InputError(f"{name} has shape {data.shape}, but the group acts on {n} points")
    matrix = sp.csr_array(data) if sp.issparse(data) else np.asarray(data)
    return lambda i, j: matrix[i, j]


def _sample(n: int, count: int, rng: np.random.Generator) -> Array:
    """About `count` pairs, as two rows; all pairs if there are no more.

    Random pairs seldom meet the few nonzeros of sparse data, so a third of the count goes to the
    diagonal and a third to whole rows, which meet every orbital that starts in their orbit.
    """
    if n * n <= count:
        return np.array(np.divmod(np.arange(n * n), n))
    share = -(-count // 3)
    points = rng.permutation(n)
    diagonal = np.tile(points[:share], (2, 1))
    rows = points[np.array(np.divmod(np.arange(share), n))]
    return np.hstack([diagonal, rows, rng.integers(n, size=(2, share))])
