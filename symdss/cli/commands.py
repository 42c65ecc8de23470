"""The commands. Each takes the parsed arguments and returns the exit code."""

from __future__ import annotations

import logging
import os
import time
from argparse import Namespace
from dataclasses import replace
from itertools import takewhile
from pathlib import Path

import numpy as np

from symdss import formats
from symdss.backends import BACKENDS
from symdss.cli import report
from symdss.core.problem import Problem
from symdss.errors import InputError
from symdss.formats import files
from symdss.pipeline.planning.plan import decomposed, plan
from symdss.pipeline.results.reduced import Reduced
from symdss.pipeline.results.result import Result
from symdss.pipeline.results.stages import stages
from symdss.pipeline.results.tables import text_table
from symdss.pipeline.settings import Settings
from symdss.proof.claims import Unproved
from symdss.reductions.approximate.subsets import subset
from symdss.tolerances import TOLERANCE

log = logging.getLogger(__name__)

_BEFORE_SYMMETRY = ("units", "faces")


def solve(args: Namespace) -> int:
    from symdss.pipeline.solve import solve

    start = time.perf_counter()
    tolerance = Settings(args.solver, args.tolerance or TOLERANCE).tolerance
    _require_cone(args, "bound", "psd_up_to", "refine", "gap")
    output = _output(args.output, args.file)
    problem = _read(args.file)
    reading = time.perf_counter() - start
    result = solve(
        problem,
        args.solver,
        tolerance=tolerance,
        time_limit=args.time_limit,
        symmetry=args.symmetry,
        sparsity=args.sparsity,
        seed=args.seed,
        cone=args.cone,
        bound=args.bound or "both",
        psd_up_to=args.psd_up_to,
        refine=args.refine,
        gap=args.gap,
        proof=args.proof,
    )
    seconds = {"read": reading} | result.seconds | {"total": time.perf_counter() - start}
    return _deliver(replace(result, seconds=seconds), output, args.json)


def analyze(args: Namespace) -> int:
    from symdss.reductions.sparsify import sparsify

    start = time.perf_counter()
    settings = _settings(args)
    picture = _output(args.plot, args.file)
    if picture is not None:
        _require_picture(picture)
    problem = _read(args.file)
    reading = time.perf_counter() - start
    chosen = plan(problem, settings)
    symmetric = _symmetric(chosen.reduced, settings)
    found = symmetric if settings.sparsity is False else symmetric.then(sparsify)
    if picture is not None:
        from symdss.plots import structure

        with files.created(picture) as stream:
            structure(found).savefig(stream, format=files.suffix(picture)[1:] or "png")
    summary, text = report.analysis(symmetric, found, chosen)
    seconds = {"read": reading, "total": time.perf_counter() - start}
    report.emit(args.json, summary | {"seconds": seconds}, text)
    return 0


def reduce(args: Namespace) -> int:
    from symdss.formats import maps

    settings = _settings(args)
    _require_cone(args, "bound", "psd_up_to")
    if args.cone is not None and args.bound is None:
        raise InputError("one file gives one bound: add --bound upper or --bound lower")
    small = _writable(args.output, args.file)
    map = _writable(args.map or maps.map_path(small), args.file, small)
    problem = _read(args.file)
    if args.cone is None:
        reduced = plan(problem, settings).reduced
    else:
        from symdss.reductions.approximate import approximate

        reduced = decomposed(problem, settings)
        reduced = reduced.then(approximate, args.cone, args.bound, args.psd_up_to)
    log.info("writing %s", small)
    chain = maps.export(reduced, small, map)
    written = {"small": str(small), "map": str(map), "bound": chain.bound}
    text = report.facts(*written.items(), ("next", f"solve it, then: symdss lift {small} SOLUTION"))
    summary = report.size(chain.problem) | written | {"stages": report.listed(stages(chain))}
    report.emit(args.json, summary, f"{report.table(stages(chain))}\n\n{text}")
    return 0


def lift(args: Namespace) -> int:
    from symdss.formats import maps

    start = time.perf_counter()
    tolerance = Settings(tolerance=args.tolerance or TOLERANCE).tolerance
    small, solution = files.as_path(args.small), files.as_path(args.solution)
    map = files.as_path(args.map or maps.map_path(small))
    output = _output(args.output, small, solution, map)
    log.info("reading %s", solution)
    reduction, point = maps.read_back(small, solution, map)
    reading = time.perf_counter() - start
    result = maps.lift(reduction, point, tolerance)
    total = time.perf_counter() - start
    seconds = {"read": reading, "check": total - reading, "total": total}
    return _deliver(replace(result, seconds=seconds), output, args.json)


def verify(args: Namespace) -> int:
    from symdss.formats.results import load_result

    result = load_result(args.result)
    problem = None if args.problem is None else _read(args.problem)
    try:
        if problem is not None and not _identical(problem, result.problem):
            raise Unproved(f"the result is about another problem than {args.problem}")
        proved, statement = True, result.verify()
    except Unproved as reason:
        proved, statement = False, f"Not proved: {reason}."
    bounds = {side: getattr(result, side) if proved else None for side in ("lower", "upper")}
    report.emit(args.json, {"proved": proved, **bounds, "statement": statement}, statement)
    return int(not proved)


def solvers(args: Namespace) -> int:
    summary = {
        name: {
            "available": backend.available(),
            "cones": sorted(backend.kinds),
            "licence": backend.licence,
            "install": backend.install,
        }
        for name, backend in BACKENDS.items()
    }
    rows = [
        [name, "yes" if backend.available() else "no", backend.licence, backend.install]
        for name, backend in BACKENDS.items()
    ]
    report.emit(args.json, summary, text_table(["solver", "found", "licence", "to get it"], rows))
    return 0


def _settings(args: Namespace) -> Settings:
    return Settings(args.solver, symmetry=args.symmetry, sparsity=args.sparsity, seed=args.seed)


def _require_cone(args: Namespace, *options: str) -> None:
    """Refuse an unknown cone, and options that mean nothing without one, before any work."""
    if args.cone not in (None, "auto"):
        subset(args.cone, "--cone")
    for option in options:
        if args.cone is None and getattr(args, option) not in (None, 0, "both"):
            raise InputError(f"--{option.replace('_', '-')} needs --cone")


def _read(path: str) -> Problem:
    log.info("reading %s", path)
    problem = formats.read(path)
    log.info("%s", problem)
    return problem


def _identical(left: Problem, right: Problem) -> bool:
    """Whether two problems agree in every bit of their data."""
    return (
        (left.cones, left.offset, left.sense, left.form)
        == (right.cones, right.offset, right.sense, right.form)
        and np.array_equal(left.b, right.b)
        and not (left.A != right.A).nnz
        and not (left.c_sparse != right.c_sparse).nnz
        and (left.entries is None or np.array_equal(left.entries, right.entries))  # type: ignore[arg-type]
    )


def _writable(name: files.PathLike, *others: files.PathLike) -> Path:
    """A path to write to, refused now if it is one of `others` or would fail after the work."""
    path = files.as_path(name)
    if os.path.realpath(path) in [os.path.realpath(files.as_path(other)) for other in others]:
        raise InputError(f"{path} is in use by this command; write to another file")
    files.require_writable(path)
    return path


def _output(name: str | None, *others: files.PathLike) -> Path | None:
    return None if name is None else _writable(name, *others)


def _require_picture(path: Path) -> None:
    try:
        from matplotlib.backend_bases import FigureCanvasBase
    except ImportError:
        raise InputError("--plot needs matplotlib: pip install 'symdss[plot]'") from None
    if files.suffix(path)[1:] not in {"", *FigureCanvasBase.get_supported_filetypes()}:
        raise InputError(f"{path}: the name of a picture ends in .png, .svg or .pdf")


def _symmetric(planned: Reduced, settings: Settings) -> Reduced:
    """The plan up to its symmetry. If its quick search found none, a full search replaces that."""
    steps = planned.steps
    for k, step in enumerate(steps):
        if step.name == "symmetrize" and step.lift is not None:
            return Reduced(planned.original, steps[: k + 1])
    before = tuple(takewhile(lambda step: step.name in _BEFORE_SYMMETRY, steps))
    return Reduced(planned.original, before).then(decomposed, replace(settings, sparsity=False))


def _deliver(result: Result, output: Path | None, as_json: bool) -> int:
    """Save and print a result. Neither is lost because the other fails."""
    try:
        if output is not None:
            from symdss.formats.results import save_result

            save_result(result, output)
    finally:
        report.emit(as_json, result.summary(), report.answer(result))
    return int(result.status in ("inaccurate", "failed"))
