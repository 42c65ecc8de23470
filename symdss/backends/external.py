"""What the programs that read SDPA files have in common."""

from __future__ import annotations

import contextlib
import os
import shutil
import tempfile
import time
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path

from symdss.backends import isolation, sdpa_text
from symdss.backends.arrangement import arranged, restored
from symdss.backends.interface import Options, Outcome
from symdss.core.problem import Problem
from symdss.errors import InputError
from symdss.linalg.types import Array

KINDS = frozenset({"nonnegative", "psd"})
PROBLEM, SOLUTION = "problem.dat-s", "solution"


@dataclass(frozen=True)
class Workspace:
    """A folder that holds a problem as the file `PROBLEM`."""

    folder: Path
    problem: Problem
    origin: Array
    deadline: float | None

    def run(self, program: str, *arguments: str) -> tuple[int, str]:
        """Run a program that writes the file `SOLUTION`: its exit code and its output."""
        solution = self.folder / SOLUTION
        solution.unlink(missing_ok=True)
        path = os.path.abspath(shutil.which(program) or program)  # the PATH may be relative
        limit = None if self.deadline is None else self.deadline - time.monotonic()
        code, output = isolation.execute([path, *arguments], self.folder, limit)
        if code < 0 or not solution.exists():
            raise isolation.crash(code, output)
        return code, output

    def outcome(self, message: str) -> Outcome:
        """What the last run wrote."""
        text = (self.folder / SOLUTION).read_text(encoding="latin-1")
        try:
            point = sdpa_text.read_solution(self.problem, text)
        except InputError as error:
            return Outcome(None, f"{message}; its solution file is unusable: {error}")
        return restored(Outcome(point, message), self.origin)


@contextlib.contextmanager
def workspace(problem: Problem, options: Options) -> Iterator[Workspace]:
    """A temporary folder, in which no parameter file of the user's is found."""
    deadline = None if options.time_limit is None else time.monotonic() + options.time_limit
    # DSDP reports on one diagonal block only, and numbers it last wherever it stood.
    problem, origin = arranged(problem, linear_last=True)
    with tempfile.TemporaryDirectory(prefix="symdss-") as name:
        with open(Path(name, PROBLEM), "w", encoding="ascii") as stream:
            sdpa_text.write_problem(problem, stream)
        yield Workspace(Path(name), problem, origin, deadline)
