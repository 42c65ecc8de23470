"""I3322 in the NPA hierarchy, with the building: python benchmarks/bell.py [level ...]."""

import sys
import time

import numpy as np

import symdss as sd

# The known value of each level, and the seconds that it may take.
TARGETS = {2: (0.2509397, 2), 3: (0.2508756, 2), 4: (0.2508754, 2), 5: (0.2508754, 20)}


def main(levels: list[int]) -> int:
    W = np.zeros((2, 2, 3, 3))
    W[0, 0] = [[1, 1, 1], [1, 1, -1], [1, -1, 0]]
    W[0, :, :, 0] -= [1, 0, 0]
    W[:, 0, 0, :] -= [2, 1, 0]
    missed = False
    for level in levels:
        start = time.perf_counter()
        problem = sd.relaxations.bell(W, level)
        built = time.perf_counter() - start
        result = sd.solve(problem)
        seconds, (value, limit) = time.perf_counter() - start, TARGETS[level]
        right = result.status == "optimal" and abs(result.value - value) < 1e-6
        missed |= not (right and seconds < limit)
        print(
            f"level {level}: {result.value:.7f} (known {value}), {result.status} by "
            f"{result.solver}; order {problem.cones[0].size}, blocks {result.blocks}; "
            f"{seconds:.2f} s (target {limit}), {built:.2f} s of it building",
            flush=True,
        )
    return int(missed)


if __name__ == "__main__":
    sys.exit(main([int(word) for word in sys.argv[1:]] or list(TARGETS)))
