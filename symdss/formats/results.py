"""Saved results."""

from __future__ import annotations

from symdss.errors import InputError
from symdss.formats import archive, files
from symdss.pipeline.results.result import Result

_FORMAT, _VERSION = "symdss result", 2


def save_result(result: Result, path: files.PathLike) -> None:
    """Save a result with its problem. A block of X known on its cliques only is saved that way."""
    if not isinstance(result, Result):
        raise InputError(f"save_result takes a Result and then a path, not {type(result).__name__}")
    archive.save(files.as_path(path), _FORMAT, _VERSION, result)


def load_result(path: files.PathLike) -> Result:
    """The result that `save_result` or `symdss solve -o` wrote, in this or an earlier release."""
    return archive.load(files.as_path(path), _FORMAT, _VERSION, Result)
