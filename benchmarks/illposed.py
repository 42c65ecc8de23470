"""Problems with a duality gap or weak infeasibility: how many are right, flagged or wrong.

python -m benchmarks.illposed [--count 200]
"""

import argparse
from collections import Counter

import symdss as sd
from tests.pathological import pathological
from tests.planting import fault

DISGUISES = {"clean": None, "row operations": "rows", "row operations and a rotation": "rotated"}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--count", type=int, default=200)
    for name, disguise in DISGUISES.items():
        counts: Counter[str] = Counter()
        for seed in range(parser.parse_args().count):
            problem, optimum = pathological(seed, disguise)
            result = sd.solve(problem)
            wrong = fault(result, optimum)
            right = result.status in ("optimal", "infeasible")
            counts["wrong" if wrong else "right" if right else result.status] += 1
            if wrong or not (right or disguise):
                print(f"  seed {seed}, {problem}: {wrong}; {result.status}, {result.message}")
        print(f"{name}: {dict(counts)}")


if __name__ == "__main__":
    main()
