"""Planted problems in wild units: how many are answered, and how many wrongly.

python -m benchmarks.units [--count 500] [--cone sdd --refine 3]
"""

import argparse
from collections import Counter

import numpy as np

import symdss as sd
from tests.planting import fault, planted

ANSWERS = ("optimal", "infeasible", "unbounded", "bound")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--count", type=int, default=500)
    parser.add_argument("--spreads", type=float, nargs="+", default=[1e3, 1e6, 1e9])
    parser.add_argument("--cone")
    parser.add_argument("--refine", type=int, default=0)
    args = parser.parse_args()
    for spread in args.spreads:
        counts: Counter[str] = Counter()
        for seed in range(args.count):
            rng = np.random.default_rng(seed)
            tidy = planted(rng, outcome={8: "primal", 9: "dual"}.get(seed % 10, "optimal"))
            wild, unit = tidy.rescaled(rng, spread)
            form = "primal" if "doubly" in tidy.kinds else rng.choice(["primal", "dual"])
            problem, optimum = wild.stated(form, rng.choice(["min", "max"]))
            result = sd.solve(problem, cone=args.cone, refine=args.refine)
            wrong = fault(result, optimum, unit)
            counts["wrong" if wrong else result.status] += 1
            if wrong or result.status not in ANSWERS:
                print(f"  seed {seed}, {problem}: {wrong or result.message}")
        answered = sum(counts[status] for status in ANSWERS) / args.count
        print(
            f"units {spread:.0e} apart: {counts['wrong']} wrong, {answered:.1%} answered;", end=" "
        )
        print(dict(counts))


if __name__ == "__main__":
    main()
