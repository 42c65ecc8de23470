"""The Wedderburn decomposition of a matrix *-algebra, from its generators."""

from __future__ import annotations

from collections.abc import Callable, Iterable
from dataclasses import replace
from numbers import Integral
from typing import Any

import numpy as np
import scipy.sparse as sp

from symdss import deadline
from symdss.algebra.components import Decomposition, distance
from symdss.algebra.splitting import Splitting
from symdss.core.arrays import numeric
from symdss.errors import InputError, SymdssError
from symdss.linalg.types import Array, Sparse
from symdss.machine import require_memory
from symdss.tolerances import ORTHOGONALITY

# Structure within this factor of the tolerance may be rounding, amplified by an unlucky draw.
_DOUBTFUL = 1e3
_DRAWS = 3  # an unlucky draw is rare, and three in a row are no luck
_ALLOWANCE = 10  # the residual sums many parts, each of which was dropped at the tolerance
_MATRICES = 12  # of the algebra's order, that are alive at once
_LOOSEST = 0.01  # beyond this, the gaps between random eigenvalues are taken for noise


class Unverified(SymdssError, RuntimeError):
    """A randomized step failed its own check."""


def stream(seed: Any) -> np.random.Generator:
    """The random numbers of a user's seed."""
    if seed is not None and not (isinstance(seed, Integral) and int(seed) >= 0):
        raise InputError(f"seed must be a nonnegative integer, not {seed!r}")
    return np.random.default_rng(None if seed is None else int(seed))


def reference(attempt: int = 0) -> np.random.Generator:
    """A fixed sequence of generic numbers, for choices that must not depend on the seed."""
    return np.random.default_rng([attempt, 1907])


def normalised(matrix: Array) -> Array:
    """`matrix` scaled so that the root mean square of its singular values is one."""
    norm = np.linalg.norm(matrix)
    return matrix * (len(matrix) ** 0.5 / norm) if norm else matrix


def decompose(
    sample: Callable[[np.random.Generator], Array],
    rng: np.random.Generator,
    cells: Array | None = None,
    tolerance: float = ORTHOGONALITY,
) -> Decomposition:
    """Decompose the algebra that `sample` draws from, and verify the result on fresh draws.

    The basis comes from reference elements, and `rng` serves the verification alone, so that
    the result does not depend on it. `cells` is as in `Splitting`.
    """
    found = []
    for attempt in range(_DRAWS):
        algebra, weakest = _attempt(sample, reference(attempt), rng, cells, tolerance, tolerance)
        found += [algebra] * (algebra.residual <= _ALLOWANCE * tolerance)
        if found and weakest > _DOUBTFUL * tolerance:
            break
    if not found:  # What was dropped as noise adds up to structure, so it is kept this time.
        finer = tolerance / _DOUBTFUL
        algebra, _ = _attempt(sample, reference(_DRAWS), rng, cells, finer, tolerance)
        if not algebra.residual <= _ALLOWANCE * tolerance:
            raise Unverified(
                f"no decomposition fits fresh elements; the last was off by {algebra.residual:.1e}"
            )
        return algebra
    return min(found, key=lambda algebra: algebra.dimension)


def _attempt(
    sample: Callable[[np.random.Generator], Array],
    choices: np.random.Generator,
    rng: np.random.Generator,
    cells: Array | None,
    noise: float,
    tolerance: float,
) -> tuple[Decomposition, float]:
    """Add elements until the algebra holds a fresh one, or stops growing.

    Returns it with its residual, and the smallest quantity that was taken to be nonzero.
    """
    first = normalised(sample(choices))
    if np.iscomplexobj(first):
        first = first * np.exp(0.7j)  # with a generic phase, a skew-Hermitian part counts too
    splitting, dimension = Splitting((first + first.conj().T) / 2, noise, choices, cells), 0
    while True:
        deadline.check()
        splitting.absorb(normalised(sample(choices)))
        algebra = splitting.decomposition()
        residual = distance(algebra, normalised(sample(rng)), rng)
        if residual <= _ALLOWANCE * tolerance or algebra.dimension <= dimension:
            return replace(algebra, residual=residual), splitting.weakest
        dimension = algebra.dimension


def wedderburn(
    matrices: Iterable[Any], seed: int | None = 0, *, tolerance: float = ORTHOGONALITY
) -> Decomposition:
    """Decompose the ``*``-algebra that `matrices`, their adjoints and the identity generate.

    Real matrices generate an algebra over the reals, with real, complex and quaternionic
    components and an orthogonal basis. If any is complex, the algebra is over the complex numbers
    and its basis is unitary.

    Parameters
    ----------
    matrices : list of array_like or sparse arrays
        Square and of one order. They need not be symmetric.
    seed : int or None, default 0
        Draws the elements that verify the result. The result does not depend on it.
    tolerance : float, default 1e-8
        Each matrix counts at its own scale, and what is below this share of it is noise.

    Returns
    -------
    Decomposition
        Its `components` come largest first, each with a `size`, a `multiplicity` and a `field`.
        Its `basis` block-diagonalises every element.

    Raises
    ------
    InputError
        If the matrices are not square, finite and of one order.

    Examples
    --------
    A cyclic shift of three points generates the real numbers and the complex numbers.

    >>> import numpy as np
    >>> import symdss as sd
    >>> algebra = sd.wedderburn([np.roll(np.eye(3), 1, axis=0)])
    >>> algebra.components
    (<complex 1 x1>, <real 1 x1>)
    """
    rng, generators = stream(seed), _generators(matrices)
    if not 0 < tolerance < _LOOSEST:
        raise InputError(f"tolerance must lie between 0 and {_LOOSEST}, not {tolerance!r}")
    n, dtype = generators[0].shape[0], np.result_type(*(g.dtype for g in generators))
    require_memory(_MATRICES * dtype.itemsize * n * n, f"decomposing an algebra of order {n}")

    def sample(source: np.random.Generator) -> Array:
        total = np.zeros((n, n), dtype=dtype)
        for weight, generator in zip(source.normal(size=len(generators)), generators, strict=True):
            if isinstance(generator, np.ndarray):
                total += weight * generator
            else:
                total[generator.coords] += weight * generator.data
        return total

    algebra = decompose(sample, rng, tolerance=tolerance)
    ordered = sorted(algebra.components, key=lambda c: (-c.size, -c.parts, -c.multiplicity))
    return replace(Decomposition.of([c.frame for c in ordered]), residual=algebra.residual)


def _generators(matrices: Any) -> list[Array | Sparse]:
    """The matrices, validated and scaled to one."""
    if sp.issparse(matrices) or getattr(matrices, "ndim", 1) == 2 or not np.iterable(matrices):
        raise InputError("matrices must be a list of square matrices")
    generators: list[Array | Sparse] = []
    for k, matrix in enumerate(matrices):
        if sp.issparse(matrix):
            matrix = sp.coo_array(matrix, copy=True)
            matrix.sum_duplicates()
            values = matrix.data = numeric(matrix.data, f"matrices[{k}]")
        else:
            values = matrix = numeric(matrix, f"matrices[{k}]")
        if matrix.ndim != 2 or matrix.shape[0] != matrix.shape[1] or not matrix.shape[0]:
            raise InputError(f"matrices[{k}] has shape {matrix.shape}; it must be square")
        if generators and matrix.shape != generators[0].shape:
            raise InputError(
                f"matrices[{k}] has shape {matrix.shape}, but matrices[0] has {generators[0].shape}"
            )
        peak = np.abs(values).max(initial=0.0)  # dividing by it first keeps the norm in range
        generators.append(matrix / (peak * np.linalg.norm(values / peak)) if peak else matrix)
    if not generators:
        raise InputError("matrices is empty; give at least one generator")
    return generators
