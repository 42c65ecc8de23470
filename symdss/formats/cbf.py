"""The Conic Benchmark Format: its syntax. `program` gives it its meaning."""

from __future__ import annotations

import math
import re
from typing import IO

import numpy as np

from symdss.core import vectorize
from symdss.core.cones import FREE, NONNEGATIVE, PSD, SOC, Cones
from symdss.core.problem import Problem
from symdss.errors import InputError
from symdss.formats import limits
from symdss.formats.program import DOMAINS, Program, Space
from symdss.formats.text import Lines, Table, quoted, repeats, write_rows
from symdss.linalg.types import Array

_VERSIONS = range(1, 5)
_STRUCTURE = ("VER", "OBJSENSE", "VAR", "CON", "PSDVAR", "PSDCON", "OBJBCOORD")
# The indices on a line of each section. Matrices take a row and a column as well.
_DATA = {
    "OBJFCOORD": ("PSDVAR",),
    "OBJACOORD": ("VAR",),
    "FCOORD": ("CON", "PSDVAR"),
    "ACOORD": ("CON", "VAR"),
    "BCOORD": ("CON",),
    "HCOORD": ("PSDCON", "VAR"),
    "DCOORD": ("PSDCON",),
}
_REFUSED = {
    "INT": "integer variables",
    "POWCONES": "power cones",
    "POW*CONES": "power cones",
    "PSDVARRANK1": "rank constraints",
    "PSDCONRANK1": "rank constraints",
}
_UNSUPPORTED_CONES = {
    "EXP": "exponential",
    "POW": "power",
    "GMEAN": "geometric mean",
    "ONENORM": "1-norm",
}
_KEYWORDS = {*_STRUCTURE, *_DATA, *_REFUSED, "CHANGE"}
_SIGNATURE = re.compile(rb"^[ \t]*(VER|OBJSENSE)[ \t]*(#.*)?$", re.MULTILINE | re.IGNORECASE)
_HEAD_BYTES = 2**18  # The first keyword is looked for this far, past any comments.
_NEXT_KEYWORD = re.compile(rb"\n[ \t]*[A-Za-z]")


def is_cbf(text: bytes) -> bool:
    return _SIGNATURE.search(text, 0, _HEAD_BYTES) is not None


def parse(text: bytes) -> Problem:
    lines = Lines(text)
    seen: set[str] = set()
    blocks: dict[str, list[tuple[str, int]]] = {}
    tables: dict[str, Table] = {}
    sense, offset = "", 0.0
    for words in lines:
        keyword = b" ".join(words).decode().upper()
        if keyword not in _KEYWORDS:
            if not seen:  # a title
                continue
            raise lines.error(f"expected a CBF keyword, found {quoted(b' '.join(words))}")
        if keyword == "CHANGE":  # what follows are further instances, which a reader may skip
            break
        if keyword in seen:
            raise lines.error(f"{keyword} appears twice")
        seen.add(keyword)
        if keyword in _DATA:
            tables[keyword] = _table(lines, keyword)
        elif keyword in _REFUSED:
            _refuse_unless_empty(lines, keyword)
        elif keyword in ("VAR", "CON"):
            blocks[keyword] = _scalar_blocks(lines, keyword)
        elif keyword in ("PSDVAR", "PSDCON"):
            blocks[keyword] = _matrix_blocks(lines, keyword)
        elif keyword == "OBJBCOORD":
            offset = lines.finite(*_words(lines, 1, "the objective's constant"))
        elif keyword == "OBJSENSE":
            sense = _sense(lines)
        elif _lone_count(lines, "the version", limits.LENGTH) not in _VERSIONS:
            raise lines.error(f"only CBF versions {_VERSIONS[0]} to {_VERSIONS[-1]} are known")
    for keyword in ("VER", "OBJSENSE"):
        if keyword not in seen:
            raise lines.error(f"the file ends without {keyword}, which CBF requires")
    return _program(blocks, tables, sense, offset).problem()


def _words(lines: Lines, count: int, what: str) -> list[bytes]:
    words = lines.next()
    if len(words) != count:
        found = quoted(b" ".join(words)) if words else "the end of the file"
        raise lines.error(f"expected {what}, found {found}")
    return words


def _count(lines: Lines, word: bytes, what: str, limit: int, least: int = 0) -> int:
    count = lines.whole(word, what, least)
    limits.require(count, limit, f"line {lines.line}: {what}")
    return count


def _lone_count(lines: Lines, what: str, limit: int, least: int = 0) -> int:
    return _count(lines, _words(lines, 1, what)[0], what, limit, least)


def _sense(lines: Lines) -> str:
    (word,) = _words(lines, 1, "MIN or MAX")
    if word.upper() not in (b"MIN", b"MAX"):
        raise lines.error(f"expected MIN or MAX, found {quoted(word)}")
    return word.decode().lower()


def _refuse_unless_empty(lines: Lines, keyword: str) -> None:
    error = lines.error(f"{_REFUSED[keyword]} ({keyword}) are not supported")
    if set(lines.next()) != {b"0"}:
        raise error


def _scalar_blocks(lines: Lines, keyword: str) -> list[tuple[str, int]]:
    what = f"the numbers of scalars and of cones in {keyword}"
    total, count = (_count(lines, word, what, limits.LENGTH) for word in _words(lines, 2, what))
    header, blocks = lines.line, []
    for _ in range(count):
        word, length = _words(lines, 2, "a cone and its length")
        name = word.decode().upper()
        for mark, family in _UNSUPPORTED_CONES.items():
            if mark in name:
                raise lines.error(f"{family} cones ({name}) are not supported")
        if name not in DOMAINS:
            raise lines.error(f"the cone {quoted(word)} is not one of {', '.join(DOMAINS)}")
        size = _count(lines, length, f"the length of {name}", limits.LENGTH, 2 * (name == "QR"))
        if name == "SVECPSD" and vectorize.dimension(math.isqrt(2 * size)) != size:
            raise lines.error(f"the length of SVECPSD must be n(n + 1)/2, not {size}")
        blocks += [(name, size)] * (size > 0)
    if (found := sum(size for _, size in blocks)) != total:
        raise InputError(
            f"line {header}: {keyword} has {total} scalars, but its cones hold {found}"
        )
    return blocks


def _matrix_blocks(lines: Lines, keyword: str) -> list[tuple[str, int]]:
    count = _lone_count(lines, f"the number of matrices in {keyword}", limits.LENGTH)
    orders = [_lone_count(lines, "the order of a matrix", limits.ORDER, 1) for _ in range(count)]
    limits.require(sum(orders), limits.LENGTH, f"line {lines.line}: the sum of the orders")
    return [("PSD", order) for order in orders]


def _table(lines: Lines, keyword: str) -> Table:
    count = _lone_count(lines, f"the number of entries in {keyword}", limits.ENTRIES)
    header, end = lines.line, _NEXT_KEYWORD.search(lines.text, lines.position)
    columns = [f"{name} index" for name in _DATA[keyword]]
    columns += ["row", "column"] * any(name.startswith("PSD") for name in _DATA[keyword])
    table = Table(lines.take(end.start() if end else None), [*columns, "value"])
    if len(table) != count:
        raise InputError(
            f"line {header}: {keyword} announces {count} entries, "
            f"but {len(table)} follow, up to line {lines.line}"
        )
    return table


def _program(
    blocks: dict[str, list[tuple[str, int]]], tables: dict[str, Table], sense: str, offset: float
) -> Program:
    spaces = {s: Space(blocks.get(s, []) + blocks.get("PSD" + s, [])) for s in ("CON", "VAR")}
    entries = [(np.empty(0, dtype=np.int64), np.empty(0, dtype=np.int64), np.empty(0))]
    for keyword, table in tables.items():
        where = {side: np.full(len(table), -1) for side in spaces}
        value, last = table.values, len(_DATA[keyword])
        for column, name in enumerate(_DATA[keyword]):
            side = name.removeprefix("PSD")
            cones, first = spaces[side].cones, len(blocks.get(side, []))
            if name == side:
                where[side] = table.indices(column, 0, int(cones.offsets[first]))
                continue
            block = first + table.indices(column, 0, len(cones) - first)
            i, j = (table.indices(k, 0, cones.size[block]) for k in (last, last + 1))
            where[side] = cones.position(block, np.minimum(i, j), np.maximum(i, j))
            value = value * vectorize.weight(i, j)
        earlier, later = repeats(where["CON"] + 1, where["VAR"] + 1)
        if len(later):
            raise table.error(
                later[0],
                f"this coefficient of {keyword} is given twice, here and on line "
                f"{table.line(earlier[0])}, which CBF forbids (in either triangle)",
            )
        entries.append((where["CON"], where["VAR"], value))
    rows, columns, values = map(np.concatenate, zip(*entries, strict=True))
    return Program(spaces["VAR"], spaces["CON"], rows, columns, values, sense, offset)


def write(problem: Problem, stream: IO[bytes]) -> None:
    """The blocks must be real, and the PSD ones last."""
    cones, m, sign = problem.cones, problem.constraints, problem.sign
    primal = problem.form == "primal"
    names = {FREE: "F" if primal else "L=", NONNEGATIVE: "L+", SOC: "Q"}
    scalars = [f"{names[k]} {n}" for k, n in zip(cones.kind, cones.size, strict=True) if k != PSD]
    conic = [f"{cones.offsets[len(scalars)]} {len(scalars)}", *scalars] if scalars else []
    orders = [len(cones.psd), *cones.size[cones.psd]] if len(cones.psd) else []
    linear = [f"{m} 1", f"{'L=' if primal else 'F'} {m}"] if m else []
    structure: dict[str, list] = {"VER": [1], "OBJSENSE": [problem.sense.upper()]}
    if primal:
        structure |= {"PSDVAR": orders, "VAR": conic, "CON": linear}
    else:
        structure |= {"VAR": linear, "PSDCON": orders, "CON": conic}
    structure["OBJBCOORD"] = [sign * problem.offset] if problem.offset else []
    for keyword, body in structure.items():
        if body:
            stream.write("\n".join(map(str, [keyword, *body, "\n"])).encode())

    def section(keyword: str, *columns: Array) -> None:
        if len(columns[0]):
            stream.write(f"{keyword}\n{len(columns[0])}\n".encode())
            write_rows(stream, *columns)
            stream.write(b"\n")

    c, A, nonzero = problem.c_sparse.tocoo(), problem.A.tocoo(), np.flatnonzero(problem.b)
    if primal:
        cost, matrix_cost = _split(cones, c.row, c.col, sign * c.data)
        rows, matrix_rows = _split(cones, A.row, A.col, A.data)
        section("OBJFCOORD", *matrix_cost[1:])
        section("OBJACOORD", *cost[1:])
        section("FCOORD", *matrix_rows)
        section("ACOORD", *rows)
        section("BCOORD", nonzero, -problem.b[nonzero])
    else:
        cost, matrix_cost = _split(cones, c.row, c.col, c.data)
        rows, matrix_rows = _split(cones, A.row, A.col, -A.data)
        section("OBJACOORD", nonzero, sign * problem.b[nonzero])
        section("ACOORD", rows[1], rows[0], rows[2])
        section("BCOORD", *cost[1:])
        section("HCOORD", matrix_rows[1], matrix_rows[0], *matrix_rows[2:])
        section("DCOORD", *matrix_cost[1:])


def _split(cones: Cones, row: Array, position: Array, value: Array) -> tuple[list, list]:
    """Entries as (row, scalar, value), and as (row, matrix, i, j, value) with i >= j."""
    block, i, j, _ = cones.locate(position.astype(np.int64))
    matrix, first = cones.kind[block] == PSD, len(cones) - len(cones.psd)
    return (
        [column[~matrix] for column in (row, position, value)],
        [column[matrix] for column in (row, block - first, j, i, value / vectorize.weight(i, j))],
    )
