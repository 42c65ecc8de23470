"""Restrict a problem to a subalgebra that holds its optimum, and keep one copy of each block."""

from symdss.reductions.symmetrize.stages import symmetrize

__all__ = ["symmetrize"]
