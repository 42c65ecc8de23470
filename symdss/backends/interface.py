"""What every back end takes and returns."""

from __future__ import annotations

from dataclasses import dataclass

from symdss.core.point import Point


@dataclass(frozen=True)
class Options:
    """`accuracy` is the relative error asked of the solver; `time_limit` is in seconds."""

    accuracy: float = 1e-8
    time_limit: float | None = None


@dataclass(frozen=True)
class Outcome:
    """A solver's best point or ray, unchecked, and its own word on it.

    `timed_out` says that the time limit ended the run.
    """

    point: Point | None
    message: str
    timed_out: bool = False
