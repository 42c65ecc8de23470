"""The loop that solves a restriction on each side, tightens it, and solves again."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterable
from dataclasses import replace

from symdss import deadline
from symdss.errors import LimitError
from symdss.pipeline.bounds.recovery import Recovery
from symdss.pipeline.bounds.side import Side
from symdss.pipeline.planning.plan import priced

# Gives its side the next restriction to solve, and says whether there is one.
Advance = Callable[[], bool]


def run_rounds(
    sides: Iterable[Side], tightening: Callable[[Side], Advance], recovery: Recovery
) -> str:
    """Solve the sides in turn until none can advance. Returns the limit that one met, if any."""
    bracket, active, refusal, first = recovery.bracket, list(sides), "", True
    settings = bracket.settings
    if len(active) > 1 and settings.time_limit is not None:
        # The cheaper side goes first, so that the other gets all the time it leaves.
        active.sort(key=lambda side: priced(side.chain, settings).seconds)
    advances = {side: tightening(side) for side in active}
    while active:
        solved: list[Side] = []
        for k, side in enumerate(active):
            try:
                if not (first or (settings.remaining > 0 and advances[side]())):
                    continue
            except deadline.OutOfTime:
                continue
            except LimitError as error:
                refusal = f"refinement stopped: {error}"
                continue
            _solve(side, recovery, 1 if side.exact else len(active) - k)
            solved.append(side)
            if bracket.closed or side.exact:
                break
        if solved:
            bracket.record("; ".join(side.note for side in solved))
        active = [] if bracket.closed or any(side.exact for side in solved) else solved
        first = False
    return refusal


def _solve(side: Side, recovery: Recovery, waiting: int) -> None:
    """Solve one of the sides that are waiting, in an equal share of the time left."""
    settings = recovery.bracket.settings
    share = replace(settings, observer=recovery.observe)
    if 0 < (left := settings.remaining) < math.inf:
        share = replace(share, time_limit=settings.elapsed + left / waiting)
    recovery.iterates.clear()
    found = side.solve(share).result
    if found.status == "failed" and share.remaining <= 0:
        found = replace(found, message=f"{deadline.ran_out()}; raise it, or choose a cheaper cone")
    recovery.bracket.add(side.bound, found)
    if found.status in ("failed", "inaccurate"):
        recovery.recover(found, None if side.exact else [side.bound])
    recovery.iterates.clear()
