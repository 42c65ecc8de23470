"""Bound the stable sets of an Erdős-Rényi polarity graph: python examples/theta.py [q].

No group is given. The symmetry is found in the data, and leaves blocks of order at most 3.
"""

import sys

import symdss as sd


def main(q: int = 7) -> tuple[float, float]:
    graph = sd.relaxations.polarity_graph(q)
    print(f"{graph.number_of_nodes()} nodes, {graph.number_of_edges()} edges")
    values = []
    for name, build in (("theta", sd.relaxations.theta), ("theta'", sd.relaxations.theta_prime)):
        result = sd.solve(sd.symmetrize(build(graph)))
        print(f"{name:6} = {result.value:.6f} ({result.status}), blocks {result.blocks}")
        values.append(result.value)
    return values[0], values[1]


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
