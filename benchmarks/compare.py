"""Run symdss and its peers side by side, and print the times and the ratios that are targets.

Each run has its own process, under a time and a memory cap, and its answer is checked. Records are
appended to a file. symdss is measured anew each time, and a peer only if it has no record yet, or
with `--again`. SYMDSS_CORPUS names the folder of public problems, which holds optima.csv.
Linux only.
"""

import argparse
import contextlib
import fnmatch
import json
import os
import select
import signal
import subprocess
import sys
import tempfile
import time
from pathlib import Path

from comparison import report
from comparison.cases import OURS, PEERS, Case, cases

HERE = Path(__file__).resolve().parent
UNTIMED = 120.0  # seconds allowed for reading, and again for checking


def measure(case: Case, solver: str, cap: float, gigabytes: float) -> dict:
    """Run one worker. The status is "cap" if the solve takes more than `cap` seconds."""
    record = {"problem": case.name, "family": case.family, "solver": solver}
    record |= {"status": "failed", "right": False}
    job = {"case": case, "solver": solver, "gigabytes": gigabytes, "started": time.time()}
    with tempfile.TemporaryDirectory() as folder, tempfile.TemporaryFile() as errors:
        path = os.pathsep.join(filter(None, [str(HERE), os.environ.get("PYTHONPATH")]))
        with subprocess.Popen(
            [sys.executable, "-m", "comparison.worker", json.dumps(job)],
            cwd=folder,
            env=os.environ | {"PYTHONPATH": path, "TMPDIR": folder},
            bufsize=0,
            stdout=subprocess.PIPE,
            stderr=errors,
            start_new_session=True,
        ) as worker:
            try:
                for phase, limit in (("read", UNTIMED), ("solve", cap), ("check", UNTIMED)):
                    if not select.select([worker.stdout], [], [], limit)[0]:
                        return record | (
                            {"status": "cap", "seconds": cap} if phase == "solve" else {}
                        )
                    if not (line := worker.stdout.readline()):
                        errors.seek(0)
                        return record | {"error": errors.read().decode(errors="replace")[-300:]}
                    record |= json.loads(line)
                return record
            finally:
                with contextlib.suppress(ProcessLookupError):
                    os.killpg(worker.pid, signal.SIGKILL)


def compare(case: Case, smaller: Case | None, options: argparse.Namespace) -> None:
    """`smaller` is the case before this one in a family that grows."""
    records = report.load(options.results)
    runs, before = records.get(case.name, {}), records.get(smaller.name, {}) if smaller else {}
    pending = [name for name in OURS + PEERS if name in options.solvers]
    pending = [name for name in pending if name in OURS or name not in runs or options.again]
    while pending:
        # With many constraints only SCS is likely to finish, and its time cuts the others short.
        many = any(record.get("constraints", 0) > 4000 for record in runs.values())
        solver = "scs" if many and "scs" in pending and pending[0] in PEERS else pending[0]
        pending.remove(solver)
        runs.pop(solver, None)
        cap = limit = options.own_cap if solver in OURS else options.cap
        best = report.fastest_peer(runs)
        if options.stop_at and best is not None and solver not in (*OURS, "csdp"):
            limit = min(cap, max(options.stop_at * best, 0.1))
        capped = before.get(solver, {})
        if solver in PEERS and capped.get("status") == "cap" and capped["seconds"] >= limit:
            record = capped | {"problem": case.name, "seconds": limit}  # it will not be faster now
        else:
            record = measure(case, solver, limit, options.memory)
        runs[solver] = record
        if record["status"] == "cap" and limit < cap:
            record["status"] = "stopped"
        with open(options.results, "a") as stream:
            stream.write(json.dumps(record) + "\n")
        print(
            f"{case.name:20} {solver:11} {report.cell(record):9} {record['status']}",
            file=sys.stderr,
        )


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    add = parser.add_argument
    add("--problems", nargs="+", default=["*"], help="patterns for a name or a family")
    add("--solvers", nargs="+", choices=OURS + PEERS, default=OURS + PEERS)
    add("--cap", type=float, default=20.0, help="seconds for a peer (%(default)s)")
    add("--own-cap", type=float, default=150.0, help="seconds for symdss (%(default)s)")
    add("--memory", type=float, default=8.0, help="GB of address space (%(default)s)")
    add(
        "--stop-at",
        type=float,
        default=1.0,
        metavar="K",
        help="stop a peer but CSDP at K times the best one; 0 for never",
    )
    add("--again", action="store_true", help="measure the peers even if they have records")
    add("--results", type=Path, default=Path("build/compare.jsonl"), help="(%(default)s)")
    add("--report", action="store_true", help="run nothing; report on the results file")
    add("--all", action="store_true", help="also report whole-process time and peak memory")
    options = parser.parse_args()
    signal.signal(signal.SIGTERM, signal.default_int_handler)  # so that the worker is ended too
    if not options.report:
        chosen = [
            case
            for case in cases()
            if any(fnmatch.filter([case.name, case.family], p) for p in options.problems)
        ]
        if not chosen:
            parser.error("no problem matches; is SYMDSS_CORPUS set?")
        options.results.parent.mkdir(parents=True, exist_ok=True)
        for smaller, case in zip([None, *chosen], chosen, strict=False):
            grows = smaller and smaller.source[0] == case.source[0]
            compare(case, smaller if grows else None, options)
    print(report.markdown(report.load(options.results), options.all))


if __name__ == "__main__":
    main()
