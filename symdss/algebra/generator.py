"""One generator of a group, and the ways in which users write them down."""

from __future__ import annotations

import sys
from dataclasses import dataclass
from numbers import Number
from typing import Any

import numpy as np
import scipy.sparse as sp

from symdss.core.arrays import numeric
from symdss.errors import InputError
from symdss.linalg.types import Array, Sparse, frozen, largest
from symdss.tolerances import CANCELLATION, ORTHOGONALITY


@dataclass(frozen=True, eq=False)
class Generator:
    """An invertible map T, which acts on matrices as ``X -> T X T*``.

    `symdss.groups.generators` makes these from any accepted spelling, and validates them.

    Parameters
    ----------
    permutation : ndarray, optional
        For a signed permutation, which takes e_i to `signs[i]` e_`permutation[i]`.
    signs : ndarray, optional
        Each 1 or -1; None if all are 1.
    unitary : ndarray or sparse array, optional
        The matrix of an orthogonal or unitary map that is no signed permutation.
    oblique : sparse array, optional
        The matrix of a map that is not unitary.

    Examples
    --------
    >>> from symdss.groups import generators
    >>> generators([[[0, -1, 0], [1, 0, 0], [0, 0, 1]]])
    [<Generator: signed permutation of 3 points>]
    """

    permutation: Array | None = None
    signs: Array | None = None
    unitary: Any = None
    oblique: Sparse | None = None

    @property
    def degree(self) -> int:
        """The order of T."""
        given = next(a for a in (self.permutation, self.unitary, self.oblique) if a is not None)
        return int(np.shape(given)[0])

    def sparse(self) -> Sparse:
        """The matrix T, sparse.

        Returns
        -------
        scipy.sparse.csr_array

        Examples
        --------
        >>> from symdss.groups import cyclic
        >>> cyclic(5).generators[0].sparse().nnz
        5
        """
        if self.permutation is None:
            return sp.csr_array(self.oblique if self.unitary is None else self.unitary, copy=True)
        n = self.degree
        values = np.ones(n) if self.signs is None else self.signs.astype(float)
        return sp.csr_array((values, (self.permutation, np.arange(n))), shape=(n, n))

    def matrix(self) -> Array:
        """The matrix T, dense.

        Returns
        -------
        ndarray

        Examples
        --------
        >>> from symdss.groups import cyclic
        >>> cyclic(2).generators[0].matrix().tolist()
        [[0.0, 1.0], [1.0, 0.0]]
        """
        return self.unitary if isinstance(self.unitary, np.ndarray) else self.sparse().toarray()

    def __repr__(self) -> str:
        if self.oblique is not None:
            return f"<Generator: invertible matrix of order {self.degree}>"
        if self.permutation is None:
            kind = "unitary" if np.iscomplexobj(self.unitary) else "orthogonal"
            return f"<Generator: {kind} matrix of order {self.degree}>"
        kind = "permutation" if self.signs is None else "signed permutation"
        return f"<Generator: {kind} of {self.degree} points>"


def generators(group: Any, n: int | None = None) -> list[Generator]:
    """Validate the generators of a group, however it is written.

    Parameters
    ----------
    group : Group, sympy PermutationGroup, one generator or a list of them
        A generator is an index array p that takes i to p[i], a pair (p, signs), an invertible
        matrix, dense or sparse, or a SymPy `Permutation`, which fixes the points beyond its size.
    n : int, optional
        The number of points that the group must act on.

    Returns
    -------
    list of Generator

    Raises
    ------
    InputError
        If a generator is malformed or singular, or its determinant shows that the group is not
        compact. The message names the generator.

    Examples
    --------
    >>> from symdss.groups import generators
    >>> generators([[1, 2, 0], [[1, 0, 0], [1, -1, 0], [1, 0, -1]]])
    [<Generator: permutation of 3 points>, <Generator: invertible matrix of order 3>]
    """
    items = _listed(group)
    found = [_generator(item, f"generator {k}") for k, item in enumerate(items)]
    expected = f"the group must act on {n}"
    if n is None and found:
        exact = [k for k, item in enumerate(items) if not _is_sympy(item, "Permutation")]
        k = exact[0] if exact else int(np.argmax([g.degree for g in found]))
        n = found[k].degree
        expected = f"generator {k} acts on {n}"
    for k, (item, g) in enumerate(zip(items, found, strict=True)):
        if n is not None and g.degree < n and _is_sympy(item, "Permutation"):
            found[k] = _signed(np.array(item.list(n)), None)
        elif g.degree != n:
            raise InputError(f"generator {k} acts on {g.degree} points, but {expected}")
    return found


def _is_sympy(value: Any, name: str) -> bool:
    module = sys.modules.get("sympy.combinatorics")
    return module is not None and isinstance(value, getattr(module, name))


def _listed(group: Any) -> list[Any]:
    if isinstance(group, Generator) or sp.issparse(group) or _is_sympy(group, "Permutation"):
        return [group]
    # A SymPy group would iterate over all its elements.
    group = getattr(group, "generators", group)
    if isinstance(group, str | bytes | dict) or not np.iterable(group):
        raise InputError(
            "a group is a list of generators (index arrays or matrices), "
            f"a symdss.groups.Group or a SymPy PermutationGroup, not {type(group).__name__}"
        )
    items = list(np.asarray(group) if isinstance(group, np.matrix) else group)
    if items and all(isinstance(item, Number) for item in items):
        return [items]
    if isinstance(group, np.ndarray) and group.shape == (len(items),) * 2:
        # The only matrices of nonnegative integers in a compact group are permutation matrices.
        # Any other such array is a table of index arrays, and so is one of two rows.
        rows = numeric(group, "the group")
        indices = np.array_equal(rows, np.abs(np.round(rows)))
        if len(rows) and (not indices or (len(rows) != 2 and np.all(rows.sum(axis=1) == 1))):
            return [rows]
    return items


def _generator(item: Any, name: str) -> Generator:
    if isinstance(item, Generator):
        return item
    if _is_sympy(item, "Permutation"):
        return _signed(np.array(item.array_form or [0]), None)
    if sp.issparse(item):
        return from_matrix(item, name)
    array = numeric(item, name)
    if array.ndim == 1:
        return _signed(_indices(array, name), None)
    if array.ndim == 2 and len(array) == 2:
        # Of order 2, a pair (indices, signs) looks like a matrix, which an array is taken to be.
        square = array.shape[1] == 2 and (isinstance(item, np.ndarray) or set(array[0]) != {0, 1})
        if np.isin(array[1], (-1, 1)).all() and not square:
            return _signed(_indices(array[0], name), array[1].real)
        if array.shape[1] != 2:
            raise InputError(f"{name} has two rows, but the second is not signs, each 1 or -1")
    return from_matrix(array, name)


def _indices(array: Array, name: str) -> Array:
    n = len(array)
    if n == 0:
        raise InputError(f"{name} is empty")
    fault = f"{name} is not a permutation of 0, ..., {n - 1}"
    wrong = (array != np.round(array.real)) | (array.real < 0) | (array.real >= n)
    if wrong.any():
        k = int(np.argmax(wrong))
        hint = "; indices start at 0" * np.array_equal(np.sort(array), np.arange(1, n + 1))
        hint += "; give a signed permutation as a pair (indices, signs)" * int(array[k].real < 0)
        raise InputError(f"{fault}: entry {k} is {array[k]:g}{hint}")
    indices = array.astype(np.int64)
    if (counts := np.bincount(indices)).max() > 1:
        raise InputError(f"{fault}: it holds {np.argmax(counts > 1)} more than once")
    return indices


def _signed(permutation: Array, signs: Array | None) -> Generator:
    permutation = frozen(permutation.astype(np.int64))
    if signs is None or np.all(signs > 0):
        return Generator(permutation)
    return Generator(permutation, frozen(np.sign(signs).astype(np.int64)))


def from_matrix(matrix: Array | Sparse, name: str = "the generator") -> Generator:
    """An invertible matrix, recognised as unitary or as a signed permutation if it is one."""
    if matrix.ndim != 2 or matrix.shape[0] != matrix.shape[1] or matrix.shape[0] == 0:
        raise InputError(
            f"{name} has shape {matrix.shape}; it must be an index array or a square matrix"
        )
    n = matrix.shape[0]
    columns = sp.csc_array(matrix, copy=True)
    columns.sum_duplicates()
    columns.data = numeric(columns.data, name)
    columns.data[~significant(columns, CANCELLATION)] = 0
    columns.eliminate_zeros()
    unitary = columns.tocsr() if sp.issparse(matrix) or columns.nnz == n else frozen(matrix.copy())
    defect = unitary.conj().T @ unitary - sp.eye_array(n)
    if largest(defect.data if sp.issparse(defect) else defect) > ORTHOGONALITY:
        _check_determinant(columns, name)
        return Generator(oblique=columns.tocsr())
    if columns.nnz == n and largest(columns.data.imag) <= CANCELLATION:
        return _signed(columns.indices, columns.data.real)
    return Generator(unitary=unitary)


def significant(matrix: Sparse, tolerance: float) -> Array:
    """Which stored entries exceed `tolerance` times the largest of their row or column."""
    entries = matrix.tocoo()
    sizes, peaks = np.abs(entries.data), np.zeros((2, matrix.shape[0]))
    np.maximum.at(peaks[0], entries.row, sizes)
    np.maximum.at(peaks[1], entries.col, sizes)
    return sizes > tolerance * np.minimum(peaks[0, entries.row], peaks[1, entries.col])


def _check_determinant(columns: Sparse, name: str) -> None:
    """All eigenvalues of an element of a compact group have modulus one."""
    from scipy.sparse.linalg import splu

    try:
        pivots = splu(columns).U.diagonal()
    except RuntimeError:
        raise InputError(f"{name} is not invertible") from None
    if abs(mean := float(np.log(np.abs(pivots)).mean())) > ORTHOGONALITY:
        raise InputError(
            f"{name} lies in no finite or compact group: the geometric mean of the moduli of its "
            f"eigenvalues is {np.exp(mean):.10g}, not 1"
        )
