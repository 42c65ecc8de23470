"""SDPA-sparse problems out, and the solution files of CSDP, SDPA and DSDP in.

The file's problem is min c'x with sum x[i] F[i] - F0 PSD. With F0 = -C, F[i] = -A[i] and c = -b
that is the pair's dual, negated: the file's x is y, and its dual matrix is X.
"""

from __future__ import annotations

import re
from typing import TextIO

import numpy as np

from symdss.core import vectorize
from symdss.core.cones import NONNEGATIVE, PSD, Cones
from symdss.core.point import Point
from symdss.core.problem import Problem
from symdss.core.rays import as_ray
from symdss.errors import InputError
from symdss.linalg.types import Array
from symdss.machine import require_memory

_LINES_AT_ONCE = 1 << 16
_ENTRY = np.dtype([("matrix", int), ("block", int), ("i", int), ("j", int), ("value", float)])
_X_MATRIX = 2  # matrix 1 is the slack, which follows from y
_PUNCTUATION = str.maketrans("{},", "   ")


def write_problem(problem: Problem, stream: TextIO) -> None:
    """Write the pair, without its offset. Its blocks are nonnegative, or plain real PSD."""
    cones, A, c = problem.cones, problem.A, problem.c_sparse
    _require_plain(cones)
    sizes = np.where(cones.kind == PSD, cones.size, -cones.size)
    stream.write(f"{problem.constraints}\n{len(cones)}\n")
    for numbers in (sizes, 0.0 - problem.b):
        stream.write(" ".join(map(repr, numbers.tolist())) + "\n")
    matrix = np.repeat(np.arange(len(A.indptr)), np.append(c.nnz, np.diff(A.indptr)))
    positions, data = np.append(c.indices, A.indices), np.append(c.data, A.data)
    for start in range(0, len(data), _LINES_AT_ONCE):
        part = slice(start, start + _LINES_AT_ONCE)
        block, i, j, _ = cones.locate(positions[part])
        fields = np.empty((len(block), 5), dtype=object)
        for k, column in enumerate((matrix[part], block + 1, i + 1, j + 1)):
            fields[:, k] = _spelled(column)
        fields[:, 4] = _spelled(_unweighted(-data[part], vectorize.weight(i, j)), end="\n")
        stream.write("".join(fields.ravel().tolist()))


def read_solution(problem: Problem, text: str) -> Point:
    """The point in a solution file for what `write_problem` wrote.

    These solvers store a proof of infeasibility as they store a point; it comes back as a ray.
    """
    _require_plain(problem.cones)
    require_memory(24.0 * problem.cones.dim, "reading the solution")
    x, y = (_read_report if "xVec" in text else _read_entries)(problem, text)
    primal, dual = problem.c @ x, problem.b @ y
    far = abs(dual - primal) > 0.1 * (abs(primal) + abs(dual))  # from any optimum
    return (as_ray(problem, x, y) if far else None) or Point(x, y)


def _require_plain(cones: Cones) -> None:
    unfit = ~np.isin(cones.kind, (NONNEGATIVE, PSD)) | (cones.degree > 1) | cones.nonnegative
    for k in np.flatnonzero(unfit)[:1]:
        raise InputError(f"block {k} is {cones[k]}, which the SDPA format cannot hold")


def _spelled(numbers: Array, end: str = " ") -> Array:
    """The numbers as strings. Data repeats itself, so each value is formatted once."""
    distinct, where = np.unique(numbers, return_inverse=True)
    return np.array([repr(number) + end for number in distinct.tolist()], dtype=object)[where]


def _unweighted(values: Array, weights: Array) -> Array:
    """values / weights, as the short decimal that gave each value if there is one."""
    plain = values / weights
    scale = 10.0 ** np.clip(13 - np.floor(np.log10(np.abs(plain) + 1e-300)), 0, 22)
    short = np.rint(plain * scale) / scale
    return np.where(short * weights == values, short, plain)


def _numbers(text: str, first_line: int) -> Array:
    """Every number in `text`, which starts on line `first_line` of its file."""
    try:
        numbers = np.array(text.split(), dtype=float)
        if np.isfinite(numbers).all():
            return numbers
    except ValueError:
        pass
    line, word = next(
        (line, word)
        for line, words in enumerate(text.split("\n"), first_line)
        for word in words.split()
        if not _is_finite(word)
    )
    raise InputError(f"line {line}: {word[:30]!r} is not a finite number")


def _is_finite(word: str) -> bool:
    try:
        return bool(np.isfinite(float(word)))
    except ValueError:
        return False


def _require_count(numbers: Array, count: int, line: int, what: str) -> Array:
    if len(numbers) != count:
        raise InputError(
            f"line {line}: {what} has {len(numbers)} numbers, but the problem needs {count}"
        )
    return numbers


def _read_entries(problem: Problem, text: str) -> tuple[Array, Array]:
    """CSDP's and DSDP's layout: y on one line, then `matrix block i j value` on each."""
    cones, lines = problem.cones, text.split("\n")
    head = next((k for k, line in enumerate(lines) if line.strip()), None)
    if head is None:
        raise InputError("line 1: the solution file is empty")
    y = _require_count(_numbers(lines[head], head + 1), problem.constraints, head + 1, "y")
    body = lines[head + 1 :]
    entries = _table(body, head + 2)
    matrix, value = entries["matrix"], entries["value"]
    block, i, j = entries["block"] - 1, entries["i"] - 1, entries["j"] - 1
    i, j, known = np.minimum(i, j), np.maximum(i, j), np.clip(block, 0, len(cones) - 1)
    faults = {
        "the matrix must be 1 or 2": (matrix < 1) | (matrix > _X_MATRIX),
        f"the problem has {len(cones)} blocks": block != known,
        "the entry lies outside its block": (i < 0) | (j >= cones.size[known]),
        "the block is diagonal": (i != j) & (cones.kind[known] != PSD),
        "the value is not finite": ~np.isfinite(value),
    }
    for reason, wrong in faults.items():
        if wrong.any():
            filled = [k for k, line in enumerate(body, head + 2) if line.strip()]
            raise InputError(f"line {filled[np.argmax(wrong)]}: {reason}")
    x, own = np.zeros(cones.dim), matrix == _X_MATRIX
    x[cones.position(block, i, j)[own]] = (value * vectorize.weight(i, j))[own]
    return x, y


def _table(lines: list[str], first_line: int) -> Array:
    if not any(line.strip() for line in lines):
        return np.zeros(0, dtype=_ENTRY)
    try:
        return np.loadtxt(lines, dtype=_ENTRY, comments=None, ndmin=1)
    except ValueError:
        if len(lines) == 1:
            raise InputError(
                f"line {first_line}: expected 'matrix block i j value', found {lines[0][:60]!r}"
            ) from None
    half = len(lines) // 2  # halving finds the line at twice the cost of one pass
    return np.append(_table(lines[:half], first_line), _table(lines[half:], first_line + half))


def _read_report(problem: Problem, text: str) -> tuple[Array, Array]:
    """SDPA's layout: a report in which `xVec` and `yMat` stand in braces, every block in full."""
    cones = problem.cones
    lengths = np.where(cones.kind == PSD, cones.size**2, cones.size)
    y = _section(text, "xVec", problem.constraints)
    full = _section(text, "yMat", int(lengths.sum()))
    block, i, j, _ = cones.locate(np.arange(cones.dim))
    inside = np.where(cones.kind[block] == PSD, i * cones.size[block] + j, i)
    return full[(np.cumsum(lengths) - lengths)[block] + inside] * vectorize.weight(i, j), y


def _section(text: str, name: str, count: int) -> Array:
    opening = re.search(rf"{name}\s*=\s*\{{", text)
    if opening is None:
        last = text.count("\n") + 1
        raise InputError(f"line {last}: the file ends without {name}; SDPA's NOPRINT leaves it out")
    start = opening.end()
    # A vector closes at the first brace, and a matrix at the first one that begins a line.
    end = text.find("}" if name == "xVec" else "\n}", start)
    line = text.count("\n", 0, start) + 1
    if end < 0:
        raise InputError(f"line {line}: {name} is not closed")
    return _require_count(
        _numbers(text[start:end].translate(_PUNCTUATION), line), count, line, name
    )
