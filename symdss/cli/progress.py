"""The library's log as lines of progress on stderr."""

from __future__ import annotations

import logging
import sys
import time
from collections.abc import Iterator
from contextlib import contextmanager


class _Elapsed(logging.Formatter):
    def __init__(self) -> None:
        super().__init__()
        self._start = time.perf_counter()

    def format(self, record: logging.LogRecord) -> str:
        return f"[{time.perf_counter() - self._start:6.1f} s] {record.getMessage()}"


def on_terminal() -> bool:
    return sys.stderr is not None and sys.stderr.isatty()


@contextmanager
def shown(wanted: bool) -> Iterator[None]:
    logger = logging.getLogger("symdss")
    level = logger.level
    handler = logging.StreamHandler(sys.stderr) if wanted else logging.NullHandler()
    handler.setFormatter(_Elapsed())
    logger.addHandler(handler)
    logger.setLevel(logging.INFO if wanted else level)
    try:
        yield
    finally:
        logger.removeHandler(handler)
        logger.setLevel(level)
