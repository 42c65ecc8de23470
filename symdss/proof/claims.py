"""What a proof establishes, and how that is put in words."""

from __future__ import annotations

import math
from decimal import ROUND_CEILING, ROUND_FLOOR, Context
from typing import Any, NamedTuple, Protocol

from symdss.errors import SymdssError

_DIGITS = 12


class Unproved(SymdssError):
    """A proof is missing, or one of its steps does not hold. The message names the step."""


class Theorem(NamedTuple):
    """`lower <= optimum <= upper`, where `subject` names the optimum. `remarks` are sentences."""

    lower: float
    upper: float
    subject: str
    remarks: tuple[str, ...] = ()

    def __str__(self) -> str:
        if self.lower == self.upper and math.isinf(self.lower):
            claim = f"optimum = {self.lower}"
        else:
            claim = f"{decimal_below(self.lower)} <= optimum <= {decimal_above(self.upper)}"
        return "\n".join([f"Proved for {self.subject}:", f"    {claim}", *self.remarks])


class Proof(Protocol):
    """What a proved result carries: the bounds that it claims, and the means to check them."""

    @property
    def lower(self) -> float: ...

    @property
    def upper(self) -> float: ...

    def verify(self, result: Any) -> Theorem:
        """Derive the bounds again from the result's problem and point, or raise `Unproved`."""


def decimal_below(value: float, digits: int = _DIGITS) -> str:
    """The float in so many digits, rounded down."""
    return _decimal(value, Context(digits, ROUND_FLOOR))


def decimal_above(value: float, digits: int = _DIGITS) -> str:
    """The float in so many digits, rounded up."""
    return _decimal(value, Context(digits, ROUND_CEILING))


def _decimal(value: float, context: Context) -> str:
    if not math.isfinite(value):
        return str(value)
    return f"{context.create_decimal_from_float(float(value) + 0.0):g}"
