"""The problem as the user states it, and the status that its answer earns in the algebra."""

from __future__ import annotations

import math
import time
from dataclasses import fields, replace
from functools import cached_property
from typing import Any

import numpy as np

from symdss.algebra.wedderburn import stream
from symdss.core.arrays import flags, scalar, whole
from symdss.core.check import Check, check
from symdss.core.point import Point
from symdss.core.problem import Problem
from symdss.errors import InputError
from symdss.modeling.invariant.answer import InvariantResult, with_elements
from symdss.modeling.invariant.blocks import BlockForm
from symdss.modeling.invariant.certificate import OrbitCertificate
from symdss.modeling.invariant.checker import Checker
from symdss.modeling.invariant.pair import Elements, Pair
from symdss.modeling.invariant.program import Program
from symdss.modeling.invariant.statement import lmi_program, primal_program
from symdss.pipeline.results.result import Result
from symdss.pipeline.solving.verdict import held_bounds


class InvariantProblem:
    """A semidefinite program that a permutation group leaves invariant, stated by its entries.

    It is to minimise <C, X> over PSD X with <A[k], X> = b[k]. X has one row for each point of the
    group, and is never formed. `from_lmi` states matrix inequalities instead.

    Parameters
    ----------
    group : Group, list of permutations or sympy PermutationGroup
        The symmetry, acting on the rows of X.
    C : callable, number or array_like
        The cost, as a function of an index pair (i, j): on integers or, faster, on index arrays. A
        number stands for a constant function. It must be symmetric and invariant.
    A : list
        The matrices of the constraints, each given like `C`.
    b : array_like
        Their right-hand sides.
    sense : {"min", "max"}
        Whether to minimise or to maximise.
    nonnegative : bool
        Whether X must also be nonnegative, entry by entry.
    fixed : callable, optional
        Prescribed entries of X, given like `C`, with None or NaN where X is free.
    samples : int, optional
        The number of entries of each function on which invariance is tested. By default it is about
        a million, or 32,768 for a function that takes integers only.
    seed : int
        The seed of those samples and of the random group elements.

    Examples
    --------
    The Lovász number of the pentagon:

    >>> import symdss as sd
    >>> def edges(i, j):
    ...     return 0 if (i - j) % 5 in (1, 4) else None
    >>> trace = [lambda i, j: i == j]
    >>> problem = sd.InvariantProblem(sd.groups.cyclic(5), 1, trace, [1], "max", fixed=edges)
    >>> round(sd.solve(problem).value, 4)
    2.2361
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
        if (signed := flags(nonnegative, "nonnegative")).size != 1:
            raise InputError(f"nonnegative must be True or False, not {nonnegative!r}")
        samples, rng = _count(samples), stream(seed)
        program = primal_program(group, C, A, b, sense, bool(signed), fixed, samples, rng)
        self._store(program, np.size(b), seed)

    @classmethod
    def from_lmi(
        cls,
        c: Any,
        lmis: Any,
        sense: str = "min",
        *,
        inequalities: Any = None,
        equalities: Any = None,
        offset: float = 0.0,
        samples: int | None = None,
        seed: int = 0,
    ) -> InvariantProblem:
        """Minimise c'x subject to several invariant matrix inequalities and linear constraints.

        Parameters
        ----------
        c : array_like
            The cost of each variable.
        lmis : list of (group, callable)
            For each matrix that must be PSD, the group that acts on its rows, and a function
            ``F(x, i, j)`` that gives entry (i, j) for a vector x of numbers. It takes integers or,
            faster, index arrays. It must be affine in x, and for every x symmetric and invariant.
        sense : {"min", "max"}
            Whether to minimise or to maximise.
        inequalities : callable, optional
            An affine function of x whose values must be nonnegative.
        equalities : callable, optional
            An affine function of x whose values must be zero.
        offset : float
            A constant that is added to the objective.
        samples : int, optional
            The number of entries of each matrix on which invariance is tested.
        seed : int
            The seed of those samples and of the random group elements.

        Returns
        -------
        InvariantProblem
            In its result `y` is x. `Z` holds the matrices, and then the values of the inequalities
            and of the equalities, if there are any. `X` holds the multipliers of these.

        Examples
        --------
        The least correlation that 1000 variables can all have with each other:

        >>> import numpy as np
        >>> import symdss as sd
        >>> def correlation(x, i, j):
        ...     return np.where(i == j, 1, x[0])
        >>> problem = sd.InvariantProblem.from_lmi([1], [(sd.groups.symmetric(1000), correlation)])
        >>> round(1 / sd.solve(problem).value)
        -999
        """
        offset, samples, rng = scalar(offset, "offset"), _count(samples), stream(seed)
        program = lmi_program(c, lmis, sense, inequalities, equalities, offset, samples, rng)
        problem = cls.__new__(cls)
        problem._store(program, len(program.b), seed)
        return problem

    def _store(self, program: Program, stated: int, seed: int) -> None:
        self.sense, self._pair = program.sense, Pair(program)
        self._stated, self._seed = stated, seed

    @property
    def order(self) -> int:
        """The order of the matrix, or of the largest if there are several."""
        return max(orbitals.n for orbitals in self._pair.program.matrices)

    @property
    def orbitals(self) -> int:
        """The number of orbits of index pairs, in all matrices together."""
        return self._pair.program.entries.stop

    @cached_property
    def _form(self) -> BlockForm:
        return BlockForm(self._pair, stream(self._seed))

    @property
    def problem(self) -> Problem:
        """The equivalent `Problem`, with one block for each simple component of the algebra."""
        return self._form.problem

    @property
    def checker(self) -> Checker:
        """What proves points of `problem` in the algebra, for `solve`.

        :meta private:
        """
        return Checker(self._pair, self._form)

    def error(self, point: Point) -> float:
        """The worst error, on the full problem, of a point of `problem`, for `solve`.

        It can be `order` times the error on the blocks: DIMACS measures the eigenvalues of Z
        against the entries of C.

        :meta private:
        """
        return self._check(point, self._form.lift(point)).worst

    def _check(self, point: Point, lifted: Elements) -> Check:
        """On a face the multiplier may leave the cone, so only the blocks can show it optimal."""
        found, problem = self._pair.check(lifted), self.problem
        if not point.faces:
            return found
        on_face = check(problem, point)
        shift = getattr(found, f"{problem.form}_value") - getattr(on_face, f"{problem.form}_value")
        gap = on_face.gap + abs(shift) / (1 + abs(on_face.primal_value))
        return replace(on_face, gap=gap, **{problem.form: getattr(found, problem.form)})

    def finish(self, result: Result) -> InvariantResult:
        """Lift an answer to `problem`, and check it again in the algebra, for `solve`.

        :meta private:
        """
        answer = InvariantResult(**{f.name: getattr(result, f.name) for f in fields(Result)})
        if result.point is None:
            return answer
        start = time.perf_counter()
        if isinstance(result.proof, OrbitCertificate):
            elements = self.checker.proved_elements(result.proof, result.point)
        else:  # A proof about the blocks would rest on their decomposition.
            elements, answer = self._form.lift(result.point), replace(answer, proof=None)
        answer = with_elements(answer, self._pair, elements, self._stated)
        if result.point.ray:
            answer = self._of_ray(answer, elements)
        else:
            answer = self._of_point(answer, self._check(result.point, elements))
        spent = answer.seconds.get("check", 0.0) + time.perf_counter() - start
        return replace(answer, seconds=answer.seconds | {"check": spent})

    def _of_point(self, answer: InvariantResult, found: Check) -> InvariantResult:
        """A status or a bound stands only if it holds both on the blocks and in the algebra."""
        tolerance, problem = answer.tolerance, self.problem
        answer = replace(answer, errors=found.errors)
        if answer.proved:  # Its status was settled before its point got a margin.
            return answer
        lower, upper = held_bounds(problem, found, tolerance)
        lower, upper = min(lower, answer.lower), max(upper, answer.upper)
        answer = replace(answer, lower=lower, upper=upper)
        if answer.status == "bound" and (math.isfinite(lower) or math.isfinite(upper)):
            return replace(answer, value=min(lower, upper, key=lambda v: abs(v - answer.value)))
        value = found.primal_value if problem.form == "primal" else found.dual_value
        answer = replace(answer, value=problem.sign * value)
        confirmed = answer.status == "optimal" and found.worst <= tolerance
        if confirmed or answer.status == "inaccurate":
            return answer
        message = (
            f"in the algebra the point misses the tolerance {tolerance:g}: primal error "
            f"{found.primal:.1e}, dual error {found.dual:.1e}, gap {found.gap:.1e}"
        )
        return replace(answer, status="inaccurate", message=message)

    def _of_ray(self, answer: InvariantResult, ray: Elements) -> InvariantResult:
        primal = (answer.status == "infeasible") == (self.problem.form == "primal")
        if answer.proved or self._pair.refutes(
            ray, "primal" if primal else "dual", answer.tolerance
        ):
            return answer
        message = f"the ray that shows the problem {answer.status} fails the check in the algebra"
        return InvariantResult(answer.problem, "failed", message=message, stages=answer.stages)

    def __repr__(self) -> str:
        return f"<InvariantProblem: {self.sense}; order {self.order}; {self.orbitals} orbitals>"


def _count(samples: int | None) -> int | None:
    return None if samples is None else whole(samples, "samples")
