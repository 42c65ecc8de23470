"""Units and coordinates in which poles, gains and the LMI can be computed accurately."""

from __future__ import annotations

import math

import numpy as np
import scipy.linalg
import scipy.sparse as sp

from symdss import deadline
from symdss.errors import InputError
from symdss.linalg.types import Array, Sparse, largest
from symdss.machine import require_memory
from symdss.modeling.control import response
from symdss.modeling.control.pencil import Pencil
from symdss.modeling.control.system import (
    System,
    block_diagonal,
    diagonal_blocks,
    lyapunov,
    product,
)
from symdss.tolerances import DATA_NOISE, EPSILON, ROUNDING

# Gramians are singular if the realisation is not minimal. This much of the identity is added.
_REGULARISATION = math.sqrt(EPSILON)
# Balancing from a realisation of condition k is accurate to EPSILON k², which this makes 2e-6.
_WELL_CONDITIONED = 1e5
# Each round gains up to eight digits, and stable data in doubles seldom needs more than two.
_ROUNDS = 6
# A number that an iteration changes by less than this share has settled.
_SETTLED = 0.01
_OSBORNE_SWEEPS = 200


def conditioned(pencil: Pencil) -> tuple[Pencil, float | None]:
    """The pencil at about unit rate and gain, with each agent balanced if all are stable.

    Coordinates that are computed from an ill-conditioned realisation are rough. But they are
    applied exactly, so each round starts from a better realisation of the very same system.
    The second result is the frequency of the highest gain that was sampled on the way.
    """
    if pencil.discrete:
        pencil = _cayley(pencil)
    abscissa = math.inf
    for _ in range(_ROUNDS):
        deadline.check()
        pencil, frequency = _in_natural_units(pencil)
        system = pencil.system
        if system.has_stable_agents:
            changes = _balancing(system)
            done = max(map(np.linalg.cond, changes)) <= _WELL_CONDITIONED
        else:
            # Rounding may have moved the poles. In Schur's basis a diagonal scaling, which the next
            # round applies, takes away the departure from normality that made them sensitive.
            before, abscissa = abscissa, pencil.rate * system.poles.real.max()
            if abs(abscissa - before) <= _SETTLED * abscissa:
                break
            changes, done = [scipy.linalg.schur(A)[1].T for A in system.agents], False
        inverses = [np.linalg.inv(T) for T in changes]
        pencil = pencil.transformed(block_diagonal(changes), block_diagonal(inverses))
        if done:
            break
    return pencil, frequency


def at_unit_gain(pencil: Pencil, gain: float) -> Pencil:
    """A balanced pencil whose `gain` is brought between 1 and 2, unless it has cancelled."""
    unit = _power_of_two(gain if gain >= 1 or not pencil.left.shape[0] else 1.0)
    if unit == 1:
        return pencil
    return pencil.divided(unit, 1.0).scaled(
        np.full(pencil.left.shape[0], _power_of_two(unit**-0.5))
    )


def require_stable(pencil: Pencil) -> None:
    """Raise `InputError` unless the system as a whole is stable."""
    system = pencil.system
    n, poles = system.states, system.poles
    if len(system.blocks) > 1:
        require_memory(30.0 * n * n, f"the eigenvalues of {n} states")
        poles = np.linalg.eigvals(system.A.toarray())
    if (pole := poles[np.argmax(poles.real)]).real >= -n * ROUNDING * largest(poles):
        s = pencil.rate * pole
        with np.errstate(divide="ignore", invalid="ignore"):
            raise _unstable((2 + s) / (2 - s) if pencil.discrete else s, pencil.discrete)


def _unstable(pole: complex, discrete: bool) -> InputError:
    region = "inside the unit circle" if discrete else "in the open left half-plane"
    return InputError(
        f"the system is unstable: A has the eigenvalue {pole:.6g}, which is not {region}"
    )


def _cayley(pencil: Pencil) -> Pencil:
    n = pencil.left.shape[0]
    require_memory(500.0 * n * n, f"a discrete system of {n} states")
    _, R, outputs = pencil.rounded
    pencil = pencil.scaled(_equilibrating(R[:, :n], R[:, n:], outputs[:, :n]))
    try:
        return pencil.transformed(sp.eye_array(n), sp.eye_array(n))
    except np.linalg.LinAlgError:
        raise _unstable(-1, discrete=True) from None


def _power_of_two(value: float) -> float:
    """The largest one that is at most `value`; 1 for zero."""
    return math.ldexp(0.5, math.frexp(value)[1]) if value else 1.0


def _in_natural_units(pencil: Pencil) -> tuple[Pencil, float | None]:
    system = pencil.system
    moduli = np.abs(system.poles[system.poles != 0])
    rate = _power_of_two(float(np.exp(np.log(moduli).mean())) if len(moduli) else 0.0)
    # Where the response cancels to nothing, the size of its terms is the only unit there is.
    terms = largest(abs(system.C).sum(axis=0) * abs(system.B).sum(axis=1)) / rate
    gain, frequency = terms, None
    if system.has_stable_agents:
        sample = response.sampled_peak(system)
        gain, frequency = sample.gain, sample.frequency / rate
    unit = _power_of_two(max(gain, DATA_NOISE * terms))
    scale = _equilibrating(system.A / rate, system.B / rate, system.C / unit)
    return pencil.divided(unit, rate).scaled(scale), frequency


def _equilibrating(A: Sparse, B: Sparse, C: Sparse) -> Array:
    """The states' factors in Osborne's balancing, with inputs and outputs as one more node."""
    n = A.shape[0]
    inputs, outputs = abs(B).sum(axis=1)[:, None], abs(C).sum(axis=0)[None]
    links = abs(A - sp.diags_array(A.diagonal()))
    graph = sp.block_array([[links, inputs], [outputs, None]], format="csr")
    scale = np.ones(n + 1)
    for _ in range(_OSBORNE_SWEEPS):
        # The added one holds a node that has links in one direction only.
        into, out = 1 + scale * (graph @ (1 / scale)), 1 + (graph.T @ scale) / scale
        # All nodes move at once, so each takes half of its own best step.
        scale *= (step := (out / into) ** 0.25)
        if largest(np.log(step)) < _SETTLED:
            break
    return 2.0 ** np.round(np.log2(scale[:n] / scale[n]))


def _balancing(system: System) -> list[Array]:
    """For each agent, the change of state that makes its two Gramians equal.

    At unit gain P lies between the observability Gramian and the inverse of the controllability
    one, so it is then near the identity. An agent's neighbours count as inputs and outputs.
    """
    B, C, blocks = system.B, system.C, system.blocks
    coupling = system.A - block_diagonal(system.agents)
    weight = sp.diags_array(1 / np.repeat(system.decay, blocks))
    inputs = diagonal_blocks(product(B, B.T) + coupling @ weight @ coupling.T, blocks)
    outputs = diagonal_blocks(product(C.T, C) + coupling.T @ weight @ coupling, blocks)
    changes = []
    for A, decay, BB, CC in zip(system.agents, system.decay, inputs, outputs, strict=True):
        floor = _REGULARISATION * decay * np.eye(len(A))
        R, L = _gramian_root(A, BB + floor), _gramian_root(A.T, CC + floor)
        U, hankel, _ = np.linalg.svd(L.T @ R)
        T = (L @ U / np.sqrt(np.maximum(hankel, EPSILON * hankel[0]))).T
        if len(blocks) == 1:
            # Balancing mixes fast modes with slow ones, which rounding would then drown. A rotation
            # parts them again, but would cost a network the diagonal dominance that cones need.
            T = scipy.linalg.schur(T @ A @ np.linalg.inv(T))[1].T @ T
        changes.append(T)
    return changes


def _gramian_root(A: Array, Q: Array) -> Array:
    deadline.check()
    values, vectors = np.linalg.eigh(lyapunov(A, Q))
    return vectors * np.sqrt(np.maximum(values, EPSILON * largest(values)))
