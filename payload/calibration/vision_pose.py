"""The camera's pose from a picture alone, to compare with what the autopilot reported."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from payload.calibration.sightings import MarkedFrame
from payload.estimation.targets.pose_errors import CorrectedPose
from payload.geometry.lens import Lens
from payload.geometry.pose import CameraPose
from payload.geometry.rotations import cross_matrix, from_rotation_vector, to_rotation_vector
from payload.records.arrays import Array

LEFT, RIGHT, CROSS = RUNWAY_LINES = ("left", "right", "cross")
MIN_POINTS = 4
REFINEMENTS = 5
MAX_TURN_SIGMA_RAD = 0.05  # for one pixel of error; beyond it the marks do not fix the pose
LEAST_SINE = 1e-4  # between two directions that must differ
STEP_PX = 0.01


@dataclass(frozen=True, slots=True, eq=False)
class VisionPose:
    camera: CameraPose
    covariance: Array  # of its shift (3) and turn (3) in the world, for one pixel of error in each mark
    miss_px2: float  # the sum of squares that the pose leaves
    freedom: int  # measurements less unknowns


def offset(pose: CameraPose, origin: CameraPose) -> Array:
    """The shift and the turn that take `origin` to `pose`."""
    turn = to_rotation_vector(pose.ned_from_camera @ origin.ned_from_camera.T)
    return np.concatenate([pose.position_ned_m - origin.position_ned_m, turn])


def pose_from_points(
    frame: MarkedFrame, lens: Lens, known_ned_m: Mapping[str, Array], reported: CorrectedPose
) -> VisionPose | None:
    """Resection by Gauss-Newton, starting from the reported pose."""
    marks = [
        (known_ned_m[m], (b.x, b.y))
        for m, b in zip(frame.markers, frame.blobs, strict=True)
        if m in known_ned_m
    ]
    if len(marks) < MIN_POINTS:
        return None
    points_m, pixels = map(np.array, zip(*marks, strict=True))
    rays, camera = lens.unproject(pixels), reported.camera
    rows_s = frame.frame.readout_s * (pixels[:, 1:] / max(lens.height - 1, 1) - 0.5)
    for _ in range(REFINEMENTS):
        sights = points_m - camera.position_ned_m
        sights -= rows_s * (reported.motion[:3] + np.cross(reported.motion[3:], sights))
        misses, design = _linearised(sights, rays, camera.ned_from_camera, _pixels_per_ray(lens, rays))
        information = design.T @ design
        if not np.isfinite(information).all() or np.linalg.matrix_rank(information) < 6:
            return None
        step = np.linalg.solve(information, design.T @ misses)
        camera = CameraPose(
            camera.position_ned_m + step[:3], from_rotation_vector(step[3:]) @ camera.ned_from_camera
        )
    return _if_fixed(VisionPose(camera, np.linalg.inv(information), float(misses @ misses), len(misses) - 6))


def _pixels_per_ray(lens: Lens, rays: Array) -> Array:
    steps = 1e-6 * np.eye(3)
    return (lens.project(rays[:, None] + steps) - lens.project(rays[:, None] - steps)).transpose(
        0, 2, 1
    ) / 2e-6


def _linearised(sights: Array, rays: Array, ned_from_camera: Array, per_ray: Array) -> tuple[Array, Array]:
    """Each mark less its prediction in pixels, and how a shift and a turn move the prediction."""
    ranges_m = np.linalg.norm(sights, axis=1)
    moved = (
        np.array([np.hstack([-np.eye(3), cross_matrix(sight)]) for sight in sights]) / ranges_m[:, None, None]
    )
    misses = per_ray @ (rays - sights @ ned_from_camera / ranges_m[:, None])[..., None]
    return misses.ravel(), (per_ray @ ned_from_camera.T @ moved).reshape(-1, 6)


def pose_from_runway(
    frame: MarkedFrame, lens: Lens, known_ned_m: Mapping[str, Array], reported: CorrectedPose
) -> VisionPose | None:
    """From two parallel edges and a line across them. The reported pose plays no part."""
    lines = np.array(frame.markers)
    if any((lines == name).sum() < 2 for name in RUNWAY_LINES):
        return None
    corners_m = np.array([known_ned_m[LEFT], known_ned_m[RIGHT]])
    pixels = np.array([(blob.x, blob.y) for blob in frame.blobs])
    nudged = pixels + STEP_PX * np.eye(pixels.size).reshape(-1, *pixels.shape)
    bundles = lens.unproject(np.concatenate([pixels[None], nudged]))
    if not np.isfinite(bundles).all():
        return None
    cameras = [runway_pose([rays[lines == name] for name in RUNWAY_LINES], corners_m) for rays in bundles]
    camera, *moved = cameras
    if camera is None or None in moved:
        return None
    by_pixel = np.array([offset(each, camera) for each in moved if each]) / STEP_PX
    on_lines = [bundles[0][lines == name] for name in RUNWAY_LINES]
    misses_px = lens.focal_px * np.concatenate([rays @ _plane(rays) for rays in on_lines])
    return _if_fixed(
        VisionPose(camera, by_pixel.T @ by_pixel, float(misses_px @ misses_px), len(misses_px) - 6)
    )


def runway_pose(lines: list[Array], corners_ned_m: Array) -> CameraPose | None:
    """Kim's equations 18 and 19, with directions in place of points on the image plane.

    That form also holds looking straight down, where the vanishing points are at infinity. `lines` are rays
    along the left edge, the right edge and the line across; the corners are where that meets the edges.
    """
    if min(np.linalg.svd(rays, compute_uv=False)[1] for rays in lines) < LEAST_SINE:
        return None
    left, right, cross = map(_plane, lines)
    along = np.cross(left, right)
    directions = np.array([np.cross(cross, along), np.cross(left, cross), np.cross(right, cross)])
    lengths = np.linalg.norm(directions, axis=1, keepdims=True)
    if lengths.min() < LEAST_SINE:
        return None
    across, *corners = directions / lengths
    down = np.cross(along / np.linalg.norm(along), across)
    down *= np.sign(down @ lines[2].mean(axis=0))
    left_corner, right_corner = (ray / (ray @ down) for ray in corners)  # for a height of 1
    width = np.linalg.norm(right_corner - left_corner)
    across, span_m = (right_corner - left_corner) / width, corners_ned_m[1] - corners_ned_m[0]
    world_across = span_m / np.linalg.norm(span_m)
    world_along = np.cross(world_across, (0.0, 0.0, 1.0)) / np.hypot(*world_across[:2])
    world = np.column_stack([world_along, world_across, np.cross(world_along, world_across)])
    ned_from_camera = world @ np.array([np.cross(across, down), across, down])
    to_corner_m = ned_from_camera @ left_corner * np.linalg.norm(span_m) / width
    return CameraPose(corners_ned_m[0] - to_corner_m, ned_from_camera)


def _plane(rays: Array) -> Array:
    """The normal of the plane through the camera that holds a line."""
    return np.linalg.svd(rays)[2][2]


def _if_fixed(pose: VisionPose) -> VisionPose | None:
    return pose if np.diag(pose.covariance)[3:].max() <= MAX_TURN_SIGMA_RAD**2 else None
