"""Consecutive parts ("bK") against parts from the data ("cK"), at equal sizes of the parts.

Run as `python benchmarks/bounds_partitions.py`. Each cell is the bracket, then the number of
variables of the approximation of X. With SYMDSS_CORPUS set, some files of SDPLIB are added.
"""

import os
from pathlib import Path

import numpy as np
import scipy.sparse as sp

import symdss as sd


def cut(W):
    rows = [sp.coo_array(([1.0], ([k], [k])), W.shape) for k in range(len(W))]
    return sd.Problem(W + W.T, rows, np.ones(len(W)))


def problems(n=40):
    rng = np.random.default_rng(0)
    points = rng.random((n, 2))
    yield "cut, sparse graph", 4, cut(np.triu(rng.random((n, n)) < 0.12, 1) * 1.0)
    yield "cut, Gaussian kernel", 4, cut(np.exp(-30 * ((points[:, None] - points) ** 2).sum(2)))
    yield "cut, dense noise", 4, cut(rng.standard_normal((n, n)))
    yield "block arrow", 4, sd.generators.block_arrow(4, 5, 5, 15)
    if corpus := os.environ.get("SYMDSS_CORPUS"):
        for name, width in (("theta1", 4), ("control1", 2), ("qap5", 4)):
            yield name, width, sd.read(Path(corpus, "sdplib", f"{name}.dat-s"))
        yield "mcp100, cliques", 4, sd.sparsify(sd.read(Path(corpus, "sdplib", "mcp100.dat-s")))


def main():
    print(f"{'':22}{'optimum':>9}{'bK':>34}{'cK':>34}")
    for name, width, problem in problems():
        line = f"{name:22}{sd.solve(problem).value:9.4g}"
        for cone in (f"b{width}", f"c{width}"):
            both = sd.approximate(problem, cone, "both")
            result, size = sd.solve(both), min(c.problem.cones.dim for c in (both, both.opposite))
            line += f"{f'[{result.lower:.4g}, {result.upper:.4g}]':>27}{size:7}"
        print(line, flush=True)


if __name__ == "__main__":
    main()
