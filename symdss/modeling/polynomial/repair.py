"""From a solver's nearly feasible Gram matrices to an identity that holds to rounding.

A residual of 1e-8 proves nothing: it grows with x, and a polynomial that is unbounded below can lie
that near a sum of squares. So each Gram matrix is written as LL', which is PSD whatever L is, and
Levenberg-Marquardt steps on L remove the residual. Where no certificate is near, they stall.
"""

from __future__ import annotations

from collections.abc import Iterator
from functools import cached_property
from typing import NamedTuple

import numpy as np
import scipy.linalg
import scipy.sparse as sp
from scipy.sparse.linalg import LinearOperator, cg

from symdss import deadline
from symdss.core import vectorize
from symdss.linalg.definite import symmetric_lu
from symdss.linalg.types import Array, Sparse, boundaries, largest, ranges
from symdss.modeling.polynomial.relaxation import Relaxation
from symdss.tolerances import EPSILON

#: The residual of a coefficient that counts as rounding, beside the terms that sum to it.
RESIDUAL = 1e-14
_SMALL_TERM = 10 * RESIDUAL  # however small a coefficient of the objective, it is matched this well
_STEPS = 60  # at a singular solution each step gains only about one binary digit
_PATIENCE = 6  # steps in which the residual must halve
_RANKS, _GAP = 4, 4  # the lower ranks that are tried, and the least ratio of eigenvalues at a cut
_START = 0.1  # eigenvalues start at no less than this share of the residual
LEAST_EIGENVALUE = 1e-18  # below rounding, but not zero: a zero column of L could not move
_SIGNIFICANT = 0.1  # an eigenvalue this large is never cut
_DRIFT = 1e-2  # how far a lower rank may move the level
# The damping is a multiple of the residual (Yamashita and Fukushima, 2001). The multiple starts at
# the first figure, and falls after a good step and rises after a bad one by the next two.
_DAMPING, _FALL, _RISE = 1e-2, 10, 30
_DIRECT_ENTRIES = 5e6  # in the Jacobian, beyond which conjugate gradients replace a factorisation
_CG_ACCURACY, _CG_STEPS = 1e-4, 500
_DENSE_SHARE = 0.05  # of nonzero entries, from which a dense factorisation is faster


class Identity(NamedTuple):
    """Multipliers x in their cones, and the level that they certify.

    `error` bounds each coefficient of the residual. If `converged`, that is only rounding.
    `ranks` has one entry for each slot.
    """

    x: Array
    level: float
    error: Array
    converged: bool
    ranks: Array


class _Iterate(NamedTuple):
    factors: list[Array]  # one stack for each order of block
    x: Array
    residual: Array

    @property
    def norm(self) -> float:
        return float(np.linalg.norm(self.residual))


def repairs(relaxation: Relaxation, x: Array, level: float | None = None) -> Iterator[Identity]:
    """Identities near x, of several ranks: at the given level, or else at whichever they reach."""
    system, first = _System(relaxation, level), None
    for start in system.starts(x):
        found = _converged(system, start)
        first = first or found
        # Any polynomial is nearly a sum of squares at a level far enough down.
        if abs(found.level - first.level) <= _DRIFT * (1 + abs(first.level)):
            yield found


def inside(relaxation: Relaxation, x: Array, level: float | None, margin: float) -> Identity:
    """An identity near x whose Gram matrices keep eigenvalues of about `margin`, if they can."""
    system = _System(relaxation, level)
    return _converged(system, next(system.starts(x, margin)))


def _converged(system: _System, current: _Iterate) -> Identity:
    history, damping = [current.norm], _DAMPING
    while not (found := system.identity(current)).converged and len(history) <= _STEPS:
        stalled = len(history) > _PATIENCE and history[-1] > history[-1 - _PATIENCE] / 2
        if stalled or deadline.remaining() <= 0:
            break
        trial = system.step(current, damping * largest(current.residual))
        # Near rounding the norm no longer shows the progress of the small rows.
        if trial.norm < max(current.norm, float(np.linalg.norm(found.error)) / 2):
            current, damping = trial, max(damping / _FALL, EPSILON**0.5)
        else:
            damping *= _RISE
        history.append(current.norm)
    return found


class _System:
    """The equations A vec(LL') = b. Without a level, the constant's row is left out."""

    def __init__(self, relaxation: Relaxation, level: float | None) -> None:
        self.relaxation, self.level, cones = relaxation, level, relaxation.cones
        self.first = int(level is None)
        self.A = relaxation.A[self.first :]
        self.b = np.concatenate([[-(level or 0.0)], relaxation.b[1:]])[self.first :]
        self.batches = [
            (block.size, cones.coordinates(members).reshape(len(members), -1))
            for block, members in cones.batches()
            if block.kind == "psd"
        ]
        self.members = [members for block, members in cones.batches() if block.kind == "psd"]
        self.free = np.delete(np.arange(cones.dim), cones.coordinates(cones.psd))
        floor, b = RESIDUAL / relaxation.scaled.importance(relaxation.words), relaxation.b
        self.floor = np.where(b == 0, floor, np.minimum(floor, _SMALL_TERM * np.abs(b)))
        counts = np.bincount(self.A.indices, minlength=cones.dim)
        self.direct = sum(2.0 * n * counts[at].sum() for n, at in self.batches) <= _DIRECT_ENTRIES

    def starts(self, x: Array, margin: float = LEAST_EIGENVALUE) -> Iterator[_Iterate]:
        """Factors of full rank, and then cut at the widest gaps between the eigenvalues.

        Where every certificate is singular, convergence is fast only at the right rank.
        """
        spectra = [np.linalg.eigh(vectorize.to_matrix(x[at], n)) for n, at in self.batches]
        floor = max(largest(self.b - self.A @ x) * _START, margin)
        every = np.sort(np.concatenate([[floor], *(values.ravel() for values, _ in spectra)]))
        every = np.append(np.maximum(every, floor), max(every[-1], 1.0))
        gaps = every[1:] / every[:-1]
        widest = [
            k for k in np.argsort(-gaps)[:_RANKS] if gaps[k] > _GAP and every[k] < _SIGNIFICANT
        ]
        for cut in [-np.inf, *every[widest]]:
            yield self._iterate(
                [
                    vectors * np.sqrt(np.where(values > cut, np.maximum(values, floor), 0))[:, None]
                    for values, vectors in spectra
                ],
                x,
            )

    def _iterate(self, factors: list[Array], x: Array) -> _Iterate:
        x = x.copy()
        for L, (_, at) in zip(factors, self.batches, strict=True):
            x[at] = vectorize.to_vector(L @ L.mT)
        return _Iterate(factors, x, self.b - self.A @ x)

    def identity(self, current: _Iterate) -> Identity:
        A, b = self.relaxation.A, self.relaxation.b
        sizes = np.abs(current.x)
        for L, (_, at) in zip(current.factors, self.batches, strict=True):
            lengths = np.linalg.norm(L, axis=2, keepdims=True)
            sizes[at] = vectorize.to_vector(lengths * lengths.mT)
        terms = abs(A) @ sizes + np.abs(b)
        residual = np.abs(np.concatenate([np.zeros(self.first), current.residual]))
        converged = bool(np.all(residual <= RESIDUAL * terms + self.floor))
        level = self.relaxation.level(current.x) if self.level is None else self.level
        ranks = np.zeros(len(self.relaxation.slots), dtype=int)
        for L, members in zip(current.factors, self.members, strict=True):
            ranks[members] = L.any(axis=1).sum(axis=1)
        return Identity(current.x, level, residual + EPSILON * terms, converged, ranks)

    def step(self, current: _Iterate, damping: float) -> _Iterate:
        """The least change of the factors that removes the residual to first order.

        It is L + WL with W = A'y, which changes Q = LL' by WQ + QW.
        """
        grams = [L @ L.mT for L in current.factors]
        solve = self._factorised if self.direct else self._iterated
        w = self.A.T @ solve(grams, current.residual, damping)
        factors = [
            L + vectorize.to_matrix(w[at], n) @ L
            for L, (n, at) in zip(current.factors, self.batches, strict=True)
        ]
        return self._iterate(factors, current.x + w)

    @cached_property
    def _unpacked(self) -> tuple[Sparse, Sparse]:
        """A on the free coordinates and all entries of each block, and the pattern of W -> WQ."""
        columns, weights, orders = [self.free], [np.ones(len(self.free))], [np.ones_like(self.free)]
        for n, at in self.batches:
            i, j = np.sort(np.divmod(np.arange(n * n), n), axis=0)
            columns.append(at[:, vectorize.index(i, j)].ravel())
            weights.append(np.tile(1 / vectorize.weight(i, j), len(at)))
            orders.append(np.full(len(at) * n, n))
        sizes = np.concatenate(orders)
        lengths, starts = np.repeat(sizes, sizes), np.repeat(boundaries(sizes)[:-1], sizes)
        pattern = sp.csr_array(
            (np.ones(lengths.sum()), ranges(starts, lengths), boundaries(lengths)),
            (len(lengths),) * 2,
        )
        return self.A[:, np.concatenate(columns)] @ sp.diags_array(np.concatenate(weights)), pattern

    def _factorised(self, grams: list[Array], residual: Array, damping: float) -> Array:
        A, product = self._unpacked
        blocks = [np.repeat(2 * Q, Q.shape[1], axis=0).ravel() for Q in grams]
        product.data = np.concatenate([np.ones(len(self.free)), *blocks])
        normal = A @ product @ A.T
        return _solve(normal + sp.diags_array(damping + RESIDUAL * normal.diagonal()), residual)

    def _iterated(self, grams: list[Array], residual: Array, damping: float) -> Array:
        def apply(y: Array) -> Array:
            w = self.A.T @ y
            for Q, (n, at) in zip(grams, self.batches, strict=True):
                half = vectorize.to_matrix(w[at], n) @ Q
                w[at] = vectorize.to_vector(half + half.mT)
            return self.A @ w + damping * y

        sizes = np.ones(self.A.shape[1])
        for Q, (n, at) in zip(grams, self.batches, strict=True):
            i, j, _ = vectorize.layout(n)
            sizes[at] = Q[:, i, i] + Q[:, j, j]
        jacobi = sp.diags_array(1 / (self.A.power(2) @ sizes + damping))
        operator = LinearOperator(jacobi.shape, apply, dtype=float)
        return cg(operator, residual, rtol=_CG_ACCURACY, maxiter=_CG_STEPS, M=jacobi)[0]


def _solve(normal: Sparse, right: Array) -> Array:
    """Solve a positive definite system; zero if rounding has made it singular."""
    try:
        if normal.nnz > _DENSE_SHARE * len(right) ** 2:
            factor = scipy.linalg.cho_factor(normal.toarray(), check_finite=False)
            return scipy.linalg.cho_solve(factor, right, check_finite=False)
        return symmetric_lu(normal).solve(right)
    except (np.linalg.LinAlgError, RuntimeError):
        return np.zeros(len(right))
