"""Minimise the Lehmer-Rosenbrock polynomial in 120 variables, freely and on the box [1, 2]^120.

It is the example of section 5.2 of Miller, Zheng, Sznaier and Papachristodoulou, arXiv:1911.12859:
a chain of quartic terms in four variables each, plus a dense quadratic form in the first sixth.
"""

from collections import Counter

import sympy

import symdss as sd


def lehmer_rosenbrock(n):
    """The polynomial and its variables."""
    x = sympy.symbols(f"x1:{n + 1}")
    chain = [
        10 * (x[i + 2] + 2 * x[i + 1] - x[i] ** 2) ** 2 + (1 - x[i] - x[i + 3]) ** 2
        for i in range(n - 3)
    ]
    lehmer = [
        sympy.Rational(min(i, j) + 1, max(i, j) + 1) * x[i] * x[j]
        for i in range(n // 6)
        for j in range(n // 6)
    ]
    return sympy.Add(*chain, *lehmer), x


def main(n=120):
    f, x = lehmer_rosenbrock(n)
    results = {
        "everywhere": sd.minimize(f),
        "on the box": sd.minimize(f, [(v - 1) * (2 - v) for v in x]),
    }
    for name, result in results.items():
        print(f"{name}: {result.status}, {result.lower:.5f} <= minimum <= {result.upper:.5f}")
        last = result.history[-1]
        for (size, order), count in Counter(zip(last.sizes, last.orders, strict=True)).items():
            print(f"  cliques of {size} variables at order {order}: {count}")
        print(f"  {result.constraints} constraints, {result.seconds:.1f} s, at {result.point}")
    return results


if __name__ == "__main__":
    main()
