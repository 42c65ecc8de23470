"""MOSEK, through a PICOS model of the primal, whose PSD variables MOSEK takes as they are."""

from __future__ import annotations

import time
from dataclasses import replace

from symdss.backends.interface import ALL_KINDS, Backend, Options, Outcome
from symdss.backends.picos import runner, solve_model
from symdss.core.problem import Problem
from symdss.errors import SolverError

_LEAST_TOLERANCE = 1e-9  # MOSEK refuses smaller ones.


def solve(problem: Problem, options: Options) -> Outcome:
    _require_licence()
    start, limit = time.monotonic(), options.time_limit
    names = ("abs_prim_fsb_tol", "abs_dual_fsb_tol", "rel_ipm_opt_tol")
    tolerances = dict.fromkeys(names, max(options.accuracy, _LEAST_TOLERANCE))
    outcome = solve_model(problem, "primal", runner("mosek", limit, **tolerances))
    return replace(outcome, timed_out=limit is not None and time.monotonic() - start >= limit)


def _require_licence() -> None:
    """PICOS lists MOSEK as soon as it imports, and would build the whole model before failing."""
    import mosek

    try:
        with mosek.Env() as environment:
            environment.checkoutlicense(mosek.feature.pts)
    except mosek.Error as error:
        raise SolverError(
            "MOSEK is installed but has no usable licence. Put the license file at "
            "~/mosek/mosek.lic, or set MOSEKLM_LICENSE_FILE, or choose another solver. "
            f"MOSEK says: {str(error).splitlines()[0]}"
        ) from None


BACKEND = Backend(
    "mosek",
    ALL_KINDS,
    "pip install 'symdss[mosek]'",
    "commercial",
    package="mosek",
    solve=solve,
    anytime=True,
    self_dual=True,
)
