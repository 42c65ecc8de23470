"""The report of what each stage of a reduction did."""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

from symdss.core.reduction import Reduction


class Stage(NamedTuple):
    """One line of the report: what a stage left, and what it has to say."""

    name: str
    cones: str
    constraints: int
    seconds: float
    note: str


def stages(reduction: Reduction) -> tuple[Stage, ...]:
    """A line for the original problem, and one for each step."""
    start = reduction.original
    return (
        Stage("problem", repr(start.cones), start.constraints, 0.0, ""),
        *(
            Stage(s.name, repr(s.problem.cones), s.problem.constraints, s.seconds, s.note)
            for s in reduction.steps
        ),
    )


def stage_cells(lines: Sequence[Stage]) -> tuple[list[str], list[list[object]]]:
    """The header and the rows of a table of stages."""
    header = ["stage", "blocks", "constraints", "seconds", "note"]
    return header, [[s.name, s.cones, s.constraints, f"{s.seconds:.3f}", s.note] for s in lines]
