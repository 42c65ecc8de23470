"""The conic form of the data that CVXPY hands to a solver."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator
from typing import Any

import cvxpy
import numpy as np
import scipy.sparse as sp

from symdss.core.cones import FREE, NONNEGATIVE, PSD, SOC, Cones
from symdss.linalg.types import Array
from symdss.modeling.importers.conic.form import Answer, ConicForm, gather, literal
from symdss.modeling.importers.conic.quadratic import with_quadratic
from symdss.modeling.importers.conic.rounding import Equations, inferred_noise, without_rounding
from symdss.modeling.importers.versions import internals, require
from symdss.pipeline.results.result import Result

with internals("cvxpy"):
    from cvxpy.atoms.affine.add_expr import AddExpression
    from cvxpy.atoms.affine.unary_operators import NegExpression
    from cvxpy.atoms.affine.vstack import Vstack
    from cvxpy.settings import OFFSET, PARAM_PROB, A, B, C, P

#: Under this key the data lists the model's equations, each as its one or two real parts.
EQUATIONS = "equations"


class Compiled:
    """The data that CVXPY hands to a conic solver, as a `ConicForm`.

    CVXPY has negated a maximised objective by then, and split complex data into real parts.
    """

    def __init__(self, data: dict[str, Any], sense: str = "min") -> None:
        program = data[PARAM_PROB]
        require("cvxpy", program, "constraints", "cone_dims", "var_id_to_col")
        G, h = -sp.csr_array(data[A]), np.asarray(data[B], dtype=float)
        cones, starts, strides, embedded = _layout(program, data[EQUATIONS])
        self._W, self._count = gather(cones, starts, len(h), strides), G.shape[1]
        noise = inferred_noise(G.data, h, data[C])
        G = self._W @ G
        stated = literal(data[C], data[OFFSET], G, self._W @ h, cones, sense)
        stated = without_rounding(stated, G, _equations(program, cones, data[EQUATIONS]), noise)
        if P in data:
            stated = with_quadratic(stated, sp.csr_array(data[P]))
        self.form = ConicForm(stated, noise, embedded)

    def answer(self, result: Result) -> Answer:
        """The answer in CVXPY's variables, with a multiplier for each of its rows."""
        result, v, z = self.form.answer(result)
        v = None if v is None else v[: self._count]
        return Answer(result, v, None if z is None else self._W.T @ z[: self._W.shape[0]])


def _layout(program: Any, equations: list[list[Any]]) -> tuple[Cones, Array, Array, list[int]]:
    """The cone, each block's start and stride in CVXPY's rows, and the possible embeddings."""
    dims = program.cone_dims
    table, start = [], 0
    vectors = [(FREE, len(parts) * parts[0].size) for parts in equations]
    vectors += [(NONNEGATIVE, dims.nonneg), *((SOC, n) for n in dims.soc)]
    for kind, size in vectors:
        table += [(kind, size, start, 1)] * bool(size)
        start += size
    embedded: list[int] = []
    others = len(table)
    for constraint in (c for c in program.constraints if type(c) is cvxpy.PSD):
        matrix = constraint.args[0]
        count = math.prod(matrix.shape[:-2])  # The matrices of a batch are interleaved.
        if may_embed(constraint):
            embedded += range(len(table) - others, len(table) - others + count)
        table += [(PSD, matrix.shape[-1], start + k, count) for k in range(count)]
        start += matrix.size
    kinds, sizes, starts, strides = np.array(table, dtype=np.int64).reshape(-1, 4).T
    return Cones(kinds, sizes), starts, strides, embedded


def _equations(program: Any, cones: Cones, equations: list[list[Any]]) -> Equations:
    def terms(k: int, v: Array) -> Array:
        def value(variable: Any) -> Array:
            first = program.var_id_to_col[variable.id]
            return v[first : first + variable.size].reshape(variable.shape, order="F")

        return np.sum([term_sizes(part.args[0], value) for part in equations[k]], axis=0)

    return Equations.of(cones, [parts[0].size for parts in equations], terms)


def may_embed(constraint: Any) -> bool:
    """Whether an LMI may be the real embedding of a Hermitian one, which is built by `bmat`."""
    return Vstack in constraint.atoms()


def term_sizes(expression: Any, value: Callable[[Any], Array]) -> Array:
    """For each entry of a sum, the sizes of its terms added up, with `value` for each variable."""
    constants = {id(x): cvxpy.Constant(value(x)) for x in expression.variables()}
    with internals("cvxpy"):
        terms = [term.tree_copy(constants).value for term in _summands(expression)]
    total = sum(np.abs(term.toarray() if sp.issparse(term) else term) for term in terms)
    return np.broadcast_to(total, expression.shape).ravel("F")


def _summands(expression: Any) -> Iterator[Any]:
    if isinstance(expression, AddExpression | NegExpression):
        for argument in expression.args:
            yield from _summands(argument)
    else:
        yield expression
