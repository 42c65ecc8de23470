import numpy as np
import pytest
import scipy.linalg
import scipy.sparse as sp

from symdss.linalg.gram import envelope_work
from symdss.linalg.rowspace import RowSpace
from symdss.reductions.symmetrize.partition import clusters


def systems():
    rng, n = np.random.default_rng(0), 700
    chain = sp.eye_array(n - 1, n) - sp.eye_array(n - 1, n, k=1)
    star = sp.hstack([np.ones((n - 1, 1)), -sp.eye_array(n - 1)])
    dense = sp.csr_array(rng.standard_normal((3, n)))
    return {
        "orthogonal": sp.eye_array(50, n) * 3,
        "dense and dependent": sp.vstack([dense, dense[[0]] - 1e4 * dense[[1]], dense[[0]] * 0]),
        "chain": sp.vstack([chain.tocsr()[5:], chain.tocsr()[:60]]).tocsr()[:-57],
        "star and dense rows": sp.vstack([star.tocsr()[:600], dense, star.tocsr()[:4]]),
        "scattered": sp.random_array((1300, 2500), density=0.002, random_state=rng),
        "disjoint and dense rows": sp.vstack([sp.eye_array(300, n), dense]),
    }


@pytest.mark.parametrize("name", systems())
def test_projections_agree_with_the_pseudoinverse(name):
    A = sp.csr_array(systems()[name])
    x = np.random.default_rng(1).standard_normal(A.shape[1])
    normal = scipy.linalg.lstsq(A.toarray(), A @ x, cond=1e-11, lapack_driver="gelsy")[0]
    rows = RowSpace(A)
    assert np.allclose(rows.kernel_part(x), x - normal, 0, 1e-9)
    assert np.allclose(A.T @ rows.coefficients(x), normal, 0, 1e-9)
    assert np.allclose(rows.spread(rows.least_norm(A @ x)), normal, 0, 1e-9)


@pytest.mark.parametrize("count", [50, 20_000])
def test_clusters_do_not_depend_on_where_rounding_falls(count):
    rng = np.random.default_rng(0)
    level, label = rng.integers(0, 9, (2, count))
    names = clusters(level * 1e-7 + rng.uniform(-1e-12, 1e-12, count), 1e-10, label)
    assert len({*zip(names, level, label, strict=True)}) == len({*names})
    assert len({*names}) == len({*zip(level, label, strict=True)})


def test_the_envelope_of_an_arrow_is_near_the_work_of_its_factor():
    blocks, size, head = 60, 10, 8
    n = blocks * size + head
    pattern = scipy.linalg.block_diag(*[np.ones((size, size))] * blocks, np.ones((head, head)))
    # Each row of the head meets a different half of the others.
    pattern[-head:, :-head] = np.random.default_rng(0).random((head, n - head)) < 0.5
    matrix = np.maximum(pattern, pattern.T) + n * np.eye(n)
    work = np.sum(np.count_nonzero(np.linalg.cholesky(matrix), axis=0) ** 2)
    shuffle = np.random.default_rng(1).permutation(n)
    assert work <= envelope_work(sp.csr_array(matrix[np.ix_(shuffle, shuffle)])) <= 2 * work
