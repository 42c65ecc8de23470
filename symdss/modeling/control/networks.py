"""Seeded random networks of linear agents."""

from __future__ import annotations

from numbers import Integral, Real
from typing import NamedTuple

import numpy as np
import scipy.linalg

from symdss.errors import InputError
from symdss.linalg.types import Array
from symdss.machine import require_memory
from symdss.modeling.control.system import lyapunov


class Network(NamedTuple):
    """The arguments of `hinf_norm`, in its order."""

    A: Array
    B: Array
    C: Array
    D: Array
    blocks: tuple[int, ...]

    def __repr__(self) -> str:
        outputs, inputs = self.D.shape
        return (
            f"<Network: {len(self.blocks)} agents, {len(self.A)} states, "
            f"{inputs} inputs, {outputs} outputs>"
        )


def sea_star(
    head: int = 70,
    arms: int = 12,
    knuckles: int = 2,
    knuckle_size: int = 10,
    links: int = 4,
    seed: int = 0,
    *,
    coupling: float = 0.5,
) -> Network:
    """The sea-star network of Miller, Zheng, Sznaier and Papachristodoulou, by default at its size.

    The `head` agents all act on each other, and so do the `knuckle_size` agents of a knuckle. An
    arm is a chain of `knuckles` that starts at the head; at each joint, `links` agents of one side
    are coupled to `links` of the other. Agents have 1 to 10 states and 1 to 5 inputs and outputs.

    Parameters
    ----------
    head, arms, knuckles, knuckle_size, links : int
        The counts named above; `knuckles` is that of each arm.
    seed : int
        The seed of the random matrices.
    coupling : float
        The share of the decay of the agents' own Lyapunov functions that the network takes away.
        Below 1 they still add up to a block-diagonal P.

    Returns
    -------
    Network
        A, B, C, D and the agents' state counts, as `hinf_norm` takes them.

    Examples
    --------
    >>> import symdss as sd
    >>> len(sd.generators.sea_star(head=3, arms=2, knuckles=1, knuckle_size=2).blocks)
    7
    """
    least = {"head": 1, "arms": 0, "knuckles": 0, "knuckle_size": 1, "links": 1, "seed": 0}
    for name, count in zip(least, (head, arms, knuckles, knuckle_size, links, seed), strict=True):
        if not isinstance(count, Integral) or count < least[name]:
            raise InputError(f"{name} must be an integer of at least {least[name]}, not {count!r}")
    if not (isinstance(coupling, Real) and 0 <= coupling < 1):
        raise InputError(f"coupling must be at least 0 and below 1, not {coupling!r}")
    agents = head + arms * knuckles * knuckle_size
    require_memory(50.0 * (6 * agents) ** 2, f"a network of {agents} agents")
    rng = np.random.default_rng(seed)
    adjacent = np.zeros((agents, agents), dtype=bool)
    adjacent[:head, :head] = True
    for arm in np.arange(head, agents).reshape(arms, knuckles, knuckle_size):
        for inner, outer in zip([np.arange(head), *arm], arm, strict=False):
            a, b = (rng.permutation(side)[:links] for side in (inner, outer))
            adjacent[np.ix_(outer, outer)] = adjacent[np.ix_(a, b)] = adjacent[np.ix_(b, a)] = True
    np.fill_diagonal(adjacent, False)
    return _coupled(adjacent, coupling, rng)


def _coupled(adjacent: Array, coupling: float, rng: np.random.Generator) -> Network:
    states, inputs, outputs = (rng.integers(1, most + 1, len(adjacent)) for most in (10, 5, 5))

    def gaussian(rows: Array, columns: Array) -> list[Array]:
        shapes = zip(rows, columns, strict=True)
        return [rng.standard_normal(shape) / np.sqrt(sum(shape)) for shape in shapes]

    own = [
        G - (np.linalg.eigvals(G).real.max() + 1) * np.eye(len(G)) for G in gaussian(states, states)
    ]
    B, C, D = (
        scipy.linalg.block_diag(*gaussian(*shape))
        for shape in ((states, inputs), (outputs, states), (outputs, inputs))
    )
    A, agent = scipy.linalg.block_diag(*own), np.repeat(np.arange(len(states)), states)
    if adjacent.any():
        weight = (adjacent @ states)[agent] ** -0.25  # so head and arms are coupled alike
        E = rng.standard_normal(A.shape) * adjacent[np.ix_(agent, agent)] * np.outer(weight, weight)
        # Each agent alone has A'P + PA = -I, to which the links add E'P + PE.
        PE = scipy.linalg.block_diag(*(lyapunov(G.T, np.eye(len(G))) for G in own)) @ E
        A += coupling / np.linalg.eigvalsh(PE + PE.T)[-1] * E
    return Network(A, B, C, D, tuple(states.tolist()))
