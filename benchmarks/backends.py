"""What the back ends add to their solvers: a process, files, or a PICOS model."""

import statistics
import time

import numpy as np

import symdss as sd
from symdss.backends import BACKENDS, isolation, run
from symdss.backends.picos_model import lmi_model


def seconds(function, *arguments, **options) -> float:
    start = time.perf_counter()
    function(*arguments, **options)
    return time.perf_counter() - start


def main() -> None:
    problems = {
        "block arrow of order 160": sd.generators.block_arrow(),
        "banded, order 400": sd.generators.banded(400),
        "its cliques": sd.sparsify(sd.generators.banded(400)).problem,
    }
    run("cvxopt", sd.generators.banded(10))  # loads the solver
    costs = [seconds(isolation.call, np.zeros, (1,), None) for _ in range(20)]
    print(f"a process for a solver: {1000 * statistics.median(costs):.1f} ms (target: a few)")
    for name, problem in problems.items():
        # PICOS builds its model, and then CVXOPT's matrices from it, before any solver starts.
        from picos.solvers import CVXOPTSolver

        model = seconds(lambda p=problem: CVXOPTSolver(lmi_model(p))._load_problem())
        solve = seconds(run, "cvxopt", problem)
        line = f"{name}: CVXOPT {solve:.2f} s; a PICOS model would add {model / solve:.0%}"
        if BACKENDS["csdp"].available():
            line += f"; {solve / seconds(run, 'csdp', problem):.1f}x CSDP (target: 2x)"
        print(line)
    print("A PICOS model may add a fifth at most, so CVXOPT is called without one.")


if __name__ == "__main__":
    main()
