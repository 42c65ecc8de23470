"""The time limit of the work in progress, which long loops consult.

It is a context variable, so each thread has its own and no function needs an argument for it.
"""

from __future__ import annotations

import math
import time
from collections.abc import Iterator
from contextlib import AbstractContextManager, contextmanager
from contextvars import ContextVar

from symdss.errors import SymdssError

_END: ContextVar[float] = ContextVar("deadline", default=math.inf)
_HELD: ContextVar[float] = ContextVar("suspended_deadline", default=math.inf)
_LIMIT: ContextVar[float | None] = ContextVar("time_limit", default=None)


class OutOfTime(SymdssError):
    """The deadline has passed. Whoever set it catches this, so users never see it."""


@contextmanager
def within(seconds: float | None, *, limit: float | None = None) -> Iterator[None]:
    """Give the enclosed work at most so many seconds. An earlier deadline stays in force.

    `limit` is the `time_limit` of the call. The outermost one is the user's, which `ran_out` names.
    """
    end = math.inf if seconds is None else time.monotonic() + seconds
    ending, naming = _END.set(min(end, _END.get())), _LIMIT.set(_LIMIT.get() or limit)
    try:
        yield
    finally:
        _END.reset(ending)
        _LIMIT.reset(naming)


@contextmanager
def suspended() -> Iterator[None]:
    """Let the enclosed work finish, as the check of an answer that came just in time must."""
    holding, ending = _HELD.set(min(_END.get(), _HELD.get())), _END.set(math.inf)
    try:
        yield
    finally:
        _END.reset(ending)
        _HELD.reset(holding)


def resumed() -> AbstractContextManager[None]:
    """Put a suspended deadline back in force, for work that a check can do without."""
    return within(_HELD.get() - time.monotonic())


def remaining() -> float:
    """The seconds that are left, infinite without a deadline."""
    return _END.get() - time.monotonic()


def check() -> None:
    """Raise `OutOfTime` if the deadline has passed."""
    if remaining() <= 0:
        raise OutOfTime(ran_out())


def ran_out() -> str:
    """The words for a deadline that has passed, with the limit that the user gave."""
    limit = _LIMIT.get()
    return "the time limit ran out" if limit is None else f"the time limit of {limit:g} s ran out"
