"""symdss as a solver of PICOS's."""

from __future__ import annotations

from typing import Any, ClassVar

import picos

from symdss.modeling.importers.conic.form import solve_compiled, solve_options
from symdss.modeling.importers.picos_form import NATIVE, Compiled
from symdss.modeling.importers.versions import internals, require

with internals("picos"):
    from picos import constraints
    from picos.expressions import AffineExpression
    from picos.modeling.footprint import Specification
    from picos.solvers import Solver
require("picos", Solver, "_import_problem", "_update_problem", "_solve", "_verbose", "ext")
require("picos", constraints, "Constraint", "ConstraintConversion")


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
    """symdss as a solver of PICOS's, for `model.solve(ad_hoc_solver=PicosSolver)`.

    The solution's `info["result"]` is the `Result`. `using` sets options.

    Parameters
    ----------
    problem : picos.Problem
        The model. PICOS passes it when it makes the solver.

    Examples
    --------
    >>> import picos as pc
    >>> import symdss as sd
    >>> X, model = pc.SymmetricVariable("X", 3), pc.Problem()
    >>> model.maximize = pc.sum(X)
    >>> model.require(X >> 0, pc.trace(X) == 1)
    >>> round(model.solve(ad_hoc_solver=sd.PicosSolver).value, 4)
    3.0
    """

    _options: ClassVar[dict[str, Any]] = {}

    @classmethod
    def using(cls, **options: Any) -> type[PicosSolver]:
        """The solver with other options.

        Parameters
        ----------
        **options
            Those of `symdss.solve`.

        Returns
        -------
        type
            A subclass, to pass as `ad_hoc_solver`.

        Examples
        --------
        >>> import symdss as sd
        >>> issubclass(sd.PicosSolver.using(tolerance=1e-8), sd.PicosSolver)
        True
        """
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
        self.int = self.ext  # It is compiled in `_solve`, where the time limit counts.

    def _update_problem(self) -> None:
        raise NotImplementedError  # PICOS then imports the problem anew.

    def _solve(self) -> picos.Solution:
        settings = self.ext.options
        options = {"time_limit": settings.timelimit} | self._options
        compiled, found = solve_compiled(lambda: Compiled(self.int), options)
        solution = compiled.solution(found)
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
        with internals("picos"):
            if self._ext is None:  # The solver ends a chain of reformulations.
                node = self.predecessor
                while getattr(node, "predecessor", None) is not None:
                    node = node.predecessor
                del node.input.strategy
