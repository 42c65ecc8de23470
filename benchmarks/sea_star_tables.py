"""The paper's sea-star tables: gamma and time, upper and lower, for each cone and threshold.

python benchmarks/sea_star_tables.py   a small star
python benchmarks/sea_star_tables.py --head 70 --arms 12 --time-limit 600   the paper's size
python benchmarks/sea_star_tables.py --race 20 40 70 --time-limit 600   b5 against exact, by head

The agents are random, so these are not the paper's numbers. The coupling is 0.1 and not the
generator's 0.5, at which the narrow cones hold no P and give no upper bound. DD may still give
none, as in the paper. A cell that meets the time limit shows the bound that it had by then.
"""

import argparse
import math
import time

import symdss as sd


def timed(network, **options):
    start = time.perf_counter()
    found = sd.hinf_norm(*network, **options)
    return found, time.perf_counter() - start


def tables(network, options):
    exact, seconds = timed(network, time_limit=options.time_limit)
    print(f"exact: {exact.sdp_lower:.5f} <= gamma <= {exact.upper:.5f} in {seconds:.1f} s")
    for bound, field in (("upper", "upper"), ("lower", "sdp_lower")):
        print(f"\n{bound} bounds on gamma, with seconds; cliques up to the threshold stay PSD")
        print(f"{'threshold':10}" + "".join(f"{cone:>20}" for cone in options.cones))
        for threshold in options.thresholds:
            print(f"{threshold:<10}", end="")
            for cone in options.cones:
                choice = {"cone": cone, "psd_up_to": threshold, "bound": bound}
                found, seconds = timed(network, time_limit=options.time_limit, **choice)
                print(f"{f'{getattr(found, field):.5f} ({seconds:.1f})':>20}", end="", flush=True)
            print()


def race(network, options):
    exact, exact_seconds = timed(network, time_limit=options.time_limit)
    found, seconds = timed(network, time_limit=options.time_limit, cone="b5")
    excess = found.upper / exact.upper - 1 if math.isfinite(exact.upper) else math.nan
    print(
        f"exact {exact.upper:.5f} in {exact_seconds:.1f} s; b5 {found.upper:.5f} ({excess:+.1%}) "
        f"in {seconds:.1f} s, {exact_seconds / seconds:.2f} times as fast",
        flush=True,
    )


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--head", type=int, default=8)
    parser.add_argument("--arms", type=int, default=1)
    parser.add_argument("--coupling", type=float, default=0.1)
    parser.add_argument("--seeds", type=int, default=1, help="how many stars of each size")
    parser.add_argument("--cones", nargs="+", default=["dd", "sdd", "b3", "b5", "b15"])
    parser.add_argument("--thresholds", nargs="+", type=int, default=[0, 11, 60, 100])
    parser.add_argument("--time-limit", type=float, default=30, help="seconds for each cell")
    parser.add_argument("--race", nargs="+", type=int, metavar="HEAD")
    options = parser.parse_args()
    print(f"coupling {options.coupling}: weak, so that the cones are feasible")
    for head in options.race or [options.head]:
        for seed in range(options.seeds):
            star = sd.generators.sea_star(head, options.arms, seed=seed, coupling=options.coupling)
            print(f"head {head}, {options.arms} arms, seed {seed}, {len(star.A)} states: ", end="")
            (race if options.race else tables)(star, options)


if __name__ == "__main__":
    main()
