"""Bound a quadratic assignment problem: python examples/qap.py [QAPLIB file].

Without a file, the states of a counter get binary codes, so that its steps flip few bits. Counting
round 2**bits states needs one flip a step, which a Gray code attains.
"""

import sys

import numpy as np

import symdss as sd


def main(path: str | None = None, bits: int = 3) -> float:
    if path is None:
        states = np.arange(2**bits)
        steps = np.roll(np.eye(len(states)), 1, axis=1)
        flips = np.bitwise_count(states[:, None] ^ states)
        problem = sd.relaxations.qap(steps, flips)
    else:
        problem = sd.relaxations.qap(*sd.relaxations.read_qaplib(path))
    result = sd.solve(sd.symmetrize(problem))
    print(result.table())
    print(f"every assignment costs at least {result.value:.6f} ({result.status})")
    return result.value


if __name__ == "__main__":
    main(*sys.argv[1:2])
