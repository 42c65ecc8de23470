"""From SymPy to exact terms, and back."""

from __future__ import annotations

import itertools
import math
import numbers
import re
from collections.abc import Iterator, Sequence
from fractions import Fraction
from typing import Any

import numpy as np
import sympy
from sympy.matrices.expressions.matexpr import MatrixElement

from symdss.errors import InputError, LimitError
from symdss.modeling.polynomial import exact
from symdss.modeling.polynomial.exact import Program, Rational, Terms

_VARIABLES = (sympy.Symbol, sympy.Indexed, MatrixElement)
_HIGHEST_POWER = 1000
_DIGITS = 40  # of irrational coefficients, which leaves a double's worth after a shift cancels some
_MOST_SQUARES = 10_000  # a product of sums has exponentially many

Squares = tuple[tuple[Rational, Terms], ...]


def parse(
    f: Any, inequalities: Any = (), equalities: Any = (), variables: Any = None, proof: bool = False
) -> Program:
    """The program that SymPy expressions, polynomials, relations and numbers state.

    Irrational coefficients are rounded, and so are refused if there is to be a `proof`.
    """
    objective = [("the objective", _expression(f, "the objective"))]
    groups = [
        objective,
        list(_constraints(inequalities, "inequality")),
        list(_constraints(equalities, "equality")),
    ]
    symbols = _variables([e for group in groups for _, e in group], variables)
    index = {symbol: k for k, symbol in enumerate(symbols)}
    terms = [tuple(_terms(e, index, place) for place, e in group) for group in groups]
    for place, e in itertools.chain(*groups) if proof else ():
        _require_rational(e, place)
    summands = [_squares(e, index) for e in sympy.Add.make_args(objective[0][1]) if not e.is_number]
    return Program(symbols, terms[0][0], terms[1], terms[2], _joined(summands))


def expression(p: Terms, symbols: Sequence[Any]) -> Any:
    return sympy.Add(
        *(sympy.Mul(sympy.Rational(c), *(symbols[v] for v in word)) for word, c in p.items())
    )


def _expression(item: Any, place: str) -> Any:
    if getattr(item, "shape", None) == (1, 1) and not isinstance(item, sympy.Indexed):
        item = item[0, 0]
    if isinstance(item, sympy.Poly):
        return item.as_expr()
    if isinstance(item, sympy.Expr) and not item.is_Matrix:
        return item.doit() if item.has(sympy.Sum, sympy.Product) else item
    if isinstance(item, numbers.Real) and not isinstance(item, bool):
        if isinstance(item, numbers.Rational):
            return sympy.Rational(int(item.numerator), int(item.denominator))
        return sympy.Float(float(item))
    hint = "; strings are not parsed" * isinstance(item, str)
    hint += "; for an equation write Eq(a, b) or a - b, not a == b" * isinstance(item, bool)
    raise InputError(f"{place} must be a SymPy polynomial, not {type(item).__name__}{hint}")


def _constraints(items: Any, kind: str) -> Iterator[tuple[str, Any]]:
    """Each constraint's place, and the expression that is nonnegative or zero."""
    if items is None:
        return
    several = not isinstance(items, str) and np.iterable(items)
    for k, item in enumerate(items if several or hasattr(items, "flat") else [items]):
        place = f"{kind} {k}"
        for part in item.args if isinstance(item, sympy.And) else [item]:
            yield place, _side(part, kind, place)


def _side(item: Any, kind: str, place: str) -> Any:
    if item is sympy.true or item is sympy.false:  # SymPy has decided the relation itself
        return sympy.Integer(0 if item else -1)
    if not isinstance(item, sympy.Rel):
        return _expression(item, place)
    signs = {">=": 1, "<=": -1} if kind == "inequality" else {"==": 1}
    if item.rel_op not in signs:
        wanted = "with >= or <=" if kind == "inequality" else "as Eq(a, b)"
        raise InputError(f"{place} is {_short(item)}, but an {kind} is written {wanted}")
    return signs[item.rel_op] * (_expression(item.lhs, place) - _expression(item.rhs, place))


def _variables(expressions: list[Any], given: Any) -> tuple[Any, ...]:
    if given is not None:
        symbols = tuple(given) if np.iterable(given) or hasattr(given, "flat") else (given,)
        if not all(isinstance(s, _VARIABLES) for s in symbols) or len(set(symbols)) < len(symbols):
            raise InputError("variables must be distinct SymPy symbols")
        return symbols
    found: dict[Any, None] = {}
    pending = list(expressions)
    while pending:
        if isinstance(e := pending.pop(), _VARIABLES):
            found[e] = None
        else:
            pending.extend(e.args)
    return tuple(sorted(found, key=_natural))


def _natural(symbol: Any) -> list[Any]:
    """The key that puts x2 before x10."""
    name = symbol.name if isinstance(symbol, sympy.Symbol) else str(symbol)
    return [int(part) if k % 2 else part for k, part in enumerate(re.split(r"(\d+)", name))]


def _terms(e: Any, index: dict[Any, int], place: str) -> Terms:
    if isinstance(e, _VARIABLES):
        if e not in index:
            raise InputError(f"{place} holds {e}, which is not among the variables")
        return {(index[e],): 1}
    if e.is_Add:
        return exact.total(_terms(arg, index, place) for arg in e.args)
    if e.is_number:
        return exact.total([{(): _number(e, place)}])
    if e.is_Mul:
        result = exact.ONE
        for arg in e.args:
            result = exact.product(result, _terms(arg, index, place))
        return result
    if e.is_Pow and e.exp.is_Number and e.exp.is_finite and e.exp >= 0 and not float(e.exp) % 1:
        if e.exp > _HIGHEST_POWER:
            raise LimitError(f"{place} holds a power of {e.exp}; the limit is {_HIGHEST_POWER}")
        return exact.power(_terms(e.base, index, place), int(e.exp))
    raise InputError(f"{place} is not a polynomial: it holds {_short(e)}")


def _squares(e: Any, index: dict[Any, int]) -> Squares | None:
    """Pairs (w, p) with e = sum of w p², if the way that the polynomial e is written shows any."""
    place = "the objective"
    if e.is_number:
        return ((weight, exact.ONE),) if (weight := _number(e, place)) > 0 else None
    if e.is_Add:
        return _joined([_squares(arg, index) for arg in e.args])
    if e.is_Mul:
        factors = [_squares(arg, index) for arg in e.args]
    elif e.is_Pow:
        half, odd = divmod(int(e.exp), 2)
        root = exact.power(_terms(e.base, index, place), half)
        factors = [((1, root),) if root else (), *[_squares(e.base, index)] * odd]
    else:
        return None
    found: Squares = ((1, exact.ONE),)
    for factor in factors:
        if factor is None or len(found) * len(factor) > _MOST_SQUARES:
            return None
        found = tuple((v * w, exact.product(p, q)) for v, p in found for w, q in factor)
    return found


def _joined(summands: list[Squares | None]) -> Squares | None:
    known = [squares for squares in summands if squares is not None]
    return tuple(itertools.chain(*known)) if len(known) == len(summands) else None


def _require_rational(e: Any, place: str) -> None:
    if e.is_number and not (e.is_Rational or e.is_Float):
        raise InputError(f"a proof needs rational coefficients, but {place} holds {_short(e)}")
    for arg in () if isinstance(e, _VARIABLES) else e.args:
        _require_rational(arg, place)


def _number(e: Any, place: str) -> Rational:
    number = e if e.is_Rational or e.is_Float else e.evalf(_DIGITS)
    if not (number.is_Rational or number.is_Float) or not math.isfinite(number):
        raise InputError(f"{place} has the coefficient {_short(e)}, which is not real and finite")
    ratio = sympy.Rational(number)
    return int(ratio.p) if ratio.q == 1 else Fraction(int(ratio.p), int(ratio.q))


def _short(e: Any) -> str:
    text = str(e)
    return text if len(text) <= 60 else text[:57] + "..."
