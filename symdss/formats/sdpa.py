"""SDPA files, sparse and dense: minimise c'x subject to sum x[i] F[i] - F0 PSD."""

from __future__ import annotations

import io
import re
from itertools import islice
from typing import IO

import numpy as np
import scipy.sparse as sp

from symdss.core.arrays import pack_entries
from symdss.core.cones import NONNEGATIVE, PSD, Cones
from symdss.core.problem import Problem, from_entries
from symdss.errors import InputError, LimitError
from symdss.formats import limits, reading, squares
from symdss.formats.text import Lines, Table, number, numbers, quoted, repeats
from symdss.linalg.types import Array, Sparse
from symdss.machine import require_memory
from symdss.tolerances import DATA_NOISE

_PUNCTUATION = bytes.maketrans(b'{}()[],;="*%', b"         ###")
_LABELS = (b"mdim", b"nblock", b"blockstruct")
_COLUMNS = ("matrix", "block", "row", "column", "value")
_NOTE = re.compile(rb'^[ \t]*[*"][ \t]*symdss:[ \t]*(form=[^\n]*)', re.MULTILINE)
# SCIP-SDP's extensions hide in comments: a heading, and then the numbers of variables or blocks.
_EXTENSION = re.compile(
    rb"\*[ \t]*((?i:(int(?:eger)?s?|binary|binaries)|rank[-_ ]?(?:1|one)))(?![A-Za-z0-9])([^\n]*)"
)
_NUMBERED = re.compile(rb"\*[ \t]*\d")
_TITLE_LINES = 100  # A file with no number at the start of so many lines is not SDPA.
_SAMPLE_LINES = 50  # These lines of the body suggest its layout.


def parse(text: bytes, dense: bool | None = None) -> Problem:
    """`dense` is what the file's name suggests, if anything; the content decides where it can."""
    lines = Lines(text.translate(_PUNCTUATION))
    cones, c = _header(lines)
    _refuse_extensions(text, lines.position)
    note = _NOTE.search(text[: lines.position])
    data = -_matrices(lines.take(), cones, len(c) + 1, dense)
    options = reading.options(note[1].decode() if note else None, "dual")
    return from_entries(data, 0.0 - c, cones, **options)


def _refuse_extensions(text: bytes, body: int) -> None:
    """Ignoring a section on integers or ranks would solve another problem than the file's."""
    for found in _EXTENSION.finditer(text):
        heading, integers, rest = found.groups()
        end = body if found.start() < body else len(text)
        if end == body and rest.partition(b"*")[0].strip(b" \t:"):
            continue  # A title may start with the same word.
        if rest.strip(b" \t:*")[:1].isdigit() or _NUMBERED.search(text, found.end(), end):
            line = text.count(b"\n", 0, found.start()) + 1
            what = "integer variables" if integers else "rank constraints"
            raise InputError(f"line {line}: {what} (*{heading.decode()}) are not supported")


def _unlabelled(words: list[bytes]) -> list[bytes]:
    return words[1:] if words and words[0].lower().rstrip(b":") in _LABELS else words


def _header(lines: Lines) -> tuple[Cones, Array]:
    title = None
    for words in islice(lines, _TITLE_LINES):
        if (words := _unlabelled(words)) and number(words[0]) is not None:
            try:
                return _dimensions(lines, words[0])
            except InputError as error:
                hint = f" (line {title} was taken for a title)" if title else ""
                raise type(error)(f"{error}{hint}") from None
        title = lines.line
    if title is None:
        raise InputError("the file is empty, or holds comments only")
    raise InputError("not an SDPA, SeDuMi or CBF file: from line 1 on, none starts with a number")


def _dimensions(lines: Lines, first: bytes) -> tuple[Cones, Array]:
    m = lines.whole(first, "the number of variables")
    limits.require(m, limits.LENGTH, f"line {lines.line}: the number of variables")
    if not (words := _unlabelled(lines.next())):
        raise lines.error("the file ends before the number of blocks")
    count = lines.whole(words[0], "the number of blocks", 1)
    limits.require(count, limits.LENGTH, f"line {lines.line}: the number of blocks")
    sizes = _vector(lines, count, "block sizes")
    if np.any(bad := (sizes == 0) | (sizes != np.floor(sizes))):
        raise lines.error(f"a block's size must be a nonzero whole number, not {sizes[bad][0]:g}")
    limits.require(sizes.max(), limits.ORDER, f"line {lines.line}: the order of a block")
    total = np.abs(sizes).clip(max=1e300).sum()
    limits.require(total, limits.LENGTH, f"line {lines.line}: the sum of the block sizes")
    cones = Cones(np.where(sizes < 0, NONNEGATIVE, PSD), np.abs(sizes))
    return cones, _vector(lines, m, "objective coefficients")


def _vector(lines: Lines, count: int, what: str) -> Array:
    """`count` numbers over any number of lines, the last of which may end in a label."""
    values: list[float] = []
    start = width = 0
    while len(values) < count:
        if not (words := _unlabelled(lines.next())):
            raise lines.error(f"the file ends after {len(values)} of {count} {what}")
        if not values:
            start, width = lines.line, len(words)
        elif width != len(words) == 5 and _is_first_entry(words):
            raise InputError(
                f"line {start}: expected {count} {what}, but found {len(values)} "
                f"before the entries start on line {lines.line}"
            )
        needed = count - len(values)
        values += [lines.finite(word) for word in words[:needed]]
        if len(words) > needed and number(words[needed]) is not None:
            raise InputError(
                f"line {start}: expected {count} {what}, "
                f"but {quoted(words[needed])} on line {lines.line} is one too many"
            )
    return np.array(values)


def _is_first_entry(words: list[bytes]) -> bool:
    return words[0] == b"0" and all(word.isdigit() and word != b"0" for word in words[1:4])


def _matrices(body: Lines, cones: Cones, count: int, dense: bool | None) -> Sparse:
    """F0 and the F[i] as rows, from a body in either layout."""
    fives = [len(words) == 5 for words in islice(body.restarted(), _SAMPLE_LINES)]
    expected = count * int(squares.starts(cones)[-1])
    if (dense is False and any(fives)) or 2 * expected > len(body.text) + 1:
        fits = False
    else:
        fits = sum(len(chunk.words()) for chunk in body.chunks()) == expected
    if not fits:  # only a sparse body can be right; the choice is of the more helpful error
        looks_dense = 2 * sum(fives) < len(fives) if fives else dense
        return (_dense if looks_dense and dense is not False else _sparse)(body, cones, count)
    if not all(fives):
        return _dense(body, cones, count)
    readings, errors = [], []
    for layout in (_dense, _sparse) if dense else (_sparse, _dense):
        try:
            readings.append(layout(body, cones, count))
        except InputError as error:
            errors.append(error)
    if not readings:
        raise errors[0]
    if len(readings) == 2 and dense is None:
        raise body.error("what follows fits both layouts; name the file .dat-s (sparse) or .dat")
    return readings[0]


def _sparse(body: Lines, cones: Cones, count: int) -> Sparse:
    table = Table(body, _COLUMNS)
    row, block = table.indices(0, 0, count), table.indices(1, 1, len(cones))
    i, j = table.indices(2, 1, cones.size[block]), table.indices(3, 1, cones.size[block])
    i, j, value = np.minimum(i, j), np.maximum(i, j), table.values
    for k in np.flatnonzero((i != j) & (cones.kind[block] != PSD))[:1]:
        raise table.error(
            k, f"block {block[k] + 1} is diagonal, but this entry is off the diagonal"
        )
    data = pack_entries(cones, count, row, block, i, j, value)
    if data.nnz == len(table):
        return data
    # Some readers add repeated entries and some keep the last, so only agreeing ones are safe.
    earlier, later = repeats(row, cones.position(block, i, j))
    for k in np.flatnonzero(value[earlier] != value[later])[:1]:
        first, second = earlier[k], later[k]
        raise table.error(
            second,
            f"entry ({i[first] + 1}, {j[first] + 1}) of block {block[first] + 1} of F{row[first]} "
            f"is given twice, as {value[second]} here and as {value[first]} on line "
            f"{table.line(first)}; which is meant is ambiguous",
        )
    return pack_entries(cones, count, *(np.delete(v, later) for v in (row, block, i, j, value)))


def _dense(body: Lines, cones: Cones, count: int) -> Sparse:
    values, width = numbers(body), int(squares.starts(cones)[-1])
    if len(values) != count * width:
        raise InputError(
            f"line {_line_of(body, count * width)}: a dense file with this header holds "
            f"{count * width} matrix entries, but this one has {len(values)}; "
            "a sparse one has five numbers on each line"
        )
    flat = np.flatnonzero(values)
    (row, column), value = np.divmod(flat, width), values[flat]
    block, i, j = squares.locate(cones, column)
    mirror = row * width + squares.position(cones, block, j, i)
    scale = np.zeros(count)
    np.maximum.at(scale, row, np.abs(value))
    for k in np.flatnonzero(np.abs(value / 2 - values[mirror] / 2) > DATA_NOISE * scale[row])[:1]:
        raise InputError(
            f"line {_line_of(body, flat[k])}: block {block[k] + 1} of F{row[k]} is not symmetric: "
            f"entry ({j[k] + 1}, {i[k] + 1}) is {value[k]}, but its mirror image on line "
            f"{_line_of(body, mirror[k])} is {values[mirror[k]]}"
        )
    return squares.hermitian_part(cones, count, row, column, value)


def _line_of(body: Lines, index: int) -> int:
    """The line of the number at an index, or the last line."""
    lines = body.restarted()
    for chunk in body.chunks():
        if count := len(chunk.words()):
            lines = chunk
            if index < count:
                break
            index -= count
    else:
        index = len(lines.text)
    for words in lines:
        if (index := index - len(words)) < 0:
            break
    return lines.line


def _write_note(problem: Problem, stream: IO[bytes]) -> None:
    if note := reading.note(problem, "dual"):
        stream.write(f"* symdss: {note}\n".encode())


def write_sparse(problem: Problem, stream: IO[bytes]) -> None:
    from symdss.backends.sdpa_text import write_problem

    _write_note(problem, stream)
    text = io.TextIOWrapper(stream, "ascii", newline="\n")
    try:
        write_problem(problem, text)
    finally:
        text.detach()


def write_dense(problem: Problem, stream: IO[bytes]) -> None:
    cones, starts = problem.cones, squares.starts(problem.cones)
    width = int(starts[-1])
    if (total := (problem.constraints + 1) * width) > limits.ENTRIES:
        raise LimitError(f"a dense file would hold {total:,} entries; write a sparse one (.dat-s)")
    require_memory(64.0 * width, "writing a dense file", "write a sparse one (.dat-s)")
    _write_note(problem, stream)
    sizes = np.where(cones.kind == PSD, cones.size, -cones.size)
    header = f"{problem.constraints} = mDIM\n{len(cones)} = nBLOCK\n"
    stream.write(f"{header}{' '.join(map(str, sizes))}\n{_braced(-problem.b)}\n".encode())
    data = -squares.expand(cones, sp.vstack([problem.c_sparse, problem.A], format="csr"))
    for r in range(data.shape[0]):
        entries = data[r : r + 1].toarray().ravel()
        blocks = [
            _braced(part.reshape(size, size) if size > 0 else part)
            for size, part in zip(sizes, np.split(entries, starts[1:-1]), strict=True)
        ]
        stream.write("\n".join(["{", *blocks, "}\n"]).encode())


def _braced(array: Array) -> str:
    if array.ndim == 2:
        return "{" + ",\n ".join(map(_braced, array)) + "}"
    return "{" + ", ".join(repr(v) if v else "0" for v in array.tolist()) + "}"
