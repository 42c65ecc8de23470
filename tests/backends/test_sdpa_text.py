"""SDPA text, against files written out by hand."""

import io
import re

import numpy as np
import pytest

from symdss import InputError, Problem
from symdss.backends.sdpa_text import read_solution, write_problem

PROBLEM = Problem.from_lmi(
    [1.5, -2],
    [np.array([[0, 0.1], [0.1, 0]]), np.array([0, 7.0])],
    [[np.eye(2), np.array([1.0, 0])], [np.array([[0, -3], [-3, 1e-20]]), None]],
)
ENTRIES = "0.5 -0.25 \n1 1 1 1 9.0\n2 1 1 1 1\n\n2 1 1 2 2e0\n2 1 2 2 +3\n2 2 2 2 4\n"
REPORT = """phase.value = pdOPT
xVec =
{+5.0e-01,-2.5e-01}
xMat =
NOPRINT
yMat =
{
{ {+1.0e+00,+2.0e+00 },
  {+2.0e+00,+3.0e+00 }   }
{+0.0e+00,+4.0e+00}
}
    main loop time = 0.1
"""


def test_the_file_states_the_users_lmi_in_the_users_digits():
    write_problem(PROBLEM, stream := io.StringIO())
    assert stream.getvalue().splitlines() == [
        *("2", "2", "2 -2", "1.5 -2.0"),
        *("0 1 1 2 0.1", "0 2 2 2 7.0"),
        *("1 1 1 1 1.0", "1 1 2 2 1.0", "1 2 1 1 1.0"),
        *("2 1 1 2 -3.0", "2 1 2 2 1e-20"),
    ]


def test_a_block_that_the_format_lacks_is_named():
    with pytest.raises(InputError, match="block 0 is <soc 2>"):
        write_problem(Problem(np.ones(2), [np.ones(2)], [1], kinds=["soc"]), io.StringIO())


@pytest.mark.parametrize("ending", ["\n", "\r\n"])
@pytest.mark.parametrize("text", [ENTRIES, REPORT])
def test_both_layouts_give_the_point(text, ending):
    point = read_solution(PROBLEM, text.replace("\n", ending))
    assert not point.ray and point.y.tolist() == [0.5, -0.25]
    assert point.x == pytest.approx([1, 2 * np.sqrt(2), 3, 0, 4])


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("\n", "line 1: the solution file is empty"),
        ("1 2 3\n", "line 1: y has 3 numbers, but the problem needs 2"),
        ("\n1 two\n", "line 2: 'two' is not a finite number"),
        (ENTRIES + "2 1 1\n", "line 8: expected 'matrix block i j value'"),
        (ENTRIES.replace("2e0", "2x"), "line 5: expected"),
        (ENTRIES.replace("2e0", "inf"), "line 5: the value is not finite"),
        (ENTRIES + "3 1 1 1 1", "line 8: the matrix must be 1 or 2"),
        (ENTRIES + "2 3 1 1 1", "line 8: the problem has 2 blocks"),
        (ENTRIES + "2 1 0 1 1", "line 8: the entry lies outside its block"),
        (ENTRIES + "2 2 1 2 1", "line 8: the block is diagonal"),
        (REPORT.replace("+3.0e+00", "nan"), "line 9: 'nan' is not a finite number"),
        (REPORT.replace(",+4.0e+00", ""), "line 7: yMat has 5 numbers"),
        (REPORT[: REPORT.index("{+0.0")], "line 7: yMat is not closed"),
        (REPORT[: REPORT.index("yMat")], "line 6: the file ends without yMat"),
    ],
)
def test_a_broken_solution_names_its_line(text, words):
    with pytest.raises(InputError, match=re.escape(words)):
        read_solution(PROBLEM, text)
