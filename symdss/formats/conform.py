"""Exact reductions that leave a problem, coordinate for coordinate, as a format holds it."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
import scipy.sparse as sp

from symdss.core.cones import FREE, NONNEGATIVE, PSD, SOC, Cones
from symdss.core.point import Partial, Point
from symdss.core.problem import Problem, derived
from symdss.core.reduction import Affine, Reduction, reduced
from symdss.linalg.types import Sparse
from symdss.reductions.affine import AffineLift
from symdss.reductions.presolve import independent_rows
from symdss.reductions.rewrite import standard
from symdss.reductions.rewrite.signs import explicit_signs

_SCALARS_FIRST = (FREE, NONNEGATIVE, SOC, PSD)


def to_sdpa(problem: Problem) -> Reduction:
    chain = explicit_signs(problem).then(standard.realify).then(standard.soc_to_psd)
    return chain.then(standard.split_free)


def to_sedumi(problem: Problem) -> Reduction:
    chain = explicit_signs(problem)
    if np.any(problem.cones.degree > 2):
        chain = chain.then(standard.realify)
    return chain.then(regroup, _SCALARS_FIRST)


def to_cbf(problem: Problem) -> Reduction:
    return explicit_signs(problem).then(standard.realify).then(regroup, _SCALARS_FIRST)


def to_sdpa_solvers(problem: Problem) -> Reduction:
    """What the programs that read SDPA files ask beyond the format.

    CSDP needs a row, and no empty or dependent one. DSDP numbers the diagonal block last in its
    solution, wherever it stood.
    """
    chain = explicit_signs(problem).then(independent_rows).then(standard.scalars_to_linear)
    return chain.then(to_sdpa).then(pad).then(regroup, _SCALARS_FIRST[::-1])


@dataclass(frozen=True, eq=False)
class RegroupLift:
    """Put the blocks of `source` back from `target`, where they are grouped by `kinds`."""

    source: Cones
    target: Cones
    kinds: tuple[int, ...]

    def __call__(self, point: Point) -> Point:
        from symdss.reductions.completion import completed

        x = completed(self.target, point.x) if isinstance(point.x, Partial) else point.x
        lifted = np.empty(self.source.dim)
        places = [self.source.coordinates(self.source.kind == kind) for kind in self.kinds]
        lifted[np.concatenate(places)] = x
        return Point(lifted, point.y, point.ray)


def regroup(problem: Problem, kinds: tuple[int, ...]) -> Reduction:
    """Sort the blocks by kind, as `kinds` lists them, with one free and one nonnegative block."""
    cones, groups, start = problem.cones, [], 0
    shift = np.zeros(len(cones), dtype=np.int64)
    for kind in kinds:
        members = cones.kind == kind
        group = cones.select(members)
        shift[members] = start + group.offsets[:-1] - cones.offsets[:-1][members]
        start += group.dim
        merge = kind in (FREE, NONNEGATIVE) and len(group) > 1
        groups.append(Cones(kind, group.dim) if merge else group)
    target = Cones.join(groups)
    if target == cones:
        return Reduction(problem)

    def moved(rows: Sparse) -> Sparse:
        columns = rows.indices + shift[cones.block_of(rows.indices)]
        return sp.csr_array((rows.data, columns, rows.indptr), rows.shape)

    grouped = derived(problem, c=moved(problem.c_sparse), A=moved(problem.A), cones=target)
    return reduced(problem, "regroup", grouped, RegroupLift(cones, target, kinds), "by kind")


def pad(problem: Problem) -> Reduction:
    """Add a nonnegative variable s if there is no row, no block, or a row that reads 0 = b.

    s = 1 stands for the missing rows, and -sign(b) s = b, which fails too, for 0 = b.
    """
    m, dim, b = problem.constraints, problem.cones.dim, problem.b
    column = -np.sign(b) * (np.diff(problem.A.indptr) == 0)
    if m and dim and not column.any():
        return Reduction(problem)
    A = sp.hstack([problem.A, sp.csr_array(column[:, None])], format="csr")
    if not m:
        A, b = sp.csr_array(([1.0], ([0], [dim])), (1, dim + 1)), np.ones(1)
    cones = Cones.join([problem.cones, Cones(NONNEGATIVE, 1)])
    c = sp.hstack([problem.c_sparse, sp.csr_array((1, 1))], format="csr")
    lift = AffineLift(
        cones,
        x=Affine(of_x=sp.eye_array(dim, dim + 1, format="csr")),
        y=Affine(of_y=sp.eye_array(m, len(b), format="csr")),
    )
    padded = derived(problem, c=c, A=A, b=b, cones=cones)
    return reduced(problem, "pad", padded, lift, "solvers need a row that is not empty")
