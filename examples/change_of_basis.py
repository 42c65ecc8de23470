"""The partial matrix M(a, b): the paper's Table 2, and with a folder its Figures 2 and 3.

The paper is Miller, Zheng, Sznaier and Papachristodoulou, arXiv:1911.12859.
"""

import sys
from pathlib import Path

import numpy as np

import symdss as sd

LARGE, SMALL = [1, 2, 3], [0, 1]  # the two cliques


def M(a, b):
    return np.array(
        [
            [1, 0.5 + a, np.nan, np.nan],
            [0.5 + a, 2, -2 * a, a + b],
            [np.nan, -2 * a, 5, b / 2],
            [np.nan, a + b, b / 2, 2],
        ]
    )


def problem():
    """Minimise (a - b) / sqrt(2) such that X is PSD and agrees with M(a, b) where that is known."""
    constant, of_a, of_b = M(0, 0), M(1, 0) - M(0, 0), M(0, 1) - M(0, 0)
    A, right = [], []
    for i, j in np.argwhere(np.triu(~np.isnan(constant))):
        entry = np.zeros((4, 4))
        entry[i, j] = 0.5
        A.append([entry + entry.T, -np.array([of_a[i, j], of_b[i, j]])])
        right.append(constant[i, j])
    cost = [np.zeros((4, 4)), np.array([1, -1]) / np.sqrt(2)]
    return sd.Problem(cost, A, right, kinds=["psd", "free"])


def cliques(large, small):
    return [(LARGE, large), (SMALL, small)]


def main(folder=None, refine=12):
    whole = problem()
    optimum = sd.solve(whole).value
    chains = {"whole": whole, "cliques": sd.sparsify(whole)}
    results = {
        name: sd.solve(sd.approximate(chain, "dd", "upper"), refine=refine)
        for name, chain in chains.items()
    }
    print("DD upper bound after each change of basis")
    for name, result in results.items():
        print(f"{name:<8}", *(f"{entry.upper:.3f}" for entry in result.history))
    print(f"optimum  {optimum:.3f}")

    if folder is not None:
        mixed = {
            "PSD": cliques("psd", "psd"),
            "large PSD, small DD": cliques("psd", "dd"),
            "large DD, small PSD": cliques("dd", "psd"),
            "DD cliques": cliques("dd", "dd"),
        }
        completed = {
            "PSD": cliques("psd", "psd"),
            "SDD cliques": cliques("sdd", "sdd"),
            "SDD completion": "sdd",
            "DD cliques": cliques("dd", "dd"),
            "DD completion": "dd",
        }
        sd.plots.slices(M, mixed).savefig(Path(folder, "mixed_cones.png"), dpi=80)
        sd.plots.slices(M, completed).savefig(Path(folder, "completions.png"), dpi=80)
        sd.plots.bounds(results, optimum).savefig(Path(folder, "refinement.png"), dpi=80)
    return results, optimum


if __name__ == "__main__":
    main(*sys.argv[1:2])
