"""Table 3 of Miller, Zheng, Sznaier and Papachristodoulou, arXiv:1911.12859, from both sides.

The order-2 relaxation of the Lehmer-Rosenbrock polynomial has a Gram block of order 231, and its
minimum is 110.2041. An inner cone on the Gram matrices bounds that from below. An outer cone does
not: those values, which the paper lists with the solver's sign, lie above the minimum.

    python examples/polynomial_cones.py [CONE ...]
"""

import runpy
import sys
from pathlib import Path

import symdss as sd
from symdss.modeling.polynomial import outer_value, sos_relaxation

EXAMPLE = runpy.run_path(str(Path(__file__).with_name("lehmer_rosenbrock.py")))
SMALL = 15  # the order of a Gram block in four variables


def main(n=120, cones=("dd", "sdd", "b2", "b3", "b5")):
    f, _ = EXAMPLE["lehmer_rosenbrock"](n)
    relaxation = sos_relaxation(f, order=2)
    print(f"Gram blocks: {relaxation.cones}")
    print(f"{'cone':6}{'side':7}{'all blocks':>12}{'largest only':>14}")
    table = {}
    for cone in cones:
        table[cone, "inner"] = [
            sd.minimize(f, order=2, cone=cone, psd_up_to=size).lower for size in (0, SMALL)
        ]
        table[cone, "outer"] = [outer_value(relaxation, cone, size) for size in (0, SMALL)]
        for side, note in (("inner", "a lower bound"), ("outer", "no bound on the polynomial")):
            every, largest = table[cone, side]
            print(f"{cone:6}{side:7}{every:12.4f}{largest:14.4f}  {note}", flush=True)
    minimum = sd.minimize(f)
    print(f"minimum: {minimum.value:.4f} ({minimum.status})")
    return table, minimum


if __name__ == "__main__":
    main(cones=sys.argv[1:]) if sys.argv[1:] else main()
