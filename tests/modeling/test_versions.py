"""A release of CVXPY or PICOS that changes an internal name gives a clear error."""

import runpy

import picos as pc
import pytest

import symdss as sd
from tests.modeling import test_cvxpy, test_picos

cp = test_cvxpy.cp
ADVICE = r"lacks something that symdss relies on \(.*{}.*\); upgrade symdss, or run pip install"


@pytest.mark.parametrize(
    ("module", "owner", "name"),
    [
        ("cvxpy_import", cp.reductions.solvers.utilities, "get_dual_values"),
        ("cvxpy_form", cp.settings, "PARAM_PROB"),
        ("picos_form", pc.constraints, "RSOCConstraint"),
        ("picos_solver", pc.solvers.Solver, "_import_problem"),
    ],
)
@pytest.mark.filterwarnings("ignore:.*found in sys.modules")
def test_a_name_that_is_missing_on_import(module, owner, name, monkeypatch):
    monkeypatch.delattr(owner, name)
    with pytest.raises(sd.SolverError, match=ADVICE.format(name)):
        runpy.run_module(f"symdss.modeling.importers.{module}")


def test_a_name_that_a_model_lacks(monkeypatch):
    monkeypatch.delattr(cp.Problem, "_clear_solution")
    with pytest.raises(sd.SolverError, match=ADVICE.format("_clear_solution")):
        sd.solve(test_cvxpy.dense_model()[0])
    monkeypatch.setattr(pc.Problem, "prepared", lambda self: self.clone())
    with pytest.raises(sd.SolverError, match=ADVICE.format("prepared_strategy")):
        sd.solve(test_picos.dense_model()[0])
