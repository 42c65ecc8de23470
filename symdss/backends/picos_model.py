"""Problems as PICOS models, built from whole sparse maps."""

from __future__ import annotations

from typing import Any, NamedTuple

import cvxopt
import numpy as np
import picos
import scipy.sparse as sp
from picos.expressions import AffineExpression

from symdss.core import vectorize
from symdss.core.cones import Block
from symdss.core.problem import Problem
from symdss.linalg.types import Sparse
from symdss.machine import require_memory
from symdss.reductions.rewrite.signs import explicit_signs
from symdss.reductions.rewrite.standard import realify


class PrimalModel(NamedTuple):
    """A model of the pair's primal, its variables by block, and its constraint Ax = b."""

    model: picos.Problem
    variables: list[Any]
    rows: Any


def to_picos(problem: Problem) -> picos.Problem:
    """The problem as its user stated it, with the same sense and the same optimal value.

    The variables are X0, X1, ..., one a block, or the vector y for an LMI. Complex and
    quaternionic blocks appear as real ones of twice and four times the order.
    """
    require_memory(400.0 * problem.cones.dim, "a PICOS model", "sparsify the problem first")
    plain = realify(explicit_signs(problem).problem).problem
    return primal_model(plain, plain.sign).model if plain.form == "primal" else lmi_model(plain)


def primal_model(problem: Problem, sign: float = 1.0) -> PrimalModel:
    """Optimise `sign` times the primal objective. The blocks are real and plain."""
    model, cones = picos.Problem(), problem.cones
    variables = [_variable(f"X{k}", block) for k, block in enumerate(cones)]
    for variable, block in zip(variables, cones, strict=True):
        if block.kind != "free":
            model.add_constraint(_in_dual_cone(variable, block))  # these cones are self-dual

    def linear(name: str, matrix: Sparse, constant: Any) -> AffineExpression:
        columns = sp.csc_array(matrix)
        # PICOS vectorises a symmetric variable as we do.
        maps = {(variable,): columns[:, cones.span(k)] for k, variable in enumerate(variables)}
        return _affine(name, (matrix.shape[0], 1), maps, constant)

    rows = None
    if problem.constraints:
        rows = model.add_constraint(linear("A(X) - b", problem.A, -problem.b) == 0)
    cost = linear("<C, X>", sign * problem.c_sparse, [sign * problem.offset])
    model.set_objective("min" if sign > 0 else "max", cost)
    return PrimalModel(model, variables, rows)


def lmi_model(problem: Problem) -> picos.Problem:
    """The pair's dual, with one constraint a block. The blocks are real and plain."""
    model, cones, sign = picos.Problem(), problem.cones, problem.sign
    A, b, y = problem.A, problem.b, picos.RealVariable("y", max(problem.constraints, 1))
    if not problem.constraints:  # PICOS solves nothing that has no variable
        A, b = sp.csr_array((1, cones.dim)), np.zeros(1)
        model.add_constraint(y == 0)
    columns = sp.csr_array(A.T)
    for k, block in enumerate(cones):
        linear, constant, shape = -columns[cones.span(k)], problem.c[cones.span(k)], (block.size, 1)
        if block.kind == "psd":
            unpack, shape = _unpacking(block.size), (block.size, block.size)
            linear, constant = unpack @ linear, unpack @ constant
        slack = _affine(f"Z{k}", shape, {(y,): linear}, constant)
        model.add_constraint(_in_dual_cone(slack, block))
    gain = _affine("<b, y>", (1, 1), {(y,): sign * b[None]}, [sign * problem.offset])
    model.set_objective("max" if sign > 0 else "min", gain)
    return model


def _variable(name: str, block: Block) -> Any:
    return (picos.SymmetricVariable if block.kind == "psd" else picos.RealVariable)(
        name, block.size
    )


def _in_dual_cone(expression: AffineExpression, block: Block) -> Any:
    if block.kind == "free":
        return expression == 0
    if block.kind == "nonnegative" or block.size == 1:
        return expression >= 0
    return expression >> 0 if block.kind == "psd" else expression << picos.soc()


def _unpacking(n: int) -> Sparse:
    """The map from a vectorised symmetric matrix to its n * n entries."""
    i, j = np.indices((n, n)).reshape(2, -1)
    source = vectorize.index(np.minimum(i, j), np.maximum(i, j))
    return sp.csr_array((1 / vectorize.weight(i, j), source, np.arange(n * n + 1)))


def _affine(
    name: str, shape: tuple[int, int], maps: dict[tuple[Any, ...], Sparse], constant: Any
) -> AffineExpression:
    maps = maps | {(): np.reshape(constant, (-1, 1))}
    return AffineExpression(name, shape, {key: _spmatrix(value) for key, value in maps.items()})


def _spmatrix(matrix: Any) -> cvxopt.spmatrix:
    # CVXOPT inserts each entry into its column by search, which is cheap in this order.
    coo = sp.csc_array(matrix).tocoo()
    return cvxopt.spmatrix(coo.data.tolist(), coo.row.tolist(), coo.col.tolist(), coo.shape, "d")
