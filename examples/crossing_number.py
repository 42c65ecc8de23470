"""Bound the crossing number of K(m, n) from below: python examples/crossing_number.py [m].

The bound is that of de Klerk, Pasechnik and Schrijver (2007). Its matrix has a row for each of the
(m - 1)! cyclic orders of m items; the problem is stated on orbits, so it is never formed.
"""

import sys

import symdss as sd


def main(m: int = 7) -> float:
    problem = sd.relaxations.crossing(m)
    result = sd.solve(problem)
    print(f"order {problem.order}, {problem.orbitals} orbitals, blocks {result.blocks}")
    print(f"alpha_{m} = {result.value:.6f} ({result.status}), X[0, 0] = {result.X[0][0, 0]:.3e}")
    drawn = (m - 1) ** 2 // 4  # Zarankiewicz's drawing has about drawn * n^2 / 4 crossings
    print(f"cr(K({m}, n)) >= {result.lower / 2:.4f} n^2 - {drawn / 2:g} n")
    print(f"for large n that is {2 * result.lower / drawn:.2%} of the conjectured value")
    return result.value


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
