"""Solvers behind one interface. A back end makes no decisions and checks nothing."""

from symdss.backends.interface import Backend, Options, Outcome
from symdss.backends.registry import BACKENDS, run

__all__ = ["BACKENDS", "Backend", "Options", "Outcome", "run"]
