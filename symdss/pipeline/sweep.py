"""Many solves at once: a table of cones and thresholds, or a batch of problems."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Iterator, Sequence
from concurrent.futures import Executor, Future
from dataclasses import dataclass, fields, replace
from functools import partial
from inspect import signature
from typing import Any, NamedTuple

from symdss.errors import InputError, SymdssError
from symdss.pipeline.bounds.goal import INTERRUPTED, Goal
from symdss.pipeline.planning.plan import decomposed
from symdss.pipeline.results.reduced import Reduced, as_reduced
from symdss.pipeline.results.result import Result
from symdss.pipeline.results.tables import html_table, text_table
from symdss.pipeline.settings import Settings
from symdss.pipeline.solve import solve
from symdss.reductions.approximate.subsets import assign, subset


class Cell(NamedTuple):
    """One entry of a sweep. `cone` is its row's label."""

    cone: str
    psd_up_to: int
    result: Result


@dataclass(frozen=True, eq=False, repr=False)
class Sweep:
    """Results by cone and threshold: `sweep["b5", 20]`, or `sweep["b5"]` with one threshold.

    Attributes
    ----------
    cells : tuple of Cell
        The cone's label, the threshold and the result of each solve. Iteration gives these.
    bound : str
        The bounds that were asked for.
    """

    cells: tuple[Cell, ...]
    bound: str

    def __iter__(self) -> Iterator[Cell]:
        return iter(self.cells)

    def __len__(self) -> int:
        return len(self.cells)

    def __getitem__(self, key: Any) -> Result:
        wanted = key if isinstance(key, tuple) else (key,)
        found = [cell.result for cell in self.cells if cell[: len(wanted)] == wanted]
        if len(found) != 1:
            raise KeyError(f"{key!r} names {len(found)} cells; give a cone and a threshold")
        return found[0]

    def table(self) -> str:
        """The bounds and the times as text. A star marks an optimum.

        Returns
        -------
        str
            A row for each cone and a column for each threshold.

        Examples
        --------
        >>> import symdss as sd
        >>> table = sd.sweep(sd.generators.banded(6), ["dd", "sdd"]).table()
        >>> [line.split()[0] for line in table.splitlines()]
        ['cone', 'dd', 'sdd']
        """
        return text_table(*self._grid())

    def _grid(self) -> tuple[list[str], list[list[object]]]:
        rows: dict[str, list[object]] = {}
        for cone, _, result in self.cells:
            rows.setdefault(cone, [cone]).append(self._entry(result))
        thresholds = dict.fromkeys(cell.psd_up_to for cell in self.cells)
        return ["cone", *(f"psd_up_to={n}" for n in thresholds)], list(rows.values())

    def _entry(self, result: Result) -> str:
        if result.status == "optimal":
            text = f"{result.value:.6g}*"
        elif result.status != "bound":
            text = result.status
        elif self.bound == "both":
            text = f"[{result.lower:.6g}, {result.upper:.6g}]"
        else:
            text = f"{getattr(result, self.bound):.6g}"
        return text + (f" ({result.seconds['total']:.2f} s)" if result.seconds else "")

    def __repr__(self) -> str:
        return f"<Sweep: {len(self)} cells; see .table()>"

    def _repr_html_(self) -> str:
        return html_table(*self._grid())


def sweep(
    problem: Any,
    cones: Any = ("dd", "sdd", "b2", "b5", "b10"),
    psd_up_to: int | Iterable[int] = 0,
    *,
    bound: str = "both",
    executor: Executor | None = None,
    **options: Any,
) -> Sweep:
    """Bound a problem with every cone at every threshold, after one decomposition.

    Parameters
    ----------
    problem : Problem, Reduced, InvariantProblem, or a PICOS or CVXPY model
        A `Reduced` is taken as it stands.
    cones : list or dict
        Cones as `approximate` takes them, or a dict from labels to such cones.
    psd_up_to : int or list of int
        The thresholds: blocks up to that order stay PSD.
    bound : {"both", "upper", "lower"}
        The bounds to compute.
    executor : concurrent.futures.Executor, optional
        Where to run the cells. By default they run here, one after another.
    **options
        Those of `solve`. `time_limit` is for each cell.

    Returns
    -------
    Sweep
        A result for each cone and threshold. A cell that fails has status "failed".

    Examples
    --------
    >>> import numpy as np
    >>> import symdss as sd
    >>> problem = sd.Problem(np.eye(3) - 1, [np.eye(3)], [1])
    >>> table = sd.sweep(problem, ["dd", "psd"], bound="upper", symmetry=False)
    >>> [round(cell.result.upper, 4) for cell in table]
    [-1.0, -2.0]
    """
    settings, base = _settings(options), as_reduced(problem)
    if "cone" in options:
        raise InputError("a sweep takes cones, a list of them, and not cone")
    Goal(bound=bound, refine=options.get("refine", 0), gap=options.get("gap")).validate(base)
    if not isinstance(problem, Reduced):
        base = replace(decomposed(base.original, settings), model=base.model)
    elif settings.symmetry or settings.sparsity or settings.group is not None:
        raise InputError("a Reduced is swept as it stands: call symmetrize or sparsify on it")
    thresholds = list(dict.fromkeys(psd_up_to)) if isinstance(psd_up_to, Iterable) else [psd_up_to]
    labelled = _labelled(cones)
    keys = [(label, n) for label in labelled for n in thresholds]
    if not keys:
        raise InputError("a sweep needs a cone and a threshold")
    # Functions are resolved here, since a worker may be unable to receive them.
    chosen = [assign(base.problem.cones, labelled[label], n) for label, n in keys]
    options |= {"bound": bound, "symmetry": None, "sparsity": None, "group": None}
    tasks = [partial(solve, _portable(base), cone=cone, **options) for cone in chosen]
    results = _gathered(tasks, [base] * len(tasks), executor)
    return Sweep(tuple(Cell(*key, r) for key, r in zip(keys, results, strict=True)), bound)


def _labelled(cones: Any) -> dict[str, Any]:
    if isinstance(cones, dict):
        return cones
    cones = list(cones) if isinstance(cones, Iterable) and not isinstance(cones, str) else [cones]
    labelled: dict[str, Any] = {}
    for k, cone in enumerate(cones):
        mixed = callable(cone) or isinstance(cone, list | tuple)
        label = cone if isinstance(cone, str) else "" if mixed else subset(cone, f"cones[{k}]").name
        labelled[label if label and label not in labelled else f"cones[{k}]"] = cone
    return labelled


def solve_batch(
    problems: Iterable[Any], executor: Executor | None = None, **options: Any
) -> list[Result]:
    """Solve each of many problems as `solve` does.

    Parameters
    ----------
    problems : iterable
        Anything that `solve` takes.
    executor : concurrent.futures.Executor, optional
        Where to run the solves. By default they run here, one after another.
    **options
        Those of `solve`. `time_limit` is for each problem.

    Returns
    -------
    list of Result
        In the order of `problems`. One that raises has status "failed", and the others go on.

    Examples
    --------
    >>> import symdss as sd
    >>> problems = [sd.generators.banded(6, seed=seed) for seed in range(2)]
    >>> [result.status for result in sd.solve_batch(problems)]
    ['optimal', 'optimal']
    """
    if not isinstance(problems, Iterable) or isinstance(problems, str):
        raise InputError("problems must be a list of problems")
    _settings(options)
    sources = list(problems)
    chains = [as_reduced(source) for source in sources]
    tasks = [
        partial(solve, _portable(chain) if chain is source else chain.original, **options)
        for source, chain in zip(sources, chains, strict=True)
    ]
    return _gathered(tasks, chains, executor)


def _settings(options: dict[str, Any]) -> Settings:
    """Raise a mistake in the options of `solve` once, and not in each task."""
    for name in options.keys() - signature(solve).parameters.keys():
        raise InputError(f"solve has no option {name!r}")
    return Settings(**{f.name: options[f.name] for f in fields(Settings) if f.name in options})


def _portable(reduced: Reduced) -> Reduced:
    """The chain without its model, which takes its answer back here and not on a worker."""
    return replace(reduced, model=None, opposite=reduced.opposite and _portable(reduced.opposite))


def _gathered(
    tasks: Sequence[Callable[[], Result]], chains: Sequence[Reduced], executor: Executor | None
) -> list[Result]:
    """The result of each task. An interrupt keeps those that are done and cancels the others."""
    if executor is not None and not hasattr(executor, "submit"):
        raise InputError(f"executor must have a submit method, and {executor!r} has none")
    futures = [] if executor is None else [_submitted(executor, task) for task in tasks]
    results, stopped = [], False
    for k, (task, chain) in enumerate(zip(tasks, chains, strict=True)):
        future = futures[k] if futures else None
        try:
            if stopped and (future is None or future.cancel() or not future.done()):
                raise KeyboardInterrupt
            result = task() if future is None else future.result()
            result = result if chain.model is None else chain.model.finish(result)
        except KeyboardInterrupt:
            result = Result(chain.original, "failed", message=INTERRUPTED)
        except Exception as error:
            kind = "" if isinstance(error, SymdssError) else f"{type(error).__name__}: "
            result = Result(chain.original, "failed", message=f"{kind}{error}")
        stopped = stopped or result.message.startswith(INTERRUPTED)
        results.append(result)
    return results


def _submitted(executor: Executor, task: Callable[[], Result]) -> Future[Result]:
    try:
        return executor.submit(task)
    except Exception as error:  # a pool whose worker died takes no more work
        refused: Future[Result] = Future()
        refused.set_exception(error)
        return refused
