"""Bound the largest cut of a weighted graph, and round X to a cut (Goemans and Williamson)."""

import networkx as nx
import numpy as np

import symdss as sd


def main(graph: nx.Graph | None = None, roundings: int = 100) -> tuple[float, float]:
    graph = nx.les_miserables_graph() if graph is None else graph
    result = sd.solve(sd.relaxations.max_cut(graph))

    # X is the Gram matrix of one unit vector a node; a random hyperplane cuts them in two.
    values, vectors = np.linalg.eigh(result.X[0])
    normals = np.random.default_rng(0).standard_normal((roundings, len(graph)))
    sides = normals @ (vectors * np.sqrt(np.maximum(values, 0))).T > 0
    nodes = list(graph)
    best = max(
        nx.cut_size(graph, [nodes[k] for k in np.flatnonzero(side)], weight="weight")
        for side in sides
    )
    print(f"{best:g} <= largest cut <= {result.upper:.4f} ({result.status})")
    return best, result.upper


if __name__ == "__main__":
    main()
