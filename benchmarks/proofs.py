"""Prove the bounds of public problems, and compare the time with that of the plain solve.

    SYMDSS_CORPUS=FOLDER python benchmarks/proofs.py [WORD ...]

The folder holds the files and an optima.csv. Words select the files whose names contain one.
"""

import csv
import math
import os
import statistics
import sys
from pathlib import Path

import symdss as sd

WIDTH = 1e-5


def main(words):
    folder = Path(os.environ["SYMDSS_CORPUS"])
    with (folder / "optima.csv").open() as stream:
        rows = [r for r in csv.DictReader(stream) if any(w in r["file"] for w in words or [""])]
    sd.solve(sd.generators.banded(8), proof=True)  # The first solve pays for the imports.
    ratios, groups = [], {"wide": [], "one side": [], "none": [], "WRONG": []}
    print(f"{'file':36}{'lower':>18}{'upper':>18}{'gap':>9}{'solve':>8}{'proof':>8}")
    for row in rows:
        result = sd.solve(sd.read(folder / row["file"]), proof=True)
        # The proof starts from the plain solve's result, so one run gives both times.
        proof = result.seconds.get("proof", 0.0)
        plain = result.seconds["total"] - proof
        if result.proved:
            result.verify()
        bracket = f"{result.lower:18.10g}{result.upper:18.10g}{result.gap:9.0e}"
        print(f"{row['file']:36}{bracket}{plain:8.2f}{proof:8.2f}", flush=True)
        if row["value"]:
            value = float(row["value"])
            slack = float(row["tolerance"]) * (1 + abs(value))
            if not result.lower - slack <= value <= result.upper + slack:
                groups["WRONG"].append(row["file"])
        if math.isfinite(result.gap):
            ratios.append((plain + proof) / plain)
        if result.gap > WIDTH:
            kind = "wide" if math.isfinite(result.gap) else "one side" if result.proved else "none"
            groups[kind].append(row["file"])
    print(f"\n{len(ratios) - len(groups['wide'])} of {len(rows)} are proved within {WIDTH:g}")
    if ratios:
        print(
            f"time over the plain solve's, geometric mean: {statistics.geometric_mean(ratios):.2f}"
        )
    for kind, files in groups.items():
        print(f"{kind}: {', '.join(files) or '-'}")
    return bool(groups["WRONG"])


if __name__ == "__main__":
    sys.exit(main(sys.argv[1:]))
