"""The H-infinity bound of the sea-star network: exact, by cones and thresholds, and by peers.

python benchmarks/sea_star.py                  every row, at the paper's size
python benchmarks/sea_star.py --only exact     the row that the target is about
python benchmarks/sea_star.py --head 15 --arms 3

Each row runs in a process of its own, under the caps on time and memory. `gap` is certified: the
upper bound comes with a P that is verified, and the lower bound is the best of any row.
"""

import argparse
import json
import math
import os
import resource
import shutil
import subprocess
import sys
import time

import symdss as sd

TARGET_GAP, TARGET_SECONDS, GIGABYTES = 1e-3, 120, 8


def rows(options):
    yield "exact", {}
    for cone in options.cones:
        for threshold in options.thresholds:
            yield f"{cone} above {threshold}", {"cone": cone, "psd_up_to": threshold}
    for peer, program in (("csdp", "csdp"), ("dsdp", "dsdp5")):
        if shutil.which(program):
            yield f"{peer} undecomposed", {"solver": peer, "sparsity": False, "symmetry": False}


def run_here(network, settings):
    start = time.perf_counter()
    bound = sd.hinf_norm(*network, **settings)
    seconds = time.perf_counter() - start
    # A solver may run in a child process, so the two peaks are added.
    usage = (resource.getrusage(who) for who in (resource.RUSAGE_SELF, resource.RUSAGE_CHILDREN))
    return {
        "upper": bound.upper,
        "sdp_lower": bound.sdp_lower,
        "seconds": seconds,
        "gigabytes": sum(u.ru_maxrss for u in usage) / (1e9 if sys.platform == "darwin" else 1e6),
        "note": bound.result.solver if math.isfinite(bound.upper) else bound.message,
    }


def run_apart(settings):
    command = [sys.executable, *sys.argv, "--run", json.dumps(settings)]
    environment = os.environ | {"SYMDSS_MEMORY_GB": str(GIGABYTES)}
    done = subprocess.run(command, capture_output=True, text=True, env=environment)
    if done.returncode:
        note = (done.stderr.strip().splitlines() or [f"exit code {done.returncode}"])[-1]
        return {
            "upper": math.inf,
            "sdp_lower": 0,
            "seconds": math.nan,
            "gigabytes": math.nan,
            "note": note,
        }
    return json.loads(done.stdout)


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--head", type=int, default=70)
    parser.add_argument("--arms", type=int, default=12)
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--cones", nargs="*", default=["sdd", "b5", "b30"])
    parser.add_argument("--thresholds", nargs="*", type=int, default=[11, 100])
    parser.add_argument("--time-limit", type=float, default=300, help="seconds for each row")
    parser.add_argument("--only", default="", help="run the rows whose name contains this")
    parser.add_argument("--run", help=argparse.SUPPRESS)
    options = parser.parse_args()
    network = sd.generators.sea_star(options.head, options.arms, seed=options.seed)
    if options.run:
        print(json.dumps(run_here(network, json.loads(options.run))))
        return
    print(f"{network}; P of order {len(network.A)}, LMI of order {sum(network.B.shape)}")
    print(f"target: gap {TARGET_GAP:g} in {TARGET_SECONDS} s and {GIGABYTES} GB")
    print(f"{'':20}{'gamma':>11}{'gap':>9}{'seconds':>9}{'GB':>6}  target")
    lower = 0.0
    for name, settings in rows(options):
        if options.only not in name:
            continue
        row = run_apart(settings | {"time_limit": options.time_limit})
        lower = max(lower, row["sdp_lower"])
        gap, seconds, gigabytes = 1 - lower / row["upper"], row["seconds"], row["gigabytes"]
        met = gap <= TARGET_GAP and seconds <= TARGET_SECONDS and gigabytes <= GIGABYTES
        print(
            f"{name:20}{row['upper']:11.6f}{gap:9.1e}{seconds:9.1f}{gigabytes:6.1f}  "
            f"{'met' if met else 'missed':8}{row['note'][:90]}",
            flush=True,
        )


if __name__ == "__main__":
    main()
