"""symdss as a solver of PICOS's."""

from __future__ import annotations

from typing import Any, ClassVar

import picos
from picos import constraints
from picos.expressions import AffineExpression
from picos.modeling.footprint import Specification
from picos.solvers import Solver

from symdss.modeling.importers.conic import solve_options
from symdss.modeling.importers.picos_form import NATIVE, Compiled
from symdss.pipeline.solve import solve


def _members(namespace: Any, base: type) -> list[type]:
    return [x for x in vars(namespace).values() if isinstance(x, type) and issubclass(x, base)]


# What PICOS cannot convert any further is let through, to be refused by name.
_FINAL = [
    kind
    for kind in _members(constraints, constraints.Constraint)
    if kind in NATIVE or not _members(kind, constraints.ConstraintConversion)
]
_ACCEPTED = Specification(objectives=[AffineExpression], constraints=_FINAL)


class PicosSolver(Solver):
    """For `model.solve(ad_hoc_solver=PicosSolver)`, or `PicosSolver.using(**options)`.

    The solution's `info["result"]` is the `Result`.
    """

    _options: ClassVar[dict[str, Any]] = {}

    @classmethod
    def using(cls, **options: Any) -> type[PicosSolver]:
        """The solver with these options of `symdss.solve`."""
        return type(cls.__name__, (cls,), {"_options": cls._options | solve_options(options)})

    @classmethod
    def supports(cls, footprint: Any, explain: bool = False) -> Any:
        supported, reason = Solver.supports(footprint, explain=True)
        if supported and footprint not in _ACCEPTED:
            supported, reason = False, _ACCEPTED.mismatch_reason(footprint)
        return (supported, reason) if explain else supported

    @classmethod
    def default_penalty(cls) -> float:
        return 0.0

    @classmethod
    def penalty(cls, options: Any) -> float:
        return cls.default_penalty()

    @classmethod
    def test_availability(cls) -> None:
        pass

    @classmethod
    def names(cls) -> tuple[str, str, str, None]:
        return "symdss", "symdss", "symdss", None

    @classmethod
    def is_free(cls) -> bool:
        return True

    def reset_problem(self) -> None:
        self.int: Any = None

    def _import_problem(self) -> None:
        self._forget_strategy()
        self.int = Compiled(self.ext)

    def _update_problem(self) -> None:
        raise NotImplementedError  # PICOS then imports the problem anew

    def _solve(self) -> picos.Solution:
        settings = self.ext.options
        options = {"time_limit": settings.timelimit} | self._options
        solution = self.int.solution(solve(self.int.form.problem, **options))
        self._verbose(solution.info["result"].table())
        if settings.primals is False:
            solution.primals = {}
        if settings.duals is False:
            solution.duals = {}
        return solution

    def _forget_strategy(self) -> None:
        """Let the model's next solve choose its own solver.

        PICOS would use this one again unasked, and raise a LookupError if asked for another.
        """
        node: Any = self
        while getattr(node, "predecessor", None) is not None:
            node = node.predecessor
        if node is not self:
            del node.input.strategy
