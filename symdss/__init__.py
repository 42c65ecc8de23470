"""Make semidefinite programs small before they are solved, and check every answer."""

from __future__ import annotations

import importlib
from typing import TYPE_CHECKING, Any

__version__ = "0.2.0"

# Names load on first use, so that importing the package costs nothing.
_HOMES = {
    "InputError": "errors",
    "LimitError": "errors",
    "SolverError": "errors",
    "SymdssError": "errors",
    "Unproved": "proof.claims",
    "Problem": "core.problem",
    "wedderburn": "algebra.wedderburn",
    "Reduced": "pipeline.results.reduced",
    "Result": "pipeline.results.result",
    "solve_batch": "api",
    "sweep": "api",
    "read": "formats",
    "write": "formats",
    "load_result": "formats.results",
    "save_result": "formats.results",
    "approximate": "api",
    "solve": "api",
    "sparsify": "api",
    "symmetrize": "api",
    "InvariantProblem": "modeling.invariant",
    "minimize": "modeling.polynomial",
    "sum_of_squares": "modeling.polynomial",
    "hinf_norm": "modeling.control",
    "as_default": "modeling.importers.default",
    "CvxpySolver": "modeling.importers.cvxpy_solver",
    "PicosSolver": "modeling.importers.picos_solver",
}
_MODULES = ("cones", "generators", "groups", "plots", "relaxations")
# The solver classes derive from their libraries' own, which `import *` must not require.
__all__ = sorted(_HOMES.keys() - {"CvxpySolver", "PicosSolver"})

if TYPE_CHECKING:
    from symdss import cones as cones
    from symdss import generators as generators
    from symdss import groups as groups
    from symdss import plots as plots
    from symdss import relaxations as relaxations
    from symdss.algebra.wedderburn import wedderburn as wedderburn
    from symdss.api import approximate as approximate
    from symdss.api import solve as solve
    from symdss.api import solve_batch as solve_batch
    from symdss.api import sparsify as sparsify
    from symdss.api import sweep as sweep
    from symdss.api import symmetrize as symmetrize
    from symdss.core.problem import Problem as Problem
    from symdss.errors import InputError as InputError
    from symdss.errors import LimitError as LimitError
    from symdss.errors import SolverError as SolverError
    from symdss.errors import SymdssError as SymdssError
    from symdss.formats import read as read
    from symdss.formats import write as write
    from symdss.formats.results import load_result as load_result
    from symdss.formats.results import save_result as save_result
    from symdss.modeling.control import hinf_norm as hinf_norm
    from symdss.modeling.importers.cvxpy_solver import CvxpySolver as CvxpySolver
    from symdss.modeling.importers.default import as_default as as_default
    from symdss.modeling.importers.picos_solver import PicosSolver as PicosSolver
    from symdss.modeling.invariant import InvariantProblem as InvariantProblem
    from symdss.modeling.polynomial import minimize as minimize
    from symdss.modeling.polynomial import sum_of_squares as sum_of_squares
    from symdss.pipeline.results.reduced import Reduced as Reduced
    from symdss.pipeline.results.result import Result as Result
    from symdss.proof.claims import Unproved as Unproved


def __getattr__(name: str) -> Any:
    if name in _MODULES:
        return importlib.import_module(f"symdss.{name}")
    if name not in _HOMES:
        raise AttributeError(f"module 'symdss' has no attribute {name!r}")
    return getattr(importlib.import_module(f"symdss.{_HOMES[name]}"), name)


def __dir__() -> list[str]:
    return sorted([*_HOMES, *_MODULES])
