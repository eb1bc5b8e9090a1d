"""The adjusted cameras: where a ground point falls in a frame, and how that changes with each unknown.

Image coordinates are the lens's undistorted x/z and y/z. What the lens model leaves out is fitted on top:

    seen = ideal (1 + focal + k1 r² + k2 r⁴ + k3 r⁶) + centre
"""

from dataclasses import dataclass, replace

import numpy as np
from scipy.spatial.transform import Rotation

from payload.estimation.survey.lenses import (
    CENTRE,
    MIN_AXIS_COSINE,
    OPTICS,
    RADIAL,
    READOUT,
    Lenses,
    corner_radius,
)
from payload.records.arrays import Array


@dataclass(frozen=True, slots=True, eq=False)
class Imaged:
    """N points as their cameras see them."""

    coordinates: Array  # N x 2; NaN behind the camera
    by_point: Array  # N x 2 x 3
    by_pose: Array  # N x 2 x 6: the camera's shift and small turn, in the world
    by_optics: Array  # N x 2 x OPTICS


@dataclass(frozen=True, slots=True, eq=False)
class Cameras:
    lenses: Lenses
    positions_ned_m: Array
    ned_from_camera: Array  # at the middle row
    motions: Array  # velocity and turn rate, for a rolling shutter
    readouts_s: Array
    optics: Array  # a row for each distinct lens

    def moved(self, poses: Array, optics: Array) -> "Cameras":
        return replace(
            self,
            positions_ned_m=self.positions_ned_m + poses[:, :3],
            ned_from_camera=Rotation.from_rotvec(poses[:, 3:]).as_matrix() @ self.ned_from_camera,
            optics=self.optics + optics,
        )

    def _optics(self, rows: Array) -> Array:
        return self.optics[self.lenses.numbers[rows]]

    def _readout_share(self, rows: Array, pixels: Array) -> Array:
        return (pixels[:, 1:] + 0.5) / self.lenses.sizes_px[rows, 1:] - 0.5

    def _late_s(self, rows: Array, pixels: Array) -> Array:
        return (
            self._readout_share(rows, pixels)
            * (self.readouts_s[rows] + self._optics(rows)[:, READOUT])[:, None]
        )

    def rays(self, rows: Array, pixels: Array) -> tuple[Array, Array]:
        """The origin and the unit direction of each pixel's ray, in the world."""
        optics = self._optics(rows)
        seen = ideal = self.lenses.coordinates(rows, pixels) - optics[:, CENTRE]
        for _ in range(20):  # half steps, since whole ones diverge where the distortion is steep
            gain = _gain(optics, np.square(ideal).sum(axis=1, keepdims=True))
            ideal = (ideal + seen / np.clip(gain, 0.3, 3.0)) / 2
        rays = np.einsum("nij,nj->ni", self.ned_from_camera[rows], np.c_[ideal, np.ones(len(ideal))])
        moved = self.motions[rows] * self._late_s(rows, pixels)
        rays += np.cross(moved[:, 3:], rays)
        return self.positions_ned_m[rows] + moved[:, :3], rays / np.linalg.norm(rays, axis=1, keepdims=True)

    def _ideal(self, rows: Array, points_ned_m: Array, late_s: Array) -> tuple[Array, Array, Array, Array]:
        """Ideal coordinates, depths, the offsets from the cameras, and how fast those change."""
        offsets, motions = points_ned_m - self.positions_ned_m[rows], self.motions[rows]
        flows = -motions[:, :3] - np.cross(motions[:, 3:], offsets)
        offsets = offsets + flows * late_s
        inside = np.einsum("nji,nj->ni", self.ned_from_camera[rows], offsets)
        ahead = inside[:, 2:] > MIN_AXIS_COSINE * np.linalg.norm(inside, axis=1, keepdims=True)
        depths = np.where(ahead, inside[:, 2:], np.nan)
        return inside[:, :2] / depths, depths, offsets, flows

    def coordinates(self, rows: Array, points_ned_m: Array, pixels: Array) -> Array:
        """Those of `image`, without its derivatives."""
        ideal, optics = self._ideal(rows, points_ned_m, self._late_s(rows, pixels))[0], self._optics(rows)
        return ideal * _gain(optics, np.square(ideal).sum(axis=1, keepdims=True)) + optics[:, CENTRE]

    def image(self, rows: Array, points_ned_m: Array, pixels: Array) -> Imaged:
        """`pixels` are where the points were seen, which says when a rolling shutter exposed them."""
        ideal, depths, offsets, flows = self._ideal(rows, points_ned_m, self._late_s(rows, pixels))
        radii_2 = np.square(ideal).sum(axis=1, keepdims=True)
        optics = self._optics(rows)
        powers = np.vander(radii_2[:, 0], RADIAL.stop, increasing=True)
        gain = _gain(optics, radii_2)
        growth = (optics[:, 1 : RADIAL.stop] * (2, 4, 6) * powers[:, :-1]).sum(axis=1, keepdims=True)
        by_ideal = gain[:, None] * np.eye(2) + growth[:, None] * ideal[:, :, None] * ideal[:, None]
        axes = self.ned_from_camera[rows].transpose(0, 2, 1)
        by_point = by_ideal @ (axes[:, :2] - ideal[:, :, None] * axes[:, 2:]) / depths[:, None]
        by_optics = np.empty((len(ideal), 2, OPTICS))
        by_optics[:, :, RADIAL] = ideal[:, :, None] * powers[:, None]
        by_optics[:, :, CENTRE] = np.eye(2)
        by_optics[:, :, READOUT] = np.einsum("nij,nj->ni", by_point, flows) * self._readout_share(
            rows, pixels
        )
        by_pose = np.concatenate([-by_point, np.cross(by_point, offsets[:, None])], axis=2)
        return Imaged(ideal * gain + optics[:, CENTRE], by_point, by_pose, by_optics)

    def pixels(self, row: int, points_ned_m: Array) -> Array:
        """Where points fall in one frame, or beyond its edge; NaN far outside it."""
        rows, late_s = np.full(len(points_ned_m), row), np.zeros((len(points_ned_m), 1))
        lens, optics = self.lenses[row], self._optics(rows)
        for _ in range(2):
            ideal = self._ideal(rows, points_ned_m, late_s)[0]
            radii_2 = np.square(ideal).sum(axis=1, keepdims=True)
            # Well beyond the corners the polynomial turns back, and would put far points in the frame.
            gain = _gain(optics, np.minimum(radii_2, 1.2 * corner_radius(lens) ** 2))
            pixels = lens.project(np.c_[ideal * gain + optics[:, CENTRE], np.ones(len(ideal))])
            late_s = self._late_s(rows, np.clip(np.nan_to_num(pixels), 0, lens.height))
        return pixels


def _gain(optics: Array, radii_2: Array) -> Array:
    focal, k1, k2, k3 = optics[:, RADIAL].T[:, :, None]
    return 1 + focal + radii_2 * (k1 + radii_2 * (k2 + radii_2 * k3))
