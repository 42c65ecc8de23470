"""One solver on one problem, in a process and a folder of its own.

It prints three JSON lines: when the problem has been read, when it is solved, and when the answer
has been checked.
"""

import json
import math
import os
import resource
import sys
import time

import symdss as sd
from comparison.cases import OURS, Case, watch_solvers

# Peers stop by their own measures, so they are held to less than the 1e-6 asked of symdss.
PEER_TOLERANCE = 1e-4
RECORDS = os.dup(1)


def say(**fields) -> None:
    os.write(RECORDS, json.dumps(fields).encode() + b"\n")


def peak_megabytes() -> float:
    """Of the largest process: a solver's forked process counts the pages it shares with this."""
    scopes = (resource.RUSAGE_SELF, resource.RUSAGE_CHILDREN)
    return max(resource.getrusage(scope).ru_maxrss for scope in scopes) / 1024


def ours(problem, started: float) -> tuple[str, float]:
    solve, runs = sd.solve, watch_solvers()
    say(constraints=problem.constraints)
    start = time.perf_counter()
    result = solve(problem)
    say(
        seconds=time.perf_counter() - start,
        process_seconds=time.time() - started,
        megabytes=peak_megabytes(),
        backend=result.solver,
        runs=len(runs),
        stages=result.seconds,
        unreduced=max(result.blocks, default=0)
        == problem.cones.size[problem.cones.psd].max(initial=0).item(),
    )
    return result.status, result.value


def peer(name: str, problem, started: float) -> tuple[str, float]:
    from comparison import peers
    from symdss.core.check import check
    from symdss.core.rays import refuted
    from symdss.core.reduction import Reduction
    from symdss.reductions.rewrite import standard
    from symdss.reductions.rewrite.signs import explicit_signs

    form = Reduction(problem).then(explicit_signs).then(standard.realify)
    peaks: list[int] = []
    if external := name in peers.PROGRAMS:
        form = form.then(standard.soc_to_psd).then(standard.split_free)
        run = peers.program(name, form.problem, peaks)
    else:
        run = getattr(peers, name)(form.problem)
    say(constraints=problem.constraints)
    start = time.perf_counter()
    fetch = run()
    seconds = time.perf_counter() - start
    say(
        seconds=seconds,
        process_seconds=seconds if external else time.time() - started,
        megabytes=max(peaks, default=0) / 1024 if external else peak_megabytes(),
    )
    if (point := fetch()) is None:
        return "failed", math.nan
    point = form.lift(point)
    if point.ray:
        side = refuted(problem, point, PEER_TOLERANCE)
        return {None: "failed", problem.form: "infeasible"}.get(side, "unbounded"), math.nan
    found = check(problem, point)
    status = "optimal" if max(map(abs, found.errors)) <= PEER_TOLERANCE else "inaccurate"
    return status, problem.sign * found.dual_value


def main() -> None:
    os.dup2(2, 1)  # what a solver prints must not mix with the records
    job = json.loads(sys.argv[1])
    case, solver, limit = Case(*job["case"]), job["solver"], int(job["gigabytes"] * 1e9)
    resource.setrlimit(resource.RLIMIT_AS, (limit, limit))
    resource.setrlimit(resource.RLIMIT_CORE, (0, 0))
    os.environ.pop("SYMDSS_SOLVERS", None)
    if solver == "symdss-pip":
        os.environ["SYMDSS_SOLVERS"] = "builtin,clarabel,highs,scs"
    origin, *size = case.source
    problem = getattr(sd.generators, origin)(*size) if size else sd.read(origin)
    started = job["started"]
    status, value = ours(problem, started) if solver in OURS else peer(solver, problem, started)
    right = case.accepts(status, value)
    say(status=status, value=value if math.isfinite(value) else None, right=right)


if __name__ == "__main__":
    main()
