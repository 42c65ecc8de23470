"""The symmetries that a program shows by itself."""

from __future__ import annotations

from collections.abc import Iterable

import numpy as np

from symdss.linalg.types import Array
from symdss.modeling.polynomial import monomials
from symdss.modeling.polynomial.scaling import ScaledProgram


def sign_characters(scaled: ScaledProgram, ties: Iterable[tuple[int, int]] = ()) -> Array:
    """A label for each variable, and a last zero for the padding.

    The exclusive or of a monomial's labels tells how the sign changes that keep the program act on
    it: zero if it is invariant. This is the parity of its exponents modulo those of the data. Only
    the changes that treat both variables of each of the `ties` alike are considered.
    """
    rows = [_parity(tie) for tie in ties]
    for w, p in enumerate((scaled.objective, *scaled.weights), start=-1):
        parities = [_parity(word) for word in p.words.tolist()]
        # An equality may change sign as a whole.
        rows += [row ^ parities[0] for row in parities] if w >= scaled.first_equality else parities
    # Gaussian elimination modulo two, with each row held in the bits of an integer.
    pivots: dict[int, int] = {}
    for row in rows:
        while row and (top := row.bit_length() - 1) in pivots:
            row ^= pivots[top]
        if row:
            pivots[top] = row
    labels = monomials.marks(np.append(np.arange(len(scaled.scale)), -1)).tolist()
    for top in sorted(pivots):  # back substitution: a pivot variable's label follows from others
        rest, labels[top] = pivots[top] ^ (1 << top), 0
        while rest:
            labels[top] ^= labels[v := rest.bit_length() - 1]
            rest ^= 1 << v
    return np.array(labels, dtype=np.uint64)


def _parity(word: Iterable[int]) -> int:
    bits = 0
    for v in word:
        bits ^= 1 << v if v >= 0 else 0
    return bits


def may_permute(scaled: ScaledProgram) -> bool:
    """False if colour refinement tells all variables apart, so that no symmetry can move one.

    Otherwise `symmetrize` finds what there is, in the semidefinite program.
    """
    stack, n = monomials.Stack([scaled.objective, *scaled.weights]), len(scaled.scale)
    kinds = np.searchsorted([1, 1 + scaled.first_equality], stack.owner, side="right")
    # Single precision gives coefficients that differ by rounding the same bits.
    sizes = np.abs(stack.coefficients).astype(np.float32).view(np.int32).astype(np.int64)
    own = monomials.marks(3 * sizes + kinds)
    term, letter = np.nonzero(stack.words >= 0)
    colours, count = np.zeros(n, dtype=np.int64), 0
    while count < (count := int(colours.max()) + 1) < n:
        terms = monomials.marks(own + monomials.keys(np.append(colours, -1)[stack.words]))
        polynomials = np.zeros(stack.count, dtype=np.uint64)
        np.add.at(polynomials, stack.owner, terms)
        seen = monomials.marks(colours)
        met = monomials.marks(terms + polynomials[stack.owner])
        np.add.at(seen, stack.words[term, letter], met[term])
        colours = np.unique(seen, return_inverse=True)[1]
    return bool(count < n)
