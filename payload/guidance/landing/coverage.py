"""How low the camera still sees the whole site, and so anyone who steps onto it."""

import numpy as np

from payload.geometry.lens import Lens
from payload.geometry.rotations import body_from_camera
from payload.guidance.landing import paths
from payload.guidance.landing.heading import camera_slope_ne, hover_attitude
from payload.guidance.landing.site_watch import points_round
from payload.records.arrays import Array
from payload.settings import Settings
from payload.settings.approach import ApproachSettings

WANTED_M = 3.0  # a sinking aircraft that gives way from here stays above a person's head
HEIGHTS_M = np.arange(300, 0, -1) / 10


def glide_offset_m(approach: ApproachSettings, slope_ne: Array, height_m: float) -> Array:
    """From the site to the glide slope. A landing target is handed over from straight above it."""
    low_m = approach.dead_reckoning_height_m
    overhead_m = low_m / 2 if approach.feeds_vision else low_m
    return paths.glide_point(np.zeros(3), slope_ne, height_m, overhead_m, centred_m=low_m)


def lowest_whole_view_m(settings: Settings, lens: Lens, lean_ne: Array, heading_rad: float) -> float:
    """The height on the glide slope below which part of the clear circle is out of view."""
    mount, ned_from_body = body_from_camera(settings.camera.mount_deg), hover_attitude(lean_ne, heading_rad)
    slope_ne = camera_slope_ne(lean_ne, heading_rad, mount)
    rim = np.array(
        [(*point, 0.0) for point in points_round(np.zeros(2), settings.landing.clear_diameter_m / 2)]
    )
    bodies = np.array([glide_offset_m(settings.approach, slope_ne, height_m) for height_m in HEIGHTS_M])
    cameras = bodies + ned_from_body @ settings.camera.lever_arm_m
    rays = (rim - cameras[:, None]) @ ned_from_body @ mount
    is_whole = lens.contains(lens.project(rays)).all(axis=1)
    return float(HEIGHTS_M[max(int(np.argmin(is_whole)) - 1, 0)])
