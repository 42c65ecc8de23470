"""Functions of toqito, unchanged, under `as_default` and with their own solvers.

toqito is no dependency: install it first.
"""

from __future__ import annotations

import functools
import time
from collections.abc import Callable
from typing import Any
from unittest import mock

import cvxpy
import numpy as np
from toqito.nonlocal_games.nonlocal_game import NonlocalGame
from toqito.state_opt import state_distinguishability
from toqito.state_props import has_symmetric_extension
from toqito.states import bell, horodecki, isotropic

import symdss as sd


def ppt_distinguishability() -> float:
    """The states of Yu, Duan and Ying, which PPT measurements tell apart with probability 7/8."""
    states = [np.kron(bell(a), bell(b)) for a, b in ((0, 0), (2, 1), (3, 1), (1, 1))]
    options = {"measurement": "ppt", "subsystems": [0, 2], "dimensions": [2, 2, 2, 2]}
    return state_distinguishability(states, [0.25] * 4, **options)[0]


def chsh_game() -> float:
    """The value is 1/2 + sqrt(2)/4."""
    a, b, x, y = np.indices((2, 2, 2, 2))
    game = NonlocalGame(np.full((2, 2), 0.25), 1.0 * (a ^ b == x & y))
    return game.commuting_measurement_value_upper_bound(k=2)


CALLS: dict[str, Callable[[], Any]] = {
    "extension, separable": lambda: has_symmetric_extension(isotropic(3, 0.2), 2),
    "extension, entangled": lambda: has_symmetric_extension(isotropic(3, 0.4), 2),
    "extension, PPT entangled": lambda: has_symmetric_extension(horodecki(0.5, [3, 3]), 2),
    "PPT distinguishability": ppt_distinguishability,
    "NPA value of CHSH": chsh_game,
}


def timed(call: Callable[[], Any]) -> tuple[float, float]:
    start = time.perf_counter()
    return float(call()), time.perf_counter() - start


def main() -> None:
    with_scs = functools.partialmethod(cvxpy.Problem.solve, solver="SCS")
    for name, call in CALLS.items():
        with sd.as_default():
            ours = timed(call)
        # CVXPY would choose MOSEK wherever it is installed, even without a licence.
        with mock.patch.object(cvxpy.Problem, "solve", with_scs):
            own = timed(call)
        verdict = "agree" if abs(ours[0] - own[0]) <= 1e-4 else "DISAGREE"
        print(
            f"{name:25} symdss {ours[0]:.6f} in {ours[1]:5.2f} s, "
            f"own solver {own[0]:.6f} in {own[1]:5.2f} s: {verdict}",
            flush=True,
        )


if __name__ == "__main__":
    main()
