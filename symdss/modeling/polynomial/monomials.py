"""Monomials as words, so that their cost does not grow with the number of variables.

A word lists a monomial's variables with repetition: x0² x3 is (0, 0, 3). An array holds one word a
row, padded with -1, which stands for the factor 1.
"""

from __future__ import annotations

import itertools
import math
from collections.abc import Collection, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import scipy.sparse as sp

from symdss.linalg.types import Array, Sparse

Word = tuple[int, ...]


def packed(words: Collection[Word]) -> Array:
    width = max(1, max(map(len, words), default=0))
    rows = [word + (-1,) * (width - len(word)) for word in words]
    return np.array(rows, dtype=np.int64).reshape(len(words), width)


def unpacked(words: Array) -> list[Word]:
    return [tuple(sorted(v for v in row if v >= 0)) for row in words.tolist()]


def stacked(arrays: Sequence[Array]) -> Array:
    """Arrays of words of any widths, one below the other."""
    width = max((words.shape[1] for words in arrays), default=1)
    result, start = np.full((sum(map(len, arrays)), width), -1), 0
    for words in arrays:
        result[start : start + len(words), : words.shape[1]] = words
        start += len(words)
    return result


def degrees(words: Array) -> Array:
    return np.sum(words >= 0, axis=1)


def marks(variables: Array) -> Array:
    """64 scrambled bits for each variable (the SplitMix64 generator), and zero for the padding."""
    z = (variables + 1).astype(np.uint64) * np.uint64(0x9E3779B97F4A7C15)
    for shift, factor in ((30, 0xBF58476D1CE4E5B9), (27, 0x94D049BB133111EB)):
        z = (z ^ (z >> np.uint64(shift))) * np.uint64(factor)
    return z ^ (z >> np.uint64(31))


def keys(words: Array) -> Array:
    """A 64-bit name for each monomial. That of a product is the sum, and that of 1 is zero."""
    return marks(words).sum(axis=-1, dtype=np.uint64)


def find(table: Array, wanted: Array) -> Array:
    """Where each key stands in an ascending table, or -1."""
    found = np.minimum(np.searchsorted(table, wanted), len(table) - 1)
    return np.where(table[found] == wanted, found, -1)


def evaluate(words: Array, x: Array) -> Array:
    return np.append(x, 1.0)[words].prod(axis=-1)


def up_to(variables: Sequence[int], degree: int) -> Array:
    """All monomials of at most this degree, by degree and then lexicographically."""
    degree = max(degree, 0)
    rows = itertools.combinations_with_replacement([-1, *variables], degree)
    count = math.comb(len(variables) + degree, degree)
    flat = np.fromiter(itertools.chain.from_iterable(rows), np.int64, count * degree)
    return flat.reshape(count, degree) if degree else np.full((1, 1), -1)


def exponents(words: Array, n: int) -> Sparse:
    """The exponent vectors, one a row."""
    row, column = np.nonzero(words >= 0)
    return sp.csr_array((np.ones(len(row)), (row, words[row, column])), (len(words), n))


@dataclass(frozen=True, eq=False)
class Polynomial:
    """Distinct monomials with floating-point coefficients."""

    words: Array
    coefficients: Array

    @cached_property
    def keys(self) -> Array:
        return keys(self.words)

    @cached_property
    def degree(self) -> int:
        return int(degrees(self.words).max(initial=0))

    @cached_property
    def variables(self) -> frozenset[int]:
        return frozenset(self.words[self.words >= 0].tolist())


class Stack:
    """Several polynomials, evaluated together."""

    def __init__(self, polynomials: Sequence[Polynomial]) -> None:
        self.count = len(polynomials)
        self.words = stacked([p.words for p in polynomials])
        self.coefficients = np.concatenate([np.zeros(0)] + [p.coefficients for p in polynomials])
        self.owner = np.repeat(np.arange(self.count), [len(p.words) for p in polynomials])

    def __call__(self, x: Array) -> Array:
        return np.bincount(self.owner, self.coefficients * evaluate(self.words, x), self.count)

    def partials(self, x: Array) -> Array:
        """The derivative of each term by each letter of its word."""
        factors = np.append(x, 1.0)[self.words]
        others = np.repeat(self.coefficients[:, None], factors.shape[1], axis=1)
        others[:, 1:] *= np.cumprod(factors[:, :-1], axis=1)
        others[:, :-1] *= np.cumprod(factors[:, :0:-1], axis=1)[:, ::-1]
        return others

    def jacobian(self, x: Array) -> Array:
        width = len(x) + 1
        cells = self.owner[:, None] * width + self.words + 1
        sums = np.bincount(cells.ravel(), self.partials(x).ravel(), self.count * width)
        return sums.reshape(self.count, width)[:, 1:].astype(float)

    def sparse_jacobian(self, x: Array) -> Sparse:
        term, letter = np.nonzero(self.words >= 0)
        cells = (self.owner[term], self.words[term, letter])
        return sp.csr_array((self.partials(x)[term, letter], cells), (self.count, len(x)))
