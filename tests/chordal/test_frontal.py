import numpy as np
import pytest
import scipy.sparse as sp

from symdss.chordal.frontal import Fronts


def overlapping(seed):
    """A ring of large blocks, small ones with a repeated index, a sparse part and a bare row."""
    rng, m = np.random.default_rng(seed), 1601
    shuffle = rng.permutation(m)
    ring = (200 * np.arange(8)[:, None] + np.arange(230)) % 1600
    small = rng.integers(1500, size=(10, 1)) + [0, 3, 40, 40]
    elements = [shuffle[ring], shuffle[small]]
    extra = sp.csr_array(([1.0, 2.0, 3.0], (shuffle[[5, 900, 77]], [0, 0, 1])), (m, 2))
    blocks, dense = [], (extra @ extra.T).toarray()
    for rows in elements:
        half = rng.standard_normal((*rows.shape, rows.shape[1]))
        blocks.append(half @ half.swapaxes(1, 2))
        np.add.at(dense, (rows[:, :, None], rows[:, None, :]), blocks[-1])
    return Fronts(m, elements, extra), blocks, extra @ extra.T, dense


@pytest.mark.parametrize("seed", range(2))
def test_the_factorisation_solves_the_assembled_system(seed):
    fronts, blocks, extra, dense = overlapping(seed)
    matrix, shift = fronts.assemble(blocks, extra), np.linspace(1, 2, len(dense))
    assert len(fronts.tree) > 3 and fronts.entries < dense.size / 2
    assert np.allclose(matrix.diagonal(), dense.diagonal())
    assert matrix.cholesky(-shift) is None
    x = np.random.default_rng(seed).standard_normal(len(dense))
    assert np.allclose(matrix.cholesky(shift)(dense @ x + shift * x), x, atol=1e-9)
