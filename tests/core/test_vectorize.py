import numpy as np
import pytest

from symdss.core import vectorize
from symdss.core.cones import Block, Cones


@pytest.mark.parametrize("degree", [1, 2, 4])
@pytest.mark.parametrize("n", [1, 2, 5])
def test_vectors_are_an_isometric_image_of_hermitian_matrices(n, degree):
    u, v = np.random.default_rng(n).standard_normal((2, vectorize.dimension(n, degree)))
    U, V = vectorize.to_matrix(np.array([u, v]), n, degree)
    assert np.array_equal(U, U.conj().T)
    assert np.trace(U @ V).real / (2 if degree == 4 else 1) == pytest.approx(u @ v)
    assert np.allclose(vectorize.to_vector(U, degree), u)
    # Squares stay in the Jordan algebra.
    assert np.allclose(vectorize.to_matrix(vectorize.to_vector(U @ U, degree), n, degree), U @ U)


def test_the_order_is_the_upper_triangle_by_columns():
    matrix = np.array([[1.0, 2, 4], [2, 3, 5], [4, 5, 6]])
    r = np.sqrt(2)
    assert np.allclose(vectorize.to_vector(matrix), [1, 2 * r, 3, 4 * r, 5 * r, 6])


def test_indices_invert_at_huge_orders():
    j = np.array([10**9, 10**9, 200_000, 7])
    i = np.array([10**9, 0, 199_999, 7])
    assert np.array_equal(vectorize.entry(vectorize.index(i, j))[:2], [i, j])


def test_positions_invert_across_blocks():
    blocks = [Block("soc", 3), Block("psd", 3, "quaternion"), Block("free", 9), Block("psd", 2)]
    cones = Cones.of([*blocks, Block("psd", 1, "complex"), Block("psd", 4, "complex")])
    everything = np.arange(3 + 15 + 9 + 3 + 1 + 16)
    assert cones.dim == len(everything)
    assert np.array_equal(cones.position(*cones.locate(everything)), everything)
