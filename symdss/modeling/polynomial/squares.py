"""Decide whether a polynomial is a sum of squares."""

from __future__ import annotations

import itertools

import numpy as np

from symdss.modeling.polynomial import exact
from symdss.modeling.polynomial.box import enclosing_box
from symdss.modeling.polynomial.certificate import Certificate, Decomposition, as_typed, in_floats
from symdss.modeling.polynomial.cliques import Cover
from symdss.modeling.polynomial.exact import Program
from symdss.modeling.polynomial.local import Search
from symdss.modeling.polynomial.method import Method, exact_at
from symdss.modeling.polynomial.relaxation import relax
from symdss.modeling.polynomial.repair import repairs
from symdss.modeling.polynomial.results import Coordinates, SumOfSquares
from symdss.modeling.polynomial.scaling import ScaledProgram
from symdss.tolerances import ROUNDING

_SMALL = 500  # with so few coordinates a repair costs little, and all ranks are tried


def decide(program: Program, covers: list[Cover], method: Method) -> SumOfSquares:
    """Try each cover for squares. Only the last can show that there are none."""
    if exact.degree(program.objective) % 2:
        return SumOfSquares(False, "not a sum of squares: its degree is odd", proved=method.proof)
    if not method.restricted and (typed := as_typed(program, 0)):
        return _affirmed(typed, method)
    box = enclosing_box(program)
    search = Search(box, np.random.default_rng(method.settings.seed))
    first = method.first_scaling(program, box)
    search.explore(first)
    search.settle(program)
    if witness := _negative(program, search, method.proof):
        message = "not a sum of squares: it takes a negative value"
        return SumOfSquares(False, message, None, witness, method.proof)
    for cover in covers:
        others = method.other_scalings(first, lambda: search.roundest(program))
        for scaled in itertools.chain([first], others):
            if scaled is not first:
                search.polish(
                    scaled, [scaled.inward(candidate.x) for candidate in search.leaders()]
                )
            if (found := _in_scaling(scaled, cover, method)).is_sos is not None:
                break
        if found:
            break
    return found


def _affirmed(decomposition: Decomposition, method: Method) -> SumOfSquares:
    certificate = Certificate(decomposition, method.proof)
    return SumOfSquares(True, "a sum of squares", certificate, proved=method.proof)


def _negative(program: Program, search: Search, proof: bool) -> Coordinates | None:
    """A point where the objective is negative: without `proof`, by more than rounding explains."""
    if (best := search.best) is None:
        return None
    moduli = {word: max(c, -c) for word, c in program.objective.items()}
    terms = exact.rounded(exact.value(moduli, [exact.rational(abs(c)) for c in best.x.tolist()]))
    limit = 0.0 if proof else -ROUNDING * terms
    return Coordinates(best.x, program.variables) if best.value < limit else None


def _in_scaling(scaled: ScaledProgram, cover: Cover, method: Method) -> SumOfSquares:
    relaxation, level = relax(scaled, cover, method.structure), scaled.level(0.0)
    solved = method.solve(relaxation, level)
    if solved.refuted:
        within = "" if method.cone is None else " with Gram matrices in this cone"
        return SumOfSquares(False, f"not a sum of squares{within}: no Gram matrix fits")
    if solved.x is None:
        return SumOfSquares(None, f"undecided: {solved.result and solved.result.message}")
    if not method.proof:
        found = (i for i in repairs(relaxation, solved.x, level) if i.converged)
        tried = itertools.islice(found, None if relaxation.cones.dim <= _SMALL else 1)
        if fewest := min(tried, key=lambda identity: identity.ranks.sum(), default=None):
            return _affirmed(in_floats(relaxation, fewest), method)
    if decomposition := exact_at(relaxation, solved.x, scaled.exact_level(0.0)):
        return _affirmed(decomposition, method)
    none = "none with rational coefficients" if method.proof else "none"
    return SumOfSquares(None, f"undecided: it is very near a sum of squares, but {none} was found")
