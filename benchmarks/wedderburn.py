"""Recovery of planted algebras, and the time of a decomposition in calls of `eigh`."""

import argparse
import time

import numpy as np
import scipy.linalg

import symdss as sd

DEGREES = {"real": 1, "complex": 2, "quaternion": 4}


def random_block(rng, size, field):
    """A random matrix over a field, written as a real one."""
    a, b, c, d = rng.standard_normal((4, size, size))
    if field == "real":
        return a
    if field == "complex":
        return np.block([[a, -b], [b, a]])
    return np.block([[a, -b, -c, -d], [b, a, -d, c], [c, d, a, -b], [d, -c, b, a]])


def planted_algebra(rng, shapes, count=3, symmetric=False):
    """Random elements, in a random basis, of an algebra of (size, multiplicity, field) shapes."""
    order = sum(size * copies * DEGREES[field] for size, copies, field in shapes)
    rotation = np.linalg.qr(rng.standard_normal((order, order)))[0]
    elements = []
    for _ in range(count):
        blocks = [np.kron(np.eye(m), random_block(rng, n, field)) for n, m, field in shapes]
        element = rotation @ scipy.linalg.block_diag(*blocks) @ rotation.T
        elements.append(element + element.T if symmetric else element)
    return elements


def random_shapes(rng):
    """Shapes of all three fields, two of them equal."""
    shapes = [(int(rng.integers(1, 6)), int(rng.integers(1, 4)), field) for field in DEGREES]
    return [*shapes, shapes[rng.integers(3)], (shapes[0][0], int(rng.integers(1, 5)), "real")]


def found(matrices, seed=0):
    return sorted(
        (c.size, c.multiplicity, c.field) for c in sd.wedderburn(matrices, seed).components
    )


def recovered(seed, scale=1.0, noise=0.0):
    rng = np.random.default_rng(seed)
    shapes = random_shapes(rng)
    matrices = [m + noise * rng.standard_normal(m.shape) for m in planted_algebra(rng, shapes)]
    return found([scale * m for m in matrices], seed) == sorted(shapes)


def seconds(work):
    start = time.perf_counter()
    work()
    return time.perf_counter() - start


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seeds", type=int, default=1000)
    parser.add_argument("--order", type=int, default=2000, help="rounded down to a multiple of 40")
    options = parser.parse_args()
    for scale, noise in ((1.0, 0.0), (1e6, 0.0), (1e-6, 0.0), (1.0, 1e-13)):
        hits = sum(recovered(seed, scale, noise) for seed in range(options.seeds))
        print(f"scale {scale:g}, noise {noise:g}: {hits} recovered (target {options.seeds})")
    k = options.order // 40
    families = {
        "three fields": [(4 * k, 3, "real"), (3 * k, 2, "complex"), (2 * k, 2, "quaternion")],
        "no repeats": [(20 * k, 1, "real"), (12 * k, 1, "real"), (8 * k, 1, "real")],
        "many repeats": [(2, 10 * k, "real"), (1, 4 * k, "complex"), (3, k, "quaternion")],
        "many components": [(2, 2, "real"), (2, 1, "complex")] * (5 * k),
    }
    for name, shapes in families.items():
        matrices = planted_algebra(np.random.default_rng(0), shapes)
        unit = seconds(lambda m=matrices[0]: np.linalg.eigh(m + m.T))
        start = time.perf_counter()
        right = found(matrices) == sorted(shapes)
        ratio = (time.perf_counter() - start) / unit
        print(f"order {40 * k}, {name}: {ratio:.1f} eigh (target 10), recovered: {right}")


if __name__ == "__main__":
    main()
