"""Restate a problem, exactly, so that a given group acts on it by isometries."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
import scipy.sparse as sp

from symdss.algebra import fields
from symdss.algebra.actions import Group
from symdss.algebra.components import Decomposition
from symdss.algebra.generator import Generator
from symdss.algebra.unitary import unitarised
from symdss.core.cones import FREE, NONNEGATIVE, PSD, Cones
from symdss.core.problem import Problem, derived, spread
from symdss.core.reduction import Affine, Reduction, reduced
from symdss.core.units import Units
from symdss.errors import InputError
from symdss.linalg.types import Array, Sparse, row_norms
from symdss.reductions.affine import AffineLift
from symdss.reductions.approximate.basis import Bases, BasisLift
from symdss.reductions.presolve.units import restated
from symdss.reductions.symmetrize.action import Domain
from symdss.reductions.symmetrize.embedding import Embedding, Rotation

# Units are rounded to powers of this, so that those of a well-scaled problem are all one, and
# leave its sparsity and its basis alone. Two steps stay far from any tolerance.
_UNIT_STEP = 2.0**10
_NAME, _NOTE = "variables", "rewritten for the group to act on"


def unitary_form(
    problem: Problem, generators: Sequence[Generator], linear: bool
) -> tuple[Reduction, Sequence[Generator]]:
    """The problem in a basis where the group is unitary, and the generators in that basis.

    A generator T acts as T M T* on the matrix M that the user stated: X, or the Z of an LMI.
    """
    start = _complexified(problem, generators)
    if all(g.oblique is None for g in generators):
        return start, generators
    problem = start.problem
    domain, matrices = Domain(problem.cones, linear), [g.sparse() for g in generators]
    domain.admit_matrices()
    for k, T in enumerate(matrices):
        domain.targets(T, f"generator {k}")
    if problem.form == "dual":  # X then moves by the inverse of T*, which generates the same group
        matrices = [sp.csr_array(T.conj().T) for T in matrices]
    roots = np.sqrt(_rounded(problem.units.x[domain.points]))
    basis, unitaries = unitarised([sp.csr_array(T * roots / roots[:, None]) for T in matrices])
    diagonal, units = basis.diagonal().real, np.ones(len(problem.units.x))
    units[domain.points] = (roots * diagonal) ** 2
    triangular = sp.csr_array(basis / diagonal[:, None])
    return start.then(_scaled, units).then(_congruent, domain, triangular), unitaries


def invariant_units(problem: Problem, generators: Sequence[Generator], linear: bool) -> Reduction:
    """Natural units that are constant on each orbit, so that the generators stay as they are."""
    points, orbits = Domain(problem.cones, linear).points, Group(generators).orbits()
    units = problem.units.x.copy()
    units[points] = np.exp(np.bincount(orbits, np.log(units[points])) / np.bincount(orbits))[orbits]
    return _scaled(problem, _rounded(units)).then(_unit_slacks)


def _rounded(units: Array) -> Array:
    steps = np.log(units) / np.log(_UNIT_STEP)
    return _UNIT_STEP ** np.trunc(steps - np.median(steps))


def _scaled(problem: Problem, units: Array) -> Reduction:
    if np.all(units == 1):
        return Reduction(problem)
    return restated(problem, Units(units, np.ones(problem.constraints), 1.0), _NOTE)


def _unit_slacks(problem: Problem) -> Reduction:
    """Each slack variable scaled to the length of the rest of its row, which a unitary map keeps.

    A symmetry that permutes inequalities then permutes their slacks, however each was scaled.
    Natural units would not do: they depend on the single entries, which a rotation changes.
    """
    cones, A = problem.cones, problem.A
    linear = np.repeat((cones.kind == FREE) | (cones.kind == NONNEGATIVE), cones.dims)
    slack = (linear & (np.bincount(A.indices, minlength=cones.dim) == 1))[A.indices]
    others = row_norms(sp.csr_array((A.data * ~slack, A.indices, A.indptr), A.shape))
    others = np.repeat(others, np.diff(A.indptr))
    slack &= others > 0
    units = np.ones(len(cones.diagonal))
    units[cones.ends(A.indices[slack])[0]] = others[slack] / np.abs(A.data[slack])
    return _scaled(problem, units)


def _complexified(problem: Problem, generators: Sequence[Generator]) -> Reduction:
    """Hermitian blocks in place of real ones, if a generator is complex. The optimum stays."""
    cones = problem.cones
    real = (cones.kind == PSD) & (cones.degree == 1) & (cones.size > 1) & ~cones.nonnegative
    if not (real.any() and any(np.iscomplexobj(g.sparse()) for g in generators)):
        return Reduction(problem)
    table = cones.table
    table[2, real] = 2
    target = Cones(*table)
    places = np.arange(cones.dim) + np.repeat((target.offsets - cones.offsets)[:-1], cones.dims)
    back = spread(sp.eye_array(cones.dim), places, target.dim)
    changed = derived(problem, c=problem.c_sparse @ back, A=problem.A @ back, cones=target)
    return reduced(problem, _NAME, changed, AffineLift(target, x=Affine(of_x=back)), _NOTE)


def _congruent(problem: Problem, domain: Domain, basis: Sparse) -> Reduction:
    """The problem in Q, where X = K Q K* for a `basis` K with a unit diagonal."""
    cones, rotations, bases = problem.cones, [], []
    kept = np.ones(cones.dim)
    for k in np.unique(domain.owner[np.diff(basis.indptr) > 1]):
        block, rows = int(domain.names[k]), slice(*domain.starts[k : k + 2])
        if cones.nonnegative[block]:
            raise InputError(
                f"the group does not preserve the cone: it mixes the rows of block {block}, "
                "which breaks X >= 0"
            )
        K, offset = basis[rows, rows].toarray(), int(cones.offsets[block])
        size, degree = len(K), int(cones.degree[block])
        real = fields.as_real(fields.parts_of(K, degree))
        frame = Decomposition(np.array([[1, size, degree]]), real)
        rotations.append(Rotation(offset, size, degree, frame, np.array([offset]), np.ones(1)))
        bases.append(Bases(np.array([block]), K[None]))
        kept[cones.span(block)] = 0
    if not bases:
        return Reduction(problem)
    # The maps of an embedding do not need its bases to be orthonormal.
    same = sp.diags_array(kept, format="csr")
    congruence = Embedding(cones, same, sp.eye_array(cones.dim, format="csr"), tuple(rotations))
    c, A = (congruence.compress_rows(data) for data in (problem.c_sparse, problem.A))
    lift = BasisLift(cones, tuple(bases))
    return reduced(problem, _NAME, derived(problem, c=c, A=A), lift, _NOTE)
