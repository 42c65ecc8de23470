"""Fit the weights of the cost model on generated problems, and print them.

    python benchmarks/calibrate.py [RECORDS.jsonl] [--solvers builtin csdp]

Runs are appended to the records file and not repeated, so the fit can be redone for nothing.
"""

import argparse
import json
import time
from pathlib import Path

import networkx as nx
import numpy as np
import scipy.sparse as sp
from scipy.optimize import nnls

import symdss as sd
from symdss import backends
from symdss.backends import BACKENDS
from symdss.backends.cost import Cost
from symdss.core.cones import NONNEGATIVE, PSD, SOC, Cones
from symdss.core.problem import conic
from symdss.modeling.control import hinf_problem
from symdss.pipeline.planning import routes
from symdss.pipeline.planning.shape import shape_of
from symdss.pipeline.solving import threads
from symdss.reductions.presolve import presolve

CAP = 4.0  # seconds; a longer run counts only where the model predicts less


def scattered(kind, size, count, m, per_row, reach=1.0):
    """Equal blocks and random rows, each within a window that is `reach` of the coordinates."""
    rng, cones = np.random.default_rng(0), Cones(kind, np.full(count, size))
    starts = np.linspace(0, cones.dim * (1 - reach), m)[:, None]
    columns = (starts + rng.random((m, per_row)) * cones.dim * reach).astype(int)
    entries = rng.standard_normal(columns.size), (np.repeat(range(m), per_row), columns.ravel())
    A = sp.csr_array(entries, (m, cones.dim))
    _, i, j, _ = cones.locate(np.arange(cones.dim))
    x, z = (i == (0 if kind == SOC else j)) * rng.uniform(1, 2, (2, cones.dim))
    return conic(z + A.T @ rng.standard_normal(m), A, A @ x, cones)


def problems():
    arrow, banded = sd.generators.block_arrow, sd.generators.banded
    for n, degree in [(20, 3), (50, 5), (120, 5), (250, 5), (500, 5)]:
        cut = sd.relaxations.max_cut(nx.gnm_random_graph(n, n * degree // 2, seed=0))
        yield f"max-cut {n}", cut
        if n <= 250:
            yield f"max-cut {n}, cliques", sd.sparsify(cut, merge=True).problem
    for n, m in [(30, 100), (60, 500), (100, 1200), (150, 2200)]:
        yield f"theta {n}", sd.relaxations.theta(nx.gnm_random_graph(n, m, seed=0))
    for shape in [
        (3, 4, 3, 10),
        (8, 10, 10, 80),
        (15, 10, 10, 80),
        (60, 5, 4, 40),
        (4, 25, 5, 200),
    ]:
        yield f"arrow {shape}", arrow(*shape)
        yield f"arrow {shape}, cliques", sd.sparsify(arrow(*shape)).problem
    cliques = sd.sparsify(arrow(4, 8, 8, 40))
    for cone in ("dd", "sdd", "b2", "fw3"):
        for bound in ("upper", "lower"):
            yield f"arrow, {cone} {bound}", sd.approximate(cliques, cone, bound).problem
    for cone in ("dd", "sdd", "b5"):
        yield f"whole arrow, {cone}", sd.approximate(arrow(8, 8, 8, 60), cone).problem
        yield f"banded, {cone}", sd.approximate(banded(2000), cone, "lower").problem
    yield "crossing 8", sd.relaxations.crossing(8).problem
    for head, arms in [(3, 1), (8, 2)]:
        star = hinf_problem(*sd.generators.sea_star(head, arms))
        yield f"sea star {head}", star
        yield f"sea star {head}, cliques", sd.sparsify(star, merge=True).problem
    for n, width in [(100, 3), (400, 3), (3000, 3), (150, 12)]:
        yield f"banded {n}, cliques", sd.sparsify(banded(n, width)).problem
    for shape in [
        (PSD, 8, 1, 10, 30),
        (PSD, 25, 1, 100, 300),
        (PSD, 40, 2, 400, 4),
        (PSD, 60, 1, 300, 1500),
        (PSD, 80, 1, 1500, 10),
        (PSD, 200, 1, 30, 20_000),
        (PSD, 200, 2, 400, 30),
        (PSD, 15, 40, 500, 20),
        (PSD, 12, 150, 2500, 6, 0.01),
        (PSD, 4, 1000, 200, 100),
        (SOC, 3, 500, 100, 500),
        (SOC, 3, 5000, 80, 3000),
        (SOC, 4, 1000, 2000, 5, 0.01),
        (SOC, 100, 10, 200, 50),
        (NONNEGATIVE, 30, 1, 10, 10),
        (NONNEGATIVE, 2000, 1, 300, 300),
        (NONNEGATIVE, 20_000, 1, 80, 5000),
        (NONNEGATIVE, 6000, 1, 2000, 6, 0.01),
    ]:
        yield f"scattered {shape}", scattered(*shape)


def measure(problem, solver):
    """Seconds through the back end, or None if it gave no point within the cap."""
    start = time.perf_counter()
    problem = routes.prepare(problem, routes.Route(solver, Cost(0, 0))).problem
    with threads.for_solver(problem) as count:
        outcome = backends.run(solver, problem, backends.Options(time_limit=CAP, threads=count()))
    if outcome.point is None and not outcome.timed_out:
        return None
    return CAP if outcome.timed_out else time.perf_counter() - start


def fit(samples):
    """Nonnegative weights of least relative error."""
    work, seconds = (np.array(column) for column in zip(*samples, strict=True))
    units, used, level = work.max(axis=0) + 1, seconds < CAP, seconds
    for _ in range(10):
        weights = nnls((work / units / level[:, None])[used], (seconds / level)[used])[0] / units
        used = used | (work @ weights < CAP)
        level = np.sqrt(seconds * (work @ weights))  # too long and too short count alike
    return weights, np.exp(np.abs(np.log(work @ weights / seconds))[used])


def main():
    priced = [name for name, b in BACKENDS.items() if b.automatic and not b.first_order]
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("records", nargs="?", type=Path, default=Path("calibration.jsonl"))
    parser.add_argument("--solvers", nargs="+", choices=list(BACKENDS), default=priced)
    options = parser.parse_args()
    path = options.records
    lines = path.read_text().splitlines() if path.exists() else []
    known = {(name, solver): seconds for name, solver, seconds in map(json.loads, lines)}
    samples = {solver: [] for solver in options.solvers if BACKENDS[solver].available()}
    for solver in samples:  # the first run pays for imports
        measure(scattered(NONNEGATIVE, 30, 1, 10, 10), solver)
    for name, problem in problems():
        problem = presolve(problem).problem
        shape = shape_of(problem)
        for solver in samples:
            if "psd" not in BACKENDS[solver].kinds and np.any(shape.matrices | shape.lorentz):
                continue
            if (name, solver) not in known:
                if BACKENDS[solver].cost(shape).seconds > 3 * CAP:
                    continue
                known[name, solver] = measure(problem, solver)
                with path.open("a") as records:
                    print(json.dumps([name, solver, known[name, solver]]), file=records)
            if known[name, solver] is not None:
                samples[solver].append((BACKENDS[solver].cost.count(shape), known[name, solver]))
    for solver, runs in samples.items():
        weights, errors = fit(runs)
        spread = f"off by {np.median(errors):.2f}x in the median, {errors.max():.1f}x at worst"
        print(f'"{solver}": Work({", ".join(f"{w:.2g}" for w in weights)}),  # {spread}')


if __name__ == "__main__":
    main()
