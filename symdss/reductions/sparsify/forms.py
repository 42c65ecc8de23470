"""The decomposed problems: Grone's form on X, and Agler's on Z."""

from __future__ import annotations

import numpy as np
import scipy.sparse as sp

from symdss.chordal.tree import CliqueTree
from symdss.core import vectorize
from symdss.core.cones import FREE, NONNEGATIVE, Cones
from symdss.core.problem import Problem, derived
from symdss.core.reduction import Reduction, reduced, unchanged
from symdss.errors import InputError
from symdss.linalg.types import Array, Sparse
from symdss.machine import require_memory
from symdss.reductions.sparsify.analysis import component_trees
from symdss.reductions.sparsify.layout import Layout
from symdss.reductions.sparsify.lifts import AglerLift, GroneLift

_PADDED_ORDER = 64  # up to here, zeros between components are cheaper to carry than a cover
_LONG_ROW = 4  # times the largest block: such a row is spread over several, however it is placed
_BYTES = 160.0  # the index arrays that one coordinate of a separator or a clique needs


def decompose(problem: Problem, trees: dict[int, CliqueTree], form: str = "grone") -> Reduction:
    """Replace each block in `trees`, as `analyze` gives them, by its cliques.

    "grone": the variables are the clique blocks of X, and new rows equate each with its parent on
    their separator. "agler": the variables are y and PSD clique matrices that add up to Z, with one
    row for each entry of the filled pattern; primal and dual change places.
    """
    if form not in ("grone", "agler"):
        raise InputError(f"form must be 'grone' or 'agler', not {form!r}")
    cones = problem.cones
    caveat = "; a doubly nonnegative block splits into components only" * int(
        cones.nonnegative.any()
    )
    if not trees:
        reason = "every PSD block is one clique" if len(cones.psd) else "there is no PSD block"
        return unchanged(problem, "sparsify", reason + caveat)
    layout = Layout.of(cones, trees)
    note = _summary(layout, "cliques") + caveat
    if form == "agler":
        return reduced(problem, "sparsify", *_agler(problem, layout), note)
    lift = GroneLift(layout, problem.constraints, layout.blocks[cones.nonnegative[layout.blocks]])
    return reduced(problem, "sparsify", _grone(problem, layout), lift, note)


def split_components(problem: Problem) -> Reduction:
    """Split the PSD blocks whose pattern is not connected. No row is added."""
    cones = problem.cones
    trees = component_trees(problem, np.ones(len(cones), dtype=bool))
    if not trees:
        return Reduction(problem)
    layout = Layout.of(cones, trees)
    padded = layout.split & (cones.nonnegative | (cones.size <= _PADDED_ORDER))
    lift = GroneLift(layout, problem.constraints, np.flatnonzero(padded))
    note = _summary(layout, "components")
    return reduced(problem, "components", _grone(problem, layout), lift, note)


def _summary(layout: Layout, pieces: str) -> str:
    count, sizes = len(layout.blocks), layout.cover.sizes
    blocks = "1 block" if count == 1 else f"{count} blocks"
    return f"{blocks} into {len(sizes)} {pieces} of order up to {sizes.max()}"


def _moved(data: Sparse, positions: Array, layout: Layout) -> Sparse:
    """Rows given on `positions`, in the coordinates of the cliques."""
    lengths = np.diff(data.indptr)
    # A row too long to fit into a clique goes entry by entry, and each position is looked up once.
    short = lengths <= _LONG_ROW * layout.target.dims.max()
    inside = np.repeat(short, lengths)
    columns = np.empty(data.nnz, dtype=np.int64)
    if not short.all():
        columns = layout.forward(positions, np.arange(len(positions)))[data.indices]
    rows = np.repeat(np.flatnonzero(short), lengths[short])
    columns[inside] = layout.forward(positions[data.indices[inside]], rows)
    shape = (data.shape[0], layout.target.dim)
    moved = sp.csr_array((data.data.copy(), columns, data.indptr.copy()), shape)
    moved.sort_indices()
    return moved


def _grone(problem: Problem, layout: Layout) -> Problem:
    """Grone: X has a PSD completion exactly if its clique blocks are PSD."""
    count = int(
        vectorize.dimension(layout.forest.separators, layout.target.degree[layout.block]).sum()
    )
    require_memory(_BYTES * count, f"equating {count} entries of cliques", "merge the cliques")
    child, parent = layout.overlaps()
    links = sp.csr_array(
        (np.tile([-1.0, 1.0], count), np.c_[parent, child].ravel(), 2 * np.arange(count + 1)),
        (count, layout.target.dim),
    )
    positions, c, A = problem.support
    # The copies of an entry have its unit, which saves a second fit.
    target, entries = layout.target, layout.backward(layout.target.diagonal)[0]
    units = problem.units._replace(x=problem.units.x[problem.cones.ends(entries)[0]])
    units = units._replace(rows=np.append(units.rows, units.of_x(target.ends(child))))
    return derived(
        problem,
        units=units,
        c=_moved(sp.csr_array(c[None]), positions, layout),
        A=sp.vstack([_moved(A, positions, layout), links], format="csr"),
        b=np.concatenate([problem.b, np.zeros(count)]),
        cones=target,
    )


def _agler(problem: Problem, layout: Layout) -> tuple[Problem, AglerLift]:
    """Agler: Z is PSD exactly if it is a sum of PSD clique matrices.

    The new pair is min -b'y subject to A'y + (that sum) + (the multiplier of X >= 0) = c.
    """
    target, m = layout.target, problem.constraints
    require_memory(_BYTES * target.dim, "Agler's form", "use form='grone'")
    copies, first = layout.backward(np.arange(target.dim))
    positions = np.sort(copies[first])
    conic = target.kind != FREE  # a free block's slack is zero
    summands = copies[target.coordinates(conic)]
    signed = target.coordinates(target.nonnegative)
    _, i, j, _ = target.locate(signed)
    signed = copies[signed[i < j]]

    def placed(coordinates: Array) -> Sparse:
        rows, count = np.searchsorted(positions, coordinates), len(coordinates)
        return sp.csr_array((np.ones(count), (rows, np.arange(count))), (len(positions), count))

    support = problem.support
    data = placed(support.positions)
    extra = [Cones(kind, n) for kind, n in ((NONNEGATIVE, len(signed)), (FREE, m)) if n]
    cones = Cones.join([Cones(*target.table[:4, conic]), *extra])
    flipped = derived(
        problem,
        flipped=True,
        c=np.concatenate([np.zeros(cones.dim - m), -problem.b]),
        A=sp.hstack([placed(summands), placed(signed), data @ support.A.T], format="csr"),
        b=data @ support.c,
        cones=cones,
    )
    y, slacks = np.arange(cones.dim - m, cones.dim), len(summands) + np.arange(len(signed))
    return flipped, AglerLift(layout, positions, y, slacks, signed)
