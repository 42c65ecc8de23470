"""Options that the functions for polynomials and for linear systems share."""

from __future__ import annotations

import math
from numbers import Integral
from typing import Any

import numpy as np

from symdss.errors import InputError
from symdss.pipeline.settings import Settings

_AN_INSTANT = 1e-9  # `solve` takes only a positive limit


def flag(value: Any, name: str) -> bool:
    """A yes or a no. A string is refused, since "no" would count as true."""
    if value is None or (isinstance(value, Integral | np.bool_) and value in (0, 1)):
        return bool(value)
    raise InputError(f"{name} must be True or False, not {value!r}")


def seconds_left(settings: Settings) -> float | None:
    """The `time_limit` for a solve that is one step of a longer call."""
    return None if math.isinf(settings.remaining) else max(settings.remaining, _AN_INSTANT)


def out_of_time(settings: Settings) -> str:
    """The message that names the user's own limit, and not what was left of it for one step."""
    return f"the time limit of {settings.time_limit:g} s ran out"
