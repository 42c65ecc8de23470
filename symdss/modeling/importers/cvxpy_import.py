"""CVXPY problems as models. CVXPY compiles them, as it does for any conic solver."""

from __future__ import annotations

import math
import warnings
from itertools import pairwise
from typing import Any

import cvxpy
import numpy as np
import scipy.sparse as sp
from cvxpy import settings
from cvxpy.atoms.affine.vstack import Vstack
from cvxpy.constraints import PSD, SOC, NonNeg, Zero
from cvxpy.reductions.solution import Solution
from cvxpy.reductions.solvers import utilities
from cvxpy.reductions.solvers.conic_solvers.conic_solver import ConicSolver

from symdss.core import cones
from symdss.errors import InputError
from symdss.linalg.types import Array, boundaries, ranges
from symdss.modeling.importers.conic import (
    Answer,
    ConicForm,
    drop_rounding,
    gather,
    literal,
    refusal,
)
from symdss.pipeline.results.result import Result

_STATUSES = {
    "optimal": settings.OPTIMAL,
    "inaccurate": settings.OPTIMAL_INACCURATE,
    "bound": settings.USER_LIMIT,
    "infeasible": settings.INFEASIBLE,
    "unbounded": settings.UNBOUNDED,
}
_REFUSED = {
    "ExpCone": "an exponential cone (from exp, log, entr, kl_div, log_det or the like)",
    "PowCone3D": "a power cone",
    "PowConeND": "a power cone",
}


class Compiled:
    """The data that CVXPY hands to a conic solver, as a `ConicForm`.

    CVXPY has negated a maximised objective by then, and split complex data into real parts.
    """

    def __init__(self, data: dict[str, Any], sense: str = "min", real: bool = False) -> None:
        dims, constraints = data[ConicSolver.DIMS], data[settings.PARAM_PROB].constraints
        G, h = -sp.csr_array(data[settings.A]), np.asarray(data[settings.B], dtype=float)
        if not real:
            G, h = drop_rounding(G, h, *_complex_rows(constraints))
        blocks = [(cones.FREE, dims.zero), (cones.NONNEGATIVE, dims.nonneg)]
        blocks += [(cones.SOC, size) for size in dims.soc]
        embedded: list[int] = []
        table, start = [], 0
        for kind, size in blocks:
            table += [(kind, size, start, 1)] * bool(size)
            start += size
        for constraint in (c for c in constraints if type(c) is PSD):
            matrix = constraint.args[0]
            count = math.prod(matrix.shape[:-2])  # the matrices of a batch are interleaved
            if Vstack in constraint.atoms():  # an embedding is built by bmat
                embedded += range(len(table), len(table) + count)
            table += [(cones.PSD, matrix.shape[-1], start + k, count) for k in range(count)]
            start += matrix.size
        kinds, sizes, starts, strides = np.array(table, dtype=np.int64).reshape(-1, 4).T
        product = cones.Cones(kinds, sizes)
        self._W = W = gather(product, starts, len(h), strides)
        stated = literal(data[settings.C], data[settings.OFFSET], W @ G, W @ h, product, sense)
        self.form = ConicForm(stated, embedded)

    def answer(self, result: Result) -> Answer:
        """The answer, with a multiplier for each of CVXPY's rows."""
        found = self.form.answer(result)
        z = found.multipliers
        return found._replace(multipliers=None if z is None else self._W.T @ z)


def _complex_rows(constraints: list[Any]) -> tuple[Array, Array]:
    """The rows that may be the two parts of a complex equation, which CVXPY puts side by side."""
    equations = [c for c in constraints if type(c) is Zero]
    sizes = np.array([c.size for c in equations], dtype=np.int64)
    marks = [(c.shape, {v.id for v in c.variables()}) for c in equations]
    paired = [a[0] == b[0] and bool(a[1] & b[1]) for a, b in pairwise(marks)]
    first = np.flatnonzero(paired)
    real = ranges(boundaries(sizes)[first], sizes[first])
    return real, real + np.repeat(sizes[first], sizes[first])


def has_answer(found: Answer) -> bool:
    """Whether CVXPY has a status for the answer other than an error."""
    return found.variables is not None or found.result.status in ("infeasible", "unbounded")


class Interface(ConicSolver):
    """The two ends of a CVXPY solver: it asks for the conic data, and takes an `Answer` back."""

    SUPPORTED_CONSTRAINTS: Any = [Zero, NonNeg, SOC, PSD]
    MIP_CAPABLE = True  # so that `apply` can refuse integer variables in its own words
    MI_SUPPORTED_CONSTRAINTS = SUPPORTED_CONSTRAINTS

    def name(self) -> str:
        return "SYMDSS"

    def import_solver(self) -> None:
        pass

    def cite(self, data: Any) -> str:
        return (
            "@article{miller2019decomposed,\n"
            "  title = {Decomposed Structured Subsets for Semidefinite and Sum-of-Squares "
            "Optimization},\n"
            "  author = {Miller and Zheng and Sznaier and Papachristodoulou},\n"
            "  journal = {arXiv:1911.12859},\n"
            "  year = {2019}\n}"
        )

    def can_solve(self, problem_form: Any) -> bool:
        for name in sorted({cone.__name__ for cone in problem_form.cones()} & _REFUSED.keys()):
            raise refusal(_REFUSED[name])
        return super().can_solve(problem_form)

    def apply(self, problem: Any) -> tuple[dict[str, Any], dict[str, Any]]:
        if problem.is_mixed_integer():
            raise refusal("integer or boolean variables")
        data, inverse = super().apply(problem)
        return data | {settings.OFFSET: float(inverse[settings.OFFSET])}, inverse

    def solve_via_data(self, *arguments: Any, **options: Any) -> Answer:
        raise InputError("solve the model with symdss.solve or symdss.CvxpySolver")

    def invert(self, solution: Answer, inverse_data: Any) -> Solution:
        result, v, z = solution
        duals = {}
        if z is not None:
            constraints = inverse_data[self.EQ_CONSTR] + inverse_data[self.NEQ_CONSTR]
            duals = utilities.get_dual_values(z, utilities.extract_dual_value, constraints)
            for c in constraints:
                if type(c) is PSD and c.args[0].ndim > 2:  # CVXPY leaves a batch's dual flat
                    duals[c.id] = np.reshape(duals[c.id], c.args[0].shape, order="F")
        summary = result.summary()
        # A solver is not told the model's sense, so what depends on it is left out.
        names = ("status", "gap", "solver", "blocks", "constraints", "errors", "seconds")
        attributes = {
            settings.SOLVE_TIME: result.seconds.get("total", sum(result.seconds.values())),
            settings.EXTRA_STATS: {name: summary[name] for name in names},
        }
        value = result.value if result.problem.sense == "min" else -result.value
        primals = {} if v is None else {inverse_data[self.VAR_ID]: v}
        return Solution(_STATUSES[result.status], value, primals, duals, attributes)


# CVXPY keeps a compiled problem for as long as the solver is the same object.
_INTERFACE = Interface()


class CvxpyModel:
    """A CVXPY problem at its parameters' present values."""

    def __init__(self, model: cvxpy.Problem) -> None:
        self._model = model
        try:
            data, self._chain, self._inverse = model.get_problem_data(
                _INTERFACE, ignore_dpp=not model.is_dpp(), solver_opts={}
            )
        except (cvxpy.DCPError, cvxpy.SolverError) as error:
            raise InputError(f"CVXPY cannot put the model in conic form: {error}") from error
        leaves = model.variables() + model.parameters() + model.constants()
        self._compiled = Compiled(
            data,
            sense="max" if isinstance(model.objective, cvxpy.Maximize) else "min",
            real=not any(leaf.is_complex() for leaf in leaves),
        )
        self.problem = self._compiled.form.problem

    def finish(self, result: Result) -> Result:
        """Fill in the model's values, duals and status."""
        found = self._compiled.answer(result)
        if has_answer(found):
            with warnings.catch_warnings(action="ignore"):  # the result says if it is inaccurate
                self._model.unpack_results(found, self._chain, self._inverse)
        else:
            # CVXPY has no public way to forget a solution, and an old one must not pass for new.
            self._model._clear_solution()
            self._model._status = settings.SOLVER_ERROR
        return found.result

    def __repr__(self) -> str:
        return f"<CVXPY model as {self.problem}>"


def from_cvxpy(model: Any) -> CvxpyModel:
    """A CVXPY problem as a `Model`."""
    if not isinstance(model, cvxpy.Problem):
        raise InputError(f"expected a cvxpy.Problem, not {type(model).__name__}")
    if not model.variables():
        raise InputError("the model has no variables")
    for parameter in model.parameters():
        if parameter.value is None:
            raise InputError(f"the parameter {parameter.name()} has no value")
    return CvxpyModel(model)
