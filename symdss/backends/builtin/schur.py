"""The Schur complement H = AGG'A', as a sum over blocks of whatever is cheapest for each."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np
import scipy.sparse as sp

from symdss.backends.builtin import dense
from symdss.backends.builtin.scalings import Orthant, Scaling, SecondOrder, Semidefinite, boost
from symdss.backends.builtin.terms import SparseBlock
from symdss.chordal.frontal import FrontalMatrix, Fronts
from symdss.core import vectorize
from symdss.core.cones import FREE
from symdss.core.problem import Problem
from symdss.linalg.types import Array, Sparse, boundaries
from symdss.machine import require_memory

_LONG_CONE = 200
_WORKING_SET = 1 << 21  # numbers that a batch of blocks may unpack to


class Summand(NamedTuple):
    """Block k of `compute()` is added to H on the rows and columns `rows[k]`."""

    rows: Array
    compute: Callable[[], Array]


class Schur:
    """H for the scalings as they stand. It is kept sparse while `sparse` is true."""

    def __init__(self, problem: Problem, scalings: list[Scaling]) -> None:
        self._m = m = problem.constraints
        self._summands: list[Summand] = []
        self._linear: list[tuple[Orthant, Array | Sparse]] = []
        entries = 0.0
        for w in scalings:
            A = problem.A if len(scalings) == len(problem.cones) == 1 else problem.A[:, w.span]
            if isinstance(w, Orthant):
                self._linear.append((w, dense.compact(A)))
                entries += np.sum(np.bincount(A.indices) ** 2.0)
            else:
                assert isinstance(w, SecondOrder | Semidefinite)
                self._summands += _summands(w, A)
        entries += sum(rows.size * rows.shape[1] for rows, _ in self._summands)
        self.sparse = m > 1000 and entries < min(0.5, max(0.02, m * 1e-5)) * m * m
        self._fronts = None
        # A general sparse factorisation wins where the blocks meet few rows each.
        if m > 1000 and 100 * m < entries < m * m and not np.any(problem.cones.kind == FREE):
            linear = sp.hstack([sp.csr_array((m, 0))] + [sp.csr_array(A) for _, A in self._linear])
            fronts = Fronts(m, [rows for rows, _ in self._summands], linear)
            if fronts.work < m * m * (m / 3 + 500):
                require_memory(24.0 * fronts.entries, f"a Schur complement of order {m}")
                self._fronts = fronts
        if not self.sparse and self._fronts is None:
            require_memory(32.0 * m * m, f"a Schur complement of order {m}")

    def __call__(self) -> Array | Sparse | FrontalMatrix:
        m = self._m
        if self._fronts is not None:
            scaled = [sp.csr_array(A).multiply(w.g) for w, A in self._linear]
            linear = sum(A @ A.T for A in scaled) if scaled else None
            return self._fronts.assemble((compute() for _, compute in self._summands), linear)
        H = sp.csr_array((m, m)) if self.sparse else np.zeros((m, m))
        for w, A in self._linear:
            if isinstance(A, np.ndarray):
                part = dense.gram(A * w.g)
                H += sp.csr_array(part) if self.sparse else part
            else:
                part = A.multiply(w.g**2) @ A.T
                H += part if self.sparse else part.toarray()
        if self.sparse and self._summands:
            parts = [(*_pairs(rows), compute().ravel()) for rows, compute in self._summands]
            i, j, values = (np.concatenate(column) for column in zip(*parts, strict=True))
            return H + sp.csr_array((values, (i, j)), (m, m))
        for rows, compute in self._summands:
            if rows.shape == (1, m) and np.all(np.diff(rows) == 1):
                H += compute().reshape(m, m)
            else:
                places = rows[:, :, None] * m + rows[:, None, :]
                np.add.at(H.reshape(-1), places.ravel(), compute().ravel())
        return H


def _pairs(rows: Array) -> tuple[Array, Array]:
    width = rows.shape[1]
    return np.repeat(rows, width), np.tile(rows, width).ravel()


class _Incidence(NamedTuple):
    """The nonzero pieces of A, block by block: piece p is the part of `rows[p]` in one block."""

    pieces: Sparse
    rows: Array
    starts: Array


def _incidence(A: Sparse, count: int) -> _Incidence:
    m, dim = A.shape[0], A.shape[1] // count
    block = A.indices // dim
    key = np.repeat(np.arange(m) * count, np.diff(A.indptr)) + block
    cuts = np.flatnonzero(np.diff(key, prepend=-1))  # rows are sorted, so a piece is a run
    pieces = sp.csr_array(
        (A.data, A.indices - block * dim, np.append(cuts, A.nnz)), (len(cuts), dim)
    )
    order = np.argsort(block[cuts], kind="stable")
    starts = boundaries(np.bincount(block[cuts], minlength=count))
    return _Incidence(pieces[order] if count > 1 else pieces, key[cuts][order] // count, starts)


def _summands(w: SecondOrder | Semidefinite, A: Sparse) -> Iterator[Summand]:
    n, incidence = w.block.size, _incidence(A, w.count)
    pieces, rows, starts = incidence
    counts = np.diff(starts)
    unpacked = counts > 0
    if isinstance(w, Semidefinite):
        seconds = 1e-9 * counts * (n * n * (2 + 0.1 * n) + 0.012 * counts * n * n)
        full = 4 * np.diff(pieces.indptr[starts]) > counts * pieces.shape[1]
        for k in np.flatnonzero(seconds > 3e-4).tolist():
            own = slice(starts[k], starts[k + 1])
            data = pieces if len(counts) == 1 else pieces[own]
            if full[k] and not _seems_low_rank(data, n):
                continue
            block = SparseBlock(data, n, w.block.degree)
            if block.seconds < seconds[k]:
                unpacked[k] = False
                yield _sparse_summand(w, k, block, rows[own])
    elif n > _LONG_CONE:
        for k in np.flatnonzero(unpacked).tolist():
            own = slice(starts[k], starts[k + 1])
            yield _long_cone_summand(w, k, pieces[own], rows[own])
        return
    # Blocks that meet about as many rows share a batch, padded with zero rows.
    grade = np.where(unpacked, np.ceil(3 * np.log2(np.maximum(counts, 4))), -1)
    for level in np.unique(grade[unpacked]):
        members = np.flatnonzero(grade == level)
        size = int(counts[members].max())
        at_once = max(1, _WORKING_SET // (size * w.point[0].size))
        for first in range(0, len(members), at_once):
            yield _gram_summand(w, members[first : first + at_once], incidence)


def _seems_low_rank(pieces: Sparse, n: int) -> bool:
    """Whether the leading 2 by 2 minor of the middle constraint vanishes."""
    middle = pieces.shape[0] // 2
    a, b, c = pieces[middle : middle + 1, :3].toarray().ravel()
    return bool(abs(a * c - b * b / 2) <= 1e-12 * b * b)


def _sparse_summand(w: Semidefinite, k: int, block: SparseBlock, rows: Array) -> Summand:
    return Summand(rows[block.rows][None], lambda: block.schur(w.W[k]))


def _long_cone_summand(w: SecondOrder, k: int, pieces: Sparse, rows: Array) -> Summand:
    """GG' = beta^2 (2 ww' - J), so only a term of rank one changes."""
    J = np.append(1.0, -np.ones(pieces.shape[1] - 1))
    A = dense.compact(pieces)
    fixed = dense.product(A * J, A.T)

    def compute() -> Array:
        image = dense.product(A, w.w[k])
        return (2 * np.outer(image, image) - fixed) * w.beta[k] ** 2

    return Summand(rows[None], compute)


def _gram_summand(w: SecondOrder | Semidefinite, members: Array, incidence: _Incidence) -> Summand:
    """The Gram matrix of the scaled constraints, held dense."""
    pieces, all_rows, starts = incidence
    counts = np.diff(starts)[members]
    slots = np.arange(counts.max())
    picks = starts[members, None] + np.minimum(slots, counts[:, None] - 1)
    data = pieces[picks.ravel()].toarray().reshape(*picks.shape, -1)
    data[slots >= counts[:, None]] = 0.0
    rows = all_rows[picks]
    if isinstance(w, Semidefinite):
        data = np.moveaxis(w.matrices(data).reshape(*picks.shape, *w.R.shape[1:]), 1, -1).copy()
    shared = bool(np.all(rows == rows[0]))

    def compute() -> Array:
        if isinstance(w, Semidefinite):
            scaled = _congruent(w.R[members], data)
        else:
            scaled = boost(w.w[members, None], data) * w.beta[members, None]
            scaled = scaled.swapaxes(1, 2)
        if shared:
            scaled = scaled.reshape(1, -1, len(slots))
        return dense.gram(scaled.swapaxes(1, 2))

    return Summand(rows[:1] if shared else rows, compute)


def _congruent(R: Array, data: Array) -> Array:
    """The coordinates of R* A R for each A = data[k, :, :, r]. Only one triangle is computed."""
    count, n, _, width = data.shape
    Rt = np.ascontiguousarray(R.swapaxes(1, 2))
    left = dense.product(Rt.conj(), data.reshape(count, n, -1)).reshape(data.shape)
    scaled = np.empty((count, vectorize.dimension(n), width), R.dtype)
    for j in range(n):
        factor = Rt[:, : j + 1] * vectorize.weight(np.arange(j + 1), j)[:, None]
        scaled[:, j * (j + 1) // 2 : (j + 1) * (j + 2) // 2] = dense.product(factor, left[:, j])
    return np.hstack([scaled.real, scaled.imag]) if np.iscomplexobj(R) else scaled
