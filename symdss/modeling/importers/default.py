"""symdss as the solver of code that calls CVXPY's or PICOS's `solve` by itself.

Neither library has a setting for a default solver from outside, so their `solve` methods are
wrapped for as long as any thread is inside `as_default`.
"""

from __future__ import annotations

import functools
import importlib.util
import logging
import threading
import warnings
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from contextvars import ContextVar
from typing import Any

import picos

from symdss.errors import LimitError
from symdss.modeling.importers.conic.form import Unsupported, solve_options
from symdss.modeling.importers.picos_solver import PicosSolver
from symdss.modeling.importers.versions import internals
from symdss.pipeline.solve import Deferred, solve

log = logging.getLogger(__name__)

# These keywords of CVXPY's `solve` ask for something else than one conic solve.
_OTHER_MODES = ("gp", "qcp", "nlp", "requires_grad", "method", "solver_path")
_NO_STRATEGY = 1  # This is the code of the failure when PICOS cannot reformulate a model.

#: Takes the library's own `solve`, a model and the arguments for it. It returns what `solve` would,
#: or raises `Unsupported`.
Redirect = Callable[[Callable[..., Any], Any, tuple[Any, ...], dict[str, Any]], Any]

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
    import cvxpy

    from symdss.modeling.importers.cvxpy_import import from_cvxpy

    with internals("cvxpy"):
        from cvxpy.reductions.solvers.defines import COMMERCIAL_SOLVERS

    def redirect(own: Any, model: Any, arguments: Any, keywords: Any) -> float:
        name = (arguments[0] if arguments else keywords.get("solver")) or ""
        if not isinstance(name, str) or name.upper() in COMMERCIAL_SOLVERS:
            raise Unsupported(f"it asks for {name}")
        if len(arguments) > 1 or any(map(keywords.get, _OTHER_MODES)):
            raise Unsupported("it may ask for more than a conic solve")
        result = solve(Deferred(lambda: from_cvxpy(model)), **options)
        if keywords.get("verbose"):
            print(result.table())
        if model.status == cvxpy.SOLVER_ERROR:
            raise cvxpy.SolverError(f"symdss found no point: {result.message}")
        if result.status == "inaccurate":
            warnings.warn(f"The solution may be inaccurate: {result.message}", stacklevel=3)
        return model.value

    return redirect


def _for_picos(options: dict[str, Any]) -> Redirect:
    ours = {"solver": None, "ad_hoc_solver": PicosSolver.using(**options), "dualize": False}

    def redirect(own: Any, model: Any, arguments: Any, keywords: Any) -> Any:
        name = keywords.get("solver", model.options.solver)
        custom = keywords.get("ad_hoc_solver", model.options.ad_hoc_solver)
        if custom or (name and not picos.solvers.get_solver(name).is_free()):
            raise Unsupported(f"it asks for {custom or name}")
        try:
            return own(model, *arguments, **keywords | ours)
        except picos.SolutionFailure as error:
            if error.code != _NO_STRATEGY:
                raise
            raise Unsupported(str(error)) from error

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
    def wrapper(model: Any, *arguments: Any, **keywords: Any) -> Any:
        redirect = (_REDIRECTS.get() or {}).get(owner)
        # The solves that a library makes on its way, as in a bisection, stay its own.
        with _redirecting(None):
            if redirect is not None:
                try:
                    return redirect(own, model, arguments, keywords)
                except (Unsupported, LimitError) as error:
                    log.info("a model goes to the library's own solve: %s", error)
            return own(model, *arguments, **keywords)

    return wrapper
