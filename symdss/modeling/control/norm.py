"""The H-infinity norm, bracketed by a frequency below and a storage function above."""

from __future__ import annotations

import math
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
import scipy.sparse as sp

from symdss.core.problem import Problem, derived
from symdss.errors import InputError
from symdss.linalg.types import Array, Sparse, largest
from symdss.machine import require_memory
from symdss.modeling.control import response
from symdss.modeling.control.lemma import Lemma
from symdss.modeling.control.system import (
    EPSILON,
    System,
    balanced,
    equilibrated,
    require_stable,
    state_space,
)
from symdss.pipeline.results.result import Result
from symdss.pipeline.solve import solve
from symdss.tolerances import TOLERANCE

_MARGINS = (0.0, 1e-6, 1e-4)
_NO_STORAGE = (
    "no block-diagonal P exists, though the norm is finite; join agents into larger blocks"
)


@dataclass(frozen=True, eq=False, repr=False)
class NormBound:
    """`lower` <= the H-infinity norm <= `upper`.

    `P` proves `upper` by the bounded real lemma, and `lower` is a gain that the system attains.
    `status` is "optimal" if the two meet, "bound" if not, and "failed" if the solve did.

    `sdp_lower` bounds from below the best `upper` that any P of the same block structure can
    prove. For a block-diagonal P it is no lower bound on the norm. `result` is the solve of the
    scaled SDP, if one was needed.
    """

    status: str
    lower: float
    upper: float
    message: str
    sdp_lower: float
    P_sparse: Sparse | None = None
    result: Result | None = None

    @property
    def value(self) -> float:
        return self.upper

    @property
    def sdp_gap(self) -> float:
        """The share of `upper` that a better P of the same structure might still save."""
        return 0.0 if self.sdp_lower == self.upper else 1 - self.sdp_lower / self.upper

    @cached_property
    def P(self) -> Array | None:
        """The storage function as a dense array, in the user's coordinates."""
        if self.P_sparse is None:
            return None
        require_memory(8.0 * self.P_sparse.shape[0] ** 2, "a dense P", "read P_sparse instead")
        return self.P_sparse.toarray()

    def __repr__(self) -> str:
        if self.status == "optimal":
            return f"<NormBound: optimal, norm {self.upper:.8g}>"
        return f"<NormBound: {self.status}, {self.lower:.8g} <= norm <= {self.upper:.8g}>"


@dataclass(frozen=True, eq=False)
class _Scaled:
    """The lemma of the user's system divided by `unit`, in the state Tx, and its best gain."""

    lemma: Lemma
    T: Sparse
    unit: float
    lower: float


def hinf_norm(
    A: Any,
    B: Any = None,
    C: Any = None,
    D: Any = None,
    blocks: Any = None,
    *,
    discrete: bool = False,
    **options: Any,
) -> NormBound:
    """Bound the H-infinity norm of the stable system x' = Ax + Bu, y = Cx + Du.

    The matrices are dense or sparse, and D may be left out. `A` may instead be a python-control
    or scipy.signal system. `discrete` reads arrays as x[k + 1] = Ax[k] + Bu[k].

    With the dense P of the default, `upper` is the norm. `blocks`, the agents' state counts, makes
    P block-diagonal: that keeps a network's sparsity, and bounds the norm only from above.
    `options` go to `solve`: `solver`, `tolerance`, `time_limit`, `cone`, `psd_up_to` and the rest.
    With a cone, `bound` defaults to "upper". An unstable system raises `InputError`.
    """
    system = state_space(A, B, C, D, blocks, discrete)
    if not (system.B.nnz and system.C.nnz):
        return _static(system)
    if not _stable_agents(system):
        whole = replace(system, blocks=np.array([system.states]))
        lower = response.peak(whole, response.sampled_peak(whole).frequency)
        return NormBound("bound", lower, math.inf, _NO_STORAGE, math.inf)
    if options.get("cone") is not None and options.get("gap") is None:
        options.setdefault("bound", "upper")
    scaled = _scaled(system)
    result, proof = _solve(scaled.lemma, options)
    return _answer(scaled, result, proof, options.get("tolerance", TOLERANCE))


def hinf_problem(
    A: Any,
    B: Any = None,
    C: Any = None,
    D: Any = None,
    blocks: Any = None,
    *,
    discrete: bool = False,
) -> Problem:
    """The SDP that `hinf_norm` solves, in balanced coordinates. Its optimum is gamma squared."""
    system = state_space(A, B, C, D, blocks, discrete)
    if not (system.B.nnz and system.C.nnz):
        raise InputError("B or C is zero, so the norm is that of D and there is no SDP to solve")
    if not _stable_agents(system):
        raise InputError(_NO_STORAGE)
    scaled = _scaled(system)
    problem = scaled.lemma.problem()
    return derived(problem, b=scaled.unit**2 * problem.b)


def _static(system: System) -> NormBound:
    n = system.states
    if n:
        require_stable(system)
    norm = float(np.linalg.norm(system.D.toarray(), 2)) if system.D.nnz else 0.0
    P = None if system.C.nnz else sp.csr_array((n, n))
    message = "no state joins an input to an output, so the norm is that of D"
    return NormBound("optimal", norm, norm, message, norm, P)


def _stable_agents(system: System) -> bool:
    """Whether each agent is stable alone, as a block-diagonal P requires."""
    if system.decay.min() > EPSILON * largest(system.poles):
        return True
    require_stable(system)
    return False


def _scaled(original: System) -> _Scaled:
    rate = float(np.exp(np.log(np.abs(original.poles)).mean()))
    system = original.divided(1.0, rate)
    try:
        sample = response.sampled_peak(system)
    except RuntimeError:  # a pole on the imaginary axis
        require_stable(original)
        raise
    # Where the response cancels to nothing, the size of its terms is the only unit there is.
    terms = largest(abs(system.C).sum(axis=0) * abs(system.B).sum(axis=1))
    unit = max(sample.gain, 1e-10 * terms) or 1.0
    system, diagonal = equilibrated(system.divided(unit))
    system, T = balanced(system)
    gain = response.peak(system, sample.frequency)
    lemma = Lemma(system.divided(max(gain, 1.0)))
    if lemma.slack is None:
        require_stable(original)
    return _Scaled(lemma, T @ diagonal, unit * max(gain, 1.0), unit * gain)


def _solve(lemma: Lemma, options: dict[str, Any]) -> tuple[Result, tuple[float, Sparse] | None]:
    """The SDP's result and a certified point; if none is near, one of an LMI with a margin."""
    first = result = solve(lemma.problem(), **options)
    for margin in _MARGINS:
        if margin:
            if options.get("time_limit") is not None:
                options = options | {"time_limit": options["time_limit"] - result.seconds["total"]}
                if options["time_limit"] <= 0:
                    break
            result = solve(lemma.problem(margin), **options)
        if result.point is None or result.point.ray:
            break
        proof = lemma.certified(result.y)
        if proof is not None or not math.isfinite(result.upper):
            return first, proof
    return first, None


def _answer(
    scaled: _Scaled, result: Result, proof: tuple[float, Sparse] | None, tolerance: float
) -> NormBound:
    unit, lower, dense = scaled.unit, scaled.lower, len(scaled.lemma.system.blocks) == 1
    # The SDP's lower bound passed the check only to the tolerance, so that much is given away.
    least = (1 - 2 * tolerance) * result.lower - tolerance
    floor = max(lower, unit * math.sqrt(max(least, 0.0)))
    if proof is None:
        status, message = "failed", f"no P could be certified: {result.message}"
        if result.status == "infeasible" and not dense:
            status, message = "bound", _NO_STORAGE
        elif result.status == "bound" and math.isinf(result.upper):
            status, message = "bound", f"no P was found: {result.message}"
        return NormBound(status, lower, math.inf, message, lower if dense else floor, None, result)
    upper, P = unit * math.sqrt(proof[0]), unit * (scaled.T.T @ proof[1] @ scaled.T)
    if upper - lower <= 10 * tolerance * upper:
        status, message = "optimal", "P proves the upper bound, and a frequency attains it"
    elif dense:
        status, message = "bound", "P proves the upper bound, which the gain found does not meet"
    else:
        status = "bound"
        message = (
            "a block-diagonal P bounds the norm only from above; sdp_lower is a lower bound on "
            "that SDP, not on the norm"
        )
    P = sp.csr_array((P + P.T) / 2)
    return NormBound(status, lower, upper, message, min(floor, upper), P, result)
