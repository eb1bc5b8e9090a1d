"""How high an aircraft may fly and still find a marker."""

from dataclasses import dataclass

import numpy as np

from payload.estimation.search.detection import DetectionModel
from payload.geometry.footprint import pixels_per_m2
from payload.geometry.ground import FlatGround
from payload.geometry.lens import Lens
from payload.geometry.pose import CameraPose
from payload.geometry.rotations import body_from_camera
from payload.settings import Settings

SHARE_OF_BEST = 0.9
POINTS_A_SIDE = 9


@dataclass(frozen=True, slots=True)
class Ceiling:
    """Heights above level ground in level flight; None where that part of the picture shows sky."""

    marker_m: float
    span_px: float
    chance: float
    centre_m: float | None
    whole_picture_m: float | None


def ceiling(settings: Settings, lens: Lens) -> Ceiling:
    """The height at which the chance in one frame falls to 90% of its best."""
    model = DetectionModel.from_settings(settings.search)
    m_per_px = min(
        model.coarsest_m_per_px(SHARE_OF_BEST), model.target_size_m / settings.detect.min_pixels**0.5
    )
    pose = CameraPose(np.array([0.0, 0.0, -1.0]), body_from_camera(settings.camera.mount_deg))
    lattice = np.linspace(lens.corners_px[0], lens.corners_px[2], POINTS_A_SIDE)
    pixels = np.stack(np.meshgrid(*lattice.T), axis=-1).reshape(-1, 2)
    heights_m = m_per_px * np.sqrt(pixels_per_m2(lens, pose, FlatGround(0.0), pixels))
    centre_m, least_m = (
        float(h) if np.isfinite(h) else None for h in (heights_m[len(pixels) // 2], heights_m.min())
    )
    return Ceiling(
        model.target_size_m, model.target_size_m / m_per_px, float(model.chance(m_per_px)), centre_m, least_m
    )
