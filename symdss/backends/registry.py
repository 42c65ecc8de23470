"""The table of back ends, and the one way to run them."""

from __future__ import annotations

import importlib
import logging
import time
from dataclasses import replace

from symdss.backends import isolation
from symdss.backends.interface import Backend, Options, Outcome
from symdss.core.cones import KINDS
from symdss.core.problem import Problem
from symdss.errors import SolverError

_log = logging.getLogger(__name__)

_ALL, _LINEAR, _SDPA = (
    frozenset(KINDS),
    frozenset({"free", "nonnegative"}),
    frozenset({"nonnegative", "psd"}),
)
BACKENDS = {
    backend.name: backend
    for backend in (
        Backend("builtin", _ALL, "pip install scipy", "that of symdss", package="scipy"),
        Backend("clarabel", _ALL, "pip install clarabel", "Apache-2.0", package="clarabel"),
        Backend("cvxopt", _ALL, "pip install cvxopt", "GPL-3.0-or-later", package="cvxopt"),
        Backend("highs", _LINEAR, "pip install scipy", "MIT", package="scipy"),
        Backend("mosek", _ALL, "pip install 'symdss[mosek]'", "commercial", package="mosek"),
        Backend("scs", _ALL, "pip install 'symdss[scs]'", "MIT", package="scs"),
        Backend("csdp", _SDPA, "apt install coinor-csdp", "CPL-1.0", program="csdp"),
        Backend("sdpa", _SDPA, "apt install sdpa", "GPL-2.0-or-later", program="sdpa"),
        Backend("dsdp", _SDPA, "apt install dsdp", "DSDP (permissive)", program="dsdp5"),
    )
}

# A solver is asked to stop at this share of the time limit, so that it can hand back its point.
_OWN_SHARE = 0.9


def run(name: str, problem: Problem, options: Options | None = None) -> Outcome:
    """Solve `problem` as it stands. A crash or a time limit is an outcome, not an exception.

    The problem has real blocks of the back end's kinds, none doubly nonnegative, independent rows
    and free columns, a row and a cone variable. `SolverError` says that the solver or its licence
    is missing.
    """
    if name not in BACKENDS:
        raise SolverError(f"there is no solver {name!r}; choose from {', '.join(BACKENDS)}")
    backend, options = BACKENDS[name], options or Options()
    if not backend.available():
        raise SolverError(f"{name} is not installed; get it with: {backend.install}")
    start = time.monotonic()
    try:
        solve = importlib.import_module(f"symdss.backends.{name}").solve
    except (ImportError, OSError) as error:
        raise SolverError(f"{name} does not load ({error}); try: {backend.install}") from error
    limit = None if options.time_limit is None else options.time_limit - (time.monotonic() - start)
    try:
        if limit is not None and limit <= 0:
            raise TimeoutError
        if backend.program or (limit is None and _harmless(name, problem)):
            return solve(problem, replace(options, time_limit=limit))
        own = replace(options, time_limit=limit and _OWN_SHARE * limit)
        return isolation.call(solve, (problem, own), limit)
    except TimeoutError:
        return Outcome(None, "stopped at the time limit", timed_out=True)
    except (SolverError, KeyboardInterrupt, SystemExit):
        raise
    except BaseException as error:  # a Rust panic is no Exception
        _log.debug("%s failed", name, exc_info=True)
        return Outcome(None, isolation.describe(error))


def _harmless(name: str, problem: Problem) -> bool:
    """Whether a solve is over sooner than a process would start, and too small to abort."""
    size = max(problem.cones.dim, problem.constraints)
    if not isolation.can_fork():
        return size <= 1500
    # Clarabel panics on some ill-posed PSD problems of any size, and says so on stderr.
    return size <= 300 and not (name == "clarabel" and len(problem.cones.psd))
