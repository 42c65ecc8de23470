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
    "solve_batch": "pipeline.sweep",
    "sweep": "pipeline.sweep",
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
    "cones": "reductions.subsets",
    "generators": "modeling.generators",
    "groups": "algebra.groups",
    "plots": "cli.plots",
    "relaxations": "modeling.relaxations",
}
__all__ = sorted(_HOMES)

if TYPE_CHECKING:
    pass


def __getattr__(name: str) -> Any:
    if name in _MODULES:
        return importlib.import_module(f"symdss.{_MODULES[name]}")
    if name not in _HOMES:
        raise AttributeError(f"module 'symdss' has no attribute {name!r}")
    return getattr(importlib.import_module(f"symdss.{_HOMES[name]}"), name)


def __dir__() -> list[str]:
    return __all__
