"""CVXOPT's `conelp`, running on our cone operations.

`conelp` takes its cone operations from `cvxopt.misc`, which loops over the blocks and calls the
old BLAS in CVXOPT's wheel. `with_kernels` makes a private function from the same code object, for
which that one import gives a `Kernels`. CVXOPT itself is not changed.
"""

from __future__ import annotations

import builtins
import sys
from collections.abc import Callable
from types import FunctionType, SimpleNamespace
from typing import Any

import cvxopt
import cvxopt.coneprog
import cvxopt.misc
import numpy as np

from symdss.backends.builtin import dense
from symdss.backends.builtin.scalings import Scaling, Semidefinite
from symdss.linalg.types import Array

# The releases whose `conelp` is known to call its kernels, and name its variables, as we expect.
KNOWN_VERSIONS = ("1.3.2", "1.3.3")


def view(vector: Any) -> Array:
    """A CVXOPT column as an array on the same memory."""
    return np.asarray(vector).reshape(-1)


def with_kernels(kernels: Kernels) -> Callable[..., dict[str, Any]]:
    package = SimpleNamespace(**vars(cvxopt) | {"misc": kernels})

    def load(name: str, *arguments: Any) -> Any:
        return package if name == "cvxopt" else builtins.__import__(name, *arguments)

    stock = cvxopt.coneprog.conelp
    names = stock.__globals__ | {"__builtins__": vars(builtins) | {"__import__": load}}
    return FunctionType(stock.__code__, names, argdefs=stock.__defaults__)


class Kernels:
    """The functions of `cvxopt.misc` that `conelp` calls, under their names there.

    The scaling and the scaled point are held by `scalings`, so the arguments that carry them are
    not read. `conelp`'s own refinement must be off.
    """

    def __init__(self, scalings: list[Scaling]) -> None:
        self._scalings, self._started = scalings, False
        self._defer = False
        self._deferred: Array | None = None

    def take_deferred(self) -> Array | None:
        """The u for which the next Newton system's last right-hand side lacks the term W'u.

        `conelp` unscales the complementarity term only for the KKT solver to scale it again. That
        round trip loses as many digits as W has, so the term is handed over as it is.
        """
        deferred, self._deferred = self._deferred, None
        return deferred

    def _each(self, *vectors: Any) -> Any:
        arrays = [view(vector) for vector in vectors]
        return ((w, *(w.part(array) for array in arrays)) for w in self._scalings)

    def sdot(self, x: Any, y: Any, dims: Any) -> float:
        return float(view(x) @ view(y))

    def snrm2(self, x: Any, dims: Any) -> float:
        return float(np.sqrt(self.sdot(x, x, dims)))

    def symm(self, x: Any, n: int, offset: int) -> None:
        """Both triangles are always kept."""

    def scale(self, x: Any, W: Any, trans: str = "N", inverse: str = "N") -> None:
        if self._defer:
            self._defer, self._deferred = False, -view(x)
            view(x)[:] = 0.0
            return
        for w, part in self._each(x):
            w.scale(part, trans == "T", inverse == "I")

    def scale2(self, lmbda: Any, x: Any, dims: Any, inverse: str = "N") -> None:
        for w, part in self._each(x):
            w.center(part, inverse == "I")

    def sprod(self, x: Any, y: Any, dims: Any) -> None:
        for w, left, right in self._each(x, y):
            w.multiply(left, right)

    def sinv(self, x: Any, lmbda: Any, dims: Any) -> None:
        for w, part in self._each(x):
            w.divide(part)
        self._defer = True  # the next call of `scale` is on this result

    def ssqr(self, x: Any, lmbda: Any, dims: Any) -> None:
        view(x)[:-1] = np.concatenate([w.square().ravel() for w in self._scalings])

    def max_step(self, x: Any, dims: Any, sigma: Any = None) -> float:
        """Minus the least eigenvalue.

        With `sigma`, `conelp` is about to take the step, and asks for an eigendecomposition only
        to factor the new iterate. Cholesky does that for less: see `update_scaling`.
        """
        if sigma is not None:
            sigma[:] = 0.0
        return -min(
            dense.least_eigenvalue_estimate(part, safe=sigma is not None)
            if self._started and isinstance(w, Semidefinite)
            else w.least(part)
            for w, part in self._each(x)
        )

    def compute_scaling(self, s: Any, z: Any, lmbda: Any, dims: Any, mnl: int) -> None:
        self._started = True
        for w, s_part, z_part in self._each(s, z):
            w.move(s_part, z_part)
        self._publish(lmbda)

    def update_scaling(self, W: Any, lmbda: Any, s: Any, z: Any) -> None:
        """Move to the new iterates.

        Outside PSD blocks s and z are these. Inside, as `max_step` gave zeros for eigenvalues,
        they are still the directions, with row i divided by the root of `point[i]`.
        """
        step = sys._getframe(1).f_locals["step"]
        for w, s_part, z_part in self._each(s, z):
            if isinstance(w, Semidefinite):
                diagonal = np.arange(w.shape[-1])
                for part in (s_part, z_part):
                    part *= step * np.sqrt(w.point)[:, :, None]
                    part[:, diagonal, diagonal] += w.point
            w.move(s_part, z_part)
        self._publish(lmbda)

    def _publish(self, lmbda: Any) -> None:
        view(lmbda)[:-1] = np.concatenate([w.point.ravel() for w in self._scalings])
