"""Seeded random problems with a known structure, for tests and benchmarks."""

from symdss.modeling.control import sea_star
from symdss.modeling.library.generators import banded, block_arrow, invariant_block_arrow

__all__ = ["banded", "block_arrow", "invariant_block_arrow", "sea_star"]
