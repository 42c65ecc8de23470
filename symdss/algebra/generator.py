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

# How far U*U may be from the identity, and how small an entry of U is only rounding.
_UNITARITY = 1e-8
_ROUNDING = 1e-13


@dataclass(frozen=True, eq=False)
class Generator:
    """An orthogonal or unitary map U, which acts on matrices as X -> U X U*.

    A signed permutation takes e_i to `signs[i]` e_`permutation[i]`, and `signs` is None if all are
    positive. Any other map has no `permutation` and is kept in `unitary`.
    """

    permutation: Array | None = None
    signs: Array | None = None
    unitary: Any = None  # dense or sparse, as it was given

    @property
    def degree(self) -> int:
        """The order of U."""
        return int(np.shape(self.unitary if self.permutation is None else self.permutation)[0])

    def sparse(self) -> Sparse:
        """U as a CSR array."""
        if self.permutation is None:
            return sp.csr_array(self.unitary, copy=True)
        n = self.degree
        values = np.ones(n) if self.signs is None else self.signs.astype(float)
        return sp.csr_array((values, (self.permutation, np.arange(n))), shape=(n, n))

    def matrix(self) -> Array:
        """U as a dense array."""
        return self.unitary if isinstance(self.unitary, np.ndarray) else self.sparse().toarray()

    def __repr__(self) -> str:
        if self.permutation is None:
            kind = "unitary" if np.iscomplexobj(self.unitary) else "orthogonal"
            return f"<Generator: {kind} matrix of order {self.degree}>"
        kind = "permutation" if self.signs is None else "signed permutation"
        return f"<Generator: {kind} of {self.degree} points>"


def generators(group: Any, n: int | None = None) -> list[Generator]:
    """The validated generators of a group that acts on n points.

    `group` is a `Group`, a SymPy `PermutationGroup`, one generator or a list of them. A generator
    is an index array p that takes i to p[i], a pair (p, signs), an orthogonal or unitary matrix,
    or a SymPy `Permutation`, which fixes the points beyond its size.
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
            "a group is a list of generators (index arrays or orthogonal matrices), "
            f"a symdss.groups.Group or a SymPy PermutationGroup, not {type(group).__name__}"
        )
    items = list(np.asarray(group) if isinstance(group, np.matrix) else group)
    if items and all(isinstance(item, Number) for item in items):
        return [items]
    if isinstance(group, np.ndarray) and group.shape == (len(items),) * 2:
        # Rows of unit length are one matrix. An index array has them only if it swaps two points.
        rows = numeric(group, "the group")
        swaps = len(rows) == 2 and np.array_equal(np.sort(rows), [[0, 1], [0, 1]])
        if len(rows) and not swaps and np.allclose(np.linalg.norm(rows, axis=1), 1):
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
    # No row of an orthogonal matrix is two or more signs, so a pair is never taken for one.
    if array.ndim == 2 and len(array) == 2:
        if np.isin(array[1], (-1, 1)).all():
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
    """An orthogonal or unitary matrix, recognised as a signed permutation if it is one."""
    if matrix.ndim != 2 or matrix.shape[0] != matrix.shape[1] or matrix.shape[0] == 0:
        raise InputError(
            f"{name} has shape {matrix.shape}; it must be an index array or a square matrix"
        )
    n = matrix.shape[0]
    columns = sp.csc_array(matrix, copy=True)
    columns.sum_duplicates()
    columns.data = numeric(columns.data, name)
    columns.data[np.abs(columns.data) <= _ROUNDING] = 0
    columns.eliminate_zeros()
    unitary = columns.tocsr() if sp.issparse(matrix) or columns.nnz == n else frozen(matrix.copy())
    defect = unitary.conj().T @ unitary - sp.eye_array(n)
    if (error := largest(defect.data if sp.issparse(defect) else defect)) > _UNITARITY:
        word = "unitary" if np.iscomplexobj(unitary) else "orthogonal"
        raise InputError(f"{name} is not {word}: U*U differs from the identity by {error:.3g}")
    if columns.nnz == n and largest(columns.data.imag) <= _ROUNDING:
        return _signed(columns.indices, columns.data.real)
    return Generator(unitary=unitary)
