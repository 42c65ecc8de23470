"""How many threads the BLAS gets.

Its threads spin while they wait for each other. So one thread more than there are idle cores makes
a factorisation many times slower, while a thread too few costs a factor of two at most.
"""

from __future__ import annotations

import sys
import threading
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, ExitStack, contextmanager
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

# The setting is the whole process's, so one thread at a time makes it and restores it.
_control = threading.RLock()
_working: list[int] = []  # the thread of each context that is entered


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
    limits, in_force = ExitStack(), (0, 1)  # what was wanted, and the most that a library has

    def adjust() -> int:
        nonlocal in_force
        # Solves that run side by side get a thread each.
        wanted = 1 if small or len(set(_working)) > 1 else machine.idle_cores()
        if wanted != in_force[0]:
            limits.close()
            in_force = (0, 1)
            if _control.acquire(blocking=False):
                limits.callback(_control.release)
                in_force = wanted, _limit(limits, wanted, solving)
        return in_force[1]

    _working.append(threading.get_ident())
    try:
        with limits:
            adjust()
            yield adjust
    finally:
        _working.remove(threading.get_ident())


def _limit(limits: ExitStack, wanted: int, solving: bool) -> int:
    """Lower each BLAS to the wanted threads until `limits` closes. Returns the most one has."""
    counts = []
    for pool in _pools(tuple(b.package in sys.modules for b in BACKENDS.values())):
        (library,) = pool.lib_controllers
        # NumPy's wheel has its own copy of OpenBLAS, whose threads would spin against the solver's.
        idle = solving and Path(library.filepath).parent.name == "numpy.libs"
        counts.append(1 if idle else min(wanted, library.num_threads))
        if counts[-1] < library.num_threads:
            limits.enter_context(pool.limit(limits=counts[-1]))
    return max(counts, default=wanted)


@cache
def _pools(loaded: tuple[bool, ...]) -> list[ThreadpoolController]:
    """Each BLAS in this process. It is searched again when another solver has been `loaded`."""
    found = ThreadpoolController().select(user_api="blas")
    return [found.select(filepath=library.filepath) for library in found.lib_controllers]
