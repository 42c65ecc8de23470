"""Array aliases and the index arithmetic that several modules share."""

from __future__ import annotations

from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

Array: TypeAlias = NDArray[Any]
Sparse: TypeAlias = Any  # a scipy.sparse array; SciPy ships no annotations


def ranges(starts: Array, lengths: Array) -> Array:
    """The ranges `starts[k] : starts[k] + lengths[k]`, laid end to end."""
    ends = np.cumsum(lengths, dtype=np.int64)
    total = int(ends[-1]) if len(ends) else 0
    return np.repeat(starts - (ends - lengths), lengths) + np.arange(total)


def boundaries(lengths: Array) -> Array:
    """Where consecutive runs of these lengths start, and last where they end."""
    return np.concatenate([[0], np.cumsum(lengths, dtype=np.int64)])


def frozen(array: Array) -> Array:
    """A read-only view; the array itself keeps its flags."""
    view = array.view()
    view.flags.writeable = False
    return view


def largest(values: Array) -> float:
    """The infinity norm, zero for an empty array."""
    return float(np.abs(values).max(initial=0.0))


def with_entries(A: Sparse, entries: Array) -> Sparse:
    """The CSR array that has these entries where the CSR array A has its own."""
    return type(A)((entries, A.indices, A.indptr), A.shape)


def magnitudes(A: Sparse) -> Sparse:
    """|A| entrywise, without copying the pattern."""
    return with_entries(A, np.abs(A.data))


def row_norms(A: Sparse) -> Array:
    """The length of each row of a CSR array."""
    norms, filled = np.zeros(A.shape[0]), np.diff(A.indptr) > 0
    norms[filled] = np.add.reduceat(A.data * A.data, A.indptr[:-1][filled])
    return np.sqrt(norms)
