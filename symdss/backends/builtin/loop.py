"""Mehrotra's predictor-corrector method on the homogeneous embedding."""

from __future__ import annotations

import time
from collections.abc import Iterator

import numpy as np

from symdss import deadline
from symdss.backends.arrangement import arranged
from symdss.backends.builtin.factor import Factoriser
from symdss.backends.builtin.newton import Embedding, Iterate, Newton
from symdss.backends.builtin.padding import padded
from symdss.backends.builtin.pieces import Pieces, find_pieces
from symdss.backends.builtin.progress import Progress
from symdss.backends.builtin.schur import Schur
from symdss.backends.interface import Options, Outcome, candidate
from symdss.core.point import Point
from symdss.core.problem import Problem, derived
from symdss.linalg.types import Array, largest, row_norms
from symdss.machine import require_memory

_ITERATIONS = 200
# The multiples of the identity at which x and z start, for b and c of unit size. Only their ratio
# matters much; on small public problems this one saves a tenth of the iterations.
_START = 0.1, 10.0
# The share of the way to the boundary that a step takes. A short step shows that the iterate is
# badly centred, and keeps more distance (as in SDPT3: Toh, Todd and Tutuncu 1999).
_SHORT_FRACTION, _FULL_FRACTION = 0.8, 0.99
_UNEQUAL = 1.5  # how much further one side may step than the other
_GOOD_STEP = 0.9  # no further corrector is tried after it
# A further corrector saves about a twelfth of the iterations, so it may cost that share of one.
_CORRECTOR_SHARE, _CORRECTORS = 1 / 12, 3
# Errors grow by a factor of ten or so in a step. Below this share, directions need no checking.
_SAFE_DRIFT = 1e-2
_INEXACT = 1e-3  # the error allowed in A dx, beside the residual that the step is to reduce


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
    rows = row_norms(problem.A)
    x_unit = largest(problem.b[rows > 0] / rows[rows > 0]) or 1.0
    z_unit = largest(problem.c) or 1.0
    pieces, places = prepared(derived(problem, b=problem.b / x_unit, c=problem.c_sparse / z_unit))
    progress = Progress(options.accuracy, x_unit * z_unit, problem.offset)

    def answer(at: Iterate, refutes: str | None = None) -> Point | None:
        return candidate(x_unit * at.whole_x()[places], z_unit * at.y[: len(rows)], refutes)

    reason, timed_out = None, False
    try:
        with deadline.within(options.time_limit):
            for at in iterates(pieces, options.accuracy):
                reason = progress.record(at)
                if options.callback and (point := answer(at)):
                    options.callback(point)
                if reason:
                    break
    except deadline.OutOfTime:
        reason, timed_out = "stopped at the time limit", True
    best = progress.best()
    message = f"{reason or 'no convergence'} after {progress.iterations} iterations"
    return Outcome(best and answer(*best), message, timed_out, converged=reason == "optimal")


def prepared(problem: Problem) -> tuple[Pieces, Array]:
    """The problem that is iterated on, and where each coordinate of the given one lies in it."""
    problem, places = padded(problem)
    problem, origin = arranged(problem)
    pieces = find_pieces(problem)
    kept = np.delete(np.arange(pieces.problem.cones.dim), pieces.added)
    return pieces, kept[np.argsort(origin, kind="stable")[places]]


def iterates(pieces: Pieces, accuracy: float) -> Iterator[Iterate]:
    """The iterates for a problem with b and c of unit size, until the arithmetic fails."""
    data = Embedding(pieces.problem)
    yield (at := Iterate.central(data, *_START))
    factoriser = Factoriser(Schur(pieces, data.scalings))
    refined, seconds = False, 0.0
    for _ in range(_ITERATIONS):
        start = time.monotonic()
        if deadline.remaining() <= seconds:
            raise deadline.OutOfTime("another iteration would pass the time limit")
        try:
            with np.errstate(all="ignore"):
                # An error in A dx adds to the residual, and times y to the duality gap.
                y_size = 1 + float(np.linalg.norm(at.y * data.rows))
                tolerance = _INEXACT * min(max(at.residual, accuracy), at.gap / y_size)
                refine = refined or at.drift > _SAFE_DRIFT * tolerance
                newton = Newton(at, factoriser.inverse(), tolerance if refine else None)
                extra = int(_CORRECTOR_SHARE * factoriser.work / data.work)
                at = _step(at, newton, min(1 + extra, _CORRECTORS))
        except (ArithmeticError, np.linalg.LinAlgError):
            return
        refined, seconds = newton.refined, time.monotonic() - start
        yield at


def _step(at: Iterate, newton: Newton, correctors: int) -> Iterate:
    """One iteration (Mehrotra 1992), in which each corrector starts from the direction before."""
    d = newton.direction(1.0, None, 0.0)
    sigma = (1 - at.affine_step(d)) ** 3
    mu, steps, error = sigma * at.mu, (0.0, 0.0), at.slack_error()
    for _ in range(correctors):
        t = at.data.joined(w.correction(mu, *parts) for w, parts in at.data.split(d.x, d.z))
        corrected = newton.direction(1 - sigma, t, mu - d.tau * d.kappa, error)
        longest = at.longest_steps(corrected, 1 / _FULL_FRACTION)
        if min(longest) < min(steps):
            break
        d, steps = corrected, longest
        if min(steps) > _GOOD_STEP:
            break
    shorter = min(steps)
    fraction = float(np.interp(shorter, (0, 1), (_SHORT_FRACTION, _FULL_FRACTION)))
    return at.moved(d, *(fraction * min(step, _UNEQUAL * shorter) for step in steps))
