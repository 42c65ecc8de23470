"""Small problems with known optima, as files and as arrays."""

import re

import numpy as np
import pytest
import scipy.io

import symdss as sd

# Minimise x1 + 4 x2 with [[x1, 1], [1, x2]] PSD, x1 >= 0.5 and x2 <= 3. Optimum 4, at (2, 0.5).
SDPA = """\
2
2
2 -2
1.0 4.0
0 1 1 2 -1.0
0 2 1 1 0.5
0 2 2 2 -3.0
1 1 1 1 1.0
1 2 1 1 1.0
2 1 2 2 1.0
2 2 2 2 -1.0
"""
DENSE = """\
"The same problem
2 = mDIM
2 = nBLOCK
(2, -2) = bLOCKsTRUCT
{1, 4}
{ { {0, -1}, {-1, 0} }, {0.5, -3} }
{ { {1,  0}, { 0, 0} }, {1, 0} }
{ { {0,  0}, { 0, 1} }, {0, -1} }
"""
CBF = """\
VER
1

OBJSENSE
MIN

VAR
2 1
F 2

PSDCON
1
2

CON
2 1
L+ 2

OBJACOORD
2
0 1.0
1 4.0

ACOORD
2
0 0 1.0
1 1 -1.0

BCOORD
2
0 -0.5
1 3.0

HCOORD
2
0 0 0 0 1.0
0 1 1 1 1.0

DCOORD
1
0 1 0 1.0
"""


def lmi(order=slice(None)):
    """The problem of the three texts."""
    F = [
        [np.array([[0.0, -1], [-1, 0]]), np.array([0.5, -3])],
        [np.diag([1.0, 0]), np.array([1.0, 0])],
        [np.diag([0.0, 1]), np.array([0.0, -1])],
    ]
    return sd.Problem.from_lmi([1, 4], F[0][order], [F[1][order], F[2][order]])


def sedumi():
    """Minimise 3 s + 2 X11 + 2 X12 + 2 X22 with s + tr X = 2 and s = 1. Optimum 4."""
    return {
        "A": np.array([[1.0, 1, 0, 0, 1], [1, 0, 0, 0, 0]]),
        "b": np.array([[2.0], [1]]),
        "c": np.array([[3.0], [2], [1], [1], [2]]),
        "K": {"l": 1.0, "s": 2.0},
    }


def primal():
    """The problem of `sedumi`."""
    one = np.ones(1)
    A = [[one, np.eye(2)], [one, np.zeros((2, 2))]]
    return sd.Problem([3 * one, np.array([[2.0, 1], [1, 2]])], A, [2, 1])


def read(folder, content, name="problem", **options):
    """Save text, bytes or MATLAB variables, and read them."""
    path = folder / name
    if isinstance(content, dict):
        scipy.io.savemat(path, content, appendmat=False, **options)
    else:
        path.write_bytes(content.encode() if isinstance(content, str) else content)
    return sd.read(path)


def refuses(words, error=sd.InputError):
    return pytest.raises(error, match=re.escape(words))


def assert_same(found, expected):
    assert found.cones == expected.cones
    assert (found.form, found.sense) == (expected.form, expected.sense)
    assert found.offset == expected.offset
    np.testing.assert_array_equal(found.b, expected.b)
    np.testing.assert_allclose(found.c, expected.c, rtol=1e-15)
    np.testing.assert_allclose(found.A.toarray(), expected.A.toarray(), rtol=1e-15)


def optimum(problem):
    result = sd.solve(problem, symmetry=False)
    assert result.status == "optimal", result.message
    return pytest.approx(result.value, rel=1e-5, abs=1e-5)
