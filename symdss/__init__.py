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
    "approximate": "pipeline.verbs",
    "sparsify": "pipeline.verbs",
    "symmetrize": "pipeline.verbs",
    "solve": "pipeline.solve",
    "read": "formats",
    "write": "formats",
    "minimize": "modeling.polynomial",
    "hinf_norm": "modeling.control",
}
__all__ = sorted(_HOMES)

if TYPE_CHECKING:
    pass


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module 'symdss' has no attribute {name!r}")
    value = getattr(importlib.import_module(f"symdss.{_HOMES[name]}"), name)
    globals()[name] = value
    return value


def __dir__() -> list[str]:
    return __all__
