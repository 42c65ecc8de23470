"""Make semidefinite programs small before they are solved, and check every answer."""

from __future__ import annotations

import importlib
from typing import TYPE_CHECKING, Any

__version__ = "0.1.0"

# Names load on first use, so that importing the package costs nothing.
_HOMES = {
    "InputError": "core.errors",
    "LimitError": "core.errors",
    "SolverError": "core.errors",
    "SymdssError": "core.errors",
    "Problem": "core.problem",
    "wedderburn": "algebra.wedderburn",
    "Reduced": "pipeline.reduced",
    "Result": "pipeline.result",
    "solve_batch": "modeling.verbs",
    "sweep": "modeling.verbs",
    "read": "formats",
    "write": "formats",
    "load_result": "formats.results",
    "save_result": "formats.results",
    "approximate": "modeling.verbs",
    "solve": "modeling.verbs",
    "sparsify": "modeling.verbs",
    "symmetrize": "modeling.verbs",
    "InvariantProblem": "modeling.invariant",
    "minimize": "modeling.polynomial",
    "sum_of_squares": "modeling.polynomial",
    "hinf_norm": "modeling.control",
    "CvxpySolver": "modeling.cvxpy_solver",
    "PicosSolver": "modeling.picos_solver",
}
_MODULES = {
    "cones": "pipeline.cones",
    "generators": "modeling.generators",
    "groups": "algebra.groups",
    "plots": "cli.plots",
    "relaxations": "modeling.relaxations",
}
# The solver classes derive from their libraries' own, which `import *` must not require.
__all__ = sorted(_HOMES.keys() - {"CvxpySolver", "PicosSolver"})

if TYPE_CHECKING:
    from symdss.algebra import groups as groups
    from symdss.algebra.wedderburn import wedderburn as wedderburn
    from symdss.cli import plots as plots
    from symdss.core.errors import InputError as InputError
    from symdss.core.errors import LimitError as LimitError
    from symdss.core.errors import SolverError as SolverError
    from symdss.core.errors import SymdssError as SymdssError
    from symdss.core.problem import Problem as Problem
    from symdss.formats import read as read
    from symdss.formats import write as write
    from symdss.formats.results import load_result as load_result
    from symdss.formats.results import save_result as save_result
    from symdss.modeling import generators as generators
    from symdss.modeling import relaxations as relaxations
    from symdss.modeling.control import hinf_norm as hinf_norm
    from symdss.modeling.cvxpy_solver import CvxpySolver as CvxpySolver
    from symdss.modeling.invariant import InvariantProblem as InvariantProblem
    from symdss.modeling.picos_solver import PicosSolver as PicosSolver
    from symdss.modeling.polynomial import minimize as minimize
    from symdss.modeling.polynomial import sum_of_squares as sum_of_squares
    from symdss.modeling.verbs import approximate as approximate
    from symdss.modeling.verbs import solve as solve
    from symdss.modeling.verbs import solve_batch as solve_batch
    from symdss.modeling.verbs import sparsify as sparsify
    from symdss.modeling.verbs import sweep as sweep
    from symdss.modeling.verbs import symmetrize as symmetrize
    from symdss.pipeline import cones as cones
    from symdss.pipeline.reduced import Reduced as Reduced
    from symdss.pipeline.result import Result as Result


def __getattr__(name: str) -> Any:
    if name in _MODULES:
        return importlib.import_module(f"symdss.{_MODULES[name]}")
    if name not in _HOMES:
        raise AttributeError(f"module 'symdss' has no attribute {name!r}")
    return getattr(importlib.import_module(f"symdss.{_HOMES[name]}"), name)


def __dir__() -> list[str]:
    return sorted(_HOMES | _MODULES)
