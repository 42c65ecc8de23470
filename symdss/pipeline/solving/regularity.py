"""Whether small errors imply a nearly right value.

They do not on an ill-posed problem, where a point can miss its rows by 1e-16 and the optimum by any
amount. The value of a side with an interior point (Slater's condition) is Lipschitz in its errors,
so such a side is trusted. Polyhedral blocks need no interior.

A side with none is still trusted at a solution that shows no sign of a duality gap or of
weak infeasibility. Those need both sides to lack an interior point, and they make the iterates grow
or lose strict complementarity. An optimum that is merely not attained shows in the check's margins.
"""

from __future__ import annotations

import math
from collections.abc import Callable
from contextlib import suppress
from dataclasses import replace
from weakref import WeakKeyDictionary

import numpy as np
import scipy.sparse as sp

from symdss import backends, deadline
from symdss.backends import Options
from symdss.core.cones import FREE, NONNEGATIVE, Cones
from symdss.core.outside import whole_slack
from symdss.core.point import Partial, Point, plus, slack, take, usable
from symdss.core.problem import Problem, derived, spread
from symdss.core.spectrum import exceeds, rounding_margins, violations
from symdss.core.units import Units
from symdss.errors import LimitError
from symdss.linalg.rowspace import RowSpace
from symdss.linalg.types import largest, magnitudes, with_entries
from symdss.pipeline.planning import routes
from symdss.pipeline.planning.shape import shape_of
from symdss.pipeline.settings import Settings
from symdss.pipeline.solving import threads
from symdss.reductions.presolve import independent
from symdss.reductions.rewrite.signs import explicit_signs
from symdss.tolerances import CANCELLATION, DATA_NOISE, TOLERANCE

_SAFETY = 10.0  # on the square root of the error, in the test of strict complementarity
_EQUATION_WEIGHT = 1e3  # so much that least squares all but keeps the equations of an LMI
_CLEARANCE = 1e3  # an interior point lies this many times its own errors inside the cone
_STEPS = (1e-2, 1e-5)  # along the identity, in natural units
_EARLY = 3.0  # a solver that shows its iterates is stopped after about a third of them

_SIDES = ("dual", "primal")  # the dual is the cheaper to test
_KNOWN: WeakKeyDictionary[Problem, dict[str, bool]] = WeakKeyDictionary()


def well_posed(problem: Problem, point: Point, error: float) -> bool:
    """Whether both sides of a solution with this error have nearly the optimal value."""
    return (
        any(_KNOWN.get(problem, {}).values())
        or is_regular(problem, point, error)
        or any(_shows_interior(problem, point, side) for side in _SIDES)
        or any(has_interior(problem, side) for side in _SIDES)
    )


def is_regular(problem: Problem, point: Point, error: float) -> bool:
    """Whether a solution is of moderate size, and X + Z is clearly definite at unit size."""
    cones, units, x = problem.cones, problem.units, point.x
    if not cones.curved.any():
        return True
    if isinstance(x, Partial) or not usable(problem, point):
        return False
    z = whole_slack(problem, point, slack(problem, point))
    assert not isinstance(z, Partial)
    curved = np.repeat(cones.curved, cones.orders)
    x_size, z_size = (
        largest((v[cones.diagonal] / unit)[curved]) for v, unit in ((x, units.x), (z, units.z))
    )
    # On an ill-posed problem, an error e leaves a direction in which X and Z are both near sqrt(e)
    # or below, or makes one of them exceed its reciprocal.
    least = max(math.sqrt(TOLERANCE), _SAFETY * math.sqrt(error))
    if max(x_size, z_size) * least > 1:
        return False
    of_x = cones.means(units.x)
    total = x / of_x / (x_size or 1.0) + z * of_x / units.value / (z_size or 1.0)
    return exceeds(cones, total, np.full(len(units.x), least), cones.curved)


def has_interior(
    problem: Problem, side: str, near: Point | None = None, seconds: float = math.inf
) -> bool:
    """Whether one side is shown to have an interior point.

    A point `near` the feasible set may save a solve. None is begun that is predicted to take longer
    than `seconds`.
    """
    known = _KNOWN.setdefault(problem, {})
    if not problem.cones.curved.any() or (near and _shows_interior(problem, near, side)):
        return True
    if side not in known:
        with suppress(LimitError, deadline.OutOfTime), deadline.resumed():
            deadline.check()
            if (found := _solved_for_interior(problem, side, seconds)) or deadline.remaining() > 0:
                known[side] = found
    return known.get(side, False)


def _shows_interior(problem: Problem, point: Point, side: str) -> bool:
    known = _KNOWN.setdefault(problem, {})
    if not known.get(side) and usable(problem, point):
        with suppress(LimitError, deadline.OutOfTime):
            if _is_interior(problem, point, side) or _moved_inside(problem, point, side):
                known[side] = True
    return known.get(side, False)


def _moved_inside(problem: Problem, point: Point, side: str) -> bool:
    """Whether one side of a point, moved along the projected identity, is an interior point."""
    cones, units, (positions, _, A) = problem.cones, problem.units, problem.support
    of_x, proper = units.of_x(problem.ends), np.repeat(cones.kind != FREE, cones.orders)
    if side == "dual":
        identity, free = (problem.on_support(1.0 * mask) for mask in (proper, ~proper))
        weights = of_x / units.value * np.where(free, _EQUATION_WEIGHT, 1.0)
        rows = RowSpace(with_entries(A, A.data * weights[A.indices]))
        y = point.y + rows.coefficients(free * weights * slack(problem, point))
        step = rows.coefficients(identity)
        return any(_is_interior(problem, replace(point, y=y - t * step), side) for t in _STEPS)
    rows = RowSpace(with_entries(A, A.data * of_x[A.indices]))
    for t in (*_STEPS, 0.0):
        x = plus(point.x, cones.diagonal, t * proper * units.x)
        residual = problem.b - A @ take(x, positions)
        x = plus(x, positions, of_x * rows.spread(rows.least_norm(residual)))
        if _is_interior(problem, replace(point, x=x), side):
            return True
    return False


def _is_interior(problem: Problem, point: Point, side: str) -> bool:
    """Whether the curved blocks are inside their cones by far more than the linear errors."""
    cones, units, (positions, c, A) = problem.cones, problem.units, problem.support
    if side == "primal":
        v, unit = point.x, units.x
        terms = np.abs(take(v, cones.diagonal))
        signed = cones.coordinates(cones.nonnegative)
        negative = np.minimum(take(v, signed) / units.of_x(cones.ends(signed)), 0.0)
        error = max(largest(negative), largest((A @ take(v, positions) - problem.b) / units.rows))
    else:
        v, unit = whole_slack(problem, point, slack(problem, point)), units.z
        terms = problem.diagonal_of(np.abs(c) + magnitudes(A).T @ np.abs(point.y))
        free = np.repeat(cones.kind == FREE, cones.orders)
        error = largest((take(v, cones.diagonal) / unit)[free])
    error = max(error, largest(violations(cones, v, sizes=unit, among=~cones.curved)[0]))
    margins = (_CLEARANCE * error + CANCELLATION) * unit + rounding_margins(cones, terms)
    return exceeds(cones, v, margins, cones.curved, sparse=side == "dual")


def _solved_for_interior(problem: Problem, side: str, seconds: float) -> bool:
    """Maximise t <= 1 for which X - t I, or Z - t I, is in the cone."""
    problem = explicit_signs(problem).then(independent).problem
    cones, A = problem.cones, problem.A
    stated = np.diff(A.indptr) > 0  # the other rows are a contradiction
    if side == "primal" and not (len(stated) and stated.all()):
        return not len(stated)
    where, wider = cones.identity(cones.curved), Cones.join([cones, Cones(NONNEGATIVE, 1)])
    units = problem.units
    unit = (units.x if side == "primal" else units.z)[np.repeat(cones.curved, cones.orders)]
    identity = spread(unit[None], where, cones.dim)
    if side == "primal":  # the new variable is 1 - t
        column = (A @ identity.T).toarray()
        c, A = np.append(np.zeros(cones.dim), 1.0), sp.hstack([A, -column], format="csr")
        b, units = problem.b - column.ravel(), Units(np.append(units.x, 1.0), units.rows, 1.0)
    else:
        units = units._replace(rows=units.rows[stated])
        problem = derived(problem, A=A[stated], b=problem.b[stated], units=units)
        A = sp.block_array([[problem.A, None], [identity, np.ones((1, 1))]], format="csr")
        c, b = np.append(problem.c, 1.0), np.append(0 * problem.b, 1.0)
        x, rows = (np.append(v / units.value, 1.0) for v in (units.x, units.rows))
        units = Units(x, rows, 1.0)

    def inside(iterate: Point) -> bool:
        assert not isinstance(iterate.x, Partial)
        t = 1 - iterate.x[-1] if side == "primal" else iterate.y[-1]
        point = Point(plus(iterate.x[:-1], where, t * unit), iterate.y[: problem.constraints])
        return t > 0 and not iterate.ray and _is_interior(problem, point, side)

    return _some_iterate(derived(problem, c=c, A=A, b=b, cones=wider, units=units), inside, seconds)


def _some_iterate(problem: Problem, passes: Callable[[Point], bool], patience: float) -> bool:
    """Whether a solver meets a point that passes a test. It is stopped at the first."""
    ranked = routes.ranked(shape_of(problem), Settings())
    route = min(ranked, key=lambda r: r.cost.seconds / (_EARLY if r.backend.in_process else 1))
    if route.cost.seconds > patience:
        raise deadline.OutOfTime
    chain, found = routes.prepare(problem, route), False

    def watch(iterate: Point) -> None:
        nonlocal found
        if found := found or passes(chain.lift(iterate)):
            raise deadline.OutOfTime

    seconds = None if math.isinf(deadline.remaining()) else deadline.remaining()
    with suppress(deadline.OutOfTime), threads.for_solver(chain.problem) as count:
        options = Options(DATA_NOISE, seconds, watch, threads=count())
        last = backends.run(route.solver, chain.problem, options).point
        if last is not None and not found:
            watch(last)
    return found
