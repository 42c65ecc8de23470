"""A small problem for an outside solver, the map that goes with it, and the way back."""

from __future__ import annotations

from dataclasses import replace
from pathlib import Path

import numpy as np
import scipy.sparse as sp

from symdss.core.check import check
from symdss.core.point import Point
from symdss.core.problem import Problem
from symdss.core.rays import as_ray
from symdss.core.reduction import Reduction
from symdss.errors import InputError
from symdss.formats import archive, conform, files, matfile, problems, sedumi
from symdss.formats.results import load_result
from symdss.formats.text import plain
from symdss.linalg.types import Sparse, largest
from symdss.pipeline.results.result import Result
from symdss.pipeline.solving.verdict import judge
from symdss.reductions.completion import completed
from symdss.tolerances import CANCELLATION, TOLERANCE

_FORMAT, _VERSION = "symdss map", 2


def map_path(small: Path) -> Path:
    """Where the map of a small problem is saved by default."""
    return Path(f"{small}.map")


def export(reduction: Reduction, small: Path, map: Path) -> Reduction:
    """Write the reduced problem and its map. Returns the chain up to the problem as written."""
    format = problems.SUFFIXES.get(files.suffix(small), "sdpa")
    chain = Reduction(reduction.original, reduction.steps)
    if format.startswith("sdpa"):
        chain = chain.then(conform.to_sdpa_solvers)
    else:
        chain = chain.then(conform.pad).then(problems.conformed, format)
    problems.write(chain.problem, small, format)
    archive.save(map, _FORMAT, _VERSION, chain)
    return chain


def load_map(path: Path) -> Reduction:
    return archive.load(path, _FORMAT, _VERSION, Reduction)


def read_back(small: Path, solution: Path, map: Path) -> tuple[Reduction, Point]:
    """A map and a point of its reduced problem, from three files that must belong together."""
    written = problems.read(small)
    if not map.exists():
        raise files.MissingFileError(
            f"{map}: the map is missing; `symdss reduce` saves it beside the small problem"
        )
    reduction = load_map(map)
    if not _same(written, reduction.problem):
        raise InputError(f"{small} is not the problem that the map {map} was saved with")
    return reduction, _read_point(reduction.problem, solution, small)


def lift(reduction: Reduction, point: Point, tolerance: float = TOLERANCE) -> Result:
    """The checked answer to the original problem. If it fails, the message says where."""
    result = judge(reduction, point, tolerance)
    if result.status in ("inaccurate", "failed") and not point.ray:
        x = completed(reduction.problem.cones, point.x)
        if ray := as_ray(reduction.problem, x, point.y, tolerance):
            result, point = judge(reduction, ray, tolerance), ray
    if result.status == "unbounded":
        message = (
            "a ray that improves the objective passes the check; the problem is infeasible instead "
            "if it has no feasible point, which `solve` looks for and `lift` does not"
        )
        return replace(result, message=message)
    missed = result.status in ("inaccurate", "failed") and not point.ray
    if missed and (error := check(reduction.problem, point).worst) > tolerance:
        hint = (
            f"on the small problem itself the solution has an error of {error:.1e}: is it this "
            "problem's, and saved with all its digits? SDPA prints only four by default"
        )
        return replace(result, message=f"{result.message}; {hint}")
    return result


def _read_point(problem: Problem, solution: Path, small: Path) -> Point:
    from symdss.backends.sdpa_text import read_solution

    with files.blaming(solution):
        data = files.load(solution)
        if not data.startswith(b"PK"):
            try:
                if matfile.is_matfile(data):
                    return sedumi.parse_solution(problem, data)
                return read_solution(problem, plain(data).decode())
            except InputError as error:
                raise type(error)(f"{error} (it must be a solution of {small})") from None
    result = load_result(solution)
    if not _same(result.problem, problem):
        raise InputError(f"{solution} is the result of another problem than {small}")
    if result.point is None:
        raise InputError(f"{solution} holds no point: its status is {result.status}")
    return result.point


def _same(left: Problem, right: Problem) -> bool:
    """Whether the two are one pair. Files keep no multiplicities, and may lose a note."""
    return (
        np.array_equal(left.cones.table[:3], right.cones.table[:3])
        and left.constraints == right.constraints
        and _close(left.A, right.A)
        and _close(left.c_sparse, right.c_sparse)
        and _close(sp.csr_array(left.b[None]), sp.csr_array(right.b[None]))
    )


def _close(left: Sparse, right: Sparse) -> bool:
    """Whether the entries agree but for their rounding on the way through a file."""
    return largest((abs(left - right) - CANCELLATION * abs(left)).data.clip(min=0)) == 0
