"""Without an optional library, the error names the extra that brings it."""

import sys

import pytest

import symdss as sd


def hide(monkeypatch, library):
    for name in [library, *(name for name in sys.modules if name.startswith(f"{library}."))]:
        monkeypatch.setitem(sys.modules, name, None)


def test_cvxpy_solver_without_cvxpy(monkeypatch):
    hide(monkeypatch, "cvxpy")
    monkeypatch.delitem(sys.modules, "symdss.modeling.importers.cvxpy_solver", raising=False)
    with pytest.raises(ImportError, match=r"symdss\[cvxpy\]"):
        sd.CvxpySolver()


def test_plots_without_matplotlib(monkeypatch):
    hide(monkeypatch, "matplotlib")
    problem = sd.generators.banded(5)
    for plot, arguments in (
        (sd.plots.structure, [problem]),
        (sd.plots.clique_sizes, [problem]),
        (sd.plots.bounds, [{}]),
        (sd.plots.slices, [None, {}]),
    ):
        with pytest.raises(sd.InputError, match=r"symdss\[plot\]"):
            plot(*arguments)
