"""What one or several aircraft together see of an area, and where the gaps are."""

from collections.abc import Sequence
from dataclasses import dataclass

import cv2
import numpy as np

from payload.errors import InputError
from payload.estimation.search.map import LEVELS, SearchMap
from payload.estimation.search.search import is_near
from payload.geometry.area import MAX_SPAN_M, Alignment, Area, Grid, Polygon
from payload.ground.coverage.density import best_density
from payload.ground.coverage.sortie import Sortie, frame_rate_hz, view_period_s
from payload.records.arrays import Array
from payload.settings import Settings

LEAST_BREADTH_HEIGHTS = 1.0  # the least width of the default area around a straight track


@dataclass(frozen=True, slots=True)
class Gap:
    lat_deg: float  # of its point that is furthest from its edge
    lon_deg: float
    area_m2: float
    width_m: float  # of the largest circle that it holds
    unseen_share: float  # the rest was in a picture, but too coarsely or too briefly


@dataclass(frozen=True, slots=True, eq=False)
class Coverage:
    grid: Grid
    density: Array  # pixels on a square metre, in the best picture
    detection: Array  # the chance that a target in the cell is found
    prior: Array

    @property
    def area_m2(self) -> float:
        return float(self.grid.inside.sum() * self.grid.cell_m**2)

    @property
    def seen_share(self) -> float:
        return float((self.density[self.grid.inside] > 0).mean())

    @property
    def detection_probability(self) -> float:
        return float((self.prior * self.detection).sum())

    def in_gap(self, least_chance: float) -> Array:
        return self.grid.inside & (self.detection < least_chance)

    def gaps(self, least_chance: float, most: int) -> tuple[list[Gap], int]:
        """The largest few gaps, largest first, and the count of all gaps."""
        grid, mask = self.grid, self.in_gap(least_chance).astype(np.uint8)
        count, labels, statistics, _ = cv2.connectedComponentsWithStats(mask, connectivity=4)
        depths = cv2.distanceTransform(np.pad(mask, 1), cv2.DIST_L2, cv2.DIST_MASK_PRECISE)[1:-1, 1:-1]
        gaps = []
        for label in 1 + np.argsort(-statistics[1:, cv2.CC_STAT_AREA], kind="stable")[:most]:
            inside = labels == label
            row, column = np.unravel_index(np.argmax(depths * inside), grid.shape)
            lat_deg, lon_deg = map(
                float, grid.area.frame.to_lat_lon(grid.norths_m[row], grid.easts_m[column])
            )
            area_m2, width_m = (
                float(inside.sum() * grid.cell_m**2),
                float(2 * depths[row, column] - 1) * grid.cell_m,
            )
            gaps.append(Gap(lat_deg, lon_deg, area_m2, width_m, float((self.density[inside] == 0).mean())))
        return gaps, count - 1


def cover(sorties: Sequence[Sortie], area: Area) -> Coverage:
    """The probability is worked out as in flight: each cell takes the best aircraft's."""
    densities, detections = [], []
    for sortie in sorties:
        if not is_near(area, sortie.local):
            raise InputError(f"{sortie.name} is nowhere near the area")
        search_map, alignment = (
            SearchMap(_for_thinned_views(sortie.settings), area, sortie.lens),
            Alignment(area, sortie.local),
        )
        for view, height_m in zip(sortie.views, sortie.heights_m, strict=True):
            if not height_m <= 0:
                search_map.update(view, sortie.ground, alignment)
        densities.append(best_density(sortie, search_map.grid))
        detections.append(search_map.searched / LEVELS * (densities[-1] > 0))
    return Coverage(search_map.grid, np.max(densities, axis=0), np.max(detections, axis=0), search_map.prior)


def _for_thinned_views(settings: Settings) -> Settings:
    """Settings for a reduced frame rate, in which confirming a target takes as long as at the real rate."""
    locate, rate_hz = settings.locate, frame_rate_hz(settings)
    if view_period_s(settings) * rate_hz <= 1 + 1e-9:
        return settings
    confirm_s = max(locate.confirm_s, (locate.confirm_sightings - 1) / rate_hz)
    thinned = {"confirm_s": confirm_s, "confirm_sightings": min(locate.confirm_sightings, 3)}
    return settings.model_copy(update={"locate": locate.model_copy(update=thinned)})


def area_under(sorties: Sequence[Sortie]) -> Area:
    """The default area: the convex hull of the tracks, widened if it is almost a line."""
    local = sorties[0].local
    positions = [sortie.local.to_lat_lon(*sortie.track_ned_m.T[:2]) for sortie in sorties]
    points = np.vstack([np.column_stack(local.to_ne(*position)) for position in positions]).astype(np.float32)
    is_spread = not all(local.reaches(sortie.local.lat_deg, sortie.local.lon_deg) for sortie in sorties)
    if is_spread or np.ptp(points, axis=0).max() > MAX_SPAN_M:
        raise InputError(f"the flights span more than the limit of {MAX_SPAN_M / 1000:g} km; give --area")
    least_m = max(
        LEAST_BREADTH_HEIGHTS * float(np.nanmedian(sorties[0].heights_m)),
        2 * sorties[0].settings.search.cell_m,
    )
    centre, sides, angle = cv2.minAreaRect(points)
    ring = cv2.convexHull(points).reshape(-1, 2)
    if min(sides) < least_m:
        ring = cv2.boxPoints((centre, (max(sides[0], least_m), max(sides[1], least_m)), angle))
    return Area((Polygon(np.column_stack(local.to_lat_lon(*ring.astype(float).T))),))
