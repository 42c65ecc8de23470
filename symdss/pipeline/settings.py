"""The options that every stage of a solve reads."""

from __future__ import annotations

import math
import os
import time
from collections.abc import Callable
from contextlib import AbstractContextManager
from dataclasses import dataclass, field
from functools import cached_property
from numbers import Integral, Real
from typing import Any

import numpy as np

from symdss import deadline
from symdss.backends import BACKENDS
from symdss.core.point import Point
from symdss.core.reduction import Reduction
from symdss.errors import InputError, SolverError
from symdss.tolerances import TOLERANCE


@dataclass(frozen=True)
class Settings:
    """`symmetry` and `sparsity` are True to force a stage, False to skip it, None if it pays.

    `confirm` is a model's own measure of a point's error; solvers are tried until that passes too.
    `observer` receives each iterate and each answer of a solver, unchecked, with the chain that
    lifts it to the original problem.
    """

    solver: str | None = None
    tolerance: float = TOLERANCE
    time_limit: float | None = None
    symmetry: bool | None = None
    sparsity: bool | None = None
    group: Any = None
    seed: int = 0
    confirm: Callable[[Point], float] | None = None
    observer: Callable[[Reduction, Point], None] | None = None
    started: float = field(default_factory=time.perf_counter)

    def __post_init__(self) -> None:
        if not (isinstance(self.tolerance, Real) and 0 < self.tolerance < 1):
            raise InputError(f"tolerance must lie between 0 and 1, not {self.tolerance!r}")
        if self.time_limit is not None and not (
            isinstance(self.time_limit, Real) and self.time_limit > 0
        ):
            raise InputError(f"time_limit must be positive seconds, not {self.time_limit!r}")
        if not (isinstance(self.seed, Integral) and self.seed >= 0):
            raise InputError(f"seed must be a nonnegative integer, not {self.seed!r}")
        for name in ("symmetry", "sparsity"):
            object.__setattr__(self, name, flag(getattr(self, name), name))
        if self.group is not None and self.symmetry is False:
            raise InputError("a group is given, but symmetry is turned off")
        if self.solver is not None:
            require_solver(self.solver)

    @property
    def elapsed(self) -> float:
        return time.perf_counter() - self.started

    @property
    def remaining(self) -> float:
        """Seconds until the time limit or an earlier deadline; infinite without either."""
        own = math.inf if self.time_limit is None else self.time_limit - self.elapsed
        return min(own, deadline.remaining())

    def enforced(self) -> AbstractContextManager[None]:
        """Make the time limit the deadline of the enclosed work, and the one that messages name."""
        return deadline.within(self.remaining, limit=self.time_limit)

    @cached_property
    def solvers(self) -> list[str]:
        """The solvers to choose from."""
        if self.solver is not None:
            return [self.solver]
        if allowed := os.environ.get("SYMDSS_SOLVERS"):
            return [require_solver(name.strip()) for name in allowed.split(",")]
        return [name for name, known in BACKENDS.items() if known.automatic and known.available()]


def flag(value: Any, name: str) -> bool | None:
    """True, False or None. Anything else is refused, since the string "no" would count as true."""
    if value is None:
        return None
    if isinstance(value, Integral | np.bool_) and value in (0, 1):
        return bool(value)
    raise InputError(f"{name} must be True, False or None, not {value!r}")


def require_solver(name: str) -> str:
    if not isinstance(name, str) or name not in BACKENDS:
        raise InputError(f"there is no solver {name!r}; choose from {', '.join(BACKENDS)}")
    if not BACKENDS[name].available():
        raise SolverError(f"{name} is not installed: {BACKENDS[name].install}")
    return name
