"""The outline of the ground that the camera sees, as a few points for a map."""

import math
from collections.abc import Sequence

from payload.estimation.aircraft.ground_surface import GroundSurface
from payload.estimation.aircraft.posed_frame import PosedFrame
from payload.geometry.footprint import POINTS_AN_EDGE, footprint
from payload.geometry.lens import Lens
from payload.geometry.photo_lens import zoomed
from payload.records.arrays import Vec2

EVERY_S = 1.0


class Outline:
    def __init__(self, lens: Lens) -> None:
        self._lens = lens
        self._drawn_s = -math.inf

    def step(
        self, now_s: float, views: Sequence[PosedFrame], surface: GroundSurface | None
    ) -> tuple[Vec2, ...]:
        """The newest view's corners and the middles of its edges, or nothing when none is due."""
        if not views or surface is None or now_s - self._drawn_s < EVERY_S:
            return ()
        self._drawn_s = now_s
        ground = surface.raised(views[-1].ground_rise_m)
        points = footprint(zoomed(self._lens, views[-1].zoom), views[-1].pose, ground).outline_ned_m[
            :: POINTS_AN_EDGE // 2
        ]
        lats, lons = surface.local.to_lat_lon(points[:, 0], points[:, 1])
        return tuple(zip(lats.tolist(), lons.tolist(), strict=True))
