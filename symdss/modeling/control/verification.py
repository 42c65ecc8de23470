"""Both bounds on the norm, with every rounding error counted.

They are made on a pencil, which is the user's system exactly. The errors of sums of products are
bounded by the lemma in `symdss.proof.balls`.
"""

from __future__ import annotations

import math
import sys
from bisect import bisect_left
from functools import cached_property

import numpy as np
import scipy.sparse as sp

from symdss.linalg.types import Sparse, boundaries, largest
from symdss.machine import require_memory
from symdss.modeling.control.dyadic import ROUNDED_ERROR
from symdss.modeling.control.lemma import output_term
from symdss.modeling.control.pencil import Pencil
from symdss.modeling.control.response import Peak
from symdss.modeling.control.system import block_diagonal, lyapunov, product
from symdss.proof.definite import is_definite
from symdss.tolerances import EPSILON

# At unit rate and gain, this is above all that underflow can lose and below all that matters.
_UNDERFLOW = math.sqrt(sys.float_info.min)
_STEP_RATIO = 1.5


def _relative_error(terms: int) -> float:
    """Of a sum of so many products, of which two factors may be rounded entries of a pencil.

    Four more additions assemble a matrix, and the last percent covers errors of second order.
    """
    return 1.01 * ((terms + 4) * EPSILON / 2 + 2 * ROUNDED_ERROR)


def _longest_row(matrix: Sparse) -> int:
    return int(np.diff(sp.csr_array(matrix).indptr).max(initial=0))


class Inequality:
    """The bounded real lemma of a pencil, negated so that it should be positive definite."""

    def __init__(self, pencil: Pencil) -> None:
        self._pencil = pencil
        (n, width), (L, R, outputs) = pencil.left.shape, pencil.rounded
        self._outputs = output_term(outputs, pencil.blocks)
        self._output_sizes = abs(output_term(abs(outputs), pencil.blocks))
        place = np.arange(self._outputs.shape[0])
        self._inputs, self._border = (n <= place) & (place < width), width <= place
        self._L, self._R = (M @ sp.eye_array(width, len(place)) for M in (L, R))
        self._terms = _longest_row(L.T) + _longest_row(outputs.T)

    def matrix(self, P: Sparse, level: float, outputs: bool = True) -> Sparse:
        """Its value at gamma² = `level`, if need be as though the system had no outputs."""
        half = product(self._L.T, product(P, self._R))
        constant = self._outputs if outputs else sp.diags_array(-1.0 * self._border)
        return sp.diags_array(level * self._inputs) - (half + half.T) - constant

    def holds(self, P: Sparse, level: float, outputs: bool = True) -> bool:
        """Whether `matrix` is positive definite in exact arithmetic."""
        half = product(abs(self._L.T), product(abs(P), abs(self._R)))
        sizes = sp.diags_array(level * self._inputs) + half + half.T + outputs * self._output_sizes
        error = _relative_error(self._terms + _longest_row(P)) * sizes
        underflow = _UNDERFLOW * sp.eye_array(error.shape[0])
        return is_definite(self.matrix(P, level, outputs) - underflow, error)

    @cached_property
    def interior(self) -> Sparse | None:
        """A P that is strictly feasible at gamma = 1 for no outputs.

        It is made of the agents' own Lyapunov functions, and is None if the coupling is too strong
        for those.
        """
        if not self._pencil.left.shape[0]:
            return sp.csr_array((0, 0))
        system = self._pencil.system
        rates = np.split(system.rates, boundaries(system.blocks)[1:-1])
        P = block_diagonal(
            [lyapunov(A.T, np.diag(r)) for A, r in zip(system.agents, rates, strict=True)]
        )
        sizes = 2.0 ** np.arange(np.log2(EPSILON), 11)
        passed = bisect_left(sizes, True, key=lambda s: not self.holds(s * P, 1.0, outputs=False))
        return sizes[passed - 1] / 2 * P if passed else None

    def certified(self, P: Sparse, level: float, least: float) -> tuple[float, Sparse] | None:
        """A gamma² and a P that are a theorem, near a pair on the edge of the feasible set.

        Scaling both by 1 + t adds t [C D]'[C D] to the matrix, and adding t `interior` makes it
        definite in the directions that the outputs miss. The search for t starts at `least`. As P
        is shown positive definite too, it is a Lyapunov function that proves the system stable.
        """
        direction = P if self.interior is None else P + self.interior

        def moved(t: float) -> tuple[float, Sparse]:
            storage = P + t * direction
            return level + t * (level + 1), (storage + storage.T) / 2

        def passes(t: float) -> bool:
            level, storage = moved(t)
            return self.holds(storage, level) and (not storage.shape[0] or is_definite(storage))

        least *= min(max(level, least), 1.0)  # the step is relative to gamma², which may be tiny
        steps = least * _STEP_RATIO ** np.arange(1 - math.log(least, _STEP_RATIO))
        k = 0 if passes(least) else bisect_left(steps, True, lo=1, key=passes)
        return moved(float(steps[k])) if k < len(steps) else None


def attained_gain(pencil: Pencil, peak: Peak) -> float:
    """A number that the gain at the peak's frequency reaches in exact arithmetic.

    The state x that answers the input u solves N (x, u) = 0 for N = sL - R. Let Y be an approximate
    inverse of N's square part M, and r the residual of an approximate x. The error of that x is
    e = Yr + (I - YM) e, which bounds e if the rows of |I - YM| sum to less than one.
    """
    (L, R, outputs), (n, width), u = pencil.rounded, pencil.left.shape, peak.input
    require_memory(60.0 * n * n, f"the proof of a gain on {n} states")
    a, b = (1.0, 0.0) if math.isinf(peak.frequency) else (1j * peak.frequency, 1.0)
    N, sizes, C = a * L - b * R, abs(a) * abs(L) + b * abs(R), outputs[:, :n]
    # A complex product errs less than twice as much as a real one.
    rounding = 2 * _relative_error(width + outputs.shape[0])
    try:
        Y = np.linalg.inv(M := N[:, :n].toarray())
    except np.linalg.LinAlgError:
        return 0.0
    w, moduli = np.concatenate([-Y @ (N[:, n:] @ u), u]), np.abs(Y)
    residual = np.abs(N @ w) + rounding * (sizes @ np.abs(w)) + _UNDERFLOW
    rows = np.abs(np.eye(n) - Y @ M).sum(axis=1)
    rows += rounding * (moduli @ sizes[:, :n].sum(axis=1))
    if not largest(rows) <= 1 / 4:
        return 0.0
    # The factors of 2 cover 1 / (1 - 1/4) and the rounding of the bounds themselves.
    first = moduli @ residual
    of_state = np.abs(C @ Y) @ residual + abs(C) @ (rounding * first + 2 * rows * largest(first))
    error = 2 * of_state + rounding * (abs(outputs) @ np.abs(w)) + _UNDERFLOW
    least = np.maximum(np.abs(outputs @ w) - error, 0.0)
    return float(np.linalg.norm(least) / np.linalg.norm(u)) * (1 - rounding)
