"""The ways to hand a problem to a solver, cheapest first."""

from __future__ import annotations

import os
from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from symdss.backends import BACKENDS
from symdss.core import machine
from symdss.core.cones import FREE, NONNEGATIVE
from symdss.core.errors import LimitError, SolverError
from symdss.core.problem import Problem
from symdss.core.reduction import Reduction
from symdss.pipeline.cost import Cost, estimate
from symdss.pipeline.settings import Settings, require_solver
from symdss.reductions import standard
from symdss.reductions.presolve import eliminate_free
from symdss.reductions.scale import scale

# SCS is too inexact to try unasked, and MOSEK imports whether or not it has a licence.
_AUTOMATIC = ("highs", "clarabel", "cvxopt", "csdp", "sdpa", "dsdp")


@dataclass(frozen=True)
class Route:
    """A solver and how it is run. `accuracy` is a multiple of the tolerance."""

    solver: str
    cost: Cost
    scaling: str | None = "rows"
    accuracy: float = 1e-2


def _linear(problem: Problem) -> bool:
    cones = problem.cones
    return bool(np.all(np.isin(cones.kind, (FREE, NONNEGATIVE)) | (cones.size == 1)))


def _solvers(problem: Problem, settings: Settings) -> list[str]:
    if settings.solver is not None:
        names = [settings.solver]
    elif allowed := os.environ.get("SYMDSS_SOLVERS"):
        names = [name.strip() for name in allowed.split(",")]
        for name in names:
            require_solver(name)
    else:
        names = [name for name in _AUTOMATIC if BACKENDS[name].available()]
    fit = [name for name in names if "psd" in BACKENDS[name].kinds or _linear(problem)]
    if not fit:
        raise SolverError(
            f"{', '.join(names)} can solve linear programs only, and this one has {problem.cones}"
        )
    return fit


def ranked(problem: Problem, settings: Settings) -> list[Route]:
    """One route for each solver that fits in memory, fastest first."""
    routes = [Route(name, estimate(problem, name)) for name in _solvers(problem, settings)]
    limit = machine.memory()
    if fitting := [route for route in routes if route.cost.memory <= limit]:
        return sorted(fitting, key=lambda route: route.cost.seconds)
    least = min(routes, key=lambda route: route.cost.memory)
    k = int(np.argmax(problem.cones.dims))
    raise LimitError(
        f"{least.solver} would need about {least.cost.memory / 1e9:.3g} GB for "
        f"{problem.constraints} constraints with block {k} of order {problem.cones.size[k]}, and "
        f"{limit / 1e9:.3g} GB is available; give the symmetry group, ask for bounds with a "
        "cheaper cone such as 'sdd' or 'b10', or use solver 'scs'"
    )


def ladder(routes: list[Route]) -> Iterator[Route]:
    """The routes to try in turn: each solver, then the best ones under other scalings."""
    affordable = [r for r in routes if r.cost.seconds <= max(10 * routes[0].cost.seconds, 10.0)]
    retries = [
        replace(route, scaling=scaling, accuracy=1e-4)
        for scaling in ("columns", None)
        for route in affordable[:2]
    ]
    yield from affordable
    yield from retries


def prepare(problem: Problem, route: Route) -> Reduction:
    """Rewrite a presolved problem in the cones that the route's solver takes."""
    kinds = BACKENDS[route.solver].kinds
    chain = Reduction(problem).then(standard.scalars_to_linear)
    chain = chain.then(standard.small_to_soc if "soc" in kinds else standard.soc_to_psd)
    chain = chain.then(standard.realify)
    if "free" not in kinds:
        chain = chain.then(eliminate_free, fill=5.0 * problem.A.nnz + 1e5)
        chain = chain.then(standard.split_free)
    if route.scaling:
        chain = chain.then(scale, columns=route.scaling == "columns")
    return chain
