"""A model's conic form, the problem recognised in it, and the way back."""

from __future__ import annotations

import functools
import inspect
import math
from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
import scipy.sparse as sp

from symdss import deadline
from symdss.core import vectorize
from symdss.core.check import check
from symdss.core.cones import NONNEGATIVE, PSD, Cones
from symdss.core.point import Point
from symdss.core.problem import Problem, conic
from symdss.core.projection import projected
from symdss.core.rays import refuted
from symdss.core.reduction import Reduction
from symdss.errors import InputError, LimitError
from symdss.linalg.types import Array, Sparse
from symdss.modeling.importers.conic import rewrite
from symdss.modeling.importers.conic.variables import natural_form
from symdss.pipeline.results.result import Result
from symdss.pipeline.solve import Deferred, solve
from symdss.reductions.completion import completed
from symdss.reductions.equations import shorten_equations

# The two statements of one problem weigh the same error differently, by repeated rows and shifts.
_ALLOWANCE = 10.0


def gather(cones: Cones, starts: Array, length: int, strides: Any = 1) -> Sparse:
    """The matrix W for which Re(W m) are the coordinates in `cones` of a vector m of `length`.

    Block k starts at `starts[k]` in m and steps by `strides[k]`. A PSD block is there a whole
    matrix, column by column, of which W takes the Hermitian part.
    """
    rows = np.arange(cones.dim)
    block, i, j, part = cones.locate(rows)
    n = np.where(cones.kind == PSD, cones.size, 0)[block]
    start, stride = starts[block], np.broadcast_to(strides, len(cones))[block]
    weight = vectorize.weight(i, j) / 2
    if part.any():
        weight = np.where(part, -1j * weight, weight)
    columns = [start + stride * (i + n * j), start + stride * (j + n * i)]
    places = (np.tile(rows, 2), np.concatenate(columns))
    return sp.csr_array((np.concatenate([weight, weight.conj()]), places), (cones.dim, length))


def literal(cost: Array, offset: float, G: Sparse, h: Array, cones: Cones, sense: str) -> Problem:
    """Minimise cost'v + offset subject to Gv + h in `cones`, where a free block is an equality.

    `sense` is "max" if the user's objective is the negative of that one.
    """
    if (infinite := np.isinf(h) & np.repeat(cones.kind == NONNEGATIVE, cones.dims)).any():
        G, h = sp.diags_array(1.0 * ~infinite) @ G, np.where(infinite, np.sign(h), h)
    for name, values in (("objective", np.r_[cost, offset]), ("constraints", np.r_[G.data, h])):
        if not np.isfinite(values).all():
            raise InputError(f"there is NaN or infinity in the model's {name}")
    return conic(h, -G.T, -cost, cones, offset=-offset, sense=sense, form="dual")


class Answer(NamedTuple):
    """A result with the model's v and the multipliers z, for which G'z = cost.

    For an infeasible model z is the certificate: G'z = 0 and h'z = -1. What is unknown is None.
    """

    result: Result
    variables: Array | None = None
    multipliers: Array | None = None


class ConicForm:
    """`problem` is the `literal` one with its structure recovered.

    `noise` is the relative error of its data, and `embedded` says which of its PSD blocks may be
    real embeddings of Hermitian matrices.
    """

    def __init__(self, stated: Problem, noise: float, embedded: Sequence[int] = ()) -> None:
        # Rows that agree only up to rounding contradict each other, so no check could pass on them.
        self._merged = rewrite.merge_repeated_rows(stated, noise)
        self._chain = Reduction(self._merged.problem)
        # Every stage leaves an equivalent problem, on which the solve reports the time limit.
        with suppress(deadline.OutOfTime):
            invariant = self._apply(shorten_equations)
            self._apply(rewrite.fold_embeddings, embedded)
            self._apply(rewrite.drop_repeated_blocks)
            self._apply(natural_form, noise, invariant)
            self._apply(rewrite.narrow_to_real)
        self.problem = self._chain.problem

    def _apply(self, reduce: Callable[..., Reduction], *arguments: Any) -> bool:
        """Add a stage, and tell whether it changed the problem."""
        deadline.check()
        before, self._chain = self._chain, self._chain.then(reduce, *arguments)
        return self._chain.problem is not before.problem

    def answer(self, result: Result) -> Answer:
        """Lift a result of `problem`, and check it once more on the data as the model states it."""
        if result.point is None:
            return Answer(result)
        x = completed(self.problem.cones, result.point.x, self.problem.units.x)
        whole = replace(result.point, x=x)
        if whole.ray:
            return self._of_ray(result, whole)
        point, limit = self._chain.lift(whole), _ALLOWANCE * result.tolerance
        if result.status == "optimal" and result.proved and _own_gap(result) > limit:
            # The proof has moved the point, which now attains a bound and not the optimum.
            result = replace(result, status="bound")
        if result.status == "optimal" and (error := self._error(point, whole)) > limit:
            # A row of `problem` is held to the size of its matrix, but an equation of the model to
            # the size of its own terms, which may be smaller.
            with suppress(LimitError):
                point = self._chain.lift(projected(self.problem, whole))
                error = self._error(point, whole)
            if error > limit:
                message = f"the best point has an error of {error:.1e} on the model's own data"
                result = _without_bounds(result, "inaccurate", message)
        return Answer(result, point.y, np.asarray(self._merged.lift(point).x))

    def _error(self, lifted: Point, point: Point) -> float:
        """The error of a lifted point, leaving out the multiplier of a side that is on a face."""
        found = check(self._chain.original, lifted)
        if not point.faces:
            return found.worst
        # The side of `problem` that the user stated is the dual side of the model's pair.
        sides = {face.side == self.problem.form for face in point.faces}
        return 0.0 if len(sides) > 1 else found.dual if True in sides else found.primal

    def _of_ray(self, result: Result, ray: Point) -> Answer:
        if ray.faces:  # The ray refutes only a face of the cone, so it is no certificate by itself.
            return Answer(result)
        stated, lifted = self._chain.original, self._chain.lift(ray)
        if not refuted(stated, lifted, _ALLOWANCE * result.tolerance):
            message = f"the ray that shows the model {result.status} fails on the model's own data"
            return Answer(replace(_without_bounds(result, "failed", message), **_NO_POINT))
        if result.status != "infeasible":
            return Answer(result)
        return Answer(result, None, self._merged.lift(lifted).x / -(stated.c @ lifted.x))


_NO_POINT: dict[str, Any] = {"point": None, "value": math.nan}
_NO_BOUNDS: dict[str, Any] = {"lower": -math.inf, "upper": math.inf}


def _own_gap(result: Result) -> float:
    return 0.0 if result.errors is None else abs(result.errors.gap)


def _without_bounds(result: Result, status: str, message: str) -> Result:
    return replace(result, status=status, message=message, proof=None, **_NO_BOUNDS)


class _Recorder:
    """A model for `solve` that keeps the answer for a library's solver to return."""

    def __init__(self, compiled: Any) -> None:
        self.compiled, self.problem = compiled, compiled.form.problem

    def finish(self, result: Result) -> Result:
        self.found: Answer = self.compiled.answer(result)
        return self.found.result


def solve_compiled(build: Callable[[], Any], options: dict[str, Any]) -> tuple[Any, Answer]:
    """A compiled model and its answer. The time limit counts the call of `build` too."""
    recorder = functools.cache(lambda: _Recorder(build()))
    result = solve(Deferred(recorder), **options)
    return recorder().compiled, recorder().found._replace(result=result)


def solve_options(options: dict[str, Any]) -> dict[str, Any]:
    """`options`, if `symdss.solve` takes them all."""
    known = list(inspect.signature(solve).parameters)[1:]
    if unknown := sorted(options.keys() - known):
        raise InputError(f"there is no option {unknown[0]!r}; choose from {', '.join(known)}")
    return options


class Unsupported(InputError):
    """A model that is not a semidefinite program, which its library may still solve."""


def refusal(what: str) -> Unsupported:
    """The error for a model that has `what`."""
    return Unsupported(
        f"the model has {what}; symdss takes continuous variables under linear, second-order and "
        "semidefinite constraints"
    )
