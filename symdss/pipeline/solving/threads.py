"""How many threads the BLAS gets.

Its threads spin while they wait for each other. So one thread more than there are idle cores makes
a factorisation many times slower, while a thread too few costs a factor of two at most.
"""

from __future__ import annotations

import sys
import threading
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, contextmanager
from functools import cache
from pathlib import Path
from typing import Any

from threadpoolctl import ThreadpoolController

from symdss import machine
from symdss.backends import BACKENDS
from symdss.core.problem import Problem
from symdss.linalg.types import largest

# Below these a second thread saves a tenth of the time at most: the order and the entries of A in
# the reductions and the check, and the order and the rows in a solver.
_ORDER, _ENTRIES = 640, 2_000_000
_SOLVER_ORDER, _SOLVER_ROWS = 200, 600

# The setting is the whole process's, so the requests of all its threads are kept together.
_lock = threading.RLock()
_requests: dict[int, list[tuple[int, bool]]] = {}  # by thread: a count, and whether a solver asks
_original: dict[str, tuple[Any, int]] = {}  # by file: a library, and the caller's own setting


def suited_to(problem: Problem) -> AbstractContextManager[Any]:
    """The threads for reducing or checking a problem, while this is entered."""
    cones = problem.cones
    small = largest(cones.size[cones.psd]) <= _ORDER and problem.A.nnz <= _ENTRIES
    return _limited(small, solving=False)


def for_solver(problem: Problem) -> AbstractContextManager[Callable[[], int]]:
    """The threads for a solver. It yields a function that counts the idle cores again."""
    cones = problem.cones
    small = largest(cones.size[cones.psd]) < _SOLVER_ORDER and problem.constraints < _SOLVER_ROWS
    return _limited(small, solving=True)


@contextmanager
def _limited(small: bool, solving: bool) -> Iterator[Callable[[], int]]:
    me = threading.get_ident()

    def adjust() -> int:
        count = 1 if small else machine.idle_cores()
        with _lock:
            _requests[me][-1] = count, solving
            return _apply()

    with _lock:
        _requests.setdefault(me, []).append((1, solving))
    try:
        adjust()
        yield adjust
    finally:
        with _lock:
            _requests[me].pop()
            if not _requests[me]:
                del _requests[me]
            _apply()


def _apply() -> int:
    """Meet the innermost request, or restore the caller's settings. Returns the most threads."""
    if not _requests:
        while _original:
            library, own = _original.popitem()[1]
            library.set_num_threads(own)
        return 1
    # Solves that run side by side get a thread each.
    count, solving = next(iter(_requests.values()))[-1] if len(_requests) == 1 else (1, False)
    libraries = _libraries(tuple(b.package in sys.modules for b in BACKENDS.values()))
    counts = []
    for library in libraries:
        _, own = _original.setdefault(library.filepath, (library, library.num_threads))
        # NumPy's wheel has its own copy of OpenBLAS, whose threads would spin against the solver's.
        idle = solving and Path(library.filepath).parent.name == "numpy.libs"
        counts.append(1 if idle else min(count, own))
        library.set_num_threads(counts[-1])
    return max(counts, default=count)


@cache
def _libraries(loaded: tuple[bool, ...]) -> list[Any]:
    """The BLAS libraries in this process. It is searched again when a solver has been `loaded`."""
    return ThreadpoolController().select(user_api="blas").lib_controllers
