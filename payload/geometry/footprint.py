"""What a camera sees of the ground, and how finely."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from payload.geometry.ground import Ground
from payload.geometry.lens import Lens
from payload.geometry.pose import CameraPose
from payload.records.arrays import Array

POINTS_AN_EDGE = 16
SEARCH_STEPS = 24  # halvings, in looking for the last pixel that sees ground
ANCHORS_A_SIDE = 17
STEP_PX = 0.05


@dataclass(frozen=True, slots=True, eq=False)
class Footprint:
    """Points are north, east and down in the ground's frame; NaN where the view meets no ground."""

    corners_ned_m: Array  # the image's outer corners, clockwise from the top left
    centre_ned_m: Array
    centre_pixels_per_m2: float
    outline_ned_m: Array  # the image's edge, drawn in to where ground is seen; empty if there is none
    cut_short: bool  # by the horizon, the range limit or the terrain's end

    @property
    def area_m2(self) -> float:
        """On the map, and including ground within the outline that a ridge hides."""
        north, east = (self.outline_ned_m - self.outline_ned_m[:1]).T[:2]
        return float(abs(north @ np.roll(east, 1) - east @ np.roll(north, 1))) / 2


def ground_points(lens: Lens, pose: CameraPose, ground: Ground, pixels: ArrayLike) -> Array:
    return ground.intersect(pose.position_ned_m, lens.unproject(pixels) @ pose.ned_from_camera.T)


def in_view(lens: Lens, pose: CameraPose, point_ned_m: Array) -> bool:
    """Whether a point falls inside the picture. It does not test whether something hides the point."""
    return bool(lens.contains(lens.project((point_ned_m - pose.position_ned_m) @ pose.ned_from_camera)))


def pixels_per_m2(lens: Lens, pose: CameraPose, ground: Ground, pixels: ArrayLike) -> Array:
    """Pixels on a square metre of the surface that each pixel (Nx2) sees: cos(incidence) / (Ω·range²).

    Ω is the pixel's solid angle. Neighbouring rays are not cast, as they might fall beyond a ridge.
    """
    pixels = np.asarray(pixels, float)
    points = ground_points(lens, pose, ground, pixels)
    steps = STEP_PX * np.eye(2)
    along_x, along_y = (lens.unproject(pixels + step) - lens.unproject(pixels - step) for step in steps)
    solid_angle = np.linalg.norm(np.cross(along_x, along_y), axis=-1) / (2 * STEP_PX) ** 2
    rise_north, rise_east = ground.slope(points[..., 0], points[..., 1])
    sight = points - pose.position_ned_m
    facing_m = sight[..., 0] * rise_north + sight[..., 1] * rise_east + sight[..., 2]
    square_on_m = np.abs(facing_m) / np.sqrt(1 + rise_north**2 + rise_east**2)
    return square_on_m / (solid_angle * np.linalg.norm(sight, axis=-1) ** 3)


def footprint(lens: Lens, pose: CameraPose, ground: Ground) -> Footprint:
    corners = lens.corners_px
    share = np.linspace(0, 1, POINTS_AN_EDGE, endpoint=False)[:, None]
    edge = (corners[:, None] + share * (np.roll(corners, -1, axis=0) - corners)[:, None]).reshape(-1, 2)
    points = ground_points(lens, pose, ground, edge)
    cut_short = bool(np.isnan(points).any())
    return Footprint(
        corners_ned_m=points[::POINTS_AN_EDGE],
        centre_ned_m=ground_points(lens, pose, ground, lens.centre_px),
        centre_pixels_per_m2=float(pixels_per_m2(lens, pose, ground, lens.centre_px)),
        outline_ned_m=_drawn_in(lens, pose, ground, edge) if cut_short else points,
        cut_short=cut_short,
    )


def _drawn_in(lens: Lens, pose: CameraPose, ground: Ground, edge: Array) -> Array:
    """Move each pixel that sees no ground towards the middle of those that do, until it sees some."""

    def sees(pixels: Array) -> Array:
        return np.isfinite(ground_points(lens, pose, ground, pixels)[:, :1])

    lattice = np.linspace(lens.corners_px[0], lens.corners_px[2], ANCHORS_A_SIDE)
    anchors = np.stack(np.meshgrid(*lattice.T), axis=-1).reshape(-1, 2)
    anchors = anchors[sees(anchors)[:, 0]]
    if not len(anchors):
        return np.empty((0, 3))
    anchor = anchors[np.argmin(np.linalg.norm(anchors - anchors.mean(axis=0), axis=1))]
    good, bad = np.where(sees(edge), edge, anchor), edge
    for _ in range(SEARCH_STEPS):
        middle = (good + bad) / 2
        seen = sees(middle)
        good, bad = np.where(seen, middle, good), np.where(seen, bad, middle)
    return ground_points(lens, pose, ground, good)
