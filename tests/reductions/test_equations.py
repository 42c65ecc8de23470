"""Equations that state an invariance do not hide the blocks that it leaves."""

import numpy as np
import pytest
import scipy.linalg

import symdss as sd
from symdss.core import vectorize
from symdss.reductions.equations import compress_blocks
from tests.support import symmetric

SWAP = np.eye(9)[np.arange(9).reshape(3, 3).T.ravel()]


def invariant_lmi(C, image):
    """Minimise <C, X> over the X >= 0 of trace one with image(X) = X, in the coordinates of X."""
    n, degree = len(C), 1 + np.iscomplexobj(C)
    basis = vectorize.to_matrix(np.eye(vectorize.dimension(n, degree)), n, degree)
    F = [[E, np.r_[np.trace(E).real, vectorize.to_vector(image(E) - E, degree)]] for E in basis]
    F0 = [np.zeros((n, n)), np.eye(len(basis) + 1)[0]]
    return sd.Problem.from_lmi(vectorize.to_vector(C, degree), F0, F, kinds=["psd", "free"])


@pytest.mark.parametrize("field", ["real", "complex"])
@pytest.mark.parametrize("rotated", [False, True])
@pytest.mark.parametrize(("sign", "order"), [(1, 6), (-1, 3)])
def test_a_matrix_confined_to_a_subspace(field, rotated, sign, order):
    rng = np.random.default_rng(0)
    Q = np.linalg.eigh(symmetric(rng, 9, field))[1] if rotated else np.eye(9)
    P, C = Q @ (np.eye(9) + sign * SWAP) @ Q.conj().T / 2, symmetric(rng, 9, field)
    problem, V = invariant_lmi(C, lambda X: P @ X @ P), scipy.linalg.orth(P)
    reduced = sd.symmetrize(problem)
    assert max(block.size for block in reduced.blocks) <= order
    for result in (sd.solve(reduced), sd.solve(problem)):
        assert result.status == "optimal"
        assert result.value == pytest.approx(np.linalg.eigvalsh(V.conj().T @ C @ V)[0], abs=1e-5)


@pytest.mark.parametrize("field", ["real", "complex"])
def test_a_matrix_that_commutes_with_a_rotation(field):
    rng = np.random.default_rng(1)
    Q = np.linalg.eigh(symmetric(rng, 7, field))[1]
    U, C = Q @ np.diag([1, 1, 1, 1, -1, -1, -1]) @ Q.conj().T, symmetric(rng, 7, field)
    reduced = sd.symmetrize(invariant_lmi(C, lambda X: U @ X @ U.conj().T))
    assert max(block.size for block in reduced.blocks) <= 4
    least = np.linalg.eigvalsh(C + U @ C @ U.conj().T)[0] / 2
    assert sd.solve(reduced).value == pytest.approx(least, abs=1e-5)


@pytest.mark.parametrize("field", ["real", "complex"])
def test_proportional_rows_of_a_block_become_one(field):
    rng = np.random.default_rng(2)
    W = np.eye(3)[[2, 0, 1, 0, 2, 2]] * np.array([[1], [-3], [1], [1e-3], [0.5], [-1]])
    M = symmetric(rng, 3, field)
    reduced = sd.Reduced(sd.Problem.from_lmi([1], W @ M @ W.T, [W @ W.T])).then(compress_blocks)
    assert [block.size for block in reduced.blocks] == [3]
    result = sd.solve(reduced)
    assert result.status == "optimal"
    assert result.value == pytest.approx(np.linalg.eigvalsh(M)[-1], abs=1e-5)


def test_rows_that_differ_in_one_small_entry_stay_apart():
    ones, corner = np.ones((2, 2)), np.diag([0, 1e-14])
    problem = sd.Problem.from_lmi([1, 0], [ones, None], [[ones, None], [corner, np.ones(1)]])
    assert not compress_blocks(problem).changed
