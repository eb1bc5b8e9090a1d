"""How high each photo was taken.

A drone knows its height above the take-off point well, and its altitude above sea level badly: a barometer
or an ellipsoid puts that tens of metres out. A terrain file needs the second, and no photo says where the
take-off point was.
"""

import itertools
import logging
import math
import statistics
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from payload.adapters.formats.photos.photo_file import Photo
from payload.adapters.formats.photos.skipping import usable
from payload.adapters.formats.photos.stated_pose import PhotoPose
from payload.geometry.local_frame import LocalFrame
from payload.geometry.terrain import Terrain, TerrainGround

LEAST_HEIGHT_M = 1.0
AGREES_M = 5.0
NEW_FLIGHT_S = 120.0  # without a photo: time enough to land and start again
TAKE_OFF_REACH_M, TAKE_OFF_SAMPLES = 1000.0, 21  # how far from its first photo an aircraft may have started
SEA_LEVEL_SIGMA_M = 15.0
WARN_SEA_LEVEL_M = 30.0

ASK_FOR_TERRAIN = "set a [terrain] file that covers it"

log = logging.getLogger(__name__)


@dataclass(frozen=True, slots=True)
class PhotoHeights:
    photos: list[Photo]  # those that are above the ground
    alt_amsl_m: dict[Path, float]
    home_alt_amsl_m: float  # of the level ground that stands in where there is no terrain
    sigma_m: float  # of the error in the height above the ground that the photos share


def photo_heights(photos: Sequence[Photo], terrain: Terrain | None) -> PhotoHeights:
    """`photos` all have poses, and are in order of time."""
    poses = {photo.path: photo.pose for photo in photos if photo.pose}
    first = poses[photos[0].path]
    local = LocalFrame(first.lat_deg, first.lon_deg)
    ground = terrain and TerrainGround(terrain, local)
    beneath_m = {
        path: float(ground.height_amsl_m(*local.to_ne(pose.lat_deg, pose.lon_deg))) if ground else math.nan
        for path, pose in poses.items()
    }
    altitudes_m: dict[Path, float] = {}
    level_m, sigma_m = math.nan, 0.0
    for flight in _flights(photos):
        home_m, home_sigma_m = _take_off_m(flight, terrain, beneath_m)
        level_m = home_m if math.isnan(level_m) else level_m
        if all(math.isnan(beneath_m[photo.path]) for photo in flight):
            home_m = level_m  # every flight without terrain is over the same level ground
        sigma_m = max(sigma_m, home_sigma_m)
        altitudes_m |= {photo.path: _altitude_m(poses[photo.path], home_m) for photo in flight}
    if math.isnan(level_m):
        level_m = next((height_m for height_m in beneath_m.values() if not math.isnan(height_m)), 0.0)

    def fault(photo: Photo) -> str:
        return _fault(poses[photo.path], altitudes_m[photo.path], beneath_m[photo.path])

    kept = usable(photos, fault)
    unmapped = [pose for path, pose in poses.items() if math.isnan(beneath_m[path])]
    if terrain and unmapped:
        log.warning("the terrain file does not cover %d of the photos", len(unmapped))
    # A photo from below the take-off point proves that the ground under the others is lower too.
    fall_m = max((-(pose.alt_above_home_m or 0.0) for pose in unmapped), default=0.0)
    return PhotoHeights(kept, altitudes_m, level_m, max(sigma_m, 2 * fall_m if fall_m > AGREES_M else 0.0))


def _altitude_m(pose: PhotoPose, home_m: float) -> float:
    if pose.alt_above_home_m is not None:
        return home_m + pose.alt_above_home_m
    return math.nan if pose.alt_amsl_m is None else pose.alt_amsl_m


def _fault(pose: PhotoPose, alt_amsl_m: float, ground_m: float) -> str:
    if math.isnan(alt_amsl_m):
        return "it states no height or altitude"
    if not math.isnan(ground_m):
        is_low = alt_amsl_m - ground_m < LEAST_HEIGHT_M
        return "its altitude is at or below the ground in the terrain file" if is_low else ""
    if pose.alt_above_home_m is None:
        return f"it does not give its height above the ground; {ASK_FOR_TERRAIN}"
    if pose.alt_above_home_m < LEAST_HEIGHT_M:
        return f"its height is at or below the assumed ground at the take-off point; {ASK_FOR_TERRAIN}"
    return ""


def _flights(photos: Sequence[Photo]) -> Iterator[Sequence[Photo]]:
    """A card may hold several flights, each with its own take-off point and its own error in sea level."""
    start = 0
    for index, (before, after) in enumerate(itertools.pairwise(photos), 1):
        gap_s = after.stamp.seconds - before.stamp.seconds if before.stamp and after.stamp else 0.0
        if gap_s > NEW_FLIGHT_S and not abs(_stated_home_m([after]) - _stated_home_m([before])) < 1.0:
            yield photos[start:index]
            start = index
    yield photos[start:]


def _stated_home_m(photos: Sequence[Photo]) -> float:
    homes_m = [
        pose.alt_amsl_m - pose.alt_above_home_m
        for photo in photos
        if (pose := photo.pose) and pose.alt_amsl_m is not None and pose.alt_above_home_m is not None
    ]
    return statistics.median(homes_m) if homes_m else math.nan


def _take_off_m(
    flight: Sequence[Photo], terrain: Terrain | None, beneath_m: dict[Path, float]
) -> tuple[float, float]:
    """The take-off point's altitude, and the standard deviation that this gives the heights.

    The stated altitude stands if some ground near by is that high. Otherwise sea level was misjudged, and the
    ground under the first photo stands in. Either may be wrong, so the deviation allows for the other.
    """
    stated_m = _stated_home_m(flight)
    first = next((photo for photo in flight if not math.isnan(beneath_m[photo.path])), None)
    if terrain is None or first is None or first.pose is None:
        return 0.0 if math.isnan(stated_m) else stated_m, 0.0
    first_m = beneath_m[first.path]
    if all(photo.pose and photo.pose.alt_above_home_m is None for photo in flight):
        return first_m, SEA_LEVEL_SIGMA_M
    offsets_m = np.linspace(-TAKE_OFF_REACH_M, TAKE_OFF_REACH_M, TAKE_OFF_SAMPLES)
    north_m, east_m = (grid.ravel() for grid in np.meshgrid(offsets_m, offsets_m))
    ground = TerrainGround(terrain, LocalFrame(first.pose.lat_deg, first.pose.lon_deg))
    near_m = np.append(ground.height_amsl_m(north_m, east_m), first_m)
    if math.isnan(stated_m):
        return first_m, float(np.sqrt(np.nanmean((near_m - first_m) ** 2)))
    sigma_m = min(abs(stated_m - first_m) / 2, SEA_LEVEL_SIGMA_M)
    beyond_m = max(np.nanmin(near_m) - stated_m, stated_m - np.nanmax(near_m))
    if beyond_m <= AGREES_M:
        return stated_m, sigma_m
    log.log(
        logging.WARNING if beyond_m > WARN_SEA_LEVEL_M else logging.INFO,
        "%s puts its take-off point at %.0f m, but no ground within %g m is at that altitude. It is taken to "
        "be at %.0f m, as is the ground under that photo, and the ellipses allow for the difference",
        *(first.path.name, stated_m, TAKE_OFF_REACH_M, first_m),
    )
    return first_m, max(sigma_m, float(np.sqrt(np.nanmean((near_m - first_m) ** 2))))
