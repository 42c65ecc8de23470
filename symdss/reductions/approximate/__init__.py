"""Bound the optimum by keeping one side of the pair inside cheaper cones."""

from __future__ import annotations

from typing import Any

from symdss.core.problem import Problem
from symdss.core.reduction import Reduction, Step, reduced
from symdss.errors import InputError
from symdss.reductions.approximate.forms import inner, outer
from symdss.reductions.approximate.pieces import generators, pieces_of
from symdss.reductions.approximate.subsets import assign
from symdss.reductions.rewrite.signs import explicit_signs

__all__ = ["approximate", "restricts_primal"]


def restricts_primal(problem: Problem, bound: str) -> bool:
    """Whether a bound in the user's sense comes from restricting X; otherwise it is Z."""
    if not isinstance(bound, str) or bound not in ("upper", "lower"):
        raise InputError(f"bound must be 'upper' or 'lower', not {bound!r}")
    return (bound == "upper") == (problem.sign > 0)


def approximate(problem: Problem, cone: Any, bound: str, psd_up_to: int = 0) -> Reduction:
    """Restrict X or Z to a structured subset in each PSD block of order above `psd_up_to`.

    Every feasible point of the restricted side is feasible for `problem`, so the new optimum is
    the `bound` asked for. See `subsets.assign` for `cone`.
    """
    form = inner if restricts_primal(problem, bound) else outer
    cones = problem.cones
    chosen = assign(cones, cone, psd_up_to)
    replaced, note = chosen.approximated(cones), f"{bound} bound: {chosen.summary(cones)}"
    if not replaced.any():
        return Reduction(problem, (Step("approximate", problem, None, note, bound),))
    if cones.nonnegative.any():
        return explicit_signs(problem).then(approximate, chosen, bound)
    batches = [p for group in chosen.groups(cones) for p in pieces_of(problem, *group)]
    smaller, lift = form(problem, replaced, generators(cones, batches))
    return reduced(problem, "approximate", smaller, lift, note, bound)
