"""The ground that the frames covered, roughly: from the aircraft's newest state at each frame."""

import math
from collections.abc import Iterator, Sequence

import cv2
import numpy as np

from payload.geometry.ground import FlatGround
from payload.geometry.local_frame import LocalFrame
from payload.geometry.rotations import FRD_FROM_CAMERA, body_from_camera, from_euler
from payload.geometry.terrain import TerrainGround
from payload.ground.report.digest import ExposureSample
from payload.pipeline import Assets
from payload.records.arrays import Array
from payload.settings.camera import CameraSettings

MAX_RANGE_IN_HEIGHTS = 6.0  # flatter rays show too little to count as searched
AREA_GRID_PX = 2000


def footprints(
    exposures: Sequence[ExposureSample], camera: CameraSettings, assets: Assets, local: LocalFrame
) -> Iterator[Array]:
    """Corners in metres north and east, on level ground as high as that beneath the aircraft."""
    rays = assets.lens.unproject(assets.lens.corners_px)
    terrain = TerrainGround(assets.terrain, local) if assets.terrain else None
    for exposure in exposures:
        vehicle = exposure.vehicle
        position = np.array(local.to_ne(vehicle.lat_deg, vehicle.lon_deg))
        ground_m = float((terrain or FlatGround(vehicle.home_alt_amsl_m)).height_amsl_m(*position))
        height_m = vehicle.alt_amsl_m - (ground_m if math.isfinite(ground_m) else vehicle.home_alt_amsl_m)
        rays_ned = rays @ _ned_from_camera(exposure, camera).T
        if height_m > 0 and np.isfinite(rays_ned).all():
            down = np.maximum(rays_ned[:, 2:], 1 / MAX_RANGE_IN_HEIGHTS)
            if (rays_ned[:, 2:] >= down).any():
                yield position + rays_ned[:, :2] * height_m / down


def _ned_from_camera(exposure: ExposureSample, camera: CameraSettings) -> Array:
    gimbal, attitude_rad = exposure.gimbal, exposure.vehicle.attitude_rad
    if gimbal is None:
        return from_euler(*attitude_rad) @ body_from_camera(camera.mount_deg)
    yaw_rad = gimbal.yaw_rad + (0.0 if gimbal.yaw_from_north else attitude_rad[2])
    return from_euler(gimbal.roll_rad, gimbal.pitch_rad, yaw_rad) @ FRD_FROM_CAMERA


def covered_area_m2(polygons: Sequence[Array]) -> float:
    """The area of their union."""
    if not polygons:
        return 0.0
    corners = np.concatenate(polygons)
    low, cell_m = corners.min(axis=0), max(np.ptp(corners, axis=0).max() / AREA_GRID_PX, 1e-3)
    grid = np.zeros((AREA_GRID_PX + 1, AREA_GRID_PX + 1), np.uint8)
    for polygon in polygons:
        cv2.fillPoly(grid, [np.round((polygon - low) / cell_m).astype(np.int32)], (1,))
    return float(np.count_nonzero(grid) * cell_m**2)
