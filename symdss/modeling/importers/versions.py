"""Clear errors where a release of CVXPY or PICOS has changed a name that it does not document."""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import contextmanager
from importlib.metadata import version
from typing import Any

from symdss.errors import SolverError

_TESTED = {"cvxpy": "1.9", "picos": "2.6"}


@contextmanager
def internals(library: str) -> Iterator[None]:
    """Enclose imports and attribute look-ups that rely on the library's internals."""
    try:
        yield
    except (AttributeError, ImportError) as error:
        raise SolverError(
            f"{library} {version(library)} lacks something that symdss relies on ({error}); "
            f"upgrade symdss, or run pip install '{library}=={_TESTED[library]}.*'"
        ) from error


def require(library: str, owner: Any, *names: str) -> None:
    """Raise unless `owner` has these attributes. Setting or overriding one would not tell."""
    with internals(library):
        for name in names:
            getattr(owner, name)
