"""A block arrow with a known group: symmetrize, sparsify, approximate, PICOS, and a checked answer.

The group permutes the first blocks of the arrow, lets some blocks swap their halves, and exchanges
the last two. `symdss.generators.invariant_block_arrow` makes random data that it leaves unchanged.
"""

import numpy as np

import symdss as sd


def generators(copies, size, head):
    """The group, as permutations of the rows."""
    blocks = np.arange((copies + 4) * size).reshape(-1, size)

    def moving(where, to):
        image = np.arange(blocks.size + head)
        image[where] = to
        return image

    halves = [moving(blocks[k], np.roll(blocks[k], size // 2)) for k in (0, copies + 1)]
    cycles = [moving(b, np.roll(b, 1, axis=0)) for b in (blocks[:2], blocks[:copies], blocks[-2:])]
    return halves + cycles


def main(copies=6, size=6, head=4, constraints=20):
    problem = sd.generators.invariant_block_arrow(copies, size, head, constraints)
    small = sd.sparsify(sd.symmetrize(problem, group=generators(copies, size, head)))
    chains = {
        "lower": sd.approximate(small, "b2", bound="lower"),
        "exact": small,
        "upper": sd.approximate(small, "b2", bound="upper"),
    }
    print(chains["upper"].table(), end="\n\n")
    results = {}
    for name, reduced in chains.items():
        model = reduced.to_picos()
        model.solve(solver="cvxopt")
        results[name] = result = reduced.from_picos(model)
        print(f"{name}: {result}")
    X = results["upper"].X[0]
    print(f"The upper bound's X has order {len(X)}, and no eigenvalue below ", end="")
    print(f"{np.linalg.eigvalsh(X)[0]:.1e}.")
    return problem, results


if __name__ == "__main__":
    main()
