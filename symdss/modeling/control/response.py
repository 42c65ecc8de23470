"""Lower bounds on the norm: gains that the frequency response attains."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
import scipy.sparse as sp

from symdss.linalg.types import Array, largest
from symdss.modeling.control.system import System

_DENSE_STATES = 200  # up to here, eigenvalues of the Hamiltonian cost nothing beside the SDP
_SAMPLES = 6


class Peak(NamedTuple):
    gain: float
    frequency: float


def gain(system: System, frequency: float, steps: int = 3) -> float:
    """The largest singular value of G(j frequency); with many inputs, a lower bound on it from
    `steps` of subspace iteration."""
    from scipy.sparse.linalg import splu

    B, C, D = system.B, system.C, system.D
    factor = None
    if np.isfinite(frequency):
        factor = splu(sp.csc_array(1j * frequency * sp.eye_array(system.states) - system.A))

    def response(u: Array) -> Array:
        return D @ u + (C @ factor.solve(B @ u) if factor else 0)

    def adjoint(y: Array) -> Array:
        return D.T @ y + (B.T @ factor.solve(C.T @ y, "H") if factor else 0)

    inputs = B.shape[1]
    if inputs <= _DENSE_STATES:
        return float(np.linalg.norm(response(np.eye(inputs, dtype=complex)), 2))
    u = np.random.default_rng(0).standard_normal((inputs, 4)).astype(complex)
    for _ in range(steps):
        u = np.linalg.qr(adjoint(response(u)))[0]
    return float(np.linalg.norm(response(u), 2))


def sampled_peak(system: System) -> Peak:
    """The best of a few frequencies: zero, infinity, resonances, and a spread of the poles."""
    poles = system.poles[system.poles.imag >= 0]
    sharpest = poles[np.argsort(poles.real / np.abs(poles))[-_SAMPLES:]].imag
    # The odd factor steps off the zeros that textbook systems have at their poles' moduli.
    spread = 1.1 * np.quantile(np.abs(poles), np.linspace(0, 1, _SAMPLES), method="nearest")
    return _best(system, np.concatenate([[0.0, np.inf], sharpest, spread]))


def peak(system: System, start: float) -> float:
    """The highest gain found from the frequency `start`: for a small system, the norm.

    Boyd and Balakrishnan, Bruinsma and Steinbuch: G crosses a level at the imaginary eigenvalues
    of a Hamiltonian matrix, and exceeds it between some two of them.
    """
    best = max(gain(system, start, steps=40), gain(system, np.inf))
    if max(system.states, *system.D.shape) > _DENSE_STATES or best == 0:
        return best
    A, B, C, D = (M.toarray() for M in (system.A, system.B, system.C, system.D))
    for _ in range(30):
        level = (1 + 1e-9) * best
        K = np.linalg.solve(level**2 * np.eye(D.shape[1]) - D.T @ D, np.hstack([D.T @ C, B.T]))
        H = np.block([[A, 0 * A], [-C.T @ C, -A.T]]) + np.vstack([B, -C.T @ D]) @ K
        # Rounding moves eigenvalues off the axis, and a needless candidate does no harm.
        values = np.linalg.eigvals(H)
        near = np.abs(values.real) <= 1e-2 * np.abs(values) + 1e-10 * largest(values)
        crossings = np.unique(np.append(np.abs(values[near].imag), 0.0))
        low, high = crossings[:-1], crossings[1:]
        middles = np.concatenate([[0.0], (low + high) / 2, np.sqrt(low * high)])
        found = _best(system, middles).gain
        best = max(best, found)
        if found <= level:
            break
    return best


def _best(system: System, frequencies: Array) -> Peak:
    return max(Peak(gain(system, w), w) for w in np.unique(frequencies).tolist())
