"""symdss as a solver of CVXPY's."""

from __future__ import annotations

from typing import Any

try:
    import cvxpy
except ImportError as error:
    raise ImportError("CvxpySolver needs CVXPY: pip install 'symdss[cvxpy]'") from error

from symdss.errors import InputError
from symdss.modeling.importers.conic.form import Answer, solve_compiled, solve_options
from symdss.modeling.importers.cvxpy_form import Compiled
from symdss.modeling.importers.cvxpy_import import Interface, has_answer


class CvxpySolver(Interface):
    """symdss as a solver of CVXPY's, for `model.solve(solver=CvxpySolver())`.

    Parameters
    ----------
    **options
        Those of `symdss.solve`. Keywords of `model.solve` that CVXPY does not know are options
        too, and take precedence.

    Examples
    --------
    >>> import cvxpy as cp
    >>> import symdss as sd
    >>> X = cp.Variable((3, 3), PSD=True)
    >>> model = cp.Problem(cp.Maximize(cp.sum(X)), [cp.trace(X) == 1])
    >>> print(round(model.solve(solver=sd.CvxpySolver(symmetry=True)), 4))
    3.0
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
        _, found = solve_compiled(lambda: Compiled(data), self._options | _checked(extra))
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
