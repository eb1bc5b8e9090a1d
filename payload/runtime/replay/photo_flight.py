"""The telemetry that an autopilot would have sent while each self-locating photo was taken."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from payload.adapters.formats.photos.photo_file import Photo
from payload.adapters.formats.photos.stated_pose import PhotoPose
from payload.geometry.terrain import Terrain
from payload.records.telemetry import Attitude, GimbalAttitude, Position, Telemetry
from payload.runtime.replay.photo_heights import photo_heights
from payload.settings import Settings
from payload.settings.changed import with_values

SAMPLE_OFFSETS_S = (-0.2, -0.1, 0.0, 0.1, 0.2)
LEAST_SPACING_S = 0.5  # so that two photos' samples never mix
FIRST_EXPOSURE_S = 10.0

LEAST_RTK_SIGMA_M, MOST_RTK_SIGMA_M = 0.1, 0.2
STATED_SIGMA_PERCENTILE = 90
# The pose was noted at the exposure, so delays that were measured on a live link do not apply to it.
NO_DELAYS = {"position_delay_s": 0.0, "camera_delay_s": 0.0, "camera_delay_sigma_s": 0.0}
# A small aircraft rocks between its last attitude sample and the exposure, and may give its course as yaw.
AIRFRAME_ERRORS = {
    "mount_sigma_deg": 4.0,
    "roll_sigma_deg": 4.0,
    "pitch_sigma_deg": 4.0,
    "yaw_sigma_deg": 8.0,
    "attitude_correlation_s": 1.0,
    "position_sigma_m": 2.5,
}


@dataclass(frozen=True, slots=True)
class PhotoFlight:
    exposures: list[tuple[float, Photo]]
    telemetry: Sequence[Telemetry]
    utc_offset_s: float | None
    settings: Settings  # with the errors of these poses, where the user has set none


def fly_photos(
    photos: Sequence[Photo], settings: Settings, terrain: Terrain | None, time_offset_s: float
) -> PhotoFlight:
    """The aircraft stands still at each pose, so errors in the photos' times cost nothing."""
    ordered = sorted(photos, key=lambda photo: photo.stamp.seconds if photo.stamp else math.inf)
    heights = photo_heights(ordered, terrain)
    stamps = [photo.stamp for photo in heights.photos if photo.stamp]
    start_s = min((stamp.seconds for stamp in stamps), default=0.0) - FIRST_EXPOSURE_S
    exposures: list[tuple[float, Photo]] = []
    telemetry: list[Telemetry] = []
    exposed_s = FIRST_EXPOSURE_S - LEAST_SPACING_S
    for photo in heights.photos:
        assert photo.pose
        exposed_s = max(exposed_s + LEAST_SPACING_S, photo.stamp.seconds - start_s if photo.stamp else 0.0)
        telemetry += _samples(photo.pose, exposed_s, heights.alt_amsl_m[photo.path], heights.home_alt_amsl_m)
        exposures.append((exposed_s, photo))
    in_utc = stamps and all(stamp.zone_known or time_offset_s for stamp in stamps)
    settings = _with_errors(settings, [photo.pose for photo in heights.photos if photo.pose], heights.sigma_m)
    return PhotoFlight(exposures, telemetry, start_s + time_offset_s if in_utc else None, settings)


def _with_errors(settings: Settings, poses: Sequence[PhotoPose], height_sigma_m: float) -> Settings:
    locate = settings.locate
    errors = {} if all(pose.stabilised for pose in poses) else dict(AIRFRAME_ERRORS)
    usual_m = errors.get("position_sigma_m", locate.position_sigma_m)
    stated_m = np.percentile([pose.position_sigma_m or usual_m for pose in poses], STATED_SIGMA_PERCENTILE)
    errors["position_sigma_m"] = max(
        float(stated_m), LEAST_RTK_SIGMA_M if stated_m <= MOST_RTK_SIGMA_M else usual_m
    )
    errors["height_bias_sigma_m"] = min(max(locate.height_bias_sigma_m, height_sigma_m), 100.0)
    unset = {name: value for name, value in errors.items() if name not in locate.model_fields_set}
    return with_values(with_values(settings, "locate", **unset, **NO_DELAYS), "camera", gimbal=True)


def _samples(pose: PhotoPose, exposed_s: float, amsl_m: float, home_amsl_m: float) -> Iterator[Telemetry]:
    heading_rad = pose.camera_rad[2] if pose.heading_rad is None else pose.heading_rad
    for offset_s in SAMPLE_OFFSETS_S:
        t_s = exposed_s + offset_s
        yield Attitude(t_s, t_s, 0.0, 0.0, heading_rad, (0.0, 0.0, 0.0))
        yield Position(t_s, t_s, pose.lat_deg, pose.lon_deg, amsl_m, amsl_m - home_amsl_m, (0.0, 0.0, 0.0))
        yield GimbalAttitude(t_s, t_s, *pose.camera_rad, yaw_from_north=True)
