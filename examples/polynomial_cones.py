"""Table 3 of Miller, Zheng, Sznaier and Papachristodoulou, arXiv:1911.12859, from both sides.

The order-2 relaxation of the Lehmer-Rosenbrock polynomial has a Gram block of order 231, and its
minimum is 110.2041. An inner cone on the Gram matrices bounds that from below. An outer cone does
not: those values, which the paper lists with the solver's sign, lie above the minimum.

    python examples/polynomial_cones.py                   the paper's rows up to b5; a few minutes
    python examples/polynomial_cones.py --outer b11 --inner b2 --psd-up-to 0

By default the cone replaces only the block of 231, as in the table's second column.
`--psd-up-to 0` gives its first column.
"""

import argparse
import runpy
import time
from pathlib import Path

import symdss as sd
from symdss.modeling.polynomial import outer_value, sos_relaxation

EXAMPLE = runpy.run_path(str(Path(__file__).with_name("lehmer_rosenbrock.py")))
SMALL = 15  # the order of a Gram block in four variables
OUTER, INNER = ("dd", "sdd", "b2", "b3", "b5"), ("dd", "sdd", "b5")
NOTES = {"outer": "no bound on the polynomial", "inner": "a lower bound"}


def main(n=120, outer=OUTER, inner=INNER, psd_up_to=SMALL):
    f, _ = EXAMPLE["lehmer_rosenbrock"](n)
    relaxation = sos_relaxation(f, order=2)
    print(f"Gram blocks: {relaxation.cones}")
    print(f"{'cone':6}{'side':7}{'value':>12}{'seconds':>9}")
    table = {}
    for side, cones in (("outer", outer), ("inner", inner)):
        for cone in cones:
            start = time.perf_counter()
            if side == "outer":
                value = outer_value(relaxation, cone, psd_up_to)
            else:
                value = sd.minimize(f, order=2, cone=cone, psd_up_to=psd_up_to).lower
            seconds, table[cone, side] = time.perf_counter() - start, value
            print(f"{cone:6}{side:7}{value:12.4f}{seconds:9.1f}  {NOTES[side]}", flush=True)
    minimum = sd.minimize(f)
    print(f"minimum: {minimum.value:.4f} ({minimum.status})")
    return table, minimum


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--outer", nargs="*", default=OUTER, metavar="CONE")
    parser.add_argument("--inner", nargs="*", default=INNER, metavar="CONE")
    parser.add_argument("--psd-up-to", type=int, default=SMALL, metavar="N")
    main(**vars(parser.parse_args()))
