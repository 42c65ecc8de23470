"""Decide whether a polynomial is a sum of squares."""

from __future__ import annotations

import itertools

import numpy as np

from symdss.modeling.polynomial import exact
from symdss.modeling.polynomial.box import enclosing_box
from symdss.modeling.polynomial.certificate import Certificate
from symdss.modeling.polynomial.cliques import Cover
from symdss.modeling.polynomial.exact import Program
from symdss.modeling.polynomial.frame import Frame
from symdss.modeling.polynomial.local import Search
from symdss.modeling.polynomial.method import Method
from symdss.modeling.polynomial.relaxation import relax
from symdss.modeling.polynomial.results import Coordinates, SumOfSquares

_SMALL = 500  # coordinates
_ROUNDING = 1e-15  # a value this small beside its terms may be due to rounded coefficients


def decide(program: Program, covers: list[Cover], method: Method) -> SumOfSquares:
    """Try each cover for squares. Only the last can show that there are none."""
    if exact.degree(program.objective) % 2:
        return SumOfSquares(False, "not a sum of squares: its degree is odd")
    box, settings = enclosing_box(program), method.settings
    search = Search(box, np.random.default_rng(settings.seed), lambda: settings.remaining)
    first = method.first_frame(program, box)
    search.explore(first)
    search.settle(program)
    if negative := _negative(program, search):
        return SumOfSquares(
            False, "not a sum of squares: it takes a negative value", None, negative
        )
    for cover in covers:
        found = _in_frame(first, cover, method)
        if found:
            return found
    for frame in method.other_frames(first, lambda: search.best) if found.is_sos is None else ():
        search.polish(frame, [frame.inward(candidate.x) for candidate in search.leaders()])
        if (found := _in_frame(frame, covers[-1], method)).is_sos is not None:
            break
    return found


def _negative(program: Program, search: Search) -> Coordinates | None:
    if (best := search.best) is None:
        return None
    f = program.objective
    sizes = [exact.rational(abs(c)) for c in best.x.tolist()]
    terms = exact.rounded(exact.value({word: max(c, -c) for word, c in f.items()}, sizes))
    return Coordinates(best.x, program.variables) if best.value < -_ROUNDING * terms else None


def _in_frame(frame: Frame, cover: Cover, method: Method) -> SumOfSquares:
    relaxation, level = relax(frame, cover, method.structure), frame.level(0.0)
    solved = method.solve(relaxation, level)
    if solved.refuted:
        within = "" if method.cone is None else " with Gram matrices in this cone"
        return SumOfSquares(False, f"not a sum of squares{within}: no Gram matrix fits")
    if solved.x is None:
        return SumOfSquares(None, f"undecided: {solved.result and solved.result.message}")
    found = (identity for identity in method.repairs(relaxation, solved.x, level) if identity.exact)
    # Where a repair costs little, all ranks are tried for the fewest squares.
    tried = itertools.islice(found, None if relaxation.cones.dim <= _SMALL else 1)
    if (identity := min(tried, key=lambda identity: identity.rank, default=None)) is None:
        return SumOfSquares(None, "undecided: it is very near a sum of squares, but none was found")
    return SumOfSquares(True, "a sum of squares", Certificate(relaxation, identity))
