"""What `symmetrize` costs, beside its targets. Run as `python -m benchmarks.symmetry`."""

import argparse
import time

import numpy as np
import scipy.linalg
import scipy.sparse as sp

import symdss as sd
from benchmarks.wedderburn import planted_algebra, random_shapes, seconds


def planted_problem(rng, shapes, rows=6, scale=1.0, noise=0.0):
    C, *A = planted_algebra(rng, shapes, rows + 1, symmetric=True)
    errors = noise * rng.standard_normal((rows + 1, *C.shape))
    C, *A = scale * ([C, *A] + errors + errors.swapaxes(1, 2))
    A = [np.eye(len(C)), *A]
    return sd.Problem(C, A, [np.trace(row) for row in A])


def recovery(options):
    for scale, noise in ((1.0, 0.0), (1e6, 0.0), (1e-6, 0.0), (1.0, 1e-13)):
        hits = 0
        for seed in range(options.seeds):
            rng = np.random.default_rng(seed)
            # A Hermitian matrix of order 1 is real, whatever the field.
            shapes = [(size + 1, copies, field) for size, copies, field in random_shapes(rng)]
            blocks = sd.symmetrize(planted_problem(rng, shapes, 6, scale, noise), seed=seed).blocks
            hits += sorted((b.size, b.multiplicity, b.field) for b in blocks) == sorted(shapes)
        print(f"scale {scale:g}, noise {noise:g}: {hits} recovered (target {options.seeds})")


def dense(options):
    """A dense block, with equal entries and then in a rotated basis."""
    n, rng = options.order // 40 * 40, np.random.default_rng(0)
    k, distance = n // 40, np.abs(np.subtract.outer(np.arange(n), np.arange(n)))
    circulants = rng.standard_normal((5, n))[:, np.minimum(distance, n - distance)]
    shapes = [(4 * k, 3, "real"), (3 * k, 2, "complex"), (2 * k, 2, "quaternion")]
    builders = {
        "circulant": lambda: sd.Problem(circulants[0], circulants[1:], np.ones(4)),
        "rotated": lambda: planted_problem(rng, shapes, 4),
    }
    noise = rng.standard_normal((n, n))
    unit = seconds(lambda: np.linalg.eigh(noise + noise.T))
    for name, build in builders.items():
        problem, start = build(), time.perf_counter()
        cones = sd.symmetrize(problem).problem.cones
        ratio = (time.perf_counter() - start) / unit
        print(f"{name}, order {n}: {ratio:.1f} eigh (target 5) to {cones}")


def polarity(_):
    problem = sd.relaxations.theta_prime(sd.relaxations.polarity_graph(31))
    start = time.perf_counter()
    result = sd.solve(problem)
    print(f"theta' for q = 31: {time.perf_counter() - start:.2f} s (target 10), {result!r}")


def pairs(_):
    group = sd.groups.symmetric(50).on_subsets(2)
    incidence = sp.csr_array(np.eye(50)[np.column_stack(np.triu_indices(50, 1))].sum(axis=1))
    problem = sd.relaxations.theta((incidence @ incidence.T).toarray() == 0)
    start = time.perf_counter()
    result = sd.solve(problem, group=group)
    print(f"S_50 on pairs: {time.perf_counter() - start:.2f} s (target: seconds), {result!r}")


def arrows(_):
    before = None
    for copies in (250, 500, 1000, 2000):
        cliques = sd.sparsify(sd.generators.invariant_block_arrow(copies, constraints=20))
        spent = seconds(lambda cliques=cliques: sd.symmetrize(cliques))
        growth = f", {spent / before:.2f} times the last (target 2.5)" if before else ""
        print(f"{copies} equal cliques: {spent:.2f} s{growth}")
        before = spent


def given(_):
    """A solve with its group named, against the same solve without."""
    import sympy

    # Two planes turn together by a third, a third plane by a quarter, and some axes change sign.
    x = sympy.symbols("x:6")
    ball = sum(v**2 for v in x)
    f = ball**5 - 2 * ball + x[0] ** 3 - 3 * x[0] * x[1] ** 2 + (x[0] * x[2] + x[1] * x[3]) ** 2
    f += x[4] ** 4 + x[5] ** 4
    third = [[-0.5, -(0.75**0.5)], [0.75**0.5, -0.5]]
    matrices = [
        scipy.linalg.block_diag(third, third, np.eye(2)),
        scipy.linalg.block_diag(np.eye(4), [[0, -1], [1, 0]]),
        *(np.diag(1.0 - 2 * np.isin(range(6), axes)) for axes in ([1, 3], [2, 3], [5])),
    ]
    words = np.arange(512)
    hamming = sd.relaxations.theta(np.bitwise_count(words[:, None] ^ words) == 2)
    cube = sd.groups.wreath_product(sd.groups.cyclic(2), sd.groups.symmetric(9), action="product")
    arrow = sd.generators.invariant_block_arrow(200, constraints=20)
    copies = sd.groups.direct_product(sd.groups.symmetric(200).on_blocks(10), sd.groups.trivial(50))
    sd.minimize(x[0] ** 2, group=[[[-1]]])  # loads the modules
    for name, verb, problem, group in (
        ("degree 10, matrix group of order 96", sd.minimize, f, matrices),
        ("theta of a Hamming graph, order 512", sd.solve, hamming, cube),
        ("block arrow, order 2,050", sd.solve, arrow, copies),
    ):
        times = []
        for options in ({}, {"group": group}):
            start = time.perf_counter()
            status = verb(problem, **options).status
            times.append(time.perf_counter() - start)
        print(f"{name}: {times[1]:.2f} s with the group, {times[0]:.2f} s without; {status}")


def main():
    parts = {part.__name__: part for part in (recovery, dense, polarity, pairs, arrows, given)}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("parts", nargs="*", default=list(parts), help=", ".join(parts))
    parser.add_argument("--seeds", type=int, default=1000)
    parser.add_argument("--order", type=int, default=2000, help="rounded down to a multiple of 40")
    options = parser.parse_args()
    for name in options.parts:
        parts[name](options)


if __name__ == "__main__":
    main()
