"""Latitude and longitude as metres north and east of an origin."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np
import pymap3d

from payload.geometry.rotations import wrap_angle

EARTH_RADIUS_M = 6_371_000.0
WGS84_RADIUS_M = 6_378_137.0
WGS84_ECCENTRICITY_2 = 6.69437999014e-3


@dataclass(frozen=True, slots=True)
class LocalFrame:
    """The tangent plane at the origin, which needs no special case at the poles or the date line.

    Only north and east are mapped. Down is everywhere minus the altitude above sea level. Both methods take
    floats or arrays.
    """

    lat_deg: float
    lon_deg: float
    alt_amsl_m: float = 0.0  # the height at which distances are true

    @property
    def normal_radius_m(self) -> float:
        """From the ellipsoid at the origin, straight down to the Earth's axis."""
        sin = math.sin(math.radians(self.lat_deg))
        return WGS84_RADIUS_M / math.sqrt(1 - WGS84_ECCENTRICITY_2 * sin**2)

    def to_ne(self, lat_deg: Any, lon_deg: Any) -> tuple[Any, Any]:
        east, north, _ = pymap3d.geodetic2enu(
            lat_deg, lon_deg, self.alt_amsl_m, self.lat_deg, self.lon_deg, self.alt_amsl_m
        )
        return north, east

    def to_lat_lon(self, north_m: Any, east_m: Any) -> tuple[Any, Any]:
        """Bowring's formula. pymap3d's inverse costs a tenth of a whole step."""
        sin, cos = math.sin(math.radians(self.lat_deg)), math.cos(math.radians(self.lat_deg))
        normal_m = self.normal_radius_m
        up_m = self.alt_amsl_m - (np.square(north_m) + np.square(east_m)) / (2 * EARTH_RADIUS_M)
        outwards_m = (normal_m + up_m) * cos - np.multiply(north_m, sin)
        polar_m = (normal_m * (1 - WGS84_ECCENTRICITY_2) + up_m) * sin + np.multiply(north_m, cos)
        from_axis_m, squash = np.hypot(outwards_m, east_m), math.sqrt(1 - WGS84_ECCENTRICITY_2)
        reduced, bulge_m = np.arctan2(polar_m, squash * from_axis_m), WGS84_ECCENTRICITY_2 * WGS84_RADIUS_M
        lat = np.arctan2(
            polar_m + bulge_m / squash * np.sin(reduced) ** 3, from_axis_m - bulge_m * np.cos(reduced) ** 3
        )
        return np.degrees(lat), (np.degrees(np.arctan2(east_m, outwards_m)) + self.lon_deg + 180) % 360 - 180

    def reaches(self, lat_deg: float, lon_deg: float) -> bool:
        """Whether a point is on this side of the Earth. The far side maps onto the same plane."""
        lat, lat0, lon = map(math.radians, (lat_deg, self.lat_deg, lon_deg - self.lon_deg))
        return (
            abs(lat_deg) <= 90
            and math.sin(lat) * math.sin(lat0) + math.cos(lat) * math.cos(lat0) * math.cos(lon) > 0
        )

    def north_bearing_rad(self, lat_deg: float, lon_deg: float) -> float:
        """Where true north at a point lies in this frame. Add it to a heading measured there."""
        lat, lat0 = math.radians(lat_deg), math.radians(self.lat_deg)
        lon = wrap_angle(math.radians(lon_deg - self.lon_deg))
        north = math.sin(lat) * math.sin(lat0) * math.cos(lon) + math.cos(lat) * math.cos(lat0)
        return math.atan2(-math.sin(lat) * math.sin(lon), north)
