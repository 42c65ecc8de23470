"""What `minimize` and `sum_of_squares` return."""

from __future__ import annotations

import math
from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any, NamedTuple, Self

from symdss.modeling.polynomial.certificate import Certificate


class Coordinates(tuple[float, ...]):
    """A point: a tuple in the order of the variables, which also takes a symbol as its index.

    `dict(point)` maps the symbols to their values.
    """

    _places: dict[Any, int]

    def __new__(cls, values: Iterable[float], variables: Iterable[Any] = ()) -> Self:
        point = super().__new__(cls, (float(value) + 0.0 for value in values))
        point._places = {symbol: k for k, symbol in enumerate(variables)}
        return point

    def __getitem__(self, key: Any) -> Any:
        symbolic = getattr(key, "is_symbol", False)
        return super().__getitem__(self._places[key] if symbolic else key)

    def keys(self) -> tuple[Any, ...]:
        return tuple(self._places)

    def __repr__(self) -> str:
        shown = [f"{symbol}={self[k]:.8g}" for symbol, k in list(self._places.items())[:6]]
        return f"({', '.join(shown + ['...'] * (len(self) > 6))})"


class Round(NamedTuple):
    """One relaxation that was solved: each clique's order and size, and the bound that it gave."""

    orders: tuple[int, ...]
    sizes: tuple[int, ...]
    lower: float


@dataclass(frozen=True, eq=False, repr=False)
class Minimum:
    """The infimum of a polynomial lies between `lower` and `upper`.

    Attributes
    ----------
    variables : tuple of symbols
        The order of every point's coordinates.
    status, message : str
        "optimal" if the bounds agree within the tolerance; else "bound", "unbounded", "infeasible",
        "inaccurate" or "failed". The message says why.
    lower, upper : float
        `certificate` proves the first, and the second is the value at the feasible `point`.
    minimizers : tuple of Coordinates
        The distinct points that close the gap; none unless the status is "optimal".
    curve : dict or None
        If "unbounded", each variable as a function of t. The curve is feasible for all large t, and
        the objective falls for ever along it.
    order, blocks, constraints, solver
        The highest order in the relaxation behind `lower`, and the PSD orders and the rows that its
        solver saw.
    history : tuple of Round
        Every relaxation that was tried.
    seconds : float
        The time of the whole call.
    proved : bool
        Whether `proof=True` gave an exact certificate or curve. Finite bounds are then theorems.

    Examples
    --------
    >>> import sympy
    >>> import symdss as sd
    >>> x = sympy.Symbol("x")
    >>> result = sd.minimize(x**2 - 6 * x)
    >>> round(result.value, 6), round(result.point[x], 6)
    (-9.0, 3.0)
    """

    variables: tuple[Any, ...]
    status: str
    message: str
    lower: float = -math.inf
    upper: float = math.inf
    minimizers: tuple[Coordinates, ...] = ()
    point: Coordinates | None = None
    certificate: Certificate | None = None
    curve: dict[Any, Any] | None = None
    order: int = 0
    blocks: tuple[int, ...] = ()
    constraints: int = 0
    solver: str | None = None
    history: tuple[Round, ...] = ()
    seconds: float = 0.0
    proved: bool = False

    @property
    def value(self) -> float:
        """The minimum if it is known, and otherwise the lower bound."""
        return self.upper if self.status == "optimal" else self.lower

    def __repr__(self) -> str:
        if self.status == "optimal":
            count = len(self.minimizers)
            detail = f", value {self.value:.8g}, {count} minimizer{'s' * (count != 1)}"
        elif self.status in ("infeasible", "unbounded"):
            detail = ""
        else:
            detail = f", {self.lower:.8g} <= infimum <= {self.upper:.8g}"
        return f"<Minimum: {self.status}{detail}>"


@dataclass(frozen=True, eq=False, repr=False)
class SumOfSquares:
    """Whether a polynomial is a sum of squares. It is true exactly if squares were found.

    Attributes
    ----------
    is_sos : bool or None
        None if the numerics show neither answer.
    message : str
        The answer in words, with its reason.
    certificate : Certificate or None
        The Gram matrices behind `squares`.
    witness : Coordinates or None
        A point at which the polynomial is negative.
    proved : bool
        Whether `proof=True` made the answer a theorem: by squares, a witness or an odd degree.

    Examples
    --------
    >>> import sympy
    >>> import symdss as sd
    >>> x = sympy.Symbol("x")
    >>> answer = sd.sum_of_squares(x**2 - 1)
    >>> answer.is_sos, abs(answer.witness[x]) < 1
    (False, True)
    """

    is_sos: bool | None
    message: str
    certificate: Certificate | None = None
    witness: Coordinates | None = None
    proved: bool = False

    @property
    def squares(self) -> tuple[Any, ...]:
        """Polynomials whose squares sum to the given one; none unless `is_sos`."""
        grams = self.certificate.grams if self.certificate else ()
        return tuple(square for gram in grams for square in gram.squares)

    def __bool__(self) -> bool:
        return bool(self.is_sos)

    def __repr__(self) -> str:
        return f"<SumOfSquares: {self.message}>"
