"""Planted problems over every kind of block, and the same problems in other units."""

from dataclasses import dataclass, replace

import numpy as np

import symdss as sd
from tests.support import symmetric

KINDS = ("psd", "hermitian", "doubly", "nonnegative", "soc", "free")
_STATED = {"hermitian": "psd", "doubly": "psd"}


@dataclass(frozen=True)
class Planted:
    """min <C, X> with <A[i], X> = b[i], by blocks. `optimum` is infinite if it has no solution."""

    kinds: tuple
    C: list
    A: list
    b: np.ndarray
    optimum: float

    def stated(self, form="primal", sense="min"):
        """The problem in one of its four statements, and its optimal value there."""
        kinds = [_STATED.get(kind, kind) for kind in self.kinds]
        sign = 1 if sense == "min" else -1
        if form == "primal":
            flags = [kind == "doubly" for kind in self.kinds]
            C = [sign * c for c in self.C]
            return sd.Problem(C, self.A, self.b, sense, flags, kinds=kinds), sign * self.optimum
        F0, F = [-c for c in self.C], [[-a for a in row] for row in self.A]
        lmi = sd.Problem.from_lmi(-sign * self.b, F0, F, sense, kinds=kinds)
        return lmi, -sign * self.optimum

    def rescaled(self, rng, spread):
        """The rows, the objective, b and each block's rows in random units `spread` apart."""

        def units(count):
            return (
                spread ** rng.uniform(-0.5, 0.5, count)
                if rng.random() < 0.5
                else (spread ** (rng.integers(0, 2, count) - rng.random()))
            )

        weights = []
        for kind, c in zip(self.kinds, self.C, strict=True):
            d = units(1 if kind == "soc" else len(c))
            weights.append(np.outer(d, d) if c.ndim == 2 else d)
        rows, (of_c, of_b) = units(len(self.b)), units(2)
        C = [of_c * w * c for w, c in zip(weights, self.C, strict=True)]
        A = [
            [r * w * a for w, a in zip(weights, row, strict=True)]
            for r, row in zip(rows, self.A, strict=True)
        ]
        scaled = replace(self, C=C, A=A, b=of_b * rows * self.b)
        return replace(scaled, optimum=self.optimum * of_c * of_b), of_c * of_b


def product(left, right):
    return sum(np.vdot(a, b).real for a, b in zip(left, right, strict=True))


def _identity(kind, n):
    if kind in ("soc", "free"):
        return np.eye(n)[0] * (kind == "soc")
    return np.ones(n) if kind == "nonnegative" else np.eye(n)


def _complementary(rng, kind, n):
    """A strictly complementary x and z of one block."""
    weights, in_x = rng.uniform(1, 2, n), np.arange(n) < rng.integers(1, max(n, 2))
    if kind == "free":
        return rng.standard_normal(n), np.zeros(n)
    if kind == "nonnegative":
        return weights * in_x, weights * ~in_x
    if kind == "soc":
        u = rng.standard_normal(n - 1)
        u /= np.linalg.norm(u)
        return weights[0] * np.r_[1, u], weights[1] * np.r_[1, -u]
    if kind == "doubly":
        u = weights / np.linalg.norm(weights)
        return np.outer(weights, weights), np.eye(n) - np.outer(u, u)
    Q = np.linalg.eigh(symmetric(rng, n, "complex" if kind == "hermitian" else "real"))[1]
    return tuple((Q * (weights * mask)) @ Q.conj().T for mask in (in_x, ~in_x))


def _random(rng, kind, n, density):
    if kind in ("soc", "free", "nonnegative"):
        return rng.standard_normal(n) * (rng.random(n) < density)
    mask = np.triu(rng.random((n, n)) < density)
    return symmetric(rng, n, "complex" if kind == "hermitian" else "real") * (mask | mask.T)


def planted(rng, kinds=None, outcome="optimal"):
    """A problem with interior points, built around a complementary pair or around a ray.

    `outcome` is "optimal", or the side without a solution: "primal" or "dual". The rows are dense
    or sparse, and in half of the problems most of b is zero.
    """
    kinds = tuple(kinds or ["psd", *rng.choice(KINDS, rng.integers(0, 3))])
    sizes = [int(rng.integers(2, 4) if kind == "free" else rng.integers(3, 8)) for kind in kinds]
    shapes = list(zip(kinds, sizes, strict=True))
    X, Z = zip(*(_complementary(rng, *shape) for shape in shapes), strict=True)
    unit = [_identity(*shape) for shape in shapes]
    free = sum(n for kind, n in shapes if kind == "free")
    density, homogeneous = rng.choice([0.3, 1.0]), rng.random() < 0.5
    # The rows cannot tell X from this multiple of the identity, which is then an interior point.
    inside = [u * product(unit, X) / product(unit, unit) for u in unit]
    away = [x - u for x, u in zip(X, inside, strict=True)]
    A = [unit]
    for _ in range(int(rng.integers(2, 5)) + free):
        row = [_random(rng, *shape, density) for shape in shapes]
        if outcome == "dual" or homogeneous:
            row = _without(row, unit)
        A.append(_without(row, away))
    b = np.array([product(row, X) for row in A])
    b[1:] *= not homogeneous
    y = rng.standard_normal(len(A))
    C = [z + sum(t * row[k] for t, row in zip(y, A, strict=True)) for k, z in enumerate(Z)]
    if outcome == "primal":
        return Planted(kinds, C, A, np.r_[-b[0], b[1:]], np.inf)
    if outcome == "dual":
        C = [c - u for c, u in zip(_without(C, unit), unit, strict=True)]
        return Planted(kinds, C, A[1:], np.array([product(row, Z) for row in A[1:]]), -np.inf)
    return Planted(kinds, C, A, b, product(C, X))


def _without(row, direction):
    """The row less its component in a direction, with what cancels set to zero."""
    share = product(row, direction) / product(direction, direction)
    return [a - share * d for a, d in zip(row, direction, strict=True)]


def fault(result, optimum, unit=1.0):
    """What a result claims that is false, if anything. `unit` is the objective's."""
    if np.isinf(optimum):
        infeasible = (optimum > 0) == (result.problem.sense == "min")
        right = "infeasible" if infeasible else "unbounded"
        if result.status in ("optimal", "infeasible", "unbounded") and result.status != right:
            return f"{result.status}, not {right}"
    elif result.status in ("infeasible", "unbounded"):
        return result.status
    slack = 0 if np.isinf(optimum) else 1e-6 * (abs(optimum) + unit)
    if not result.lower - slack <= optimum <= result.upper + slack or result.lower > result.upper:
        return f"{optimum} lies outside [{result.lower}, {result.upper}]"
    if result.status == "optimal" and abs(result.value - optimum) > 10 * slack:
        return f"the value is {result.value}, not {optimum}"
    return None
