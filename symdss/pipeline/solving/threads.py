"""BLAS threads for the work that is done in the caller's process."""

from __future__ import annotations

import threading
from contextlib import AbstractContextManager, nullcontext
from functools import cache
from typing import Any

from threadpoolctl import ThreadpoolController

from symdss.core.problem import Problem
from symdss.linalg.types import largest

# Up to here a second thread saves a tenth of the time on an idle machine. On a busy one its
# spinning makes a factorisation fifty times slower.
_ORDER, _ENTRIES = 640, 2_000_000


@cache
def _pools() -> ThreadpoolController:
    return ThreadpoolController()


def suited_to(problem: Problem) -> AbstractContextManager[Any]:
    """One thread while this is entered, if the blocks are small.

    The setting is the whole process's, so it is left alone when other threads may be at work.
    """
    cones = problem.cones
    small = largest(cones.size[cones.psd]) <= _ORDER and problem.A.nnz <= _ENTRIES
    if small and threading.active_count() == 1:
        return _pools().limit(limits=1, user_api="blas")
    return nullcontext()
