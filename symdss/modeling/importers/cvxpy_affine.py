"""The matrix of an affine CVXPY expression, by sparse products over the complex numbers.

The matrix has a row for each entry of the expression, column by column. It has a column for each
real unknown, and a last one for the constant term.
"""

from __future__ import annotations

import math
from collections.abc import Callable
from typing import Any

import cvxpy
import numpy as np
import scipy.sparse as sp

from symdss.linalg.types import Array, Sparse


class UnknownAtom(Exception):
    """The expression has a part that only CVXPY can compile."""


def variable_matrix(variable: Any) -> Sparse:
    """A variable's entries in terms of its own real unknowns."""
    declared = {k for k, v in variable.attributes.items() if v is not None and v is not False}
    if declared <= {"nonneg", "nonpos", "complex"}:
        identity = sp.eye_array(variable.size, format="csr")
        return sp.hstack([identity, 1j * identity], "csr") if "complex" in declared else identity
    if variable.ndim != 2 or declared not in ({"symmetric"}, {"PSD"}, {"NSD"}, {"hermitian"}):
        raise UnknownAtom
    n = variable.shape[0]
    j, i = np.divmod(np.arange(n * n), n)
    low, high = np.minimum(i, j), np.maximum(i, j)
    real = _one_in_each_row(np.ones(n * n), high * (high + 1) // 2 + low, n * (n + 1) // 2)
    if "hermitian" not in declared or n == 1:
        return real
    strict = (high * (high - 1) // 2 + low) * (i != j)
    return sp.hstack([real, _one_in_each_row(1j * np.sign(j - i), strict, n * (n - 1) // 2)], "csr")


class Affine:
    """The matrices of expressions in given variables, whose unknowns are laid end to end."""

    def __init__(self, variables: list[Any]) -> None:
        own = [variable_matrix(variable) for variable in variables]
        self.count, first = sum(matrix.shape[1] for matrix in own), 0
        self.variables: dict[int, Sparse] = {}
        for variable, matrix in zip(variables, own, strict=True):
            entries = (matrix.data, matrix.indices + first, matrix.indptr)
            self.variables[variable.id] = sp.csr_array(entries, (variable.size, self.count + 1))
            first += matrix.shape[1]

    def __call__(self, expression: Any) -> Sparse:
        if isinstance(expression, cvxpy.Variable):
            return self.variables[expression.id]
        if not expression.size:
            raise UnknownAtom
        if expression.is_constant():
            values = _dense(expression.value, expression.shape)
            return _one_in_each_row(values, np.full(len(values), self.count), self.count + 1)
        if (rule := _rule(expression)) is None:
            raise UnknownAtom
        return sp.csr_array(rule(self, expression))

    def values(self, variable: Any, unknowns: Array) -> Array:
        """The value of a variable."""
        entries = self.variables[variable.id] @ np.append(unknowns, 1.0)
        return entries.reshape(variable.shape, order="F")


def _rule(atom: Any) -> Callable[[Affine, Any], Sparse] | None:
    kind = type(atom)
    return _RULES.get(kind.__name__) if kind.__module__.startswith("cvxpy.atoms.affine") else None


def _one_in_each_row(values: Array, columns: Array, width: int) -> Sparse:
    used = values != 0
    starts = np.concatenate([[0], np.cumsum(used)])
    return sp.csr_array((values[used], columns[used], starts), (len(values), width))


def _dense(value: Any, shape: tuple[int, ...]) -> Array:
    """A constant's entries, broadcast to a shape."""
    value = value.toarray() if sp.issparse(value) else np.asarray(value)
    return 1.0 * np.broadcast_to(value, shape).ravel("F")


def _places(shape: tuple[int, ...], first: int = 0) -> Array:
    return np.arange(first, first + math.prod(shape)).reshape(shape, order="F")


def _broadcast(affine: Affine, expression: Any, shape: tuple[int, ...]) -> Sparse:
    matrix = affine(expression)
    if expression.shape == shape:
        return matrix
    return matrix[np.broadcast_to(_places(expression.shape), shape).ravel("F")]


def _selection(affine: Affine, atom: Any) -> Sparse:
    """Atoms that only move entries show how, if they are given the entries' places.

    A matrix may be put together from thousands of single entries, so a whole tree of such atoms is
    followed before any row is copied. Place zero is for the zeros that an atom fills in.
    """
    parts, count = [sp.csr_array((1, affine.count + 1))], 1
    known: dict[int, Array] = {}

    def places(expression: Any) -> Array:
        nonlocal count
        if id(expression) not in known:
            if _rule(expression) is _selection:
                moved = expression.numeric([places(argument) for argument in expression.args])
                known[id(expression)] = np.reshape(moved, expression.shape, order="F")
            else:
                parts.append(affine(expression))
                known[id(expression)] = _places(expression.shape, count)
                count += expression.size
        return known[id(expression)]

    chosen = places(atom).ravel("F").astype(np.int64)
    if len(parts) == 2 and chosen.all():
        return parts[1][chosen - 1]
    return sp.vstack(parts, "csr")[chosen]


def _addition(affine: Affine, atom: Any) -> Sparse:
    terms = [_broadcast(affine, argument, atom.shape) for argument in atom.args]
    while len(terms) > 1:  # Sums in pairs copy each entry a logarithmic number of times.
        terms = [sum(terms[k + 1 : k + 2], terms[k]) for k in range(0, len(terms), 2)]
    return terms[0]


def _constant_first(atom: Any) -> tuple[Any, Any]:
    """The constant factor of a product and the other one."""
    left, right = atom.args
    if not (left.is_constant() or right.is_constant()):
        raise UnknownAtom
    return (left, right) if left.is_constant() else (right, left)


def _scaled(factors: Array, matrix: Sparse, places: Array) -> Sparse:
    return _one_in_each_row(factors, places.ravel("F"), matrix.shape[0]) @ matrix


def _entrywise_product(affine: Affine, atom: Any) -> Sparse:
    constant, other = _constant_first(atom)
    places = np.broadcast_to(_places(other.shape), atom.shape)
    return _scaled(_dense(constant.value, atom.shape), affine(other), places)


def _quotient(affine: Affine, atom: Any) -> Sparse:
    top, bottom = atom.args
    if not (bottom.is_constant() and (divisors := _dense(bottom.value, atom.shape)).all()):
        raise UnknownAtom
    return _scaled(1 / divisors, affine(top), np.broadcast_to(_places(top.shape), atom.shape))


def _matrix_product(affine: Affine, atom: Any) -> Sparse:
    """vec(L X) is (I x L) vec(X), and vec(X R) is (R' x I) vec(X)."""
    constant, other = _constant_first(atom)
    if not {constant.ndim, other.ndim} <= {1, 2}:
        raise UnknownAtom
    left = constant is atom.args[0]
    inner = constant.shape[-1 if left else 0]
    value = constant.value if left else constant.value.T
    factor, identity = sp.coo_array(value.reshape(-1, inner)), sp.eye_array(other.size // inner)
    return sp.kron(*((identity, factor) if left else (factor, identity)), "csr") @ affine(other)


def _kronecker_product(affine: Affine, atom: Any) -> Sparse:
    constant, other = _constant_first(atom)
    order = slice(None, None, 1 if constant is atom.args[0] else -1)
    value = _dense(constant.value, constant.shape).reshape(constant.shape, order="F")
    factors = np.kron(*(value, np.ones(other.shape))[order])
    places = np.kron(*(np.ones(constant.shape, dtype=np.int64), _places(other.shape))[order])
    return _scaled(factors.ravel("F"), affine(other), places)


def _sum(affine: Affine, atom: Any) -> Sparse:
    (argument,) = atom.args
    kept = np.sum(np.zeros(argument.shape), axis=atom.axis, keepdims=True).shape
    targets = np.broadcast_to(_places(kept), argument.shape).ravel("F")
    adding = _one_in_each_row(np.ones(len(targets)), targets, atom.size).T
    return sp.csr_array(adding) @ affine(argument)


def _trace(affine: Affine, atom: Any) -> Sparse:
    (argument,) = atom.args
    if argument.ndim != 2:
        raise UnknownAtom
    n = argument.shape[0]
    return sp.csr_array(np.ones((1, n))) @ affine(argument)[np.arange(n) * (n + 1)]


def part_of(matrix: Sparse, part: Callable[[Array], Array]) -> Sparse:
    """The matrix with `part` of each entry, such as the real one, and no stored zeros."""
    entries = (part(matrix.data), matrix.indices, matrix.indptr)
    result = sp.csr_array(entries, matrix.shape, copy=True)
    result.eliminate_zeros()
    return result


_MOVING = (
    *("index", "special_index", "transpose", "reshape", "Promote", "broadcast_to"),
    *("Hstack", "Vstack", "Concatenate", "diag_vec", "diag_mat", "upper_tri"),
    *(f"{kind}_wrap" for kind in ("symmetric", "hermitian", "skew_symmetric", "psd", "nsd")),
)
# Atoms go by the names of their classes. If CVXPY renames one, it compiles such models itself.
_RULES: dict[str, Callable[[Affine, Any], Sparse]] = {
    **dict.fromkeys(_MOVING, _selection),
    "AddExpression": _addition,
    "NegExpression": lambda affine, atom: -affine(atom.args[0]),
    "multiply": _entrywise_product,
    "DivExpression": _quotient,
    "MulExpression": _matrix_product,
    "kron": _kronecker_product,
    "Sum": _sum,
    "Trace": _trace,
    "conj": lambda affine, atom: affine(atom.args[0]).conj(),
    "real": lambda affine, atom: part_of(affine(atom.args[0]), np.real),
    "imag": lambda affine, atom: part_of(affine(atom.args[0]), np.imag),
}
