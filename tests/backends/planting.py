"""Vectorised problems built around a known optimum or a known ray."""

import numpy as np
import scipy.sparse as sp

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
