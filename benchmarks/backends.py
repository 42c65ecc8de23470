"""What the back ends add to their solvers: a process, or a process and files."""

import os
import statistics
import time

import numpy as np

import symdss as sd
from symdss.backends import BACKENDS, isolation, run


def milliseconds(function, *arguments, repeats: int = 10) -> float:
    times = []
    for _ in range(repeats):
        start = time.perf_counter()
        function(*arguments)
        times.append(time.perf_counter() - start)
    return 1000 * statistics.median(times)


def main() -> None:
    print(f"a forked process: {milliseconds(isolation.call, np.zeros, (1,), None):.1f} ms")
    for name, backend in BACKENDS.items():
        if backend.program and backend.available():
            cost = milliseconds(run, name, sd.generators.banded(4))
            print(f"{name} on a tiny problem, with its files: {cost:.1f} ms")
    os.environ["SYMDSS_NO_FORK"] = "1"
    cost = milliseconds(isolation.call, np.zeros, (1,), None, repeats=3)
    print(f"a fresh interpreter: {cost:.0f} ms")


if __name__ == "__main__":
    main()
