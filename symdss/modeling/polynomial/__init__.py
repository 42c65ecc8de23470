"""Polynomial optimization by sums of squares."""

from __future__ import annotations

from dataclasses import replace
from numbers import Integral
from typing import Any

import numpy as np
import sympy

from symdss import deadline
from symdss.core.problem import Problem, derived
from symdss.errors import InputError
from symdss.modeling.polynomial import cliques, exact, scaling
from symdss.modeling.polynomial.action import Action
from symdss.modeling.polynomial.bases import Structure
from symdss.modeling.polynomial.box import (
    enclosing_box,
    with_implied_bounds,
    with_interval_products,
)
from symdss.modeling.polynomial.cliques import Clique, Cover
from symdss.modeling.polynomial.exact import Program
from symdss.modeling.polynomial.hierarchy import Hierarchy, of_constant
from symdss.modeling.polynomial.method import Method
from symdss.modeling.polynomial.relaxation import relax
from symdss.modeling.polynomial.results import Minimum, SumOfSquares
from symdss.modeling.polynomial.squares import decide
from symdss.modeling.polynomial.symbolic import parse
from symdss.pipeline.settings import Settings, flag
from symdss.pipeline.solve import solve
from symdss.reductions.approximate.subsets import subset
from symdss.tolerances import TOLERANCE

__all__ = ["minimize", "outer_value", "sos_relaxation", "sum_of_squares"]

_GRAM_CONES = {"dsos": "dd", "sdsos": "sdd", "sos": "psd"}


# Searches and high powers may overflow; whatever comes of that is checked like anything else.
@np.errstate(all="ignore")
def minimize(
    f: Any,
    inequalities: Any = (),
    equalities: Any = (),
    order: int | None = None,
    *,
    variables: Any = None,
    sparsity: bool | None = None,
    terms: str | None = None,
    steps: int | None = 1,
    symmetry: bool | None = None,
    group: Any = None,
    cone: Any = None,
    psd_up_to: int = 0,
    solver: str | None = None,
    tolerance: float = TOLERANCE,
    time_limit: float | None = None,
    seed: int = 0,
    proof: bool = False,
) -> Minimum:
    """Bound the minimum of f where each inequality is nonnegative and each equality is zero.

    The lower bound is the largest c with f - c = s0 + sum s[i] g[i] + sum p[j] h[j], where the s
    are sums of squares. The upper bound is the value at a feasible point.

    Parameters
    ----------
    f : sympy.Expr, sympy.Poly or number
        The objective.
    inequalities, equalities : polynomial, relation, or a sequence of them
        The constraints g >= 0 and h = 0. A relation is written with >=, <= or `Eq`.
    order : int, optional
        Half the highest degree in the identity. By default each clique of variables starts at the
        least that it needs, and is raised while that is affordable and the gap is open.
    variables : sequence of symbols, optional
        Their order; by default they are sorted by name.
    sparsity : bool, optional
        False for one clique of all variables, and True to keep the cliques of correlative sparsity.
        By default those are merged while the gap is open.
    terms : {"block", "chordal"}, optional
        The kind of term sparsity.
    steps : int or None
        The rounds of term sparsity. None goes on until nothing changes.
    symmetry : bool, optional
        True insists on a search for symmetry, and False turns it off.
    group : optional
        Generators that act on `variables`, keep f and permute the constraints.
    cone : optional
        A cone for the Gram matrices, as in `approximate`: "dd" is DSOS and "sdd" is SDSOS.
    psd_up_to : int
        With a cone, the largest order of the Gram matrices that stay PSD.
    solver, tolerance, time_limit, seed
        As in `solve`.
    proof : bool
        Make both bounds theorems, and the certificate an identity in rationals.

    Returns
    -------
    Minimum
        The bounds, the minimizers and the certificate.

    Examples
    --------
    >>> import sympy
    >>> import symdss as sd
    >>> x, y = sympy.symbols("x y")
    >>> result = sd.minimize(x * y, [x**2 + y**2 <= 2])
    >>> result.status, round(result.value, 5), len(result.minimizers)
    ('optimal', -1.0, 2)
    """
    settings = Settings(solver, tolerance, time_limit, symmetry, sparsity, group, seed)
    proof, sparsity = bool(flag(proof, "proof")), settings.sparsity
    structure = _structure(settings.symmetry, terms, steps)
    try:
        with settings.enforced():
            program = parse(f, inequalities, equalities, variables, proof)
            order = _order(order, program)
            if not program.variables:
                return of_constant(program, proof)
            if order is None and group is None:
                program = with_interval_products(program)
                if program.constraints and len(_cover(program, None, sparsity)) > 1:
                    program = with_implied_bounds(program)
            method = _method(program, settings, structure, cone, psd_up_to, proof)
            # A cone or term sparsity is asked for to save work, so nothing is tightened unasked.
            return Hierarchy(program, method).run(
                _cover(program, order, sparsity, method.action),
                merge=not method.restricted and sparsity is None,
                lift=not method.restricted and order is None and bool(program.constraints),
            )
    except deadline.OutOfTime as late:
        return Minimum((), "failed", f"{late} while the problem was read", seconds=settings.elapsed)


@np.errstate(all="ignore")
def sum_of_squares(
    f: Any,
    *,
    variables: Any = None,
    symmetry: bool | None = None,
    group: Any = None,
    cone: Any = None,
    psd_up_to: int = 0,
    solver: str | None = None,
    time_limit: float | None = None,
    seed: int = 0,
    proof: bool = False,
) -> SumOfSquares:
    """Decide whether a polynomial is a sum of squares, and find the squares.

    Parameters
    ----------
    f : sympy.Expr, sympy.Poly or number
        The polynomial.
    variables, symmetry, group, cone, psd_up_to, solver, time_limit, seed
        As in `minimize`.
    proof : bool
        Accept only squares with rational weights and coefficients that sum to f exactly.

    Returns
    -------
    SumOfSquares
        It is true exactly if squares were found.

    Examples
    --------
    >>> import sympy
    >>> import symdss as sd
    >>> x = sympy.Symbol("x")
    >>> sd.sum_of_squares(x**2 - 2 * x + 1, proof=True).squares
    (1 - x,)
    """
    settings = Settings(solver, TOLERANCE, time_limit, symmetry, None, group, seed)
    proof, structure = bool(flag(proof, "proof")), _structure(settings.symmetry)
    try:
        with settings.enforced():
            program = parse(f, variables=variables, proof=proof)
            if not program.variables:  # a constant is a polynomial in anything
                program = replace(program, variables=(sympy.Dummy(),))
            method = _method(program, settings, structure, cone, psd_up_to, proof)
            covers = (_cover(program, None, sparse, method.action) for sparse in (True, False))
            return decide(program, list(dict.fromkeys(covers)), method)
    except deadline.OutOfTime as late:
        return SumOfSquares(None, f"undecided: {late}")


def sos_relaxation(
    f: Any,
    inequalities: Any = (),
    equalities: Any = (),
    order: int | None = None,
    *,
    sparsity: bool = True,
    terms: str | None = None,
    steps: int | None = 1,
) -> Problem:
    """The program that maximises the lower bound on f, with one block for each multiplier.

    Parameters
    ----------
    f, inequalities, equalities, order, sparsity, terms, steps
        As in `minimize`.

    Returns
    -------
    Problem
        The relaxation, in the monomial basis of the user's own variables.

    Examples
    --------
    >>> import sympy
    >>> import symdss as sd
    >>> from symdss.modeling.polynomial import sos_relaxation
    >>> x = sympy.Symbol("x")
    >>> round(sd.solve(sos_relaxation(x**2 - 2 * x)).value, 4)
    -1.0
    """
    program = parse(f, inequalities, equalities)
    if not program.variables:
        raise InputError("there are no variables, and so there is no relaxation")
    cover = _cover(program, _order(order, program), flag(sparsity, "sparsity"))
    plain = scaling.plain(program)
    problem = relax(plain, cover, _structure(False, terms, steps)).highest_level()
    return derived(problem, b=plain.unit * problem.b, offset=-exact.rounded(plain.constant))


def outer_value(relaxation: Problem, cone: Any, psd_up_to: int = 0, **options: Any) -> float:
    """The value of an `sos_relaxation` whose Gram matrices need only lie in the dual of `cone`.

    Parameters
    ----------
    relaxation : Problem
        The result of `sos_relaxation`.
    cone, psd_up_to
        As in `approximate`.
    **options
        These go to `solve`.

    Returns
    -------
    float
        At least the relaxation's own value. It may lie on either side of the polynomial's minimum,
        and bounds nothing there.

    Examples
    --------
    >>> import sympy
    >>> from symdss.modeling.polynomial import outer_value, sos_relaxation
    >>> x, y = sympy.symbols("x y")
    >>> round(outer_value(sos_relaxation(x**2 + x * y + y**2 + x + y), "sdd"), 3)
    -0.25
    """
    options = {"symmetry": False, "sparsity": False} | options
    return solve(relaxation, cone=cone, bound="upper", psd_up_to=psd_up_to, **options).upper


def _is_count(value: Any, least: int) -> bool:
    return isinstance(value, Integral) and not isinstance(value, bool) and int(value) >= least


def _order(order: Any, program: Program) -> int | None:
    if order is None:
        return None
    degree = max(map(exact.degree, (program.objective, *program.constraints)))
    if not _is_count(order, least := max(1, (degree + 1) // 2)):
        raise InputError(
            f"order must be an integer of at least {least} for degree {degree}, not {order!r}"
        )
    return int(order)


def _structure(symmetry: bool | None, terms: Any = None, steps: Any = 1) -> Structure:
    if terms not in (None, "block", "chordal"):
        raise InputError(f"terms must be 'block', 'chordal' or None, not {terms!r}")
    if steps is not None and not _is_count(steps, 1):
        raise InputError(f"steps must be a positive integer or None, not {steps!r}")
    if terms is None and steps != 1:
        raise InputError("steps counts rounds of term sparsity; give terms='block' or 'chordal'")
    return Structure(symmetry is not False, symmetry, terms, steps)


def _method(
    program: Program,
    settings: Settings,
    structure: Structure,
    cone: Any,
    psd_up_to: int,
    proof: bool,
) -> Method:
    if cone is None and psd_up_to:
        raise InputError("psd_up_to needs a cone for the larger blocks")
    action = None
    if settings.group is not None:
        uniform = scaling.natural(program, enclosing_box(program), shift=False, uniform=True)
        action = Action(settings.group, uniform)
        structure = replace(structure, symmetry=True, rotations=action.rotates, ties=action.ties())
    if isinstance(cone, str) and cone != "auto":
        cone = _GRAM_CONES.get(cone.lower(), cone)
        cone = None if subset(cone).kind == "psd" else cone
    if cone is not None and structure.symmetry is None:
        # DSOS and its kin are defined in the monomial basis, which symmetrizing would leave.
        structure = replace(structure, signs=False, symmetry=False)
    return Method(settings, structure, cone, psd_up_to, action, proof)


def _cover(
    program: Program, order: int | None, sparsity: Any, action: Action | None = None
) -> Cover:
    needs = cliques.needs(program)
    if sparsity is None or sparsity:
        return cliques.correlative(action.closed(needs) if action else needs, order)
    return cliques.dense([*needs, Clique(frozenset(), order or 1)])
