"""The telemetry that an autopilot would have sent while each self-locating photo was taken."""

import logging
import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass

from payload.adapters.formats.photos.photo_file import Photo, PhotoPose
from payload.errors import InputError
from payload.geometry.local_frame import LocalFrame
from payload.geometry.terrain import Terrain, TerrainGround
from payload.records.telemetry import Attitude, GimbalAttitude, Position, Telemetry

SAMPLE_OFFSETS_S = [tenths / 10 for tenths in range(-6, 7)]  # wide enough for any delay that is estimated
LEAST_SPACING_S = 1.5  # so that two photos' samples never mix
FIRST_EXPOSURE_S = 10.0
HEIGHT_DISAGREEMENT_M = 20.0

log = logging.getLogger(__name__)


@dataclass(frozen=True, slots=True)
class PhotoFlight:
    exposures: list[tuple[float, Photo]]
    telemetry: Sequence[Telemetry]
    utc_offset_s: float | None


def fly_photos(photos: Sequence[Photo], terrain: Terrain | None, time_offset_s: float) -> PhotoFlight:
    """The aircraft stands still at each pose, so errors in the photos' times cost nothing."""
    stamps = [photo.stamp for photo in photos if photo.stamp]
    start_s = min((stamp.seconds for stamp in stamps), default=0.0) - FIRST_EXPOSURE_S
    exposures: list[tuple[float, Photo]] = []
    telemetry: list[Telemetry] = []
    exposed_s = FIRST_EXPOSURE_S - LEAST_SPACING_S
    for photo in sorted(photos, key=lambda photo: photo.stamp.seconds if photo.stamp else math.inf):
        assert photo.pose
        exposed_s = max(exposed_s + LEAST_SPACING_S, photo.stamp.seconds - start_s if photo.stamp else 0.0)
        heights_m = _heights_m(photo.pose, photo.path.name, terrain, check=not exposures)
        telemetry += _samples(photo.pose, exposed_s, *heights_m)
        exposures.append((exposed_s, photo))
    in_utc = stamps and all(stamp.zone_known or time_offset_s for stamp in stamps)
    return PhotoFlight(exposures, telemetry, start_s + time_offset_s if in_utc else None)


def _heights_m(pose: PhotoPose, name: str, terrain: Terrain | None, check: bool) -> tuple[float, float]:
    """Above sea level and above home."""
    amsl_m, above_home_m = pose.alt_amsl_m, pose.alt_above_home_m
    ground_m = math.nan
    if terrain is not None:
        ground_m = float(
            TerrainGround(terrain, LocalFrame(pose.lat_deg, pose.lon_deg)).height_amsl_m(0.0, 0.0)
        )
    if above_home_m is None:
        if amsl_m is None or math.isnan(ground_m):
            raise InputError(
                f"{name} does not give its height above the ground; set a [terrain] file that covers it"
            )
        return amsl_m, amsl_m - ground_m
    if amsl_m is None:
        return above_home_m + (0.0 if math.isnan(ground_m) else ground_m), above_home_m
    if check and abs(amsl_m - ground_m - above_home_m) > HEIGHT_DISAGREEMENT_M:
        log.warning(
            "%s is %.0f m above its take-off point but %.0f m above the terrain file. Drones often misjudge "
            "sea level; over flat ground, leave the terrain file out",
            *(name, above_home_m, amsl_m - ground_m),
        )
    return amsl_m, above_home_m


def _samples(pose: PhotoPose, exposed_s: float, amsl_m: float, above_home_m: float) -> Iterator[Telemetry]:
    for offset_s in SAMPLE_OFFSETS_S:
        t_s = exposed_s + offset_s
        yield Attitude(t_s, t_s, 0.0, 0.0, pose.heading_rad, (0.0, 0.0, 0.0))
        yield Position(t_s, t_s, pose.lat_deg, pose.lon_deg, amsl_m, above_home_m, (0.0, 0.0, 0.0))
        yield GimbalAttitude(t_s, t_s, *pose.camera_rad, yaw_from_north=True)
