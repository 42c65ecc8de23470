"""CVXOPT."""

from symdss.backends.builtin import solve

__all__ = ["solve"]
