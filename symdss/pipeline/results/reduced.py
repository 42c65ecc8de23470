"""What the three verbs return."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, replace
from os import PathLike
from typing import Any, Protocol

from symdss.core.cones import Block
from symdss.core.problem import Problem
from symdss.core.reduction import Reduction
from symdss.errors import InputError
from symdss.pipeline.results.result import Result
from symdss.pipeline.results.stages import Stage, stage_cells, stages
from symdss.pipeline.results.tables import html_table, text_table
from symdss.pipeline.settings import Settings
from symdss.tolerances import TOLERANCE


class Model(Protocol):
    """Something stated in other terms than a `Problem`, which takes the answer back."""

    @property
    def problem(self) -> Problem: ...

    def finish(self, result: Result) -> Result: ...


@dataclass(frozen=True, eq=False, repr=False)
class Reduced(Reduction):
    """A smaller `problem`, with all that is needed to lift its answer to the `original`.

    The verbs return one, and take one. `Reduced(problem)` is the problem with nothing done to it.

    Parameters
    ----------
    original : Problem
        The problem as it was stated.
    steps : tuple, optional
        The reductions made so far.
    model : optional
        What the original came from, if anything, such as a CVXPY model.
    opposite : Reduced, optional
        After an approximation from both sides, the chain that gives the other bound.
    request : optional
        The approximation that ends the chain, so that it can be refined.

    Attributes
    ----------
    problem : Problem
        What the last step left.
    bound : {"upper", "lower", None}
        Which bound on the original optimum that of `problem` is. None says that they are equal.

    Examples
    --------
    >>> import symdss as sd
    >>> sd.sparsify(sd.generators.banded(6, bandwidth=1))
    <Reduced: exact; 10 constraints; psd 5x2>
    """

    model: Model | None = None
    opposite: Reduced | None = None
    request: Any = None

    @property
    def blocks(self) -> tuple[Block, ...]:
        """The PSD blocks of `problem`, each with its `size`, `multiplicity` and `field`."""
        cones = self.problem.cones
        return tuple(cones[k] for k in cones.psd)

    @property
    def stages(self) -> tuple[Stage, ...]:
        """The lines of `table`, each with `name`, `cones`, `constraints`, `seconds` and `note`."""
        return stages(self)

    def to_picos(self) -> Any:
        """State `problem` as a PICOS model, to solve with any solver of PICOS's.

        Returns
        -------
        picos.Problem
            A model with the user's sense and objective value. Its variables are `X0`, `X1`, ...,
            one a block, or the vector `y` for an LMI. Complex and quaternionic blocks appear as
            real ones of twice and four times the order.

        Examples
        --------
        >>> import numpy as np
        >>> import symdss as sd
        >>> model = sd.Reduced(sd.Problem([[2, 1], [1, 2]], [np.eye(2)], [1])).to_picos()
        >>> round(model.solve(solver="cvxopt").value, 4)
        1.0
        """
        from symdss.backends.picos_model import to_picos

        return to_picos(self.problem)

    def from_picos(self, model: Any, *, tolerance: float = TOLERANCE) -> Result:
        """Lift the answer in a solved PICOS model, and check it on the original problem.

        PICOS passes on no certificate for a model that it calls infeasible or unbounded. Its
        solver is then run again to find one.

        Parameters
        ----------
        model : picos.Problem
            The model from `to_picos`, or a copy of it, with its values and its duals.
        tolerance : float
            The relative error that the check allows.

        Returns
        -------
        Result
            As from `symdss.solve`. After an approximation it holds the bound named by `bound`.

        Examples
        --------
        >>> import symdss as sd
        >>> reduced = sd.sparsify(sd.generators.banded(6))
        >>> model = reduced.to_picos()
        >>> solution = model.solve(solver="cvxopt")
        >>> result = reduced.from_picos(model)
        >>> result.status, result.X[0].shape
        ('optimal', (6, 6))
        """
        from symdss.pipeline.solving.round_trip import from_picos

        settings = Settings(tolerance=tolerance)
        result = from_picos(self, model, settings.tolerance)
        if self.model is not None:
            result = self.model.finish(result)
        total = settings.elapsed + sum(result.seconds.values())
        return replace(result, seconds=result.seconds | {"total": total})

    def table(self) -> str:
        """Tell what each stage did.

        Returns
        -------
        str
            A line for each stage, with the blocks and the constraints that it left.

        Examples
        --------
        >>> import symdss as sd
        >>> lines = sd.sparsify(sd.generators.banded(6)).table().splitlines()
        >>> lines[0].split(), lines[-1].split()[0]
        (['stage', 'blocks', 'constraints', 'seconds', 'note'], 'sparsify')
        """
        return text_table(*stage_cells(self.stages))

    def __repr__(self) -> str:
        bound = "both bounds" if self.opposite else self.bound and f"{self.bound} bound"
        size = f"{self.problem.constraints} constraints; {self.problem.cones}"
        return f"<Reduced: {bound or 'exact'}; {size}>"

    def _repr_html_(self) -> str:
        return html_table(*stage_cells(self.stages))


Solvable = Problem | Reduced | Model


def as_reduced(source: Solvable) -> Reduced:
    """Whatever a verb takes, as a chain."""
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
