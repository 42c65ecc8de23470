"""The table of back ends, and the one way to run them."""

from __future__ import annotations

import importlib
import logging
import math
import pkgutil
import time
from collections.abc import Callable
from dataclasses import replace
from pathlib import Path

from symdss import deadline
from symdss.backends import isolation
from symdss.backends.interface import Backend, Options, Outcome
from symdss.core.point import Point
from symdss.core.problem import Problem
from symdss.errors import SolverError

_log = logging.getLogger(__name__)

# A solver in a child is asked to stop at this share of the limit, so that it can return its point.
_OWN_SHARE = 0.9
# Up to so many rows and coordinates a solve takes less time than a fork, or a fresh interpreter.
_SMALL_BESIDE_FORK, _SMALL_BESIDE_SPAWN = 300, 1500


def _declared() -> dict[str, Backend]:
    """The `BACKEND` of each module in this folder that has one."""
    names = [module.name for module in pkgutil.iter_modules([str(Path(__file__).parent)])]
    modules = [importlib.import_module(f"{__package__}.{name}") for name in sorted(names)]
    return {m.BACKEND.name: m.BACKEND for m in modules if hasattr(m, "BACKEND")}


#: The solvers by name. One that is added here can be named, or chosen, like the others.
BACKENDS = _declared()


def load(name: str) -> Backend:
    """The back end with its package imported. `SolverError` says how to get one that is missing."""
    if name not in BACKENDS:
        raise SolverError(f"there is no solver {name!r}; choose from {', '.join(BACKENDS)}")
    backend = BACKENDS[name]
    if not backend.available():
        raise SolverError(f"{name} is not installed; get it with: {backend.install}")
    try:
        if backend.package:
            importlib.import_module(backend.package)
    except (ImportError, OSError) as error:
        raise SolverError(f"{name} does not load ({error}); try: {backend.install}") from error
    return backend


def run(name: str, problem: Problem, options: Options | None = None) -> Outcome:
    """Solve a problem as it stands. A crash or a time limit is an outcome, not an exception.

    Parameters
    ----------
    name : str
        A key of `BACKENDS`.
    problem : Problem
        It has blocks that the back end takes, none doubly nonnegative, independent rows and free
        columns, and at least a row and a cone variable.
    options : Options, optional
        The accuracy, the time limit and the rest.

    Returns
    -------
    Outcome
        The solver's point, unchecked. A run that had to be killed gives its last iterate, if any.

    Raises
    ------
    SolverError
        If the solver or its licence is missing.

    Examples
    --------
    >>> import symdss as sd
    >>> from symdss.backends import run
    >>> outcome = run("builtin", sd.Problem([[2, 1], [1, 2]], [[[1, 0], [0, 1]]], [1]))
    >>> outcome.point.y.round(6)
    array([1.])
    """
    options = options or Options()
    limit = min(
        math.inf if options.time_limit is None else options.time_limit, deadline.remaining()
    )
    end, backend = time.monotonic() + limit, load(name)
    last: Point | None = None

    def listen(point: Point) -> None:
        nonlocal last
        last = point
        if options.callback is not None:
            options.callback(point)

    try:
        if _stays(backend, problem, options):
            return _solve_until(end, backend.solve, problem, replace(options, callback=listen))
        left = end - time.monotonic()
        job = (time.monotonic() + _OWN_SHARE * left, backend.solve, problem)
        return isolation.call(
            _solve_in_child,
            (*job, replace(options, callback=isolation.report)),
            left,
            listener=listen if backend.anytime else None,
            threads=options.threads,
        )
    except (TimeoutError, deadline.OutOfTime):
        return Outcome(last, "stopped at the time limit", timed_out=True)
    except (SolverError, KeyboardInterrupt, SystemExit):
        raise
    except BaseException as error:  # a Rust panic is no Exception
        _log.debug("%s failed", name, exc_info=True)
        return Outcome(last, isolation.describe(error))


def _stays(backend: Backend, problem: Problem, options: Options) -> bool:
    """Whether to call the back end in this process. A program has a process of its own anyway."""
    if backend.program or options.isolate:
        return bool(backend.program)
    size = max(problem.cones.dim, problem.constraints)
    if backend.in_process or not isolation.can_fork():
        return backend.in_process or size <= _SMALL_BESIDE_SPAWN
    # Clarabel panics on some ill-posed PSD problems of any size, and says so on stderr.
    return size <= _SMALL_BESIDE_FORK and not len(problem.cones.psd)


def _solve_until(
    end: float, solve: Callable[[Problem, Options], Outcome], problem: Problem, options: Options
) -> Outcome:
    """`end` is on the system's clock, so the time that a child takes to start counts too."""
    if (left := end - time.monotonic()) <= 0:
        raise TimeoutError
    return solve(problem, replace(options, time_limit=left if left < math.inf else None))


def _solve_in_child(
    end: float, solve: Callable[[Problem, Options], Outcome], problem: Problem, options: Options
) -> Outcome:
    try:
        outcome = _solve_until(end, solve, problem, options)
    except (TimeoutError, deadline.OutOfTime):
        return Outcome(None, "stopped at the time limit", timed_out=True)
    if isolation.asked_to_stop() and outcome.point is not None:
        isolation.report(outcome.point)
    return outcome
