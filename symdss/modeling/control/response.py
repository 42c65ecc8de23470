"""The frequency response and its peak, which bounds the norm from below."""

from __future__ import annotations

from collections.abc import Callable
from contextlib import suppress
from functools import partial
from typing import NamedTuple

import numpy as np
import scipy.linalg
import scipy.sparse as sp

from symdss import deadline
from symdss.linalg.types import Array, largest
from symdss.modeling.control.system import System
from symdss.tolerances import DATA_NOISE, ORTHOGONALITY

#: Up to this order, dense linear algebra on a network costs nothing beside its SDP.
SMALL_NETWORK = 200

_SAMPLES = 6
_SUBSPACE = 4  # vectors that are iterated together, so that close singular values do not slow it
_ROUGH_STEPS, _FINE_STEPS = 3, 40
_LEVELS = 30  # the iteration converges quadratically, and takes about five
_LEVEL_STEP = 1e-9  # the relative accuracy of the peak


class Peak(NamedTuple):
    """A gain, with the frequency and the unit input that attain it."""

    gain: float
    frequency: float
    input: Array


def is_dense(system: System) -> bool:
    """Whether the system is treated by dense linear algebra."""
    return len(system.blocks) == 1 or max(system.states, *system.D.shape) <= SMALL_NETWORK


def resolvent(system: System, frequency: float) -> tuple[Callable[[Array], Array], ...]:
    """The products with the inverse of (j frequency I - A), and with its adjoint."""
    from scipy.sparse.linalg import splu

    if np.isinf(frequency):
        return np.zeros_like, np.zeros_like
    shifted = 1j * frequency * sp.eye_array(system.states) - system.A
    if is_dense(system):
        lu, pivots, _ = scipy.linalg.lapack.zgetrf(shifted.toarray())
        return tuple(partial(scipy.linalg.lu_solve, (lu, pivots), trans=t) for t in (0, 2))
    try:
        factor = splu(shifted.tocsc())
    except RuntimeError:  # the frequency is a pole, which the test of stability will report
        return np.zeros_like, np.zeros_like
    return factor.solve, partial(factor.solve, trans="H")


def gain(system: System, frequency: float, steps: int = _ROUGH_STEPS) -> Peak:
    """The largest singular value of G(j frequency).

    For a large network with many inputs it is a lower bound, from `steps` of subspace iteration.
    """
    deadline.check()
    B, C, D = system.B, system.C, system.D
    solve, solve_adjoint = resolvent(system, frequency)
    inputs = B.shape[1]
    if is_dense(system) or inputs <= SMALL_NETWORK:
        u = np.eye(inputs, dtype=complex)
    else:
        u = np.random.default_rng(0).standard_normal((inputs, _SUBSPACE)).astype(complex)
        for _ in range(steps):
            y = D @ u + C @ solve(B @ u)
            u = np.linalg.qr(D.T @ y + B.T @ solve_adjoint(C.T @ y))[0]
    y = D @ u + C @ solve(B @ u)
    if not np.isfinite(y).all():  # the frequency is a pole, to rounding
        return Peak(0.0, frequency, u[:, 0])
    _, values, vectors = np.linalg.svd(y, full_matrices=False)
    return Peak(float(values[0]), frequency, u @ vectors[0].conj())


def sampled_peak(system: System) -> Peak:
    """The best of a few frequencies: zero, infinity, resonances, and a spread of the poles."""
    poles = system.poles[(system.poles.imag >= 0) & (system.poles != 0)]
    frequencies = [np.array([0.0, np.inf])]
    if len(poles):
        frequencies.append(poles[np.argsort(poles.real / np.abs(poles))[-_SAMPLES:]].imag)
        # The odd factor steps off the zeros that textbook systems have at their poles' moduli.
        spread = np.quantile(np.abs(poles), np.linspace(0, 1, _SAMPLES), method="nearest")
        frequencies.append(1.1 * spread)
    return _best(system, np.concatenate(frequencies))


def hamiltonian(system: System, level: float) -> Array:
    """The matrix that has the eigenvalue jw exactly if `level` is a singular value of G(jw)."""
    A, B, C, D = (M.toarray() for M in (system.A, system.B, system.C, system.D))
    K = np.linalg.solve(level**2 * np.eye(D.shape[1]) - D.T @ D, np.hstack([D.T @ C, B.T]))
    return np.block([[A, 0 * A], [-C.T @ C, -A.T]]) + np.vstack([B, -C.T @ D]) @ K


def peak(system: System, frequency: float | None) -> Peak:
    """The norm; for a large network, only the gain at the best `frequency` that was sampled.

    This is the level-set method of Boyd and Balakrishnan, and of Bruinsma and Steinbuch: the gain
    exceeds a level, if anywhere, between two neighbouring frequencies at which it crosses it.
    """
    if frequency is None or is_dense(system):
        frequency = sampled_peak(system).frequency
    best = gain(system, frequency, _FINE_STEPS)
    if not (is_dense(system) and best.gain):
        return best
    with suppress(deadline.OutOfTime):  # every iterate is a lower bound
        for _ in range(_LEVELS):
            level = (1 + _LEVEL_STEP) * best.gain
            crossings = _crossings(system, level)
            low, high = crossings[:-1], crossings[1:]
            found = _best(system, np.concatenate([(low + high) / 2, np.sqrt(low * high), [0.0]]))
            best = found if found.gain > best.gain else best
            if found.gain <= level:
                break
    return best


def _crossings(system: System, level: float) -> Array:
    """Zero and the frequencies at which the gain may cross a level, in ascending order."""
    deadline.check()
    values = np.linalg.eigvals(hamiltonian(system, level))
    values = values[values.imag >= 0]
    # Rounding moves a double eigenvalue off the axis by the root of EPSILON. A needless candidate
    # does no harm, so the nearest few are taken in any case.
    distance = np.abs(values.real) / (ORTHOGONALITY * np.abs(values) + DATA_NOISE * largest(values))
    near = distance <= np.sort(distance)[:_SAMPLES].max(initial=1.0)
    return np.unique(np.append(values[near].imag, 0.0))


def _best(system: System, frequencies: Array) -> Peak:
    return max((gain(system, w) for w in np.unique(frequencies).tolist()), key=lambda p: p.gain)
