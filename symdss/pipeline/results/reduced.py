"""What the three verbs return."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, replace
from os import PathLike
from typing import TYPE_CHECKING, Any, Protocol

from symdss.core.cones import Block
from symdss.core.problem import Problem
from symdss.core.reduction import Reduction
from symdss.errors import InputError
from symdss.pipeline.results.stages import Stage, stage_cells, stages
from symdss.pipeline.results.tables import html_table, text_table

if TYPE_CHECKING:
    from symdss.pipeline.results.result import Result


class Model(Protocol):
    """Something stated in other terms than a `Problem`, which takes the answer back."""

    @property
    def problem(self) -> Problem: ...

    def finish(self, result: Result) -> Result: ...


@dataclass(frozen=True, eq=False, repr=False)
class Reduced(Reduction):
    """A smaller `problem`, with all that is needed to lift its answer to the `original`.

    `model` is what the original came from, if anything. After an approximation from both sides,
    this chain holds one bound and `opposite` the other. `request` records the approximation that
    ends the chain, so that it can be refined.
    """

    model: Model | None = None
    opposite: Reduced | None = None
    request: Any = None

    @property
    def blocks(self) -> tuple[Block, ...]:
        """The PSD blocks of `problem`, each with its size, multiplicity and field."""
        cones = self.problem.cones
        return tuple(cones[k] for k in cones.psd)

    @property
    def stages(self) -> tuple[Stage, ...]:
        return stages(self)

    def to_picos(self) -> Any:
        """`problem` as a PICOS model, whose optimal value is in the user's own terms."""
        from symdss.backends.picos_model import to_picos

        return to_picos(self.problem)

    def table(self) -> str:
        """What each stage did, as text."""
        return text_table(*stage_cells(self.stages))

    def __repr__(self) -> str:
        bound = "both bounds" if self.opposite else self.bound and f"{self.bound} bound"
        size = f"{self.problem.constraints} constraints; {self.problem.cones}"
        return f"<Reduced: {bound or 'exact'}; {size}>"

    def _repr_html_(self) -> str:
        return html_table(*stage_cells(self.stages))


Solvable = Problem | Reduced | Model


def as_reduced(source: Solvable) -> Reduced:
    if isinstance(source, Reduced):
        return source
    if isinstance(source, Problem):
        return Reduced(source)
    if hasattr(type(source), "finish"):
        return Reduced(source.problem, model=source)
    hint = "; read a file with symdss.read first" if isinstance(source, str | PathLike) else ""
    kind = type(source).__name__
    raise InputError(f"expected a Problem, a Reduced, or a PICOS or CVXPY model, not {kind}{hint}")


def extended(source: Solvable, reduce: Callable[..., Reduction], **options: Any) -> Reduced:
    """`source` followed by an exact reduction, on both sides of a two-sided approximation."""
    reduced = as_reduced(source)
    opposite = reduced.opposite and extended(reduced.opposite, reduce, **options)
    return replace(reduced.then(reduce, **options), opposite=opposite, request=None)
