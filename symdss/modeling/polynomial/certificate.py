"""The identity that proves a bound, in the user's variables."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import sympy

from symdss.core import vectorize
from symdss.linalg.types import Array, largest
from symdss.modeling.polynomial import exact, monomials, symbolic
from symdss.modeling.polynomial.bases import Slot
from symdss.modeling.polynomial.relaxation import Relaxation
from symdss.modeling.polynomial.repair import Identity


@dataclass(frozen=True, eq=False, repr=False)
class Gram:
    """The term `constraint` * v' `matrix` v, where v is `basis` and `matrix` is PSD."""

    constraint: Any
    basis: tuple[Any, ...]
    matrix: Array

    @cached_property
    def squares(self) -> tuple[Any, ...]:
        """Polynomials whose squares sum to v' `matrix` v, the weightiest first."""
        lengths = np.sqrt(np.maximum(self.matrix.diagonal(), np.finfo(float).tiny))
        values, vectors = np.linalg.eigh(self.matrix / lengths / lengths[:, None])
        kept = values > len(values) * np.finfo(float).eps * values[-1]
        factor = lengths[:, None] * vectors[:, kept] * np.sqrt(values[kept])
        return tuple(_combination(column, self.basis) for column in factor.T[::-1])

    def __repr__(self) -> str:
        return f"<Gram: order {len(self.basis)}, times {self.constraint}>"


class Certificate:
    """f - `bound` = sum of the `grams` + sum of `multipliers[j]` * equality j, up to `residual`.

    A certificate of infeasibility has 0 for f, and a positive `bound`.
    """

    def __init__(self, relaxation: Relaxation, identity: Identity) -> None:
        self._relaxation, self._identity, self._frame = relaxation, identity, relaxation.frame

    @property
    def bound(self) -> float:
        return self._frame.value(self._identity.level)

    @property
    def residual(self) -> float:
        """The largest coefficient of the error beside that of f, both in the scaled variables."""
        return largest(self._identity.error) / (largest(self._relaxation.b) or 1.0)

    @cached_property
    def grams(self) -> tuple[Gram, ...]:
        """One for each block. The constraint is 1 in those that are plain sums of squares."""
        program = self._frame.program
        constraints = [
            symbolic.expression(g, program.variables) for g in (exact.ONE, *program.inequalities)
        ]
        return tuple(
            Gram(
                constraints[slot.weight],
                basis,
                vectorize.to_matrix(x, len(basis)) / sizes / sizes[:, None],
            )
            for slot, basis, sizes, x in self._parts(square=True)
        )

    @cached_property
    def multipliers(self) -> tuple[Any, ...]:
        """One polynomial for each equality."""
        found = {
            s.weight: _combination(x / sizes, v) for s, v, sizes, x in self._parts(square=False)
        }
        equalities = range(self._frame.first_equality, len(self._frame.weights))
        return tuple(found.get(w, sympy.Integer(0)) for w in equalities)

    def expression(self) -> Any:
        """The right-hand side plus `bound`, unexpanded. It equals f."""
        program = self._frame.program
        terms = [gram.constraint * s**2 for gram in self.grams for s in gram.squares]
        for multiplier, h in zip(self.multipliers, program.equalities, strict=True):
            terms.append(multiplier * symbolic.expression(h, program.variables))
        return sympy.Add(self.bound, *terms)

    def _parts(self, square: bool) -> Iterator[tuple[Slot, tuple[Any, ...], Array, Array]]:
        """Each slot with its monomials in x - centre, their scales, and its coordinates."""
        frame, cones = self._frame, self._relaxation.cones
        offsets = [
            x - (sympy.Float(c) if c % 1 else exact.rational(c))
            for x, c in zip(frame.program.variables, frame.centre.tolist(), strict=True)
        ]
        for k, slot in enumerate(self._relaxation.slots):
            if slot.square == square:
                words = slot.basis.tolist()
                basis = tuple(sympy.Mul(*(offsets[v] for v in word if v >= 0)) for word in words)
                x = self._identity.x[cones.span(k)] * (frame.unit / frame.units[slot.weight])
                yield slot, basis, monomials.evaluate(slot.basis, frame.scale), x

    def __repr__(self) -> str:
        return f"<Certificate: bound {self.bound:.8g}; {self._relaxation.cones}>"


def _combination(coefficients: Array, basis: tuple[Any, ...]) -> Any:
    return sympy.Add(*(c * v for c, v in zip(coefficients.tolist(), basis, strict=True) if c))
