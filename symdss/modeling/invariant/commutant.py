"""The algebra of invariant matrices, handled without a matrix of the group's degree.

An element is a vector of coordinates in the orthonormal basis of scaled orbital matrices. The
regular *-representation (de Klerk, Pasechnik and Schrijver, 2007) is left multiplication in that
basis. It is faithful, so a symmetric element has the same eigenvalues there as it has itself.
"""

from __future__ import annotations

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
import scipy.sparse as sp

from symdss.algebra import fields
from symdss.algebra.components import Component
from symdss.algebra.wedderburn import decompose
from symdss.core import vectorize
from symdss.core.cones import Block
from symdss.linalg.types import Array, Sparse
from symdss.modeling.invariant.orbitals import Orbitals


class SimpleComponent(NamedTuple):
    """A PSD block, the orbit of points that each of its rows belongs to, and its `basis`.

    Row k of `basis` is the element that coordinate k of the block stands for. The rows of all
    components are an orthonormal basis of the symmetric elements, and a combination of them is PSD
    exactly when each block is.
    """

    block: Block
    orbits: Array
    basis: Sparse


def identity(orbitals: Orbitals) -> Array:
    return np.sqrt(orbitals.sizes) * (orbitals.first == orbitals.second)


def regular(orbitals: Orbitals, elements: Array) -> Array:
    """The matrix of left multiplication by each element, given one a row."""
    d, norms = orbitals.dimension, np.sqrt(orbitals.sizes)
    entries, matrices = elements / norms, np.empty((len(elements), d, d))
    for k, a, b, count in orbitals.constants():
        matrices[:, k] = [np.bincount(b, values[a] * count, d) for values in entries]
    matrices *= norms[:, None]
    matrices /= norms
    return matrices


def negative_parts(orbitals: Orbitals, elements: Array) -> Iterator[tuple[float, float]]:
    """For each symmetric element, the spectral and the Frobenius norm of its negative part."""
    one = identity(orbitals)
    for matrix in regular(orbitals, elements):
        peak = square = 0.0
        for ideal in orbitals.ideals:
            values, vectors = np.linalg.eigh(matrix[np.ix_(ideal, ideal)])
            # The negative part lies in the algebra, so it is its own image of the identity.
            square += np.sum((np.minimum(values, 0.0) * (one[ideal] @ vectors)) ** 2)
            peak = max(peak, -float(values[0]))
        yield peak, float(np.sqrt(square))


def simple_components(orbitals: Orbitals, rng: np.random.Generator) -> list[SimpleComponent]:
    """The Wedderburn decomposition of the algebra, largest block first."""

    def sample(source: np.random.Generator) -> Array:
        return regular(orbitals, source.standard_normal((1, orbitals.dimension)))[0]

    found = decompose(sample, rng, orbitals.orbit[orbitals.first]).components
    return [_matrix_units(orbitals, c) for c in sorted(found, key=lambda c: (-c.size, -c.parts))]


def _matrix_units(orbitals: Orbitals, component: Component) -> SimpleComponent:
    """An element is its own regular matrix applied to the identity, so no product is needed."""
    frame, size, degree, one = component.frame, component.size, component.parts, identity(orbitals)
    weights = np.einsum("ups,cbs->ubcp", fields.units(degree), frame @ one)
    units = np.tensordot(weights, frame, ((2, 3), (0, 2)))  # by part, column, row
    # A matrix unit joins the orbits of its row and its column. All else in it is rounding.
    starts, ends = orbitals.orbit[orbitals.first], orbitals.orbit[orbitals.second]
    orbits = starts[np.abs(frame[0, :, 0]).argmax(axis=1)]
    units *= (starts == orbits[:, None]) & (ends == orbits[:, None, None])
    i, j, part = vectorize.layout(size, degree)
    rows = units[part, j, i] + np.where(part == 0, 1, -1)[:, None] * units[part, i, j]
    rows /= np.linalg.norm(rows, axis=1, keepdims=True)
    # The trace of a minimal idempotent counts the copies in the space that the group acts on.
    copies = round(units[0, 0, 0] @ one / degree)
    return SimpleComponent(Block("psd", size, component.field, copies), orbits, sp.csr_array(rows))
