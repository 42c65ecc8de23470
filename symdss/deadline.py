"""The time limit of the work in progress, which long loops consult.

It is a context variable, so each thread has its own and no function needs an argument for it.
"""

from __future__ import annotations

import math
import time
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar

from symdss.errors import SymdssError

_END: ContextVar[float] = ContextVar("deadline", default=math.inf)


class OutOfTime(SymdssError):
    """The deadline has passed. Whoever set it catches this, so users never see it."""


@contextmanager
def within(seconds: float | None) -> Iterator[None]:
    """Give the enclosed work at most so many seconds. An earlier deadline stays in force."""
    end = math.inf if seconds is None else time.monotonic() + seconds
    token = _END.set(min(end, _END.get()))
    try:
        yield
    finally:
        _END.reset(token)


def remaining() -> float:
    """The seconds that are left, infinite without a deadline."""
    return _END.get() - time.monotonic()


def check() -> None:
    """Raise `OutOfTime` if the deadline has passed."""
    if remaining() <= 0:
        raise OutOfTime("the time limit ran out")
