"""The largest files and problems that are read. A header is held to them before any allocation."""

from __future__ import annotations

from symdss.errors import LimitError

ORDER = 2_000_000  # of one PSD block
LENGTH = 50_000_000  # constraints, blocks, or the sum of the blocks' sizes
ENTRIES = 500_000_000
BYTES = 4 * 2**30  # after decompression

# Real files compress by far less than RATIO, so only small ones may expand by more.
SMALL_BYTES = 2**28
RATIO = 200


def require(claimed: float, limit: int, what: str) -> None:
    if claimed > limit:
        shown = f"{int(claimed):,}" if claimed < 1e18 else f"{claimed:.3g}"
        raise LimitError(f"{what} is {shown}, above the limit of {limit:,}")
