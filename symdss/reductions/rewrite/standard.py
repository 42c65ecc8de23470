"""Exact rewritings of single blocks, for solvers and formats that lack a cone."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np
import scipy.sparse as sp

from symdss.core import vectorize
from symdss.core.cones import KINDS, Block, Cones
from symdss.core.problem import Problem, derived
from symdss.core.reduction import Affine, Reduction, reduced
from symdss.core.units import Units
from symdss.linalg.types import Sparse
from symdss.machine import require_memory
from symdss.reductions.affine import AffineLift
from symdss.reductions.rewrite.signs import explicit_signs

# A rule gives a new block and a matrix that maps its cone onto the old block's, or None.
Rewriting = tuple[Block, Sparse] | None


def realify(problem: Problem, *, keep_complex: bool = False) -> Reduction:
    """Embed complex and quaternionic blocks in real ones of twice and four times the order.

    The real matrix needs no structure imposed: its average over the units is PSD and has the same
    products with the embedded data. With `keep_complex` only the quaternionic blocks are embedded.
    """

    def rule(block: Block) -> Rewriting:
        return None if keep_complex and block.field == "complex" else _real(block)

    return _rewrite(problem, "realify", rule)


def small_to_soc(problem: Problem) -> Reduction:
    """Write PSD blocks of order two, over any field, as second-order cones."""
    return _rewrite(problem, "soc", _lorentz)


def scalars_to_linear(problem: Problem) -> Reduction:
    """Write cones of dimension one as nonnegative variables."""
    return _rewrite(problem, "scalars", _scalar)


def soc_to_psd(problem: Problem) -> Reduction:
    """Write second-order cones as PSD blocks whose dual slack is an arrow matrix."""
    return _rewrite(problem, "arrow", _arrow)


def split_free(problem: Problem) -> Reduction:
    """Write free variables as differences of nonnegative ones."""
    return _rewrite(problem, "split", _difference)


def _scalar(block: Block) -> Rewriting:
    if block.size > 1 or block.kind in ("free", "nonnegative"):
        return None
    return Block("nonnegative", 1), sp.eye_array(1)


def _difference(block: Block) -> Rewriting:
    if block.kind != "free":
        return None
    return Block("nonnegative", 2 * block.size), sp.kron([[1.0, -1.0]], sp.eye_array(block.size))


def _lorentz(block: Block) -> Rewriting:
    if block.kind != "psd" or block.size != 2:
        return None
    rotation = np.eye(block.dim)
    rotation[:3, :3] = np.array([[1, 1, 0], [0, 0, vectorize.SQRT2], [1, -1, 0]]) / vectorize.SQRT2
    return Block("soc", block.dim), rotation


def _real(block: Block) -> Rewriting:
    n, d = block.size, block.degree
    if d == 1:
        return None
    if n == 1:
        return Block("psd", 1), sp.eye_array(1)
    i, j, part = (a[:, None] for a in vectorize.layout(n, d))
    units = vectorize.UNITS[:d, :d, :d]
    across = np.abs(units).argmax(axis=2)[part[:, 0]]
    down = np.arange(d)
    columns = vectorize.index(i * d + down, j * d + across)
    values = units[part, down, across] / np.sqrt(d)
    rows = np.repeat(np.arange(block.dim), d)
    target = Block("psd", n * d)
    return target, sp.coo_array((values.ravel(), (rows, columns.ravel())), (block.dim, target.dim))


def _arrow(block: Block) -> Rewriting:
    if block.kind != "soc":
        return None
    if block.size <= 2:
        return Block("nonnegative", block.size), np.array([[1.0, 1], [1, -1]])[
            : block.size, : block.size
        ]
    # z is in the cone exactly if [[z0 + z1, w'], [w, (z0 - z1) I]] is PSD, with w = z[2:].
    n = block.size - 1
    k = np.arange(n)
    diagonal = vectorize.index(k, k)
    rows = np.concatenate([0 * k, 0 * k + 1, k[1:] + 1])
    columns = np.concatenate([diagonal, diagonal, vectorize.index(0, k[1:])])
    values = np.concatenate([np.ones(n + 1), -np.ones(n - 1), np.full(n - 1, vectorize.SQRT2)])
    target = Block("psd", n)
    return target, sp.coo_array((values, (rows, columns)), (block.dim, target.dim))


def _rewrite(problem: Problem, name: str, rule: Callable[[Block], Rewriting]) -> Reduction:
    cones = problem.cones
    changes = [(members, new) for block, members in cones.batches() if (new := rule(block))]
    if not changes:
        return Reduction(problem)
    if cones.nonnegative.any():
        return explicit_signs(problem).then(_rewrite, name, rule)
    table, kept = cones.table, np.ones(len(cones), dtype=bool)
    for members, (block, _) in changes:
        table[:3, members] = np.array([[KINDS.index(block.kind)], [block.size], [1]])
        kept[members] = False
    target = Cones(*table)
    require_memory(60.0 * target.dim, f"rewriting the cones ({target})", "sparsify first")
    rows, columns = [cones.coordinates(kept)], [target.coordinates(kept)]
    values = [np.ones(len(rows[0]))]
    for members, (_, local) in changes:
        local = sp.coo_array(local)
        rows.append((cones.offsets[members, None] + local.row).ravel())
        columns.append((target.offsets[members, None] + local.col).ravel())
        values.append(np.tile(local.data, len(members)))
    onto = sp.csr_array(
        (np.concatenate(values), (np.concatenate(rows), np.concatenate(columns))),
        (cones.dim, target.dim),
    )
    c, A, units = problem.c_sparse @ onto, problem.A @ onto, _units(problem, onto, target)
    rewritten = derived(problem, c=c, A=A, cones=target, units=units)
    note = f"{np.sum(~kept)} blocks rewritten"
    return reduced(problem, name, rewritten, AffineLift(target, x=Affine(of_x=onto)), note)


def _units(problem: Problem, onto: Sparse, target: Cones) -> Units:
    """Each new diagonal entry gets the geometric mean of the units that it stands for."""
    old, new = onto[:, target.diagonal].nonzero()
    logs = np.log(problem.units.of_x(problem.cones.ends(old)))
    return problem.units._replace(x=np.exp(np.bincount(new, logs) / np.bincount(new)))
