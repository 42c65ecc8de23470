"""The ways to hand a problem to a solver, cheapest first."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from symdss import machine
from symdss.backends import BACKENDS
from symdss.backends.cost import Cost
from symdss.core.problem import Problem
from symdss.core.reduction import Reduction
from symdss.errors import LimitError, SolverError
from symdss.pipeline.planning.shape import Shape, dualized
from symdss.pipeline.settings import Settings
from symdss.reductions.presolve import eliminate_free
from symdss.reductions.presolve.scale import lopsided, scale
from symdss.reductions.rewrite import standard
from symdss.reductions.rewrite.dualize import dualize

_NEAR = 1e-3  # an answer this good is worth having, and not worth a long wait
_FEW_ROWS = 300  # a Schur complement this small is cheaper than a change of form


@dataclass(frozen=True)
class Route:
    """A solver and how it is run. `accuracy` is a multiple of the tolerance."""

    solver: str
    cost: Cost
    dual: bool = False
    scaling: str | None = "rows"
    accuracy: float = 1e-2

    def __str__(self) -> str:
        return self.solver + " on the dual form" * self.dual


def _solvers(shape: Shape, settings: Settings) -> list[str]:
    names = settings.solvers
    if not np.any(shape.matrices | shape.lorentz):
        return names
    if fit := [name for name in names if "psd" in BACKENDS[name].kinds]:
        return fit
    raise SolverError(
        f"{', '.join(names)} solves linear programs only, and this problem has PSD or "
        "second-order cones; choose another solver, or the cone 'dd'"
    )


def ranked(shape: Shape, settings: Settings) -> list[Route]:
    """The routes that fit in memory, fastest first. `LimitError` says that none does."""
    names = _solvers(shape, settings)
    routes = [Route(name, BACKENDS[name].cost(shape)) for name in names]
    if shape.constraints > max(_FEW_ROWS, 0.6 * shape.dims.sum()):
        flipped = dualized(shape)
        models = {n: BACKENDS[n].cost for n in names if not BACKENDS[n].cost.either_form}
        routes += [Route(name, cost(flipped), dual=True) for name, cost in models.items()]
    limit = machine.memory()
    if fitting := [route for route in routes if route.cost.memory <= limit]:
        return sorted(fitting, key=lambda route: route.cost.seconds)
    least = min(routes, key=lambda route: route.cost.memory)
    k = int(np.argmax(shape.dims))
    raise LimitError(
        f"{least.solver} would need about {least.cost.memory / 1e9:.3g} GB for "
        f"{shape.constraints:.0f} constraints with block {k} of order {shape.size[k]:.0f}, and "
        f"{limit / 1e9:.3g} GB is available; give the symmetry group, ask for bounds with a "
        "cheaper cone such as 'sdd' or 'b10', or try solver 'scs'"
    )


def patience(seconds: float, error: float) -> float:
    """The predicted seconds worth spending after an attempt of `seconds` left this error."""
    return max(8 * seconds, 0.8) if error < _NEAR else max(20 * seconds, 30.0)


def ladder(routes: list[Route], problem: Problem) -> Iterator[Route]:
    """The routes to try in turn: the best two under each scaling, and the other solvers."""
    first, second = ("columns", "rows") if lopsided(problem) else ("rows", "columns")
    best, *rest = routes
    rest.sort(key=lambda route: BACKENDS[route.solver].self_dual <= BACKENDS[best.solver].self_dual)

    def tried(chosen: list[Route], scaling: str | None, accuracy: float = 0.0) -> Iterator[Route]:
        for route in chosen:
            # Where a solve costs next to nothing, so does more accuracy.
            usual = BACKENDS[route.solver].accuracy / (10 if route.cost.seconds < 0.02 else 1)
            yield replace(route, scaling=scaling, accuracy=accuracy or usual)

    yield from tried([best, *rest[:1]], first)
    yield from tried([best], second, 1e-4)
    yield from tried(rest[1:], first)
    yield from tried(rest[:1], second, 1e-4)
    yield from tried([best, *rest[:1]], None, 1e-4)


def prepare(problem: Problem, route: Route) -> Reduction:
    """Rewrite a presolved problem in the cones that the route's solver takes."""
    kinds = BACKENDS[route.solver].kinds
    chain, fill = Reduction(problem), 5.0 * problem.A.nnz + 1e6
    if route.dual:
        flipped = chain.then(dualize).then(eliminate_free, fill=fill)
        if flipped.problem.constraints < problem.constraints:  # else fill stopped the elimination
            chain = flipped
    chain = chain.then(standard.scalars_to_linear)
    chain = chain.then(standard.small_to_soc if "soc" in kinds else standard.soc_to_psd)
    chain = chain.then(standard.realify, keep_complex=BACKENDS[route.solver].hermitian)
    if "free" not in kinds:
        chain = chain.then(eliminate_free, fill=fill).then(standard.split_free)
    if route.scaling:
        chain = chain.then(scale, columns=route.scaling == "columns")
    return chain
