"""Chooses the ground that rays meet: terrain, the rangefinder's height, or level with home."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from payload.geometry.ground import FlatGround, Ground
from payload.geometry.local_frame import LocalFrame
from payload.geometry.terrain import Terrain, TerrainGround
from payload.records.arrays import Array
from payload.records.telemetry import Home

NEAR_SIGMA_M = 0.5  # ground beside a place whose height is known
TERRAIN_SIGMA_M = 2.0  # SRTM's error from one place to the next
UNKNOWN_SLOPE = 0.015  # how fast ground assumed to be level departs from it
MAX_SIGMA_M = 20.0
MAX_DATUM_SHIFT_M = 110.0  # the geoid is never further from the ellipsoid


@dataclass(frozen=True, slots=True, eq=False)
class GroundHits:
    points_ned_m: Array  # NaN where a ray meets nothing
    slopes: Array  # rise per metre north and east
    sigma_m: Array  # of the ground's height
    follows_aircraft: bool  # measured from the aircraft, so it shares the altitude's error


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
        self._anchored = False
        self.home_alt_amsl_m = local.alt_amsl_m
        self.home_ne_m = (0.0, 0.0)

    @property
    def ground(self) -> Ground:
        """The ground for guidance. Where terrain has a void its height is NaN, which nothing may fly over."""
        return self._terrain or FlatGround(self.home_alt_amsl_m)

    def warm_up(self) -> None:
        self.ground.intersect(np.zeros(3), np.ones((1, 3)))
        self.ground.height_amsl_m(0.0, 0.0)
        self.ground.height_amsl_m(np.zeros(1), np.zeros(1))

    def hear_home(self, home: Home) -> float:
        """Move the terrain to meet home, once: the aircraft stood there, so both heights are of one spot.

        This removes the difference of datum and the barometer's offset. Returns the metres raised.
        """
        north_m, east_m = self.local.to_ne(home.lat_deg, home.lon_deg)
        self.home_ne_m = (float(north_m), float(east_m))
        if self._terrain is None or self._anchored:
            return 0.0
        rise_m = home.alt_amsl_m - float(self._terrain.height_amsl_m(*self.home_ne_m))
        if not abs(rise_m) <= MAX_DATUM_SHIFT_M:
            return 0.0
        self._terrain, self._anchored = RaisedGround(self._terrain, rise_m), True
        return rise_m

    def meet(self, origin_ned_m: Array, rays_ned: Array, measured_height_m: float | None) -> GroundHits:
        """Where terrain has nothing, level ground stands in with a wider error, so no find is lost."""
        if self._terrain is None:
            return self._meet_level(origin_ned_m, rays_ned, measured_height_m)
        points = self._terrain.intersect(origin_ned_m, rays_ned)
        missed = np.isnan(points[:, 0])
        if missed.all():
            return self._meet_level(origin_ned_m, rays_ned, measured_height_m)
        slopes, sigma_m = np.zeros((len(points), 2)), np.full(len(points), TERRAIN_SIGMA_M)
        slopes[~missed] = np.nan_to_num(np.column_stack(self._terrain.slope(*points[~missed, :2].T)))
        if missed.any():
            points[missed] = self._meet_level(origin_ned_m, rays_ned[missed], measured_height_m).points_ned_m
            sigma_m[missed] = MAX_SIGMA_M
        return GroundHits(points, slopes, sigma_m, follows_aircraft=False)

    def _meet_level(
        self, origin_ned_m: Array, rays_ned: Array, measured_height_m: float | None
    ) -> GroundHits:
        known_ne_m, alt_amsl_m, sigma_m = origin_ned_m[:2], math.nan, NEAR_SIGMA_M
        if measured_height_m is not None:
            alt_amsl_m = -origin_ned_m[2] - measured_height_m
        elif self._terrain is not None:
            alt_amsl_m, sigma_m = float(self._terrain.height_amsl_m(*known_ne_m)), MAX_SIGMA_M
        if math.isnan(alt_amsl_m):
            known_ne_m, alt_amsl_m = np.array(self.home_ne_m), self.home_alt_amsl_m
        points = FlatGround(alt_amsl_m).intersect(origin_ned_m, rays_ned)
        away_m = np.hypot(*(points[:, :2] - known_ne_m).T)
        sigmas_m = np.minimum(sigma_m + UNKNOWN_SLOPE * away_m, MAX_SIGMA_M)
        return GroundHits(points, np.zeros((len(points), 2)), sigmas_m, measured_height_m is not None)
