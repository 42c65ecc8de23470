"""The check of a proof on orbits. It uses no block diagonalisation and no solver.

The argument is that of `symdss.proof.duality`, for invariant matrices. A feasible point among them
is one of the full problem, so its value is a bound by weak duality. Only the test for
semidefiniteness differs:

    A symmetric invariant matrix V is PSD if the matrix G[k, b] = <B_k, V B_b> is, where the B are
    the matrices of the orbitals. Indeed the projection P on the negative eigenspaces of V is a
    polynomial in V, hence a combination of the B, and <P, V P> >= 0 leaves no negative eigenvalue.

G[k, b] is sizes[k] times the sum of V[a] p[a, b, k], with the integer structure constants p. It is
zero unless orbitals k and b end in the same orbit.
"""

from __future__ import annotations

from dataclasses import dataclass
from fractions import Fraction
from typing import Any, cast

import numpy as np
import scipy.sparse as sp

from symdss.core.point import Point
from symdss.core.problem import Problem
from symdss.linalg.types import Array, largest
from symdss.modeling.invariant.orbitals import Orbitals
from symdss.modeling.invariant.program import Program
from symdss.proof.balls import EPSILON, Ball, product
from symdss.proof.claims import Theorem, Unproved
from symdss.proof.definite import is_semidefinite
from symdss.proof.duality import Feasible, Witness, bounds, with_objective
from symdss.proof.equations import Correction, solution_near


@dataclass(frozen=True, eq=False)
class OrbitCertificate:
    """The proof of bounds on a `Program`.

    Each witness holds its own point, in which x is the sum of X over each orbital.
    """

    lower: float
    upper: float
    program: Program
    witnesses: tuple[Witness, ...]

    def verify(self, result: Any) -> Theorem:
        program = self.program
        found = [feasible(program, witness) for witness in self.witnesses]
        lower, upper = bounds(cast(Problem, program), found)  # It reads only form and sign.
        orders = ", ".join(str(orbitals.n) for orbitals in program.matrices)
        rows = f"{len(program.b)} {'LMI variables' if program.form == 'dual' else 'constraints'}"
        subject = f"the invariant problem {program.sense}; {rows}; psd {orders}"
        remarks = (
            "The orbitals were verified from the generators of the group.",
            "Each float in the data is read as the rational number that it is.",
            *program.remarks,
        )
        return Theorem(lower, upper, subject, remarks)


@np.errstate(all="ignore")
def feasible(program: Program, witness: Witness) -> Feasible:
    """Prove that a feasible point lies near the witness's, or raise `Unproved`."""
    if not all(orbitals.verified for orbitals in program.matrices):
        raise Unproved("the search missed part of an orbital; try another seed")
    c, A, mirror, point = program.c, program.A, program.transpose, witness.point
    if point is None or not np.array_equal(c, c[mirror]) or (A - A[:, mirror]).count_nonzero():
        raise Unproved("the point is missing, or the data is not symmetric")
    prove = {"primal": _primal, "dual": _dual}[witness.side]
    value, distance = prove(program, point, witness)
    return with_objective(Feasible(witness.side, point.ray, value, distance), program.offset)


def _primal(program: Program, point: Point, witness: Witness) -> tuple[Ball, float]:
    b, how = program.b * program.counts * (not point.ray), witness.correction
    if not point.ray and not _exact_where_dependent(program, how):
        raise Unproved("dependent equations fix entries whose sum is not a float")
    sums = solution_near(program.A, b, np.asarray(point.x), how, program.A)
    # The data is symmetric, so the mean of a solution and its transpose is one too.
    X = (sums + sums[program.transpose]) * Ball.of(0.5 / program.sizes, 2 * EPSILON)
    _require_in_cone("X", program, X)
    if program.nonnegative and not np.all(X[program.entries].lower >= 0):
        raise Unproved("X is not positive entry by entry")
    return product(sp.csr_array(program.c[None]), sums)[0], largest(X.radius)


def _exact_where_dependent(program: Program, how: Correction) -> bool:
    """Whether counts * b is free of rounding in the rows whose dependence is decided exactly."""
    rows = np.delete(np.arange(len(program.b)), np.delete(how.rows, how.spanning))
    pairs = zip(program.b[rows].tolist(), program.counts[rows].tolist(), strict=True)
    return all(Fraction(b) * count == b * count for b, count in pairs)


def _dual(program: Program, point: Point, witness: Witness) -> tuple[Ball, float]:
    c, columns = program.c * (not point.ray), sp.csr_array(program.A.T)
    zero = np.union1d(np.arange(len(c))[program.free], witness.active)
    y = solution_near(columns[zero], c[zero], point.y, witness.correction, columns[zero])
    Z = Ball.of(c) - product(columns, y)
    Z.mid[zero] = Z.radius[zero] = 0.0
    if program.nonnegative and point.signs is not None:
        # The dual of the doubly nonnegative cone holds the sums of a PSD and a nonnegative matrix.
        Z -= np.maximum(point.signs, point.signs[program.transpose]).clip(min=0.0)
    _require_in_cone("Z", program, Z)
    b = sp.csr_array((program.b * program.counts)[None])
    return product(b, y, 2 * EPSILON)[0], largest(y.radius)


def _require_in_cone(name: str, program: Program, entries: Ball) -> None:
    if not np.all(entries[program.linear].lower >= 0):
        raise Unproved(f"{name} is not positive at the inequalities")
    for k, (orbitals, span) in enumerate(program.blocks()):
        if not is_semidefinite_on_orbitals(orbitals, entries[span]):
            raise Unproved(f"block {k} of {name} is not proved positive semidefinite")


def is_semidefinite_on_orbitals(orbitals: Orbitals, entries: Ball) -> bool:
    """Whether every symmetric invariant matrix with entries in the ball is proved to be PSD."""
    d = orbitals.dimension
    left: Array = np.empty((2, d, d))
    for k, a, b, count in orbitals.constants():
        row = product(sp.csr_array((count, (b, a)), shape=(d, d)), entries)
        left[:, k] = row.mid, row.radius
    sizes = Ball.of(orbitals.sizes[:, None], EPSILON)
    grams = (Ball(*left[:, ideal[:, None], ideal]) * sizes[ideal] for ideal in orbitals.ideals)
    return all(is_semidefinite(gram.mid, gram.radius) for gram in grams)
