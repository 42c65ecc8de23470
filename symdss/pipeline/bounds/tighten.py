"""Bounds from structured subsets: the verb, and the loop that solves and tightens them."""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import replace
from numbers import Integral, Real
from typing import Any

from symdss.errors import InputError, LimitError
from symdss.pipeline.bounds.adaptive import START, Widening
from symdss.pipeline.bounds.bracket import Bracket
from symdss.pipeline.bounds.refine import Turning
from symdss.pipeline.bounds.side import Side, restricted
from symdss.pipeline.planning.plan import priced
from symdss.pipeline.results.reduced import Reduced, as_reduced
from symdss.pipeline.results.result import Result
from symdss.pipeline.settings import Settings
from symdss.reductions.approximate.cover import on_cover

INTERRUPTED = "interrupted"

# Gives its side the next restriction to solve, and says whether there is one.
Advance = Callable[[], bool]


def approximate(
    problem: Any,
    cone: Any = "sdd",
    bound: str = "upper",
    psd_up_to: int = 0,
    *,
    cover: Any = None,
    fill: str | None = None,
    **unknown: Any,
) -> Reduced:
    """Give the PSD blocks cheaper cones, so that the new optimum bounds the old one.

    Parameters
    ----------
    problem : Problem, Reduced, InvariantProblem, or a PICOS or CVXPY model
        What to approximate.
    cone : str, Cone, list or callable
        "psd", "diagonal", "dd", "sdd", "fwK" or "bK", an object from `symdss.cones`, or a list or
        a function of the block's order that gives one for each block.
    bound : {"upper", "lower", "both"}
        The bound to aim for, in the problem's own sense. It decides whether X or Z is restricted.
    psd_up_to : int
        The largest order of the blocks that stay PSD.
    cover : list of index lists, or dict of them by block, optional
        Sets of rows, chordal or not, that hold every entry of the data. Each becomes a block.
    fill : {"zero", "free"}, optional
        What X holds outside the cover. The default is "free" if the cover is chordal.
    **unknown
        Any other option is refused by name.

    Returns
    -------
    Reduced
        The approximation, for `solve`. With two bounds, `opposite` holds the second.

    Examples
    --------
    >>> import numpy as np
    >>> import symdss as sd
    >>> problem = sd.Problem(np.eye(3) - 1, [np.eye(3)], [1])  # The optimum is -2.
    >>> round(sd.solve(sd.approximate(problem, "dd", "upper")).upper, 4)
    -1.0
    """
    for name in unknown:
        raise InputError(f"approximate has no option {name!r}; it has cover and fill")
    if fill is not None and cover is None:
        raise InputError("fill says what X holds outside a cover, so it needs one")
    if isinstance(cone, str) and cone == "auto":
        raise InputError("cone='auto' picks cones as it solves, so give it to solve")
    chains = []
    for side, base in _chains(as_reduced(problem), bound).items():
        if cover is not None:
            base = base.then(on_cover, cover, side, fill)
        chains.append(restricted(base, cone, side, psd_up_to))
    return replace(chains[0], opposite=chains[1] if len(chains) > 1 else None)


def _chains(reduced: Reduced, bound: str) -> dict[str, Reduced]:
    """The chain from which each bound that is asked for can come, the user's own side first."""
    if not isinstance(bound, str) or bound not in ("upper", "lower", "both"):
        raise InputError(f"bound must be 'upper', 'lower' or 'both', not {bound!r}")
    if reduced.bound is None:
        order = ("upper", "lower") if reduced.original.sense == "min" else ("lower", "upper")
        chains = dict.fromkeys(order, reduced)
    else:
        chains = {str(chain.bound): chain for chain in (reduced, reduced.opposite) if chain}
    if bound == "both":
        return chains
    if bound not in chains:
        raise InputError(f"this approximation gives the {reduced.bound} bound, not the {bound} one")
    return {bound: chains[bound]}


def solve_bounds(
    reduced: Reduced,
    settings: Settings,
    *,
    cone: Any = None,
    bound: str = "both",
    psd_up_to: int = 0,
    refine: float = 0,
    gap: float | None = None,
) -> Result:
    """Solve the approximations that `reduced` holds, or those of it by `cone`, and tighten them."""
    adaptive = isinstance(cone, str) and cone == "auto"
    validate(reduced, bound, refine, gap)
    if cone is not None:
        reduced = approximate(reduced, START if adaptive else cone, bound, psd_up_to)
    elif psd_up_to:
        raise InputError("psd_up_to needs a cone; this problem is approximated already")
    sides = [Side(chain) for chain in _chains(reduced, bound).values()]
    if gap is not None and not refine and not adaptive:
        refine = math.inf
    if refine and any(side.chain.request is None for side in sides):
        raise InputError("only a chain that ends with approximate can be refined")
    if len(sides) > 1 and settings.time_limit is not None:
        # The cheaper side goes first, so that the other gets all the time it leaves.
        sides.sort(key=lambda side: priced(side.chain, settings).seconds)
    advances: dict[Side, Advance] = {
        side: Widening(side, refine, settings) if adaptive else Turning(side, refine, settings)
        for side in sides
    }
    bracket = Bracket(reduced.original, settings)
    try:
        ending = _tighten(bracket, advances, gap)
    except KeyboardInterrupt:
        if bracket.empty:
            raise
        bracket.record(INTERRUPTED)
        ending = INTERRUPTED
    return bracket.result(ending)


def validate(reduced: Reduced, bound: str, refine: float, gap: float | None) -> None:
    """Refuse options that make no sense, before any work."""
    sides = len(_chains(reduced, bound))
    if not ((isinstance(refine, Integral) and refine >= 0) or refine == math.inf):
        raise InputError(f"refine must be a nonnegative integer or math.inf, not {refine!r}")
    if gap is not None and not (isinstance(gap, Real) and 0 <= gap < math.inf):
        raise InputError(f"gap must be a nonnegative number, not {gap!r}")
    if gap is not None and sides < 2:
        raise InputError("a gap lies between two bounds, so it needs bound='both'")


def _tighten(bracket: Bracket, advances: dict[Side, Advance], gap: float | None) -> str:
    """Solve the sides in turn, round after round. Returns why it stopped early, if it did."""
    settings, active, refusal = bracket.settings, list(advances), ""

    def done() -> bool:
        return bracket.final is not None or (gap is not None and bracket.gap <= gap)

    while active:
        solved: list[Side] = []
        for k, side in enumerate(active):
            try:
                if bracket.history and not (settings.remaining > 0 and advances[side]()):
                    continue
            except LimitError as error:
                refusal = f"refinement stopped: {error}"
                continue
            bracket.add(side.bound, _solved(side, settings, 1 if side.exact else len(active) - k))
            solved.append(side)
            if done() or side.exact:
                break
        if solved:
            bracket.record("; ".join(side.note for side in solved))
        active = [] if done() or any(side.exact for side in solved) else solved
    if done() or bracket.empty:
        return ""
    if settings.remaining <= 0:
        return _late(settings)
    return refusal or "the gap was not reached" * (gap is not None)


def _solved(side: Side, settings: Settings, waiting: int) -> Result:
    """Solve one of the sides that are waiting, in an equal share of the time left."""
    share = settings
    if 0 < settings.remaining < math.inf:
        share = replace(settings, time_limit=settings.elapsed + settings.remaining / waiting)
    found = side.solve(share).result
    if found.status == "failed" and share.remaining <= 0:
        return replace(found, message=f"{_late(settings)}; raise it, or choose a cheaper cone")
    return found


def _late(settings: Settings) -> str:
    return f"the time limit of {settings.time_limit:g} s ran out"
