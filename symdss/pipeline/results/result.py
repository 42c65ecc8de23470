"""The answer to a problem, in the user's own terms."""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from functools import partial
from typing import Any

import numpy as np

from symdss.core import vectorize
from symdss.core.check import Errors
from symdss.core.point import Point, slack
from symdss.core.problem import Problem
from symdss.linalg.types import Array
from symdss.machine import require_memory
from symdss.pipeline.results.reduced import Stage, stage_cells
from symdss.pipeline.results.tables import html_table, text_table
from symdss.tolerances import TOLERANCE


class Matrices(Sequence[Array]):
    """The blocks of a solution. Each is built when it is asked for."""

    def __init__(self, count: int, build: Callable[[int], Array]) -> None:
        self._count, self._build = count, build
        self._built: dict[int, Array] = {}

    def __len__(self) -> int:
        return self._count

    def __getitem__(self, k: Any) -> Any:
        if isinstance(k, slice):
            return [self[i] for i in range(self._count)[k]]
        k = range(self._count)[k]
        if k not in self._built:
            self._built[k] = self._build(k)
        return self._built[k]

    def __repr__(self) -> str:
        return f"<{self._count} block{'s' * (self._count != 1)}; index to get an array>"


@dataclass(frozen=True, eq=False, repr=False)
class Result:
    """A checked answer.

    `status` is "optimal", "bound", "infeasible", "unbounded", "inaccurate" or "failed", and
    `message` says why. `lower` and `upper` bound the optimum; an unknown side is infinite.
    `errors` are the six DIMACS errors on the original data. `X`, `y` and `Z` belong to the
    original problem: they hold the ray if the status rests on one, and are None without a point.

    `blocks` and `constraints` are the PSD orders and the rows of the problem that was solved.
    `history` holds the brackets of a refinement.
    """

    problem: Problem
    status: str
    value: float = math.nan
    lower: float = -math.inf
    upper: float = math.inf
    message: str = ""
    errors: Errors | None = None
    point: Point | None = None
    solver: str | None = None
    blocks: tuple[int, ...] = ()
    constraints: int = 0
    seconds: dict[str, float] = field(default_factory=dict)
    stages: tuple[Stage, ...] = ()
    history: tuple[Any, ...] = ()
    tolerance: float = TOLERANCE

    @property
    def gap(self) -> float:
        """(upper - lower) / (1 + |upper| + |lower|), infinite while a side is unknown."""
        if self.lower == self.upper:
            return 0.0
        width = self.upper - self.lower
        return width / (1 + abs(self.upper) + abs(self.lower)) if math.isfinite(width) else math.inf

    @property
    def X(self) -> Any:
        """`X[k]` is block k as an array, PSD-completed where only its cliques were solved for."""
        from symdss.reductions.completion import block_matrix

        return self._matrices("X", lambda point: partial(block_matrix, self.problem.cones, point.x))

    @property
    def y(self) -> Any:
        """The multipliers, with b'y the dual objective; for an LMI, its variables."""
        if self.point is None:
            return None
        maximised = self.problem.form == "primal" and self.problem.sense == "max"
        return -self.point.y if maximised else self.point.y.copy()

    @property
    def Z(self) -> Any:
        """`Z[k]` is block k of the dual slack; for an LMI, the matrix of the inequality."""

        def builder(point: Point) -> Callable[[int], Array]:
            positions = self.problem.support.positions
            return partial(_block, self.problem, positions, slack(self.problem, point))

        return self._matrices("Z", builder)

    @property
    def N(self) -> Any:
        """`N[k]` is the multiplier of X >= 0: it is nonnegative and `Z[k] - N[k]` is PSD."""

        def builder(point: Point) -> Callable[[int], Array]:
            signs = np.zeros(0) if point.signs is None else np.maximum(point.signs, 0.0)
            return partial(_block, self.problem, np.arange(len(signs)), signs)

        return self._matrices("N", builder)

    def _matrices(self, name: str, builder: Callable[[Point], Callable[[int], Array]]) -> Any:
        if self.point is not None and name not in vars(self):
            vars(self)[name] = Matrices(len(self.problem.cones), builder(self.point))
        return vars(self).get(name)

    def summary(self) -> dict[str, Any]:
        """The result without its matrices, ready for JSON: what is not finite is None."""
        return {
            "status": self.status,
            "value": _finite(self.value),
            "lower": _finite(self.lower),
            "upper": _finite(self.upper),
            "gap": _finite(self.gap),
            "message": self.message,
            "solver": self.solver,
            "blocks": list(self.blocks),
            "constraints": self.constraints,
            "errors": None if self.errors is None else [_finite(e) for e in self.errors],
            "seconds": dict(self.seconds),
        }

    def _headline(self) -> str:
        if self.status == "bound":
            return f"bound, {self.lower:.8g} <= optimum <= {self.upper:.8g}"
        if self.status in ("optimal", "inaccurate"):
            return f"{self.status}, value {self.value:.8g}"
        return self.status + f", {self.message}" * (self.status == "failed")

    def table(self) -> str:
        """What each stage did, as text."""
        return text_table(*stage_cells(self.stages))

    def __repr__(self) -> str:
        return f"<Result: {self._headline()}>"

    def _repr_html_(self) -> str:
        return html_table(*stage_cells(self.stages), caption=self._headline())


def _finite(value: float) -> float | None:
    return float(value) if math.isfinite(value) else None


def _block(problem: Problem, positions: Array, values: Array, k: int) -> Array:
    """Block k of the vector that has `values` at `positions` and zeros elsewhere."""
    block, span = problem.cones[k], problem.cones.span(k)
    require_memory(50.0 * block.dim, f"block {k} as a dense array")
    inside = slice(*np.searchsorted(positions, [span.start, span.stop]))
    vector = np.zeros(block.dim)
    vector[positions[inside] - span.start] = values[inside]
    return vectorize.to_matrix(vector, block.size, block.degree) if block.kind == "psd" else vector
