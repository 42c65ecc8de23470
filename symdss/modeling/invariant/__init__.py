"""Invariant problems stated on the orbits of a group, too large to be written down."""

from symdss.modeling.invariant.answer import InvariantMatrix, InvariantResult
from symdss.modeling.invariant.problem import InvariantProblem

__all__ = ["InvariantMatrix", "InvariantProblem", "InvariantResult"]
