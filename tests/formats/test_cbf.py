import numpy as np
import pytest

import symdss as sd
from tests.formats.samples import CBF, assert_same, lmi, optimum, read, refuses

SPELLINGS = {
    "plain": CBF,
    "windows": ("# Größe\n" + CBF).replace("\n", "\r\n").encode("utf-16"),
    "latin-1": ("# Größe\n" + CBF).encode("latin-1"),
    "title": "A small example\n" + CBF,
    "tight": CBF.replace("\n\n", "\n").strip(),
    "loose": CBF.replace(" ", "\t").replace("\n", "  \n\n# note\n  "),
    "lower case": CBF.lower(),
    "fortran": CBF.replace("1.0", "1.0D+00"),
    "upper triangle": CBF.replace("0 1 0 1.0", "0 0 1 1.0"),
    "empty sections": CBF + "\nINT\n0\n\nPSDVAR\n0\n\nFCOORD\n0\n",
    "later instances": CBF + "\nCHANGE\n\nOBJACOORD\n1\n0 7\n",
}


@pytest.mark.parametrize("spelling", SPELLINGS)
def test_an_lmi_comes_in_as_an_lmi(tmp_path, spelling):
    assert_same(read(tmp_path, SPELLINGS[spelling]), lmi(slice(None, None, -1)))


def cbf(sense="MIN", **sections):
    """A file from sections whose lines are parted by semicolons, with the counts filled in."""
    text = f"VER\n4\nOBJSENSE\n{sense}\n"
    for keyword, body in sections.items():
        lines = [line.strip() for line in body.split(";")]
        total = [sum(int(line.split()[1]) for line in lines)] if keyword in ("VAR", "CON") else []
        count = [] if keyword == "OBJBCOORD" else [" ".join(map(str, [*total, len(lines)]))]
        text += "\n".join([keyword, *count, *lines, "\n"])
    return text


def test_a_matrix_variable_comes_in_as_the_primal(tmp_path):
    text = cbf(
        "MAX",
        PSDVAR="2",
        CON="L= 1",
        OBJFCOORD="0 0 0 2; 0 1 0 1",
        OBJBCOORD="5",
        FCOORD="0 0 0 0 1; 0 0 1 1 1",
        BCOORD="0 -1",
    )
    C = np.array([[2.0, 1], [1, 0]])
    assert_same(read(tmp_path, text), sd.Problem(C, [np.eye(2)], [1], "max", offset=5))


# With one of these added, a program is read in that form, and its optimum stays.
FORMS = {"primal": {"PSDVAR": "1"}, "dual": {"PSDCON": "1", "DCOORD": "0 0 0 1"}}
PROGRAMS = {
    "signs and zeros": (
        {
            "VAR": "L- 1; L= 1; L+ 1; F 1",
            "CON": "F 1; L- 1; L= 1; L+ 1",
            "OBJACOORD": "0 1; 1 9; 2 -2; 3 1",
            "OBJBCOORD": "0.5",
            "ACOORD": "0 0 1; 1 2 1; 1 1 1; 2 3 1; 2 2 -1; 3 0 1",
            "BCOORD": "0 -9; 1 -3; 2 -1; 3 4",
        },
        -4 - 6 + 4 + 0.5,
    ),
    "cones of variables": (
        {
            "VAR": "Q 2; QR 3",
            "CON": "L= 2",
            "OBJACOORD": "0 1; 2 1; 3 2",
            "ACOORD": "0 1 1; 1 4 1",
            "BCOORD": "0 3; 1 -5",
        },
        3 + 10,
    ),
    "cones of constraints": (
        {
            "VAR": "F 2",
            "CON": "Q 3; QR 3",
            "OBJACOORD": "0 1; 1 1",
            "ACOORD": "0 0 1; 3 1 1",
            "BCOORD": "1 3; 2 4; 4 2; 5 6",
        },
        5 + 9,
    ),
}


@pytest.mark.parametrize("sense", ["MIN", "MAX"])
@pytest.mark.parametrize("form", FORMS)
@pytest.mark.parametrize("name", PROGRAMS)
def test_every_cone_in_either_form(tmp_path, name, form, sense):
    sections, value = PROGRAMS[name]
    if sense == "MAX":
        costs = [entry.split() for entry in sections["OBJACOORD"].split(";")]
        sections = sections | {"OBJACOORD": ";".join(f"{k} {-float(v)}" for k, v in costs)}
        value = 2 * float(sections.get("OBJBCOORD", 0)) - value
    problem = read(tmp_path, cbf(sense, **sections, **FORMS[form]))
    assert problem.form == form
    assert optimum(problem) == value


def test_vectorised_psd_cone(tmp_path):
    M = np.array([[1.0, 2, 3], [2, 5, -1], [3, -1, 0]])
    j, i = np.triu_indices(3)
    packed = M[i, j] * np.where(i == j, 1, np.sqrt(2))
    text = cbf(
        "MAX",
        VAR="F 1",
        CON="SVECPSD 6",
        OBJACOORD="0 1",
        ACOORD="0 0 -1; 3 0 -1; 5 0 -1",
        BCOORD=";".join(f"{k} {value}" for k, value in enumerate(packed)),
    )
    assert_same(read(tmp_path, text), sd.Problem.from_lmi([1], -M, [-np.eye(3)], "max"))


@pytest.mark.parametrize(("orders", "form"), [((2, 4), "dual"), ((4, 2), "primal")])
def test_a_mixed_program_takes_the_smaller_form(tmp_path, orders, form):
    # tr X + t with X10 = 1 and [[t, 3], [3, t]] PSD, each in a corner of its matrix.
    text = cbf(
        PSDVAR=str(orders[0]),
        VAR="F 1",
        PSDCON=str(orders[1]),
        CON="L= 1",
        OBJFCOORD=";".join(f"0 {k} {k} 1" for k in range(orders[0])),
        OBJACOORD="0 1",
        FCOORD="0 0 1 0 0.5",
        BCOORD="0 -1",
        HCOORD=";".join(f"0 0 {k} {k} 1" for k in range(orders[1])),
        DCOORD="0 1 0 3",
    )
    problem = read(tmp_path, text)
    assert (problem.form, problem.constraints) == (form, 4)
    assert optimum(problem) == 5


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (CBF + "INT\n1\n0\n", "line 42: integer variables (INT)"),
        (CBF + "POWCONES\n1 2\n2\n1\n1\n", "power cones"),
        (CBF.replace("L+ 2", "EXP 2"), "line 17: exponential cones (EXP)"),
        (CBF.replace("L+ 2", "X 2"), "line 17: the cone 'X' is not one of"),
        (CBF.replace("L+ 2", "SVECPSD 2"), "line 17: the length of SVECPSD"),
        (CBF.replace("L+ 2", "L+ 3"), "line 16: CON has 2 scalars, but its cones hold 3"),
        (CBF.replace("VER\n1", "VER\n9"), "line 2: only CBF versions 1 to 4"),
        (CBF.replace("OBJSENSE\nMIN", ""), "without OBJSENSE"),
        (CBF.replace("MIN", "LOW"), "line 5: expected MIN or MAX"),
        (CBF.replace("BCOORD", "ZCOORD"), "line 29: expected a CBF keyword"),
        (CBF + "VAR\n1 1\nF 1\n", "line 42: VAR appears twice"),
        (CBF.replace("DCOORD\n1", "DCOORD\n2"), "line 40: DCOORD announces 2 entries, but 1"),
        (CBF.replace("DCOORD\n1", "DCOORD\n2") + "0 0 1 2", "line 42: this coefficient of DCOORD"),
        (CBF.replace("1 4.0", "0 4.0"), "given twice, here and on line 21"),
        (CBF.replace("1 4.0", "2 4.0"), "line 22: VAR index 2 must be a whole number from 0 to 1"),
        (CBF.replace("1 4.0", "1 NaN"), "line 22: 'NaN' is not a finite number"),
        (CBF.replace("0 1 0 1.0", "0 2 0 1.0"), "line 41: row 2 must be"),
        (CBF + "OBJFCOORD\n1\n0 0 0 1\n", "line 44: PSDVAR index 0 is used, but none is declared"),
        (CBF.replace("PSDCON\n1\n2", "PSDCON\n1\n1000000000"), "line 13: the order of a matrix is"),
        (CBF.replace("DCOORD\n1", "DCOORD\n1e12"), "above the limit"),
        (CBF.replace("2 1\nF 2", "1e10 1\nF 1e10"), "above the limit"),
        (CBF[: CBF.index("F 2")], "found the end of the file"),
    ],
)
def test_a_broken_file_names_the_line(tmp_path, text, message):
    with refuses(message):
        read(tmp_path, text, "broken.cbf")
