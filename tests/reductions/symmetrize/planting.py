"""Problems with a planted symmetry, and their comparison with the unreduced solve."""

import numpy as np
import pytest
import scipy.linalg

import symdss as sd
from benchmarks.wedderburn import planted_algebra
from tests.support import blocks, inner, symmetric, verify


def shapes(reduced):
    return sorted((b.size, b.multiplicity, b.field) for b in reduced.blocks)


def elements(generators):
    """Every element of a small matrix group."""
    found = [np.eye(len(generators[0]))]
    for element in found:
        for g in generators:
            if not any(np.allclose(g @ element, known) for known in found):
                found.append(g @ element)
    return found


def permutation_matrix(images, signs=1):
    return np.eye(len(images))[:, list(images)] * signs


def feasible(C, A, X=None):
    """(C, A, b) with a trace row first, and X, by default the identity, strictly feasible."""
    identity = [np.eye(len(c)) if c.ndim == 2 else np.ones(len(c)) for c in blocks(C)]
    A = [identity if isinstance(C, list) else identity[0], *A]
    return C, A, np.array([inner(row, A[0] if X is None else X) for row in A])


def invariant(generators, seed=0, orbits=1, fixed=4, field="real", density=1.0):
    """Data that the group preserves: `fixed` invariant rows, and `orbits` that it permutes."""
    rng, group = np.random.default_rng(seed), elements(generators)
    n = len(group[0])

    def orbit():
        keep = np.triu(rng.random((n, n)) < density)
        matrix = symmetric(rng, n, field) * (keep | keep.T)
        return [g @ matrix @ g.conj().T for g in group]

    C, spread = sum(orbit()), sum(orbit())
    A = [sum(orbit()) for _ in range(fixed)] + [row for _ in range(orbits) for row in orbit()]
    return feasible(C, A, np.eye(n) + spread / (2 * np.linalg.norm(spread, 2)))


def in_algebra(planted, seed=0, m=6):
    C, *A = planted_algebra(np.random.default_rng(seed), planted, m + 1, symmetric=True)
    return feasible(C, A)


def turned(data, seed=0, field="real"):
    """The data in a random basis of each PSD block."""
    C, A, b = data
    rng = np.random.default_rng(seed)
    bases = [scipy.linalg.eigh(symmetric(rng, len(c), field))[1] for c in blocks(C)]

    def turn(matrix):
        pairs = zip(bases, blocks(matrix), strict=True)
        return [Q @ M @ Q.conj().T if M.ndim == 2 else M for Q, M in pairs]

    return turn(C), [turn(row) for row in A], b


def optimum(problem):
    result = sd.solve(problem, symmetry=False, sparsity=False)
    assert result.status == "optimal"
    return pytest.approx(result.value, rel=2e-6, abs=2e-6)


def reduce_and_verify(data, group=None, **options):
    """Symmetrize, solve, and verify the lifted answer on the matrices themselves."""
    problem = sd.Problem(*data, **options)
    reduced = sd.symmetrize(problem, group)
    result = sd.solve(reduced)
    verify(result, *data, sense=options.get("sense", "min"))
    rows = reduced.problem.A.toarray()
    assert not reduced.changed or np.linalg.matrix_rank(rows) == len(rows)
    return reduced


SHIFT = permutation_matrix([1, 2, 0])
# Left multiplication by i and j, which generate the quaternion group.
Q8 = [
    permutation_matrix([1, 0, 3, 2], [1, -1, 1, -1]),
    permutation_matrix([2, 3, 0, 1], [1, -1, -1, 1]),
]
