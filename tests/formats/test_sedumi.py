import struct
import sys
import zlib

import numpy as np
import pytest
import scipy.sparse as sp

import symdss as sd
from tests.formats.samples import assert_same, optimum, primal, read, refuses, sedumi

A, b, c, K = sedumi().values()
EMPTY = np.empty((0, 0))
VARIANTS = {
    "plain": sedumi(),
    "At": {"At": A.T, "b": b, "c": c, "K": K},
    "A transposed": sedumi() | {"A": A.T},
    "A and At": sedumi() | {"At": sp.csc_array(A.T)},
    "C": {"A": A, "b": b, "C": c, "K": K},
    "rows": sedumi() | {"b": b.T, "c": c.T},
    "sparse": sedumi() | {"A": sp.csc_array(A), "b": sp.csc_array(b.T), "c": sp.csc_array(c)},
    "integers": {"A": A.astype("u1"), "b": b.astype("i2"), "c": c.astype("f4"), "K": K},
    "logical": sedumi() | {"A": sp.csc_array(A.astype(bool))},
    "complex storage": sedumi() | {"A": A.astype(complex)},
    "unsymmetric": sedumi() | {"c": np.array([3.0, 2, 5, -3, 2])},
    "idle fields": sedumi() | {"K": K | {"f": 0, "q": EMPTY, "r": 0, "s": [0, 2], "scomplex": []}},
    "extras": sedumi()
    | {"K": K | {"rank": 2, "sos": {"type": "x"}}, "notes": np.array(["a", 1], dtype=object)},
}


@pytest.mark.parametrize("compressed", [False, True])
@pytest.mark.parametrize("variant", VARIANTS)
def test_every_variant_gives_the_same_problem(tmp_path, variant, compressed):
    assert_same(read(tmp_path, VARIANTS[variant], do_compression=compressed), primal())


def element(kind, content):
    return struct.pack(">II", kind, len(content)) + content + bytes(-len(content) % 8)


def variable(name, kind, shape, content):
    head = element(6, struct.pack(">II", kind, 0)) + element(5, struct.pack(">ii", *shape))
    return element(14, head + element(1, name.encode()) + content)


def big_endian(name, value):
    value = np.atleast_2d(value)
    return variable(name, 6, value.shape, element(3, value.T.astype(">i2").tobytes()))


BIG_ENDIAN = b"MATLAB 5.0 MAT-file".ljust(124) + b"\x01\x00MI"


def test_big_endian(tmp_path):
    names = element(5, struct.pack(">i", 2)) + element(1, b"l\0s\0")
    cone = variable("K", 2, (1, 1), names + big_endian("", 1) + big_endian("", 2))
    data = BIG_ENDIAN + big_endian("A", A) + big_endian("b", b) + big_endian("c", c) + cone
    assert_same(read(tmp_path, data), primal())


def test_a_variable_that_claims_to_be_huge_is_not_inflated(tmp_path):
    claim = struct.pack(">II", 14, 2**32 - 1) + big_endian("A", A)[8:]
    with pytest.raises(sd.LimitError):
        read(tmp_path, BIG_ENDIAN + element(15, zlib.compress(claim)))


def version_73(path, variables):
    h5py = pytest.importorskip("h5py")

    def store(group, name, value):
        if isinstance(value, dict):
            for field, item in value.items():
                store(group.require_group(name), field, item)
        elif sp.issparse(value):
            node = group.create_group(name)
            node.attrs["MATLAB_sparse"] = np.uint64(value.shape[0])
            node["jc"] = value.indptr.astype("u8")
            if value.nnz:
                node["ir"], node["data"] = value.indices.astype("u8"), value.data
        elif np.size(value) == 0:
            group[name] = np.zeros(2, dtype="u8")
            group[name].attrs["MATLAB_empty"] = np.uint8(1)
        else:
            value = np.ascontiguousarray(np.atleast_2d(value).T)
            pairs = [("real", "f8"), ("imag", "f8")]
            group[name] = value.view(pairs) if np.iscomplexobj(value) else value

    with h5py.File(path, "w", userblock_size=512) as file:
        store(file, "/", variables)
    with path.open("r+b") as stream:
        stream.write(b"MATLAB 7.3 MAT-file".ljust(124) + b"\x00\x02IM")
    return path


@pytest.mark.parametrize("variant", ["plain", "At", "sparse", "idle fields", "complex storage"])
def test_version_73(tmp_path, variant):
    assert_same(sd.read(version_73(tmp_path / "p.mat", VARIANTS[variant])), primal())


def test_version_73_names_its_extra(tmp_path, monkeypatch):
    path = version_73(tmp_path / "p.mat", sedumi())
    monkeypatch.setitem(sys.modules, "h5py", None)
    with refuses("symdss[mat73]"):
        sd.read(path)


def test_a_lone_zero_is_a_zero_vector(tmp_path):
    assert not read(tmp_path, sedumi() | {"c": 0}).c.any()


def test_rotated_cone(tmp_path):
    # u + 2v with 2uv >= 3^2 + 4^2 is least at u = 2v = 5; a plain cone adds |(6, 8)| = 10.
    fixed = np.eye(7)[[1, 2, 5, 6]]
    variables = {"A": fixed, "b": [6, 8, 3, 4], "c": [1, 0, 0, 1, 2, 0, 0], "K": {"q": 3, "r": 4}}
    assert optimum(read(tmp_path, variables)) == 20


@pytest.mark.parametrize("cone", [{"s": 2, "scomplex": 1}, {"s": [0, 2], "scomplex": 2}, {"z": 2}])
@pytest.mark.parametrize("name", ["A", "At"])
def test_hermitian_block(tmp_path, cone, name):
    C, A1 = np.array([[1, 2 - 1j], [2 + 1j, 3]]), np.array([[2, 1j], [-1j, 2]])
    At = A1.reshape(-1, 1, order="F")
    variables = {name: At if name == "At" else At.conj().T, "b": 1, "K": cone}
    found = read(tmp_path, variables | {"c": C.reshape(-1, 1, order="F")})
    assert_same(found, sd.Problem(C, [A1], [1]))


def test_complex_equation(tmp_path):
    # X21 = 3 + 4i, and the trace is least at 2 |X21|.
    cone = {"s": 2, "scomplex": 1, "ycomplex": 1}
    problem = read(tmp_path, {"A": [0, 1, 0, 0], "b": 3 + 4j, "c": [1, 0, 0, 1], "K": cone})
    assert sd.solve(problem).X[0] == pytest.approx(np.array([[5, 3 - 4j], [3 + 4j, 5]]), abs=1e-3)


def test_complex_scalars(tmp_path):
    # x = (w | t, z | u, v, r): w = 3 + 4i, z = iw, r = 2w, and t + u + 2v is |z| + 2 |r|.
    rows = np.array([[1, 0, 0, 0, 0, 0], [1j, 0, -1, 0, 0, 0], [2, 0, 0, 0, 0, -1]])
    cone = {"f": 1, "q": 2, "r": 3, "xcomplex": [1, 3, 6], "ycomplex": [1, 2, 3]}
    variables = {"A": rows, "b": [3 + 4j, 0, 0], "c": [0, 1, -1j, 1, 2, 0], "K": cone}
    assert optimum(read(tmp_path, variables)) == 25 - 3  # the cost has -Im z as well


def test_a_square_matrix_is_read_only_where_its_orientation_is_plain(tmp_path):
    square, rest = np.array([[1.0, 2], [0, 3]]), {"b": [1, 1], "c": [1, 1], "K": {"l": 2}}
    assert read(tmp_path, rest | {"At": square}).A.toarray().tolist() == square.T.tolist()
    assert read(tmp_path, rest | {"A": square + square.T}).constraints == 2
    with refuses("A is square, so its orientation is ambiguous"):
        read(tmp_path, rest | {"A": square})


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"K": None}, "the variable K is missing"),
        ({"A": None}, "the variable A or At is missing"),
        ({"K": 3}, "K must be a structure"),
        ({"K": {"l": 0}}, "K has no variables"),
        ({"K": {"l": 1, "s": 3}}, "A has shape (2, 5), but K has 10 variables"),
        ({"K": {"l": -1, "s": 2}}, "K.l must hold whole numbers"),
        ({"K": {"l": 1, "s": 2.5}}, "K.s must hold whole numbers"),
        ({"K": {"l": 4, "r": 1}}, "K.r has a rotated cone of length 1"),
        ({"K": {"s": 1e9}}, "above the limit"),
        ({"K": K | {"scomplex": 2}}, "K.scomplex names number 2, but there are only 1"),
        ({"A": "text"}, "A is not an array of numbers"),
        ({"A": np.zeros((2, 5, 2))}, "A has shape (2, 5, 2)"),
        ({"A": np.where(A == 0, np.nan, A)}, "A(1, 3) is NaN or infinite"),
        ({"At": 2 * A.T}, "both A and At"),
        ({"b": [1, 2, 3]}, "b has shape (1, 3), but there are 2 constraints"),
        ({"c": c[:4]}, "c has shape (4, 1), but there are 5 variables"),
        ({"c": 1j * c}, "K declares nothing complex"),
        ({"b": [2, 1j]}, "b(2) is complex, but K.ycomplex does not list 2"),
    ],
)
def test_a_broken_file_names_the_variable(tmp_path, change, message):
    variables = {name: value for name, value in (sedumi() | change).items() if value is not None}
    with refuses(message):
        read(tmp_path, variables)


@pytest.mark.parametrize("storage", [np.array, sp.csc_array])
def test_a_cost_that_is_a_matrix_is_read_by_columns(tmp_path, storage):
    C = np.array([[1, 2 + 3j], [2 - 3j, 5]])
    variables = {"A": [[1.0, 0, 0, 1]], "b": 1.0, "c": storage(C), "K": {"s": 2, "scomplex": 1}}
    assert_same(read(tmp_path, variables), sd.Problem(C, [np.eye(2)], [1]))


def test_the_problems_of_other_solvers_are_refused_by_name(tmp_path):
    fields = {"a": sp.csc_array(A), "blc": b, "buc": b, "bardim": 2, "barc": {"subj": 1}}
    with refuses("the structure 'prob' holds a problem in MOSEK's format"):
        read(tmp_path, {"prob": fields}, do_compression=True)
    with refuses("this file holds a problem in MOSEK's format"):
        read(tmp_path, fields)
    with refuses("in SDPT3's format"):
        read(tmp_path, {"blk": np.array(["s", 2], dtype=object), "At": A.T, "C": c, "b": b})
