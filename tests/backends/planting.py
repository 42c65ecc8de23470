"""Vectorised problems built around a known optimum or a known ray."""

import numpy as np
import scipy.sparse as sp

import symdss as sd
from symdss.core.cones import Block, Cones
from symdss.core.problem import conic
from symdss.core.vectorize import to_vector

MIXED = [("psd", 4), ("free", 2), ("soc", 3), ("nonnegative", 5), ("psd", 4), ("hermitian", 3)]


def pair(shape, rng):
    """The cone, and a strictly complementary x and z in it and its dual."""
    xs, zs = [], []
    for kind, n in shape:
        weights, in_x = rng.uniform(1, 2, n), np.arange(n) % 2 == 0
        x, z = weights * in_x, weights * ~in_x
        if kind == "free":
            x, z = rng.standard_normal(n), np.zeros(n)
        elif kind == "soc" and n > 1:
            u = rng.standard_normal(n - 1)
            x, z = np.r_[np.linalg.norm(u), u], np.r_[np.linalg.norm(u), -u]
        elif kind == "psd":
            Q = np.linalg.qr(rng.standard_normal((n, n)))[0]
            x, z = to_vector(Q * x @ Q.T), to_vector(Q * z @ Q.T)
        elif kind == "hermitian":
            Q = np.linalg.qr(rng.standard_normal((n, n)) + 1j * rng.standard_normal((n, n)))[0]
            x, z = (to_vector(Q * v @ Q.conj().T, 2) for v in (x, z))
        xs.append(x)
        zs.append(z)
    blocks = (Block("psd", n, "complex") if k == "hermitian" else Block(k, n) for k, n in shape)
    return Cones.of(blocks), np.concatenate(xs), np.concatenate(zs)


def identity(shape):
    parts = {
        "free": np.zeros,
        "nonnegative": np.ones,
        "soc": lambda n: np.eye(n)[0],
        "psd": lambda n: to_vector(np.eye(n)),
        "hermitian": lambda n: to_vector(np.eye(n), 2),
    }
    return np.concatenate([parts[kind](n) for kind, n in shape])


def planted(shape, m, seed=0, density=1.0):
    """A problem and its optimum. The first row fixes the trace, so the dual has an interior."""
    rng = np.random.default_rng(seed)
    cones, x, z = pair(shape, rng)
    A = rng.standard_normal((m, cones.dim)) * (rng.random((m, cones.dim)) < density)
    A[0] = identity(shape)
    c = z + A.T @ rng.standard_normal(m)
    return conic(c, sp.csr_array(A), A @ x, cones), c @ x


def infeasible(shape, m):
    """The trace is to be negative."""
    problem, _ = planted(shape, m)
    return conic(problem.c, problem.A, np.r_[-1.0, problem.b[1:]], problem.cones)


def unbounded(shape, m):
    """The identity is a direction of descent."""
    rng, e = np.random.default_rng(0), identity(shape)
    cones, x, _ = pair(shape, rng)
    rows = rng.standard_normal((m + 1, cones.dim))
    rows -= np.outer(rows @ e, e) / (e @ e)
    return conic(rows[0] - e, sp.csr_array(rows[1:]), rows[1:] @ (x + e), cones)


def chain(kind, size, count, width, free=0):
    """Each group of `width` rows joins two neighbouring blocks."""
    rng, shape = np.random.default_rng(0), [("free", free)] * bool(free) + [(kind, size)] * count
    (cones, x, z), dim = pair(shape, rng), Block(kind, size).dim
    links = sp.kron(sp.eye(count - 1, count) + sp.eye(count - 1, count, k=1), np.ones((width, dim)))
    A = sp.hstack([sp.eye(links.shape[0], free), links], format="csr")
    A.eliminate_zeros()
    A.data = rng.standard_normal(A.nnz)
    b, c = A @ (x + identity(shape)), z + identity(shape) + A.T @ rng.standard_normal(A.shape[0])
    return conic(c, A, b, cones)


def outer_approximation(n, cone, rows, field=1):
    """A dense cost and rows on a few entries each, with Z restricted to a structured subset."""
    rng = np.random.default_rng(0)
    C = rng.standard_normal((n, n)) + field * rng.standard_normal((n, n))
    A = [np.eye(n), np.diag(np.eye(n)[0])]
    for k in rng.permutation(n * n)[: rows - 2]:
        half = np.diag(np.eye(n)[k % n]) + rng.standard_normal((n, n)) * (
            rng.random((n, n)) < 2 / n**2
        )
        half[k // n, k % n] += rng.uniform(1, 2)
        A.append(half + half.T)
    problem = sd.Problem(C + C.conj().T, A, [np.trace(a) for a in A])
    return sd.approximate(problem, cone, bound="lower").problem
