"""A real block arrow whose symmetry leaves complex blocks, solved through PICOS and checked.

The arrow has several rings of equal parts, and a head with one piece for each place on a ring.
Turning all the rings and the head by one place changes nothing, but a reflection does. So the
group is cyclic, and all but one or two of its representations are complex. Each leaves a Hermitian
arrow with one part for each ring, which splits into cliques.
"""

import numpy as np

import symdss as sd


def turning_arrow(places, rings, size, head, constraints, seed=0):
    """A problem that is strictly feasible on both sides, and the turn as a permutation of rows."""
    rng = np.random.default_rng(seed)
    widths = [size] * rings + [head]
    ring = np.repeat(np.arange(rings + 1), places * np.array(widths))
    place = np.concatenate([np.repeat(np.arange(places), width) for width in widths])
    rows = np.arange(len(ring))
    turn = np.concatenate([np.roll(rows[ring == k], w) for k, w in enumerate(widths)])
    part = ring * places + place
    arrow = (part[:, None] == part) | (ring[:, None] == rings) | (ring == rings)

    def invariant():
        matrix = total = rng.standard_normal(arrow.shape) * arrow
        for _ in range(places - 1):
            matrix = matrix[np.ix_(turn, turn)]
            total = total + matrix
        return (total + total.T) / places

    A = [np.eye(len(rows))] + [invariant() for _ in range(constraints - 1)]
    return sd.Problem(invariant(), A, [np.trace(matrix) for matrix in A]), turn


def main(places=5, rings=3, size=2, head=2, constraints=10):
    problem, turn = turning_arrow(places, rings, size, head, constraints)
    symmetric = sd.symmetrize(problem, group=[turn])
    small = sd.sparsify(symmetric)
    print(f"Order {len(turn)} becomes", *symmetric.blocks)
    print("and then", *small.blocks)
    chains = {
        "lower": sd.approximate(small, "sdd", bound="lower"),
        "exact": small,
        "upper": sd.approximate(small, "sdd", bound="upper"),
    }
    results = {}
    for name, reduced in chains.items():
        model = reduced.to_picos()  # A Hermitian block is a real one of twice the order here.
        model.solve(solver="cvxopt")
        results[name] = result = reduced.from_picos(model)
        print(f"{name}: {result}")
    return problem, results


if __name__ == "__main__":
    main()
