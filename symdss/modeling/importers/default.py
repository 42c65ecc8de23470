"""symdss as the solver of code that calls CVXPY's or PICOS's `solve` by itself.

Neither library has a setting for a default solver from outside, so their `solve` methods are
wrapped for as long as any thread is inside `as_default`.
"""

from __future__ import annotations

import functools
import importlib.util
import logging
import threading
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from contextvars import ContextVar
from typing import Any

import picos

from symdss.errors import LimitError
from symdss.modeling.importers.conic.form import Unsupported, solve_options
from symdss.modeling.importers.picos_solver import PicosSolver
from symdss.modeling.importers.versions import internals

log = logging.getLogger(__name__)

# These keywords of CVXPY's `solve` ask for something else than one conic solve.
_OTHER_MODES = ("gp", "qcp", "nlp", "requires_grad", "method", "solver_path")
# These concern the compilation. All that are left are settings of the solver that we replace.
_COMPILATION = ("verbose", "enforce_dpp", "ignore_dpp", "canon_backend")
_NO_STRATEGY = 1  # This is the code of the failure when PICOS cannot reformulate a model.

#: From a model and the arguments of its `solve`, the keywords that choose symdss, or None.
Redirect = Callable[[Any, tuple[Any, ...], dict[str, Any]], dict[str, Any] | None]

_REDIRECTS: ContextVar[dict[type, Redirect] | None] = ContextVar("redirects", default=None)
_LOCK = threading.Lock()
_OWN_SOLVES: dict[type, list[Any]] = {}


@contextmanager
def as_default(**options: Any) -> Iterator[None]:
    """Send the CVXPY and PICOS solves inside a `with` block to symdss.

    A free solver that the code names is replaced, and its settings are ignored. A model that
    symdss does not take, or one that names a commercial solver, goes to the library's own solve.
    Other threads are not affected, and leaving the block restores both libraries.

    Parameters
    ----------
    **options
        Those of `symdss.solve`, for every solve inside.

    Returns
    -------
    context manager

    Examples
    --------
    >>> import cvxpy as cp
    >>> import symdss as sd
    >>> X = cp.Variable((3, 3), PSD=True)
    >>> model = cp.Problem(cp.Maximize(cp.sum(X)), [cp.trace(X) == 1])
    >>> with sd.as_default():
    ...     value = model.solve()
    >>> print(round(value, 4), model.solver_stats.solver_name)
    3.0 SYMDSS
    """
    redirects = {picos.Problem: _for_picos(solve_options(options))}
    if importlib.util.find_spec("cvxpy") is not None:
        import cvxpy

        redirects[cvxpy.Problem] = _for_cvxpy(options)
    with ExitStack() as stack:
        for owner in redirects:
            stack.enter_context(_wrapped(owner))
        stack.enter_context(_redirecting(redirects))
        yield


def _for_cvxpy(options: dict[str, Any]) -> Redirect:
    from symdss.modeling.importers.cvxpy_solver import CvxpySolver

    with internals("cvxpy"):
        from cvxpy.reductions.solvers.defines import COMMERCIAL_SOLVERS
    solver = CvxpySolver(**options)

    def redirect(model: Any, arguments: Any, keywords: Any) -> dict[str, Any] | None:
        name = (arguments[0] if arguments else keywords.get("solver")) or ""
        free = isinstance(name, str) and name.upper() not in COMMERCIAL_SOLVERS
        if not free or len(arguments) > 1 or any(map(keywords.get, _OTHER_MODES)):
            return None
        return {key: keywords[key] for key in _COMPILATION if key in keywords} | {"solver": solver}

    return redirect


def _for_picos(options: dict[str, Any]) -> Redirect:
    solver = PicosSolver.using(**options)

    def redirect(model: Any, arguments: Any, keywords: Any) -> dict[str, Any] | None:
        name = keywords.get("solver", model.options.solver)
        custom = keywords.get("ad_hoc_solver", model.options.ad_hoc_solver)
        if arguments or custom or (name and not picos.solvers.get_solver(name).is_free()):
            return None
        return keywords | {"solver": None, "ad_hoc_solver": solver, "dualize": False}

    return redirect


@contextmanager
def _redirecting(redirects: dict[type, Redirect] | None) -> Iterator[None]:
    token = _REDIRECTS.set(redirects)
    try:
        yield
    finally:
        _REDIRECTS.reset(token)


@contextmanager
def _wrapped(owner: Any) -> Iterator[None]:
    """Wrap `owner.solve`. Blocks in several threads may end in any order, so they are counted."""
    with _LOCK:
        entered = _OWN_SOLVES.setdefault(owner, [])
        entered.append(entered[0] if entered else owner.solve)
        owner.solve = _wrapper(owner, entered[0])
    try:
        yield
    finally:
        with _LOCK:
            own = entered.pop()
            if not entered:
                owner.solve = own


def _wrapper(owner: type, own: Callable[..., Any]) -> Callable[..., Any]:
    @functools.wraps(own)
    def solve(model: Any, *arguments: Any, **keywords: Any) -> Any:
        redirect = (_REDIRECTS.get() or {}).get(owner)
        # The solves that a library makes on its way, as in a bisection, stay its own.
        with _redirecting(None):
            if redirect and (ours := redirect(model, arguments, keywords)) is not None:
                try:
                    return own(model, **ours)
                except (Unsupported, LimitError, picos.SolutionFailure) as error:
                    if getattr(error, "code", _NO_STRATEGY) != _NO_STRATEGY:
                        raise
                    log.info("the model goes to the library's own solver: %s", error)
            return own(model, *arguments, **keywords)

    return solve
