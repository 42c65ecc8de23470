import numpy as np
import pytest

import symdss as sd
from tests.formats.samples import DENSE, SDPA, assert_same, lmi, read, refuses

ENTRIES = SDPA.split("\n", 4)[4]
COMMENTED = '" Größe – café\n' + SDPA
SPELLINGS = {
    "plain": SDPA,
    "bom": SDPA.encode("utf-8-sig"),
    "utf-16": COMMENTED.encode("utf-16"),
    "utf-16 big-endian": ("\ufeff" + COMMENTED).encode("utf-16-be"),
    "utf-16 unmarked": SDPA.encode("utf-16-le"),
    "utf-32": SDPA.encode("utf-32"),
    "latin-1": ("* Größe \x85 5\n" + SDPA).encode("latin-1"),
    "crlf": SDPA.replace("\n", "\r\n"),
    "cr": SDPA.replace("\n", "\r"),
    "dos end": SDPA + "\x1a",
    "no last newline": SDPA.strip(),
    "tabs": SDPA.replace(" ", "\t"),
    "blank lines": "\n" + SDPA.replace("\n", "\n \n"),
    "pasted": SDPA.replace(" ", "\xa0").replace("-", "\u2212"),
    "title": "Example 1: m = 2, two blocks\n" + SDPA,
    "labels": "2 = mDIM\n2=nBLOCK\n(2, -2) = bLOCKsTRUCT\n{1.0, 4.0}\n" + ENTRIES,
    "labels first": "mDIM = 2\nnBLOCK = 2\nbLOCKsTRUCT = 2 -2\n1 4\n" + ENTRIES,
    "commas": SDPA.replace(" ", ","),
    "fortran": SDPA.replace("1.0", "1.0D+00").replace("0.5", "+5.d-1").replace("4.0", ".4D1"),
    "wrapped header": "2\n2\n2\n-2\n{1.0,\n\n4.0}\n" + ENTRIES,
    "lower triangle": SDPA.replace("0 1 1 2", "0 1 2 1"),
    "both triangles": SDPA + "0 1 2 1 -1\n",
    "zero entries": SDPA + "2 1 1 2 0.0\n",
    "float indices": SDPA.replace("2 1 2 2", "2.0 1.0e0 2. 2.000"),
    "comments within": SDPA.replace("\n1 1", '\n* F1\n"next\n1 1').replace("3.0", "3.0 * bound"),
    "dense": DENSE,
    "dense without braces": "2\n2\n2 -2\n1 4\n0 -1\n-1 0\n.5 -3\n1 0 0 0 1 0\n0 0 0 1 0 -1",
}


@pytest.mark.parametrize("name", ["p.dat-s", "P.DAT-S", "p.dat", "p.txt"])
@pytest.mark.parametrize("spelling", SPELLINGS)
def test_every_spelling_gives_the_same_problem(tmp_path, spelling, name):
    assert_same(read(tmp_path, SPELLINGS[spelling], name), lmi())


def test_the_answer_is_in_the_formats_own_terms(tmp_path):
    result = sd.solve(read(tmp_path, SDPA))
    assert result.value == pytest.approx(4, rel=1e-6)
    assert result.y == pytest.approx([2, 0.5], abs=1e-3)


def test_several_diagonal_blocks_keep_their_places(tmp_path):
    found = read(tmp_path, "1\n3\n-1 1 -2\n1\n1 1 1 1 2\n1 2 1 1 3\n1 3 2 2 4\n0 3 1 1 5\n")
    F0 = [np.zeros(1), np.zeros((1, 1)), np.array([5.0, 0])]
    F1 = [np.array([2.0]), np.array([[3.0]]), np.array([0.0, 4])]
    assert_same(found, sd.Problem.from_lmi([1], F0, [F1]))


def test_a_body_that_fits_both_layouts_needs_a_telling_name(tmp_path):
    text = "1\n1\n-5\n1\n0 1 1 1 7\n1 1 2 2 9\n"
    assert read(tmp_path, text, "p.dat-s").c.tolist() == [-7, 0, 0, 0, 0]
    assert read(tmp_path, text, "p.dat").c.tolist() == [0, -1, -1, -1, -7]
    with refuses("fits both layouts"):
        read(tmp_path, text, "p")


def test_a_broken_sparse_file_is_not_taken_for_a_dense_one(tmp_path):
    with refuses("line 6: row 6 must be"):
        read(tmp_path, "1\n1\n-5\n1\n0 1 1 1 7\n1 1 6 6 9\n", "p.dat-s")


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("", "empty"),
        ("hello\nworld\n", "not an SDPA, SeDuMi or CBF file"),
        ("2\n", "line 1: the file ends before the number of blocks"),
        ("2\n2\n2 -2\n1.0", "line 4: the file ends after 1 of 2 objective coefficients"),
        ("-" + SDPA, "line 1: the number of variables must be a whole number"),
        ("x" + SDPA, "line 1 was taken for a title"),
        (SDPA.replace("2 -2", "2 0"), "line 3: a block's size must be a nonzero"),
        (SDPA.replace("2 -2", "2 -2 1"), "line 3: expected 2 block sizes"),
        (SDPA.replace("1.0 4.0", "1,0 4,0"), "line 4: expected 2 objective coefficients"),
        (SDPA.replace("1.0 4.0", "1.0"), "line 4: expected 2 objective coefficients"),
        ("7" + SDPA[1:], "line 4: expected 7 objective coefficients, but found 2"),
        (SDPA.replace("4.0", "nan"), "line 4: 'nan' is not a finite number"),
        (SDPA.replace("0.5", "1e999"), "line 6: '1e999' is not a finite number"),
        (SDPA.replace("0.5", "O.5"), "line 6: 'O.5' is not a finite number"),
        (SDPA.replace("0.5", "0_5"), "line 6: '0_5' is not a finite number"),
        (SDPA.replace("0.5", "0,5"), "line 6: expected 5 numbers"),
        (SDPA[:-6], "line 11: expected 5 numbers"),
        (SDPA + "\n* note\n3 1 1 1 1", "line 14: matrix 3 must be a whole number from 0 to 2"),
        (SDPA + "1 0 1 1 1", "line 12: block 0 must be"),
        (SDPA + "1 1 1.5 1 1", "line 12: row 1.5 must be"),
        (SDPA + "1 1 1 3 1", "line 12: column 3 must be a whole number from 1 to 2"),
        (SDPA + "1 2 1 2 1", "line 12: block 2 is diagonal"),
        (SDPA + "0 1 2 1 5", "line 12: entry (1, 2) of block 1 of F0 is given twice"),
        (SDPA + "0 1 1 2 1", "as 1.0 here and as -1.0 on line 5"),
        (SDPA + "*INTEGER\n*1\n", "line 12: integer variables"),
        (SDPA.replace("0.5", "\0"), "line 6: binary data"),
        ("* symdss: form=upside-down\n" + SDPA, "the symdss note"),
    ],
)
def test_a_broken_sparse_file_names_the_line(tmp_path, text, message):
    with refuses(message) as caught:
        read(tmp_path, text, "broken.dat-s")
    assert "broken.dat-s" in str(caught.value)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (DENSE.replace("{-1, 0}", "{-2, 0}"), "line 6: block 1 of F0 is not symmetric"),
        (DENSE.replace("{1, 0} }", "{1} }"), "holds 18 matrix entries, but this one has 17"),
        (DENSE.replace("{1, 0} }", "{1, inf} }"), "line 7: 'inf' is not a finite number"),
        (DENSE[: DENSE.index("{ {")], "holds 18 matrix entries, but this one has 0"),
    ],
)
def test_a_broken_dense_file_names_the_line(tmp_path, text, message):
    with refuses(message):
        read(tmp_path, text, "broken.dat")


@pytest.mark.parametrize(
    "header",
    ["1e12\n1\n2\n", "1\n3000000000\n2\n", "1\n1\n2000001\n1\n", "1\n1\n-1e300\n1\n"],
)
def test_a_header_beyond_the_limits_is_refused(tmp_path, header):
    with refuses("above the limit", sd.LimitError):
        read(tmp_path, header)


def test_lines_are_counted_across_chunks(tmp_path, monkeypatch):
    monkeypatch.setattr("symdss.formats.text._CHUNK", 20)
    spaced = SDPA.replace("\n", "\n" * 30)
    assert_same(read(tmp_path, spaced), lmi())
    assert_same(read(tmp_path, DENSE), lmi())
    for last, message in (("x", "expected 5"), ("0 1 1 2 1", "entry (1, 2)")):
        with refuses(f"line 331: {message}"):
            read(tmp_path, spaced + last)
    with refuses("line 8: block 1 of F2 is not symmetric"):
        read(tmp_path, DENSE.replace("{ 0, 1}", "{ 3, 1}"))


def test_a_huge_sparse_block_stays_sparse(tmp_path):
    problem = read(tmp_path, "1\n1\n2000000\n1\n1 1 1999999 2000000 1\n0 1 1 1 2\n")
    assert problem.A.indices.tolist() == [2_000_000 * 2_000_001 // 2 - 2]
    for name in ("copy.dat-s", "copy.cbf"):
        sd.write(problem, tmp_path / name)
        assert (sd.read(tmp_path / name).A != problem.A).nnz == 0
    for name in ("copy.dat", "copy.mat"):
        with pytest.raises(sd.LimitError):
            sd.write(problem, tmp_path / name)
        assert not (tmp_path / name).exists()


@pytest.mark.parametrize(
    ("section", "what"),
    [
        ("*INTEGERS*\n*1\n", "integer variables"),
        ("* integer variables\n\n* the second only\n* 2 the count\n", "integer variables"),
        ("*INTEGER * which\n*1", "integer variables"),
        ("  *Int: 1 2\n", "integer variables"),
        ("*RANK1*\n*1\n", "rank constraints"),
        ("*rank-1 blocks\n*1\n", "rank constraints"),
    ],
)
def test_every_spelling_of_an_extension_is_refused(tmp_path, section, what):
    with refuses(f"line 12: {what}"):
        read(tmp_path, SDPA + section)
    with refuses("line 1: integer variables"):
        read(tmp_path, "*INTEGER\n*1\n" + SDPA)


def test_comments_on_integers_and_empty_sections_are_no_extension(tmp_path):
    title = "* Integer program, relaxed\n* 2 variables\n"
    assert_same(read(tmp_path, title + SDPA + "* interior point\n* 1 of 2\n*INTEGER\n"), lmi())
