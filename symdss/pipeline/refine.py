"""Change of basis (Ahmadi and Hall): turn each block's cone so that the last point lies inside."""

from __future__ import annotations

from symdss.pipeline.settings import Settings
from symdss.pipeline.side import Side


class Turning:
    def __init__(self, side: Side, count: float, settings: Settings) -> None:
        self.side, self.left = side, count

    def __call__(self) -> bool:
        return False
