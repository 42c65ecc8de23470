"""The monomials of each multiplier, and the ways to make them fewer."""

from __future__ import annotations

import math
from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from symdss import deadline
from symdss.chordal import clique_tree
from symdss.chordal.graph import components, from_edges
from symdss.core import vectorize
from symdss.linalg.types import Array
from symdss.machine import require_memory
from symdss.modeling.polynomial import monomials
from symdss.modeling.polynomial.cliques import Clique, Cover, Holders
from symdss.modeling.polynomial.monomials import Polynomial, Word
from symdss.modeling.polynomial.scaling import ScaledProgram

_SMALL_BASIS = 50  # up to here a reduction by equalities is worth more than the symmetry it breaks
_PIVOT = 0.1  # the least share of its equality's largest coefficient that a divisor must have
_ADVICE = "lower the order, or use term sparsity"


@dataclass(frozen=True)
class Structure:
    """What to exploit besides the cliques.

    `signs` splits by sign symmetry, and `symmetry` is what `solve` is told about the rest.
    `terms` is None, "block" or "chordal", and `steps` counts the
    rounds of support extension; None goes on until nothing changes. With `rotations`, a group
    mixes the monomials, so no basis is pruned, and the pairs of variables in `ties` change sign
    only together.
    """

    signs: bool = True
    symmetry: bool | None = None
    terms: str | None = None
    steps: int | None = 1
    rotations: bool = False
    ties: tuple[tuple[int, int], ...] = ()


class Slot(NamedTuple):
    """A multiplier of `weights[weight]`: v'Qv with Q PSD if `square`, else any c'v."""

    weight: int
    basis: Array
    square: bool

    def pairs(self) -> tuple[Array, Array]:
        """The two monomials of each coordinate; the second is -1 if there is only one."""
        n = len(self.basis)
        if self.square:
            i, j, _ = vectorize.layout(n)
            return i, j
        return np.arange(n), np.full(n, -1)

    def products(self, weight: Polynomial) -> Array:
        """The key of each coordinate's monomial times each term of the weight."""
        i, j = self.pairs()
        keys = np.append(monomials.keys(self.basis), np.uint64(0))
        return (keys[i] + keys[j])[:, None] + weight.keys


def putinar(scaled: ScaledProgram, cover: Cover, structure: Structure) -> list[Slot]:
    """A Gram matrix for each clique and each inequality in it; a polynomial for each equality."""
    holders = Holders(cover)
    homes = [list(range(len(cover))), *(holders(g.variables) for g in scaled.weights[1:])]
    leading: list[list[Word]] = [[] for _ in cover]
    free = []
    for w in range(scaled.first_equality, len(scaled.weights)):
        if not len((h := scaled.weights[w]).words):
            continue
        fitting = [k for k in homes[w] if 2 * cover[k].order >= h.degree]
        words = monomials.stacked(
            [_basis(cover[k], 2 * cover[k].order - h.degree) for k in fitting]
        )
        free.append(Slot(w, words[np.unique(monomials.keys(words), return_index=True)[1]], False))
        for k in fitting:
            leading[k] += _leading(h, cover[k], structure)
    squares = []
    for w, g in enumerate(scaled.weights[: scaled.first_equality]):
        for k in homes[w]:
            if (degree := cover[k].order - (g.degree + 1) // 2) < 0 or not len(g.words):
                continue
            if len(scaled.weights) == 1 and not structure.rotations:
                basis = _within_degrees(scaled.objective, cover[k])
            else:
                basis = _standard(_basis(cover[k], degree), leading[k])
            squares.append(Slot(w, basis, True))
    slots = _distinct(squares + free)
    entries = sum(
        len(s.basis) ** (1 + s.square) * len(scaled.weights[s.weight].words) for s in slots
    )
    largest = max(len(slot.basis) for slot in slots)
    require_memory(120.0 * entries, f"a relaxation with a basis of {largest} monomials", _ADVICE)
    return slots


def _basis(clique: Clique, degree: int) -> Array:
    n = len(clique.variables)
    size = min(math.comb(n + degree, n), 10**100)
    require_memory(50.0 * size * degree, f"a basis of degree {degree} in {n} variables", _ADVICE)
    return monomials.up_to(sorted(clique.variables), degree)


def _within_degrees(f: Polynomial, clique: Clique) -> Array:
    """A basis cut to the bounding box of half the Newton polytope; `pruned` does the rest."""
    order = min(clique.order, f.degree // 2)
    if order <= 2:
        return _basis(clique, order)
    words: list[Word] = [()]
    for v in sorted(clique.variables):
        most = int(np.sum(f.words == v, axis=1).max()) // 2
        require_memory(200.0 * len(words) * (most + 1), "the monomial basis", _ADVICE)
        words = [w + (v,) * k for w in words for k in range(min(most, order - len(w)) + 1)]
    return monomials.packed(sorted(words, key=lambda word: (len(word), word)))


def _leading(h: Polynomial, clique: Clique, structure: Structure) -> list[Word]:
    """The leading monomial of an equality in the graded order, if it is safe to divide by."""
    small = structure.symmetry is None and clique.monomials() <= _SMALL_BASIS
    general = not structure.terms and (structure.symmetry is False or small)
    if structure.rotations or not h.degree or not (general or len(h.variables) == 1):
        return []
    top = np.flatnonzero(monomials.degrees(h.words) == h.degree)
    word, k = max((tuple(h.words[k].tolist()), k) for k in top)
    return [word] if abs(h.coefficients[k]) >= _PIVOT * np.abs(h.coefficients).max() else []


def _standard(basis: Array, leading: list[Word]) -> Array:
    """Without multiples of the leading monomials, which the equalities express by the others."""
    for word in leading:
        divides = [np.sum(basis == v, axis=1) >= k for v, k in Counter(word).items()]
        basis = basis[~np.all(divides, axis=0)]
    return basis


def _distinct(slots: Sequence[Slot]) -> list[Slot]:
    unique = {(s.weight, monomials.keys(s.basis).tobytes()): s for s in slots if len(s.basis)}
    return list(unique.values())


def by_signs(slots: list[Slot], scaled: ScaledProgram, labels: Array) -> list[Slot]:
    """Split each Gram matrix by character, and keep the invariant part of each product."""
    if not labels.any():
        return slots
    parts = []
    for slot in slots:
        characters = np.bitwise_xor.reduce(labels[slot.basis], axis=1)
        own = np.bitwise_xor.reduce(labels[scaled.weights[slot.weight].words[0]])
        for character in dict.fromkeys(characters.tolist()) if slot.square else [own]:
            parts.append(slot._replace(basis=slot.basis[characters == np.uint64(character)]))
    return _distinct(parts)


def by_terms(slots: list[Slot], scaled: ScaledProgram, structure: Structure) -> list[Slot]:
    """Term sparsity (Wang, Magron and Lasserre): link two monomials if their product is in use.

    The blocks are each graph's components, or the cliques of a chordal extension. Their products
    are in use at the next step.
    """
    products = [slot.products(scaled.weights[slot.weight]) for slot in slots]
    squares = [2 * monomials.keys(slot.basis) for slot in slots if slot.weight == 0]
    used = np.unique(
        np.concatenate([p.keys for p in (scaled.objective, *scaled.weights)] + squares)
    )
    step = 0
    while True:
        deadline.check()
        parts = [
            part
            for slot, keys in zip(slots, products, strict=True)
            for part in _linked(slot, np.any(monomials.find(used, keys) >= 0, axis=1), structure)
        ]
        grown = [part.products(scaled.weights[part.weight]).ravel() for part in parts]
        before, used, step = len(used), np.unique(np.concatenate([used, *grown])), step + 1
        if step == structure.steps or len(used) == before:
            return _distinct(parts)


def _linked(slot: Slot, present: Array, structure: Structure) -> Iterator[Slot]:
    if not slot.square:
        yield slot._replace(basis=slot.basis[present])
        return
    i, j = slot.pairs()
    graph = from_edges(len(slot.basis), i[present], j[present])
    if structure.terms == "chordal":
        tree = clique_tree(graph)
        groups = [tree[k] for k in range(len(tree))]
    else:
        label = components(graph)
        groups = [np.flatnonzero(label == k) for k in range(label.max() + 1)]
    yield from (slot._replace(basis=slot.basis[group]) for group in groups)


class Entries(NamedTuple):
    """Every term of every multiplier times its weight.

    It is `value` times coordinate `column`, and its monomial `key` is the product of the rows
    `left` and `right` of the stacked bases (-1 for none) and row `term` of the stacked weights.
    """

    key: Array
    value: Array
    column: Array
    left: Array
    right: Array
    term: Array


def entries(slots: Sequence[Slot], scaled: ScaledProgram) -> Entries:
    first_term = np.cumsum([0] + [len(g.words) for g in scaled.weights])
    parts = [[np.zeros(0, dtype) for dtype in (np.uint64, float, int, int, int, int)]]
    row = column = 0
    for slot in slots:
        g, (i, j) = scaled.weights[slot.weight], slot.pairs()
        pair, term = np.divmod(np.arange(len(i) * len(g.words)), len(g.words))
        value = g.coefficients[term] * (vectorize.weight(i, j)[pair] if slot.square else 1.0)
        right = row + j[pair] if slot.square else j[pair]
        place = [column + pair, row + i[pair], right, first_term[slot.weight] + term]
        parts.append([slot.products(g).ravel(), value, *place])
        row, column = row + len(slot.basis), column + len(i)
    return Entries(*map(np.concatenate, zip(*parts, strict=True)))


def pruned(slots: list[Slot], scaled: ScaledProgram) -> list[Slot]:
    """Without the monomials whose diagonal entry must vanish.

    That is so where a zero coefficient equals a sum of diagonal entries of one sign. Repeated, this
    leaves nothing outside half the Newton polytope (Kojima, Kim and Waki), and often less.
    """
    found = entries(slots, scaled)
    keys, row = np.unique(found.key, return_inverse=True)
    absent = ~np.isin(keys, scaled.objective.keys) & (keys != 0)
    left, right, positive = found.left, found.right, found.value > 0
    ends = np.cumsum([len(slot.basis) for slot in slots])
    alive = np.ones(ends[-1] + 1, dtype=bool)
    while True:
        deadline.check()
        rises, falls = (
            np.bincount(row[sign | (left != right)], minlength=len(keys)) > 0
            for sign in (positive, ~positive)
        )
        doomed = (absent & ~(rises & falls))[row]
        if not doomed.any():
            break
        alive[left[doomed]] = False
        kept = alive[left] & alive[right]
        row, left, right, positive = row[kept], left[kept], right[kept], positive[kept]
    masks = np.split(alive, ends)
    return _distinct([s._replace(basis=s.basis[m]) for s, m in zip(slots, masks, strict=False)])
