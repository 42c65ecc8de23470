"""Rational faces of the cone, for relaxations in which every Gram matrix is singular.

A zero of the polynomial, finite or at infinity, puts a vector into the kernel of every Gram matrix.
Rounding then leaves the cone, unless the matrix is first written as W'QW for a rational W that
spans its range. W is guessed from a numerical solution, and a wrong guess fails the exact test.
"""

from __future__ import annotations

from collections.abc import Iterable, Iterator
from dataclasses import dataclass, replace
from fractions import Fraction

import numpy as np
import scipy.linalg
import scipy.sparse as sp

from symdss import deadline
from symdss.core import vectorize
from symdss.linalg.types import Array, Sparse
from symdss.modeling.polynomial import exact, monomials
from symdss.modeling.polynomial.bases import Slot
from symdss.modeling.polynomial.relaxation import Relaxation
from symdss.modeling.polynomial.repair import Identity
from symdss.tolerances import CANCELLATION

# A residual r moves the range by about r, or by its square root for each degree of singularity.
_ACCURACIES = (CANCELLATION ** (3 / 4), CANCELLATION ** (1 / 2), CANCELLATION ** (1 / 4))
# Any number lies within 1 / q² of a fraction p / q. One that is to mean something is much nearer.
_CHANCE = 0.1

Spans = dict[int, tuple[Array, Array]]  # for a slot, the pivots and the rows of an echelon form


@dataclass(frozen=True, eq=False)
class Face:
    """A `relaxation` in the matrices Q, where the Gram matrix of `slots[k]` is W'QW.

    W is `spans[k]`, a matrix of fractions in reduced echelon form. None stands for the identity.
    """

    relaxation: Relaxation
    slots: tuple[Slot, ...]
    spans: tuple[Array | None, ...]

    @classmethod
    def whole(cls, relaxation: Relaxation) -> Face:
        return cls(relaxation, relaxation.slots, (None,) * len(relaxation.slots))


def likely_faces(
    relaxation: Relaxation, identities: Iterable[Identity]
) -> Iterator[tuple[Face, Array]]:
    """Proper faces near the range of each identity, with the identity's coordinates on them."""
    seen = set()
    for identity in identities:
        ranges = {
            k: _echelon(vectorize.to_matrix(identity.x[relaxation.cones.span(k)], n), rank)
            for k, (slot, rank) in enumerate(zip(relaxation.slots, identity.ranks, strict=True))
            if slot.square and rank < (n := len(slot.basis))
        }
        for accuracy in _ACCURACIES if ranges else ():
            deadline.check()
            spans = _simplified(relaxation, ranges, accuracy)
            key = tuple((k, *W.ravel()) for k, (_, W) in spans.items())
            if spans and key not in seen:
                seen.add(key)
                yield _restricted(relaxation, spans, identity.x)


def _echelon(gram: Array, rank: int) -> tuple[Array, Array]:
    """The pivots and the rows of a reduced echelon form that spans the leading eigenvectors."""
    rows = np.linalg.eigh(gram)[1][:, len(gram) - rank :].T
    if not rank:
        return np.zeros(0, dtype=int), rows
    pivots = np.sort(scipy.linalg.qr(rows, mode="r", pivoting=True)[1][:rank])
    return pivots, np.linalg.solve(rows[:, pivots], rows)


def _simplified(relaxation: Relaxation, ranges: Spans, accuracy: float) -> Spans:
    """The ranges with entries that are simple fractions in the user's units, or else none."""
    spans = {}
    for k, (pivots, W) in ranges.items():
        sizes = monomials.evaluate(relaxation.slots[k].basis, relaxation.scaled.scale)
        units, found = sizes / sizes[pivots, None], np.zeros(W.shape, dtype=object)
        for place in zip(*np.nonzero(np.abs(W) > accuracy), strict=True):
            unit = Fraction(units[place])
            distance = Fraction(accuracy) / unit
            entry = exact.simplest(Fraction(W[place]) / unit, distance)
            if (entry.denominator**2 - 1) * distance > _CHANCE:
                return {}
            found[place] = unit * entry
        spans[k] = pivots, found
    return spans


def _restricted(relaxation: Relaxation, spans: Spans, x: Array) -> tuple[Face, Array]:
    kept, small, maps, coordinates = [], [], [], []
    for k, slot in enumerate(relaxation.slots):
        own = x[relaxation.cones.span(k)]
        pivots, W = spans.get(k, (np.arange(len(slot.basis)), None))
        if W is None:
            maps.append(sp.eye_array(len(own)))
        else:
            rows = sp.csr_array(exact.floats(W))
            maps.append(_unpacking(W.shape[1]).T @ sp.kron(rows, rows).T @ _unpacking(len(W)))
            own = vectorize.to_vector(vectorize.to_matrix(own, W.shape[1])[np.ix_(pivots, pivots)])
        coordinates.append(own)
        if len(pivots):
            kept.append((slot, W))
            small.append(slot._replace(basis=slot.basis[pivots]))
    lift = sp.block_diag(maps, format="csr")
    A = relaxation.A @ lift
    A = sp.csr_array(A.multiply(abs(A) > CANCELLATION * (abs(relaxation.A) @ abs(lift))))
    restricted = replace(relaxation, slots=tuple(small), A=A)
    face = Face(restricted, tuple(slot for slot, _ in kept), tuple(W for _, W in kept))
    return face, np.concatenate(coordinates)


def _unpacking(n: int) -> Sparse:
    """The isometry from a symmetric matrix's vector to all of its entries."""
    i, j = np.sort(np.indices((n, n)).reshape(2, -1), axis=0)
    cells = np.arange(n * n), vectorize.index(i, j)
    return sp.csr_array((1 / vectorize.weight(i, j), cells), (n * n, vectorize.dimension(n)))
