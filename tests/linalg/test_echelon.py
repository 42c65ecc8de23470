import numpy as np
import pytest
import scipy.linalg
import scipy.sparse as sp

from symdss.linalg.echelon import echelon


def systems(rng):
    """Redundant systems, two of them equal, and then one long equation that links them all."""
    mean, basis = np.eye(6) - 1 / 6, np.linalg.qr(rng.standard_normal((9, 2)))[0]
    E = scipy.linalg.block_diag(mean, np.eye(9) - basis @ basis.T, mean, np.ones((5, 3)))
    return np.vstack([scipy.linalg.block_diag(E, mean, mean), rng.standard_normal(36)])


@pytest.mark.parametrize("spread", [1, 1e3, 1e9])
@pytest.mark.parametrize("seed", range(3))
def test_the_kernel_stays_in_any_units(spread, seed):
    rng = np.random.default_rng(seed)
    E = systems(rng)[:, rng.permutation(36)]
    rows, columns = spread ** rng.random((len(E), 1)), spread ** rng.random(36)
    scaled = rows * E * columns
    found = echelon(sp.csr_array(scaled), np.ones(len(E), dtype=bool))
    assert found.rows.shape[0] == np.linalg.matrix_rank(E) == 29
    assert found.rows.nnz < np.count_nonzero(E) / 2
    R, combined = (M / columns for M in (found.rows.toarray(), found.weights @ scaled))
    size = np.abs(R).max(axis=1, keepdims=True)
    assert np.allclose(R / size, combined / size, atol=1e-7)
    assert np.allclose(R / size @ scipy.linalg.null_space(E), 0, atol=1e-7)


def test_other_rows_come_first_and_unchanged():
    E = sp.csr_array(np.vstack([np.eye(4) - 1 / 4, [1, 2, 3, 4]]))
    found = echelon(E, np.arange(5) < 4)
    assert found.rows.shape == (4, 4) and np.array_equal(found.rows[[0]].toarray(), [[1, 2, 3, 4]])


def test_a_system_of_doubtful_rank_stays():
    every, mean = np.ones(5, dtype=bool), np.eye(5) - 1 / 5
    assert echelon(sp.csr_array(mean + 1e-9 * np.eye(5)), every) is None
    faint = np.column_stack([mean, 1e-17 * np.arange(1, 6)])
    assert echelon(sp.csr_array(faint), every) is None
