"""PICOS problems as models. PICOS reformulates them, as it does for any solver."""

from __future__ import annotations

from typing import Any

import picos

from symdss.errors import InputError
from symdss.modeling.importers.picos_form import Compiled
from symdss.modeling.importers.picos_solver import PicosSolver
from symdss.modeling.importers.versions import internals
from symdss.pipeline.results.result import Result

with internals("picos"):
    from picos.modeling.strategy import NoStrategyFound


class PicosModel:
    """A PICOS problem as it stands now."""

    def __init__(self, model: picos.Problem) -> None:
        self._model, snapshot = model, model.clone()
        snapshot.options.update(ad_hoc_solver=PicosSolver, dualize=False, verbosity=0)
        try:
            prepared = snapshot.prepared()
        except NoStrategyFound as error:
            raise InputError(f"PICOS cannot put the model in conic form: {error}") from error
        # The first reformulation of a strategy only sets options.
        with internals("picos"):
            self._reforms = [] if prepared is snapshot else prepared.prepared_strategy.reforms[1:]
        self._compiled = Compiled(prepared)
        self.problem = self._compiled.form.problem

    def finish(self, result: Result) -> Result:
        """Fill in the model's values, duals and status."""
        solution = self._compiled.solution(self._compiled.answer(result))
        for reform in reversed(self._reforms):
            solution = reform.backward(solution)
        solution.attach_to(self._model)
        solution.apply()
        return solution.info["result"]

    def __repr__(self) -> str:
        return f"<PICOS model as {self.problem}>"


def from_picos(model: Any) -> PicosModel:
    """A PICOS problem as a `Model`."""
    if not isinstance(model, picos.Problem):
        raise InputError(f"expected a picos.Problem, not {type(model).__name__}")
    return PicosModel(model)
