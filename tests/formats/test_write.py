import re
import shutil
import subprocess
import warnings

import numpy as np
import pytest
import scipy.io
from hypothesis import given
from hypothesis import strategies as st

import symdss as sd
from symdss.core import vectorize
from symdss.core.cones import PSD, Block, Cones
from symdss.core.problem import conic
from tests.formats.samples import assert_same, lmi, optimum, primal, refuses
from tests.support import planted

SUFFIXES = [".dat-s", ".dat", ".mat", ".cbf"]


@given(
    seed=st.integers(0, 2**32),
    orders=st.lists(st.integers(1, 5), min_size=1, max_size=3),
    linear=st.integers(0, 5),
    m=st.integers(1, 6),
    sense=st.sampled_from(["min", "max"]),
    form=st.sampled_from(["primal", "dual"]),
    offset=st.sampled_from([0.0, -1 / 3]),
    compression=st.sampled_from(["", ".gz", ".bz2", ".xz"]),
)
@pytest.mark.parametrize("suffix", SUFFIXES)
def test_write_then_read_changes_nothing(
    tmp_path_factory, suffix, seed, orders, linear, m, sense, form, offset, compression
):
    blocks = [Block("nonnegative", linear)] * bool(linear) + [Block("psd", n) for n in orders]
    cones, rng = Cones.of(blocks), np.random.default_rng(seed)
    shape = (m + 1, cones.dim)
    data = rng.normal(size=shape) * 10.0 ** rng.integers(-30, 30, shape) * (rng.random(shape) < 0.6)
    b = rng.normal(size=m)
    problem = conic(data[0], data[1:], b, cones, offset=offset, sense=sense, form=form)
    path = tmp_path_factory.getbasetemp() / f"p{suffix}{compression}"
    sd.write(problem, path)
    assert_same(sd.read(path), problem)


def every_cone(form, sense):
    """A problem built around a complementary pair, and its optimum."""
    rng = np.random.default_rng(0)
    blocks = [Block("psd", 2, field) for field in ("quaternion", "complex", "real")]
    blocks += [Block("soc", 4), Block("nonnegative", 2), Block("free", 1), Block("nonnegative", 1)]
    x, z, interior = [], [], []
    for block in blocks[:3]:
        matrix = vectorize.to_matrix(rng.normal(size=block.dim), 2, block.degree)
        values = np.linalg.eigvalsh(matrix)
        identity = np.eye(len(matrix))
        x.append(vectorize.to_vector(matrix - values[0] * identity, block.degree))
        z.append(vectorize.to_vector(values[-1] * identity - matrix, block.degree))
        interior.append(vectorize.to_vector(identity, block.degree))
    x = np.concatenate([*x, [3, 1, 2, 2], [1, 0], [-2], [0]])
    z = np.concatenate([*z, [3, -1, -2, -2], [0, 1], [0], [1]])
    A = rng.normal(size=(6, len(x)))
    A[0] = np.concatenate([*interior, [1, 0, 0, 0], [1, 1], [0], [1]])
    c = z + A.T @ rng.normal(size=6)
    problem = conic(c, A, A @ x, Cones.of(blocks), offset=7.0, sense=sense, form=form)
    return problem, problem.sign * (c @ x + 7)


@pytest.mark.parametrize(("form", "sense"), [("primal", "max"), ("dual", "min")])
@pytest.mark.parametrize("suffix", SUFFIXES)
def test_cones_that_a_format_lacks_keep_the_optimum(tmp_path, suffix, form, sense):
    problem, value = every_cone(form, sense)
    sd.write(problem, tmp_path / f"p{suffix}")
    assert optimum(sd.read(tmp_path / f"p{suffix}")) == value


@pytest.mark.parametrize("suffix", SUFFIXES)
def test_entrywise_nonnegativity_is_written(tmp_path, suffix):
    problem = sd.Problem(np.ones((2, 2)), [np.eye(2)], [1], nonnegative=True)  # 0 without signs
    sd.write(problem, tmp_path / f"p{suffix}")
    assert optimum(sd.read(tmp_path / f"p{suffix}")) == 1


@pytest.mark.parametrize("suffix", SUFFIXES)
def test_problems_without_rows_or_blocks(tmp_path, suffix):
    nothing = conic(np.zeros(0), np.zeros((0, 0)), [], Cones.of([]), offset=3.0)
    for problem in (nothing, sd.Problem(np.eye(2), [], [], offset=3)):
        sd.write(problem, tmp_path / f"p{suffix}")
        assert optimum(sd.read(tmp_path / f"p{suffix}")) == 3


def test_sedumi_holds_hermitian_blocks_as_they_are(tmp_path):
    C, A, b, _ = planted([3], 2, field="complex")
    sd.write(sd.Problem(C, A, b), tmp_path / "p.mat")
    with warnings.catch_warnings(action="ignore", category=DeprecationWarning):  # of spmatrix
        found = scipy.io.loadmat(tmp_path / "p.mat", simplify_cells=True)
    assert (found["K"]["s"], found["K"]["scomplex"]) == (3, 1)
    assert found["c"].toarray().reshape(3, 3, order="F") == pytest.approx(C[0])
    assert found["A"].toarray()[1].conj().reshape(3, 3, order="F") == pytest.approx(A[1][0])
    assert_same(sd.read(tmp_path / "p.mat"), sd.Problem(C, A, b))


def test_a_square_matrix_is_written_unambiguously(tmp_path):
    problem = sd.Problem(np.ones(2), [np.array([1.0, 2]), np.array([0.0, 3])], [1, 1])
    sd.write(problem, tmp_path / "p.mat")
    assert_same(sd.read(tmp_path / "p.mat"), problem)


@pytest.mark.skipif(not shutil.which("sdpa"), reason="needs sdpa")
@pytest.mark.parametrize(("suffix", "flag"), [(".dat-s", "-ds"), (".dat", "-dd")])
@pytest.mark.parametrize(("problem", "reported"), [(lmi(), 4), (primal(), -4)])
def test_what_sdpa_reports(tmp_path, suffix, flag, problem, reported):
    sd.write(problem, tmp_path / f"p{suffix}")
    subprocess.run(["sdpa", flag, f"p{suffix}", "-o", "out"], cwd=tmp_path, capture_output=True)
    value = re.search(r"objValPrimal *= *(\S+)", (tmp_path / "out").read_text())[1]
    assert float(value) == pytest.approx(reported, rel=1e-5)


@pytest.mark.parametrize("form", ["primal", "dual"])
def test_cbf_survives_a_pass_through_mosek(tmp_path, form):
    mosek = pytest.importorskip("mosek")
    problem, value = every_cone(form, "max")
    sd.write(problem, tmp_path / "ours.cbf")
    with mosek.Task() as task:
        task.readdata(str(tmp_path / "ours.cbf"))
        task.writedata(str(tmp_path / "theirs.cbf"))
    theirs = sd.read(tmp_path / "theirs.cbf")
    assert sorted(theirs.cones.size[theirs.cones.kind == PSD]) == [2, 4, 8]
    assert optimum(theirs) == value


def test_a_reduced_problem_is_written_small(tmp_path):
    sd.write(
        sd.symmetrize(sd.Problem(np.ones((5, 5)), [np.eye(5)], [1], "max")), tmp_path / "p.cbf"
    )
    small = sd.read(tmp_path / "p.cbf")
    assert small.cones.dim <= 2
    assert optimum(small) == 5


def test_the_format_comes_from_the_name_or_the_argument(tmp_path):
    sd.write(primal(), tmp_path / "P.MAT.GZ")
    sd.write(primal(), tmp_path / "p.txt", "cbf")
    assert (tmp_path / "P.MAT.GZ").read_bytes().startswith(b"\x1f\x8b")
    assert (tmp_path / "p.txt").read_text().startswith("VER")
    with refuses("must end in one of .dat-s"):
        sd.write(primal(), tmp_path / "p.lp")
    with refuses("there is no format 'lp'"):
        sd.write(primal(), tmp_path / "p", "lp")
    with refuses("a file's path is needed"):
        sd.write(tmp_path / "p.cbf", primal())
