"""State-space systems: the forms that users give, and their agents."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import scipy.linalg
import scipy.sparse as sp

from symdss.core.arrays import numeric
from symdss.errors import InputError
from symdss.linalg.types import Array, Sparse, boundaries, largest
from symdss.tolerances import ROUNDING

# The BLAS multiplies about this many times faster than a sparse product does.
_BLAS_SPEEDUP = 50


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

    @cached_property
    def agents(self) -> list[Array]:
        """The diagonal blocks of A."""
        return diagonal_blocks(self.A, self.blocks)

    @cached_property
    def poles(self) -> Array:
        """The eigenvalues of the agents, each on its own."""
        return np.concatenate([np.linalg.eigvals(agent) for agent in self.agents])

    @cached_property
    def decay(self) -> Array:
        """The decay rate of each agent's slowest mode."""
        return np.minimum.reduceat(-self.poles.real, boundaries(self.blocks)[:-1])

    @property
    def has_stable_agents(self) -> bool:
        """Whether each agent is stable alone, as a block-diagonal P requires."""
        return bool(self.decay.min() > self.blocks.max() * ROUNDING * largest(self.poles))

    @cached_property
    def rates(self) -> Array:
        """The size of each state's diagonal entry in the LMI."""
        return np.maximum(-self.A.diagonal(), np.repeat(self.decay, self.blocks))


def state_space(A: Any, B: Any, C: Any, D: Any, blocks: Any, discrete: bool) -> tuple[System, bool]:
    """A user's system, validated, and whether it is discrete."""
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
    if not n:
        D, B, C = given, sp.csr_array((0, given.shape[1])), sp.csr_array((given.shape[0], 0))
    return System(A, B, C, D, _blocks(blocks, n)), discrete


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


def lyapunov(A: Array, Q: Array) -> Array:
    """The solution of AW + WA' + Q = 0 for a stable A."""
    # LAPACK directly: SciPy's solver warns of slow poles, and every use here is checked later.
    S, U = scipy.linalg.schur(A)
    W, scale, _ = scipy.linalg.lapack.dtrsyl(S, S, -U.T @ Q @ U, tranb="T")
    W = U @ W @ U.T / scale
    return (W + W.T) / 2


def blas_pays(X: Sparse, Y: Sparse) -> bool:
    """Whether the product of two sparse matrices is faster in dense arithmetic."""
    return _BLAS_SPEEDUP * X.nnz * Y.nnz > X.shape[0] * X.shape[1] ** 2 * Y.shape[1]


def product(X: Sparse, Y: Sparse) -> Sparse:
    return sp.csr_array(X.toarray() @ Y.toarray()) if blas_pays(X, Y) else X @ Y


def block_diagonal(blocks: list[Array]) -> Sparse:
    return sp.csr_array(sp.block_diag([sp.coo_array(block) for block in blocks]))


def diagonal_blocks(matrix: Sparse, orders: Array) -> list[Array]:
    entries, starts = sp.coo_array(matrix), boundaries(orders)
    block = np.repeat(np.arange(len(orders)), orders)
    inside = block[entries.row] == block[entries.col]
    i, j, k = entries.row[inside], entries.col[inside], block[entries.row[inside]]
    offsets = boundaries(orders**2)
    flat = np.zeros(offsets[-1])
    flat[offsets[k] + (i - starts[k]) * orders[k] + j - starts[k]] = entries.data[inside]
    pieces = np.split(flat, offsets[1:-1])
    return [piece.reshape(n, n) for piece, n in zip(pieces, orders, strict=True)]
