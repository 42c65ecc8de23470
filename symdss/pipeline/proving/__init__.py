"""The search for a proof. Nothing here is trusted: `symdss.proof` checks what it finds."""

from __future__ import annotations

from typing import Any

from symdss.core.reduction import Reduction
from symdss.pipeline.proving.search import OnProblem, prove
from symdss.pipeline.results.reduced import Reduced
from symdss.pipeline.results.result import Result
from symdss.pipeline.settings import Settings

__all__ = ["prove", "prove_solve"]


def prove_solve(
    result: Result,
    settings: Settings,
    reduced: Reduced | None,
    model: Any,
    cone: Any,
    psd_up_to: int,
) -> Result:
    """Prove the result of `solve`, and hand it to the `model`, if any.

    `reduced` is what was solved, or approximated by `cone`. It is None after a planned exact solve.
    """

    def chain(bound: str) -> Reduction:
        from symdss.pipeline.bounds.side import restricted

        assert reduced is not None
        if cone is None:
            return reduced.opposite if reduced.opposite and reduced.bound != bound else reduced
        # Any interior point will do, and an approximation is as much as the user will pay for.
        return restricted(reduced, "sdd" if cone == "auto" else cone, bound, psd_up_to)

    checker = getattr(model, "checker", None) or OnProblem(result.problem, model is not None)
    if hasattr(model, "checker"):  # The model settles the status before the point gets a margin.
        result = model.finish(result)
    result = prove(result, settings, chain if reduced else None, checker)
    return result if model is None else model.finish(result)
