"""symdss as a solver of CVXPY's."""

from __future__ import annotations

from typing import Any

try:
    import cvxpy
except ImportError as error:
    raise ImportError("CvxpySolver needs CVXPY: pip install 'symdss[cvxpy]'") from error

from symdss.errors import InputError
from symdss.modeling.importers.conic import Answer, solve_options
from symdss.modeling.importers.cvxpy_import import Compiled, Interface, has_answer
from symdss.pipeline.solve import solve


class CvxpySolver(Interface):
    """For `model.solve(solver=CvxpySolver(**options))`, with the options of `symdss.solve`.

    Keywords of `model.solve` that CVXPY does not know are options too, and take precedence.
    """

    def __init__(self, **options: Any) -> None:
        super().__init__()
        self._options = _checked(options)

    def solve_via_data(
        self,
        data: dict[str, Any],
        warm_start: bool,
        verbose: bool,
        solver_opts: dict[str, Any] | None,
        solver_cache: Any = None,
    ) -> Answer:
        extra = {k: v for k, v in (solver_opts or {}).items() if k != "use_quad_obj"}
        compiled = Compiled(data)
        found = compiled.answer(solve(compiled.form.problem, **self._options | _checked(extra)))
        if verbose:
            print(found.result.table())
        if not has_answer(found):
            raise cvxpy.SolverError(f"symdss found no point: {found.result.message}")
        return found

    def __repr__(self) -> str:
        return f"<CvxpySolver{''.join(f' {name}' for name in self._options)}>"


def _checked(options: dict[str, Any]) -> dict[str, Any]:
    if options.get("bound", "both") != "both":
        raise InputError(
            "CVXPY does not tell a solver whether the model is maximised, so it cannot tell an "
            "upper bound from a lower one; call symdss.solve(model, bound=...) instead"
        )
    return solve_options(options)
