"""The lift of every reduction that is an affine change of variables."""

from __future__ import annotations

from dataclasses import dataclass

from symdss.core.cones import Cones
from symdss.core.point import Partial, Point
from symdss.core.reduction import Affine


@dataclass(frozen=True, eq=False)
class AffineLift:
    """x, y and the sign multipliers as affine maps of the reduced x and y; None keeps them.

    `cones` is the reduced problem's. A partial x is completed only if a map reads it.
    """

    cones: Cones
    x: Affine | None = None
    y: Affine | None = None
    signs: Affine | None = None

    def __call__(self, point: Point) -> Point:
        x, y, ray = point.x, point.y, point.ray
        maps = (self.x, self.y, self.signs)
        if isinstance(x, Partial) and any(f is not None and f.of_x is not None for f in maps):
            from symdss.reductions.completion import completed

            x = completed(self.cones, x)
        return Point(
            x if self.x is None else self.x(x, y, ray),
            y if self.y is None else self.y(x, y, ray),
            ray,
            point.signs if self.signs is None else self.signs(x, y, ray),
        )
