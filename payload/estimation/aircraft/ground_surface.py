"""The ground as the payload believes it to be: the map, and what has been measured against it.

The map is the terrain file, or without one level ground at the take-off point's altitude. A "rise" is a
height above the map. `height.estimator` keeps the measurements here up to date.
"""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from payload.estimation.aircraft.height.range_monitor import NEAR_FIELD_M
from payload.geometry.ground import FlatGround, Ground
from payload.geometry.local_frame import LocalFrame
from payload.geometry.measured_ground import rises_at
from payload.geometry.terrain import Terrain, TerrainGround
from payload.records.arrays import Array, Vec2
from payload.records.step import HeightSource
from payload.records.telemetry import Home

NEAR_SIGMA_M = 0.5  # ground beside a point whose height is known
TERRAIN_SIGMA_M = 2.0  # SRTM's error from one point to the next
# How fast ground that is assumed to be level departs from it: within a flying field's size, and beyond.
FIELD_M, FIELD_SLOPE, UNKNOWN_SLOPE = 150.0, 0.015, 0.2
MAX_SIGMA_M = 20.0
AGREES_M = 5.0  # a smaller rise is within the usual errors of the altitude and the map
TALLEST_CANOPY_M = 30.0
MAX_DATUM_SHIFT_M = 110.0  # the geoid is never further from the ellipsoid


@dataclass(frozen=True, slots=True, eq=False)
class GroundHits:
    points_ned_m: Array  # NaN where a ray meets nothing
    slopes: Array  # rise per metre north and east
    sigma_m: Array  # of the ground's height
    follows_aircraft: bool  # measured from the aircraft, so it shares the altitude's error
    is_assumed: bool = False  # measured by neither a terrain file nor a rangefinder


@dataclass(frozen=True, slots=True)
class SeenGround:
    """The surface in the camera's view, as tracked features show it. It may be canopy."""

    seen_s: float
    rise_m: float
    relief_m: float  # how much the rise varies across the view
    altitude_error_m: float  # the true altitude less the reported one, which the rise allows for
    sigma_m: float  # of the aircraft's height above this surface
    cover_m: float  # how tall the trees or buildings may be, going by the surface's roughness

    @property
    def ground_rise_m(self) -> float:
        """Finds lie on the ground, so a rise that cover can explain is put down to that."""
        return self.rise_m - min(self.cover_m, max(self.rise_m, 0.0))


@dataclass(frozen=True, slots=True)
class RaisedGround:
    ground: Ground
    rise_m: float

    def height_amsl_m(self, north_m: Any, east_m: Any) -> Any:
        return self.ground.height_amsl_m(north_m, east_m) + self.rise_m

    def slope(self, north_m: Any, east_m: Any) -> tuple[Any, Any]:
        return self.ground.slope(north_m, east_m)

    def intersect(self, origin_ned_m: ArrayLike, rays_ned: ArrayLike) -> Array:
        down = np.array([0.0, 0.0, self.rise_m])
        return self.ground.intersect(np.asarray(origin_ned_m) + down, rays_ned) - down


class GroundSurface:
    def __init__(self, terrain: Terrain | None, local: LocalFrame) -> None:
        self.local = local
        self._terrain: Ground | None = None if terrain is None else TerrainGround(terrain, local)
        self.terrain_raised_m: float | None = None  # to meet the take-off point, once that is known
        self.take_off_alt_amsl_m = local.alt_amsl_m
        self.take_off_ne_m = self.home_ne_m = (0.0, 0.0)
        self.cautious: Ground | None = None
        self.likely_rise_m = 0.0  # beneath the aircraft
        self.disputed_rise_m = 0.0  # by a reading that is neither confirmed nor refuted
        self.seen: SeenGround | None = None  # while it is recent

    @property
    def source(self) -> HeightSource:
        return HeightSource.TAKE_OFF if self._terrain is None else HeightSource.TERRAIN

    @property
    def mapped(self) -> Ground:
        """Where terrain has a void its height is NaN, which nothing may fly over."""
        return self._terrain or FlatGround(self.take_off_alt_amsl_m)

    @property
    def ground(self) -> Ground:
        """The ground for guidance: the highest that any credible source shows."""
        return self.cautious or self.mapped

    def raised(self, rise_m: float) -> Ground:
        if self._terrain is None:
            return FlatGround(self.take_off_alt_amsl_m + rise_m)
        return RaisedGround(self._terrain, rise_m) if rise_m else self._terrain

    def mapped_amsl_m(self, north_m: float, east_m: float) -> float:
        """Never NaN: the take-off ground stands in for a void."""
        alt_amsl_m = float(self.mapped.height_amsl_m(north_m, east_m))
        return self.take_off_alt_amsl_m if math.isnan(alt_amsl_m) else alt_amsl_m

    def warm_up(self) -> None:
        self.mapped.intersect(np.zeros(3), np.ones((1, 3)))
        self.mapped.height_amsl_m(0.0, 0.0)
        self.mapped.height_amsl_m(np.zeros(1), np.zeros(1))
        rises_at(np.zeros((1, 3)), np.zeros(1), np.zeros(1))

    def hear_home(self, home: Home, is_take_off_point: bool = True) -> float:
        """Move the terrain to meet the take-off point, once, since both heights are then of one spot.

        This removes the difference of datum and the barometer's offset. Returns the metres raised.
        """
        north_m, east_m = self.local.to_ne(home.lat_deg, home.lon_deg)
        self.home_ne_m = (float(north_m), float(east_m))
        self.take_off_ne_m = self.home_ne_m if is_take_off_point else self.take_off_ne_m
        if self._terrain is None or self.terrain_raised_m is not None or not is_take_off_point:
            return 0.0
        rise_m = home.alt_amsl_m - float(self._terrain.height_amsl_m(*self.home_ne_m))
        if not abs(rise_m) <= MAX_DATUM_SHIFT_M:
            return 0.0
        self._terrain, self.terrain_raised_m = RaisedGround(self._terrain, rise_m), rise_m
        return rise_m

    def rise_m(self, origin_ned_m: Array, measured_height_m: float | None) -> float:
        """The likeliest rise beneath a camera. A terrain file stands while the sources agree."""
        rise_m = self.likely_rise_m
        if measured_height_m is not None:
            north_m, east_m, down_m = origin_ned_m.tolist()
            rise_m = -down_m - measured_height_m - self.mapped_amsl_m(north_m, east_m)
            if self._terrain is None:
                return rise_m
        return rise_m if abs(rise_m) > AGREES_M else 0.0

    def searched_rise_m(self, origin_ned_m: Array, measured_height_m: float | None) -> float:
        """The same for the search map, which heeds a disputed reading too: less of nearer ground is seen.

        An echo from right beneath the sensor is more likely a leaf or a leg, and is left out.
        """
        rise_m, (north_m, east_m, down_m) = (
            self.rise_m(origin_ned_m, measured_height_m),
            origin_ned_m.tolist(),
        )
        is_far = -down_m - self.mapped_amsl_m(north_m, east_m) - self.disputed_rise_m > NEAR_FIELD_M
        return max(rise_m, self.disputed_rise_m) if self.disputed_rise_m and is_far else rise_m

    def sigma_beneath_m(self, ne_m: Vec2, is_measured: bool) -> float:
        """The standard deviation of the ground's height directly beneath the aircraft."""
        if is_measured:
            return NEAR_SIGMA_M
        level_m = _level_sigma_m(math.dist(ne_m, self.take_off_ne_m))
        mapped_m = float(level_m) if self._terrain is None else TERRAIN_SIGMA_M
        return math.hypot(mapped_m, self._disagreement_sigma_m(self.likely_rise_m))

    def meet(self, origin_ned_m: Array, rays_ned: Array, measured_height_m: float | None) -> GroundHits:
        """Where rays meet the ground.

        Off the terrain, level ground is used with a wider error, so no find is lost.
        """
        rise_m, is_measured = self.rise_m(origin_ned_m, measured_height_m), measured_height_m is not None
        if self._terrain is None:
            return self._meet_level(origin_ned_m, rays_ned, measured_height_m, rise_m)
        points = self.raised(rise_m).intersect(origin_ned_m, rays_ned)
        missed = np.isnan(points[:, 0])
        if missed.all():
            return self._meet_level(origin_ned_m, rays_ned, measured_height_m, rise_m)
        slopes = np.zeros((len(points), 2))
        slopes[~missed] = np.nan_to_num(np.column_stack(self._terrain.slope(*points[~missed, :2].T)))
        sigma_m = np.full(len(points), math.hypot(TERRAIN_SIGMA_M, self._in_view_sigma_m(rise_m)))
        if missed.any():
            level = self._meet_level(origin_ned_m, rays_ned[missed], measured_height_m, rise_m)
            points[missed], sigma_m[missed] = level.points_ned_m, MAX_SIGMA_M
        return GroundHits(points, slopes, sigma_m, follows_aircraft=is_measured and bool(rise_m))

    def _meet_level(
        self, origin_ned_m: Array, rays_ned: Array, measured_height_m: float | None, rise_m: float
    ) -> GroundHits:
        north_m, east_m, down_m = origin_ned_m.tolist()
        if measured_height_m is None:
            known_ne_m, alt_amsl_m = self.take_off_ne_m, self.mapped_amsl_m(north_m, east_m) + rise_m
        else:
            known_ne_m, alt_amsl_m = (north_m, east_m), -down_m - measured_height_m
        points = FlatGround(alt_amsl_m).intersect(origin_ned_m, rays_ned)
        sigmas_m = _level_sigma_m(np.hypot(*(points[:, :2] - known_ne_m).T))
        is_measured = measured_height_m is not None
        if not is_measured and self._terrain is not None:
            sigmas_m[:] = MAX_SIGMA_M
        sigmas_m = np.hypot(sigmas_m, self._in_view_sigma_m(rise_m))
        return GroundHits(points, np.zeros((len(points), 2)), sigmas_m, is_measured, not is_measured)

    def _in_view_sigma_m(self, rise_m: float) -> float:
        """For ground taken to lie at this rise: the sources' disagreement, and what features add to it."""
        sigma_m, seen = self._disagreement_sigma_m(rise_m), self.seen
        return math.hypot(sigma_m, seen.relief_m, (seen.rise_m - rise_m) / 2) if seen else sigma_m

    def _disagreement_sigma_m(self, rise_m: float) -> float:
        """Where the sources disagree either may be right: a rangefinder may be seeing trees, for one."""
        apart_m = max(abs(rise_m), abs(self.disputed_rise_m - rise_m) if self.disputed_rise_m else 0.0)
        return min(apart_m, TALLEST_CANOPY_M) / 2 if apart_m > AGREES_M else 0.0


def _level_sigma_m(from_known_m: Any) -> Any:
    beyond_m = np.maximum(from_known_m - FIELD_M, 0.0)
    return np.minimum(NEAR_SIGMA_M + FIELD_SLOPE * from_known_m + UNKNOWN_SLOPE * beyond_m, MAX_SIGMA_M)
