"""The time to import a model, beside the time its library takes to compile it for a solver."""

from __future__ import annotations

import time
from collections.abc import Callable
from typing import Any

import cvxpy as cp
import networkx as nx
import numpy as np
import picos as pc
from picos.solvers import get_solver

from symdss.modeling.importers.cvxpy_import import from_cvxpy
from symdss.modeling.importers.picos_import import from_picos

LAPLACIAN = nx.laplacian_matrix(nx.random_regular_graph(4, 800, seed=0)).toarray() / 4.0
EDGES = nx.to_numpy_array(nx.gnp_random_graph(512, 0.1, seed=0))


def cvxpy_model(name: str) -> cp.Problem:
    if name == "max-cut 800":
        X = cp.Variable(LAPLACIAN.shape, PSD=True)
        return cp.Problem(cp.Maximize(cp.sum(cp.multiply(LAPLACIAN, X))), [cp.diag(X) == 1])
    X = cp.Variable(EDGES.shape, symmetric=True)
    rows = [X >> 0, cp.trace(X) == 1, cp.multiply(EDGES, X) == 0]
    return cp.Problem(cp.Maximize(cp.sum(X)), rows + [X >= 0] * ("'" in name))


def picos_model(name: str) -> pc.Problem:
    model = pc.Problem()
    if name == "max-cut 800":
        X = pc.SymmetricVariable("X", LAPLACIAN.shape)
        model.maximize, rows = pc.Constant(LAPLACIAN) | X, [pc.maindiag(X) == 1]
    else:
        X = pc.SymmetricVariable("X", EDGES.shape)
        edges = np.flatnonzero(np.triu(EDGES)).tolist()
        model.maximize, rows = pc.sum(X), [pc.trace(X) == 1, X[edges] == 0]
    model.require(X >> 0, *rows, *[X >= 0] * ("'" in name))
    return model


def seconds(work: Callable[[Any], Any], model: Any) -> float:
    start = time.process_time()
    work(model)
    return time.process_time() - start


def main() -> None:
    libraries = {
        "CVXPY": (cvxpy_model, from_cvxpy, lambda model: model.get_problem_data("SCS")),
        "PICOS": (picos_model, from_picos, lambda m: get_solver("cvxopt")(m)._load_problem()),
    }
    for library, (build, ours, theirs) in libraries.items():
        for name in ("max-cut 800", "theta 512", "theta' 512"):
            found, own = seconds(ours, build(name)), seconds(theirs, build(name))
            print(f"{library} {name:12} import {found:5.2f} s, target: about {own:5.2f} s")


if __name__ == "__main__":
    main()
