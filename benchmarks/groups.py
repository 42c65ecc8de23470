"""Large groups from their generators, and a large graph whose group is not given."""

import sys
import time

import numpy as np

import symdss as sd

SECONDS = 10


def pairs() -> tuple[sd.Result, bool]:
    """Theta of the Kneser graph K(50, 2), which is 49 by the Erdős-Ko-Rado theorem."""
    a, b = np.triu_indices(50, 1)
    disjoint = (a[:, None] != a) & (a[:, None] != b) & (b[:, None] != a) & (b[:, None] != b)
    ones = np.ones(disjoint.shape)
    problem = sd.Problem(ones, [np.eye(len(a)), disjoint], [1, 0], sense="max")
    result = sd.solve(sd.symmetrize(problem, sd.groups.symmetric(50).on_subsets(2)))
    return result, abs(result.value - 49) < 1e-4


def polarity() -> tuple[sd.Result, bool]:
    result = sd.solve(sd.relaxations.theta_prime(sd.relaxations.polarity_graph(31)))
    return result, max(result.blocks, default=1) <= 3


def main() -> int:
    missed = False
    for name, run in (("S_50 on pairs, order 1,225", pairs), ("polarity graph, q = 31", polarity)):
        start = time.perf_counter()
        result, right = run()
        seconds = time.perf_counter() - start
        missed |= not (right and result.status == "optimal" and seconds < SECONDS)
        print(
            f"{name}: {result.value:.6f}, {result.status}, largest block "
            f"{max(result.blocks, default=1)}; {seconds:.1f} s (target {SECONDS})"
        )
    return int(missed)


if __name__ == "__main__":
    sys.exit(main())
