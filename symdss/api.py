"""The public verbs, which take PICOS and CVXPY models as well."""

from __future__ import annotations

from collections.abc import Iterable
from typing import TYPE_CHECKING, Any

from symdss.errors import InputError
from symdss.pipeline import solve as solving
from symdss.pipeline.results.reduced import Reduced, Solvable, extended
from symdss.pipeline.results.result import Result
from symdss.pipeline.settings import Settings
from symdss.reductions import sparsify as chordal
from symdss.reductions import symmetrize as algebraic
from symdss.tolerances import TOLERANCE

if TYPE_CHECKING:
    from concurrent.futures import Executor

    from symdss.pipeline.sweep import Sweep


def _imported(source: Any, group: Any = None) -> Solvable:
    if group is not None:
        from symdss.modeling.invariant import InvariantProblem

        if isinstance(source, InvariantProblem):
            raise InputError("an InvariantProblem is reduced by its own group; leave out group=")
    libraries = {base.__module__.partition(".")[0] for base in type(source).__mro__}
    if "cvxpy" in libraries:
        from symdss.modeling.importers.cvxpy_import import from_cvxpy

        return from_cvxpy(source)
    if "picos" in libraries:
        from symdss.modeling.importers.picos_import import from_picos

        return from_picos(source)
    return source


def symmetrize(problem: Any, group: Any = None, seed: int = 0) -> Reduced:
    """Split the blocks by the problem's symmetry, and keep one copy of each.

    Without `group` the symmetry is found from the data. A group is a list of generators (index
    arrays, or orthogonal or unitary matrices) that act on the PSD rows laid end to end, a SymPy
    `PermutationGroup`, or one from `symdss.groups`.
    """
    return extended(
        _imported(problem, group), algebraic.symmetrize, group=group, seed=Settings(seed=seed).seed
    )


def sparsify(
    problem: Any,
    *,
    merge: Any = None,
    form: str = "grone",
    ordering: str | None = None,
    cliques: Any = None,
) -> Reduced:
    """Replace each sparse block by the cliques of a chordal extension of its pattern.

    `merge` is None, "parent-child" or "clique-graph". With `form="grone"` the variables are the
    cliques of X; with "agler", the summands of Z. `ordering` is "min-degree" or "min-fill".
    `cliques` gives a chordal cover of your own.
    """
    return extended(
        _imported(problem),
        chordal.sparsify,
        merge=merge,
        form=form,
        ordering=ordering,
        cliques=cliques,
    )


def approximate(
    problem: Any, cone: Any = "sdd", bound: str = "upper", psd_up_to: int = 0, **options: Any
) -> Reduced:
    """Give each PSD block of order above `psd_up_to` a cheaper cone, to bound the optimum.

    `cone` is "psd", "diagonal", "dd", "sdd", "fwK" or "bK", an object from `symdss.cones`, or a
    list or a function that gives one for each block. `bound` is "upper", "lower" or "both".
    """
    from symdss.pipeline.bounds.tighten import approximate

    return approximate(_imported(problem), cone, bound, psd_up_to, **options)


def solve(
    problem: Any,
    solver: str | None = None,
    *,
    tolerance: float = TOLERANCE,
    time_limit: float | None = None,
    symmetry: bool | None = None,
    sparsity: bool | None = None,
    group: Any = None,
    seed: int = 0,
    cone: Any = None,
    bound: str = "both",
    psd_up_to: int = 0,
    refine: int = 0,
    gap: float | None = None,
) -> Result:
    """Solve a problem, lift the answer and check it on the original data.

    A `Problem` or a model gets the exact reductions that are predicted to pay; `symmetry` and
    `sparsity` force a stage or skip it. A `Reduced` is solved as it stands. Without `solver` the
    fastest is predicted, and others are tried if its answer fails the check.

    With `cone`, the blocks left by both decompositions are approximated as by `approximate`, and
    the bounds are tightened by `refine` changes of basis or until the relative `gap`.
    `cone="auto"` starts cheap and widens the cones as needed.
    """
    return solving.solve(
        _imported(problem, group),
        solver,
        tolerance=tolerance,
        time_limit=time_limit,
        symmetry=symmetry,
        sparsity=sparsity,
        group=group,
        seed=seed,
        cone=cone,
        bound=bound,
        psd_up_to=psd_up_to,
        refine=refine,
        gap=gap,
    )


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

    `cones` is a list, or a dict from labels to anything that `approximate` takes. The `options`
    are those of `solve`, and `time_limit` is for each cell. A cell that fails is "failed".
    """
    from symdss.pipeline.sweep import sweep

    source = _imported(problem, options.get("group"))
    return sweep(source, cones, psd_up_to, bound=bound, executor=executor, **options)


def solve_batch(problems: Any, executor: Executor | None = None, **options: Any) -> list[Result]:
    """Solve each problem as `solve(problem, **options)` does. One that fails is "failed"."""
    from symdss.pipeline.sweep import solve_batch

    if isinstance(problems, Iterable) and not isinstance(problems, str):
        problems = [_imported(problem, options.get("group")) for problem in problems]
    return solve_batch(problems, executor, **options)
