"""CVXOPT's `conelp`, with the linear algebra of each iteration done in NumPy and SciPy."""

from symdss.backends.builtin.driver import solve

__all__ = ["solve"]
