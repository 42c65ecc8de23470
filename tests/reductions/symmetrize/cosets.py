"""Actions of small groups on the cosets of their subgroups, and problems that they preserve."""

from functools import cache

import numpy as np
import scipy.linalg

from tests.reductions.symmetrize.planting import Q8, feasible
from tests.support import symmetric


def affine(p, *factors):
    """The maps t -> t + 1 and t -> a t modulo p."""
    t = np.arange(p)
    return [(t + 1) % p, *(a * t % p for a in factors)]


def linear(p, *matrices):
    """Matrices over the integers modulo p, acting on the vectors."""
    n = len(matrices[0])
    vectors = np.array(list(np.ndindex((p,) * n)))
    return [np.ravel_multi_index(np.array(M) @ vectors.T % p, (p,) * n) for M in matrices]


def unsigned(matrices):
    """Signed permutations as plain ones, on the basis vectors and their negatives."""
    return [np.block([[g, -g], [-g, g]]).argmax(axis=0) for g in matrices]


# The comment lists the fields of the real irreducible representations.
GROUPS = {
    "Z4": affine(4),  # R C
    "Z6": affine(6),  # R C
    "S3": affine(3, 2),  # R
    "D4": affine(4, 3),  # R
    "Q8": unsigned(Q8),  # R H
    "A4": [[1, 2, 0, 3], [1, 0, 3, 2]],  # R C
    "Dic3": [[1, 2, 0, 3, 4, 5, 6], [0, 2, 1, 4, 5, 6, 3]],  # R C H
    "SD16": affine(8, 3),  # R C
    "F20": affine(5, 2),  # R C
    "F21": affine(7, 2),  # R C
    "S4": [[1, 2, 3, 0], [1, 0, 2, 3]],  # R
    "SL(2,3)": linear(3, [[1, 1], [0, 1]], [[0, 2], [1, 0]]),  # R C H
    "Z9:Z3": affine(9, 4),  # R C
    "Q8xS3": [np.r_[g, 8:11] for g in unsigned(Q8)] + [np.r_[:8, 8 + g] for g in affine(3, 2)],
}


@cache
def multiplication(name):
    """The table of products, with the identity first, and the places of the generators."""
    generators = [np.asarray(g) for g in GROUPS[name]]
    found = [tuple(range(len(generators[0])))]
    for element in found:
        found += sorted({tuple(g[list(element)].tolist()) for g in generators} - set(found))
    place = {element: k for k, element in enumerate(found)}
    table = np.array([[place[tuple(g[i] for i in h)] for h in found] for g in found])
    return table, [place[tuple(g.tolist())] for g in generators]


def on_cosets(table, element, signed):
    """Every element's matrix on the cosets of the cyclic subgroup that `element` generates.

    If `signed`, and the subgroup has even order, its character -1 is induced instead of 1.
    """
    powers = [0]
    while table[powers[-1], element]:
        powers.append(table[powers[-1], element])
    character = (-1.0 if signed and len(powers) % 2 == 0 else 1.0) ** np.arange(len(powers))
    firsts = np.unique(table[:, powers].min(axis=1))
    cosets = np.zeros((len(table), len(firsts)))
    cosets[table[firsts][:, powers], np.arange(len(firsts))[:, None]] = character
    return cosets[table[:, firsts]].swapaxes(1, 2)


def unequal_orbits(name, rng, most, signed):
    """Up to three coset actions of different lengths, with at most `most` points in all."""
    table, _ = multiplication(name)
    orbits = [on_cosets(table, k, signed) for k in rng.permutation(len(table))]
    by_length, chosen = {orbit.shape[1]: orbit for orbit in orbits}, []
    for length in sorted(by_length, reverse=True):
        if length <= most and len(chosen) < 3:
            chosen.append(by_length[length])
            most -= length
    return chosen


def joined(orbits, rng):
    """Every element's matrix on the union of the orbits, whose points are shuffled."""
    matrices = np.array([scipy.linalg.block_diag(*gs) for gs in zip(*orbits, strict=True)])
    order = rng.permutation(matrices.shape[1])
    return matrices[:, order][:, :, order]


def invariant_dimension(matrices, field):
    """The dimension of the invariant Hermitian matrices, from the character of the action."""
    character = np.trace(matrices, axis1=1, axis2=2)
    if field == "complex":
        return round(np.mean(np.abs(character) ** 2))
    return round(np.mean(character**2 + np.einsum("gij,gji->g", matrices, matrices)) / 2)


def invariant_data(matrices, rng, field):
    """(C, A, b) with generic invariant rows, and a unit diagonal, whose rows the group permutes."""
    n = matrices.shape[1]
    C, *A = ((matrices @ symmetric(rng, n, field) @ matrices.mT).mean(axis=0) for _ in range(4))
    return feasible(C, A + [np.diag(row) for row in np.eye(n)])
