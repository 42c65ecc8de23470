"""How far a solve runs past its time limit. It may take a tenth more, plus a second."""

import time

import networkx as nx

import symdss as sd
from symdss.modeling.control import hinf_problem


def main() -> None:
    problems = {
        "the sea star": lambda: hinf_problem(*sd.generators.sea_star()),
        "max-cut of order 3,000": lambda: sd.relaxations.max_cut(
            nx.gnm_random_graph(3000, 9000, seed=0)
        ),
        "theta with 8,000 edges": lambda: sd.relaxations.theta(
            nx.gnm_random_graph(300, 8000, seed=0)
        ),
        "a band of order 60,000": lambda: sd.generators.banded(60_000),
    }
    for name, build in problems.items():
        for limit in (0.5, 4.0):
            problem = build()
            start, processor = time.perf_counter(), time.process_time()
            result = sd.solve(problem, time_limit=limit)
            seconds, processor = time.perf_counter() - start, time.process_time() - processor
            verdict = "met" if seconds <= 1.1 * limit + 1 else "missed"
            print(
                f"{name}, limit {limit:g} s: {result.status} in {seconds:.1f} s "
                f"({processor:.1f} s of processor time), {verdict}",
                flush=True,
            )


if __name__ == "__main__":
    main()
