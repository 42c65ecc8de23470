"""How the chordal analysis of a banded problem grows from order 20,000 to 200,000.

python benchmarks/banded.py
"""

import argparse
import time
import tracemalloc

import numpy as np
import scipy.sparse as sp

from symdss.core import vectorize
from symdss.core.problem import derived
from symdss.modeling.library.generators import banded
from symdss.reductions.sparsify import analyze, sparsify

TARGET = 15


def renamed(problem, names, kept=slice(None)):
    """The problem with its rows and columns renamed, and only some entries of its cost."""
    cost = problem.c_sparse.tocoo()

    def moved(data, rows, columns, count):
        i, j, _ = vectorize.entry(columns)
        columns = vectorize.index(np.minimum(names[i], names[j]), np.maximum(names[i], names[j]))
        return sp.csr_array((data, (rows, columns)), (count, problem.cones.dim))

    A = problem.A.tocoo()
    return derived(
        problem,
        c=moved(cost.data[kept], cost.row[kept], cost.col[kept], 1),
        A=moved(A.data, A.row, A.col, A.shape[0]),
    )


def shuffled(order):
    return renamed(banded(order), np.random.default_rng(0).permutation(order))


def with_holes(order):
    problem = banded(order)
    kept = np.random.default_rng(0).random(problem.c_sparse.nnz) < 0.8
    return renamed(problem, np.arange(order), kept)


def measure(stage, problem, repeats):
    """The least seconds, and the peak megabytes. Each run gets a problem with nothing cached."""
    seconds = []
    for _ in range(repeats):
        fresh, start = derived(problem), time.perf_counter()
        stage(fresh)
        seconds.append(time.perf_counter() - start)
    tracemalloc.start()
    stage(derived(problem))
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return min(seconds), peak / 1e6


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--order", type=int, default=20_000, help="the smaller order")
    parser.add_argument("--repeats", type=int, default=3)
    options = parser.parse_args()
    orders = options.order, 10 * options.order
    print(f"orders {orders[0]:,} and {orders[1]:,}; target: growth of at most {TARGET}x")
    cases = [
        ("band, analysis", banded, analyze),
        ("band, analysis and new problem", banded, sparsify),
        ("shuffled band, analysis", shuffled, analyze),
        ("band with holes, analysis", with_holes, analyze),
    ]
    for name, build, stage in cases:
        (t, m), (T, M) = (measure(stage, build(order), options.repeats) for order in orders)
        verdict = "met" if max(T / t, M / m) <= TARGET else "MISSED"
        print(
            f"{name:32}{t:7.3f} s {T:7.3f} s {T / t:5.1f}x {m:7.1f} MB {M:7.1f} MB {M / m:5.1f}x"
            f"  {verdict}"
        )


if __name__ == "__main__":
    main()
