"""The identity that proves a bound, in the user's variables."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass
from fractions import Fraction
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
import sympy

from symdss.core import vectorize
from symdss.core.cones import FREE, PSD, Cones
from symdss.linalg.types import Array, largest
from symdss.modeling.polynomial import exact, monomials, symbolic
from symdss.modeling.polynomial.exact import Program, Rational
from symdss.modeling.polynomial.relaxation import Relaxation
from symdss.modeling.polynomial.repair import Identity
from symdss.modeling.polynomial.scaling import ScaledProgram, plain
from symdss.proof.balls import TINY
from symdss.tolerances import EPSILON


class Multiplier(NamedTuple):
    """The factor of `ScaledProgram.weights[weight]`: v'Qv for a matrix, and c'v for a vector."""

    weight: int
    basis: Array
    coefficients: Array


class Decomposition(NamedTuple):
    """The identity objective - level = sum of multipliers times weights, in scaled variables.

    The `residual` is relative to the objective. It is None if the identity is exact, in rationals.
    """

    scaled: ScaledProgram
    level: Rational
    multipliers: tuple[Multiplier, ...]
    residual: float | None

    @property
    def bound(self) -> Rational:
        """The level in the user's terms."""
        return self.scaled.constant + Fraction(self.scaled.unit) * self.level


def multipliers_of(relaxation: Relaxation, x: Array) -> list[Multiplier]:
    found = []
    for k, (weight, basis, square) in enumerate(relaxation.slots):
        own = x[relaxation.cones.span(k)]
        found.append(
            Multiplier(weight, basis, vectorize.to_matrix(own, len(basis)) if square else own)
        )
    return found


def in_floats(relaxation: Relaxation, identity: Identity) -> Decomposition:
    residual = largest(identity.error) / (largest(relaxation.b) or 1.0)
    multipliers = tuple(multipliers_of(relaxation, identity.x))
    return Decomposition(relaxation.scaled, Fraction(identity.level), multipliers, residual)


def as_typed(program: Program, bound: Rational | None = None) -> Decomposition | None:
    """The squares in which the objective was written, if they prove this bound or else any."""
    if program.squares is None:
        return None
    scaled, squares = plain(program), list(program.squares)
    least = scaled.constant - sum(weight * p.get((), 0) ** 2 for weight, p in squares)
    if bound is None:
        bound = least
    elif least < bound:
        return None
    squares += [(least - bound, exact.ONE)] * (least > bound)
    unit, multipliers = Fraction(scaled.unit), []
    for weight, p in squares:
        c = np.array(list(p.values()), dtype=object)
        multipliers.append(Multiplier(0, monomials.packed(p), np.outer(weight / unit * c, c)))
    return Decomposition(scaled, (bound - scaled.constant) / unit, tuple(multipliers), None)


@dataclass(frozen=True, eq=False, repr=False)
class Gram:
    """The term `constraint` * v' `matrix` v of a certificate.

    Attributes
    ----------
    constraint : sympy.Expr
        A polynomial that is nonnegative on the feasible set; 1 for a plain sum of squares.
    basis : tuple of sympy.Expr
        The vector v.
    matrix : ndarray
        A positive semidefinite matrix: of floats, or of `Fraction`s with `proof=True`.

    Examples
    --------
    >>> import sympy
    >>> import symdss as sd
    >>> x = sympy.Symbol("x")
    >>> sd.sum_of_squares(3 * x**2, proof=True).certificate.grams[0].weighted_squares
    ((3, x),)
    """

    constraint: Any
    basis: tuple[Any, ...]
    matrix: Array

    @cached_property
    def weighted_squares(self) -> tuple[tuple[Any, Any], ...]:
        """Pairs (w, p) with w > 0 and v' `matrix` v = sum of w p²; rational if `matrix` is."""
        terms = _pivots(self.matrix) if self.matrix.dtype == object else _eigenvectors(self.matrix)
        return tuple((weight, _combination(vector, self.basis)) for weight, vector in terms)

    @cached_property
    def squares(self) -> tuple[Any, ...]:
        """Polynomials whose squares sum to v' `matrix` v: each p times the root of its w."""
        return tuple(sympy.sqrt(weight) * p for weight, p in self.weighted_squares)

    def __repr__(self) -> str:
        return f"<Gram: order {len(self.basis)}, times {self.constraint}>"


def _eigenvectors(matrix: Array) -> Iterator[tuple[Any, Array]]:
    """Rank-one terms of weight 1, the largest first."""
    lengths = np.sqrt(np.maximum(matrix.diagonal(), TINY))
    values, vectors = np.linalg.eigh(matrix / lengths / lengths[:, None])
    kept = values > len(values) * EPSILON * values[-1]
    factor = lengths[:, None] * vectors[:, kept] * np.sqrt(values[kept])
    return ((sympy.Integer(1), column) for column in factor.T[::-1])


def _pivots(matrix: Array) -> Iterator[tuple[Any, Array]]:
    """The rank-one terms of an exact LDL' factorisation."""
    rest = matrix.copy()
    for k in range(len(rest)):
        if pivot := Fraction(rest[k, k]):
            column = rest[k] / pivot
            yield sympy.Rational(pivot), column
            rest[k:, k:] -= np.outer(column[k:], rest[k, k:])


class Certificate:
    """The identity f - `bound` = sum of the `grams` + sum of `multipliers[j]` * equality j.

    With `proof=True` all its numbers are rational, and it holds exactly. Otherwise they are floats,
    and it holds up to `residual`. A certificate of infeasibility has 0 for f, and `bound` > 0.

    Examples
    --------
    >>> import sympy
    >>> import symdss as sd
    >>> x = sympy.Symbol("x")
    >>> certificate = sd.minimize(x**4 - x, proof=True).certificate
    >>> sympy.expand(certificate.expression())
    x**4 - x
    """

    def __init__(self, decomposition: Decomposition, rational: bool) -> None:
        self._decomposition, self._scaled = decomposition, decomposition.scaled
        self._rational = rational

    @property
    def bound(self) -> Any:
        """The lower bound that it proves: a float, or a SymPy rational with `proof=True`."""
        bound = self._decomposition.bound
        return sympy.Rational(bound) if self._rational else exact.rounded(bound)

    @property
    def residual(self) -> float:
        """The largest coefficient of the error beside that of f, both in the scaled variables."""
        residual = self._decomposition.residual
        return EPSILON * (not self._rational) if residual is None else residual

    @cached_property
    def grams(self) -> tuple[Gram, ...]:
        """One for each block. The constraint is 1 in those that are plain sums of squares."""
        program = self._scaled.program
        constraints = [
            symbolic.expression(g, program.variables) for g in (exact.ONE, *program.inequalities)
        ]
        return tuple(Gram(constraints[w], v, Q) for w, v, Q in self._unscaled() if Q.ndim == 2)

    @cached_property
    def multipliers(self) -> tuple[Any, ...]:
        """One polynomial for each equality."""
        found = {w: _combination(c, v) for w, v, c in self._unscaled() if c.ndim == 1}
        equalities = range(self._scaled.first_equality, len(self._scaled.weights))
        return tuple(found.get(w, sympy.Integer(0)) for w in equalities)

    def expression(self) -> Any:
        """The right-hand side plus `bound`.

        Returns
        -------
        sympy.Expr
            An unexpanded sum that equals f.
        """
        program = self._scaled.program
        terms = [
            sympy.Mul(weight, gram.constraint, p**2)
            for gram in self.grams
            for weight, p in gram.weighted_squares
        ]
        for multiplier, h in zip(self.multipliers, program.equalities, strict=True):
            terms.append(multiplier * symbolic.expression(h, program.variables))
        return sympy.Add(self.bound, *terms)

    def _unscaled(self) -> Iterator[tuple[int, tuple[Any, ...], Array]]:
        """Each multiplier's weight, its monomials in x - centre, and their coefficients."""
        scaled = self._scaled
        offsets = [
            x - (sympy.Float(c) if c % 1 and not self._rational else sympy.Rational(c))
            for x, c in zip(scaled.program.variables, scaled.centre.tolist(), strict=True)
        ]
        scale = np.array([*map(Fraction, scaled.scale.tolist()), Fraction(1)])
        for weight, words, c in self._decomposition.multipliers:
            basis = tuple(sympy.Mul(*(offsets[v] for v in w)) for w in monomials.unpacked(words))
            sizes = scale[words].prod(axis=1)
            factors = Fraction(scaled.unit) / Fraction(scaled.units[weight]) / sizes
            if not self._rational:
                c, sizes, factors = map(exact.floats, (c, sizes, factors))
            yield weight, basis, c * factors if c.ndim == 1 else c * factors / sizes[:, None]

    def __repr__(self) -> str:
        arrays = [multiplier.coefficients for multiplier in self._decomposition.multipliers]
        cones = Cones([PSD if c.ndim == 2 else FREE for c in arrays], [len(c) for c in arrays])
        return f"<Certificate: bound {float(self.bound):.8g}; {cones}>"


def _combination(coefficients: Array, basis: tuple[Any, ...]) -> Any:
    number = sympy.Rational if coefficients.dtype == object else sympy.Float
    terms = zip(coefficients.tolist(), basis, strict=True)
    return sympy.Add(*(number(c) * v for c, v in terms if c))
