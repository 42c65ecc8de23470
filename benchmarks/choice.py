"""Is the first solver run the last, and was it the right solver?

Each public problem is solved with no solver named, and then with each solver by name. A named one
is stopped once it cannot win. The aim is that on nine files in ten there is one run, and the solve
is within 1.25 times the best single solver plus 0.1 s. SYMDSS_CORPUS names the folder of problems.
"""

import argparse
import fnmatch
import math
import os
import time

from comparison.cases import Case, corpus, watch_solvers

import symdss as sd
from symdss.backends import BACKENDS

FACTOR, ALLOWANCE = 1.25, 0.1


def processor_time() -> float:
    return time.process_time() + sum(os.times()[2:4])


def timed(case: Case, clock, solver: str | None, limit: float) -> float:
    """The seconds of a solve, infinite if its answer is not the listed one."""
    problem = sd.read(case.source[0])  # a fresh one, since a problem caches its units
    start = clock()
    result = sd.solve(problem, solver, time_limit=limit)
    seconds = clock() - start
    return seconds if case.accepts(result.status, result.value) else math.inf


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("patterns", nargs="*", default=["*"], help="names of problems")
    parser.add_argument("--cpu", action="store_true", help="use processor time, on a busy machine")
    options = parser.parse_args()
    clock = processor_time if options.cpu else time.perf_counter
    cases = [c for c in corpus() if any(fnmatch.fnmatch(c.name, p) for p in options.patterns)]
    if not cases:
        parser.error("no problem matches; is SYMDSS_CORPUS set?")
    solvers = [
        name for name, b in BACKENDS.items() if b.automatic and b.available() and "psd" in b.kinds
    ]
    for solver in solvers:  # the first run pays for imports
        sd.solve(sd.generators.banded(8), solver)
    watched = watch_solvers()
    single = fast = both = 0
    print("| problem | runs | seconds | a faster solver |\n|---|---|---|---|")
    for case in cases:
        watched.clear()
        began = time.perf_counter()
        seconds = timed(case, clock, None, 150.0)
        limit, runs, rivals = time.perf_counter() - began, watched.copy(), {}
        for solver in solvers if seconds > ALLOWANCE else ():
            if [solver] != runs:
                rivals[solver] = timed(case, clock, solver, limit)
        best = min(rivals, key=rivals.get, default=None)
        in_time = seconds <= FACTOR * rivals.get(best, math.inf) + ALLOWANCE and seconds < math.inf
        one = len(runs) <= 1
        single, fast, both = single + one, fast + in_time, both + (one and in_time)
        rival = f"{best} {rivals[best]:.2f}" if rivals.get(best, math.inf) < seconds else ""
        mark = "" if in_time else " (missed)"
        print(f"| {case.name} | {', '.join(runs)} | {seconds:.2f} | {rival}{mark} |", flush=True)
    print(f"\nOf {len(cases)} files: one run on {single}, in time on {fast}, and both on {both}.")


if __name__ == "__main__":
    main()
