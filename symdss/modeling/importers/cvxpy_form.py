"""The conic form of the data that CVXPY hands to a solver."""

from __future__ import annotations

import math
from collections.abc import Iterator
from typing import Any

import cvxpy
import numpy as np
import scipy.sparse as sp

from symdss.core.cones import FREE, NONNEGATIVE, PSD, SOC, Cones
from symdss.linalg.types import Array, boundaries
from symdss.modeling.importers.conic.form import Answer, ConicForm, gather, literal
from symdss.modeling.importers.conic.quadratic import with_quadratic
from symdss.modeling.importers.conic.rounding import Equations, noise_level, without_rounding
from symdss.modeling.importers.versions import internals, require
from symdss.pipeline.results.result import Result

with internals("cvxpy"):
    from cvxpy.atoms.affine.add_expr import AddExpression
    from cvxpy.atoms.affine.unary_operators import NegExpression
    from cvxpy.atoms.affine.vstack import Vstack
    from cvxpy.settings import OFFSET, PARAM_PROB, A, B, C, P

#: Under this key the data lists each equation that is the imaginary part of the one before it.
IMAGINARY = "imaginary"


class Compiled:
    """The data that CVXPY hands to a conic solver, as a `ConicForm`.

    CVXPY has negated a maximised objective by then, and split complex data into real parts.
    """

    def __init__(self, data: dict[str, Any], sense: str = "min") -> None:
        program = data[PARAM_PROB]
        require("cvxpy", program, "constraints", "cone_dims", "var_id_to_col")
        G, h = -sp.csr_array(data[A]), np.asarray(data[B], dtype=float)
        cones, starts, strides, embedded = _layout(program)
        self._W, self._count = gather(cones, starts, len(h), strides), G.shape[1]
        noise = noise_level(G.data, h, data[C])
        G = self._W @ G
        stated = literal(data[C], data[OFFSET], G, self._W @ h, cones, sense)
        stated = without_rounding(stated, G, _equations(program, data[IMAGINARY]), noise)
        if P in data:
            stated = with_quadratic(stated, sp.csr_array(data[P]))
        self.form = ConicForm(stated, noise, embedded)

    def answer(self, result: Result) -> Answer:
        """The answer in CVXPY's variables, with a multiplier for each of its rows."""
        result, v, z = self.form.answer(result)
        v = None if v is None else v[: self._count]
        return Answer(result, v, None if z is None else self._W.T @ z[: self._W.shape[0]])


def _layout(program: Any) -> tuple[Cones, Array, Array, list[int]]:
    """The cone, each block's start and stride in CVXPY's rows, and the possible embeddings."""
    dims = program.cone_dims
    table, start = [], 0
    vectors = [(FREE, dims.zero), (NONNEGATIVE, dims.nonneg), *((SOC, n) for n in dims.soc)]
    for kind, size in vectors:
        table += [(kind, size, start, 1)] * bool(size)
        start += size
    embedded: list[int] = []
    others = len(table)
    for constraint in (c for c in program.constraints if type(c) is cvxpy.PSD):
        matrix = constraint.args[0]
        count = math.prod(matrix.shape[:-2])  # The matrices of a batch are interleaved.
        if Vstack in constraint.atoms():  # An embedding is built by bmat.
            embedded += range(len(table) - others, len(table) - others + count)
        table += [(PSD, matrix.shape[-1], start + k, count) for k in range(count)]
        start += matrix.size
    kinds, sizes, starts, strides = np.array(table, dtype=np.int64).reshape(-1, 4).T
    return Cones(kinds, sizes), starts, strides, embedded


def _equations(program: Any, imaginary: list[int]) -> Equations:
    """The equations, which are CVXPY's first rows."""
    equations = [c for c in program.constraints if type(c) is cvxpy.Zero]
    sizes = np.array([c.size for c in equations], dtype=np.int64)
    starts, second = boundaries(sizes), np.array(imaginary, dtype=np.int64)
    owner, shift = np.arange(len(sizes)), np.zeros(len(sizes), dtype=np.int64)
    owner[second] -= 1
    shift[second - 1], shift[second] = sizes[second], -sizes[second]

    def terms(v: Array, constraints: Array) -> Array:
        total = np.zeros(starts[-1])
        for k in np.flatnonzero(np.isin(owner, constraints)):
            values = (_value(term, v, program) for term in _summands(equations[k].args[0]))
            size = np.broadcast_to(sum(np.abs(value) for value in values), equations[k].shape)
            total[starts[k] : starts[k + 1]] = size.ravel("F")
        return total

    rows = np.arange(starts[-1])
    return Equations(rows, np.repeat(owner, sizes), rows + np.repeat(shift, sizes), terms)


def _summands(expression: Any) -> Iterator[Any]:
    if isinstance(expression, AddExpression | NegExpression):
        for argument in expression.args:
            yield from _summands(argument)
    else:
        yield expression


def _value(expression: Any, v: Array, program: Any) -> Array:
    """An affine expression at the point v. The values of the model's variables are left alone."""
    constants = {}
    for variable in expression.variables():
        first = program.var_id_to_col[variable.id]
        entries = v[first : first + variable.size].reshape(variable.shape, order="F")
        constants[id(variable)] = cvxpy.Constant(entries)
    with internals("cvxpy"):
        value = expression.tree_copy(constants).value
    return value.toarray() if sp.issparse(value) else np.asarray(value)
