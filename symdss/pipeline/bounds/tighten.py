"""Bounds from structured subsets: the verb that builds them, and their solve."""

from __future__ import annotations

import math
from dataclasses import replace
from functools import partial
from typing import Any

from symdss.errors import InputError
from symdss.pipeline.bounds.adaptive import START, Widening
from symdss.pipeline.bounds.goal import Goal, best_found, chains
from symdss.pipeline.bounds.refine import BasisRefinement
from symdss.pipeline.bounds.rounds import run_rounds
from symdss.pipeline.bounds.side import Side, restricted
from symdss.pipeline.results.reduced import Reduced, as_reduced
from symdss.pipeline.results.result import Result
from symdss.pipeline.settings import Settings
from symdss.reductions.approximate.cover import on_cover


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
        "psd", "diagonal", "dd", "sdd", "fwK", "bK" or "cK", an object from `symdss.cones`, or a
        list or a function of the block's order that gives one for each block.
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
    sides = []
    for side, base in chains(as_reduced(problem), bound).items():
        if cover is not None:
            base = base.then(on_cover, cover, side, fill)
        sides.append(restricted(base, cone, side, psd_up_to))
    return replace(sides[0], opposite=sides[1] if len(sides) > 1 else None)


def solve_approximations(reduced: Reduced, settings: Settings, goal: Goal) -> Result:
    """Solve the approximations that `reduced` holds, or those of it by a cone, and tighten them."""
    refine = goal.refine
    if goal.cone is not None:
        cone = START if goal.automatic else goal.cone
        reduced = approximate(reduced, cone, goal.bound, goal.psd_up_to)
    elif goal.psd_up_to:
        raise InputError("psd_up_to needs a cone; this problem is approximated already")
    sides = [Side(chain) for chain in chains(reduced, goal.bound).values()]
    if goal.gap is not None and not refine and not goal.automatic:
        refine = math.inf
    if refine and any(side.chain.request is None for side in sides):
        raise InputError("only a chain that ends with approximate can be refined")
    for side in sides if refine else ():
        side.prepare_refinement()
    method = Widening if goal.automatic else BasisRefinement
    search = partial(run_rounds, sides, partial(method, refine=refine, settings=settings))
    return best_found(search, reduced, settings, goal)
