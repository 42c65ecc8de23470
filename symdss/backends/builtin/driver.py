"""One run of `conelp`, watched so that its best iterate is not lost."""

from __future__ import annotations

import logging
import sys
import time
from collections.abc import Mapping
from dataclasses import dataclass
from itertools import groupby
from pathlib import Path
from typing import Any

import cvxopt
import numpy as np
import threadpoolctl

from symdss.backends import isolation
from symdss.backends.arrangement import arranged, restored
from symdss.backends.builtin import kernels
from symdss.backends.builtin.kernels import view
from symdss.backends.builtin.kkt import Newton, Unpacking
from symdss.backends.builtin.scalings import starts
from symdss.backends.interface import Options, Outcome, candidate
from symdss.core.cones import NONNEGATIVE, PSD, SOC
from symdss.core.problem import Problem
from symdss.linalg.types import Array, largest, row_norms
from symdss.machine import require_memory

_log = logging.getLogger(__name__)

# CVXOPT's primal is the pair's dual.
_REFUTED = {"primal infeasible": "dual", "dual infeasible": "primal"}
_ITERATIONS = 150


class _Stop(Exception):
    """Ends `conelp` from inside a callback."""


@dataclass(frozen=True)
class _Iterate:
    """CVXOPT's variables, and the side of the pair that they refute if they are a ray."""

    x: Array
    y: Array
    z: Array
    refutes: str | None = None
    error: float = 0.0


def solve(problem: Problem, options: Options) -> Outcome:
    # conelp, the scalings and the work space of LAPACK hold about thirty vectors between them.
    require_memory(240.0 * starts(problem.cones)[-1], f"CVXOPT on {problem.cones}")
    problem, origin = arranged(problem)
    if isolation.is_private():
        _choose_threads(problem)
    with np.errstate(all="ignore"):
        run = _Run(problem, options)
        watched = cvxopt.__version__ in kernels.KNOWN_VERSIONS
        message = run.watched() if watched else run.stock()
    return restored(run.outcome(message), origin)


def _choose_threads(problem: Problem) -> None:
    """Leave threads to SciPy's BLAS alone, and only if some matrix is large enough to use them."""
    cones = problem.cones
    small = largest(cones.size[cones.psd]) < 200 and problem.constraints < 600
    pools = threadpoolctl.ThreadpoolController().select(user_api="blas").lib_controllers
    for pool in pools:
        if small or Path(pool.filepath).parent.name in ("numpy.libs", "cvxopt.libs"):
            pool.set_num_threads(1)


class _Run:
    def __init__(self, problem: Problem, options: Options) -> None:
        self._problem, self._accuracy = problem, options.accuracy
        self._tick = time.monotonic()
        self._deadline = self._tick + (options.time_limit or np.inf)
        self._newton = Newton(problem)
        self._places = Unpacking(problem.cones, np.arange(self._newton.free, problem.cones.dim))
        # CVXOPT's start and its tests for infeasibility take b and c to be of about unit size.
        self._b_unit, self._c_unit = largest(problem.b) or 1.0, largest(problem.c) or 1.0
        rows = row_norms(problem.A)
        x_size = largest(problem.b[rows > 0] / rows[rows > 0]) or 1.0
        self._least_size = min(1.0, x_size * self._c_unit)
        self._best: _Iterate | None = None
        self._records = dict.fromkeys((None, "primal", "dual"), np.inf)
        self._iterations, self._last_gain, self._timed_out = 0, 0, False

    def watched(self) -> str:
        """Run on our kernels. The watch decides when the point is good enough."""
        newton, own = self._newton, kernels.Kernels(self._newton.scalings)
        conelp = kernels.with_kernels(own)

        def kktsolver(W: Any) -> Any:
            state = dict(sys._getframe(1).f_locals)
            newton.factor(self._watch(state) if "iters" in state else np.inf)

            def solve(p: Any, q: Any, r: Any) -> None:
                scaled = own.take_deferred()
                if scaled is None and "iters" in state:
                    self._solve_for_costs(view(p), view(q), view(r), state)
                else:
                    newton.solve(view(p), view(q), view(r), scaled)

            return solve

        try:
            return self._call(conelp, kktsolver, abstol=0.0, reltol=1e-300, refinement=0)
        except _Stop as stop:
            return str(stop)
        except (ArithmeticError, ValueError) as error:  # LinAlgError is a ValueError
            return f"numerical trouble ({error})"

    def _solve_for_costs(self, p: Array, q: Array, r: Array, state: Mapping[str, Any]) -> None:
        """Solve the system whose right-hand side r is CVXOPT's h, as a correction to the iterate.

        As tau h = G x + W' point - residual, nothing large then goes through the scaling.
        """
        tau = state["tau"]
        point = np.concatenate([w.full_point().ravel() for w in self._newton.scalings])
        np.divide(view(state["rz"]), -tau, out=r)
        q[:] = view(state["ry"]) / -tau
        self._newton.solve(p, q, r, point / tau)
        p += view(state["x"]) / tau

    def stock(self) -> str:
        """Run an unknown release through its documented interface alone."""

        def kktsolver(W: Any) -> Any:
            if self._out_of_time():
                raise ArithmeticError  # conelp then returns its last iterate
            for _, batches in groupby(self._newton.scalings, type):
                first = 0
                for w in batches:
                    w.adopt(W, first)
                    first += len(w.blocks)
            self._newton.factor(1e-3 * self._accuracy)

            def mirrored(p: Any, q: Any, r: Any) -> None:
                self._places.add(0.0, view(r))  # CVXOPT keeps one triangle
                self._newton.solve(view(p), view(q), view(r))

            return mirrored

        tolerance = max(self._accuracy, 1e-8)  # beyond it the last iterate is seldom the best
        settings = dict.fromkeys(("abstol", "reltol", "feastol"), tolerance)
        return self._call(cvxopt.solvers.conelp, kktsolver, **settings)

    def _call(self, conelp: Any, kktsolver: Any, **settings: float) -> str:
        cones, newton, free = self._problem.cones, self._newton, self._newton.free
        c = self._problem.c / self._c_unit
        found = conelp(
            cvxopt.matrix(-self._problem.b / self._b_unit),
            newton.G,
            cvxopt.matrix(self._places.add(c[free:], np.zeros(self._places.length))),
            {
                "l": int(cones.size[cones.kind == NONNEGATIVE].sum()),
                "q": cones.size[cones.kind == SOC].tolist(),
                "s": cones.size[cones.kind == PSD].tolist(),
            },
            newton.A,
            cvxopt.matrix(c[:free], (free, 1), "d"),
            kktsolver=kktsolver,
            options={"show_progress": False, "maxiters": _ITERATIONS, "feastol": 1e-9, **settings},
        )
        self._iterations = found["iterations"]
        if found["status"] != "unknown" or self._best is None:
            lengths = {"x": self._problem.constraints, "y": free, "z": self._places.length}
            x, y, z = (
                np.zeros(n) if found[k] is None else view(found[k]) for k, n in lengths.items()
            )
            self._best = _Iterate(x, y, z, _REFUTED.get(found["status"]))
        return str(found["status"])

    def _watch(self, state: Mapping[str, Any]) -> float:
        """Keep the best iterate so far. Stop, or give the tolerance for the Newton systems."""
        tau, self._iterations = state["tau"], state["iters"]
        gap = self._relative_gap(state)
        errors = {
            None: max(state["resx"], state["resy"], largest(view(state["rz"])) / tau, gap),
            "primal": state["dinfres"],
            "dual": state["pinfres"],
        }
        _log.debug("iteration %d: error %.1e, gap %.1e", self._iterations, errors[None], gap)
        for refutes, error in errors.items():
            if error is None or (refutes and state["kappa"] < tau):
                continue
            if error < 0.9 * self._records[refutes]:
                self._records[refutes], self._last_gain = error, self._iterations
            if self._best is None or error < self._best.error:
                x, y, z = (view(state[name]) / tau for name in "xyz")
                self._best = _Iterate(x, y, z, refutes, error)
        if errors[None] <= self._accuracy:
            raise _Stop("optimal")
        patience = 3 if min(self._records.values()) < 1e-6 else 15
        if self._iterations - self._last_gain >= patience or not np.isfinite(errors[None]):
            raise _Stop("no progress")
        if self._out_of_time():
            raise _Stop("stopped at the time limit")
        length = 1 + np.linalg.norm(view(state["x"])) / tau
        return 1e-3 * tau * min(max(state["resx"], self._accuracy), state["gap"] / length)

    def _relative_gap(self, state: Mapping[str, Any]) -> float:
        """The gap in the problem's own units, against the objective with or without its offset."""
        unit = self._b_unit * self._c_unit
        values = -unit * np.array([state["pcost"], state["dcost"]])
        size = min(np.abs(values).sum(), np.abs(values + self._problem.offset).sum())
        return float(max(unit * state["gap"], np.ptp(values)) / (self._least_size + size))

    def _out_of_time(self) -> bool:
        """Whether an iteration as long as the last would pass the deadline."""
        previous, self._tick = self._tick, time.monotonic()
        self._timed_out = 2 * self._tick - previous > self._deadline
        return self._timed_out

    def outcome(self, message: str) -> Outcome:
        best, point = self._best, None
        if best is not None:
            x = np.append(best.y, self._places.read(best.z))
            point = candidate(self._b_unit * x, self._c_unit * best.x, best.refutes)
        return Outcome(point, f"{message} after {self._iterations} iterations", self._timed_out)
