"""Lehmer-Rosenbrock in 120 variables, from the SymPy expression, and a symmetric quartic."""

import runpy
import time
from pathlib import Path

import sympy

import symdss as sd

EXAMPLE = runpy.run_path(str(Path(__file__).parents[1] / "examples" / "lehmer_rosenbrock.py"))


def report(name, target, *arguments, **options):
    start = time.perf_counter()
    result = sd.minimize(*arguments, **options)
    print(
        f"{name}: {result.status}, lower {result.lower:.4f}, largest block {max(result.blocks)}, "
        f"{result.solver}, {time.perf_counter() - start:.1f} s (target: {target})"
    )


def main():
    f, x = EXAMPLE["lehmer_rosenbrock"](120)
    report("Lehmer-Rosenbrock", "110.2041 in 10 s", f)
    report("with a rational proof", "at least 110.20", f, proof=True)
    target = "4941.812 in 15 s"
    report("with (x - 1)(2 - x) >= 0", target, f, [(v - 1) * (2 - v) for v in x])
    report("with x >= 1 and x <= 2", target, f, [v >= 1 for v in x] + [v <= 2 for v in x])

    x = sympy.symbols("x1:11")
    quartic = sum(v**4 - v**2 + v for v in x) + sum(x) ** 3 / 20 + sum(x) ** 4 / 100
    report("symmetric quartic, symmetry off", "none", quartic, symmetry=False)
    report("symmetric quartic", "the same bound from far smaller blocks", quartic)


if __name__ == "__main__":
    main()
