"""Upper bounds on a block arrow, by cone and by cover: the paper's Table 1, then refined.

The paper is Miller, Zheng, Sznaier and Papachristodoulou, arXiv:1911.12859. The data is random,
so what carries over is the order: bounds fall with wider cones and with finer covers.
"""

import numpy as np

import symdss as sd


def main(blocks=15, size=10, constraints=80, cones=("dd", "b1", "b2", "b5", "b10"), refine=20):
    problem = sd.generators.block_arrow(blocks, size, size, constraints)
    rows = np.arange((blocks + 1) * size).reshape(-1, size)
    merged = [[*rows[k : min(k + 3, blocks)].flat, *rows[-1]] for k in range(0, blocks, 3)]
    covers = {
        "whole": problem,
        "merged": sd.sparsify(problem, cliques=merged),
        "cliques": sd.sparsify(problem),
    }
    table = {}
    print(f"{'cone':<6}" + "".join(f"{name:>22}" for name in covers))
    for cone in (*cones, "psd"):
        print(f"{cone:<6}", end="")
        for name, chain in covers.items():
            result = sd.solve(sd.approximate(chain, cone, "upper"))
            table[cone, name] = result.upper
            print(f"{result.upper:>11.4f} ({result.seconds['total']:6.2f} s)", end="", flush=True)
        print()

    cone = f"b{size // 2}"
    refined = sd.solve(sd.approximate(covers["cliques"], cone, "upper"), refine=refine)
    optimum, start = table["psd", "cliques"], refined.history[0].upper
    closed = (start - refined.upper) / (start - optimum)
    print(f"\n{cone} on the cliques, after each change of basis:")
    print(*(f"{entry.upper:.4f}" for entry in refined.history))
    print(f"That closes {closed:.3%} of the gap.")
    return table, closed


if __name__ == "__main__":
    main()
