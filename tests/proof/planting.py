"""Problems in integers and powers of two, whose optimum is therefore known exactly."""

import numpy as np

import symdss as sd

KINDS = ("psd", "hermitian", "doubly", "nonnegative", "soc", "free")


def hermitian(rng, n, kind):
    matrix = rng.integers(-3, 4, (n, n)) + (kind == "hermitian") * 1j * rng.integers(-3, 4, (n, n))
    matrix = matrix + matrix.conj().T
    return matrix if kind == "hermitian" else matrix.real


def block(rng, kind):
    """A complementary X and Z, the cone's identity, and a maker of random coefficients."""
    if kind in ("nonnegative", "soc", "free"):
        X, Z, identity = {
            "nonnegative": ([2.0, 0, 1], [0.0, 3, 0], [1.0, 1, 1]),
            "soc": ([5.0, 3, 4], [10.0, -6, -8], [1.0, 0, 0]),
            "free": ([1.0, -2, 0], [0.0, 0, 0], [0.0, 0, 0]),
        }[kind]
        return np.array(X), np.array(Z), np.array(identity), lambda: 1.0 * rng.integers(-3, 4, 3)
    v = rng.integers(1, 4, 3) * (np.array([1, 1j, -1]) if kind == "hermitian" else 1.0)
    X = np.outer(v, v.conj())
    return X, np.trace(X).real * np.eye(3) - X, np.eye(3), lambda: hermitian(rng, 3, kind)


def planted(seed, kinds, digits=0, dependent=False):
    """(C, A, b, optimum) with interior points on both sides, in units 10**digits apart."""
    rng = np.random.default_rng(seed)
    X, Z, identity, makers = zip(*(block(rng, kind) for kind in kinds), strict=True)

    def inner(left, right):
        return sum(np.vdot(a, b).real for a, b in zip(left, right, strict=True))

    # The first row bounds the trace, which gives Z an interior. The others vanish on the step from
    # X to an interior point of the same trace.
    inside = [e + (k == "doubly") for e, k in zip(identity, kinds, strict=True)]
    step = [
        inner(identity, X) * e - inner(identity, inside) * x for e, x in zip(inside, X, strict=True)
    ]
    A = [list(identity)]
    for _ in range(1 + len(kinds) + 2 * ("free" in kinds)):
        p, q = ([make() for make in makers] for _ in range(2))
        A.append([inner(q, step) * a - inner(p, step) * b for a, b in zip(p, q, strict=True)])
    if dependent:
        A += [A[1], [3 * a - b for a, b in zip(A[1], A[2], strict=True)]]
    y = rng.integers(-2, 3, len(A)) / 64
    C = [Z[k] + sum(y[i] * row[k] for i, row in enumerate(A)) for k in range(len(kinds))]
    b, optimum = np.array([inner(row, X) for row in A]), inner(C, X)

    def units(count, share=1.0):
        return 2.0 ** np.round(share * digits * np.log2(10) * rng.uniform(-0.5, 0.5, count))

    factors = [
        np.outer(*[units(3, 0.5)] * 2) if x.ndim == 2 else units(1 if kind == "soc" else 3)
        for x, kind in zip(X, kinds, strict=True)
    ]
    rows, (cost,) = units(len(A)), units(1)
    C = [cost * c * f for c, f in zip(C, factors, strict=True)]
    A = [
        [r * a * f for a, f in zip(row, factors, strict=True)]
        for r, row in zip(rows, A, strict=True)
    ]
    return C, A, rows * b, cost * optimum


def stated(C, A, b, optimum, kinds, form="primal", sense="min"):
    """The problem in one of its four statements, and its optimum in that statement."""
    names = [kind if kind in ("nonnegative", "soc", "free") else "psd" for kind in kinds]
    if form == "primal":
        sign, doubly = 1 if sense == "min" else -1, [kind == "doubly" for kind in kinds]
        return sd.Problem([sign * c for c in C], A, b, sense, doubly, kinds=names), sign * optimum
    sign, F = 1 if sense == "max" else -1, [[-a for a in row] for row in A]
    return sd.Problem.from_lmi(sign * b, [-c for c in C], F, sense, kinds=names), sign * optimum
