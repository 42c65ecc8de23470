"""How relaxations are solved, and in which frames."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np

from symdss.core.point import take
from symdss.linalg.types import Array
from symdss.modeling.polynomial import frame as frames
from symdss.modeling.polynomial.action import Action
from symdss.modeling.polynomial.bases import Structure
from symdss.modeling.polynomial.box import Box
from symdss.modeling.polynomial.exact import Program
from symdss.modeling.polynomial.frame import Frame
from symdss.modeling.polynomial.local import Candidate
from symdss.modeling.polynomial.relaxation import Relaxation
from symdss.modeling.polynomial.repair import Identity, repairs
from symdss.pipeline.results.reduced import Solvable
from symdss.pipeline.results.result import Result
from symdss.pipeline.settings import Settings
from symdss.pipeline.solve import solve


class Solved(NamedTuple):
    """A relaxation's unverified solution, which has no `x` or `y` unless the solver found a point.

    `refuted` says that there is no certificate of the form sought.
    """

    result: Result | None = None
    x: Array | None = None
    y: Array | None = None
    refuted: bool = False


@dataclass(frozen=True)
class Method:
    settings: Settings
    structure: Structure
    cone: Any = None
    psd_up_to: int = 0
    action: Action | None = None

    @property
    def may_shift(self) -> bool:
        """A shift would change a cone, term sparsity or a group, which all depend on the basis."""
        return self.cone is None and not self.structure.terms and self.action is None

    def first_frame(self, program: Program, box: Box) -> Frame:
        if self.cone is not None:
            return frames.plain(program)
        return frames.natural(program, box, shift=self.may_shift, uniform=self.action is not None)

    def other_frames(self, first: Frame, best: Callable[[], Candidate | None]) -> Iterator[Frame]:
        """Frames for a second try, each around the best point known when it is asked for."""
        tried, program = [first], first.program
        for by_rise in (False, True, False, True) if self.may_shift else ():
            if (point := best()) is not None:
                frame = frames.centred(program, point.x, 1 + abs(point.value) if by_rise else None)
                if not any(frame.resembles(old) for old in tried):
                    tried.append(frame)
                    yield replace(frame, reference=first)
        frame = frames.plain(program)
        if not any(frame.resembles(old) for old in tried):
            yield replace(frame, reference=first)

    def solve(self, relaxation: Relaxation, level: float | None = None) -> Solved:
        """Seek multipliers for the given level, or else for the highest."""
        if relaxation.hopeless:
            return Solved(refuted=True)
        problem = relaxation.highest_level() if level is None else relaxation.at_level(level)
        settings, factors = self.settings, np.ones(problem.cones.dim)
        source: Solvable = problem
        options: dict[str, Any] = {"symmetry": relaxation.structure.symmetry, "sparsity": False}
        if self.action is not None:
            source, factors = self.action.reduced(relaxation, problem, settings.seed)
            options = {}
        if self.cone is not None:
            options |= {"cone": self.cone, "bound": "lower", "psd_up_to": self.psd_up_to}
        limit = None if math.isinf(settings.remaining) else max(settings.remaining, 1e-3)
        result = solve(
            source,
            settings.solver,
            tolerance=settings.tolerance,
            time_limit=limit,
            seed=settings.seed,
            **options,
        )
        point = result.point
        if point is None or point.ray:
            return Solved(result, refuted=result.status in ("infeasible", "bound"))
        return Solved(result, take(point.x, np.arange(len(factors))) * factors, point.y)

    def repairs(
        self, relaxation: Relaxation, x: Array, level: float | None = None
    ) -> Iterator[Identity]:
        return repairs(relaxation, x, level, lambda: self.settings.remaining)
