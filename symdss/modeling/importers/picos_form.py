"""The conic form of a PICOS problem that has linear, second-order and matrix constraints only."""

from __future__ import annotations

import math
from typing import Any, NamedTuple

import cvxopt
import numpy as np
import picos
import scipy.sparse as sp

from symdss.core.cones import FREE, NONNEGATIVE, PSD, SOC, Cones
from symdss.linalg.types import Array, Sparse, boundaries
from symdss.modeling.importers.conic.form import Answer, ConicForm, gather, literal, refusal
from symdss.modeling.importers.conic.rounding import Equations, inferred_noise, without_rounding
from symdss.modeling.importers.versions import internals, require
from symdss.pipeline.results.result import Result

with internals("picos"):
    from picos import constraints as kinds
    from picos.modeling import solution as words

    NATIVE = (
        kinds.AffineConstraint,
        kinds.ComplexAffineConstraint,
        kinds.SOCConstraint,
        kinds.RSOCConstraint,
        kinds.LMIConstraint,
        kinds.ComplexLMIConstraint,
        kinds.DummyConstraint,
    )
require("picos", picos.expressions.AffineExpression, "sparse_matrix_form")


class _Membership(NamedTuple):
    """The expressions, laid end to end, lie in one block."""

    expressions: list[Any]
    kind: int
    size: int
    degree: int = 1


def _membership(constraint: Any) -> _Membership:
    if isinstance(constraint, kinds.AffineConstraint):
        kind = FREE if constraint.is_equality() else NONNEGATIVE
        return _Membership([constraint.ge0], kind, len(constraint))
    if isinstance(constraint, kinds.ComplexAffineConstraint):
        difference = constraint.lhs - constraint.rhs
        return _Membership([difference, -1j * difference], FREE, 2 * len(constraint))
    if isinstance(constraint, kinds.SOCConstraint):
        return _Membership([constraint.ub, constraint.ne], SOC, len(constraint))
    if isinstance(constraint, kinds.RSOCConstraint):
        a, b = constraint.ub1, constraint.ub2
        return _Membership([a + b, a - b, 2 * constraint.ne], SOC, len(constraint))
    if isinstance(constraint, kinds.LMIConstraint):
        degree = 2 if isinstance(constraint, kinds.ComplexLMIConstraint) else 1
        return _Membership([constraint.psd], PSD, constraint.size[0], degree)
    if isinstance(constraint, kinds.ExpConeConstraint):
        raise refusal("an exponential cone (from exp, log, an entropy or the like)")
    raise refusal(f"a {type(constraint).__name__}, {constraint}")


def _dual(constraint: Any, z: Array) -> Any:
    """PICOS's dual of a constraint, from the multipliers of its `_membership`.

    Those of a complex LMI come conjugated, which is how PICOS's own solve returns them.
    """
    if isinstance(constraint, kinds.ComplexAffineConstraint):
        z = z[: len(z) // 2].real + 1j * z[len(z) // 2 :].real
    elif isinstance(constraint, kinds.RSOCConstraint):
        z = np.r_[z[0] + z[1], z[0] - z[1], 2 * z[2:]].real
    elif not isinstance(constraint, kinds.ComplexLMIConstraint):
        z = z.real
    return cvxopt.matrix(np.ascontiguousarray(z), constraint.size)


class Compiled:
    """A PICOS problem that has an affine objective and `NATIVE` constraints, as a `ConicForm`."""

    def __init__(self, model: picos.Problem) -> None:
        self._model, variables = model, list(model.variables.values())
        for variable in variables:
            if isinstance(variable, picos.IntegerVariable | picos.BinaryVariable):
                raise refusal(f"the integer or binary variable {variable.name}")
        *firsts, self._count = boundaries(np.array([v.dim for v in variables], dtype=np.int64))
        self._firsts = dict(zip(variables, firsts, strict=True))
        self._constraints = [
            c for c in model.constraints.values() if not isinstance(c, kinds.DummyConstraint)
        ]
        blocks = [_membership(constraint) for constraint in self._constraints]
        G, h = self._rows([e for block in blocks for e in block.expressions])
        lengths = [sum(map(len, block.expressions)) for block in blocks]
        self._starts = boundaries(np.array(lengths, dtype=np.int64))
        cones = Cones(*np.array([block[1:] for block in blocks], dtype=np.int64).reshape(-1, 3).T)
        self._W = gather(cones, self._starts[:-1], len(h))
        noise = inferred_noise(G.data.real, h.real)
        G, h = sp.csr_array((self._W @ G).real), (self._W @ h).real
        equations = self._equations(cones)
        bounds, limits = self._bounds()
        if len(limits):
            G, h = sp.vstack([G, bounds], format="csr"), np.r_[h, limits]
            cones = Cones.join([cones, Cones(NONNEGATIVE, len(limits))])
        sense, objective = model.objective.normalized
        cost, offset = self._rows([objective if sense == "min" else -objective])
        stated = literal(cost.toarray().ravel(), offset[0], G, h, cones, sense)
        self.form = ConicForm(without_rounding(stated, G, equations, noise), noise)

    def _equations(self, cones: Cones) -> Equations:
        """The equations among the constraints. PICOS keeps their two sides, and no other terms."""
        equations = [self._constraints[k] for k in np.flatnonzero(cones.kind == FREE)]

        def terms(k: int, v: Array) -> Array:
            G, h = self._rows([equations[k].lhs, equations[k].rhs])
            return np.abs(G @ v + h).reshape(2, -1).sum(axis=0)

        return Equations.of(cones, [len(equation) for equation in equations], terms)

    def _rows(self, expressions: list[Any]) -> tuple[Sparse, Array]:
        """G and h, with Gv + h the expressions' entries, column by column and end to end."""
        none = np.zeros(0, dtype=np.int64)
        entries, constants, start = [(none, none, none)], [np.zeros(0)], 0
        for expression in expressions:
            # Asking for all the model's variables would take a step for each, every time.
            own = {variable: self._firsts[variable] for variable in expression.variables}
            A, b = expression.sparse_matrix_form(own, dense_b=True)
            i, j, values = (np.array(part).ravel() for part in (A.I, A.J, A.V))
            if len(values):
                firsts, dims = np.array(sorted((first, v.dim) for v, first in own.items())).T
                packed = boundaries(dims)
                k = np.searchsorted(packed, j, side="right") - 1
                entries.append((start + i, j - packed[k] + firsts[k], values))
            constants.append(np.array(b).ravel())
            start += len(expression)
        i, j, values = (np.concatenate(column) for column in zip(*entries, strict=True))
        return sp.csr_array((1.0 * values, (i, j)), (start, self._count)), np.concatenate(constants)

    def _bounds(self) -> tuple[Sparse, Array]:
        """The variables' own bounds, as Gv + h >= 0."""
        rows = [
            (first + k, sign, limit)
            for variable, first in self._firsts.items()
            for sign, side in zip((1.0, -1.0), variable.bound_dicts, strict=True)
            for k, limit in side.items()
        ]
        columns, signs, limits = np.array(rows).reshape(-1, 3).T
        places = (np.arange(len(rows)), columns.astype(np.int64))
        return sp.csr_array((signs, places), (len(rows), self._count)), -signs * limits

    def answer(self, result: Result) -> Answer:
        """The answer in the model's variables."""
        return self.form.answer(result)

    def solution(self, found: Answer) -> picos.Solution:
        """The answer as PICOS's solution, with the result itself as `info["result"]`."""
        result, v, z = found
        primals = {
            variable: None if v is None else cvxopt.matrix(v[first : first + variable.dim].copy())
            for variable, first in self._firsts.items()
        }
        duals: dict[Any, Any] = dict.fromkeys(self._model.constraints.values())
        if z is not None:
            duals = {c: cvxopt.spmatrix([], [], [], c.size) for c in duals}
            z = self._W.T @ z[: self._W.shape[0]]
            for constraint, part in zip(
                self._constraints, np.split(z, self._starts[1:]), strict=False
            ):
                duals[constraint] = _dual(constraint, part)
        primal, dual, problem = _statuses(found)
        return picos.Solution(
            primals,
            duals,
            self._model,
            solver="symdss",
            primalStatus=primal,
            dualStatus=dual,
            problemStatus=problem,
            searchTime=float(result.seconds.get("total", sum(result.seconds.values()))),
            info={"result": result},
            vectorizedPrimals=True,
            reportedValue=float(result.value) if math.isfinite(result.value) else None,
        )


def _statuses(found: Answer) -> tuple[str, str, str]:
    """What PICOS calls the variables, the duals and the problem."""
    result = found.result
    if result.status == "optimal":
        return words.SS_OPTIMAL, words.SS_OPTIMAL, words.PS_FEASIBLE
    if result.status == "infeasible":
        return words.SS_INFEASIBLE, words.SS_INFEASIBLE, words.PS_INFEASIBLE
    if result.status == "unbounded":
        return words.SS_UNKNOWN, words.SS_INFEASIBLE, words.PS_UNBOUNDED
    if found.variables is None:
        return words.SS_FAILURE, words.SS_FAILURE, words.PS_UNKNOWN
    attained = result.upper if result.problem.sense == "min" else result.lower
    if result.status == "bound" and attained == result.value:
        return words.SS_FEASIBLE, words.SS_UNKNOWN, words.PS_FEASIBLE
    return words.SS_UNKNOWN, words.SS_UNKNOWN, words.PS_UNKNOWN
