"""Seeded problems with a known structure."""

from symdss.modeling.library.generators import banded, block_arrow, invariant_block_arrow, sea_star

__all__ = ["banded", "block_arrow", "invariant_block_arrow", "sea_star"]
