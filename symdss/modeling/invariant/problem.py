"""The problem as the user states it, and the status that its answer earns in the algebra."""

from __future__ import annotations

import math
import time
from dataclasses import fields, replace
from functools import cached_property
from typing import Any

import numpy as np
import scipy.sparse as sp

from symdss.algebra.groups import Group
from symdss.algebra.regular import Commutant
from symdss.algebra.wedderburn import stream
from symdss.core.arrays import numeric, whole
from symdss.core.point import Point
from symdss.core.problem import Problem
from symdss.errors import InputError
from symdss.linalg.types import Array, largest
from symdss.modeling.invariant.answer import InvariantMatrix, InvariantResult
from symdss.modeling.invariant.blocks import BlockForm, orbital_rows
from symdss.modeling.invariant.entrywise import Entrywise
from symdss.modeling.invariant.pair import Elements, Pair
from symdss.pipeline.results.result import Result
from symdss.pipeline.solving.verdict import held_bounds


class InvariantProblem:
    """A semidefinite program that a permutation group leaves invariant, stated by its entries.

        minimise <C, X>  subject to  <A[k], X> = b[k],  X[i, j] = fixed(i, j),  X PSD

    X has one row for each point of `group`, and is never formed. `C`, each `A[k]` and `fixed` are
    functions of an index pair (i, j), on integers or, faster, on index arrays; a number stands for
    a constant function. Each must be symmetric and invariant. `fixed` gives None or NaN where X is
    free. `sense` and `nonnegative` are as in `Problem`.

    Invariance is tested on `samples` entries of each function; by default about a million, or
    32,768 if it takes integers only.
    """

    def __init__(
        self,
        group: Any,
        C: Any,
        A: Any = (),
        b: Any = (),
        sense: str = "min",
        nonnegative: bool = False,
        *,
        fixed: Any = None,
        samples: int | None = None,
        seed: int = 0,
    ) -> None:
        if sense not in ("min", "max"):
            raise InputError(f"sense must be 'min' or 'max', not {sense!r}")
        samples = None if samples is None else whole(samples, "samples")
        A, b = _constraints(A, b)
        self.sense, self._seed, self._stated = sense, seed, len(b)
        rng = stream(seed)
        algebra = Commutant(Group(group), rng)

        def read(data: Any, name: str, gaps: bool = False) -> Array:
            return Entrywise(data, name, algebra, gaps=gaps).on_orbitals(rng, samples)

        c = read(C, "C") * algebra.norms * (1.0 if sense == "min" else -1.0)
        rows = np.reshape([read(a, f"A[{k}]") for k, a in enumerate(A)], (len(b), len(c)))
        entries = np.full(len(c), np.nan) if fixed is None else read(fixed, "fixed", gaps=True)
        pins = orbital_rows(algebra, ~np.isnan(entries))
        entries = np.nan_to_num(entries)
        self._pair = Pair(
            algebra,
            c,
            sp.vstack([sp.csr_array(rows * algebra.norms), pins], format="csr"),
            np.concatenate([b, pins @ (entries * algebra.norms)]),
            max(largest(b), largest(entries)),
            bool(nonnegative),
        )

    @property
    def order(self) -> int:
        """The order of X."""
        return self._pair.algebra.n

    @property
    def orbitals(self) -> int:
        """The number of orbits of index pairs, which is the dimension of the algebra."""
        return self._pair.algebra.dimension

    @cached_property
    def _form(self) -> BlockForm:
        return BlockForm.of(self._pair, self.sense, stream(self._seed))

    @property
    def problem(self) -> Problem:
        """The equivalent problem with one block for each simple component of the algebra."""
        return self._form.problem

    def error(self, point: Point) -> float:
        """The worst error, on the full problem, of a point of `problem`.

        It can be `order` times the error on the blocks: DIMACS measures the eigenvalues of Z
        against the entries of C.
        """
        return self._pair.check(self._form.lift(point)).worst

    def finish(self, result: Result) -> InvariantResult:
        """Check an answer to `problem` in the algebra, and give it the status that it earns."""
        answer = InvariantResult(**{f.name: getattr(result, f.name) for f in fields(Result)})
        if result.point is None:
            return answer
        start, pair, ray = time.perf_counter(), self._pair, result.point.ray
        x, y, signs = point = self._form.lift(result.point)
        z = (0.0 if ray else pair.c) - pair.A.T @ y
        answer = replace(
            answer,
            matrices=tuple(InvariantMatrix(pair.algebra, element) for element in (x, z, signs)),
            multipliers=self.problem.sign * y[: self._stated],
        )
        answer = self._of_ray(answer, point) if ray else self._of_point(answer, point)
        spent = answer.seconds.get("check", 0.0) + time.perf_counter() - start
        return replace(answer, seconds=answer.seconds | {"check": spent})

    def _of_point(self, answer: InvariantResult, point: Elements) -> InvariantResult:
        found, tolerance = self._pair.check(point), answer.tolerance
        lower, upper = held_bounds(self.problem, found, tolerance)
        value = self.problem.sign * found.primal_value
        if found.worst <= tolerance:
            status, message = "optimal", f"all errors are within {tolerance:g} in the algebra"
        elif answer.status == "bound" and (math.isfinite(lower) or math.isfinite(upper)):
            status, message = (
                "bound",
                "the bounds come from points that are feasible in the algebra",
            )
            value = min(lower, upper, key=lambda bound: abs(bound - answer.value))
        else:
            status = "inaccurate"
            message = (
                f"in the algebra the point misses the tolerance {tolerance:g}: primal error "
                f"{found.primal:.1e}, dual error {found.dual:.1e}, gap {found.gap:.1e}"
            )
        answer = replace(answer, value=value, lower=lower, upper=upper, errors=found.errors)
        return replace(answer, status=status, message=message)

    def _of_ray(self, answer: InvariantResult, ray: Elements) -> InvariantResult:
        claimed = "primal" if answer.status == "infeasible" else "dual"
        if self._pair.refuted(ray, answer.tolerance) == claimed:
            return answer
        message = f"the ray that shows the problem {answer.status} fails the check in the algebra"
        return InvariantResult(answer.problem, "failed", message=message, stages=answer.stages)

    def __repr__(self) -> str:
        return f"<InvariantProblem: {self.sense}; order {self.order}; {self.orbitals} orbitals>"


def _constraints(A: Any, b: Any) -> tuple[list[Any], Array]:
    if sp.issparse(A) or isinstance(A, str | dict) or not np.iterable(A):
        raise InputError("A must be a list with one function for each entry of b")
    A, b = list(A), numeric(b, "b")
    if np.iscomplexobj(b) or b.size != len(A) or np.squeeze(b).ndim > 1:
        raise InputError(f"b must be {len(A)} real numbers, one for each function of A")
    return A, b.ravel()
