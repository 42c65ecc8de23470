"""Candidate minimizers from the moments that solve a relaxation's dual."""

from __future__ import annotations

import numpy as np

from symdss.linalg.types import Array, largest
from symdss.modeling.polynomial import monomials
from symdss.modeling.polynomial.cliques import Clique
from symdss.modeling.polynomial.relaxation import Relaxation

_RANK = 1e-5  # eigenvalues of a moment matrix below this share of the largest are noise
_AGREEMENT = 1e-2  # moments are accurate to about the square root of the solver's error
_MOST_POINTS = 64  # gluing multiplies their number with every clique
_MOST_SHIFTED = 5e6  # entries of the localizing matrices of all variables together


class Moments:
    """The linear functional on monomials that the multipliers y define."""

    def __init__(self, relaxation: Relaxation, y: Array) -> None:
        self._relaxation, self._values = relaxation, np.concatenate([[1.0], -y, [np.nan]])

    def _of(self, *factors: Array) -> Array:
        """The moment of each product of one word from each array; NaN where it is unknown."""
        keys = characters = np.zeros((), dtype=np.uint64)
        for words in factors:
            keys = np.add.outer(keys, monomials.keys(words))
            own = np.bitwise_xor.reduce(self._relaxation.characters[words], axis=1)
            characters = np.bitwise_xor.outer(characters, own)
        found = self._values[monomials.find(self._relaxation.keys, keys)]
        return np.where(characters == 0, found, 0.0)

    def radius(self) -> Array:
        """The root mean square of each variable; zero where it is unknown."""
        n = len(self._relaxation.scaled.scale)
        squares = self._of(np.repeat(np.arange(n)[:, None], 2, axis=1))
        return np.sqrt(np.maximum(np.nan_to_num(squares), 0.0))

    def atoms(self, clique: Clique) -> Array | None:
        """The points of the measure that a flat truncation of the moment matrix comes from.

        They are the joint eigenvalues of the multiplications by each variable (Curto and Fialkow;
        Henrion and Lasserre), which commute exactly if there is a flat extension.
        """
        variables = sorted(clique.variables)
        linear = monomials.up_to(variables, 1)
        second = self._of(linear, linear)
        for degree in range(clique.order - 1, -1, -1):
            if Clique(clique.variables, degree).monomials() ** 2 * len(linear) > _MOST_SHIFTED:
                continue
            basis = monomials.up_to(variables, degree)
            shifted = _known(self._of(linear, basis, basis))
            if shifted is None:
                return None
            values, vectors = np.linalg.eigh(shifted[0])
            kept = values > _RANK * values[-1]
            whiten = vectors[:, kept] / np.sqrt(values[kept])
            operators = whiten.T @ shifted[1:] @ whiten
            generic = np.random.default_rng(0).standard_normal(len(variables))
            joint = np.linalg.eigh(np.tensordot(generic, operators, 1))[1]
            diagonalised = joint.T @ operators @ joint
            points = np.diagonal(diagonalised, axis1=1, axis2=2).T
            lifted = np.column_stack([np.ones(len(points)), points])
            weights = (shifted[0, 0] @ whiten @ joint) ** 2
            misfit = np.nan_to_num(second - (lifted.T * weights) @ lifted)
            off = diagonalised * (1 - np.eye(len(points)))
            if max(largest(off), largest(misfit)) <= _AGREEMENT * (1 + largest(points)):
                return points
        return None

    def candidates(self, samples: int, rng: np.random.Generator) -> tuple[Array, list[int]]:
        """Points to polish, and the cliques whose moment matrices are not flat.

        Atoms that agree on shared variables are glued from clique to clique. A clique without
        atoms is drawn from the normal distribution that has its first and second moments.
        """
        cover, n = self._relaxation.cover, len(self._relaxation.scaled.scale)
        points, placed, unresolved = np.zeros((1, n)), np.zeros(n, dtype=bool), []
        for k, clique in enumerate(cover):
            variables, atoms = np.array(sorted(clique.variables)), self.atoms(clique)
            old = placed[variables]
            if atoms is None:
                unresolved.append(k)
                points = np.resize(points, (max(len(points), samples), n))
                fresh = self._drawn(variables, old, points[:, variables[old]], rng)
            else:
                apart = points[:, None, variables[old]] - atoms[None, :, old]
                distance = np.abs(apart).max(axis=2, initial=0.0)
                near = distance <= distance.min(axis=1, keepdims=True) + _AGREEMENT
                point, atom = rng.permutation(np.argwhere(near))[:_MOST_POINTS].T
                points, fresh = points[point], atoms[atom][:, ~old]
            points[:, variables[~old]], placed[variables] = fresh, True
        mean = np.nan_to_num(self._of(np.arange(n)[:, None]))
        return np.vstack([points, mean]) if unresolved else points, unresolved

    def _drawn(self, variables: Array, old: Array, given: Array, rng: np.random.Generator) -> Array:
        """Samples of the new variables, conditioned on each row of values of the `old` ones."""
        words = variables[:, None]
        mean = np.nan_to_num(self._of(words))
        covariance = np.nan_to_num(self._of(words, words) - np.outer(mean, mean))
        inner, across = covariance[old][:, old], covariance[old][:, ~old]
        gain = np.linalg.lstsq(inner + _RANK * np.eye(len(inner)), across)[0]
        values, vectors = np.linalg.eigh(covariance[~old][:, ~old] - across.T @ gain)
        noise = rng.standard_normal((len(given), len(values))) * np.sqrt(np.maximum(values, 0.0))
        return mean[~old] + (given - mean[old]) @ gain + noise @ vectors.T


def _known(shifted: Array) -> Array | None:
    """Principal submatrices without unknown moments that keep the monomial 1, if there are any."""
    missing = np.isnan(shifted.sum(axis=0))
    if missing[0, 0]:
        return None
    kept = np.arange(len(missing))
    while (counts := missing[np.ix_(kept[1:], kept)].sum(axis=1)).any():
        kept = np.delete(kept, len(counts) - np.argmax(counts[::-1]))
    return shifted[:, kept][:, :, kept]
