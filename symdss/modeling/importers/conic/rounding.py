"""Tell the rounding in a model's data from data that is merely small.

Every solve scales each equation to unit size, so one that is nothing but rounding would become a
constraint that the user never stated. A number is taken for rounding only if it is negligible
beside the terms that it was computed from, both as the model states them and with every variable
in its natural unit. So no change of units makes a constraint vanish.
"""

from __future__ import annotations

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
import scipy.sparse as sp

from symdss.core.cones import FREE, Cones
from symdss.core.problem import Problem, derived
from symdss.linalg.types import Array, Sparse, boundaries, with_entries
from symdss.tolerances import CANCELLATION

# A product of a few matrices in single precision errs by about ten times the type's spacing.
_SINGLE = 16 * float(np.finfo(np.float32).eps)
_SAMPLE = 100_000


def inferred_noise(*data: Array) -> float:
    """The relative error of the data, larger if some was computed in single precision.

    The libraries convert everything to doubles. But a fraction with 17 to 32 significant bits is a
    single-precision number or a sum of a few: typed fractions have fewer bits, or all 53.
    """
    values = np.concatenate([part[:: 1 + len(part) // _SAMPLE] for part in data])
    values = values[np.isfinite(values) & (values != np.rint(values))]
    mantissas = np.frexp(values)[0]
    single = (np.ldexp(mantissas, 32) % 1 == 0) & (np.ldexp(mantissas, 16) % 1 != 0)
    # One double in two million has so few bits by chance.
    return _SINGLE if len(np.unique(values[single])) > 2 else CANCELLATION


def peaks(matrix: Sparse) -> Array:
    """The infinity norm of each row."""
    matrix = sp.csr_array(matrix)
    norms, filled = np.zeros(matrix.shape[0]), np.diff(matrix.indptr) > 0
    norms[filled] = np.maximum.reduceat(np.abs(matrix.data), matrix.indptr[:-1][filled])
    return norms


def with_constant(G: Sparse, h: Array) -> Sparse:
    """[G, h]."""
    return sp.hstack([G, sp.csr_array(h[:, None])], format="csr")


def significant(part: Sparse, whole: Sparse, problem: Problem, noise: float) -> Sparse:
    """The entries of `part` that are more than rounding beside the same row of `whole`.

    Both have a column for each variable of the model, which is `problem`, and one for constants.
    """
    left = sp.csr_array(part.multiply(abs(part) > noise * abs(whole)))
    row = np.repeat(np.arange(left.shape[0]), np.diff(left.indptr))
    small = np.abs(left.data) <= noise * peaks(whole)[row]
    if small.any():
        sizes = np.append(problem.units.y, 1.0)
        small &= np.abs(left.data) * sizes[left.indices] <= noise * (abs(whole) @ sizes)[row]
        left.data[small] = 0.0
        left.eliminate_zeros()
    return left


class Equations(NamedTuple):
    """How the model wrote the equations that are the coordinates `rows` of its cone.

    Row k belongs to the model's equation `owner[k]`, and `partner[k]` is the index of the other
    part of a complex entry, or else k. `terms(e, v)` has, for each entry of equation e, the sum of
    the sizes at v of the terms that the model added up.
    """

    rows: Array
    owner: Array
    partner: Array
    terms: Callable[[int, Array], Array]

    @classmethod
    def of(
        cls, cones: Cones, entries: list[int], terms: Callable[[int, Array], Array]
    ) -> Equations:
        """The equations of the free blocks, each with so many `entries`.

        A block of twice that length holds the real parts and then the imaginary ones.
        """
        free = cones.kind == FREE
        lengths = cones.size[free]
        owner = np.repeat(np.arange(len(lengths)), lengths)
        first = boundaries(lengths)[owner]
        shifted = np.arange(len(owner)) - first + np.array(entries, dtype=np.int64)[owner]
        return cls(cones.coordinates(free), owner, first + shifted % lengths[owner], terms)


def without_rounding(problem: Problem, G: Sparse, equations: Equations, noise: float) -> Problem:
    """The model Gv + h in K, with zero for each equation that is nothing but rounding.

    The imaginary part of tr(AX) = b is one if A is Hermitian only up to rounding. So is the
    diagonal of U X U* = X, for a diagonal unitary U.
    """
    rows, owner, partner, _ = equations
    size, h = peaks(G)[rows], problem.c[rows]
    largest = np.ones(owner.max(initial=0) + 1)
    np.maximum.at(largest, owner, size)
    suspects = np.flatnonzero((size <= noise * largest[owner]) & ((size > 0) | (h != 0)))
    if not len(suspects):
        return problem
    own, other = (abs(with_constant(G[rows[k]], h[k])) for k in (suspects, partner[suspects]))
    void = (own > noise * other).sum(axis=1) == 0
    if not void.all():
        rest = _zeroed(problem, rows[suspects])
        sizes = np.append(rest.units.y, 1.0)
        terms = _largest_terms(equations, sizes[:-1], np.unique(owner[suspects[~void]]))
        terms = terms[suspects] + other @ sizes
        # A variable that occurs nowhere else has no natural unit.
        unknown = np.append((np.diff(rest.A.indptr) == 0) & (rest.b == 0), False)
        void |= (own @ sizes <= noise * terms) & (own @ unknown == 0)
    return _zeroed(problem, rows[suspects[void]]) if void.any() else problem


def _largest_terms(equations: Equations, sizes: Array, owners: Array) -> Array:
    """The terms at random points of the natural size. At one alone, some might cancel by chance."""
    points = np.random.default_rng(0).standard_normal((3, len(sizes))) * sizes
    terms = np.zeros(len(equations.rows))
    for owner in owners.tolist():
        start, stop = np.searchsorted(equations.owner, [owner, owner + 1])
        entries = np.max([equations.terms(owner, v) for v in points], axis=0)
        terms[start:stop] = np.resize(entries, stop - start)
    return terms


def _zeroed(problem: Problem, coordinates: Array) -> Problem:
    kept, A = np.ones(problem.cones.dim), problem.A
    kept[coordinates] = 0.0
    return derived(problem, c=problem.c * kept, A=with_entries(A, A.data * kept[A.indices]))
