import bz2
import contextlib
import csv
import gzip
import io
import lzma
import os
import warnings

import numpy as np
import pytest
import scipy.io
import scipy.sparse as sp

import symdss as sd
from symdss.formats import files, limits
from tests.formats.samples import (
    CBF,
    DENSE,
    SDPA,
    assert_same,
    lmi,
    optimum,
    primal,
    read,
    refuses,
    sedumi,
)


def matfile(compressed=False):
    stream = io.BytesIO()
    variables = sedumi() | {"A": sp.csc_array(sedumi()["A"])}
    scipy.io.savemat(stream, variables, do_compression=compressed)
    return stream.getvalue()


@pytest.mark.parametrize("name", ["p", "p.cbf.xz", "p.mat"])
@pytest.mark.parametrize("compress", [bytes, gzip.compress, bz2.compress, lzma.compress])
def test_the_content_tells_the_format_and_the_compression(tmp_path, compress, name):
    assert_same(read(tmp_path, compress(SDPA.encode()), name), lmi())
    assert_same(read(tmp_path, gzip.compress(compress(matfile())), name), primal())


@pytest.mark.parametrize("compress", [gzip.compress, bz2.compress, lzma.compress])
def test_a_cut_archive_is_refused(tmp_path, compress):
    with refuses("damaged or cut short"):
        read(tmp_path, compress(SDPA.encode())[:-5])


def test_decompression_stops_at_the_limit(tmp_path, monkeypatch):
    monkeypatch.setattr(limits, "SMALL_BYTES", 10**6)
    assert_same(read(tmp_path, gzip.compress(SDPA.encode() + b" " * 900_000)), lmi())
    with refuses("decompressed size is above the limit", sd.LimitError):
        read(tmp_path, gzip.compress(SDPA.encode() + b" " * 1_100_000))


def test_paths_that_are_no_problem_files(tmp_path):
    with pytest.raises(FileNotFoundError, match="absent") as caught:
        sd.read(tmp_path / "absent")
    assert isinstance(caught.value, sd.InputError)
    with refuses(str(tmp_path)):
        sd.read(tmp_path)
    with refuses("save it with -v7"):
        read(tmp_path, "# Created by Octave 8.4.0\n# name: A\n")


def test_a_failed_write_leaves_the_old_file_and_nothing_else(tmp_path):
    path = tmp_path / "p"
    path.write_text("old")
    with pytest.raises(KeyboardInterrupt), files.created(path) as stream:
        stream.write(b"new")
        raise KeyboardInterrupt
    assert path.read_text() == "old"
    assert list(tmp_path.iterdir()) == [path]


@pytest.mark.skipif(os.name != "posix", reason="needs links, modes and pipes")
def test_links_modes_and_pipes_survive_a_write(tmp_path):
    target, link, pipe = tmp_path / "target", tmp_path / "link.dat-s", tmp_path / "pipe.dat-s"
    target.touch(0o600)
    link.symlink_to(target)
    sd.write(lmi(), link)
    assert link.is_symlink() and target.stat().st_mode & 0o777 == 0o600
    os.mkfifo(pipe)
    with open(os.open(pipe, os.O_RDONLY | os.O_NONBLOCK), "rb") as reader:
        sd.write(lmi(), pipe)
        assert pipe.is_fifo() and reader.read() == target.read_bytes()


def mutated(data, rng):
    data, k = bytearray(data), int(rng.integers(len(data)))
    words = [b"-", b"0", b"9999999999", b"1e308", b"nan", b"\n", b" ", b"\xff\xff\xff\x7f", b"."]
    match rng.integers(5):
        case 0:
            data[k] = rng.integers(256)
        case 1:
            data[k] ^= 1 << rng.integers(8)
        case 2:
            del data[k : k + rng.choice([1, 8, len(data)])]
        case 3:
            data[k:k] = words[rng.integers(len(words))]
        case 4:
            data[k:k] = data[k : k + rng.integers(30)]
    return bytes(data)


@pytest.mark.parametrize(
    ("name", "data"),
    [("p.dat-s", SDPA.encode()), ("p.dat", DENSE.encode()), ("p.cbf", CBF.encode())]
    + [("p.mat", matfile())],
    ids=["sparse", "dense", "cbf", "mat"],
)
def test_a_mutated_file_is_an_error_or_a_sound_problem(tmp_path, name, data):
    rng, problems = np.random.default_rng(0), []
    for _ in range(400):
        with warnings.catch_warnings(action="error"), contextlib.suppress(sd.InputError):
            problems.append(read(tmp_path, mutated(data, rng), name))
    assert 0 < len(problems) < 400
    for problem in problems:
        problem.A.check_format(full_check=True)
        assert problem.A.shape == (len(problem.b), problem.cones.dim)


def test_damage_under_a_checksum_never_changes_the_problem(tmp_path):
    rng = np.random.default_rng(0)
    for data in (matfile(compressed=True), gzip.compress(matfile(), mtime=0)):
        for _ in range(300):
            with contextlib.suppress(sd.InputError):
                assert_same(read(tmp_path, mutated(data, rng)), primal())


def test_every_public_problem_is_read(corpus):
    with (corpus / "optima.csv").open() as stream:
        problems = {row["file"]: sd.read(corpus / row["file"]) for row in csv.DictReader(stream)}
    hamming = problems["dimacs/hamming_9_5_6.mat.gz"]
    assert (hamming.constraints, hamming.cones.size.tolist()) == (53_761, [512])
    assert optimum(problems["cbf/example_cbf_primal.cbf"]) == 0.75
    with refuses("integer variables"):
        sd.read(corpus / "cbf/example_cbf_mix.cbf")
