"""The crossing-number constants from generators alone: python benchmarks/crossing.py [m ...]."""

import resource
import sys
import time

import symdss as sd

# De Klerk, Pasechnik and Schrijver (2007), each with the error that its digits allow.
PUBLISHED = {5: (1.947214, 1e-6), 7: (4.3593, 1e-4), 8: (5.860, 1e-3), 9: (7.735, 1e-3)}
SECONDS, GIGABYTES = 300, 4


def peak_gigabytes() -> float:
    """This process and its largest child, since a solver may run in one."""
    who = (resource.RUSAGE_SELF, resource.RUSAGE_CHILDREN)
    unit = 1 if sys.platform == "darwin" else 1024
    return sum(resource.getrusage(w).ru_maxrss for w in who) * unit / 1e9


def main(sizes: list[int]) -> int:
    missed = False
    for m in sizes:
        start = time.perf_counter()
        problem = sd.relaxations.crossing(m)
        result = sd.solve(problem)
        seconds, memory = time.perf_counter() - start, peak_gigabytes()
        alpha, error = PUBLISHED[m]
        right = result.status == "optimal" and abs(result.value - alpha) <= error
        missed |= not (right and seconds < SECONDS and memory < GIGABYTES)
        print(
            f"alpha_{m} = {result.value:.7f} (published {alpha}), {result.status} by "
            f"{result.solver}; order {problem.order}, {problem.orbitals} orbitals; "
            f"{seconds:.1f} s (target {SECONDS}), {memory:.2f} GB (target {GIGABYTES})",
            flush=True,
        )
    return int(missed)


if __name__ == "__main__":
    sys.exit(main([int(word) for word in sys.argv[1:]] or list(PUBLISHED)))
