"""The reduction contract: a smaller problem, and a map that lifts its answers back.

A reduction is a function from a `Problem` to a `Reduction`. It keeps the user's objective: at
corresponding points, `sign` times the pair's value is the same before and after.
"""

from __future__ import annotations

import time
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any, Protocol, Self

import numpy as np

from symdss.core.point import Exposing, Partial, Point
from symdss.core.problem import Problem
from symdss.errors import InputError
from symdss.linalg.types import Array, Sparse


class Lift(Protocol):
    """Maps a point or a ray of the reduced problem to one of the source.

    A lift is a frozen dataclass of plain data (numbers, strings, arrays, sparse arrays, `Cones`,
    `Problem`, and tuples, dicts and dataclasses of these), so that it can be saved.
    """

    def __call__(self, point: Point) -> Point: ...


@dataclass(frozen=True, eq=False)
class Step:
    """One stage of a reduction.

    `problem` is what it left. `lift` is None if that is the problem it was given. `bound` is None
    for an exact stage, else "upper" or "lower" in the user's sense.
    """

    name: str
    problem: Problem
    lift: Lift | None
    note: str = ""
    bound: str | None = None
    seconds: float = 0.0


@dataclass(frozen=True, eq=False)
class Reduction:
    """A chain of stages from `original` to `problem`."""

    original: Problem
    steps: tuple[Step, ...] = ()

    @property
    def problem(self) -> Problem:
        return self.steps[-1].problem if self.steps else self.original

    @property
    def bound(self) -> str | None:
        """Which bound on the original optimum the reduced one is; None if they are equal."""
        return next((step.bound for step in self.steps if step.bound), None)

    @property
    def changed(self) -> bool:
        return any(step.lift is not None for step in self.steps)

    def then(self, reduce: Callable[..., Reduction], *args: Any, **options: Any) -> Self:
        """This chain followed by `reduce(self.problem, *args, **options)`, which is timed."""
        start = time.perf_counter()
        steps = reduce(self.problem, *args, **options).steps
        if steps:
            untimed = time.perf_counter() - start - sum(step.seconds for step in steps[:-1])
            steps = (*steps[:-1], replace(steps[-1], seconds=untimed))
        steps = self.steps + steps
        if {"upper", "lower"} <= {step.bound for step in steps}:
            raise InputError("an upper and a lower approximation in one chain bound nothing")
        return replace(self, steps=steps)

    def lift(self, point: Point) -> Point:
        for step in reversed(self.steps):
            if step.lift is not None:
                vectors, point = point.faces, step.lift(point)
                if vectors and not point.faces:  # an exposing vector lifts as a ray does
                    rays = (step.lift(vector.as_ray(step.problem)) for vector in vectors)
                    point = replace(point, faces=tuple(map(Exposing.of_ray, rays)))
        return point


def reduced(
    source: Problem, name: str, problem: Problem, lift: Lift, note: str, bound: str | None = None
) -> Reduction:
    """A reduction of one stage."""
    return Reduction(source, (Step(name, problem, lift, note, bound),))


def unchanged(source: Problem, name: str, reason: str) -> Reduction:
    """A stage that did nothing, and why."""
    return Reduction(source, (Step(name, source, None, reason),))


@dataclass(frozen=True, eq=False)
class Affine:
    """The vector `of_x @ x + of_y @ y + constant`. Absent terms are zero; rays drop the last."""

    of_x: Sparse | None = None
    of_y: Sparse | None = None
    constant: Array | None = None

    def __call__(self, x: Array | Partial, y: Array, ray: bool) -> Array:
        terms = [m @ v for m, v in ((self.of_x, x), (self.of_y, y)) if m is not None]
        if self.constant is not None:
            terms.append(np.zeros_like(self.constant) if ray else self.constant)
        return np.asarray(sum(terms))
