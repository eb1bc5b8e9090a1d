"""Projects blobs onto the ground, and says how each point moves with an error in the camera's pose."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from payload.estimation.aircraft.ground_surface import GroundSurface
from payload.estimation.targets.pose_errors import CorrectedPose
from payload.geometry.lens import Lens
from payload.jit import kernel
from payload.records.arrays import Array
from payload.records.frame import Blob
from payload.settings.locate import LocateSettings

MIN_DEPRESSION = math.sin(math.radians(3.0))  # nearer the horizon, a degree of error doubles the range
CENTROID_SHARE = 0.05  # light and partial cover move a blob's centre by this share of its length
SLACK_SIGMAS = 2.0
ASSUMED_SLACK, MAX_SLACK = 0.4, 0.6  # shares of the height: for unmeasured ground, and at most
LEVEL = np.zeros(2)
_PIXEL_AND_NEIGHBOURS = np.array([[0.0, 0.0], [1.0, 0.0], [0.0, 1.0]])


@dataclass(frozen=True, slots=True, eq=False)
class GroundFix:
    blob: Blob
    point_ned_m: Array
    slope: Array
    ground_sigma_m: float
    ground_follows_aircraft: bool
    metres_per_px: float
    frame_area_m2: float  # what a whole frame covers at this scale
    jacobian: Array  # 2 x 6, at the point's own height
    noise_ne_m2: Array  # from the pixel alone
    depth_m: float = math.inf  # of the point below the camera
    height_slack_m: float = 0.0  # how wrong that may plausibly be
    fitting_depths_m: tuple[float, float] | None = None  # set if it has a marker's size only at other depths

    @property
    def size_m(self) -> float:
        return self.blob.length_px * self.metres_per_px


@kernel
def point_jacobian(offset_ned_m: Array, slope: Array) -> Array:
    """How a ground point (3) moves with the camera's shift and small turn (6).

    With d from the camera to the point and n normal to the ground: dp = (I - d n' / n.d) (dc + dr x d).
    """
    north, east, down = offset_ned_m
    moved = np.array(
        [
            [1.0, 0.0, 0.0, 0.0, down, -east],
            [0.0, 1.0, 0.0, -down, 0.0, north],
            [0.0, 0.0, 1.0, east, -north, 0.0],
        ]
    )
    towards = slope[0] * north + slope[1] * east + down
    for column in range(6):
        along_ray = (slope[0] * moved[0, column] + slope[1] * moved[1, column] + moved[2, column]) / towards
        for row in range(3):
            moved[row, column] -= offset_ned_m[row] * along_ray
    return moved


def place(
    blobs: Sequence[Blob],
    lens: Lens,
    pose: CorrectedPose,
    surface: GroundSurface,
    *,
    readout_s: float,
    settings: LocateSettings,
    measured_height_m: float | None,
) -> list[GroundFix | None]:
    """One fix for each blob, or None where its ray meets no ground. The pose is that of the middle row."""
    pixels = np.array([(blob.x, blob.y) for blob in blobs])
    bundles = lens.unproject((pixels[:, None] + _PIXEL_AND_NEIGHBOURS).reshape(-1, 2)).reshape(-1, 3, 3)
    bundles[np.isnan(bundles)] = 0.0
    solid_angles = np.abs(np.linalg.det(bundles)).tolist()
    rays = bundles[:, 0] @ pose.camera.ned_from_camera.T
    origin = pose.camera.position_ned_m
    hits = surface.meet(origin, rays, measured_height_m)

    points = np.ascontiguousarray(hits.points_ned_m)  # as the filter's kernels are compiled for
    offsets = points - origin
    jacobians = np.array([point_jacobian(offset, LEVEL)[:2] for offset in offsets])
    with np.errstate(invalid="ignore"):  # a ray may meet no ground
        per_turn_m2 = jacobians[:, :, 3:] @ jacobians[:, :, 3:].transpose(0, 2, 1)
        if readout_s:
            late_s = readout_s * (pixels[:, 1:] / max(lens.height - 1, 1) - 0.5)
            points[:, :2] += jacobians @ pose.motion * late_s

    fixes: list[GroundFix | None] = []
    centre_px = tuple(map(float, lens.centre_px))
    numbers = np.column_stack((rays, offsets, hits.slopes, hits.sigma_m)).tolist()  # floats are quicker
    for index, (blob, solid_angle, row) in enumerate(zip(blobs, solid_angles, numbers, strict=True)):
        (north, east, down), offset, (rise_north, rise_east, sigma_m) = row[:3], row[3:6], row[6:]
        if not (down > MIN_DEPRESSION and offset[2] > 0 and solid_angle > 0):
            fixes.append(None)
            continue
        slope = hits.slopes[index]
        facing = (rise_north * north + rise_east * east + down) / math.hypot(1.0, rise_north, rise_east)
        if facing < MIN_DEPRESSION:  # a grazed slope says little about the range
            slope, facing, sigma_m = LEVEL, down, 5 * sigma_m
        area_m2_per_px = solid_angle * math.hypot(*offset) ** 2 / facing
        angle_variance = solid_angle * (settings.pixel_sigma_px**2 + (CENTROID_SHARE * blob.length_px) ** 2)
        outwards = math.dist((blob.x, blob.y), centre_px) / math.hypot(*centre_px)
        angle_variance += (math.radians(settings.lens_sigma_deg) * outwards**2) ** 2
        fixes.append(
            GroundFix(
                blob=blob,
                point_ned_m=points[index],
                slope=slope,
                ground_sigma_m=sigma_m,
                ground_follows_aircraft=hits.follows_aircraft,
                metres_per_px=math.sqrt(area_m2_per_px),
                frame_area_m2=area_m2_per_px * lens.width * lens.height,
                jacobian=jacobians[index],
                noise_ne_m2=angle_variance * per_turn_m2[index],
                depth_m=offset[2],
                height_slack_m=_height_slack_m(offset[2], sigma_m, hits.is_assumed),
            )
        )
    return fixes


def _height_slack_m(depth_m: float, sigma_m: float, is_assumed: bool) -> float:
    return min(max(SLACK_SIGMAS * sigma_m, ASSUMED_SLACK * depth_m * is_assumed), MAX_SLACK * depth_m)


def stacked(fixes: Sequence[GroundFix]) -> tuple[Array, Array, Array]:
    """Their points, Jacobians and noises."""
    return (
        np.array([fix.point_ned_m for fix in fixes]),
        np.array([fix.jacobian for fix in fixes]),
        np.array([fix.noise_ne_m2 for fix in fixes]),
    )
