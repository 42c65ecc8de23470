"""The coordinates in which a program is solved.

A relaxation's value does not depend on them, but its accuracy does: solvers want minimizers and
coefficients of about unit size. Scales and units are powers of two, so that they round nothing.
"""

from __future__ import annotations

import math
import sys
from dataclasses import dataclass
from fractions import Fraction

import numpy as np
import scipy.sparse as sp

from symdss.linalg.types import Array
from symdss.modeling.polynomial import exact, monomials
from symdss.modeling.polynomial.box import Box
from symdss.modeling.polynomial.exact import Program, Rational, Terms
from symdss.modeling.polynomial.monomials import Polynomial
from symdss.tolerances import DATA_NOISE

# Scales are given by their binary logarithms.
_COMFORTABLE = 2.1  # fitted scales up to a little over 4 either way are not worth applying
_EXPLORED = 4  # a local search covers this much more than the scale by itself
_EXTREME = 200  # beyond this, the fifth power of a scale would overflow
_ROUND_UP = 0.57  # not one half, lest a tie part variables that are symmetric
_SAME_CENTRE = 1e-2  # in units of the scale
_PULL = 0.05  # the weight of a scale's own logarithm, which settles those that the terms leave open
_REWEIGHTINGS, _OUTLIER = 5, 4  # Huber's fit: its rounds, and the misfit from which weights fall


@dataclass(frozen=True, eq=False)
class ScaledProgram:
    """A program in the variables u, where x = centre + scale * u.

    Its objective is `constant + unit * objective(u)`. `weights` are 1, the inequalities and the
    equalities, in this order, each divided by its entry of `units`. `unrounded` holds the objective
    and the weights exactly. A scaling that was chosen second keeps the first as its `reference`.
    """

    program: Program
    centre: Array
    scale: Array
    constant: Rational
    unit: float
    objective: Polynomial
    weights: tuple[Polynomial, ...]
    units: tuple[float, ...]
    unrounded: tuple[Terms, ...]
    reference: ScaledProgram | None = None

    @property
    def first_equality(self) -> int:
        return 1 + len(self.program.inequalities)

    def inward(self, x: Array) -> Array:
        return (x - self.centre) / self.scale

    def outward(self, u: Array) -> Array:
        return self.centre + self.scale * u

    def value(self, level: float) -> float:
        """A value of `objective`, in the user's terms."""
        return exact.rounded(self.constant + Fraction(self.unit) * Fraction(level))

    def level(self, value: float) -> float:
        return exact.rounded(self.exact_level(value))

    def exact_level(self, value: float) -> Rational:
        return (Fraction(value) - self.constant) / Fraction(self.unit)

    def importance(self, words: Array) -> Array:
        """The size of each monomial at unit distance, here or in the reference, whichever is more.

        A narrow scaling makes the terms of high degree look negligible, which they are not.
        """
        if (wide := self.reference) is None:
            return np.ones(len(words))
        radius = np.abs(self.inward(wide.centre)) + wide.scale / self.scale
        return np.maximum(monomials.evaluate(words, radius) * (self.unit / wide.unit), 1.0)

    def resembles(self, other: ScaledProgram) -> bool:
        near = np.abs(self.inward(other.centre)) < _SAME_CENTRE
        return np.array_equal(self.scale, other.scale) and bool(near.all())


def plain(program: Program) -> ScaledProgram:
    """The user's own variables."""
    zeros = np.zeros(len(program.variables))
    return _scaled_program(program, _moved(program, zeros), zeros, zeros)


def natural(
    program: Program, box: Box, *, shift: bool = True, uniform: bool = False
) -> ScaledProgram:
    """Bounded variables fill [-1, 1], and the others are scaled to even out the coefficients."""
    low, high = (np.where(box.bounded, ends, 0.0) for ends in (box.low, box.high))
    centre = (low + high) / 2 if shift else np.zeros(len(low))
    radius = np.maximum(high - centre, centre - low)
    moved = _moved(program, centre)
    known = np.log2(np.where(radius > 0, radius, np.nan))
    logs = _balanced(moved, known, lowest=1)
    return _scaled_program(
        program, moved, centre, np.full(len(logs), logs.mean()) if uniform else logs
    )


def centred(program: Program, point: Array, rise: float | None = None) -> ScaledProgram:
    """Around a presumed minimizer.

    The scales even out the coefficients; with `rise`, they are instead the distances over which the
    objective changes by that much.
    """
    moved = _moved(program, point)
    known = np.full(len(point), np.inf)
    if rise is not None:
        for word, c in moved[0].items():
            for v in set(word):
                known[v] = min(known[v], (math.log2(rise) - exact.log2(c)) / len(word))
    # The objective's linear terms nearly vanish here, and so say nothing about the scale.
    logs = _balanced(moved, np.where(np.isfinite(known), known, np.nan), lowest=2)
    return _scaled_program(program, moved, point, logs)


def outermost(near: ScaledProgram, box: Box) -> ScaledProgram | None:
    """`near`, widened to where each variable's highest power takes over, if that is much farther.

    Roots and critical points lie within about this distance (Fujiwara's bound).
    """
    logs = np.zeros(len(near.scale))
    for p in (near.objective, *near.weights[1:]):
        powers = monomials.exponents(p.words, len(logs)).tocsc()
        sizes = np.log2(np.maximum(np.abs(p.coefficients), np.finfo(float).tiny))
        for v in np.flatnonzero(~box.bounded & (np.diff(powers.indptr) > 1)):
            span = slice(*powers.indptr[v : v + 2])
            degrees, size = powers.data[span], sizes[powers.indices[span]]
            short = degrees.max() - degrees
            ratios = (size - size[short == 0].max())[short > 0] / short[short > 0]
            logs[v] = ratios.max(initial=logs[v])
    if logs.max() <= _EXPLORED:
        return None
    moved = _moved(near.program, near.centre)
    return _scaled_program(near.program, moved, near.centre, np.log2(near.scale) + logs)


def _moved(program: Program, centre: Array) -> list[Terms]:
    """The objective and the constraints in x - centre."""
    polynomials = [program.objective, *program.constraints]
    if not centre.any():
        return polynomials
    images = [exact.total([{(v,): 1, (): exact.rational(c)}]) for v, c in enumerate(centre)]
    return [exact.substituted(p, images) for p in polynomials]


def _balanced(polynomials: list[Terms], known: Array, lowest: int) -> Array:
    """Logarithms of scales under which each polynomial's terms are as equal in size as can be.

    `known` is NaN where a scale is sought. Terms of the objective below degree `lowest` are left
    out. The fit is reweighted towards least absolute deviations, to ignore stray tiny terms.
    """
    from scipy.sparse.linalg import lsqr

    sought, logs = np.isnan(known), np.nan_to_num(known)
    terms = [
        (k, word, exact.log2(c))
        for k, p in enumerate(polynomials)
        for word, c in p.items()
        if k or len(word) >= lowest
    ]
    if not (terms and sought.any()):
        return logs
    owner, words, sizes = zip(*terms, strict=True)
    powers = monomials.exponents(monomials.packed(words), len(known))
    levels = monomials.exponents(np.array(owner)[:, None], len(polynomials))
    design, target = sp.hstack([powers[:, sought], levels]).tocsr(), -(sizes + powers @ logs)
    pull = _PULL * sp.eye_array(sought.sum(), design.shape[1])
    weights = np.ones(len(target))
    for _ in range(_REWEIGHTINGS):
        system = sp.vstack([sp.diags_array(weights) @ design, pull])
        right = np.concatenate([weights * target, np.zeros(pull.shape[0])])
        fit = lsqr(system, right, atol=DATA_NOISE, btol=DATA_NOISE)[0]
        weights = 1 / np.sqrt(np.maximum(np.abs(design @ fit - target) / _OUTLIER, 1.0))
    if np.abs(fitted := fit[: sought.sum()]).max() > _COMFORTABLE:
        logs[sought] = fitted
    return logs


def _scaled_program(
    program: Program, moved: list[Terms], centre: Array, logs: Array
) -> ScaledProgram:
    shifts = np.floor(np.clip(logs, -_EXTREME, _EXTREME) + _ROUND_UP).astype(int)
    objective = {word: c for word, c in moved[0].items() if word}
    scaled = [_scaled(p, shifts.tolist()) for p in (objective, exact.ONE, *moved[1:])]
    terms, units = zip(*scaled, strict=True)
    f, *weights = (
        Polynomial(monomials.packed(p), np.array([exact.rounded(c) for c in p.values()]))
        for p in terms
    )
    constant = moved[0].get((), 0)
    return ScaledProgram(
        program, centre, 2.0**shifts, constant, units[0], f, tuple(weights), units[1:], terms
    )


def _scaled(p: Terms, shifts: list[int]) -> tuple[Terms, float]:
    """p in scaled variables, divided by a unit that brings its largest coefficient near 1."""
    gains = [sum(shifts[v] for v in word) for word in p]
    top = max((exact.log2(c) + k for c, k in zip(p.values(), gains, strict=True)), default=0)
    unit = int(np.clip(math.floor(top), sys.float_info.min_exp, sys.float_info.max_exp - 1))
    terms = {
        word: c * (1 << k - unit) if k >= unit else Fraction(c, 1 << unit - k)
        for (word, c), k in zip(p.items(), gains, strict=True)
    }
    return terms, 2.0**unit
