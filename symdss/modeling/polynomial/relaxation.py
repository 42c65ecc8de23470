"""Putinar's relaxation as a semidefinite program."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import scipy.sparse as sp

from symdss.core.cones import FREE, PSD, Cones
from symdss.core.problem import Problem, conic
from symdss.linalg.types import Array, Sparse
from symdss.modeling.polynomial import bases, invariance, monomials
from symdss.modeling.polynomial.bases import Slot, Structure
from symdss.modeling.polynomial.cliques import Cover
from symdss.modeling.polynomial.scaling import ScaledProgram


@dataclass(frozen=True, eq=False)
class Relaxation:
    """The identity objective - level = sum of multipliers times weights, monomial by monomial.

    Row r of Ax = b is the monomial `words[r]`, whose key is `keys[r]`. Row 0 is the constant, where
    b is zero, so that x certifies the level -(Ax)[0]. `characters` label the sign symmetries.
    """

    scaled: ScaledProgram
    cover: Cover
    structure: Structure
    slots: tuple[Slot, ...]
    characters: Array
    keys: Array
    words: Array
    A: Sparse
    b: Array

    @cached_property
    def cones(self) -> Cones:
        kinds = [PSD if slot.square else FREE for slot in self.slots]
        return Cones(kinds, [len(slot.basis) for slot in self.slots])

    @cached_property
    def hopeless(self) -> bool:
        """Whether some term of the objective cannot be matched, however small it is."""
        entries = self.A.tocoo()
        block, i, j, _ = self.cones.locate(entries.col)
        free = (i != j) | (self.cones.kind[block] == FREE)
        helpful = free | (np.sign(entries.data) == np.sign(self.b[entries.row]))
        return bool(np.delete(self.b, entries.row[helpful]).any())

    def level(self, x: Array) -> float:
        """The level that multipliers x certify if they satisfy the other rows."""
        return -float((self.A[:1] @ x)[0])

    def highest_level(self) -> Problem:
        return conic(self.A[:1], self.A[1:], self.b[1:], self.cones, sense="max")

    def at_level(self, level: float) -> Problem:
        """The feasibility problem of one level."""
        b = np.concatenate([[-level], self.b[1:]])
        return conic(np.zeros(self.cones.dim), self.A.copy(), b, self.cones, sense="max")


def relax(scaled: ScaledProgram, cover: Cover, structure: Structure) -> Relaxation:
    if structure.symmetry is None and not invariance.may_permute(scaled):
        structure = replace(structure, symmetry=False)
    slots = bases.putinar(scaled, cover, structure)
    characters = np.zeros(len(scaled.scale) + 1, dtype=np.uint64)
    if structure.signs:
        characters = invariance.sign_characters(scaled, structure.ties)
    slots = bases.by_signs(slots, scaled, characters)
    if not structure.rotations:
        slots = bases.pruned(slots, scaled)
    if structure.terms:
        slots = bases.pruned(bases.by_terms(slots, scaled, structure), scaled)

    f, found = scaled.objective, bases.entries(slots, scaled)
    keys, first, row = np.unique(
        np.concatenate([f.keys, found.key]), return_index=True, return_inverse=True
    )
    b = np.bincount(row[: len(f.keys)], f.coefficients, len(keys)).astype(float)
    A = sp.csr_array((found.value, (row[len(f.keys) :], found.column)))
    A.resize(len(keys), A.shape[1])

    factors = monomials.stacked([slot.basis for slot in slots] + [np.full((1, 1), -1)])
    terms = monomials.stacked([g.words for g in scaled.weights])
    new = first >= len(f.keys)
    k = first[new] - len(f.keys)
    products = np.hstack([factors[found.left[k]], factors[found.right[k]], terms[found.term[k]]])
    place = np.where(new, len(f.keys) + np.cumsum(new) - 1, first)
    words = monomials.stacked([f.words, products])[place]
    return Relaxation(scaled, cover, structure, tuple(slots), characters, keys, words, A, b)
