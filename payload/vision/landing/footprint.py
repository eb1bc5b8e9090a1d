"""Judges the ground under the aircraft's footprint at one position."""

import math
from dataclasses import dataclass
from enum import Enum

import numpy as np

from payload.records.arrays import Array, Vec2
from payload.settings.landing import LandingSettings
from payload.vision.landing.maps import SCALE_SIGMAS, SiteMaps, clearance_needed_m

OFF_PLANE_OF_LIMIT = 0.8  # a broad mound or hollow is not blurred, so it may come closer to the limit
SLOPE_MARGIN_DEG = 0.3
SLOPE_SIGMAS = 3.0
CELLS_SHARING_ERROR = 16
SCALE_SAMPLES = 50
OUT_OF_VIEW = "the site is out of view, hidden or blank"


class Verdict(Enum):
    SAFE = "safe"
    PROVISIONAL = "provisional"  # clear of all that could be seen, which is not yet all that matters
    NONE = "none"


class SiteState(Enum):
    CLEAR = "clear"
    HAZARDOUS = "hazardous"  # a hazard was seen in the footprint
    NOT_MEASURED = "not measured"  # none was, but part of it is out of view, hidden or blank


@dataclass(frozen=True, slots=True)
class SiteCheck:
    state: SiteState
    reason: str
    measured_share: float
    verdict: Verdict = Verdict.NONE
    smallest_hazard_m: float | None = None  # in the worst-measured part
    down_m: float | None = None  # of the footprint's plane at its centre
    slope_deg: float | None = None
    roughness_m: float | None = None
    slope_sigma_deg: float | None = None
    range_sigma_m: float | None = None  # of the distance to the site, from the rig's alignment


def check_footprint(maps: SiteMaps, settings: LandingSettings, north_m: float, east_m: float) -> SiteCheck:
    cells, offsets_ne_m, share = _measured_cells(
        maps, clearance_needed_m(maps.grid, settings), north_m, east_m
    )
    if len(offsets_ne_m) < 3:
        return SiteCheck(SiteState.NOT_MEASURED, OUT_OF_VIEW, share)
    design = np.column_stack([offsets_ne_m, np.ones(len(offsets_ne_m))])
    elevation_m = maps.grid.elevation_m[cells].astype(float)
    plane = np.linalg.lstsq(design, elevation_m, rcond=None)[0]
    off_plane_m = np.abs(elevation_m - design @ plane)
    slope_deg = math.degrees(math.atan(math.hypot(plane[0], plane[1])))
    roughness_m = float(max(off_plane_m.max(), maps.roughness_m[cells].max()))
    scale_sigma, tilt_sigma_deg = _rig_errors(maps, (north_m, east_m), offsets_ne_m, plane)
    slope_sigma_deg = math.hypot(tilt_sigma_deg, _slope_sigma_deg(maps.grid.sigma_m[cells], offsets_ne_m))
    range_sigma_m = scale_sigma * math.hypot(north_m, east_m, plane[2])
    smallest_m, limit_m = float(maps.smallest_hazard_m[cells].max()), settings.max_roughness_m

    def result(state: SiteState, reason: str, verdict: Verdict = Verdict.NONE) -> SiteCheck:
        return SiteCheck(
            state,
            reason,
            share,
            verdict,
            smallest_m,
            -float(plane[2]),
            slope_deg,
            roughness_m,
            slope_sigma_deg,
            range_sigma_m,
        )

    # A plane through part of the footprint says little about the whole.
    steep = share > 0.5 and slope_deg > settings.max_slope_deg - SLOPE_MARGIN_DEG
    uneven = off_plane_m > np.maximum(maps.threshold_m[cells], OFF_PLANE_OF_LIMIT * limit_m)
    if uneven.any() or (maps.hazard[cells].any() and not steep):
        return result(SiteState.HAZARDOUS, "an obstacle, hollow or bank lies within the footprint")
    if steep:
        reason = f"the ground slopes by {slope_deg:.1f}°, and the limit is {settings.max_slope_deg:g}°"
        return result(SiteState.HAZARDOUS, reason)
    if share < 1:
        return result(
            SiteState.NOT_MEASURED,
            f"{max(1 - share, 0.01):.0%} of the footprint is out of view, hidden or blank",
        )
    if smallest_m >= limit_m:
        size = f"under {smallest_m:.2f} m tall or {settings.min_hazard_width_m:g} m wide"
        reason = f"no hazard is seen, but one {size} could be missed; look again from lower down"
        return result(SiteState.CLEAR, reason, Verdict.PROVISIONAL)
    if slope_deg + SLOPE_SIGMAS * slope_sigma_deg > settings.max_slope_deg:
        slope = f"{slope_deg:.1f}° ± {slope_sigma_deg:.1f}°"
        reason = f"no hazard is seen, but the slope of {slope} is too near the limit to be sure"
        return result(SiteState.CLEAR, reason, Verdict.PROVISIONAL)
    # If the ground is nearer than it was measured to be, the clearing is narrower than it looks.
    radius_m = (1 + min(SCALE_SIGMAS * scale_sigma, 1)) * settings.clear_diameter_m / 2
    if not _is_clear_within(maps, radius_m, north_m, east_m):
        reason = f"no hazard is seen, but with the range ± {scale_sigma:.1%} the gap may be too narrow"
        return result(SiteState.CLEAR, reason, Verdict.PROVISIONAL)
    reason = (
        f"{settings.clear_diameter_m:g} m of ground is clear to {limit_m:g} m and slopes by {slope_deg:.1f}°"
    )
    return result(SiteState.CLEAR, reason, Verdict.SAFE)


def _measured_cells(
    maps: SiteMaps, radius_m: float, north_m: float, east_m: float
) -> tuple[tuple[Array, Array], Array, float]:
    """Indices of the measured cells within a disc, their offsets from its centre, and their share of it."""
    grid = maps.grid
    centre = (np.array([north_m, east_m]) - grid.corner_ne_m) / grid.cell_m
    reach = radius_m / grid.cell_m - 1e-3  # just inside the distance map's own rounding
    if not (np.abs(centre) < reach + np.array(maps.cost.shape)).all():
        return (np.empty(0, int), np.empty(0, int)), np.empty((0, 2)), 0.0
    rows, columns = (np.arange(math.ceil(at - reach), math.floor(at + reach) + 1) for at in centre)
    disc = (rows[:, None] - centre[0]) ** 2 + (columns - centre[1]) ** 2 < reach**2
    on_grid = (
        ((rows >= 0) & (rows < maps.cost.shape[0]))[:, None] & (columns >= 0) & (columns < maps.cost.shape[1])
    )
    row_at, column_at = np.nonzero(disc & on_grid)
    cells = np.array([rows[row_at], columns[column_at]])
    cells = cells[:, np.isfinite(grid.elevation_m[cells[0], cells[1]])]
    return (cells[0], cells[1]), (cells.T - centre) * grid.cell_m, cells.shape[1] / np.count_nonzero(disc)


def _is_clear_within(maps: SiteMaps, radius_m: float, north_m: float, east_m: float) -> bool:
    cells, _, share = _measured_cells(maps, radius_m, north_m, east_m)
    return share == 1 and not maps.hazard[cells].any()


def _rig_errors(maps: SiteMaps, site_ne_m: Vec2, offsets_ne_m: Array, plane: Array) -> tuple[float, float]:
    """The rig's uncertainty at a footprint: as a share of the range, and in degrees of slope."""
    if maps.scale_errors is None:
        return 0.0, 0.0
    offsets_ne_m = offsets_ne_m[:: max(len(offsets_ne_m) // SCALE_SAMPLES, 1)]
    design = np.column_stack([offsets_ne_m, np.ones(len(offsets_ne_m))])
    errors = maps.scale_errors(np.column_stack([offsets_ne_m + site_ne_m, -design @ plane]))
    # A point that moves along its ray leaves the plane by that share of the sensor's height above the plane.
    height_m = plane[:2] @ site_ne_m - plane[2]
    changes = np.linalg.lstsq(design, errors, rcond=None)[0]
    rise_sigma = abs(height_m) * float(np.linalg.norm(changes[:2], 2))
    return float(np.linalg.norm(changes[2])), math.degrees(rise_sigma / (1 + plane[:2] @ plane[:2]))


def _slope_sigma_deg(sigma_m: Array, offsets_ne_m: Array) -> float:
    spread_m2 = np.square(offsets_ne_m).sum() / 2
    return math.degrees(math.sqrt(CELLS_SHARING_ERROR * float(np.mean(np.square(sigma_m))) / spread_m2))
