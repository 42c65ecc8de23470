"""The peers, on the unreduced problem at their default settings.

Each function prepares the peer's input, which is not timed, and returns the timed call. That in
turn returns a function that fetches the point for the check, which is not timed either.
"""

import contextlib
import subprocess
import threading
from collections.abc import Callable
from pathlib import Path

import numpy as np

from symdss.backends import Options, sdpa_text
from symdss.backends.arrangement import arranged, restored
from symdss.backends.interface import Outcome, candidate
from symdss.backends.sdpa import PARAMETERS
from symdss.core import vectorize
from symdss.core.point import Point
from symdss.core.problem import Problem

Fetch = Callable[[], Point | None]

PROGRAMS = {
    "csdp": ["csdp", "problem.dat-s", "solution"],
    "dsdp": ["dsdp5", "problem.dat-s", "-save", "solution"],
    "sdpa": ["sdpa", "-ds", "problem.dat-s", "-o", "solution", "-p", "parameters"],
}


def program(name: str, problem: Problem, peaks: list[int]) -> Callable[[], Fetch]:
    """The program's peak memory, in kB, is appended to `peaks` as it runs."""
    origin = None
    if len(problem.cones) > 1:
        problem, origin = arranged(problem, linear_last=True)
    with open("problem.dat-s", "w") as stream:
        sdpa_text.write_problem(problem, stream)
    # SDPA's defaults, but with all digits printed and no bound on the objective.
    Path("parameters").write_text(PARAMETERS.format(accuracy=1e-7, start=100.0, bound=1e30))

    def fetch() -> Point | None:
        point = sdpa_text.read_solution(problem, Path("solution").read_text())
        return point if origin is None else restored(Outcome(point, ""), origin).point

    def run() -> Fetch:
        child = subprocess.Popen(PROGRAMS[name], stdout=subprocess.DEVNULL)
        done = threading.Event()
        threading.Thread(target=_watch, args=(child.pid, peaks, done), daemon=True).start()
        child.wait()
        done.set()
        return fetch

    return run


def _watch(pid: int, peaks: list[int], done: threading.Event) -> None:
    # The kernel's own figure for a child includes the memory of the Python that started it.
    with contextlib.suppress(OSError, IndexError):
        while not done.is_set():
            status = Path(f"/proc/{pid}/status").read_text()
            peaks.append(int(status.split("VmHWM:")[1].split()[0]))
            done.wait(min(0.05, 0.002 * len(peaks)))


def clarabel(problem: Problem) -> Callable[[], Fetch]:
    from clarabel import DefaultSettings

    from symdss.backends.clarabel import solve_with

    settings = DefaultSettings()  # its own chordal pass is on
    settings.verbose = False
    return lambda: _fetched(solve_with(problem, settings))


def scs(problem: Problem) -> Callable[[], Fetch]:
    from symdss.backends.scs import solve_in_one_run

    return lambda: _fetched(solve_in_one_run(problem, Options(accuracy=1e-6)))


def _fetched(outcome: Outcome) -> Fetch:
    return lambda: outcome.point


def picos(problem: Problem) -> Callable[[], Fetch]:
    from symdss.backends.picos_model import lmi_model

    def multiplier(constraint, kind: str) -> np.ndarray:
        dual = np.atleast_2d(np.array(constraint.dual))
        return vectorize.to_vector(dual) if kind == "psd" else dual.ravel()

    def run() -> Fetch:
        model = lmi_model(problem)
        status = model.solve(solver="cvxopt", primals=None, duals=None).problemStatus

        def fetch() -> Point | None:
            if status in ("infeasible", "unbounded"):
                return None  # PICOS passes on no ray to check
            pairs = zip(model.constraints.values(), problem.cones, strict=True)
            x = np.concatenate([multiplier(c, block.kind) for c, block in pairs])
            return candidate(x, np.ravel(model.variables["y"].value))

        return fetch

    return run
