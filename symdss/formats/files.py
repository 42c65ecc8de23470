"""Bytes from and to the disk: compression, whole-or-nothing writes, and errors that name a file."""

from __future__ import annotations

import bz2
import gzip
import io
import lzma
import os
import shutil
import zlib
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import partial
from pathlib import Path
from typing import IO, Any, TypeAlias

from symdss.errors import InputError, LimitError
from symdss.formats import limits
from symdss.machine import require_memory

PathLike: TypeAlias = str | os.PathLike[str]

_OPENERS: dict[bytes, Callable[..., Any]] = {
    b"\x1f\x8b": gzip.open,
    b"BZh": bz2.open,
    b"\xfd7zXZ\x00": lzma.open,
}
_COMPRESSORS: dict[str, Callable[[IO[bytes]], Any]] = {
    ".gz": lambda raw: gzip.GzipFile("", "wb", 6, raw, mtime=0),
    ".bz2": partial(bz2.BZ2File, mode="wb"),
    ".xz": partial(lzma.LZMAFile, mode="wb"),
}
_CHUNK = 2**24
_PARSING_OVERHEAD = 6  # peak memory for each byte of a file


class MissingFileError(InputError, FileNotFoundError):
    """A path that leads nowhere."""


def as_path(path: PathLike) -> Path:
    if not isinstance(path, str | os.PathLike) or "\0" in os.fsdecode(path):
        raise InputError(f"a file's path is needed, not this {type(path).__name__}")
    return Path(os.path.expanduser(os.fsdecode(path)))


def suffix(path: Path) -> str:
    """The suffix in lower case, behind that of any compression."""
    compressed = path.suffix.lower() in _COMPRESSORS
    return (Path(path.stem) if compressed else path).suffix.lower()


@contextmanager
def blaming(path: Path) -> Iterator[None]:
    """Put a file's name before every error about it, those of the system too."""
    try:
        yield
    except InputError as error:
        raise type(error)(f"{path}: {error}") from None
    except BrokenPipeError:
        raise
    except OSError as error:
        kind = MissingFileError if isinstance(error, FileNotFoundError) else InputError
        raise kind(f"{path}: {error.strerror or error}") from None


def load(path: Path) -> bytes:
    """A file's content, decompressed whatever its name."""
    with path.open("rb") as stream:
        limits.require(os.fstat(stream.fileno()).st_size, limits.BYTES, "the size in bytes")
        data = _read_all(stream)
    for _ in range(2):  # browsers and servers sometimes compress a compressed file
        opener = next((f for magic, f in _OPENERS.items() if data.startswith(magic)), None)
        if opener is None:
            break
        try:
            with io.BytesIO(data) as source, opener(source) as stream:
                data = _read_all(stream, source)
        except (OSError, EOFError, zlib.error, lzma.LZMAError) as error:
            raise InputError(f"the compressed data is damaged or cut short ({error})") from None
    return data


def _read_all(stream: IO[bytes], source: IO[bytes] | None = None) -> bytes:
    """All of a stream, which may be decompressing `source`."""
    content = io.BytesIO()
    while content.write(stream.read(_CHUNK)):
        size = content.tell()
        limits.require(size, limits.BYTES, "the number of bytes so far")
        if source is not None and size > max(limits.SMALL_BYTES, limits.RATIO * source.tell()):
            raise LimitError(
                f"the decompressed size is above the limit of {limits.SMALL_BYTES:,} bytes and "
                f"{limits.RATIO} times the compressed size; if that is right, decompress it first"
            )
        require_memory(_PARSING_OVERHEAD * size, "reading it")
    return content.getvalue()


def require_writable(path: Path) -> None:
    """Refuse a path that `created` could not write, before the work that would fill it."""
    with blaming(path):
        folder = Path(os.path.realpath(path)).parent
        if path.is_dir():
            raise InputError("is a folder")
        if path.exists() and not os.access(path, os.W_OK):
            raise InputError("is write-protected")
        if _is_stream(path):
            return
        if not folder.is_dir():
            raise MissingFileError(f"the folder {path.parent} does not exist")
        draft = _draft(folder)
        draft.touch(exist_ok=False)
        draft.unlink()


@contextmanager
def created(path: Path, *, compress: bool = True) -> Iterator[IO[bytes]]:
    """A stream whose content, compressed as the suffix says, replaces the file on success."""
    require_writable(path)
    compressor = _COMPRESSORS.get(path.suffix.lower()) if compress else None
    with blaming(path), path.open("wb") if _is_stream(path) else _replacing(path) as raw:
        if compressor is None:
            yield raw
        else:
            with compressor(raw) as stream:
                yield stream


def _is_stream(path: Path) -> bool:
    """Pipes and devices are written to, never replaced."""
    return path.exists() and not path.is_file()


def _draft(folder: Path) -> Path:
    """A new name in the target's folder, from where renaming is atomic."""
    return folder / f".symdss-{os.urandom(8).hex()}"


@contextmanager
def _replacing(path: Path) -> Iterator[IO[bytes]]:
    target = Path(os.path.realpath(path))
    draft = _draft(target.parent)
    try:
        with draft.open("xb") as stream:
            if target.exists():
                shutil.copymode(target, draft)
            yield stream
        draft.replace(target)
    finally:
        draft.unlink(missing_ok=True)
