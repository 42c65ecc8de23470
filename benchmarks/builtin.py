"""The builtin solver: against CSDP, on Hermitian blocks, and on the pieces of structured subsets.

    python -m benchmarks.builtin csdp         the files of SYMDSS_CORPUS that have no structure
    python -m benchmarks.builtin hermitian    a complex block against its real embedding
    python -m benchmarks.builtin pieces       b5 on a max-cut problem and on growing sea stars

The exact sea star at full size is `python benchmarks/sea_star.py --only exact`.
"""

import argparse
import contextlib
import resource
import tempfile
import time
from statistics import geometric_mean

import networkx as nx
import numpy as np
import scipy.sparse as sp

import symdss as sd
from benchmarks.comparison import cases, peers
from symdss import backends
from symdss.core.check import check
from symdss.pipeline.solving import threads
from symdss.reductions.rewrite import standard

# The files in which the search finds no symmetry, that are not ill-posed, and that CSDP takes as
# they are, with no second-order cone or free variable to rewrite.
PLAIN = """arch0 control1 control4 gpp100 gpp250-1 infd1 infp1 maxG11 maxG32 mcp100 mcp124-1
mcp250-1 mcp500-1 qap5 ss30 theta1 theta3 truss1 truss4 truss5 truss8 toruspm3-8-50 bm1""".split()  # noqa: SIM905


def processor_time():
    children = resource.getrusage(resource.RUSAGE_CHILDREN)
    return time.process_time() + children.ru_utime + children.ru_stime


def timed(options, function, *arguments, **keywords):
    clock = processor_time if options.processor_time else time.perf_counter
    start = clock()
    value = function(*arguments, **keywords)
    return clock() - start, value


def run(problem):
    """The solver alone, with the threads that a solve would give it."""
    with threads.for_solver(problem):
        return backends.run("builtin", problem)


def against_csdp(options):
    print("seconds on the file as it is; `solve` adds the reductions and the check to builtin")
    print(f"{'':16}{'csdp':>8}{'builtin':>9}{'solve':>8}  answer of solve; builtin's own word")
    ratios, wrong = [], 0
    for case in cases.corpus():
        if case.name not in PLAIN or case.name in options.skip:
            continue
        problem = sd.read(case.source[0])
        with tempfile.TemporaryDirectory() as folder, contextlib.chdir(folder):
            peer, _ = timed(options, peers.program("csdp", problem, []))
        alone, outcome = timed(options, run, problem)
        whole, result = timed(options, sd.solve, problem, "builtin")
        right = case.accepts(result.status, result.value)
        ratios.append((alone / peer, whole / peer))
        wrong += not right
        answer = f"{'right' if right else 'WRONG'}; {outcome.message}"
        print(f"{case.name:16}{peer:8.3f}{alone:9.3f}{whole:8.3f}  {answer}", flush=True)
    alone, whole = (geometric_mean(column) for column in zip(*ratios, strict=True))
    print(f"geometric mean over CSDP: builtin {alone:.2f}, solve {whole:.2f}; {wrong} wrong")


def complex_problems():
    rng = np.random.default_rng(0)

    def gaussian(*shape):
        return rng.standard_normal(shape) + 1j * rng.standard_normal(shape)

    def hermitian(n):
        return (half := gaussian(n, n)) + half.conj().T

    for n in (100, 250):
        rows = [sp.coo_array(([1.0], ([k], [k])), (n, n)) for k in range(n)]
        yield f"unit diagonal, order {n}", sd.Problem(hermitian(n), rows, np.ones(n))
    signal, probes = gaussian(50), gaussian(250, 50)
    rows = [np.outer(probe, probe.conj()) for probe in probes]
    yield (
        "phase retrieval, order 50",
        sd.Problem(np.eye(50), rows, abs(probes.conj() @ signal) ** 2),
    )
    rows = [np.eye(60)] + [hermitian(60) for _ in range(100)]
    yield "dense rows, order 60", sd.Problem(hermitian(60), rows, [np.trace(a).real for a in rows])


def hermitian_blocks(options):
    print(f"{'':28}{'complex':>9}{'real':>8}{'ratio':>7}{'errors':>16}")
    for name, problem in complex_problems():
        forms = problem, standard.realify(problem).problem
        seconds, outcomes = zip(*(timed(options, run, form) for form in forms), strict=True)
        errors = (check(form, o.point).worst for form, o in zip(forms, outcomes, strict=True))
        figures = f"{seconds[0]:9.2f}{seconds[1]:8.2f}{seconds[1] / seconds[0]:7.1f}"
        print(f"{name:28}{figures}{''.join(f'{error:8.0e}' for error in errors)}", flush=True)


def pieces(options):
    cut = sd.relaxations.max_cut(nx.gnm_random_graph(100, 269, seed=0))
    for bound in ("lower", "upper"):
        seconds, result = timed(options, sd.solve, sd.approximate(cut, "b5", bound), "builtin")
        print(f"max-cut of order 100, b5, {bound} bound {result.value:.4f} in {seconds:.2f} s")
    print(f"{'head':>5}{'arms':>5}{'exact':>9}{'b5':>8}{'b5 / exact gamma':>18}")
    for head in options.heads:
        star = sd.generators.sea_star(head, arms := max(1, head // 6), coupling=0.1)
        (exact, whole), (cheap, part) = (
            timed(options, sd.hinf_norm, *star, solver="builtin", **cone)
            for cone in ({}, {"cone": "b5"})
        )
        print(
            f"{head:5}{arms:5}{exact:9.1f}{cheap:8.1f}{part.upper / whole.upper:18.4f}", flush=True
        )


def main():
    parts = {"csdp": against_csdp, "hermitian": hermitian_blocks, "pieces": pieces}
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("part", choices=list(parts))
    parser.add_argument("--skip", nargs="*", default=[], help="files to leave out")
    parser.add_argument("--heads", nargs="*", type=int, default=[10, 20, 40], help="of the stars")
    parser.add_argument("--processor-time", action="store_true", help="for a busy machine")
    options = parser.parse_args()
    sd.solve(sd.generators.banded(10), "builtin")  # The first solve pays for the imports.
    parts[options.part](options)


if __name__ == "__main__":
    main()
