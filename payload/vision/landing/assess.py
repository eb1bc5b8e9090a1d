"""Chooses a landing site, and says how far it can be trusted."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from payload.records.arrays import Array, Vec2, Vec3
from payload.settings.landing import LandingSettings
from payload.vision.landing import surface
from payload.vision.landing.footprint import OUT_OF_VIEW, SiteCheck, SiteState, Verdict, check_footprint
from payload.vision.landing.grid import Grid, cell_size_m
from payload.vision.landing.maps import SiteMaps, clearance_needed_m, distance_from, draw_up
from payload.vision.landing.relief import SLOPE_WINDOW_CELLS
from payload.vision.stereo.range_map import RangeMap

MAX_TRIES = 25  # footprints checked in full for each verdict, best first
COST_PER_DIAMETER = 0.15  # of distance from the preferred point
NOTHING_MEASURED = "no ground is measured below the sensor"


@dataclass(frozen=True, slots=True, eq=False)
class SiteAssessment:
    """Offsets are north, east and down from the sensor: for stereo, the left camera at the exposure."""

    verdict: Verdict
    reason: str
    settings: LandingSettings
    maps: SiteMaps | None = None
    smallest_hazard_m: float | None = None  # at the site; without one, over typical measured ground
    offset_ned_m: Vec3 | None = None
    pixel: Vec2 | None = None  # in the left camera's own image
    slope_deg: float | None = None
    roughness_m: float | None = None
    clearance_m: float | None = None  # from the site's centre to the nearest unsafe ground
    slope_sigma_deg: float | None = None
    range_sigma_m: float | None = None  # of the distance to the site, from the rig's alignment

    def check(self, north_m: float, east_m: float) -> SiteCheck:
        """Judge a given site by the same maps."""
        if self.maps is None:
            return SiteCheck(SiteState.NOT_MEASURED, self.reason, 0.0)
        return check_footprint(self.maps, self.settings, north_m, east_m)


def assess_site(
    range_map: RangeMap,
    ned_from_camera: Array,
    settings: LandingSettings,
    preferred_ne_m: Vec2 | None = None,
    avoid_ne_m: Sequence[Vec2] = (),
) -> SiteAssessment:
    """The preferred point itself if it is clear, or else the best site, near it if there is a choice.

    A site's footprint holds none of the points to avoid.
    """
    found = _assess(surface.from_range_map(range_map, ned_from_camera), settings, preferred_ne_m, avoid_ne_m)
    if found.offset_ned_m is None:
        return found
    x, y = range_map.lens.project([np.array(found.offset_ned_m) @ ned_from_camera])[0]
    reason, rig = found.reason, range_map.alignment
    if found.verdict is Verdict.PROVISIONAL and rig is not None and not rig.toe_in_measured:
        reason += "; the rig's toe-in is not measured"
    return replace(found, reason=reason, pixel=(float(x), float(y)))


def check_site(
    range_map: RangeMap, ned_from_camera: Array, settings: LandingSettings, site_ne_m: Vec2
) -> SiteCheck:
    """Judge one given site. It maps only the ground around it, and so is quicker than `assess_site`."""
    points = surface.from_range_map(range_map, ned_from_camera)
    if points is not None:
        reach_m = settings.clear_diameter_m / 2 + SLOPE_WINDOW_CELLS * cell_size_m(points, settings)
        around = np.clip(np.add(site_ne_m, [[-reach_m], [reach_m]]), *points.extent_ne_m)
        if (around[1] - around[0] > settings.clear_diameter_m / 2).all():
            maps = draw_up(replace(points, extent_ne_m=around), settings)
            return check_footprint(maps, settings, *site_ne_m)
    return SiteCheck(SiteState.NOT_MEASURED, OUT_OF_VIEW, 0.0)


def assess_cloud(
    points_ned_m: Array,
    noise_m: float,
    settings: LandingSettings,
    preferred_ne_m: Vec2 | None = None,
) -> SiteAssessment:
    """The same for LIDAR points (N x 3), whose heights have the standard deviation `noise_m`."""
    return _assess(surface.from_cloud(points_ned_m, noise_m), settings, preferred_ne_m, ())


def _assess(
    points: surface.Surface | None,
    settings: LandingSettings,
    preferred_ne_m: Vec2 | None,
    avoid_ne_m: Sequence[Vec2],
) -> SiteAssessment:
    maps = None if points is None else draw_up(points, settings)
    if maps is None or not maps.measured.any():
        return SiteAssessment(Verdict.NONE, NOTHING_MEASURED, settings)
    radius_m = settings.clear_diameter_m / 2
    if preferred_ne_m is not None and all(
        math.dist(preferred_ne_m, point) > radius_m for point in avoid_ne_m
    ):
        check = check_footprint(maps, settings, *preferred_ne_m)
        if check.state is SiteState.CLEAR:
            return _chosen(maps, settings, preferred_ne_m, check)

    north_m, east_m = maps.grid.centres_ne_m()
    cost = np.where(maps.cost < 1, maps.cost, np.inf)
    if preferred_ne_m is not None:
        away_m = np.hypot(north_m - preferred_ne_m[0], east_m - preferred_ne_m[1])
        cost += COST_PER_DIAMETER * away_m / settings.clear_diameter_m
    _strike_off(cost, maps.grid, avoid_ne_m, radius_m)
    uncertain = ~(maps.smallest_hazard_m < settings.max_roughness_m)
    certain = distance_from(uncertain, maps.grid.cell_m) >= clearance_needed_m(maps.grid, settings)
    for candidates in (np.where(certain, cost, np.inf), cost):
        if found := _best_clear_site(maps, settings, candidates):
            return found
    typical_m = float(np.median(maps.smallest_hazard_m[maps.measured]))
    return SiteAssessment(Verdict.NONE, _why_none(maps, settings), settings, maps, typical_m)


def _strike_off(cost: Array, grid: Grid, points_ne_m: Sequence[Vec2], radius_m: float) -> None:
    """Each point touches only the cells near it, as there may be hundreds."""
    north_m, east_m = grid.centres_ne_m()
    for north, east in points_ne_m:
        rows = slice(*np.searchsorted(north_m[:, 0], (north - radius_m, north + radius_m)))
        columns = slice(*np.searchsorted(east_m, (east - radius_m, east + radius_m)))
        cost[rows, columns][(north_m[rows] - north) ** 2 + (east_m[columns] - east) ** 2 <= radius_m**2] = (
            np.inf
        )


def _best_clear_site(maps: SiteMaps, settings: LandingSettings, cost: Array) -> SiteAssessment | None:
    """Uses up `cost`: the ground round each site that fails is struck off."""
    reach = max(round(settings.clear_diameter_m / 8 / maps.grid.cell_m), 1)
    for _ in range(MAX_TRIES):
        row, column = divmod(int(np.argmin(cost)), cost.shape[1])
        if np.isinf(cost[row, column]):
            break
        north_m, east_m = maps.grid.corner_ne_m + maps.grid.cell_m * np.array([row, column])
        check = check_footprint(maps, settings, north_m, east_m)
        if check.state is SiteState.CLEAR:
            return _chosen(maps, settings, (north_m, east_m), check)
        cost[max(row - reach, 0) : row + reach + 1, max(column - reach, 0) : column + reach + 1] = np.inf
    return None


def _chosen(maps: SiteMaps, settings: LandingSettings, site_ne_m: Vec2, check: SiteCheck) -> SiteAssessment:
    assert check.down_m is not None  # a clear footprint is measured
    row, column = np.rint((np.array(site_ne_m) - maps.grid.corner_ne_m) / maps.grid.cell_m).astype(int)
    return SiteAssessment(
        check.verdict,
        check.reason,
        settings,
        maps,
        check.smallest_hazard_m,
        offset_ned_m=(float(site_ne_m[0]), float(site_ne_m[1]), check.down_m),
        slope_deg=check.slope_deg,
        roughness_m=check.roughness_m,
        clearance_m=float(maps.distance_m[row, column]),
        slope_sigma_deg=check.slope_sigma_deg,
        range_sigma_m=check.range_sigma_m,
    )


def _why_none(maps: SiteMaps, settings: LandingSettings) -> str:
    wanted = f"no clear circle {settings.clear_diameter_m:g} m across"
    slope_deg = float(np.median(maps.slope_deg[maps.measured]))
    if slope_deg > settings.max_slope_deg - 1:
        limit = f"the limit is {settings.max_slope_deg:g}°"
        return f"{wanted}: the ground slopes by about {slope_deg:.0f}°, and {limit}"
    if (maps.cost < 1).any():
        return f"{wanted}: the open ground is too uneven or steep, or was refused before"
    widest = f"the widest is {max(2 * maps.distance_m.max() - 1.5 * maps.grid.cell_m, 0):.1f} m"
    if not maps.hazard.any():
        return f"{wanted}: too much of the ground is blank, hidden or out of view, and {widest}"
    return f"{wanted} between obstacles and unmeasured ground: {widest}"
