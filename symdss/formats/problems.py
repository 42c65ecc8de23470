"""Read and write problem files, whatever their format."""

from __future__ import annotations

from pathlib import Path

import numpy as np

from symdss.core.problem import Problem
from symdss.core.reduction import Reduction
from symdss.errors import InputError, LimitError
from symdss.formats import cbf, files, matfile, sdpa, sedumi
from symdss.formats.text import plain

SUFFIXES = {
    ".dat-s": "sdpa",
    ".sdpa": "sdpa",
    ".dat": "sdpa-dense",
    ".mat": "sedumi",
    ".cbf": "cbf",
}
_WRITERS = {
    "sdpa": sdpa.write_sparse,
    "sdpa-dense": sdpa.write_dense,
    "sedumi": sedumi.write,
    "cbf": cbf.write,
}
_OTHER_FILES = {
    b"PK\x03\x04": "a zip archive (a saved result or map, perhaps), not a problem file",
    b"# Created by Octave": "in Octave's text format; save it with -v7",
    b"Octave-1-": "in Octave's binary format; save it with -v7",
    b"version https://git-lfs": "a Git LFS pointer; fetch the file it stands for",
    b"\x28\xb5\x2f\xfd": "compressed with zstd; decompress it, or use gzip, bzip2 or xz",
    b"MATLAB": "a MAT-file whose header is damaged or cut short",
}


def read(path: files.PathLike) -> Problem:
    """Read the problem in an SDPA (sparse or dense), SeDuMi or CBF file.

    Parameters
    ----------
    path : str or path-like
        The file. Its content tells the format, and any compression by gzip, bzip2 or xz.

    Returns
    -------
    Problem
        The problem as the format states it: an SDPA file is an LMI.

    Raises
    ------
    InputError
        If the file is broken or holds what is not supported. It names the line or the variable.

    Examples
    --------
    >>> import pathlib, tempfile
    >>> import symdss as sd
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     path = pathlib.Path(folder, "p.dat-s")
    ...     sd.write(sd.Problem([[2, 1], [1, 2]], [[[1, 0], [0, 1]]], [1]), path)
    ...     sd.read(path)
    <Problem: min; 1 constraints; psd 2>
    """
    path = files.as_path(path)
    with files.blaming(path), np.errstate(all="ignore"):  # Problem refuses what overflows
        try:
            return _parse(files.load(path), SUFFIXES.get(files.suffix(path)))
        except MemoryError:
            raise LimitError("there is not enough memory to read it") from None


def _parse(data: bytes, named: str | None) -> Problem:
    if matfile.is_matfile(data):
        return sedumi.parse(data)
    for start, what in _OTHER_FILES.items():
        if data.startswith(start):
            raise InputError(f"this is {what}")
    data = plain(data)
    if (position := data.find(b"\0")) >= 0:
        line = data.count(b"\n", 0, position) + 1
        raise InputError(f"line {line}: binary data, in a file that is no MAT-file of version 5 on")
    if cbf.is_cbf(data):
        return cbf.parse(data)
    return sdpa.parse(data, {"sdpa": False, "sdpa-dense": True}.get(named or ""))


def write(problem: Problem | Reduction, path: files.PathLike, format: str | None = None) -> None:
    """Write a problem to a file, whole or not at all.

    Cones that the format lacks are rewritten exactly, so the file has the same optimum.

    Parameters
    ----------
    problem : Problem or Reduced
        Of a `Reduced`, the small problem is written.
    path : str or path-like
        The file. It is compressed if its name ends in .gz, .bz2 or .xz.
    format : {"sdpa", "sdpa-dense", "sedumi", "cbf"}, optional
        By default the suffix tells: .dat-s, .dat, .mat or .cbf, in that order.

    Examples
    --------
    >>> import pathlib, tempfile
    >>> import symdss as sd
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     path = pathlib.Path(folder, "p.cbf")
    ...     sd.write(sd.Problem([[2, 1], [1, 2]], [[[1, 0], [0, 1]]], [1], "max"), path)
    ...     path.read_text().split()[:4]
    ['VER', '1', 'OBJSENSE', 'MAX']
    """
    from symdss.formats.conform import pad

    path = files.as_path(path)
    if isinstance(problem, Reduction):
        problem = problem.problem
    if not isinstance(problem, Problem):
        raise InputError(f"write takes a Problem and then a path, not {type(problem).__name__}")
    format = format_of(path, format)
    files.require_writable(path)
    if not len(problem.cones):
        problem = pad(problem).problem
    with files.created(path) as stream:
        _WRITERS[format](conformed(problem, format).problem, stream)


def format_of(path: Path, format: str | None = None) -> str:
    if format is None:
        if files.suffix(path) not in SUFFIXES:
            raise InputError(f"{path}: the name must end in one of {', '.join(SUFFIXES)}")
        return SUFFIXES[files.suffix(path)]
    if format not in tuple(_WRITERS):
        raise InputError(f"there is no format {format!r}; choose from {', '.join(_WRITERS)}")
    return format


def conformed(problem: Problem, format: str) -> Reduction:
    """The reduction to the problem that reading the written file gives."""
    from symdss.formats import conform

    return {"sedumi": conform.to_sedumi, "cbf": conform.to_cbf}.get(format, conform.to_sdpa)(
        problem
    )
