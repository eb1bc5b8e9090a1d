"""What the report says about each target."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from payload.geometry.ellipse import Ellipse
from payload.geometry.local_frame import LocalFrame
from payload.ground.notation import data_url
from payload.ground.report.digest import MAX_PICTURES, LogDigest
from payload.records.arrays import Vec2
from payload.records.targets import Target

CLOSE_UP_RADIUS = 50  # in the units of the template's drawing
CLOSE_UP_MARGIN = 1.2


@dataclass(frozen=True, slots=True)
class CloseUp:
    """The sightings about the estimate, as x to the east and y to the south."""

    units_per_m: float
    bar_m: float
    sightings: list[Vec2]
    truth: Vec2 | None


@dataclass(frozen=True, slots=True)
class ReportedFind:
    target: Target
    ellipse: Ellipse
    pictures: list[str]  # data URLs
    close_up: CloseUp
    history: list[tuple[float, Target]]
    truth: Vec2 | None  # the nearest real marker's latitude and longitude, in simulation

    @property
    def error_m(self) -> float | None:
        return self.error_of(self.target)

    def error_of(self, estimate: Target) -> float | None:
        return self.truth and math.hypot(*LocalFrame(estimate.lat_deg, estimate.lon_deg).to_ne(*self.truth))


def ranked(digest: LogDigest) -> list[Target]:
    return sorted(digest.targets.values(), key=lambda target: target.rank)


def describe(target: Target, digest: LogDigest, markers: Sequence[Vec2]) -> ReportedFind:
    trails = [digest.trails[number] for number in (target.id, *target.aliases) if number in digest.trails]
    pictures = sorted(
        (picture for trail in trails for picture in trail.pictures.items), key=lambda p: p.time_s
    )
    chosen = np.unique(
        np.linspace(0, len(pictures) - 1, min(len(pictures), MAX_PICTURES)).round().astype(int)
    )
    urls = [data_url("image/png", pictures[index].data) for index in chosen]

    here = LocalFrame(target.lat_deg, target.lon_deg)
    truth = min(markers, key=lambda marker: math.hypot(*here.to_ne(*marker)), default=None)
    seen = [s for trail in trails for s in trail.sightings.items]
    seen = [s for s in digest.adjusted_sightings.get(target.id, seen) if s.lat_deg is not None]
    positions = np.column_stack(
        here.to_ne(np.array([s.lat_deg for s in seen]), np.array([s.lon_deg for s in seen]))
    )
    ellipse = Ellipse.holding_95(target.covariance_ne_m2)
    close_up = _close_up(ellipse, positions.tolist(), truth and here.to_ne(*truth))
    return ReportedFind(target, ellipse, urls, close_up, digest.trails[target.id].estimates.items, truth)


def _close_up(ellipse: Ellipse, positions_ne_m: Sequence[Vec2], truth_ne_m: Vec2 | None) -> CloseUp:
    reach_m = (
        max([ellipse.major_m, 0.1, *(math.hypot(*position) for position in positions_ne_m)]) * CLOSE_UP_MARGIN
    )
    scale = CLOSE_UP_RADIUS / reach_m
    decade_m = 10 ** math.floor(math.log10(reach_m))
    bar_m = max(step * decade_m for step in (1, 2, 5) if step == 1 or step * decade_m <= reach_m)
    points = [(east * scale, -north * scale) for north, east in positions_ne_m]
    return CloseUp(scale, bar_m, points, truth_ne_m and (truth_ne_m[1] * scale, -truth_ne_m[0] * scale))
