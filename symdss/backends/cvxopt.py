"""CVXOPT's `conelp`, whose primal problem is the dual of our pair."""

from __future__ import annotations

from typing import Any

import numpy as np
import scipy.sparse as sp

from symdss.backends.arrangement import arranged, restored
from symdss.backends.interface import ALL_KINDS, Backend, Options, Outcome, candidate
from symdss.core import vectorize
from symdss.core.cones import FREE, NONNEGATIVE, PSD, SOC
from symdss.core.problem import Problem
from symdss.linalg.types import Sparse, boundaries, largest
from symdss.machine import require_memory

_REFUTED = {"primal infeasible": "dual", "dual infeasible": "primal"}
# conelp returns its last iterate, which beyond this accuracy is seldom its best.
_ATTAINABLE = 1e-8


def solve(problem: Problem, options: Options) -> Outcome:
    """Run `conelp` with its own linear algebra. It has no time limit."""
    import cvxopt

    problem, origin = arranged(problem)
    cones, m = problem.cones, problem.constraints
    free = int(cones.size[cones.kind == FREE].sum())
    lengths = np.where(cones.kind == PSD, cones.size**2, cones.size * (cones.kind != FREE))
    # Its factorisation holds about two dense copies of the constraints.
    require_memory(16.0 * m * (lengths.sum() + m), f"CVXOPT on {problem.cones}")

    # CVXOPT reads the lower triangle of a matrix that is stored by columns.
    block, i, j, _ = cones.locate(np.arange(free, cones.dim))
    places = boundaries(lengths)[block] + i * (cones.size * (cones.kind == PSD))[block] + j
    weight = vectorize.weight(i, j)
    unpack = sp.csr_array((1 / weight, (places, np.arange(len(i)))), (lengths.sum(), len(i)))

    def sparse(matrix: Sparse) -> Any:
        entries = sp.coo_array(matrix)
        columns = (entries.data, entries.row, entries.col)
        return cvxopt.spmatrix(*(column.tolist() for column in columns), entries.shape)

    # Its start and its tests for infeasibility take b and c to be of about unit size.
    b_unit, c_unit = largest(problem.b) or 1.0, largest(problem.c) or 1.0
    b, c = problem.b / b_unit, problem.c / c_unit
    tolerance = max(options.accuracy, _ATTAINABLE)
    found = cvxopt.solvers.conelp(
        cvxopt.matrix(-b),
        sparse(unpack @ problem.A[:, free:].T),
        cvxopt.matrix(unpack @ c[free:]),
        {
            "l": int(cones.size[cones.kind == NONNEGATIVE].sum()),
            "q": cones.size[cones.kind == SOC].tolist(),
            "s": cones.size[cones.kind == PSD].tolist(),
        },
        sparse(problem.A[:, :free].T),
        cvxopt.matrix(c[:free].tolist(), (free, 1), "d"),
        options={
            "show_progress": False,
            **dict.fromkeys(("abstol", "reltol", "feastol"), tolerance),
        },
    )
    y, x_free, x_cones = (
        np.zeros(length) if found[name] is None else np.ravel(found[name])
        for name, length in (("x", m), ("y", free), ("z", lengths.sum()))
    )
    status = found["status"]
    x = np.append(x_free, x_cones[places] * weight)
    point = candidate(b_unit * x, c_unit * y, _REFUTED.get(status))
    converged = status == "optimal" and tolerance == options.accuracy
    message = f"{status} after {found['iterations']} iterations"
    return restored(Outcome(point, message, converged=converged), origin)


BACKEND = Backend(
    "cvxopt",
    ALL_KINDS,
    "pip install cvxopt",
    "GPL-3.0-or-later",
    package="cvxopt",
    solve=solve,
    self_dual=True,
)
