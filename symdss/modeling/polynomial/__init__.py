"""Polynomial optimization by sums of squares."""

from __future__ import annotations

from dataclasses import replace
from numbers import Integral
from typing import Any

import numpy as np
import sympy

from symdss.core.problem import Problem, derived
from symdss.errors import InputError
from symdss.modeling.polynomial import cliques, exact, frame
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
from symdss.pipeline.settings import Settings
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
) -> Minimum:
    """Bound the minimum of f where each inequality is nonnegative and each equality is zero.

    Polynomials are SymPy expressions or `Poly`s, and constraints may also be relations. The lower
    bound is the largest c with f - c = s0 + sum s[i] g[i] + sum p[j] h[j], where the s are sums of
    squares and no term's degree passes twice the `order`. Without an `order`, each clique of
    variables starts at the least that it needs, and is raised while that is affordable and the
    gap is open.

    `sparsity` is False for one clique of all variables, True to keep the cliques of correlative
    sparsity, and None to merge them while the gap is open. `terms`, "block" or "chordal", adds
    `steps` rounds of term sparsity. `group` acts on `variables`, which are sorted by name unless
    given. `cone` confines the Gram matrices of order above `psd_up_to`: "dd" is DSOS and "sdd" is
    SDSOS. The other options are those of `solve`.
    """
    settings = Settings(solver, tolerance, time_limit, symmetry, sparsity, group, seed)
    program = parse(f, inequalities, equalities, variables)
    order, structure = _order(order, program), _structure(symmetry, terms, steps)
    if not program.variables:
        return of_constant(program)
    if order is None and group is None:
        program = with_interval_products(program)
        if program.constraints and len(_cover(program, None, sparsity)) > 1:
            program = with_implied_bounds(program)
    method = _method(program, settings, structure, cone, psd_up_to)
    # A cone or term sparsity is asked for to save work, so then nothing is tightened unasked.
    tighten = method.cone is None and terms is None
    return Hierarchy(program, method).climb(
        _cover(program, order, sparsity, method.action),
        merge=tighten and sparsity is None,
        lift=tighten and order is None and bool(program.constraints),
    )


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
) -> SumOfSquares:
    """Whether f is a sum of squares, with the squares. Options are as in `minimize`."""
    settings = Settings(solver, TOLERANCE, time_limit, symmetry, None, group, seed)
    program = parse(f, variables=variables)
    if not program.variables:
        program = replace(
            program, variables=(sympy.Dummy(),)
        )  # a constant is a polynomial in anything
    method = _method(program, settings, _structure(symmetry), cone, psd_up_to)
    covers = [_cover(program, None, sparse, method.action) for sparse in (True, False)]
    worthwhile = cliques.work(covers[1]) > max(0.1, 2 * cliques.work(covers[0]))
    return decide(program, covers if worthwhile else covers[1:], method)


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

    It is in the monomial basis of the user's own variables. Options are as in `minimize`.
    """
    program = parse(f, inequalities, equalities)
    if not program.variables:
        raise InputError("there are no variables, and so there is no relaxation")
    cover, plain = _cover(program, _order(order, program), sparsity), frame.plain(program)
    problem = relax(plain, cover, _structure(False, terms, steps)).highest_level()
    return derived(problem, b=plain.unit * problem.b, offset=-exact.rounded(plain.constant))


def outer_value(relaxation: Problem, cone: Any, psd_up_to: int = 0, **options: Any) -> float:
    """The value of an `sos_relaxation` whose Gram matrices need only lie in the dual of `cone`.

    It is at least the relaxation's own value, and may lie on either side of the polynomial's
    minimum: it bounds nothing there. `options` go to `solve`.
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
    program: Program, settings: Settings, structure: Structure, cone: Any, psd_up_to: int
) -> Method:
    if cone is None and psd_up_to:
        raise InputError("psd_up_to needs a cone for the larger blocks")
    action = None
    if settings.group is not None:
        uniform = frame.natural(program, enclosing_box(program), shift=False, uniform=True)
        action = Action(settings.group, uniform)
        structure = replace(structure, symmetry=True, rotations=action.rotates)
    if isinstance(cone, str) and cone != "auto":
        cone = _GRAM_CONES.get(cone.lower(), cone)
        cone = None if subset(cone).kind == "psd" else cone
    if cone is not None and structure.symmetry is None:
        # DSOS and its kin are defined in the monomial basis, which symmetrizing would leave.
        structure = replace(structure, signs=False, symmetry=False)
    return Method(settings, structure, cone, psd_up_to, action)


def _cover(
    program: Program, order: int | None, sparsity: Any, action: Action | None = None
) -> Cover:
    if sparsity not in (None, True, False):
        raise InputError(f"sparsity must be True, False or None, not {sparsity!r}")
    needs = cliques.needs(program)
    if sparsity is None or sparsity:
        return cliques.correlative(action.closed(needs) if action else needs, order)
    return cliques.dense([*needs, Clique(frozenset(), order or 1)])
