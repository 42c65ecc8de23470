"""Mehrotra's predictor-corrector method on the homogeneous embedding, and when it stops."""

from __future__ import annotations

import logging
from collections.abc import Iterator
from itertools import islice

import numpy as np

from symdss import deadline
from symdss.backends.arrangement import arranged
from symdss.backends.builtin.factor import Factoriser
from symdss.backends.builtin.newton import Embedding, Iterate, Newton
from symdss.backends.builtin.schur import Schur
from symdss.backends.interface import Options, Outcome, candidate
from symdss.core.point import Point
from symdss.core.problem import Problem, derived
from symdss.linalg.types import largest, row_norms
from symdss.machine import require_memory

_log = logging.getLogger(__name__)

_ITERATIONS = 150


def solve(problem: Problem, options: Options) -> Outcome:
    """Solve a problem with free, nonnegative, second-order, and real or complex PSD blocks.

    Parameters
    ----------
    problem : Problem
        Its rows are independent, and so are its free columns.
    options : Options
        The accuracy to stop at, the time limit, and a function that receives every iterate.

    Returns
    -------
    Outcome
        The best point or ray that was met, however the run ended.

    Examples
    --------
    >>> import numpy as np
    >>> from symdss import Problem
    >>> from symdss.backends import Options, builtin
    >>> least_eigenvalue = Problem(np.array([[2, 1j], [-1j, 2]]), [np.eye(2)], [1.0])
    >>> builtin.solve(least_eigenvalue, Options()).point.y.round(6)
    array([1.])
    """
    # The iterates, the directions and the work space of LAPACK are about thirty scaled vectors.
    require_memory(480.0 * problem.cones.dim, f"the builtin solver on {problem.cones}")
    problem, origin = arranged(problem)
    progress = _Progress(problem, options.accuracy)

    def answer(at: Iterate, refutes: str | None = None) -> Point | None:
        x = np.empty(len(origin))
        x[origin] = at.whole_x()
        return candidate(progress.b_unit * x, progress.c_unit * at.y, refutes)

    message, timed_out = "no convergence", False
    with deadline.within(options.time_limit):
        steps = islice(iterates(progress.normalised, options.accuracy), _ITERATIONS + 1)
        while True:
            try:
                with np.errstate(all="ignore"):
                    if (at := next(steps, None)) is None:
                        break
                    reason = progress.record(at)
            except deadline.OutOfTime:
                message, timed_out = "stopped at the time limit", True
                break
            except (ArithmeticError, np.linalg.LinAlgError) as error:
                message = f"numerical trouble ({error})"
                break
            if options.callback and (point := answer(at)):
                options.callback(point)
            if reason:
                message = reason
                break
    best = progress.best()
    message += f" after {progress.iterations} iterations"
    return Outcome(best and answer(*best), message, timed_out, message.startswith("optimal"))


def iterates(problem: Problem, accuracy: float) -> Iterator[Iterate]:
    """The iterates, without end, for an arranged problem whose b and c are of unit size."""
    data = Embedding(problem)
    at = Iterate.central(data, 0.1, 10.0)
    yield at
    factoriser = Factoriser(Schur(problem, data.scalings))
    while True:
        deadline.check()
        newton = Newton(at, factoriser.inverse())
        tolerance = 1e-3 * min(
            max(at.residual, accuracy), at.gap / (1 + np.linalg.norm(at.y * data.rows))
        )
        d = newton.direction(1.0, None, 0.0, tolerance)
        sigma = (1 - at.longest_step(d, 1.0)) ** 3
        mu = sigma * at.mu
        t = data.joined(w.correction(mu, *parts) for w, parts in data.split(d.x, d.z))
        d = newton.direction(1 - sigma, t, mu - d.tau * d.kappa, tolerance)
        step = at.longest_step(d, 1 / 0.99)
        at = at.moved(d, step * (0.8 + 0.19 * min(step, 1.0)))
        yield at


class _Progress:
    """The best point and the best ray so far, and whether to go on."""

    def __init__(self, problem: Problem, accuracy: float) -> None:
        rows = row_norms(problem.A)
        self.b_unit = largest(problem.b[rows > 0] / rows[rows > 0]) or 1.0
        self.c_unit = largest(problem.c) or 1.0
        self.normalised = derived(
            problem, b=problem.b / self.b_unit, c=problem.c_sparse / self.c_unit
        )
        unit = self.b_unit * self.c_unit
        self._offset, self._least_size = problem.offset / unit, min(1.0, 1 / unit)
        self._accuracy = accuracy
        self._best: dict[str | None, tuple[float, Iterate]] = {}
        self.iterations, self._last_gain, self._weight = -1, 0, np.inf

    def record(self, at: Iterate) -> str | None:
        """Take note of an iterate. Returns the reason to stop, if there is one."""
        self.iterations += 1
        errors = self._errors(at)
        _log.debug("iteration %d: errors %s", self.iterations, errors)
        if not np.isfinite(errors[None]):
            return "no progress"
        for refutes, error in errors.items():
            record, holder = self._best.get(refutes, (np.inf, at))
            if error < 0.9 * record:
                self._last_gain = self.iterations
            if error < record:
                self._best[refutes] = error, at
            elif refutes and at.kappa < 1e-2 * holder.kappa:
                self._best.pop(refutes, None)
        if errors[None] <= self._accuracy:
            return "optimal"
        for side in ("primal", "dual"):
            if errors.get(side, np.inf) <= 1e-3 * self._accuracy:
                return f"{side} infeasible"
        # While the residual follows the theory, the method converges, whatever the errors do.
        previous, self._weight = self._weight, at.share * at.tau
        if not self.iterations:
            self._first_residual = max(at.residual, 1.0)
        if at.residual <= 2 * at.share * self._first_residual and self._weight < 0.98 * previous:
            self._last_gain = self.iterations
        return "no progress" if self.iterations - self._last_gain >= 3 else None

    def _errors(self, at: Iterate) -> dict[str | None, float]:
        """The relative error of the iterate as a solution, and as a ray that refutes each side."""
        data = at.data
        primal, dual = float(data.c @ at.x), float(data.b @ at.y)
        size = min(abs(primal) + abs(dual), abs(primal + self._offset) + abs(dual + self._offset))
        gap = max(at.gap, abs(primal - dual), abs(at.rp @ at.y)) / (self._least_size + size)
        errors: dict[str | None, float] = {None: float(np.max([at.residual, largest(at.rd), gap]))}
        if (gain := min(dual, at.kappa)) > 1:
            errors["primal"] = float(np.linalg.norm(data.c - at.rd)) / gain
        if (gain := min(-primal, at.kappa)) > 1:
            errors["dual"] = float(np.linalg.norm(at.Ax / data.rows)) / gain
        return errors

    def best(self) -> tuple[Iterate, str | None] | None:
        """The iterate of least error, and the side that it refutes if it is a ray."""
        if not self._best:
            return None
        refutes = min(self._best, key=lambda kind: self._best[kind][0])
        return self._best[refutes][1], refutes
