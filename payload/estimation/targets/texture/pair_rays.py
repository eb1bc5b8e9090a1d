"""Turns the pixels of tracked features into rays from the two cameras, and finds the map beneath them."""

import math
from dataclasses import dataclass

import numpy as np

from payload.estimation.aircraft.ground_surface import GroundSurface
from payload.estimation.targets.pose_errors import CorrectedPose
from payload.estimation.targets.texture.pair_fit import Pair, Rays
from payload.geometry.ground import FlatGround
from payload.geometry.lens import Lens
from payload.geometry.rotations import cross_matrix
from payload.records.arrays import Array
from payload.records.step import HeightSource
from payload.vision.feature_tracker import reduction

LEAST_FEATURES = 16
LEAST_DEPRESSION = math.sin(math.radians(15.0))
LEAST_DEPTH_M = 3.0


@dataclass(frozen=True, slots=True, eq=False)
class PlacedPair:
    pair: Pair
    centre_ne_m: Array  # of the features
    has_terrain: bool  # beneath every one of them


def place_pair(
    pixels: Array,
    lens: Lens,
    poses: tuple[CorrectedPose, CorrectedPose],
    readout_s: float,
    surface: GroundSurface,
    rise_m: float,
) -> PlacedPair | None:
    """`rise_m` is the expected height of the surface above the map. None if too few features are usable."""
    earlier = _rays(pixels[:, :2], lens, poses[0], readout_s)
    later = _rays(pixels[:, 2:], lens, poses[1], readout_s)
    kept = (earlier.directions[:, 2] > LEAST_DEPRESSION) & (later.directions[:, 2] > 0)  # not NaN, either
    origin = poses[0].camera.position_ned_m
    level_amsl_m = surface.mapped_amsl_m(origin[0], origin[1]) + rise_m
    if kept.sum() < LEAST_FEATURES or -origin[2] - level_amsl_m < LEAST_DEPTH_M:
        return None
    earlier, later = earlier[kept], later[kept]
    points = surface.raised(rise_m).intersect(origin, earlier.directions)
    is_mapped = not np.isnan(points).any()
    if not is_mapped:
        points = FlatGround(level_amsl_m).intersect(origin, earlier.directions)
    centre = points.mean(axis=0)
    if not centre[2] - origin[2] > LEAST_DEPTH_M:
        return None
    pair = Pair(
        earlier,
        later,
        rise_m=rise_m,
        depths_m=points[:, 2] - earlier.origins_ned_m[:, 2],
        depth_m=float(centre[2] - origin[2]),
        from_centre_ne_m=points[:, :2] - centre[:2],
        pixel_rad=reduction(lens.width, lens.height) / lens.focal_px,
        corner_rad=math.atan(math.hypot(*lens.centre_px) / lens.focal_px),
    )
    return PlacedPair(pair, centre[:2], is_mapped and surface.source is HeightSource.TERRAIN)


def _rays(pixels: Array, lens: Lens, pose: CorrectedPose, readout_s: float) -> Rays:
    late_s = readout_s * (pixels[:, 1:] / max(lens.height - 1, 1) - 0.5)
    directions = lens.unproject(np.ascontiguousarray(pixels)) @ pose.camera.ned_from_camera.T
    return Rays(
        pose.camera.position_ned_m + late_s * pose.motion[:3],
        directions + late_s * (directions @ cross_matrix(pose.motion[3:]).T),
        pose.camera.ned_from_camera[:, 2],
    )
