"""PPT symmetric extensions of two qutrits in plain CVXPY, against SCS at 1e-6.

Both times include the compilation of the model. `feasible` asks whether a separable state has an
extension. `visibility` mixes an entangled state with noise, and maximises its share.
"""

from __future__ import annotations

import argparse
import itertools
import time

import cvxpy as cp
import numpy as np
import scipy.sparse as sp

import symdss as sd

TARGETS = {3: 1, 4: 5}


def extension(copies: int, question: str) -> cp.Problem:
    factor = np.random.default_rng(0).standard_normal((9, 2, 2)) @ [1, 1j]
    state = factor @ factor.conj().T / np.vdot(factor, factor).real
    share = cp.Variable() if question == "visibility" else 0.1
    dims, n = [3] * (copies + 1), 3 ** (copies + 1)
    index, identity = np.arange(n).reshape(dims), sp.eye_array(n, format="csr")
    orders = list(itertools.permutations(range(1, copies + 1)))
    P = sum(identity[index.transpose(0, *order).ravel()] for order in orders) / len(orders)
    X = cp.Variable((n, n), hermitian=True)
    marginal = share * state + (1 - share) * np.eye(9) / 9
    rules = [X >> 0, P @ X @ P == X, cp.partial_trace(X, [9, n // 9], 1) == marginal]
    rules += [cp.partial_transpose(X, dims, k) >> 0 for k in (0, *range(2, copies + 1))]
    return cp.Problem(cp.Maximize(share if question == "visibility" else 0), rules)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--copies", type=int, nargs="+", default=[3, 4])
    parser.add_argument("--cap", type=float, default=90, help="seconds for SCS's iterations")
    arguments = parser.parse_args()
    solvers = {
        "symdss": sd.solve,
        "SCS": lambda model: model.solve(solver="SCS", eps=1e-6, time_limit_secs=arguments.cap),
    }
    for solve in solvers.values():  # Load both before the clock runs.
        solve(extension(2, "feasible"))
    for copies, question in itertools.product(arguments.copies, ("feasible", "visibility")):
        line, seconds = f"{copies} copies, {question:10}", []
        for name, solve in solvers.items():
            model, start = extension(copies, question), time.perf_counter()
            solve(model)
            seconds.append(time.perf_counter() - start)
            line += f"  {name} {seconds[-1]:6.2f} s, {model.status} {model.value:.6f}"
        target = f" (target: {TARGETS[copies]}x)" if copies in TARGETS else ""
        print(f"{line}  {seconds[1] / seconds[0]:.1f}x{target}", flush=True)


if __name__ == "__main__":
    main()
