import pickle

import numpy as np
import pytest
import scipy.sparse as sp

import symdss as sd
from tests.support import planted, symmetric

I2 = np.eye(2)
SKEW = np.array([[0.0, 1], [0, 0]])


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ((I2, [np.eye(3)], [1]), r"A\[0\] has shape \(3, 3\), but C has \(2, 2\)"),
        ((np.ones((2, 3)), [I2], [1]), r"C has shape \(2, 3\)"),
        ((I2, [I2, SKEW], [1, 1]), r"A\[1\] is not symmetric: compare entries \(0, 1\)"),
        ((1e-12 * SKEW, [I2], [1]), "C is not symmetric"),
        ((sp.csr_array(SKEW.T), [I2], [1]), "C is not symmetric"),
        ((1j * I2, [I2], [1]), r"C is not Hermitian: compare entries \(0, 0\)"),
        ((1j * (1 - I2), [I2], [1]), "C is not Hermitian"),
        (([I2, I2], [[I2, I2 * np.nan]], [1]), r"block 1 of A\[0\] holds NaN"),
        ((I2, [sp.csr_array([[0, 0], [0, np.inf]])], [1]), r"A\[0\] holds .* at \(1, 1\)"),
        ((I2, [I2], [np.nan]), "b holds NaN"),
        ((I2, [I2], [1j]), "b must be real"),
        ((I2, [I2], [1, 2]), r"b has shape \(2,\), but A has 1"),
        (([I2, I2], [[I2]], [1]), r"A\[0\] has 1 blocks, but C has 2"),
        ((I2, None, [1]), "A must be a list"),
        (("text", [I2], [1]), "C is not an array of numbers"),
        ((I2, [I2], [1], "maximise"), "sense must be"),
        ((1j * (SKEW - SKEW.T), [I2], [1], "min", True), "block 0 is complex"),
    ],
)
def test_bad_input_is_named(arguments, message):
    with pytest.raises(sd.InputError, match=message):
        sd.Problem(*arguments)


def test_lmi_errors_use_its_own_names():
    with pytest.raises(ValueError, match=r"F\[0\] is not symmetric"):
        sd.Problem.from_lmi([1], I2, [SKEW])


@pytest.mark.parametrize(
    "convert", [np.array, np.ndarray.tolist, sp.csr_matrix, sp.coo_array, sp.lil_array, np.int8]
)
def test_every_array_type_gives_the_same_problem(convert):
    C = np.array([[100.0, 100], [100, -3]])
    problem = sd.Problem(convert(C), [convert(I2)], [1])
    assert np.allclose(problem.c, [100, 100 * np.sqrt(2), -3])
    assert np.array_equal(problem.A.toarray(), [[1, 0, 1]])


def test_the_callers_arrays_are_neither_changed_nor_shared():
    C, A, b, optimum = planted()
    before = pickle.dumps((C, A, b))
    problem = sd.Problem(C, A, b)
    sd.solve(problem)
    assert pickle.dumps((C, A, b)) == before
    C[0][:], A[1][0][:], b[:] = 0, 0, 0
    assert sd.solve(problem).value == pytest.approx(optimum, abs=1e-6)
    with pytest.raises(AttributeError, match="cannot be changed"):
        problem.sense = "max"


def test_a_huge_sparse_block_stays_sparse():
    identity = sp.eye_array(200_000)
    problem = sd.Problem(identity, [identity], [1])
    assert problem.cones.dim == 20_000_100_000
    assert problem.support.positions[-1] == problem.cones.dim - 1
    assert problem.support.A.shape == (1, 200_000)


@pytest.mark.parametrize("convert", [np.asarray, sp.csr_array])
@pytest.mark.parametrize("dtype", [np.float32, np.complex64])
def test_single_precision_data_is_hermitian_to_its_own_precision(dtype, convert):
    rng = np.random.default_rng(0)
    field = "complex" if dtype is np.complex64 else "real"
    Q = np.linalg.eigh(symmetric(rng, 30, field))[1].astype(dtype)
    C = (Q * np.arange(1, 31, dtype=np.float32)) @ Q.conj().T
    assert C.dtype == dtype and np.abs(C - C.conj().T).max() > 1e-8
    assert sd.solve(sd.Problem(convert(C), [np.eye(30)], [1])).value == pytest.approx(1, abs=1e-4)
    with pytest.raises(sd.InputError, match=r"A\[0\] is not"):
        sd.Problem(C, [C.astype(complex)], [1])
    C[0, 1] += 0.01
    with pytest.raises(sd.InputError, match="C is not"):
        sd.Problem(convert(C), [np.eye(30)], [1])


def test_imaginary_rounding_leaves_real_data_real():
    C = np.array([[1 + 1e-17j, 1 + 1e-17j], [1, 2 - 1e-17j]])
    blocks, rows = [C, np.array([3 + 1e-17j])], [[I2, np.ones(1)], [None, np.ones(1)]]
    problem = sd.Problem(blocks, rows, [1 + 1e-17j, 1e-17j], nonnegative=True, offset=2 + 1e-16j)
    assert problem.cones[0].field == "real"
    assert sd.solve(problem).value == pytest.approx(3, abs=1e-6)


def test_a_small_imaginary_entry_is_kept():
    C = np.array([[1e20, 1j], [-1j, 1e-20]])
    assert sd.Problem(C, [I2], [1]).c[-1] == pytest.approx(np.sqrt(2))


@pytest.mark.parametrize("flag", ["no", "False", ["no"], 2, [[True], True]])
def test_a_flag_is_true_or_false(flag):
    with pytest.raises(sd.InputError, match="nonnegative must be True or False"):
        sd.Problem(I2, [I2], [1], nonnegative=flag)
