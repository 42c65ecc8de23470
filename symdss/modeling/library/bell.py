"""The NPA relaxation of a Bell functional of two parties (Navascués, Pironio and Acín, 2008).

A measurement with o outcomes is described by o - 1 observables: with the constant, an orthonormal
basis of the functions of its outcome. For two outcomes that is the usual ±1 observable. Relabelling
outcomes, settings or parties then acts orthogonally on the moment matrix, so `symmetrize` finds
these symmetries from the data. On the usual projectors they act by congruences that it cannot see.
"""

from __future__ import annotations

import itertools
import re
from collections import defaultdict
from typing import Any

import numpy as np
import scipy.sparse as sp
from scipy.linalg import helmert

from symdss.core import vectorize
from symdss.core.arrays import numeric, whole
from symdss.core.cones import PSD, Cones
from symdss.core.problem import Problem, conic
from symdss.errors import InputError
from symdss.linalg.types import Array, Sparse, ranges
from symdss.machine import require_memory
from symdss.tolerances import CANCELLATION

# A product of one party's observables, each a pair (setting, number of the observable from 1). No
# two neighbours have the same setting.
Word = tuple[tuple[int, int], ...]


def bell(W: Any, level: int | str = 1) -> Problem:
    """State the NPA upper bound on the quantum value of a Bell functional of two parties.

    The functional is the sum of ``W[a, b, x, y] p(a, b | x, y)``.

    Parameters
    ----------
    W : array_like
        Real coefficients, indexed by Alice's outcome, Bob's outcome, Alice's setting and Bob's
        setting. The four lengths may differ. If a setting has fewer outcomes than others of its
        party, repeat the coefficients of one of them.
    level : int or str
        The rows of the moment matrix are the products of at most so many observables. A string
        such as "1+AB" or "2+AAB+ABB" adds the products with those numbers of factors from each
        party.

    Returns
    -------
    Problem
        An LMI to be maximised. Its variables are the moments, and its matrix the moment matrix.

    Examples
    --------
    >>> import numpy as np
    >>> import symdss as sd
    >>> a, b, x, y = np.indices((2, 2, 2, 2))
    >>> chsh = (-1.0) ** (a + b + x * y)
    >>> round(sd.solve(sd.relaxations.bell(chsh, 1)).value, 4)
    2.8284
    """
    W = numeric(W, "W")
    if W.ndim != 4 or not W.size or np.iscomplexobj(W):
        raise InputError(
            f"W must be real, with axes for two outcomes and two settings; its shape is {W.shape}"
        )
    alice, bob = _Party(W.shape[0], W.shape[2]), _Party(W.shape[1], W.shape[3])
    shapes = _word_lengths(level)
    order = sum(alice.count(p) * bob.count(q) for p, q in shapes)
    require_memory(200.0 * min(order, 10**100) ** 2, f"the moment matrix of level {level}")
    rows = [uv for p, q in shapes for uv in itertools.product(alice.words(p), bob.words(q))]

    # Entry (uv, u'v') is the moment of (u* u')(v* v'), a product of one sum for each party.
    i, j, _ = vectorize.layout(order)
    left = alice.products([u for u, _ in rows], i, j)
    right = bob.products([v for _, v in rows], i, j)
    entry, u, v, values = _row_products(left, right)

    # The matrix may be taken real, so a word and its reverse have one moment.
    def moment(u: Array, v: Array) -> Array:
        width = len(bob.numbers)
        return np.minimum(u * width + v, alice.reverses()[u] * width + bob.reverses()[v])

    moments, variable = np.unique(moment(u, v), return_inverse=True)
    F = sp.csr_array((values * vectorize.weight(i, j)[entry], (variable, entry)))

    # p(a, b | x, y) is the sum of V[k, a] V[l, b] <A_xk B_yl>, over the numbers of outcomes.
    terms = np.einsum("abxy,ka,lb->xkyl", W, alice.values, bob.values) / W[:, :, 0, 0].size
    where = moment(alice.observables()[:, :, None, None], bob.observables())
    where = np.searchsorted(moments, where).ravel()
    gain = np.bincount(where, terms.ravel(), len(moments))
    sizes = np.broadcast_to(np.abs(W).mean(axis=(0, 1))[:, None, :, None], terms.shape)
    gain[np.abs(gain) < CANCELLATION * np.bincount(where, sizes.ravel(), len(moments))] = 0
    # Moment 0 is that of the empty word, which is 1.
    cones = Cones(PSD, order)
    return conic(F[:1], -F[1:], gain[1:], cones, offset=gain[0], sense="max", form="dual")


def _word_lengths(level: Any) -> list[tuple[int, int]]:
    """The pairs (Alice's factors, Bob's factors) of the rows, shortest first."""
    extra: list[str] = []
    if isinstance(level, str):
        if not re.fullmatch(r"[0-9]{1,9}(\+[AB]+)*", spelled := level.replace(" ", "").upper()):
            raise InputError(f"level must be an integer or a string like '1+AB', not {level!r}")
        first, *extra = spelled.split("+")
        level = int(first)
    total = whole(level, "level", most=1000)
    lengths = {(p, q) for p in range(total + 1) for q in range(total + 1 - p)}
    for word in extra:
        # With the shorter products too, the span of the rows is the same in every basis.
        lengths |= set(itertools.product(range(word.count("A") + 1), range(word.count("B") + 1)))
    return sorted(lengths, key=lambda pair: (sum(pair), pair[1]))


class _Party:
    """The algebra of one party's measurements.

    Observable k of any setting takes the value `values[k, a]` on outcome a; number 0 is the
    constant. `numbers` numbers the words that have occurred, the empty one first.
    """

    def __init__(self, outcomes: int, settings: int) -> None:
        self.outcomes, self.settings = outcomes, settings
        self.values = helmert(outcomes, full=True) * np.sqrt(outcomes)
        # Observables k and l of one setting multiply to the sum of table[k, l, m] times number m.
        table = np.einsum("ka,la,ma->klm", self.values, self.values, self.values) / outcomes
        # Exact integers keep the data of two outcomes, and every zero, free of rounding.
        self.values, self._table = (
            np.where(np.abs(M - M.round()) < CANCELLATION, M.round(), M)
            for M in (self.values, table)
        )
        self.numbers: dict[Word, int] = {(): 0}

    def count(self, length: int) -> int:
        """How many words have this length."""
        choices = self.settings * (self.settings - 1) ** (length - 1) if length else 1
        return choices * (self.outcomes - 1) ** length

    def words(self, length: int) -> list[Word]:
        letters = list(itertools.product(range(self.settings), range(1, self.outcomes)))
        words: list[Word] = [()]
        for _ in range(length):
            words = [(*w, new) for w in words for new in letters if not w or w[-1][0] != new[0]]
        return words

    def _product(self, u: Word, v: Word) -> dict[Word, float]:
        """u* v as a combination of words."""
        if not u or not v or u[0][0] != v[0][0]:
            return {u[::-1] + v: 1.0}
        setting, weights = u[0][0], self._table[u[0][1], v[0][1]]
        total = defaultdict(float, self._product(u[1:], v[1:]) if weights[0] else {})
        for m in np.flatnonzero(weights[1:]).tolist():
            total[(*u[:0:-1], (setting, m + 1), *v[1:])] += weights[m + 1]
        return total

    def products(self, words: list[Word], i: Array, j: Array) -> Sparse:
        """Row k holds the coefficients of `words[i[k]]`* `words[j[k]]`, by the words' numbers."""
        distinct = {word: k for k, word in enumerate(dict.fromkeys(words))}
        place, size = np.array([distinct[word] for word in words]), len(distinct)
        pairs, inverse = np.unique(place[i] * size + place[j], return_inverse=True)
        listed, terms = list(distinct), []
        for row, pair in enumerate(pairs.tolist()):
            for word, value in self._product(listed[pair // size], listed[pair % size]).items():
                self.numbers.setdefault(word[::-1], len(self.numbers))
                terms.append((value, row, self.numbers.setdefault(word, len(self.numbers))))
        values, rows, columns = zip(*terms, strict=True)
        return sp.csr_array((values, (rows, columns)))[inverse]

    def reverses(self) -> Array:
        """The number of each word's reverse."""
        return np.array([self.numbers[word[::-1]] for word in self.numbers])

    def observables(self) -> Array:
        """The word that each observable is, by setting and number."""
        singles = [self.numbers[word] for word in self.words(1)]
        table = np.array(singles, dtype=np.int64).reshape(self.settings, self.outcomes - 1)
        return np.pad(table, ((0, 0), (1, 0)))


def _row_products(left: Sparse, right: Sparse) -> tuple[Array, Array, Array, Array]:
    """The products of the nonzeros of two matrices within each row: row, both columns, value."""
    left = left.tocoo()
    counts = np.diff(right.indptr)[left.row]
    chosen = ranges(right.indptr[left.row], counts)
    row, column, value = (np.repeat(part, counts) for part in (left.row, left.col, left.data))
    return row, column.astype(np.int64), right.indices[chosen], value * right.data[chosen]
