"""Reduction by a given group, from its generators alone."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np
import scipy.sparse as sp

from symdss import deadline
from symdss.algebra import fields
from symdss.algebra.generator import Generator
from symdss.algebra.generator import generators as parsed
from symdss.algebra.orbitals import merged
from symdss.algebra.wedderburn import Unverified, decompose, reference
from symdss.core.cones import NONNEGATIVE, PSD, Cones
from symdss.core.problem import Problem
from symdss.core.reduction import Reduction, unchanged
from symdss.linalg.rowspace import RowSpace
from symdss.linalg.types import Array, largest
from symdss.machine import require_memory
from symdss.reductions.symmetrize import families
from symdss.reductions.symmetrize.action import Action, Domain
from symdss.reductions.symmetrize.admissible import Geometry, closure, cost_in_kernel, unit
from symdss.reductions.symmetrize.embedding import Embedding
from symdss.reductions.symmetrize.frames import Piece, Rest, assemble
from symdss.reductions.symmetrize.partition import Partition
from symdss.reductions.symmetrize.restriction import NAME, restrict
from symdss.reductions.symmetrize.rotated import admissibility_probe, holds_data, keeping_sparsity
from symdss.reductions.symmetrize.verification import Broken
from symdss.tolerances import ORTHOGONALITY

_BYTES_PER_ENTRY = 100.0  # a decomposition keeps about twelve matrices
_NO_MATCH = (
    "the group does not preserve the problem: no permutation of the variables outside the PSD "
    "blocks matches its generators"
)


def read(cones: Cones, group: Any) -> tuple[list[Generator], bool]:
    """The generators, and whether they act on the nonnegative coordinates too."""
    rows, linear = (int(cones.size[cones.kind == kind].sum()) for kind in (PSD, NONNEGATIVE))
    group = list(group) if isinstance(group, Iterator) else group
    found = parsed(group)
    if linear and found and found[0].degree == rows + linear:
        return found, True
    return parsed(found if not found or found[0].degree == rows else group, rows), False


def permutes_data(problem: Problem, group: Any) -> bool:
    """Whether the group is seen to be valid from the nonzeros alone, with no dense work.

    That takes signed permutations of all the variables, in real blocks. It lets a plan split a
    sparse block into cliques, and find the symmetry there, without passing over a wrong group.
    """
    cones, (_, c, A) = problem.cones, problem.support
    generators, linear = read(cones, group)
    domain, rows = Domain(cones, linear), RowSpace(A)
    if np.any((domain.cones.kind != PSD) | (domain.cones.degree > 1) | domain.cones.nonnegative):
        return False
    fixed = np.array([unit(rows.spread(rows.least_norm(problem.b))), cost_in_kernel(rows, c)])
    row, (i, j), n = unit(rows.sample(reference())), problem.ends, len(domain.points)
    keys = j * n + i  # ascending, like the coordinates
    for k, g in enumerate(generators):
        deadline.check()
        domain.targets(g.sparse(), f"generator {k}")
        if g.permutation is None:
            return False
        p, q = g.permutation[i], g.permutation[j]
        images = np.maximum(p, q) * n + np.minimum(p, q)
        places = np.searchsorted(keys, images) % len(keys)
        signs = 1 if g.signs is None else g.signs[i] * g.signs[j]
        errors = [signs * fixed[:, places] - fixed, rows.kernel_part(signs * row[places])]
        if np.any(keys[places] != images) or max(map(largest, errors)) > ORTHOGONALITY:
            return False
    return True


def by_group(
    geometry: Geometry, generators: Sequence[Generator], linear: bool, rng: np.random.Generator
) -> Reduction:
    """The problem on the commutant of a unitary group, which holds the mean of any optimum."""
    problem = geometry.problem
    if problem.b[geometry.rows.norms == 0].any():
        return unchanged(problem, NAME, "the rows contradict each other")
    domain = Domain(problem.cones, linear)
    if not (permutations := all(g.permutation is not None for g in generators)):
        domain.admit_matrices()
    actions = [Action(domain, g, f"generator {k}") for k, g in enumerate(generators)]
    _validate(geometry, domain, actions, rng)
    if permutations:
        embedding = families.embedding(
            geometry.algebra, _orbits(geometry, domain, actions, rng), rng
        )
        inside = False
    else:
        embedding = _commutant(geometry, domain, actions, rng)
        inside = holds_data(geometry, embedding, rng)
    if embedding.cones.dim == problem.cones.dim:
        return unchanged(problem, NAME, "the group moves nothing")
    return restrict(geometry, embedding, rng, "given group", inside)


def _validate(
    geometry: Geometry, domain: Domain, actions: Sequence[Action], rng: np.random.Generator
) -> None:
    """Raise unless each generator maps the feasible set to itself and keeps the objective on it."""
    x = rng.uniform(-1, 1, domain.cones.dim) * domain.covered
    projected, (solution, cost) = geometry.rows.kernel_part(x), geometry.seeds
    for action in actions:
        deadline.check()
        tests = (
            ("the constraints: it maps some A[i] out of their span", projected, action(x)),
            ("the constraints: they differ in the right-hand side b", solution, None),
            ("the objective C on the feasible set", cost, None),
        )
        for what, vector, moved in tests:
            expected = vector if moved is None else geometry.rows.kernel_part(moved)
            error = np.abs(action(vector) - expected * domain.covered)
            if largest(error) > ORTHOGONALITY:
                block, i, j, _ = geometry.problem.cones.locate(error.argmax(keepdims=True))
                raise Broken(
                    f"{action.name} does not preserve {what} (off by {error.max():.2g} at entry "
                    f"({i[0]}, {j[0]}) of block {block[0]})"
                )


def _orbits(
    geometry: Geometry, domain: Domain, actions: Sequence[Action], rng: np.random.Generator
) -> Partition:
    """The orbits of coordinates, and the classes that they force on the other variables."""
    dim, covered = domain.cones.dim, domain.covered
    # With signs the group acts on each coordinate and its negative, which comes right after it.
    moves = [action.moves for action in actions if action.moves]
    copies = 1 + any(np.any(flips < 0) for _, flips in moves)
    names, count = np.arange(copies * dim).reshape(dim, copies), copies * dim
    for targets, flips in moves:
        deadline.check()
        images = names[targets]
        if copies == 2:
            images = np.where((flips < 0)[:, None], images[:, ::-1], images)
        renamed = merged(count, names.ravel(), images.ravel())
        names, count = renamed[names], int(renamed.max()) + 1
    signs = np.sign(names[:, 1] - names[:, 0]) if copies == 2 else np.ones(dim)
    rest = Partition.coarsest(geometry.algebra)
    labels = np.where(covered, names.min(axis=1), count + rest.labels)
    orbits = Partition(
        labels, np.where(covered, signs, rest.signs).astype(np.int8), count + rest.count
    )
    if covered.all():
        return orbits
    closed = closure(geometry, orbits, rng, tolerance=ORTHOGONALITY)
    assert closed is not None
    if np.any((closed.labels != orbits.labels)[covered] | (closed.signs != orbits.signs)[covered]):
        raise Broken(_NO_MATCH)
    return closed


def _commutant(
    geometry: Geometry, domain: Domain, actions: Sequence[Action], rng: np.random.Generator
) -> Embedding:
    """What commutes with the generators, the blocks' projections and the imaginary unit."""
    cones = domain.cones
    degree = cones.degree[domain.blocks][domain.owner]
    require_memory(_BYTES_PER_ENTRY * degree.sum() ** 2, "the algebra of a matrix group")
    # The real form doubles every row. Real blocks keep one of each pair, and drop any phase.
    widest = int(degree.max())
    kept = np.flatnonzero(np.arange(widest) < degree[:, None])
    cells = np.repeat(domain.owner, degree)
    matrices = [action.matrix for action in actions]
    if widest == 2:
        matrices.append(sp.diags_array(1j * (degree == 2)))

    def sample(source: np.random.Generator) -> Array:
        weights = source.standard_normal(len(matrices))
        total = sp.csr_array(sum(w * g for w, g in zip(weights, matrices, strict=True))).toarray()
        total = total if widest == 2 else total.real + total.imag
        return fields.as_real(fields.parts_of(total, widest))[np.ix_(kept, kept)]

    starts, components = np.searchsorted(cells, np.arange(len(domain.blocks) + 1)), []
    for component in decompose(sample, rng, cells).commutant().components:
        frame = component.frame
        home = cells[np.abs(frame[:, 0, 0]).argmax(axis=1)]
        components.append(
            [
                Piece(int(domain.blocks[k]), frame[home == k, :, :, starts[k] : starts[k + 1]])
                for k in np.unique(home)
            ]
        )
    components, rest = keeping_sparsity(geometry, components), Rest(cones, cones.kind != PSD)
    while True:  # The other variables are merged as far as the group's action on the data allows.
        deadline.check()
        embedding = assemble(cones, rest, np.zeros(0, dtype=np.int64), components, rng)
        x, before = admissibility_probe(geometry, embedding, rng), rest.partition
        if embedding.holds(x, rng):
            return embedding
        rest.absorb(x, ORTHOGONALITY, rng)
        if not len(rest.positions):
            raise Unverified("the commutant does not hold the data to working accuracy")
        if rest.partition is before:
            raise Broken(_NO_MATCH)
