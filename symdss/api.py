"""The public verbs, which take PICOS and CVXPY models as well.

Each verb that the layers below also call has its signature and its docstring there.
"""

from __future__ import annotations

import functools
from collections.abc import Callable, Iterable
from typing import Any, TypeVar, cast

from symdss.errors import InputError
from symdss.pipeline import solve as solving
from symdss.pipeline import sweep as sweeping
from symdss.pipeline.bounds import tighten
from symdss.pipeline.results.reduced import Reduced, Solvable, extended
from symdss.pipeline.settings import Settings
from symdss.reductions import sparsify as chordal
from symdss.reductions import symmetrize as algebraic

Verb = TypeVar("Verb", bound=Callable[..., Any])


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

    Parameters
    ----------
    problem : Problem, Reduced, InvariantProblem, or a PICOS or CVXPY model
        What to reduce.
    group : optional
        A list of generators (index arrays or matrices) that act on the PSD rows laid end to end,
        a SymPy `PermutationGroup`, or a group from `symdss.groups`. By default the symmetry is
        found from the data.
    seed : int
        The seed of the randomised algorithms.

    Returns
    -------
    Reduced
        A problem with the same optimum, and the map that lifts its answers.

    Examples
    --------
    >>> import numpy as np
    >>> import symdss as sd
    >>> problem = sd.Problem(np.eye(4) - 1, [np.eye(4)], [1])
    >>> reduced = sd.symmetrize(problem, [[1, 0, 2, 3], [1, 2, 3, 0]])
    >>> reduced.problem.cones.dim, round(sd.solve(reduced).value, 4)
    (2, -3.0)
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

    Parameters
    ----------
    problem : Problem, Reduced, InvariantProblem, or a PICOS or CVXPY model
        What to reduce.
    merge : {"parent-child", "clique-graph"}, optional
        How to merge cliques that overlap much. By default none are merged.
    form : {"grone", "agler"}
        Whether the new variables are the cliques of X, or the summands of Z.
    ordering : {"min-degree", "min-fill"}, optional
        The elimination ordering that gives the chordal extension.
    cliques : list of index lists, or dict of them by block, optional
        A chordal cover of your own.

    Returns
    -------
    Reduced
        A problem with the same optimum, and the map that lifts its answers.

    Examples
    --------
    >>> import numpy as np
    >>> import symdss as sd
    >>> path = np.eye(4, k=1) + np.eye(4, k=-1)
    >>> [block.size for block in sd.sparsify(sd.Problem(path, [np.eye(4)], [1])).blocks]
    [2, 2, 2]
    """
    return extended(
        _imported(problem),
        chordal.sparsify,
        merge=merge,
        form=form,
        ordering=ordering,
        cliques=cliques,
    )


def _deferred(source: Any, group: Any) -> solving.Deferred:
    return solving.Deferred(functools.partial(_imported, source, group))


def _each_imported(sources: Any, group: Any) -> Any:
    if isinstance(sources, Iterable) and not isinstance(sources, str):
        return [_imported(source, group) for source in sources]
    return sources


def _taking_models(verb: Verb, convert: Callable[[Any, Any], Any]) -> Verb:
    """`verb`, with `convert(argument, group)` in place of its first argument."""
    first = verb.__code__.co_varnames[0]

    @functools.wraps(verb)
    def public(*args: Any, **options: Any) -> Any:
        if args:
            args = (convert(args[0], options.get("group")), *args[1:])
        elif first in options:
            options[first] = convert(options[first], options.get("group"))
        return verb(*args, **options)

    public.__module__ = __name__  # An executor pickles a function by its module and name.
    return cast(Verb, public)


approximate = _taking_models(tighten.approximate, _imported)
solve = _taking_models(solving.solve, _deferred)
sweep = _taking_models(sweeping.sweep, _imported)
solve_batch = _taking_models(sweeping.solve_batch, _each_imported)
