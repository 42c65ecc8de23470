"""What the programs that read SDPA files have in common."""

from __future__ import annotations

import contextlib
import os
import shutil
import signal
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator, Mapping, Sequence
from pathlib import Path
from typing import NamedTuple

from symdss.backends import isolation, sdpa_text
from symdss.backends.arrangement import arranged, restored
from symdss.backends.interface import Options, Outcome
from symdss.core.point import Point
from symdss.core.problem import Problem
from symdss.errors import InputError

KINDS = frozenset({"nonnegative", "psd"})
PROBLEM, SOLUTION = "problem.dat-s", "solution"

# A caller that is killed cannot clean up. Its end closes the input of this small process, which
# then removes the folder and ends the program. That is in its process group from the start, or on
# Windows is known by the id on the input.
_GUARDIAN = """
import sys
pids = sys.stdin.read().split()
import contextlib, os, shutil, signal, time
for pid in pids:
    with contextlib.suppress(OSError):
        os.kill(int(pid), signal.SIGTERM)
        time.sleep(0.1)
shutil.rmtree(sys.argv[1], ignore_errors=True)
if os.name == "posix":
    os.killpg(0, signal.SIGKILL)
"""
_POSIX = os.name == "posix"


class Ending(NamedTuple):
    """A program's exit code, its output, and the point that it wrote or why there is none."""

    code: int
    output: str
    point: Point | None
    fault: str = ""

    def outcome(self, status: str, **claims: bool) -> Outcome:
        return Outcome(self.point, status + self.fault, **claims)


def run_program(
    command: Sequence[str],
    problem: Problem,
    options: Options,
    files: Mapping[str, str] | None = None,
) -> Ending:
    """Run a program that reads the file `PROBLEM` and writes `SOLUTION`.

    It runs in a temporary folder that also holds `files`, so it finds no parameters of the user's.
    """
    end = None if options.time_limit is None else time.monotonic() + options.time_limit
    # DSDP reports on one diagonal block only, and numbers it last wherever it stood.
    problem, origin = arranged(problem, linear_last=True)
    with _guarded_folder() as (folder, guardian):
        with open(folder / PROBLEM, "w", encoding="ascii") as stream:
            sdpa_text.write_problem(problem, stream)
        for name, text in (files or {}).items():
            (folder / name).write_text(text)
        code, output = _execute(command, folder, guardian, end, options.threads)
        if code < 0 or not (folder / SOLUTION).exists():
            raise isolation.crash(code, output)
        text = (folder / SOLUTION).read_text(encoding="latin-1")
    try:
        point = sdpa_text.read_solution(problem, text)
    except InputError as error:
        return Ending(code, output, None, f"; its solution file is unusable: {error}")
    return Ending(code, output, restored(Outcome(point, ""), origin).point)


@contextlib.contextmanager
def _guarded_folder() -> Iterator[tuple[Path, subprocess.Popen[bytes]]]:
    """A temporary folder, and its guardian. The guardian's process group ends with the folder."""
    with (
        tempfile.TemporaryDirectory(prefix="symdss-") as name,
        subprocess.Popen(
            [sys.executable, "-I", "-S", "-c", _GUARDIAN, name],
            bufsize=0,
            stdin=subprocess.PIPE,
            stdout=subprocess.DEVNULL,
            stderr=subprocess.DEVNULL,
            process_group=0 if _POSIX else None,
        ) as guardian,
    ):
        try:
            yield Path(name), guardian
        finally:
            with contextlib.suppress(AttributeError, OSError):
                os.killpg(guardian.pid, signal.SIGKILL)
            guardian.kill()


def _execute(
    command: Sequence[str],
    folder: Path,
    guardian: subprocess.Popen[bytes],
    end: float | None,
    threads: int | None,
) -> tuple[int, str]:
    """The exit code and the output, or `TimeoutError`."""
    path = os.path.abspath(shutil.which(command[0]) or command[0])  # the PATH may be relative
    with tempfile.TemporaryFile() as log:
        child = subprocess.Popen(
            [path, *command[1:]],
            cwd=folder,
            env=isolation.environment(threads),
            stdin=subprocess.DEVNULL,
            stdout=log,
            stderr=log,
            process_group=guardian.pid if _POSIX else None,
        )
        try:
            if not _POSIX and guardian.stdin is not None:
                guardian.stdin.write(b"%d\n" % child.pid)
            isolation.make_expendable(child.pid)
            code = child.wait(None if end is None else end - time.monotonic())
            return code, isolation.output(log)
        except subprocess.TimeoutExpired:
            raise TimeoutError from None
        finally:
            child.kill()
            child.wait()
