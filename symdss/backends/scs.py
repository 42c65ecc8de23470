"""SCS, on the LMI side: maximise b'y subject to A'y + z = c, z in the dual cone.

The speed of operator splitting depends on how X and Z are weighted against each other. SCS runs in
warm-started slices, and after each the weight becomes the ratio of the distances that they moved,
like the primal weight of PDLP (Applegate et al., 2021). Each time the run has doubled in length, a
diagonal congruence also brings the diagonals of X and Z into proportion.
"""

from __future__ import annotations

import math
import time
from dataclasses import replace
from typing import Any

import numpy as np
import scipy.sparse as sp

from symdss.backends.arrangement import arranged
from symdss.backends.cost import TRIAL_ITERATIONS, TRIAL_SHARE, CostModel, Shape, Work
from symdss.backends.interface import ALL_KINDS, Backend, Options, Outcome, candidate
from symdss.core.cones import FREE, KINDS
from symdss.core.point import Point
from symdss.core.problem import Problem
from symdss.linalg.types import Array, Sparse, largest, row_norms, with_entries
from symdss.tolerances import CANCELLATION

# By status code. SCS's primal is the pair's dual.
_REFUTED = {-1: "primal", -2: "dual"}
_SOLVED, _INTERRUPTED = 1, -5

# A slice is at most a quarter of the run so far. The iterates spiral in with a period of hundreds
# of iterations, which a weight that changed faster would amplify, and Anderson acceleration needs
# long runs too. A change that reverses the last one is halved.
SHORTEST, _LONGEST, _SLICES = 25, 200, 4
_LARGEST_CHANGE = 10.0
# For the congruence, a diagonal entry counts as at least this share of the mean. One of X and Z
# may tend to zero there, and the ratio would then grow without bound.
_DIAGONAL_FLOOR = 0.1

# A run that converges in good time has two digits after its trial. Convergence may slow down, so
# the iterations that the rate so far predicts are multiplied. A larger factor would end the many
# runs on doubly nonnegative blocks that stall for a while, and then converge fast.
_PROMISING, _SLOWING = 1e-2, 1.5
_MOST_ITERATIONS = 100_000  # SCS's own default
_PATIENCE = 10_000  # restarts that look like needing more give way to SCS's own scaling
_RAY = 1e-10  # the accuracy of a ray, which the check wants far inside its tolerance

# The seconds of one iteration: an eigendecomposition of each block, and a sparse solve.
_ITERATION = Work(cones=3e-6, entries=1.5e-8, squares=1.2e-7, cubes=1.5e-10, storage=2e-9)


def iteration_seconds(problem: Problem) -> float:
    """A rough time for one iteration."""
    cones = problem.cones
    n = (cones.size * cones.degree)[cones.psd].astype(float)
    return float(np.dot(Work(0, len(n), problem.A.nnz, n @ n, np.sum(n**3)), _ITERATION))


def _layout(problem: Problem) -> tuple[Sparse, dict[str, Any], Array]:
    """SCS's matrix and cones, and the coordinate of the problem that each of its rows is."""
    target, origin = arranged(problem)
    cones = target.cones
    block, i, j, _ = cones.locate(np.arange(cones.dim))
    order = origin[np.lexsort((j, i, block))]  # SCS walks the upper triangle by rows
    free, linear, soc, psd = (cones.size[cones.kind == k].tolist() for k in range(len(KINDS)))
    named = {"z": sum(free), "l": sum(linear), "q": soc, "s": psd}
    return sp.csc_matrix(problem.A[:, order].T), named, order


class Restarts:
    """A run on a problem with unit rows, which can be paused after any slice.

    `point` is the last iterate and `error` its relative error. `length` is that of the next slice,
    in iterations. `seconds` is the time so far, and `pace` that of an iteration.
    """

    def __init__(self, problem: Problem, start: Point | None = None) -> None:
        self.problem = problem
        self._matrix, self._cones, self._order = _layout(problem)
        self._solver: Any = None
        # SCS sees x divided by `_units`, and each row of A divided by `_rows`.
        self._units, self._rows = np.ones(problem.cones.dim), np.ones(problem.constraints)
        self._next_balance = SHORTEST
        self._count, self._last_change, self._dual_residual = 0, 1.0, math.inf
        self.point = start or Point(np.zeros(problem.cones.dim), np.zeros(problem.constraints))
        x, z = (problem.b, problem.c) if start is None else _sides(problem, start)
        # Z is multiplied by `weight`, which makes it comparable with X.
        self.weight = (_norm(x) or 1.0) / (_norm(z) or 1.0)
        self.length, self.iterations, self.error = SHORTEST, 0, math.inf
        self.seconds, self.pace = 0.0, iteration_seconds(problem)

    def advance(self, count: int) -> Point | None:
        """Run a slice of so many iterations. A ray, or no answer, leaves `point` as it is."""
        problem, before, found = self.problem, self.point, self.branch(self.problem, 1.0, count)
        self.iterations += count
        if found is None or found.ray:
            self.length *= 2
            return found
        (x, z), (old_x, old_z) = _sides(problem, found), _sides(problem, before)
        primal, dual = problem.c @ x, problem.b @ found.y
        self.point, self.error = (
            found,
            max(
                _norm(problem.A @ x - problem.b) / (1 + largest(problem.b)),
                self._dual_residual / (1 + largest(problem.c)),
                abs(primal - dual) / (1 + abs(primal) + abs(dual)),
            ),
        )
        self._reweigh(_norm((x - old_x) / self._units), _norm((z - old_z) * self._units))
        if self.iterations >= self._next_balance:
            self._next_balance = 2 * self.iterations
            self._balance(x / self._units, z * self._units)
        return found

    def branch(self, problem: Problem, factor: float, count: int) -> Point | None:
        """Iterate from `point` on a problem with another b or c, at `factor` times the weight."""
        began, order, weight = time.perf_counter(), self._order, factor * self.weight
        (x, z), units, rows = _sides(problem, self.point), self._units, self._rows
        x, y, z = x / units, self.point.y * rows, z * units
        # The embedding of SCS is stable when x and the weighted z have about the norm one.
        x_factor = 1 / (math.hypot(_norm(x), weight * _norm(z)) or 1.0)
        z_factor = weight * x_factor
        self._set(count, b=z_factor * (problem.c * units)[order], c=-x_factor * problem.b / rows)
        start = {"x": z_factor * y, "y": x_factor * x[order], "s": z_factor * z[order]}
        warm = bool(x.any() or y.any())
        found = self._solver.solve(warm, **(start if warm else {}))
        if point := _read(found, order):
            point = Point(
                units * np.asarray(point.x) / x_factor, point.y / rows / z_factor, point.ray
            )
            slack = found["s"] / units[order] / z_factor
            self._dual_residual = largest(_sides(problem, point)[1][order] - slack)
        self.seconds += time.perf_counter() - began
        self.pace = found["info"]["solve_time"] / 1000 / max(found["info"]["iter"], 1) or self.pace
        return point

    def _balance(self, x: Array, z: Array) -> None:
        """Change the units so that this x and z, given in the present ones, have like diagonals."""
        cones = self.problem.cones
        proper = np.repeat(cones.kind != FREE, cones.orders)
        sides = np.abs([x[cones.diagonal[proper]], z[cones.diagonal[proper]]])
        if not sides.any(axis=1).all():
            return
        logs = np.zeros(len(proper))
        logs[proper] = np.subtract(*np.log(sides + _DIAGONAL_FLOOR * sides.mean(1, keepdims=True)))
        logs[proper] -= logs[proper].mean()  # The common factor is the weight's.
        self._units = self._units * np.exp(logs / 4)[cones.ends(np.arange(cones.dim))].prod(axis=0)
        A = self.problem.A
        norms = row_norms(with_entries(A, A.data * self._units[A.indices]))
        self._rows, self._count = np.where(norms > 0, norms, 1.0), 0

    def _reweigh(self, x_step: float, z_step: float) -> None:
        change = x_step / z_step / self.weight if x_step and z_step else 1.0
        change **= 0.5 if (change - 1) * (self._last_change - 1) < 0 else 1.0
        self.weight *= min(max(change, 1 / _LARGEST_CHANGE), _LARGEST_CHANGE)
        if 2 * self.length * _SLICES <= self.iterations:
            self.length = min(2 * self.length, _LONGEST)
        self._last_change = change

    def _set(self, count: int, **vectors: Array) -> None:
        """Give SCS its vectors. It keeps its factorisation while the slices keep their length."""
        import scs

        if count == self._count:
            self._solver.update(**vectors)
            return
        self._count, self._solver = count, None  # the old factorisation goes first
        matrix = self._matrix.copy()
        matrix.data *= self._units[self._order[matrix.indices]]
        matrix.data /= np.repeat(self._rows, np.diff(matrix.indptr))
        self._solver = scs.SCS(
            {"A": matrix, **vectors},
            self._cones,
            max_iters=count,
            eps_abs=CANCELLATION,
            eps_rel=CANCELLATION,
            eps_infeas=_RAY,
            normalize=False,
            adaptive_scale=False,
            scale=1.0,
            verbose=False,
        )


def solve(problem: Problem, options: Options) -> Outcome:
    """Restart while that is on course. Then give up a trial, or else let SCS find its own way."""
    end = time.monotonic() + (options.time_limit or math.inf)
    run, patience = Restarts(problem, options.start), options.patience or _PATIENCE

    least, best = math.inf, None  # the error does not fall at every slice

    def ended(status: str, **claims: bool) -> Outcome:
        return Outcome(best, f"{status} after {run.iterations} iterations", **claims)

    while run.error > options.accuracy:
        if (count := int(min(run.length, (end - time.monotonic()) / run.pace))) < 2:
            return ended("stopped at the time limit", timed_out=True)
        if (found := run.advance(count)) is None:  # SCS suspects a ray, which restarts would lose
            break
        if found.ray:
            return Outcome(found, f"a ray after {run.iterations} iterations")
        if run.error < least:
            least, best = run.error, found
        if options.callback is not None:
            options.callback(found)
        if run.iterations > _MOST_ITERATIONS or not _on_course(
            run.iterations, least, options.accuracy, patience
        ):
            if options.patience:
                return ended("too slow")
            break
    else:
        return ended("solved", converged=True)
    left = max(end - time.monotonic(), run.pace)
    return solve_in_one_run(problem, replace(options, time_limit=left if left < math.inf else None))


def solve_in_one_run(problem: Problem, options: Options) -> Outcome:
    """SCS with its own scaling and no restarts."""
    import scs

    matrix, cones, order = _layout(problem)
    found = scs.SCS(
        {"A": matrix, "b": problem.c[order], "c": -problem.b},
        cones,
        max_iters=int(options.patience / _SLOWING) + 1 if options.patience else _MOST_ITERATIONS,
        eps_abs=options.accuracy,
        eps_rel=options.accuracy,
        eps_infeas=_RAY,
        time_limit_secs=options.time_limit or 0.0,
        verbose=False,
    ).solve()
    info = found["info"]
    message = f"{info['status']} after {info['iter']} iterations"
    return Outcome(
        _read(found, order), message, "time_limit" in message, info["status_val"] == _SOLVED
    )


def _read(found: dict[str, Any], order: Array) -> Point | None:
    """The point or the ray in an answer of SCS, which catches Ctrl-C itself."""
    if (status := found["info"]["status_val"]) == _INTERRUPTED:
        raise KeyboardInterrupt
    x = np.empty(len(order))
    x[order] = found["y"]
    return candidate(x, found["x"], _REFUTED.get(status))


def _on_course(iterations: int, error: float, accuracy: float, patience: int) -> bool:
    """Whether the mean rate of convergence so far would end the run in `patience` iterations."""
    if error <= accuracy or iterations < min(TRIAL_ITERATIONS, TRIAL_SHARE * patience):
        return True
    if error >= _PROMISING:
        return False
    return _SLOWING * iterations * (math.log(accuracy) / math.log(error) - 1) <= patience


def _sides(problem: Problem, point: Point) -> tuple[Array, Array]:
    return np.asarray(point.x), problem.c - problem.A.T @ point.y


def _norm(v: Array) -> float:
    return float(np.linalg.norm(v))


def _work(shape: Shape) -> Work:
    """The factor is that of AA', which has an entry for each two rows that share a coordinate."""
    n, m = (shape.size * shape.degree)[shape.matrices], max(shape.constraints, 1.0)
    pairs = min(m * m, float(np.sum(shape.entries**2 / shape.dims)))
    squares = n @ n + shape.size[~shape.matrices].sum()
    return Work(1.0, len(n), shape.entries.sum(), squares, np.sum(n**3), 0.0, pairs, pairs**2 / m)


BACKEND = Backend(
    "scs",
    ALL_KINDS,
    "pip install scs",
    "MIT",
    package="scs",
    solve=solve,
    in_process=True,
    anytime=True,
    self_dual=True,
    first_order=True,
    automatic=True,
    cost=CostModel(
        _work,
        seconds=Work(*(TRIAL_ITERATIONS * w for w in _ITERATION))._replace(start=0.1, factor=1e-10),
        either_form=True,
    ),
)
