"""Form, sense and offset, for the formats that have no place for them.

SDPA and SeDuMi files hold the primal-dual pair only. One line of text, which other readers ignore,
says how the user reads that pair.
"""

from __future__ import annotations

import math
import re
from typing import Any

from symdss.core.problem import Problem
from symdss.errors import InputError
from symdss.formats.text import number

_NOTE = re.compile(r"form=(primal|dual)\s+sense=(min|max)\s+offset=(\S+)")


def note(problem: Problem, form: str) -> str | None:
    """The line for a format that states `form`, or None if the format says it all."""
    if (problem.form, problem.sense, problem.offset) == (form, "min", 0):
        return None
    offset = problem.sign * problem.offset + 0.0
    return f"form={problem.form} sense={problem.sense} offset={offset!r}"


def options(line: str | None, form: str) -> dict[str, Any]:
    """The inverse of `note`, as keywords of `conic`."""
    if line is None:
        return {"form": form}
    match = _NOTE.fullmatch(line.strip())
    offset = number(match[3].encode()) if match else None
    if match is None or offset is None or not math.isfinite(offset):
        raise InputError(
            f"the symdss note {line[:60]!r} must read 'form=primal|dual sense=min|max offset=...'"
        )
    sign = 1.0 if (match[1] == "primal") == (match[2] == "min") else -1.0
    return {"form": match[1], "sense": match[2], "offset": sign * offset}
