import numpy as np
import pytest

import symdss as sd
from symdss.chordal import clique_tree
from symdss.core import vectorize
from symdss.core.cones import NONNEGATIVE, PSD, Cones
from symdss.core.point import Cover, Partial, Point
from symdss.errors import LimitError
from symdss.reductions.completion import block_matrix, completed


def gram(rng, n, degree, values):
    """A Hermitian matrix over the field with the given spectrum."""
    vector = rng.standard_normal(vectorize.dimension(n, degree))
    Q = np.linalg.eigh(vectorize.to_matrix(vector, n, degree))[1]
    return (Q * np.repeat(values, len(Q) // n)) @ Q.conj().T


def partial(vector, n, degree, tree):
    i, j, _ = vectorize.layout(n, degree)
    positions = np.flatnonzero(tree.holds(i, j))
    return Partial(positions, vector[positions], {0: tree})


def rows(clique, degree):
    return clique if degree < 4 else (2 * clique[:, None] + [0, 1]).ravel()


SPECTRA = {
    "rank one": lambda n: np.eye(n)[0],
    "rank three": lambda n: 1.0 * (np.arange(n) < 3),
    "graded": lambda n: 10.0 ** -np.minimum(2 * np.arange(n), 30),
    "zero": np.zeros,
}


@pytest.mark.parametrize("degree", [1, 2, 4])
@pytest.mark.parametrize("noise", [0, 1e-13, 1e-8, 1.0])
@pytest.mark.parametrize("spectrum", SPECTRA)
def test_the_completion_is_as_definite_as_its_cliques(spectrum, noise, degree):
    n, rng = 40, np.random.default_rng(degree)
    tree = clique_tree(np.eye(n, k=1) + np.eye(n, k=4) + (rng.random((n, n)) < 0.01))
    vector = vectorize.to_vector(gram(rng, n, degree, SPECTRA[spectrum](n)), degree)
    vector = 1e5 * (vector + noise * rng.standard_normal(len(vector)))
    x = partial(vector, n, degree, tree)
    full = completed(Cones(PSD, n, degree), x)
    assert np.allclose(full[x.positions], x.values, rtol=1e-14, atol=0)
    known = vectorize.to_matrix(vector, n, degree)
    cliques = min(np.linalg.eigvalsh(known[np.ix_(*[rows(c, degree)] * 2)])[0] for c in tree)
    least = np.linalg.eigvalsh(vectorize.to_matrix(full, n, degree))[0]
    assert least >= min(cliques, 0) - 1e-12 * np.abs(vector).max()


def test_a_band_completes_to_the_markov_covariance():
    n = 30
    covariance = 0.7 ** np.abs(np.subtract.outer(np.arange(n), np.arange(n)))
    x = partial(vectorize.to_vector(covariance), n, 1, clique_tree(np.eye(n, k=1)))
    assert np.allclose(block_matrix(Cones(PSD, n), x, 0), covariance, rtol=1e-10, atol=0)


def test_other_blocks_are_read_without_building_a_huge_one():
    cones = Cones([PSD, NONNEGATIVE, PSD], [10**6, 2, 2])
    positions = np.arange(cones.offsets[1], cones.dim)
    x = Partial(positions, np.array([1, 2, 3, np.sqrt(2), 5]), {0: clique_tree(np.eye(1))})
    assert block_matrix(cones, x, 1).tolist() == [1, 2]
    assert np.allclose(block_matrix(cones, x, 2), [[3, 1], [1, 5]])
    with pytest.raises(LimitError, match="block 0"):
        block_matrix(cones, x, 0)
    with pytest.raises(LimitError):
        completed(cones, x)


def test_a_completion_keeps_each_cliques_error_in_its_own_units():
    # A star of rank one whose last clique, in units of 1e6, is indefinite by 1e-9 of its size.
    d = np.array([1.0, 1, 1, 1e6])
    X, cliques = np.outer(d, d), [[0, 1], [0, 2], [0, 3]]
    X[3, 3] *= 1 - 1e-9
    X[0, 0] *= 1 - 1e-9
    problem = sd.Problem(np.diag(1 / d**2), [np.diag(row) for row in np.eye(4)], d**2)
    known = np.unique([vectorize.index(i, j) for c in cliques for i in c for j in c if i <= j])
    cover = Cover(np.ravel(cliques), np.arange(0, 7, 2), np.array([-1, 0, 0]))
    x = Partial(known, vectorize.to_vector(X)[known], {0: cover})
    whole = sd.Result(problem, "optimal", point=Point(x, np.zeros(4))).X[0]
    assert np.linalg.eigvalsh(whole / np.outer(d, d))[0] > -3e-9
    assert np.allclose(whole[0], X[0], rtol=1e-15, atol=0)
