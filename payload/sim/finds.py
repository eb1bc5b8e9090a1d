"""The payload's targets, judged against where the markers really are."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from payload.geometry.ellipse import CHI_SQUARED_95
from payload.geometry.local_frame import LocalFrame
from payload.records.arrays import Vec2
from payload.records.targets import Target
from payload.sim.aircraft.motion import turned
from payload.sim.world import Marker

FOUND_WITHIN_M = 15.0


@dataclass(frozen=True, slots=True)
class JudgedFind:
    target: Target
    marker: Marker  # the nearest, however far that is
    error_ne_m: Vec2  # estimate less truth, when the target was last seen

    @property
    def error_m(self) -> float:
        return math.hypot(*self.error_ne_m)

    @property
    def inside_ellipse(self) -> bool:
        """Whether the stated 95% ellipse holds the marker."""
        scaled = np.linalg.solve(self.target.covariance_ne_m2, self.error_ne_m)
        return bool(scaled @ self.error_ne_m <= CHI_SQUARED_95)


def judge(targets: Sequence[Target], markers: Sequence[Marker], local: LocalFrame) -> list[JudgedFind]:
    finds = []
    for target in targets if markers else ():
        position = np.array(local.to_ne(target.lat_deg, target.lon_deg), float)
        misses = [position - marker.position_ne_m(target.last_seen_s) for marker in markers]
        nearest = int(np.argmin(np.linalg.norm(misses, axis=1)))
        north, east = misses[nearest].tolist()
        error = turned(north, east, -local.north_bearing_rad(target.lat_deg, target.lon_deg))
        finds.append(JudgedFind(target, markers[nearest], error))
    return finds


def tally(finds: Sequence[JudgedFind], markers: Sequence[Marker]) -> str:
    """How a search went, in a sentence. A second target on one marker counts as false."""
    found = {id(find.marker) for find in finds if find.error_m < FOUND_WITHIN_M}
    inside = {id(find.marker) for find in finds if find.error_m < FOUND_WITHIN_M and find.inside_ellipse}
    return (
        f"Found {len(found)} of {len(markers)} markers, {len(inside)} inside their 95% ellipse, "
        f"and {len(finds) - len(found)} false targets."
    )
