"""The H-infinity norm, bracketed by a frequency below and a storage function above."""

from __future__ import annotations

import math
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import replace
from functools import partial
from typing import Any, NamedTuple

import numpy as np
import scipy.sparse as sp

from symdss import deadline
from symdss.core.problem import Problem, derived
from symdss.errors import InputError
from symdss.linalg.types import Sparse
from symdss.modeling.control import response
from symdss.modeling.control.balancing import at_unit_gain, conditioned, require_stable
from symdss.modeling.control.bound import NormBound
from symdss.modeling.control.lemma import Lemma
from symdss.modeling.control.pencil import Pencil
from symdss.modeling.control.response import Peak
from symdss.modeling.control.riccati import least_storage, riccati_result, unsolved
from symdss.modeling.control.system import System, state_space
from symdss.modeling.control.verification import Inequality, attained_gain
from symdss.pipeline.bounds.goal import INTERRUPTED
from symdss.pipeline.results.result import Result
from symdss.pipeline.settings import Settings, flag
from symdss.pipeline.solve import solve
from symdss.tolerances import CANCELLATION

# The SDP for a dense P has n² / 2 variables. Up to the first order it is solved at once, and up to
# the second in seconds, which makes it a fallback for the Riccati equation.
_SMALL_ORDER, _MODERATE_ORDER = 20, 50
# The options that ask for no particular way of solving the SDP, and so allow the Riccati equation.
_GENERAL_OPTIONS = frozenset(["tolerance", "time_limit", "seed", "symmetry", "sparsity"])
# If no P near a solution can be certified, the next one is sought farther inside the LMI. These are
# the distances, as multiples of the tolerance.
_SDP_MARGINS, _RICCATI_MARGINS = (0, 1, 100), (0.1, 5, 1000)
# The step into the interior starts at this share of the tolerance, where it hardly shows in gamma.
_FIRST_STEP = 0.01
# The two bounds meet if they are within so many tolerances: the solver's, the margin and the step.
_MEETING = 10
_NO_STORAGE = (
    "no block-diagonal P exists, though the norm is finite; join agents into larger blocks"
)


class _Upper(NamedTuple):
    """A solve, and the gamma² and P that were certified from it."""

    result: Result
    level: float = math.inf
    P: Sparse | None = None


def hinf_norm(
    A: Any,
    B: Any = None,
    C: Any = None,
    D: Any = None,
    blocks: Any = None,
    *,
    discrete: bool = False,
    proof: bool = False,
    **options: Any,
) -> NormBound:
    """Bound the H-infinity norm of the stable system x' = Ax + Bu, y = Cx + Du.

    Parameters
    ----------
    A, B, C, D : array_like or sparse
        Real matrices; D may be left out. `A` alone may be a python-control or scipy.signal system.
    blocks : sequence of int, optional
        The agents' state counts, which make P block-diagonal. That keeps a network's sparsity, and
        bounds the norm only from above. With the dense P of the default, `upper` is the norm.
    discrete : bool
        Read the arrays as x[k + 1] = Ax[k] + Bu[k].
    proof : bool
        Make both bounds theorems about the given numbers, whatever the size of the system.
    **options
        These go to `solve`: `solver`, `tolerance`, `time_limit`, `cone`, `psd_up_to` and the rest.
        With a cone, `bound` defaults to "upper".

    Returns
    -------
    NormBound
        The two bounds, and the P that proves the upper one.

    Raises
    ------
    InputError
        If the system is unstable.

    Examples
    --------
    >>> import symdss as sd
    >>> bound = sd.hinf_norm(0.5, 1, 1, discrete=True, proof=True)
    >>> bound.proved and bound.lower <= 2 <= bound.upper < 2.00001
    True
    """
    options = {name: value for name, value in options.items() if value is not None}
    settings = Settings(**{name: options[name] for name in _GENERAL_OPTIONS & set(options)})
    proof = bool(flag(proof, "proof"))
    system, discrete = state_space(A, B, C, D, blocks, bool(flag(discrete, "discrete")))
    pencil = Pencil.of(system, discrete)
    with settings.enforced():
        try:
            if not (system.B.nnz and system.C.nnz):
                return _static(system, pencil, proof)
            pencil, peak = _prepared(pencil)
        except deadline.OutOfTime as late:
            result = unsolved(pencil, str(late), settings)
            return NormBound("failed", 0.0, math.inf, result.message, 0.0, result)
        verified = proof or response.is_dense(pencil.system)
        lower = pencil.unit * (attained_gain(pencil, peak) if verified else peak.gain)
        if len(pencil.blocks) < len(system.blocks) or not pencil.system.has_stable_agents:
            return NormBound("bound", lower, math.inf, _NO_STORAGE, math.inf, proved=proof)
        found: list[_Upper] = []
        for upper in _upper_bounds(pencil, peak, settings, options):
            found.append(upper)
            if settings.remaining <= 0 or _meet(peak.gain, math.sqrt(upper.level), settings):
                break
        best = min(found, key=lambda upper: upper.level)
        return replace(_answer(pencil, lower, best, settings), proved=proof)


def hinf_problem(
    A: Any,
    B: Any = None,
    C: Any = None,
    D: Any = None,
    blocks: Any = None,
    *,
    discrete: bool = False,
) -> Problem:
    """The bounded real lemma as a semidefinite program, in balanced coordinates.

    Parameters
    ----------
    A, B, C, D, blocks, discrete
        The system, as for `hinf_norm`.

    Returns
    -------
    Problem
        An LMI whose optimum is gamma squared.

    Examples
    --------
    >>> import symdss as sd
    >>> from symdss.modeling.control import hinf_problem
    >>> round(sd.solve(hinf_problem(-1, 1, 3)).value, 3)
    9.0
    """
    system, discrete = state_space(A, B, C, D, blocks, bool(flag(discrete, "discrete")))
    if not (system.B.nnz and system.C.nnz):
        raise InputError("B or C is zero, so the norm is that of D and there is no SDP to solve")
    pencil, _ = _prepared(Pencil.of(system, discrete))
    if len(pencil.blocks) < len(system.blocks) or not pencil.system.has_stable_agents:
        raise InputError(_NO_STORAGE)
    if Inequality(pencil).interior is None:
        require_stable(pencil)
    problem = Lemma(pencil.system).problem()
    return derived(problem, b=pencil.unit**2 * problem.b)


def _prepared(pencil: Pencil) -> tuple[Pencil, Peak]:
    """The pencil in balanced coordinates at unit gain, and the highest gain found there."""
    pencil, frequency = conditioned(pencil)
    if not pencil.system.has_stable_agents:
        if len(pencil.blocks) > 1 and response.is_dense(pencil.system):
            return _prepared(replace(pencil, blocks=pencil.blocks.sum(keepdims=True)))
        require_stable(pencil)
    peak = response.peak(pencil.system, frequency)
    scaled = at_unit_gain(pencil, peak.gain)
    return scaled, peak._replace(gain=peak.gain * pencil.unit / scaled.unit)


def _static(system: System, pencil: Pencil, proof: bool) -> NormBound:
    """The answer if B or C is zero."""
    n, (outputs, inputs) = system.states, system.D.shape
    if n:
        require_stable(conditioned(replace(pencil, blocks=np.array([n])))[0])
    lower = upper = float(np.linalg.norm(system.D.toarray(), 2)) if system.D.nnz else 0.0
    if proof and upper:
        empty = sp.csr_array((0, 0))
        B, C = sp.csr_array((0, inputs)), sp.csr_array((outputs, 0))
        static = at_unit_gain(Pencil.of(System(empty, B, C, system.D, np.array([0])), False), upper)
        direction = np.linalg.svd(system.D.toarray())[2][0]
        lower = static.unit * attained_gain(static, Peak(upper, 0.0, direction))
        found = Inequality(static).certified(empty, (upper / static.unit) ** 2, CANCELLATION)
        upper = math.inf if found is None else _root_above(found[0]) * static.unit
    zero = None if system.C.nnz else partial(pencil.original_storage, sp.csr_array((n, n)))
    message = "no state joins an input to an output, so the norm is that of D"
    return NormBound("optimal", lower, upper, message, lower, None, proof, zero)


def _upper_bounds(
    pencil: Pencil, peak: Peak, settings: Settings, options: dict[str, Any]
) -> Iterator[_Upper]:
    """The outcome of each method that applies, the cheaper one first."""
    if settings.remaining <= 0:
        yield _Upper(unsolved(pencil, deadline.ran_out(), settings))
        return
    inequality = Inequality(pencil)
    if inequality.interior is None:
        require_stable(pencil)
    by_sdp = partial(_by_sdp, pencil, inequality, settings, options)
    if len(pencil.blocks) > 1 or set(options) - _GENERAL_OPTIONS:
        yield by_sdp()
        return
    if pencil.system.states <= _SMALL_ORDER:
        yield by_sdp()
    yield _by_riccati(pencil, inequality, peak, settings)
    if _SMALL_ORDER < pencil.system.states <= _MODERATE_ORDER:
        yield by_sdp()


def _by_sdp(
    pencil: Pencil, inequality: Inequality, settings: Settings, options: dict[str, Any]
) -> _Upper:
    lemma, results = Lemma(pencil.system), []
    if "cone" in options and "gap" not in options:
        options = {"bound": "upper"} | options
    for margin in _SDP_MARGINS:
        problem = lemma.problem(margin * settings.tolerance)
        results.append(result := solve(problem, **options))
        if result.point is None or result.point.ray:
            break
        P, level = lemma.storage(result.y), max(float(result.y[-1]), 0.0)
        if found := inequality.certified(P, level, _FIRST_STEP * settings.tolerance):
            return _Upper(results[0], *found)
        stopped = settings.remaining <= 0 or result.message.startswith(INTERRUPTED)
        if stopped or math.isinf(result.upper):
            break
    return _Upper(results[0])


def _by_riccati(pencil: Pencil, inequality: Inequality, peak: Peak, settings: Settings) -> _Upper:
    system = pencil.system
    with suppress(deadline.OutOfTime):
        for margin in _RICCATI_MARGINS:
            # The gain is about one, unless the response cancels to nothing.
            gamma = peak.gain + margin * settings.tolerance * max(peak.gain, 1.0)
            P = least_storage(system, gamma)
            step = _FIRST_STEP * settings.tolerance
            if P is not None and (found := inequality.certified(sp.csr_array(P), gamma**2, step)):
                return _Upper(riccati_result(pencil, peak, *found, settings), *found)
    message = "the Riccati equation is too ill-conditioned; name a solver to solve the SDP instead"
    return _Upper(
        unsolved(pencil, message if settings.remaining > 0 else deadline.ran_out(), settings)
    )


def _meet(lower: float, upper: float, settings: Settings) -> bool:
    return lower >= (1 - _MEETING * settings.tolerance) * upper


def _root_above(level: float) -> float:
    return math.nextafter(math.sqrt(level), math.inf)


def _answer(pencil: Pencil, lower: float, found: _Upper, settings: Settings) -> NormBound:
    result, unit, dense = found.result, pencil.unit, len(pencil.blocks) == 1
    # The SDP's lower bound passed the check only to the tolerance, so that much is given away.
    least = (1 - 2 * settings.tolerance) * result.lower - settings.tolerance
    floor = lower if dense else max(lower, unit * math.sqrt(max(least, 0.0)))
    if found.P is None:
        status, message = "failed", f"no P could be certified: {result.message}"
        if result.status == "infeasible" and not dense:
            status, message = "bound", _NO_STORAGE
        elif settings.remaining <= 0:
            message = deadline.ran_out()
        elif result.status == "bound" and math.isinf(result.upper):
            status, message = "bound", f"no P was found: {result.message}"
        return NormBound(status, lower, math.inf, message, floor, result)
    upper = unit * _root_above(found.level)
    if _meet(lower, upper, settings):
        status, message = "optimal", "P proves the upper bound, and a frequency attains it"
    elif dense:
        status, message = "bound", "P proves the upper bound, which the gain found does not meet"
    else:
        status = "bound"
        message = (
            "a block-diagonal P bounds the norm only from above; sdp_lower is a lower bound on "
            "that SDP, not on the norm"
        )
    storage = partial(pencil.original_storage, found.P)
    return NormBound(status, lower, upper, message, min(floor, upper), result, _storage=storage)
