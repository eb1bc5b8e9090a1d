"""How far the right camera has moved from its calibration, and what that does to its image.

The state is a small rotation about the rectified view's axes (pitch α, toe-in β, twist γ), a zoom s and a
sideways shift b. A point at (x, y), in focal lengths from the centre, moves by

    dx = −α x y + β (1 + x²) − γ y + s x + b
    dy = −α (1 + y²) + β x y + γ x + s y

A pair shows dy, and so gives α, γ and s well. It gives β only through the faint keystone x y, which a lens
error can imitate, and b not at all. The range depends on β + b, so that sum needs another sensor.
"""

import math
from dataclasses import dataclass

import cv2
import numpy as np

from payload.geometry.lens import Lens
from payload.geometry.rotations import from_rotation_vector
from payload.records.arrays import Array, Image, Vec3
from payload.vision.stereo.warp import warp

PITCH, TOE_IN, TWIST, ZOOM, SHIFT = range(5)
SEEN_IN_PAIR = 4  # the first four states
WHOLE_TOE_IN = np.array([0.0, 1.0, 0.0, 0.0, 1.0])


@dataclass(frozen=True, slots=True, eq=False)
class Alignment:
    """The correction that was applied to a pair, and the error that may remain."""

    state: Array
    covariance: Array
    toe_in_measured: bool = False  # by a rangefinder or by the aircraft's motion

    @property
    def pitch_deg(self) -> float:
        return math.degrees(self.state[PITCH])

    @property
    def twist_deg(self) -> float:
        return math.degrees(self.state[TWIST])

    @property
    def toe_in_deg(self) -> float:
        return math.degrees(WHOLE_TOE_IN @ self.state)

    @property
    def toe_in_sigma_deg(self) -> float:
        return math.degrees(math.sqrt(WHOLE_TOE_IN @ self.covariance @ WHOLE_TOE_IN))

    @property
    def angles_deg(self) -> Vec3:
        return self.pitch_deg, self.toe_in_deg, self.twist_deg

    def parallax_errors(self, x: Array, y: Array) -> Array:
        """N x 5: independent one-sigma errors of disparity / focal length, at points of the right view."""
        variances, directions = np.linalg.eigh(self.covariance)
        return sideways_motion(x, y) @ (directions * np.sqrt(np.maximum(variances, 0)))


def sideways_motion(x: Array, y: Array) -> Array:
    """N x 5: dx for a unit of each state."""
    return np.column_stack([-x * y, 1 + x * x, -y, x, np.ones_like(x)])


def vertical_motion(x: Array, y: Array) -> Array:
    """N x 4: dy for a unit of each state that a pair shows."""
    return np.column_stack([-1 - y * y, x * y, x, y])


def homography(state: Array, pinhole: Lens) -> Array:
    """From a pixel of the calibrated right view to where it now lies. The shift is left out."""
    matrix = np.array([[pinhole.fx, 0, pinhole.cx], [0, pinhole.fy, pinhole.cy], [0, 0, 1]])
    zoom = np.diag([1 + state[ZOOM], 1 + state[ZOOM], 1])
    return matrix @ zoom @ from_rotation_vector(state[:ZOOM]) @ np.linalg.inv(matrix)


def realign(image: Image, state: Array, pinhole: Lens) -> Image:
    """The right image as the calibrated camera would have taken it."""
    return warp(image, homography(state, pinhole)) if state[:SEEN_IN_PAIR].any() else image


def unseen_after(unseen: Image, state: Array, pinhole: Lens) -> Image:
    """The right camera's mask of missing picture, with the edge that realigning uncovers."""
    flags = cv2.INTER_NEAREST | cv2.WARP_INVERSE_MAP
    return cv2.warpPerspective(
        unseen, homography(state, pinhole), unseen.shape[::-1], flags=flags, borderValue=(255,)
    )
