"""Faults in the stated camera angles that show only across a whole card."""

import logging
import math
import statistics
from collections.abc import Sequence
from dataclasses import replace

from payload.adapters.formats.photos.photo_file import Photo
from payload.adapters.formats.photos.skipping import usable
from payload.adapters.formats.photos.stated_pose import PhotoPose
from payload.geometry.rotations import from_euler, to_euler, wrap_angle
from payload.settings.camera import CameraSettings

MAX_YAW_FROM_HEADING_RAD = math.radians(20.0)
ADVICE = "If the camera was held at one angle, set mount_deg under [camera]: [0, -90, 0] looks straight down"

log = logging.getLogger(__name__)


def with_credible_angles(photos: Sequence[Photo], camera: CameraSettings) -> list[Photo]:
    """Some aircraft write zeros for angles that they do not record. Only `mount_deg` can replace those."""
    writes_yaw = {photo.camera for photo in photos if photo.pose and photo.pose.camera_rad[2]}
    turns = {
        photo.camera for photo in photos if photo.pose and _yaw_gap_rad(photo.pose) > MAX_YAW_FROM_HEADING_RAD
    }

    def fault(photo: Photo) -> str:
        if photo.pose and not any(photo.pose.camera_rad):
            return f"its gimbal angles are all zero, as a DJI Mini writes whatever the gimbal does. {ADVICE}"
        if photo.camera in turns and photo.camera not in writes_yaw:
            return f"its gimbal yaw is zero in every photo, whichever way the aircraft points. {ADVICE}"
        return ""

    if "mount_deg" in camera.model_fields_set:
        mounted = {photo.path: _mounted(photo, camera) for photo in photos if fault(photo)}
        photos = usable(photos, lambda photo: "" if mounted.get(photo.path, photo) else fault(photo))
        if mounted:
            log.info("%d photos lack gimbal angles, so mount_deg and the heading stand in", len(mounted))
        photos = [mounted.get(photo.path) or photo for photo in photos]
    else:
        photos = usable(photos, fault)
    gap_rad = statistics.median(_yaw_gap_rad(photo.pose) for photo in photos if photo.pose)
    if gap_rad > MAX_YAW_FROM_HEADING_RAD:
        log.warning(
            "the gimbal's yaw is typically %.0f° from the aircraft's heading. The gimbal's is used; if this "
            "gimbal cannot pan, that yaw is false and the positions are wrong",
            math.degrees(gap_rad),
        )
    return list(photos)


def _yaw_gap_rad(pose: PhotoPose) -> float:
    """Measured along the picture's rows: looking down, a yaw and a roll of 180° each cancel out."""
    if pose.heading_rad is None:
        return 0.0
    right_north, right_east, _ = from_euler(*pose.camera_rad)[:, 1]
    return abs(wrap_angle(math.atan2(-right_north, right_east) - pose.heading_rad))


def _mounted(photo: Photo, camera: CameraSettings) -> Photo | None:
    if photo.pose is None or photo.pose.heading_rad is None:
        return None
    mount = from_euler(*map(math.radians, camera.mount_deg))
    camera_rad = to_euler(from_euler(0.0, 0.0, photo.pose.heading_rad) @ mount)
    return replace(photo, pose=replace(photo.pose, camera_rad=camera_rad))
