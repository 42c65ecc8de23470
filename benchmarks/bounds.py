"""The time and memory to build the SDD model of a dense block of order 500, solver aside.

Run as `python benchmarks/bounds.py`.
"""

import resource
import sys
import time

import numpy as np
import scipy.sparse as sp

import symdss as sd

ORDER, SECONDS, GIGABYTES = 500, 2.0, 1.0


def main():
    C = np.random.default_rng(0).standard_normal((ORDER, ORDER))
    A = [sp.coo_array(([1.0], ([k], [k])), C.shape) for k in range(ORDER)]
    problem = sd.Problem(C + C.T, A, np.ones(ORDER))
    for bound in ("upper", "lower"):
        start = time.perf_counter()
        reduced = sd.approximate(problem, "sdd", bound)
        seconds = time.perf_counter() - start
        print(
            f"{bound}: {len(reduced.problem.cones)} cones in {seconds:.2f} s (target {SECONDS} s)"
        )
    unit = 1 if sys.platform == "darwin" else 1024
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * unit / 1e9
    print(f"peak memory of the process: {peak:.2f} GB (target {GIGABYTES} GB)")


if __name__ == "__main__":
    main()
