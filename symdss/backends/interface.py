"""What every back end declares, takes and returns."""

from __future__ import annotations

import importlib.util
import shutil
from collections.abc import Callable
from dataclasses import KW_ONLY, dataclass

import numpy as np

from symdss.backends.cost import INTERIOR_POINT, CostModel
from symdss.core.cones import KINDS
from symdss.core.point import Point
from symdss.core.problem import Problem
from symdss.linalg.types import Array

ALL_KINDS = frozenset(KINDS)


@dataclass(frozen=True)
class Options:
    """What a solver is asked for. It ignores what it has no use for.

    Parameters
    ----------
    accuracy : float
        The relative error to reach.
    time_limit : float, optional
        Seconds after which to stop and return the best point.
    callback : callable, optional
        Receives each iterate as a `Point`, from a solver that can hand them over.
    isolate : bool
        Give the solver a process of its own, even if it does not need one.
    threads : int, optional
        The BLAS threads of a process that is started for the solver.
    radius : float
        A factor on the bound that the solver assumes for the size of a solution.
    patience : int, optional
        A first-order solver gives up once it is not on course to end in so many more iterations.
    start : Point, optional
        A rough solution: a first-order solver starts there, and others may read its size.

    Examples
    --------
    >>> from symdss.backends import Options
    >>> Options(accuracy=1e-6).time_limit is None
    True
    """

    accuracy: float = 1e-8
    time_limit: float | None = None
    callback: Callable[[Point], None] | None = None
    isolate: bool = False
    threads: int | None = None
    radius: float = 1.0
    patience: int | None = None
    start: Point | None = None


@dataclass(frozen=True)
class Outcome:
    """A solver's best point or ray, unchecked, and its own word on it.

    Parameters
    ----------
    point : Point or None
        None if the solver has nothing to show.
    message : str
        The solver's status, or the reason why there is no point.
    timed_out : bool
        Whether the time limit ended the run.
    converged : bool
        Whether the solver claims the accuracy that it was asked for, and so may give more.
    confined : bool
        Whether its own bound on the size of a solution shaped the answer.

    Examples
    --------
    >>> from symdss.backends import Outcome
    >>> Outcome(None, "a singular matrix").converged
    False
    """

    point: Point | None
    message: str
    timed_out: bool = False
    converged: bool = False
    confined: bool = False


@dataclass(frozen=True, repr=False)
class Backend:
    """All that symdss knows about a solver.

    Parameters
    ----------
    name : str
        The value of `solver=` that selects it.
    kinds : frozenset of str
        The kinds of block that it takes. The others are rewritten for it.
    install, licence : str
        The command that installs it, and its licence.
    package, program : str
        The Python package that it needs, or the program on the PATH.
    solve : callable
        ``solve(problem, options)`` returns an `Outcome`. It imports the package itself.
    hermitian : bool
        Whether it takes complex PSD blocks. Otherwise it gets their real embedding.
    in_process : bool
        Whether it may run in the caller's process: it never aborts, prints nothing, and heeds
        Ctrl-C and the time limit at every iteration.
    anytime : bool
        Whether it returns its iterate when the time limit stops it.
    self_dual : bool
        Whether it solves the homogeneous self-dual embedding, and so needs no interior point.
    first_order : bool
        Whether it takes many cheap iterations. It is then chosen by a trial, and not by its cost.
    automatic : bool
        Whether it may be chosen when no solver is named.
    accuracy : float
        What to ask of it, as a multiple of the tolerance of the check. Lifting magnifies errors,
        so this is as small as the solver reaches with an iteration or two to spare.
    cost : CostModel
        Its predicted time and memory.

    Examples
    --------
    >>> from symdss.backends import BACKENDS
    >>> sorted(BACKENDS["highs"].kinds)
    ['free', 'nonnegative']
    """

    name: str
    kinds: frozenset[str]
    install: str
    licence: str
    package: str = ""
    program: str = ""
    _: KW_ONLY
    solve: Callable[[Problem, Options], Outcome]
    hermitian: bool = False
    in_process: bool = False
    anytime: bool = False
    self_dual: bool = False
    first_order: bool = False
    automatic: bool = False
    accuracy: float = 1e-2
    cost: CostModel = INTERIOR_POINT

    def available(self) -> bool:
        """Tell whether the solver is installed, without importing it.

        Returns
        -------
        bool

        Examples
        --------
        >>> from symdss.backends import BACKENDS
        >>> BACKENDS["builtin"].available()
        True
        """
        if self.program:
            return shutil.which(self.program) is not None
        try:
            return not self.package or importlib.util.find_spec(self.package) is not None
        except (ImportError, ValueError):
            return False

    def __repr__(self) -> str:
        return f"Backend(name={self.name!r})"


def candidate(x: Array, y: Array, infeasible: str | None = None) -> Point | None:
    """The point (x, y), or the ray that refutes the `infeasible` side, "primal" or "dual".

    None if the part in use is not finite.
    """
    x = np.zeros(len(x)) if infeasible == "primal" else np.asarray(x, dtype=float)
    y = np.zeros(len(y)) if infeasible == "dual" else np.asarray(y, dtype=float)
    finite = np.isfinite(x).all() and np.isfinite(y).all()
    return Point(x, y, ray=infeasible is not None) if finite else None
