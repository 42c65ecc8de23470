"""The ways to hand a problem to a solver, cheapest first."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from symdss import machine
from symdss.backends import BACKENDS, Backend
from symdss.backends.cost import Cost, Shape
from symdss.core.problem import Problem
from symdss.core.reduction import Reduction
from symdss.errors import SolverError
from symdss.pipeline.planning.shape import dualized
from symdss.pipeline.settings import Settings
from symdss.reductions.presolve import eliminate_free
from symdss.reductions.presolve.units import scale
from symdss.reductions.rewrite import standard
from symdss.reductions.rewrite.dualize import dualize

# The dual form has a row for each coordinate less one for each row. It is priced if the rows are
# well over half of the coordinates, and so many that the Schur complement outweighs the rewriting.
_MOST_COORDINATES, _FEW_ROWS = 0.6, 300
# Predictions are off by up to this factor on most problems (benchmarks/calibrate.py).
_PREDICTION_ERROR = 2.0
# Eliminating free variables may multiply the entries of A by this much, or add so many.
_FILL_FACTOR, _FILL_ENTRIES = 5.0, 1e6


@dataclass(frozen=True)
class Route:
    """A solver, on the problem or on its `dual` form, and what that is predicted to cost."""

    solver: str
    cost: Cost
    dual: bool = False

    @property
    def backend(self) -> Backend:
        return BACKENDS[self.solver]

    def __str__(self) -> str:
        return self.solver + " on the dual form" * self.dual


def ranked(shape: Shape, settings: Settings) -> list[Route]:
    """The routes that fit in memory, fastest first. `LimitError` says that none does.

    No count predicts the iterations of a first-order solver, so one is listed only if there is no
    other kind to choose from. One whose run is likely to be lost must be clearly faster to lead.
    """
    names = _able(shape, settings)
    names = [name for name in names if not BACKENDS[name].first_order] or names
    routes = [Route(name, BACKENDS[name].cost(shape)) for name in names]
    if shape.constraints > max(_FEW_ROWS, _MOST_COORDINATES * shape.dims.sum()):
        flipped = dualized(shape)
        models = {n: BACKENDS[n].cost for n in names if not BACKENDS[n].cost.either_form}
        routes += [Route(name, cost(flipped), dual=True) for name, cost in models.items()]
    limit, left = machine.memory(), settings.remaining

    # The real embedding of a complex block has no unique solution, and solvers often stall on it.
    embedded = np.any((shape.degree == 2) & (shape.size > 2))

    def priority(route: Route) -> float:
        backend, seconds = route.backend, route.cost.seconds
        may_be_killed = not backend.anytime and _PREDICTION_ERROR * seconds > left
        may_stall = embedded and not backend.hermitian
        return seconds * (_PREDICTION_ERROR if may_be_killed or may_stall else 1.0)

    if fitting := [route for route in routes if route.cost.memory <= limit]:
        return sorted(fitting, key=priority)
    least, k = min(routes, key=lambda route: route.cost.memory), int(np.argmax(shape.dims))
    raise machine.refusal(
        least.cost.memory,
        f"{least.solver}, for {shape.constraints:.0f} constraints with block {k} of order "
        f"{shape.size[k]:.0f},",
        "give the symmetry group, or ask for bounds with cone='auto'",
    )


def first_order(shape: Shape, settings: Settings) -> Route | None:
    """The cheapest first-order route that fits in memory. Its time is that of a trial."""
    names = [name for name in _able(shape, settings) if BACKENDS[name].first_order]
    routes = [Route(name, BACKENDS[name].cost(shape)) for name in names]
    fitting = [route for route in routes if route.cost.memory <= machine.memory()]
    return min(fitting, key=lambda route: route.cost.seconds, default=None)


def _able(shape: Shape, settings: Settings) -> list[str]:
    """The allowed solvers for whose cones the problem can be rewritten."""
    names = settings.solvers
    if not np.any(shape.matrices | shape.lorentz):
        return names
    if able := [name for name in names if "psd" in BACKENDS[name].kinds]:
        return able
    raise SolverError(
        f"{', '.join(names)} solves linear programs only, and this problem has PSD or "
        "second-order cones; choose another solver, or the cone 'dd'"
    )


def prepare(problem: Problem, route: Route) -> Reduction:
    """Rewrite a presolved problem in the cones that the route's solver takes, and scale it."""
    backend, chain = route.backend, Reduction(problem)
    fill = _FILL_FACTOR * problem.A.nnz + _FILL_ENTRIES
    if route.dual:
        flipped = chain.then(dualize).then(eliminate_free, fill=fill)
        if flipped.problem.constraints < problem.constraints:  # else fill stopped the elimination
            chain = flipped
    chain = chain.then(standard.scalars_to_linear)
    chain = chain.then(standard.small_to_soc if "soc" in backend.kinds else standard.soc_to_psd)
    chain = chain.then(standard.realify, keep_complex=backend.hermitian)
    if "free" not in backend.kinds:
        chain = chain.then(eliminate_free, fill=fill).then(standard.split_free)
    return chain.then(scale)
