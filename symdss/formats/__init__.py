"""Problem files, saved results, and the maps of reduced problems."""

from symdss.formats.problems import read, write

__all__ = ["read", "write"]
