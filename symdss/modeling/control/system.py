"""State-space systems: validation, stability, and coordinates in which the LMI is well scaled."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
import scipy.linalg
import scipy.sparse as sp

from symdss.core.arrays import numeric
from symdss.errors import InputError
from symdss.linalg.types import Array, Sparse, boundaries, largest
from symdss.machine import require_memory

EPSILON = float(np.finfo(float).eps)
_REGULARISATION = 1e-8  # of Gramians, which are singular if the realisation is not minimal


@dataclass(frozen=True, eq=False)
class System:
    """x' = Ax + Bu, y = Cx + Du, with sparse matrices. `blocks` are the orders of P's blocks."""

    A: Sparse
    B: Sparse
    C: Sparse
    D: Sparse
    blocks: Array

    @property
    def states(self) -> int:
        return self.A.shape[0]

    def diagonal_blocks(self, matrix: Sparse) -> list[Array]:
        entries, starts = sp.coo_array(matrix), boundaries(self.blocks)
        agent = np.repeat(np.arange(len(self.blocks)), self.blocks)
        inside = agent[entries.row] == agent[entries.col]
        i, j, k = entries.row[inside], entries.col[inside], agent[entries.row[inside]]
        offsets = boundaries(self.blocks**2)
        flat = np.zeros(offsets[-1])
        flat[offsets[k] + (i - starts[k]) * self.blocks[k] + j - starts[k]] = entries.data[inside]
        pieces = np.split(flat, offsets[1:-1])
        return [piece.reshape(n, n) for piece, n in zip(pieces, self.blocks, strict=True)]

    @cached_property
    def agents(self) -> list[Array]:
        """The diagonal blocks of A."""
        return self.diagonal_blocks(self.A)

    @cached_property
    def poles(self) -> Array:
        """The eigenvalues of the agents, each on its own."""
        return np.concatenate([np.linalg.eigvals(agent) for agent in self.agents])

    @cached_property
    def decay(self) -> Array:
        """The decay rate of each agent's slowest mode."""
        return np.minimum.reduceat(-self.poles.real, boundaries(self.blocks)[:-1])

    def transformed(self, T: Sparse, inverse: Sparse) -> System:
        """The same system in the state Tx."""
        return replace(self, A=T @ self.A @ inverse, B=T @ self.B, C=self.C @ inverse)

    def divided(self, gain: float, rate: float = 1.0) -> System:
        """The system G(rate s) / gain. Its P is that of G divided by `gain`."""
        root = np.sqrt(gain) * np.sqrt(rate)
        return System(self.A / rate, self.B / root, self.C / root, self.D / gain, self.blocks)


def state_space(A: Any, B: Any, C: Any, D: Any, blocks: Any, discrete: bool) -> System:
    """A user's system, validated and in continuous time."""
    if B is None and C is None and D is None:
        blocks = getattr(A, "blocks", None) if blocks is None else blocks
        A, B, C, D, discrete = _realisation(A, discrete)
    elif B is None or C is None:
        raise InputError("give A, B and C, or one system with the other options by keyword")
    A = _matrix(A, "A", (1, -1))
    n = A.shape[0]
    B, C = _matrix(B, "B", (-1, 1)), _matrix(C, "C", (1, -1))
    if A.shape != (n, n) or B.shape[0] != n or C.shape[1] != n:
        raise InputError(
            f"A is {A.shape}, B is {B.shape} and C is {C.shape}; "
            "they must be (n, n), (n, inputs) and (outputs, n)"
        )
    shape = (C.shape[0], B.shape[1])
    given = _matrix(0 if D is None else D, "D", (1, -1) if shape[0] == 1 else (-1, 1))
    D = sp.csr_array(shape) if given.shape == (1, 1) and not given.nnz else given
    if n and D.shape != shape:
        raise InputError(f"D is {D.shape}, but C and B call for {shape}")
    system = System(A, B, C, D if n else given, _blocks(blocks, n))
    return _continuous(system) if discrete and n else system


def _realisation(system: Any, discrete: bool) -> tuple[Any, Any, Any, Any, bool]:
    """The matrices of a python-control or scipy.signal system, and whether it is discrete."""
    discrete = discrete or bool(getattr(system, "dt", None))
    try:
        if hasattr(system, "to_ss") and not hasattr(system, "A"):
            system = system.to_ss()
    except (ValueError, NotImplementedError) as error:
        raise InputError(f"the system has no state-space form: {error}") from None
    if not all(hasattr(system, name) for name in "ABCD"):
        raise InputError(
            f"expected the matrices A, B, C, D or a linear system, not one {type(system).__name__}"
        )
    return system.A, system.B, system.C, system.D, discrete


def _matrix(value: Any, name: str, flat: tuple[int, int]) -> Sparse:
    """A real sparse matrix; a number or a vector takes the shape `flat`."""
    if sp.issparse(value) and value.ndim == 2:
        entries = numeric(value.tocoo().data, f"the data of {name}")
    else:
        value = entries = numeric(value, name)
        if value.ndim > 2:
            raise InputError(f"{name} has shape {value.shape}; it must be a matrix")
        if value.ndim < 2:
            value = value.reshape(flat if value.size else (0, 0))
    if np.iscomplexobj(entries):
        raise InputError(f"{name} is complex; write the system in real and imaginary parts")
    matrix = sp.csr_array(value.real, dtype=float, copy=True)
    matrix.sum_duplicates()
    matrix.eliminate_zeros()
    return matrix


def _blocks(blocks: Any, n: int) -> Array:
    if blocks is None:
        return np.array([n])
    counts = numeric(blocks, "blocks")
    if counts.ndim != 1 or np.iscomplexobj(counts) or np.any((counts < 1) | (counts % 1 != 0)):
        raise InputError("blocks must list the agents' state counts, which are positive integers")
    if counts.sum() != n:
        raise InputError(f"blocks add up to {counts.sum():g}, but A has {n} states")
    return counts.astype(np.int64)


def _continuous(system: System) -> System:
    """The Cayley transform of a discrete system, which has the same norm and the same P."""
    n = system.states
    require_memory(60.0 * n * n, f"a discrete system of {n} states")
    A, (scale, _) = scipy.linalg.matrix_balance(system.A.toarray(), permute=False, separate=True)
    poles = np.linalg.eigvals(A)
    if abs(pole := poles[np.argmax(np.abs(poles))]) >= 1 - 4 * n * EPSILON:
        raise InputError(
            f"the system is unstable: A has the eigenvalue {pole:.6g}, "
            "which is not inside the unit circle"
        )
    inverse = sp.csr_array(np.linalg.inv(A + np.eye(n)) * scale[:, None] / scale)
    B, C = inverse @ system.B, system.C @ inverse
    A = (system.A - sp.eye_array(n)) @ inverse
    return System(A, np.sqrt(2) * B, np.sqrt(2) * C, system.D - system.C @ B, system.blocks)


def require_stable(system: System) -> None:
    n = system.states
    require_memory(30.0 * n * n, f"the eigenvalues of {n} states")
    poles = np.linalg.eigvals(system.A.toarray())
    if (pole := poles[np.argmax(poles.real)]).real >= -EPSILON * largest(poles):
        raise InputError(
            f"the system is unstable: A has the eigenvalue {pole:.6g}, "
            "which is not in the open left half-plane"
        )


def equilibrated(system: System) -> tuple[System, Sparse]:
    """Osborne's balancing by powers of two, with inputs and outputs as one more node, and its T."""
    A, n = system.A, system.states
    inputs, outputs = abs(system.B).sum(axis=1)[:, None], abs(system.C).sum(axis=0)[None]
    links = abs(A - sp.diags_array(A.diagonal()))
    graph = sp.block_array([[links, inputs], [outputs, None]], format="csr")
    scale = np.ones(n + 1)
    for _ in range(200):
        # The added one holds a node that has links in one direction only.
        into, out = 1 + scale * (graph @ (1 / scale)), 1 + (graph.T @ scale) / scale
        scale *= (step := (out / into) ** 0.25)
        if largest(np.log(step)) < 0.01:
            break
    scale = 2.0 ** np.round(np.log2(scale[:n] / scale[n]))
    T = sp.diags_array(scale, format="csr")
    return system.transformed(T, sp.diags_array(1 / scale, format="csr")), T


def balanced(system: System) -> tuple[System, Sparse]:
    """Each agent in coordinates where its two Gramians are equal, and the T that leads there.

    At unit gain P lies between the observability Gramian and the inverse of the controllability
    one, so it is then near the identity. An agent's neighbours count as inputs and outputs.
    """
    coupling = system.A - block_diagonal(system.agents)
    weight = sp.diags_array(1 / np.repeat(system.decay, system.blocks))
    reach = system.diagonal_blocks(system.B @ system.B.T + coupling @ weight @ coupling.T)
    sight = system.diagonal_blocks(system.C.T @ system.C + coupling.T @ weight @ coupling)
    forward, backward = [], []
    for A, decay, BB, CC in zip(system.agents, system.decay, reach, sight, strict=True):
        floor = _REGULARISATION * decay * np.eye(len(A))
        R, L = _gramian_root(A, BB + floor), _gramian_root(A.T, CC + floor)
        U, hankel, _ = np.linalg.svd(L.T @ R)
        forward.append((L @ U / np.sqrt(hankel)).T)
        backward.append(np.linalg.inv(forward[-1]))
    T = block_diagonal(forward)
    return system.transformed(T, block_diagonal(backward)), T


def _gramian_root(A: Array, Q: Array) -> Array:
    values, vectors = np.linalg.eigh(lyapunov(A, Q))
    return vectors * np.sqrt(np.maximum(values, EPSILON * largest(values)))


def lyapunov(A: Array, Q: Array) -> Array:
    """The solution of AW + WA' + Q = 0 for a stable A."""
    # LAPACK directly: SciPy's solver warns of slow poles, and every use here is checked later.
    S, U = scipy.linalg.schur(A)
    W, scale, _ = scipy.linalg.lapack.dtrsyl(S, S, -U.T @ Q @ U, tranb="T")
    W = U @ W @ U.T / scale
    return (W + W.T) / 2


def block_diagonal(blocks: list[Array]) -> Sparse:
    return sp.csr_array(sp.block_diag([sp.coo_array(block) for block in blocks]))
