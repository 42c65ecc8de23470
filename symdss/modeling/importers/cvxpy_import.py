"""CVXPY problems as models, and the two ends of a CVXPY solver."""

from __future__ import annotations

import warnings
from contextlib import suppress
from typing import Any
from weakref import WeakValueDictionary

import cvxpy
import numpy as np

from symdss.errors import InputError
from symdss.modeling.importers.conic.form import Answer, Unsupported, refusal
from symdss.modeling.importers.cvxpy_affine import UnknownAtom
from symdss.modeling.importers.cvxpy_direct import Direct
from symdss.modeling.importers.cvxpy_form import EQUATIONS, Compiled
from symdss.modeling.importers.versions import internals, require
from symdss.pipeline.results.result import Result

with internals("cvxpy"):
    from cvxpy import settings
    from cvxpy.constraints import PSD, SOC, NonNeg, Zero
    from cvxpy.reductions.solution import Solution
    from cvxpy.reductions.solvers.conic_solvers.conic_solver import ConicSolver
    from cvxpy.reductions.solvers.utilities import extract_dual_value, get_dual_values
require("cvxpy", ConicSolver, "can_solve", "supports_quad_obj", "EQ_CONSTR", "NEQ_CONSTR", "VAR_ID")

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

# The constraints of the models seen, by their ids. A compiled model no longer tells which of its
# equations were complex.
_STATED: WeakValueDictionary[int, Any] = WeakValueDictionary()


def has_answer(found: Answer) -> bool:
    """Whether CVXPY has a status for the answer other than an error."""
    return found.variables is not None or found.result.status in ("infeasible", "unbounded")


def _are_parts(first: Any, second: Any) -> bool:
    """Whether two compiled equations are the real and the imaginary part of one of the model's.

    The real part keeps the id of the whole, and the imaginary part follows it under a new one.
    """
    whole = _STATED.get(first.id)
    new = second.id not in _STATED and first.shape == second.shape
    return new and whole is not None and whole.is_complex()


class Interface(ConicSolver):
    """The two ends of a CVXPY solver: it asks for the conic data, and takes an `Answer` back."""

    SUPPORTED_CONSTRAINTS: Any = [Zero, NonNeg, SOC, PSD]
    MIP_CAPABLE = True  # This lets `apply` refuse integer variables in its own words.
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

    def supports_quad_obj(self) -> bool:
        return True

    def can_solve(self, problem_form: Any) -> bool:
        with internals("cvxpy"):
            cones, model = problem_form.cones(), problem_form._problem
        _STATED.update((constraint.id, constraint) for constraint in model.constraints)
        for name in sorted({cone.__name__ for cone in cones} & _REFUSED.keys()):
            raise refusal(_REFUSED[name])
        return super().can_solve(problem_form)

    def apply(self, problem: Any) -> tuple[dict[str, Any], dict[str, Any]]:
        if problem.is_mixed_integer():
            raise refusal("integer or boolean variables")
        data, inverse = super().apply(problem)
        equations: list[list[Any]] = []
        for part in inverse[self.EQ_CONSTR]:
            if equations and len(equations[-1]) == 1 and _are_parts(equations[-1][0], part):
                equations[-1].append(part)
            else:
                equations.append([part])
        offset = float(inverse[settings.OFFSET])
        return data | {settings.OFFSET: offset, EQUATIONS: equations}, inverse

    def solve_via_data(self, *arguments: Any, **options: Any) -> Answer:
        raise InputError("solve the model with symdss.solve or symdss.CvxpySolver")

    def invert(self, solution: Answer, inverse_data: Any) -> Solution:
        result, v, z = solution
        duals = {}
        if z is not None:
            constraints = inverse_data[self.EQ_CONSTR] + inverse_data[self.NEQ_CONSTR]
            duals = get_dual_values(z, extract_dual_value, constraints)
            for c in constraints:
                if type(c) is PSD and c.args[0].ndim > 2:  # CVXPY leaves a batch's dual flat.
                    duals[c.id] = np.reshape(duals[c.id], c.args[0].shape, order="F")
        return _solution(result, {} if v is None else {inverse_data[self.VAR_ID]: v}, duals)


def _solution(result: Result, primals: dict[int, Any], duals: dict[int, Any]) -> Solution:
    """CVXPY's solution of the model as a minimisation."""
    summary = result.summary()
    # A solver is not told the model's sense, so what depends on it is left out.
    names = ("status", "gap", "solver", "blocks", "constraints", "errors", "seconds")
    attributes = {
        settings.SOLVE_TIME: result.seconds.get("total", sum(result.seconds.values())),
        settings.EXTRA_STATS: {name: summary[name] for name in names},
    }
    value = result.value if result.problem.sense == "min" else -result.value
    return Solution(_STATUSES[result.status], value, primals, duals, attributes)


# CVXPY keeps a compiled problem for as long as the solver is the same object.
_INTERFACE = Interface()


class _DirectChain:
    """What `unpack_results` needs of a chain of reductions, for a model that had none."""

    solver = _INTERFACE

    def invert(self, found: Answer, direct: Direct) -> Solution:
        result, v, z = found
        primals, duals = {} if v is None else direct.values(v), {} if z is None else direct.duals(z)
        solution = _solution(result, primals, duals)
        solution.opt_val = result.value
        return solution


def _compile(model: cvxpy.Problem) -> tuple[Compiled | Direct, Any, Any]:
    """The conic form, and the chain and the data that take an answer back."""
    sense = "max" if isinstance(model.objective, cvxpy.Maximize) else "min"
    # With parameters, CVXPY compiles the model only once for all their values.
    if not model.parameters():
        with suppress(UnknownAtom, RecursionError):
            direct = Direct(model, sense)
            return direct, _DirectChain(), direct
    try:
        data, chain, inverse = model.get_problem_data(
            _INTERFACE, ignore_dpp=not model.is_dpp(), solver_opts={}
        )
    except InputError:
        raise
    except (cvxpy.DCPError, cvxpy.SolverError, ValueError) as error:
        raise Unsupported(f"CVXPY cannot put the model in conic form: {error}") from error
    return Compiled(data, sense), chain, inverse


class CvxpyModel:
    """A CVXPY problem at its parameters' present values."""

    def __init__(self, model: cvxpy.Problem) -> None:
        require("cvxpy", model, "_clear_solution", "_status")
        self._model = model
        self._compiled, self._chain, self._inverse = _compile(model)
        self.problem = self._compiled.form.problem

    def finish(self, result: Result) -> Result:
        """Fill in the model's values, duals and status."""
        found = self._compiled.answer(result)
        if has_answer(found):
            with warnings.catch_warnings(action="ignore"):  # The result says if it is inaccurate.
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
        raise Unsupported("the model has no variables")
    for parameter in model.parameters():
        if parameter.value is None:
            raise Unsupported(f"the parameter {parameter.name()} has no value")
    return CvxpyModel(model)
