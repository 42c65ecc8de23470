"""The times of the way through PICOS as an invariant block arrow grows.

Symmetry keeps one of the equal blocks, so the model that PICOS solves stays the same size. Only
the reduction and the check, which see the original problem, take longer.
"""

import argparse
import time

import symdss as sd


def main(copies=(4, 8, 16, 32, 64), size=6, head=4, constraints=20):
    print("copies  order  variables  reduce s  PICOS s  check s  upper bound")
    rows = []
    for count in copies:
        problem = sd.generators.invariant_block_arrow(count, size, head, constraints)
        clock = [time.perf_counter()]
        reduced = sd.approximate(sd.sparsify(sd.symmetrize(problem)), "b2", bound="upper")
        clock.append(time.perf_counter())
        model = reduced.to_picos()
        model.solve(solver="cvxopt")
        clock.append(time.perf_counter())
        result = reduced.from_picos(model)
        clock.append(time.perf_counter())

        variables = sum(variable.dim for variable in model.variables.values())
        times = "".join(f"{clock[k + 1] - clock[k]:9.2f}" for k in range(3))
        print(f"{count:6}{problem.cones[0].size:7}{variables:11} {times}{result.upper:13.5f}")
        rows.append((problem, variables, result))
    return rows


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("copies", type=int, nargs="*", help="the numbers of equal blocks")
    copies = parser.parse_args().copies
    main(copies) if copies else main()
