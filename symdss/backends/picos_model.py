"""Problems as PICOS models, built from whole sparse maps, and the points of solved models.

PICOS is slow to import, and this module is loaded with every back end. So each function imports it.
"""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import numpy as np
import scipy.sparse as sp

from symdss.backends.interface import candidate
from symdss.core import vectorize
from symdss.core.cones import Block
from symdss.core.point import Point
from symdss.core.problem import Problem
from symdss.core.reduction import Reduction
from symdss.errors import InputError
from symdss.linalg.types import Array, Sparse
from symdss.machine import require_memory
from symdss.reductions.rewrite.signs import explicit_signs
from symdss.reductions.rewrite.standard import realify

if TYPE_CHECKING:
    import picos


def to_picos(problem: Problem) -> picos.Problem:
    """The problem as its user stated it, with the same sense and the same optimal value.

    The variables are X0, X1, ..., one a block, or the vector y for an LMI. Complex and
    quaternionic blocks appear as real ones of twice and four times the order.
    """
    target = plain(problem).problem
    return model_of(target, target.form)


def plain(problem: Problem) -> Reduction:
    """The problem with real blocks only, and with X >= 0 written out."""
    require_memory(400.0 * problem.cones.dim, "a PICOS model", "sparsify the problem first")
    return explicit_signs(problem).then(realify)


def model_of(problem: Problem, form: str) -> picos.Problem:
    """The side `form` of a `plain` pair, with the user's objective."""
    return primal_model(problem) if form == "primal" else lmi_model(problem)


def point_of(model: picos.Problem, problem: Problem, form: str) -> Point | None:
    """The values and the duals in `model_of(problem, form)`. None if some are missing.

    Variables are found by name and constraints by place, so a copy of the model serves as well.
    """
    blocks, m = list(problem.cones), problem.constraints
    constraints = list(model.constraints.values())
    if form == "primal":
        xs = [_value(model, f"X{k}", _shape(block)) for k, block in enumerate(blocks)]
        place = sum(block.kind != "free" for block in blocks)
        y = _dual(constraints, place, (m, 1)) if m else np.zeros(0)
    else:
        y = _value(model, "y", (max(m, 1), 1))
        xs = [_dual(constraints, k, _shape(block)) for k, block in enumerate(blocks, int(not m))]
    known = [x for x in xs if x is not None]
    if y is None or len(known) < len(xs):
        return None
    return candidate(np.concatenate([np.zeros(0), *known]), y[:m])


def _shape(block: Block) -> tuple[int, int]:
    return block.size, block.size if block.kind == "psd" else 1


def _value(model: picos.Problem, name: str, shape: tuple[int, int]) -> Array | None:
    variable = model.variables.get(name)
    if variable is None or variable.shape != shape:
        raise _mismatch(f"variable {name} of shape {shape}")
    return _coordinates(variable.value_as_matrix, shape) if variable.valued else None


def _dual(constraints: list[Any], place: int, shape: tuple[int, int]) -> Array | None:
    if place >= len(constraints) or constraints[place].size != shape:
        raise _mismatch(f"constraint of shape {shape} in place {place}")
    dual = constraints[place].dual
    return None if dual is None else _coordinates(dual, shape)


def _coordinates(value: Any, shape: tuple[int, int]) -> Array:
    import cvxopt

    matrix = np.reshape(cvxopt.matrix(value), shape)
    return matrix.ravel() if shape[1] == 1 else vectorize.to_vector((matrix + matrix.T) / 2)


def _mismatch(missing: str) -> InputError:
    return InputError(f"the model is not this problem's to_picos(): it has no {missing}")


def primal_model(problem: Problem) -> picos.Problem:
    """The pair's primal: a constraint for each block that is not free, and then Ax = b."""
    import picos

    model, cones, sign = picos.Problem(), problem.cones, problem.sign
    variables = [_variable(f"X{k}", block) for k, block in enumerate(cones)]
    for variable, block in zip(variables, cones, strict=True):
        if block.kind != "free":
            model.add_constraint(_in_dual_cone(variable, block))  # These cones are self-dual.

    def linear(name: str, matrix: Sparse, constant: Any) -> Any:
        columns = sp.csc_array(matrix)
        # PICOS vectorises a symmetric variable as we do.
        maps = {(variable,): columns[:, cones.span(k)] for k, variable in enumerate(variables)}
        return _affine(name, (matrix.shape[0], 1), maps, constant)

    if problem.constraints:
        model.add_constraint(linear("A(X) - b", problem.A, -problem.b) == 0)
    cost = linear("<C, X>", sign * problem.c_sparse, [sign * problem.offset])
    model.set_objective("min" if sign > 0 else "max", cost)
    return model


def lmi_model(problem: Problem) -> picos.Problem:
    """The pair's dual, with one constraint a block."""
    import picos

    model, cones, sign = picos.Problem(), problem.cones, problem.sign
    A, b, y = problem.A, problem.b, picos.RealVariable("y", max(problem.constraints, 1))
    if not problem.constraints:  # PICOS solves nothing that has no variable.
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
    import picos

    return (picos.SymmetricVariable if block.kind == "psd" else picos.RealVariable)(
        name, block.size
    )


def _in_dual_cone(expression: Any, block: Block) -> Any:
    import picos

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
) -> Any:
    from picos.expressions import AffineExpression

    maps = maps | {(): np.reshape(constant, (-1, 1))}
    return AffineExpression(name, shape, {key: _spmatrix(value) for key, value in maps.items()})


def _spmatrix(matrix: Any) -> Any:
    import cvxopt

    # CVXOPT inserts each entry into its column by search, which is cheap in this order.
    coo = sp.csc_array(matrix).tocoo()
    return cvxopt.spmatrix(coo.data.tolist(), coo.row.tolist(), coo.col.tolist(), coo.shape, "d")
