"""Text files of numbers: decoding, fast tables, and a slow path that finds the faulty line."""

from __future__ import annotations

import codecs
import io
import math
import re
from collections.abc import Iterator, Sequence
from itertools import islice
from typing import IO

import numpy as np

from symdss.errors import InputError
from symdss.linalg.types import Array, boundaries

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
# What word processors and web pages put in the place of plain characters.
_LOOKALIKES = {"\ufeff\u200b": "", "\xa0\u2009\u202f": " ", "\u2212": "-", "\u201c\u201d": '"'}
_FORTRAN = bytes.maketrans(b"dD_", b"eE?")  # Python alone reads 1_0 as a number
_SKIPPED = re.compile(rb"(?:\s+|#[^\n]*)*+")
_BLANK = re.compile(rb"\n\s+")
_COMMENT = re.compile(rb"#[^\n]*")
_BATCH = 2**16  # lines written at once
_CHUNK = 2**20  # bytes parsed at once; the slow path never walks more


def plain(data: bytes) -> bytes:
    """Text in any usual encoding as ASCII with Unix line ends. Other characters become '?'."""
    encoding = next((name for mark, name in _MARKS if data.startswith(mark)), None)
    if encoding is None and len(data) > 1 and (data[0] == 0) != (data[1] == 0):
        encoding = "utf-16-le" if data[0] else "utf-16-be"
    if encoding or not data.isascii():
        try:
            text = data.decode(encoding or "utf-8", "replace" if encoding else "strict")
        except UnicodeDecodeError:
            text = data.removeprefix(codecs.BOM_UTF8).decode("cp1252", "replace")
        for characters, replacement in _LOOKALIKES.items():
            for character in characters:
                text = text.replace(character, replacement)
        data = text.encode("ascii", "replace")
    if b"\r" in data:
        data = data.replace(b"\r\n", b"\n").replace(b"\r", b"\n")
    return data.removesuffix(b"\x1a")  # the end-of-file mark of DOS


def number(word: bytes) -> float | None:
    try:
        return float(word.translate(_FORTRAN))
    except ValueError:
        return None


def quoted(words: bytes) -> str:
    return repr(words[:40].decode("ascii", "replace") + "..." * (len(words) > 40))


class Lines:
    """A cursor over the lines that hold more than a comment, which starts at '#'."""

    def __init__(self, text: bytes, line: int = 1) -> None:
        self.text = text
        self.position = 0
        self.line = line  # the number of the line at `position`

    def __iter__(self) -> Iterator[list[bytes]]:
        return iter(self.next, [])

    def next(self) -> list[bytes]:
        """The words of the next line; none at the end."""
        skipped = _SKIPPED.match(self.text, self.position)
        assert skipped is not None
        if skipped.end() == len(self.text):
            return []
        self._advance(self._line_end(skipped.end()))
        return self.text[skipped.end() : self.position].partition(b"#")[0].split()

    def take(self, end: int | None = None) -> Lines:
        """Pass over the text up to `end`, or all of it, and return a cursor over that part."""
        part = Lines(self.text[self.position : end], self.line)
        self._advance(len(self.text) if end is None else end)
        return part

    def restarted(self) -> Lines:
        return Lines(self.text, self.line - self.text.count(b"\n", 0, self.position))

    def chunks(self) -> Iterator[Lines]:
        """The whole text in runs of whole lines."""
        rest = self.restarted()
        while rest.position < len(rest.text):
            yield rest.take(rest._line_end(rest.position + _CHUNK))

    def words(self) -> list[bytes]:
        return _COMMENT.sub(b"", self.text).split()

    def _line_end(self, position: int) -> int:
        end = self.text.find(b"\n", position)
        return len(self.text) if end < 0 else end

    def _advance(self, position: int) -> None:
        self.line += self.text.count(b"\n", self.position, position)
        self.position = position

    def error(self, message: str) -> InputError:
        return InputError(f"line {self.line}: {message}")

    def finite(self, word: bytes) -> float:
        value = number(word)
        if value is None or not math.isfinite(value):
            raise self.error(f"{quoted(word)} is not a finite number")
        return value

    def whole(self, word: bytes, what: str, least: float = 0) -> int:
        value = number(word)
        if value is None or not value.is_integer() or value < least:
            bound = f" of at least {least}" if least > -math.inf else ""
            raise self.error(f"{what} must be a whole number{bound}, not {quoted(word)}")
        return int(value)


class Table:
    """Lines that each hold some indices and then one value."""

    def __init__(self, lines: Lines, columns: Sequence[str]) -> None:
        self._lines, self._columns = lines, columns
        parts = [self._load(chunk) for chunk in lines.chunks()]
        self._counts = [len(part) for part in parts]
        self._cells = np.concatenate([np.empty((0, len(columns))), *parts])
        self.values = self._cells[:, -1]

    def __len__(self) -> int:
        return len(self.values)

    def _load(self, lines: Lines) -> Array:
        if not lines.restarted().next():
            return np.empty((0, len(self._columns)))
        text = lines.text.translate(_FORTRAN)
        try:
            stream = io.BytesIO(_BLANK.sub(b"\n", text) if b"\n\n\n" in text else text)
            cells = np.loadtxt(stream, ndmin=2, encoding="ascii")
            if cells.shape[1] == len(self._columns) and np.isfinite(cells).all():
                return cells
        except ValueError:
            pass
        for words in lines:
            if len(words) != len(self._columns):
                raise lines.error(
                    f"expected {len(self._columns)} numbers ({', '.join(self._columns)}), "
                    f"found {quoted(b' '.join(words))}"
                )
            for word in words:
                lines.finite(word)
        raise lines.error("the entries up to here cannot be read")

    def line(self, row: int) -> int:
        starts = boundaries(np.array(self._counts))
        chunk = int(np.searchsorted(starts, row, side="right")) - 1
        lines = next(islice(self._lines.chunks(), chunk, None))
        next(islice(lines, row - starts[chunk], None))
        return lines.line

    def error(self, row: int, message: str) -> InputError:
        return InputError(f"line {self.line(row)}: {message}")

    def indices(self, column: int, first: int, count: int | Array) -> Array:
        """A column that runs over `count` whole numbers from `first`, counted from zero."""
        values = self._cells[:, column] - first
        if np.any(bad := (values < 0) | (values >= count) | (values != np.floor(values))):
            row = int(np.argmax(bad))
            last = first + int(np.broadcast_to(count, bad.shape)[row]) - 1
            expected = f"must be a whole number from {first} to {last}"
            raise self.error(
                row,
                f"{self._columns[column]} {self._cells[row, column]:.15g} "
                + (expected if last >= first else "is used, but none is declared"),
            )
        return values.astype(np.int64)


def repeats(row: Array, column: Array) -> tuple[Array, Array]:
    """Pairs (earlier, later) of entries at one place, in the order of the later ones."""
    width = int(column.max(initial=0)) + 1
    if (int(row.max(initial=0)) + 1) * width < 2**63:
        order = np.argsort(row * width + column, kind="stable")
    else:
        order = np.lexsort((column, row))
    same = (np.diff(row[order]) == 0) & (np.diff(column[order]) == 0)
    earlier, later = order[:-1][same], order[1:][same]
    return earlier[np.argsort(later)], np.sort(later)


def numbers(lines: Lines) -> Array:
    """Every number in a text, however it is broken into lines."""
    return np.concatenate([np.empty(0), *map(_numbers, lines.chunks())])


def _numbers(lines: Lines) -> Array:
    try:
        values = np.array(list(map(float, Lines(lines.text.translate(_FORTRAN)).words())))
        if np.isfinite(values).all():
            return values
    except ValueError:
        pass
    return np.array([lines.finite(word) for words in lines for word in words])


def write_rows(stream: IO[bytes], *columns: Array) -> None:
    """One line for each entry of the columns. Floats keep every digit."""
    pattern = " ".join(["%r"] * len(columns)) + "\n"
    for start in range(0, len(columns[0]), _BATCH):
        rows = zip(*(column[start : start + _BATCH].tolist() for column in columns), strict=True)
        stream.write("".join([pattern % row for row in rows]).encode())
