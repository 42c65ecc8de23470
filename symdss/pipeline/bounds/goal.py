"""The options that ask for bounds, and the frame in which every search for them runs."""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass
from numbers import Integral, Real
from typing import Any

from symdss import deadline
from symdss.errors import InputError
from symdss.pipeline.bounds.bracket import Bracket
from symdss.pipeline.bounds.recovery import Recovery
from symdss.pipeline.results.reduced import Reduced
from symdss.pipeline.results.result import Result
from symdss.pipeline.settings import Settings

INTERRUPTED = "interrupted"


@dataclass(frozen=True)
class Goal:
    """The options of `solve` that concern bounds."""

    cone: Any = None
    bound: str = "both"
    psd_up_to: int = 0
    refine: float = 0
    gap: float | None = None

    @property
    def automatic(self) -> bool:
        return isinstance(self.cone, str) and self.cone == "auto"

    def validate(self, reduced: Reduced) -> None:
        """Refuse options that make no sense, before any work."""
        sides, refine, gap = len(chains(reduced, self.bound)), self.refine, self.gap
        if not ((isinstance(refine, Integral) and refine >= 0) or refine == math.inf):
            raise InputError(f"refine must be a nonnegative integer or math.inf, not {refine!r}")
        if gap is not None and not (isinstance(gap, Real) and 0 <= gap < math.inf):
            raise InputError(f"gap must be a nonnegative number, not {gap!r}")
        if gap is not None and sides < 2:
            raise InputError("a gap lies between two bounds, so it needs bound='both'")


def chains(reduced: Reduced, bound: str) -> dict[str, Reduced]:
    """The chain from which each bound that is asked for can come, the user's own side first."""
    if not isinstance(bound, str) or bound not in ("upper", "lower", "both"):
        raise InputError(f"bound must be 'upper', 'lower' or 'both', not {bound!r}")
    if reduced.bound is None:
        order = ("upper", "lower") if reduced.original.sense == "min" else ("lower", "upper")
        found = dict.fromkeys(order, reduced)
    else:
        found = {str(chain.bound): chain for chain in (reduced, reduced.opposite) if chain}
    if bound == "both":
        return found
    if bound not in found:
        raise InputError(f"this approximation gives the {reduced.bound} bound, not the {bound} one")
    return {bound: found[bound]}


def best_found(
    search: Callable[[Recovery], str], reduced: Reduced, settings: Settings, goal: Goal
) -> Result:
    """Run a search, and return the best bracket however it ends.

    `search` fills the bracket of the recovery that it is given, and says what held it back.
    """
    bracket = Bracket(reduced.original, settings, goal.gap)
    recovery = Recovery(bracket, list(chains(reduced, goal.bound)))
    with settings.enforced():
        try:
            ending = search(recovery)
        except deadline.OutOfTime as error:
            ending = str(error)
        except KeyboardInterrupt:
            # A second Ctrl-C, during this repair, is raised as usual.
            recovery.recover(Result(reduced.original, "failed"))
            if bracket.empty:
                raise
            bracket.record(INTERRUPTED)
            return bracket.result(INTERRUPTED)
        if settings.remaining <= 0:
            ending = deadline.ran_out()
    if bracket.closed:
        return bracket.result()
    return bracket.result(ending or "the gap was not reached" * (goal.gap is not None))
