"""Saved results."""

from __future__ import annotations

from symdss.errors import InputError
from symdss.formats import archive, files
from symdss.pipeline.results.result import Result

_FORMAT, _VERSION = "symdss result", 2


def save_result(result: Result, path: files.PathLike) -> None:
    """Save a result with its problem, and with its proof if it has one.

    Parameters
    ----------
    result : Result
        A block of X that is known on its cliques only is saved that way.
    path : str or path-like
        The file, which is written whole or not at all. It is a zip archive of NumPy arrays.

    Examples
    --------
    >>> import pathlib, tempfile
    >>> import symdss as sd
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     path = pathlib.Path(folder, "answer.npz")
    ...     sd.save_result(sd.solve(sd.Problem([1, 2], [[1, 1]], [1])), path)
    ...     path.is_file()
    True
    """
    if not isinstance(result, Result):
        raise InputError(f"save_result takes a Result and then a path, not {type(result).__name__}")
    archive.save(files.as_path(path), _FORMAT, _VERSION, result)


def load_result(path: files.PathLike) -> Result:
    """Load what `save_result` or `symdss solve -o` wrote, in this or an earlier release.

    Parameters
    ----------
    path : str or path-like
        The file. Nothing in it is unpickled.

    Returns
    -------
    Result
        The result as it was saved. Its proof, if any, is checked only by `Result.verify`.

    Examples
    --------
    >>> import pathlib, tempfile
    >>> import symdss as sd
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     path = pathlib.Path(folder, "answer.npz")
    ...     sd.save_result(sd.solve(sd.Problem([1, 2], [[1, 1]], [1])), path)
    ...     sd.load_result(path).status
    'optimal'
    """
    return archive.load(files.as_path(path), _FORMAT, _VERSION, Result)
