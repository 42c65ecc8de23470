"""Test a restriction in the problem's natural units, where large data cannot hide small.

The searches compare with the largest entry of a vector, in the user's units. Beside a bound of 1e10
they would take 1 and 1.5 for equal. A restriction is exact if the projection P on its subalgebra
keeps Ax = b and the objective there (Permenter and Parrilo), and if the restricted rows imply the
others. All three are tested here on points whose every coordinate has its natural size.

Natural units alone are not enough for b and c. Users write 1e20 for infinity, beside which the fit
takes all real data for rounding. So an entry counts as noise only if it is also tiny as written.
"""

from __future__ import annotations

import numpy as np

from symdss.algebra.wedderburn import Unverified
from symdss.core.problem import Problem
from symdss.errors import InputError
from symdss.linalg.rowspace import RowSpace
from symdss.linalg.types import Array, Sparse, largest, row_norms, with_entries
from symdss.reductions.symmetrize.admissible import Geometry
from symdss.reductions.symmetrize.embedding import Embedding
from symdss.tolerances import DATA_NOISE, ORTHOGONALITY, TOLERANCE

# The searches err by ORTHOGONALITY of the largest entry at most. On data within this range, that is
# within the tolerance of the smallest entry too.
_HARMLESS_RANGE = TOLERANCE / ORTHOGONALITY


class Inexact(Unverified):
    """A symmetry holds for the large data only."""


class Broken(InputError):
    """A given generator does not preserve the data."""


def verify(
    geometry: Geometry,
    embedding: Embedding,
    c: Sparse,
    A: Sparse,
    b: Array,
    rng: np.random.Generator,
) -> None:
    """Raise `Inexact` unless the problem is as good as min c't, At = b on `embedding`."""
    problem = geometry.problem
    if not len(units := problem.units.of_x(problem.ends)):
        return
    costs = _cost_sizes(problem, units)
    sides = (np.abs(problem.b) / problem.units.rows)[np.abs(problem.b) > DATA_NOISE]
    spread = max(units.max(), largest(geometry.solution)) / units.min()
    ranges = [sizes.max() / sizes.min() for sizes in (costs, sides) if len(sizes)]
    if spread * max(ranges) > _HARMLESS_RANGE and not (
        _keeps_rows(geometry, embedding, A, b, units, rng)
        and _keeps_cost(geometry, embedding.expand(c.toarray().ravel()), costs)
    ):
        raise Inexact("the symmetry fits the large data only; lower any bound that is far too big")


def _keeps_rows(
    geometry: Geometry,
    embedding: Embedding,
    A: Sparse,
    b: Array,
    units: Array,
    rng: np.random.Generator,
) -> bool:
    """Whether P of solutions of the rows, and a solution of the restricted rows, solve them."""
    problem, restricted = geometry.problem, RowSpace(A)
    positions, _, packed = problem.support
    x = np.zeros(problem.cones.dim)
    x[positions] = units * rng.standard_normal(len(units))
    shortest = geometry.rows.spread(geometry.solution)
    terms = row_norms(with_entries(packed, packed.data * units[packed.indices]))

    def solves(t: Array, sizes: Array) -> bool:
        errors = np.abs(problem.A @ embedding.expand(t) - problem.b)
        return bool(np.all((errors <= TOLERANCE * (sizes + np.abs(problem.b))) | (terms == 0)))

    t = restricted.spread(restricted.least_norm(b)) + restricted.kernel_part(embedding.compress(x))
    return (
        solves(embedding.compress(shortest), np.minimum(terms, 1.0))
        and solves(embedding.compress(shortest + geometry.rows.kernel_part(x)), terms)
        and solves(t, terms)
    )


def _keeps_cost(geometry: Geometry, restricted: Array, costs: Array) -> bool:
    """Whether c less the `restricted` cost is a sum of rows, to within each entry's own size."""
    problem = geometry.problem
    roots = np.sqrt(costs / problem.units.x)

    def beyond(x: Array, tolerance: float) -> Array:
        suspects = np.flatnonzero(np.abs(x) > tolerance * roots.min() ** 2)
        sizes = roots[problem.cones.ends(suspects)].prod(axis=0)
        return suspects[np.abs(x[suspects]) > tolerance * sizes]

    # The rounding errors of large costs are dropped first, or the projection would spread them.
    remainder, lost = problem.c - restricted, np.zeros(problem.cones.dim)
    real = beyond(remainder, DATA_NOISE)
    lost[real] = remainder[real]
    return not len(real) or not len(beyond(geometry.rows.kernel_part(lost), TOLERANCE))


def _cost_sizes(problem: Problem, units: Array) -> Array:
    """For each diagonal entry, the largest cost in its row of C, in natural units.

    A row with no cost gets the least size of any other.
    """
    c, sizes = np.abs(problem.support.c), np.zeros(len(problem.units.x))
    costs = c * units
    real = np.flatnonzero((costs > DATA_NOISE * largest(costs)) | (c > DATA_NOISE))
    for ends in problem.ends:
        np.maximum.at(sizes, ends[real], costs[real])
    return np.where(sizes > 0, sizes, sizes[sizes > 0].min() if len(real) else 1.0)
