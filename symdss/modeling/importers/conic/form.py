"""A model's conic form, the problem recognised in it, and the way back."""

from __future__ import annotations

import inspect
import math
from collections.abc import Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
import scipy.sparse as sp

from symdss.core import vectorize
from symdss.core.check import check, refuted
from symdss.core.cones import NONNEGATIVE, PSD, Cones
from symdss.core.point import Point
from symdss.core.problem import Problem, conic
from symdss.core.reduction import Reduction
from symdss.errors import InputError
from symdss.linalg.types import Array, Sparse
from symdss.modeling.importers.conic import rewrite
from symdss.modeling.importers.conic.variables import natural_form
from symdss.pipeline.results.result import Result
from symdss.pipeline.solve import solve
from symdss.reductions.completion import completed
from symdss.tolerances import TOLERANCE

# The two statements of one problem weigh the same error differently, by repeated rows and shifts.
_ALLOWANCE = 10.0
# No larger coefficient is taken for rounding: the libraries' own solvers would enforce it.
_INVISIBLE = 1e-9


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


def drop_rounding(G: Sparse, h: Array, real: Array, imaginary: Array) -> tuple[Sparse, Array]:
    """Zero the one part of a complex equation that is mere rounding beside the other.

    The imaginary part of tr(AX) = b is such a row if A is Hermitian up to rounding only. Scaled
    to unit length it would be a constraint that the user never stated.
    """
    if not len(real):
        return G, h
    size, keep = rewrite.peaks(G), np.ones(len(h))
    for part, other in ((real, imaginary), (imaginary, real)):
        floor = np.minimum(rewrite.ROUNDING * size[other], _INVISIBLE)
        silent = np.abs(h[part]) <= floor + rewrite.ROUNDING * np.abs(h[other])
        keep[part[(size[part] <= floor) & silent]] = 0.0
    return sp.diags_array(keep) @ G, keep * h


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

    `embedded` are the blocks that may be real embeddings of Hermitian matrices.
    """

    def __init__(self, stated: Problem, embedded: Sequence[int] = ()) -> None:
        self._chain = (
            Reduction(stated)
            .then(rewrite.fold_embeddings, embedded)
            .then(rewrite.drop_repeated_blocks)
            .then(rewrite.merge_repeated_rows)
            .then(natural_form)
            .then(rewrite.narrow_to_real)
        )
        self.problem = self._chain.problem

    def answer(self, result: Result) -> Answer:
        """Lift a result of `problem`, and check it once more on the data as the model states it."""
        if result.point is None:
            return Answer(result)
        stated = self._chain.original
        whole = replace(result.point, x=completed(self.problem.cones, result.point.x))
        point = self._chain.lift(whole)
        z = np.asarray(point.x)
        if not point.ray:
            return Answer(self._confirmed(result, point), point.y, z)
        if not refuted(stated, point, self._ray_tolerance(whole)):
            message = f"the ray that shows the model {result.status} fails on the model's own data"
            return Answer(replace(_without_bounds(result, "failed", message), **_NO_POINT))
        return Answer(result, None, z / -(stated.c @ z) if result.status == "infeasible" else None)

    def _confirmed(self, result: Result, point: Point) -> Result:
        if result.status != "optimal" or result.point is None:
            return result
        error = check(self._chain.original, point).worst
        limit = error / _ALLOWANCE
        if limit <= TOLERANCE or limit <= check(self.problem, result.point).worst:
            return result
        message = f"the best point has an error of {error:.1e} on the model's own data; rescale it"
        return _without_bounds(result, "inaccurate", message)

    def _ray_tolerance(self, ray: Point) -> float:
        """The allowance, times about the least tolerance at which the ray holds for `problem`."""
        tolerances = TOLERANCE * 10.0 ** np.arange(7)
        return _ALLOWANCE * next((t for t in tolerances if refuted(self.problem, ray, t)), 0.0)


_NO_POINT: dict[str, Any] = {"point": None, "value": math.nan}


def _without_bounds(result: Result, status: str, message: str) -> Result:
    return replace(result, status=status, message=message, lower=-math.inf, upper=math.inf)


def solve_options(options: dict[str, Any]) -> dict[str, Any]:
    """`options`, if `symdss.solve` takes them all."""
    known = list(inspect.signature(solve).parameters)[1:]
    if unknown := sorted(options.keys() - known):
        raise InputError(f"there is no option {unknown[0]!r}; choose from {', '.join(known)}")
    return options


def refusal(what: str) -> InputError:
    """The error for a model that has `what`."""
    return InputError(
        f"the model has {what}; symdss takes continuous variables under linear, second-order and "
        "semidefinite constraints"
    )
