"""The interior-point method of symdss, on NumPy and SciPy. docs/builtin.md describes it."""

from symdss.backends.builtin.loop import solve

__all__ = ["solve"]
