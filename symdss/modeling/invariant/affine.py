"""The coefficients of the affine functions of x in which the user states an LMI."""

from __future__ import annotations

import copy
from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
import scipy.sparse as sp

from symdss import deadline
from symdss.core.arrays import real
from symdss.errors import InputError
from symdss.linalg.types import Array, Sparse, frozen, largest
from symdss.modeling.invariant.entrywise import Entrywise
from symdss.modeling.invariant.orbitals import Orbitals
from symdss.tolerances import DATA_NOISE

# A coefficient is read where its variable has this value. A power of two scales without rounding,
# and beside so large a term the constant rounds away, so the coefficient keeps every digit.
_STEP = 2.0**400
# A smaller coefficient is what is left of a constant that was lost in terms that cancel.
_LEAST_COEFFICIENT = 2.0**-300


def matrix_coefficients(
    function: Any,
    name: str,
    variables: int,
    orbitals: Orbitals,
    rng: np.random.Generator,
    samples: int | None,
) -> Sparse:
    """The entries of `function(x, i, j)` on the orbitals: the constant, then a row a variable."""
    _require_callable(function, name, "(x, i, j)")
    generic = Entrywise(partial(function, frozen(rng.standard_normal(variables))), name, orbitals)

    def matrix_at(x: Array) -> Entrywise:
        matrix = copy.copy(generic)
        matrix.function = partial(function, frozen(x))
        return matrix

    def entries_at(x: Array) -> Array:
        return matrix_at(x)(orbitals.first, orbitals.second)

    rows, x = _coefficients(entries_at, name, variables, rng)
    # A fault in any one coefficient matrix shows at a random x.
    matrix_at(x).on_orbitals(rng, samples)
    return sp.csr_array((rows + rows[:, orbitals.transpose]) / 2)


def vector_coefficients(
    function: Any, name: str, variables: int, rng: np.random.Generator
) -> Sparse:
    """The same for `function(x)`, which gives some numbers. None stands for no numbers."""
    if function is None:
        return sp.csr_array((1 + variables, 0))
    _require_callable(function, name, "x")

    def values_at(x: Array) -> Array:
        try:
            values = function(frozen(x))
        except Exception as error:
            raise InputError(f"{name}(x) raised {error!r}") from error
        numbers = real(values, f"{name}(x)")
        if np.asarray(values).dtype == bool:
            raise InputError(f"{name}(x) gives truth values; give a - b for a >= b or a == b")
        return numbers.ravel()

    return _coefficients(values_at, name, variables, rng)[0]


def _require_callable(function: Any, name: str, arguments: str) -> None:
    if not callable(function):
        raise InputError(f"{name} must be a function of {arguments}, not {type(function).__name__}")


def _coefficients(
    evaluate: Callable[[Array], Array], name: str, variables: int, rng: np.random.Generator
) -> tuple[Sparse, Array]:
    """The constant and the coefficients as rows, and a random x at which all weigh alike."""
    constant = evaluate(np.zeros(variables))
    rows = [sp.csr_array(constant[None])]
    for k in range(variables):
        deadline.check()
        try:
            with np.errstate(all="ignore"):
                moved = evaluate(_STEP * (np.arange(variables) == k))
            row = (moved.reshape(constant.shape) - constant) / _STEP
        except (ArithmeticError, ValueError) as error:
            raise InputError(f"{name} is not an affine function of x[{k}]") from error
        row[np.abs(row) < _LEAST_COEFFICIENT] = 0
        rows.append(sp.csr_array(row[None]))
    table = sp.vstack(rows, format="csr")
    peaks = np.array([largest(row.data) or 1.0 for row in rows])
    x = rng.choice([-1, 1], variables) * rng.uniform(1, 2, variables) * peaks[0] / peaks[1:]
    # The second point has the other signs, and the third shows products of small variables.
    for point in (x, -x, rng.standard_normal(variables)):
        found, weights = evaluate(point), np.append(1.0, point)
        slack = DATA_NOISE * largest(np.abs(weights) @ abs(table))
        if found.shape != constant.shape or largest(found - weights @ table) > slack:
            raise InputError(f"{name} is not an affine function of x")
    return table, x
