"""Problem files."""

from __future__ import annotations

import gzip
import os
from pathlib import Path

from symdss.core.problem import Problem
from symdss.formats import sdpa, sedumi


def read(path: str | os.PathLike[str]) -> Problem:
    """The problem in an SDPA sparse or SeDuMi file, which may be gzipped."""
    data = Path(path).read_bytes()
    if data.startswith(b"\x1f\x8b"):
        data = gzip.decompress(data)
    return sedumi.parse(data) if data.startswith(b"MATLAB") else sdpa.parse(data.decode("latin-1"))
