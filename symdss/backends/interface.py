"""What every back end takes and returns."""

from __future__ import annotations

import importlib.util
import shutil
from collections.abc import Callable
from dataclasses import dataclass, field

import numpy as np

from symdss.core.point import Point
from symdss.linalg.types import Array


@dataclass(frozen=True)
class Options:
    """`accuracy` is the relative error asked of the solver; `time_limit` is in seconds.

    A solver that can hand over its iterates passes each to `callback`.
    """

    accuracy: float = 1e-8
    time_limit: float | None = None
    callback: Callable[[Point], None] | None = None


@dataclass(frozen=True)
class Outcome:
    """A solver's best point or ray, unchecked, and its own word on it.

    `timed_out` says that the time limit ended the run, and `converged` that the solver claims the
    accuracy it was asked for, and so may give more.
    """

    point: Point | None
    message: str
    timed_out: bool = False
    converged: bool = False


@dataclass(frozen=True)
class Backend:
    """A solver: the kinds of block it takes, how to get it, and its licence.

    It is either the Python `package` or the `program` on the PATH. Its driver is the module
    `symdss.backends.<name>`, whose `solve(problem, options)` returns an `Outcome`.
    """

    name: str
    kinds: frozenset[str] = field(repr=False)
    install: str = field(repr=False)
    licence: str = field(repr=False)
    package: str = field(default="", repr=False)
    program: str = field(default="", repr=False)

    def available(self) -> bool:
        """Whether the solver is installed. Nothing is imported."""
        if self.program:
            return shutil.which(self.program) is not None
        try:
            return importlib.util.find_spec(self.package) is not None
        except (ImportError, ValueError):
            return False


def candidate(x: Array, y: Array, infeasible: str | None = None) -> Point | None:
    """The point (x, y), or the ray that refutes the `infeasible` side, "primal" or "dual".

    None if the part in use is not finite.
    """
    x = np.zeros(len(x)) if infeasible == "primal" else np.asarray(x, dtype=float)
    y = np.zeros(len(y)) if infeasible == "dual" else np.asarray(y, dtype=float)
    finite = np.isfinite(x).all() and np.isfinite(y).all()
    return Point(x, y, ray=infeasible is not None) if finite else None
