"""Schrijver's bound on A(19, 6) from generators, then proved: python benchmarks/codes.py."""

import sys
import time

from crossing import peak_gigabytes

import symdss as sd

SECONDS, GIGABYTES = 120, 4


def main() -> int:
    start = time.perf_counter()
    problem = sd.relaxations.binary_code(19, 6)
    result = sd.solve(problem)
    seconds, memory = time.perf_counter() - start, peak_gigabytes()
    print(
        f"A(19, 6) <= {result.value:.4f} (known 1280.04), {result.status} by {result.solver}; "
        f"order {problem.order}, {problem.orbitals} orbitals; {seconds:.1f} s (target {SECONDS}), "
        f"{memory:.2f} GB (target {GIGABYTES})",
        flush=True,
    )
    right = result.status == "optimal" and abs(result.value - 1280.04) < 0.01
    start = time.perf_counter()
    result = sd.solve(problem, proof=True)
    print(f"{result!r} (target below 1281); {time.perf_counter() - start:.1f} s more")
    right &= result.proved and result.upper < 1281
    return int(not (right and seconds < SECONDS and memory < GIGABYTES))


if __name__ == "__main__":
    sys.exit(main())
