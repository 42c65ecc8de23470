"""The table of back ends, and the one way to run them."""

from __future__ import annotations

import importlib
import logging
import pkgutil
import time
from dataclasses import replace
from functools import partial
from pathlib import Path

from symdss.backends import isolation
from symdss.backends.cost import CostModel, Work, schur_work
from symdss.backends.interface import ALL_KINDS, Backend, Options, Outcome
from symdss.core.problem import Problem
from symdss.deadline import OutOfTime
from symdss.errors import SolverError

_log = logging.getLogger(__name__)


def _late(name: str, problem: Problem, options: Options) -> Outcome:
    return importlib.import_module(f"symdss.backends.{name}").solve(problem, options)


def _declared() -> dict[str, Backend]:
    """The `BACKEND` of each module in this folder that has one."""
    cost = CostModel(
        partial(schur_work, sparse=True, low_rank=True),
        Work(0.1, 1.1e-4, 5.8e-7, 7e-6, 3e-9, 5.4e-8, 3.5e-7, 5e-11),
    )
    found = {
        name: Backend(
            name,
            ALL_KINDS,
            f"pip install {install}",
            licence,
            package,
            solve=partial(_late, name),
            anytime=True,
            self_dual=True,
            automatic=name == "builtin",
            cost=cost,
        )
        for name, install, licence, package in (
            ("builtin", "scipy", "that of symdss", "symdss.backends.builtin"),
            ("cvxopt", "cvxopt", "GPL-3.0-or-later", "cvxopt"),
            ("picos", "picos", "GPL-3.0-or-later", "picos"),
            ("mosek", "'symdss[mosek]'", "commercial", "mosek"),
        )
    }
    folder = Path(__file__).parent
    for _, name, package in pkgutil.iter_modules([str(folder)]):
        source = folder / (f"{name}/__init__.py" if package else f"{name}.py")
        if "\nBACKEND = " in source.read_text("utf-8"):
            found[name] = importlib.import_module(f"symdss.backends.{name}").BACKEND
    return dict(sorted(found.items()))


#: The solvers by name. One that is added here can be named, or chosen, like the others.
BACKENDS = _declared()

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
        if backend.package:  # once, here, and not in every forked process
            importlib.import_module(backend.package)
    except (ImportError, OSError) as error:
        raise SolverError(f"{name} does not load ({error}); try: {backend.install}") from error
    limit = None if options.time_limit is None else options.time_limit - (time.monotonic() - start)
    try:
        if limit is not None and limit <= 0:
            raise TimeoutError
        here = backend.in_process and not options.isolate
        if backend.program or here or (limit is None and _harmless(name, problem)):
            return backend.solve(problem, replace(options, time_limit=limit))
        own = replace(options, time_limit=limit and _OWN_SHARE * limit, callback=None)
        return isolation.call(backend.solve, (problem, own), limit)
    except (TimeoutError, OutOfTime):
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
