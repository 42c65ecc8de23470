"""The brackets that a time limit gives, on problems whose exact solve takes longer.

python benchmarks/bounds_in_time.py                  everything: at most 7 minutes
python benchmarks/bounds_in_time.py Ex20 theta3      some rows
python benchmarks/bounds_in_time.py --history Ex30   with each round

SYMDSS_CORPUS names a folder with sdplib/ and sdpfw/ (github.com/zhengy09/SDPfw).
"""

import argparse
import os
import time
from pathlib import Path

import symdss as sd

# The seconds and the target for the upper bound of each sum-of-squares problem.
POLYNOMIALS = {"Ex20": (30, -0.4), "Ex30": (120, -0.1), "Ex40": (240, 5)}
STOPPED = ("theta3", "maxG32")  # these get a third of the time of their exact solve


def run(name, history, problem, **options):
    start, cpu = time.perf_counter(), time.process_time()
    result = sd.solve(problem, **options)
    seconds, cpu = time.perf_counter() - start, time.process_time() - cpu
    for entry in result.history if history else ():
        print(f"  {entry.seconds:7.2f} s  [{entry.lower:.7g}, {entry.upper:.7g}]  {entry.cones}")
    print(
        f"{name:38}{result.status:9}[{result.lower:.7g}, {result.upper:.7g}] in {seconds:.2f} s "
        f"({cpu:.2f} s of CPU) by {result.solver}",
        flush=True,
    )
    return seconds


def main():
    rows = [*POLYNOMIALS, *STOPPED, "mcp100"]
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("rows", nargs="*", default=rows, help=", ".join(rows))
    parser.add_argument("--history", action="store_true")
    parser.add_argument("--patience", type=float, default=1, help="multiplies the limits")
    options, corpus = parser.parse_args(), Path(os.environ["SYMDSS_CORPUS"])
    for name in options.rows:
        if name in POLYNOMIALS:
            limit, target = POLYNOMIALS[name]
            problem = sd.read(corpus / "sdpfw" / f"SedumiData{name}.mat")
            label, limit = f"{name} in {limit} s (upper <= {target})", limit * options.patience
            run(label, options.history, problem, cone="auto", time_limit=limit)
            continue
        problem = sd.read(corpus / "sdplib" / f"{name}.dat-s")
        limit = run(f"{name}, exact", False, problem) / 3
        if name in STOPPED:
            run(f"{name} in {limit:.2f} s", options.history, problem, time_limit=limit)
        else:
            run(f"{name}, five rounds of b5 (20 s)", options.history, problem, cone="b5", refine=5)


if __name__ == "__main__":
    main()
