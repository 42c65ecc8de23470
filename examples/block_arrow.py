"""Symmetry and sparsity together, on the invariant block arrow of the paper's Appendix B.

The paper is Miller, Zheng, Sznaier and Papachristodoulou, arXiv:1911.12859. The data is random,
so what carries over from its Table 4 is the order of the four bounds.
"""

import argparse

import symdss as sd


def main(copies=4, size=10, head=10, constraints=80, seed=0):
    problem = sd.generators.invariant_block_arrow(copies, size, head, constraints, seed)
    print(f"An SDP of order {problem.cones[0].size} with {problem.constraints} constraints.\n")

    symmetric = sd.symmetrize(problem)
    both = sd.sparsify(symmetric)
    blocks = sorted(((b.multiplicity, b.size) for b in symmetric.blocks), key=lambda b: b[::-1])
    print("Symmetry, found from the data, leaves blocks of (multiplicity, order):")
    print("   ", *blocks[::-1])
    print("Splitting the sparse ones into cliques leaves blocks of order:")
    print("   ", *(b.size for b in both.blocks))

    exact = sd.solve(both)
    print(f"\nExact: {exact.value:.6f} ({exact.status}) in {exact.seconds['total']:.2f} s\n")

    chains = {
        ("whole", "whole"): problem,
        ("whole", "symmetry"): symmetric,
        ("cliques", "whole"): sd.sparsify(problem),
        ("cliques", "symmetry"): both,
    }
    table = {key: sd.solve(sd.approximate(chain, "sdd", "upper")) for key, chain in chains.items()}
    print(f"{'SDD upper bound':<16}{'no symmetry':>22}{'symmetry':>22}")
    for row in ("whole", "cliques"):
        found = (table[row, column] for column in ("whole", "symmetry"))
        cells = (f"{r.upper:.4f} in {r.seconds['total']:.2f} s" for r in found)
        print(f"{row:<16}" + "".join(f"{cell:>22}" for cell in cells))
    return exact, table


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    for name in ("copies", "size", "head", "constraints", "seed"):
        parser.add_argument(f"--{name}", type=int, default=argparse.SUPPRESS)
    main(**vars(parser.parse_args()))
