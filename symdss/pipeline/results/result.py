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
from symdss.core.point import Partial, Point, slack
from symdss.core.problem import Problem
from symdss.linalg.types import Array
from symdss.machine import require_memory
from symdss.pipeline.results.stages import Stage, stage_cells
from symdss.pipeline.results.tables import html_table, text_table
from symdss.proof.claims import Proof, Unproved, decimal_above, decimal_below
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
    """A checked answer, as `solve` and `load_result` return it.

    Attributes
    ----------
    problem : Problem
        The original problem, to which the point and the errors belong.
    status : str
        "optimal", "bound", "infeasible", "unbounded", "inaccurate" or "failed".
    value : float
        The objective as it was stated. It is infinite for an infeasible or unbounded problem, and
        NaN after a failure.
    lower, upper : float
        Bounds on the optimum. An unknown side is infinite.
    message : str
        The reason for the status, and for a side that could not be proved.
    errors : Errors or None
        The six DIMACS errors.
    point : Point or None
        The vectors behind `X`, `y`, `Z` and `N`. These hold the ray if the status rests on one,
        and are None without a point.
    solver : str or None
        The back end whose answer this is.
    blocks : tuple of int
        The PSD orders of the problem that was solved.
    constraints : int
        The number of its rows.
    seconds : dict
        The time of each stage, and the "total".
    stages : tuple of Stage
        What each stage left, as `table` shows it.
    history : tuple of Round
        The brackets of a refinement.
    tolerance : float
        The relative error that the check allowed.
    proof : Proof or None
        What `verify` checks.

    Examples
    --------
    >>> import numpy as np
    >>> import symdss as sd
    >>> result = sd.solve(sd.Problem([[2, 1], [1, 2]], [np.eye(2)], [1]))
    >>> result.status, round(result.value, 4), result.proved
    ('optimal', 1.0, False)
    >>> result.X[0].round(3).tolist()
    [[0.5, -0.5], [-0.5, 0.5]]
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
    proof: Proof | None = None

    @property
    def proved(self) -> bool:
        """Whether `lower` and `upper` are theorems. It is False if neither says anything."""
        proof = self.proof
        return proof is not None and self.lower <= proof.lower and self.upper >= proof.upper

    def verify(self) -> str:
        """Check the proof of `lower` and `upper` again, with no solver.

        Returns
        -------
        str
            The statement that is proved, with its bounds rounded outward.

        Raises
        ------
        Unproved
            If the result has no proof, or if the proof does not give its bounds.

        Examples
        --------
        >>> import numpy as np
        >>> import symdss as sd
        >>> result = sd.solve(sd.Problem([[2, 1], [1, 2]], [np.eye(2)], [1]), proof=True)
        >>> "<= optimum <=" in result.verify()
        True
        """
        if self.proof is None:
            raise Unproved("the result holds no proof; solve with proof=True, or --proof")
        try:
            theorem = self.proof.verify(self)
        except (ValueError, LookupError, TypeError, AttributeError, ArithmeticError) as error:
            raise Unproved(f"the proof does not fit the problem and the point ({error})") from error
        if not self.lower <= theorem.lower:
            raise Unproved(f"the lower bound is {self.lower}, but the proof gives {theorem.lower}")
        if not self.upper >= theorem.upper:
            raise Unproved(f"the upper bound is {self.upper}, but the proof gives {theorem.upper}")
        return str(theorem._replace(lower=self.lower, upper=self.upper))

    @property
    def gap(self) -> float:
        """``(upper - lower) / (1 + |upper| + |lower|)``, infinite while a side is unknown."""
        if self.lower == self.upper:
            return 0.0
        width = self.upper - self.lower
        return width / (1 + abs(self.upper) + abs(self.lower)) if math.isfinite(width) else math.inf

    @property
    def X(self) -> Any:
        """`X[k]` is block k as an array, PSD-completed where only its cliques were solved for."""
        from symdss.reductions.completion import block_matrix

        def builder(point: Point) -> Callable[[int], Array]:
            units = self.problem.units.x if isinstance(point.x, Partial) else None
            return partial(block_matrix, self.problem.cones, point.x, units=units)

        return self._matrices("X", builder)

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
        """Describe the result without its matrices.

        Returns
        -------
        dict
            What `symdss solve --json` prints. A number that is not finite is None.

        Examples
        --------
        >>> import symdss as sd
        >>> summary = sd.solve(sd.Problem([1, 2], [[1, 1]], [-1])).summary()
        >>> summary["status"], summary["value"]
        ('infeasible', None)
        """
        return {
            "status": self.status,
            "value": _finite(self.value),
            "lower": _finite(self.lower),
            "upper": _finite(self.upper),
            "gap": _finite(self.gap),
            "proved": self.proved,
            "message": self.message,
            "solver": self.solver,
            "blocks": list(self.blocks),
            "constraints": self.constraints,
            "errors": None if self.errors is None else [_finite(e) for e in self.errors],
            "seconds": dict(self.seconds),
        }

    def _headline(self) -> str:
        if self.proved and self.lower != self.upper:
            lower, upper = decimal_below(self.lower, 9), decimal_above(self.upper, 9)
            return f"{self.status}, proved {lower} <= optimum <= {upper}"
        if self.status == "bound":
            return f"bound, {self.lower:.8g} <= optimum <= {self.upper:.8g}"
        if self.status in ("optimal", "inaccurate"):
            return f"{self.status}, value {self.value:.8g}"
        return self.status + f", {self.message}" * (self.status == "failed")

    def table(self) -> str:
        """Show what each stage did.

        Returns
        -------
        str
            One line a stage, with the blocks and rows that it left, its time and a note.

        Examples
        --------
        >>> import symdss as sd
        >>> sd.solve(sd.Problem([1, 2], [[1, 1]], [1])).table().splitlines()[0].split()
        ['stage', 'blocks', 'constraints', 'seconds', 'note']
        """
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
