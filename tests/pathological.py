"""Problems with a known duality gap or weak infeasibility, after Pataki, and Liu and Pataki."""

import numpy as np

from tests.planting import Planted
from tests.support import symmetric


def _staircase(rng, sizes, n):
    """Rows that are definite on one group of rows of X each, once the groups before are zero.

    Each also has random entries in the rows and columns of those groups.
    """
    rows, start = [], 0
    for size in sizes:
        row = np.rint(2 * symmetric(rng, n))
        row[start:, start:] = 0
        if start:  # the tie to the last row of X keeps the face from being exposed in one step
            row[start - 1, -1] = row[-1, start - 1] = rng.choice([-2, -1, 1, 2])
        group = np.arange(start, start + size)
        row[group, group] = rng.integers(1, 4, size)
        rows.append(row)
        start += size
    return rows


def weakly_infeasible(rng):
    """The last row of the staircase asks for a negative sum of diagonal entries.

    X00 = 0 can be missed by as little as one likes, with a last diagonal entry that grows.
    """
    sizes = rng.integers(1, 3, rng.integers(2, 6))
    n = sizes.sum() + rng.integers(1, 3)
    C = np.diag(np.arange(n) < sizes.sum()) * float(rng.integers(0, 2))
    b = np.r_[np.zeros(len(sizes) - 1), -rng.integers(1, 10)]
    return Planted(("psd",), [C], [[row] for row in _staircase(rng, sizes, n)], b, np.inf)


def duality_gap(rng):
    """The last row fixes a diagonal entry, which is the optimum. The dual's optimum is zero."""
    sizes = np.r_[rng.integers(1, 3, rng.integers(1, 5)), 1]
    last = sizes.sum() - 1
    n = last + 1 + rng.integers(1, 3)
    rows, value = _staircase(rng, sizes, n), float(rng.integers(1, 11))
    C = np.diag((np.arange(n) <= last) * 1.0)
    b = np.r_[np.zeros(len(sizes) - 1), value * rows[-1][last, last]]
    return Planted(("psd",), [C], [[row] for row in rows], b, value)


def as_lmi(problem):
    """A problem whose dual side is this one's primal: X is X0 plus the kernel of the rows.

    Stated in the form "dual", it has the same value up to the constant that is returned with it.
    """
    n = len(problem.C[0])
    i, j = np.triu_indices(n)
    A = np.array([row[0][i, j] * np.where(i == j, 1, 2) for row in problem.A])
    pivots = [np.flatnonzero((i == j) & (row != 0))[-1] for row in A]
    rest = np.setdiff1d(np.arange(len(i)), pivots)
    solved = np.linalg.solve(A[:, pivots], np.column_stack([problem.b, -A[:, rest]]))
    vectors = np.zeros((1 + len(rest), len(i)))
    vectors[:, pivots], vectors[1:, rest] = solved.T * (np.abs(solved.T) > 1e-12), np.eye(len(rest))
    matrices = np.zeros((len(vectors), n, n))
    matrices[:, i, j] = matrices[:, j, i] = vectors
    costs = np.einsum("kij,ij->k", matrices, problem.C[0])
    rows = [[-matrix] for matrix in matrices[1:]]
    return Planted(("psd",), [matrices[0]], rows, -costs[1:], costs[0] - problem.optimum)


def disguised(rng, problem, rotate=True):
    """The same problem after random row operations and a rotation."""
    m, n = len(problem.b), len(problem.C[0])
    T, Q = (np.linalg.qr(rng.standard_normal((k, k)))[0] for k in (m, n))
    T, Q = T * rng.uniform(1, 3, m), Q if rotate else np.eye(n)
    rows = np.einsum("ik,kab->iab", T, [Q.T @ row[0] @ Q for row in problem.A])
    C = [Q.T @ problem.C[0] @ Q]
    return Planted(("psd",), C, [[row] for row in rows], T @ problem.b, problem.optimum)


def pathological(seed, disguise=None):
    """The stated problem and its optimum. `disguise` is None, "rows" or "rotated"."""
    rng = np.random.default_rng(seed)
    problem, form = (duality_gap, weakly_infeasible)[seed % 2](rng), "primal"
    if seed % 4 >= 2:
        problem, form = as_lmi(problem), "dual"
    if disguise:
        problem = disguised(rng, problem, disguise == "rotated")
    return problem.stated(form, rng.choice(["min", "max"]))
