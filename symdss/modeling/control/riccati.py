"""A dense P from the Riccati equation, which needs no semidefinite program."""

from __future__ import annotations

import numpy as np
import scipy.linalg
import scipy.sparse as sp

from symdss import deadline
from symdss.core import vectorize
from symdss.core.arrays import pack
from symdss.core.check import check
from symdss.core.cones import PSD, Cones
from symdss.core.point import Point
from symdss.core.problem import Problem, conic
from symdss.linalg.types import Array, Sparse
from symdss.modeling.control.pencil import Pencil
from symdss.modeling.control.response import Peak, hamiltonian, resolvent
from symdss.modeling.control.system import System, lyapunov
from symdss.modeling.control.verification import Inequality
from symdss.pipeline.results.reduced import Stage
from symdss.pipeline.results.result import Result
from symdss.pipeline.settings import Settings


def least_storage(system: System, gamma: float) -> Array | None:
    """The least P that satisfies the bounded real lemma; None unless gamma is above the norm.

    It makes the LMI's Schur complement vanish: F'P + PF + PGP + Q = 0, where the Hamiltonian matrix
    is [[F, G], [-Q, -F']]. The columns of [I; P] span the stable invariant subspace (Laub, 1979).
    """
    deadline.check()
    n, H = system.states, hamiltonian(system, gamma)
    try:
        _, U, stable = scipy.linalg.schur(H, sort="lhp")
        P = np.linalg.solve(U[:n, :n].T, U[n:, :n].T)
    except np.linalg.LinAlgError:
        return None
    if stable != n or not np.isfinite(P).all():
        return None
    # Schur vectors are accurate only beside the fastest modes. A Newton step serves the slow ones.
    deadline.check()
    F, G, Q, P = H[:n, :n], H[:n, n:], -H[n:, :n], (P + P.T) / 2
    return P + lyapunov((F + G @ P).T, F.T @ P + P @ F + P @ G @ P + Q)


def riccati_result(
    pencil: Pencil, peak: Peak, level: float, P: Sparse, settings: Settings
) -> Result:
    """The answer as a checked solution of the LMI in gamma² alone, with P fixed.

    The LMI's multiplier is Re ww*, where w holds the state and the input at the peak. The terms in
    P vanish against it, which leaves the square of the gain.
    """
    problem, system = _with_fixed_storage(pencil, P), pencil.system
    w = np.concatenate([resolvent(system, peak.frequency)[0](system.B @ peak.input), peak.input])
    point = Point(vectorize.to_vector(np.outer(w, w.conj()).real), np.array([level]))
    checked, seconds = check(problem, point), settings.elapsed
    status = "optimal" if level - peak.gain**2 <= settings.tolerance * (1 + 2 * level) else "bound"
    return Result(
        problem,
        status,
        level,
        peak.gain**2,
        level,
        "gamma is from the level-set method, and P from the Riccati equation",
        checked.errors,
        point,
        "riccati",
        (len(w),),
        problem.constraints,
        {"solve": seconds, "total": seconds},
        (Stage("riccati", repr(problem.cones), problem.constraints, seconds, status),),
        tolerance=settings.tolerance,
    )


def unsolved(pencil: Pencil, message: str, settings: Settings) -> Result:
    """The result if no P was found. Its problem has P = 0."""
    n = pencil.left.shape[0]
    problem = _with_fixed_storage(pencil, sp.csr_array((n, n)))
    return Result(problem, "failed", message=message, seconds={"total": settings.elapsed})


def _with_fixed_storage(pencil: Pencil, P: Sparse) -> Problem:
    upper = sp.triu(Inequality(pencil).matrix(P, 0.0), format="coo")
    cones, u = Cones(PSD, upper.shape[0]), np.arange(*pencil.left.shape)
    c = pack(cones, 1, 0 * upper.row, 0 * upper.row, upper.row, upper.col, upper.data)
    of_level = pack(cones, 1, 0 * u, 0 * u, u, u, -np.ones(len(u)))
    return conic(c, of_level, np.array([-1.0]), cones, form="dual")
