"""A group on the variables, carried over to the rows of the Gram matrices."""

from __future__ import annotations

import math
from collections import Counter
from functools import cache
from typing import Any

import numpy as np
import scipy.sparse as sp

from symdss.algebra.generator import generators
from symdss.algebra.unitary import unitarised
from symdss.chordal.graph import components, from_pattern
from symdss.core.problem import Problem, derived
from symdss.errors import InputError
from symdss.linalg.types import Array, Sparse, boundaries
from symdss.modeling.polynomial import exact
from symdss.modeling.polynomial.cliques import Clique
from symdss.modeling.polynomial.monomials import Polynomial, Stack, Word
from symdss.modeling.polynomial.relaxation import Relaxation
from symdss.modeling.polynomial.scaling import ScaledProgram
from symdss.pipeline.results.reduced import Reduced
from symdss.reductions.presolve.free import eliminate_free
from symdss.reductions.symmetrize import symmetrize
from symdss.tolerances import ORTHOGONALITY

# Generators are accepted with errors up to ORTHOGONALITY. Values must agree a digit better, so that
# the relaxation passes the test of `symmetrize` too.
_INVARIANT = ORTHOGONALITY / 10
_POINTS = 4  # two polynomials that agree at a few random points are equal with probability one


class Action:
    """Linear maps of the variables that keep the objective and permute the constraints.

    The scalings that it is used with have no shift and one scale, so that the maps stay the same.
    """

    def __init__(self, group: Any, scaled: ScaledProgram) -> None:
        parsed = generators(group, len(scaled.scale))
        self._maps = [g.sparse() for g in parsed]
        self.rotates = any(g.permutation is None for g in parsed)
        for k, U in enumerate(self._maps):
            if np.iscomplexobj(U.data):
                raise InputError(f"generator {k} is complex, but the variables are real")
        self._images = [_permuted(scaled, U, k) for k, U in enumerate(self._maps)]
        if any(g.oblique is not None for g in parsed):
            unitarised(self._maps)  # raises unless the group is compact

    def ties(self) -> tuple[tuple[int, int], ...]:
        """Pairs of variables that must change sign together, for the group to respect the change.

        They join the finest sets of variables whose spans the group permutes. It then permutes the
        sign changes that are constant on those sets, and so the blocks that these split off.
        """
        n = self._maps[0].shape[0] if self._maps else 0
        labels, count = np.arange(n), n + 1
        while self.rotates and count > (count := int(labels.max()) + 1):
            sets = sp.csr_array((np.ones(n), (np.arange(n), labels)))
            images = sp.hstack([sets, *(abs(U) @ sets for U in self._maps)])
            labels = components(from_pattern(images @ images.T))
        firsts = np.unique(labels, return_index=True)[1][labels].tolist()
        return tuple((first, v) for v, first in enumerate(firsts) if first != v)

    def closed(self, needs: list[Clique]) -> list[Clique]:
        """Each need together with the variables that the group mixes with its own."""
        if not self.rotates:
            return needs
        label = components(
            from_pattern(sum(abs(U).T @ abs(U) + abs(U) @ abs(U).T for U in self._maps))
        )
        return [
            Clique(
                frozenset(np.flatnonzero(np.isin(label, label[list(variables)])).tolist()), order
            )
            for variables, order in needs
        ]

    def reduced(self, relaxation: Relaxation, problem: Problem, seed: int) -> tuple[Reduced, Array]:
        """The problem, symmetrized, and the factors that take its x to the relaxation's."""
        group, factors = self._on_rows(relaxation)
        chain = Reduced(derived(problem, c=problem.c * factors, A=problem.A * factors))
        if self.rotates:  # `symmetrize` can permute free variables, but not rotate them
            chain = chain.then(eliminate_free, fill=np.inf)
        return chain.then(symmetrize, group or None, seed), factors

    def _on_rows(self, relaxation: Relaxation) -> tuple[list[Sparse], Array]:
        """The generators on the PSD rows, and the factors on x that keep orthogonal ones so.

        A generator that does not permute the blocks, as when it moves a chordal extension, is left
        out.
        """
        weights = relaxation.scaled.weights
        blocks = [
            (slot.weight, [_word(row) for row in slot.basis.tolist()])
            for slot in relaxation.slots
            if slot.square
        ]
        factors = []
        for slot in relaxation.slots:
            lengths = np.sqrt([_multinomial(_word(row)) for row in slot.basis.tolist()] + [1.0])
            i, j = slot.pairs()
            factors.append(lengths[i] * lengths[j] / _norm(weights[slot.weight]))
        # Monomials times the roots of their multinomial coefficients are an orthonormal basis.
        D = np.sqrt([_multinomial(word) for _, words in blocks for word in words])
        found = (
            _substitution(*pair, blocks) for pair in zip(self._maps, self._images, strict=True)
        )
        on_rows = [sp.csr_array(R * D / D[:, None]) for R in found if R is not None]
        return on_rows, np.concatenate(factors)


def _word(row: list[int]) -> Word:
    return tuple(sorted(v for v in row if v >= 0))


def _multinomial(word: Word) -> float:
    return math.factorial(len(word)) / math.prod(map(math.factorial, Counter(word).values()))


def _norm(p: Polynomial) -> float:
    """Bombieri's norm, which orthogonal maps of the variables keep."""
    counts = [_multinomial(_word(row)) for row in p.words.tolist()]
    return math.sqrt(np.sum(p.coefficients**2 / counts))


def _permuted(scaled: ScaledProgram, U: Sparse, k: int) -> list[tuple[int, float]]:
    """For each weight g, the weight h and the factor with g(Ux) = factor h(x), both at unit norm.

    They are found by values at random points. An inequality needs a positive factor.
    """
    polynomials = (scaled.objective, *scaled.weights)
    stack, norms = Stack(polynomials), np.array([_norm(p) or 1.0 for p in polynomials])
    points = np.random.default_rng(0).uniform(-1, 1, (_POINTS, len(scaled.scale)))
    before, after = (
        np.array([stack(u) for u in us]).T / norms[:, None] for us in (points, points @ U.T)
    )
    slack = _INVARIANT * (1 + np.abs(after).max(axis=1))
    if np.abs(after[0] - before[0]).max() > slack[0]:
        raise InputError(f"generator {k} changes the objective")
    before, after, slack = before[1:], after[1:], slack[1:]
    squares = np.where(before.any(axis=1), np.sum(before**2, axis=1), 1.0)
    images, first = [(0, 1.0)], scaled.first_equality
    for w in range(1, len(scaled.weights)):
        kin = np.arange(1, first) if w < first else np.arange(first, len(before))
        factors = before[kin] @ after[w] / squares[kin]
        factors = np.abs(factors) if w < first else factors
        errors = np.abs(factors[:, None] * before[kin] - after[w]).max(axis=1)
        if errors.min() > slack[w]:
            raise InputError(f"generator {k} takes a constraint to one that is not among them")
        images.append((int(kin[errors.argmin()]), float(factors[errors.argmin()])))
    return images


def _substitution(
    U: Sparse, images: list[tuple[int, float]], blocks: list[tuple[int, list[Word]]]
) -> Sparse:
    """The matrix whose columns are the basis monomials at Ux, or None if they leave the blocks.

    Each block also takes the square root of the factor on its weight.
    """
    linear: list[Any] = [
        {(int(v),): float(c) for v, c in zip(U.indices[a:b], U.data[a:b], strict=True)}
        for a, b in zip(U.indptr[:-1], U.indptr[1:], strict=True)
    ]

    @cache
    def image(word: Word) -> Any:
        return exact.product(image(word[:-1]), linear[word[-1]]) if word else exact.ONE

    starts = boundaries(np.array([len(words) for _, words in blocks]))
    homes = {(w, frozenset(words)): k for k, (w, words) in enumerate(blocks)}
    cells = []
    for k, (w, words) in enumerate(blocks):
        moved = [image(word) for word in words]
        weight, factor = images[w]
        target = homes.pop((weight, frozenset().union(*moved)), None)
        if target is None or len(blocks[target][1]) != len(words):
            return None
        row = {word: starts[target] + i for i, word in enumerate(blocks[target][1])}
        cells += [
            (c * factor**0.5, row[word], starts[k] + j)
            for j, p in enumerate(moved)
            for word, c in p.items()
        ]
    values, rows, columns = zip(*cells, strict=True)
    return sp.csr_array((values, (rows, columns)), (starts[-1],) * 2)
