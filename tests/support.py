"""Planted problems, and a verification that shares no code with the product's check."""

import numpy as np
import pytest
import scipy.sparse as sp


def symmetric(rng, n, field="real"):
    matrix = rng.standard_normal((n, n))
    if field == "complex":
        matrix = matrix + 1j * rng.standard_normal((n, n))
    return (matrix + matrix.conj().T) / 2


def planted(sizes=(5,), m=4, seed=0, field="real"):
    """(C, A, b, optimum), by blocks, built around a complementary pair X, Z."""
    rng = np.random.default_rng(seed)
    X, Z = [], []
    for n in sizes:
        Q = np.linalg.eigh(symmetric(rng, n, field))[1]
        weights = rng.uniform(1, 2, n)
        in_x = np.arange(n) < (n + 1) // 2
        X.append((Q * (weights * in_x)) @ Q.conj().T)
        Z.append((Q * (weights * ~in_x)) @ Q.conj().T)
    A = [[np.eye(n) for n in sizes]]
    A += [[symmetric(rng, n, field) for n in sizes] for _ in range(m - 1)]
    y = rng.standard_normal(m)
    C = [Z[k] + sum(y[i] * A[i][k] for i in range(m)) for k in range(len(sizes))]
    return C, A, np.array([inner(row, X) for row in A]), inner(C, X)


def blocks(matrix):
    parts = matrix if isinstance(matrix, list) else [matrix]
    return [p.toarray() if sp.issparse(p) else np.asarray(p) for p in parts]


def inner(left, right):
    return sum(np.vdot(a, b).real for a, b in zip(blocks(left), blocks(right), strict=True))


def least(block):
    return np.linalg.eigvalsh(block)[0] if block.ndim == 2 else block.min()


def verify(result, C, A, b, sense="min", tolerance=1e-5):
    """Assert the optimality conditions on the user's matrices (PSD and nonnegative blocks)."""
    assert result.status == "optimal", result.message
    X, Z, y, C = list(result.X), list(result.Z), result.y, blocks(C)
    b_scale, c_scale = 1 + np.abs(b).max(initial=0), 1 + max(np.abs(c).max() for c in C)
    assert np.allclose([inner(row, X) for row in A], b, rtol=0, atol=tolerance * b_scale)
    rows = [blocks(row) for row in A]
    for k, cost in enumerate(C):
        slack = cost - sum(y[i] * row[k] for i, row in enumerate(rows))
        assert np.allclose(Z[k], slack if sense == "min" else -slack, 0, tolerance * c_scale)
        assert least(X[k]) >= -tolerance * b_scale
        assert least(Z[k]) >= -tolerance * c_scale
    value = pytest.approx(result.value, rel=tolerance, abs=tolerance)
    assert inner(C, X) == value
    assert np.dot(b, y) == value


def matrices(problem):
    """(C, A, b) of a minimisation over one real block, unpacked from the upper triangle."""
    n = int(problem.cones.size[0])
    j, i = np.tril_indices(n)

    def unpack(vector):
        matrix = np.zeros((n, n))
        matrix[i, j] = matrix[j, i] = vector / np.where(i == j, 1, np.sqrt(2))
        return matrix

    return unpack(problem.c), [unpack(row) for row in problem.A.toarray()], problem.b
