"""Frames for timing runs: one picture laid on level ground, with the markers on it.

Casting rays takes longer than a frame lasts at 1280x960, which would leave the payload under test with less
work than a real camera gives it. This takes a few milliseconds. It has no relief, lens distortion or blur.
"""

from collections.abc import Sequence

import cv2
import numpy as np

from payload.geometry.lens import StereoRig
from payload.geometry.pose import CameraPose
from payload.geometry.rotations import from_euler
from payload.records.arrays import Array, Image
from payload.records.frame import Frame
from payload.sim.fittings.camera import OnboardCamera, Shot
from payload.sim.world.description import NAMED_RGB, Marker

WARP_WIDTH_PX = 640  # a larger frame is enlarged from this, and then gets its markers and noise
NOISE_LEVELS = 5  # from the least to the most
NOISE_SHIFT_ROWS = 64
SUBPIXEL_BITS = 4
MAX_OFFSET_PX = 1e5  # of a marker's corner, beyond which it is at the horizon
CORNERS = np.array([(-1, -1), (-1, 1), (1, 1), (1, -1)]) / 2


class FlatGroundCamera:
    def __init__(
        self,
        camera: OnboardCamera,
        rig: StereoRig | None,
        ground: Image,
        metres_a_pixel: float,
        ground_amsl_m: float,
        markers: Sequence[Marker],
    ) -> None:
        """`ground` has north at its top and repeats in mirror image. `rig` must be a rectified pair."""
        self._camera, self._rig, self._markers = camera, rig, markers
        self._ground, self._ground_down_m = ground, -ground_amsl_m
        self._ne_from_ground = np.array([[0, -metres_a_pixel, 0], [metres_a_pixel, 0, 0], [0, 0, 1]])
        self._rng = np.random.default_rng(0)
        shape = camera.lens.height + NOISE_SHIFT_ROWS, camera.lens.width, 3
        self._noise = self._rng.integers(0, NOISE_LEVELS, shape, np.uint8)

    def develop(self, shot: Shot) -> Frame:
        pose, t_s = shot.pose or self._camera.pose_of(shot.state), shot.state.t_s
        left = self._draw(pose, t_s)
        if self._rig is None:
            return Frame(shot.sequence, shot.stamp_s, left)
        beside_m = pose.position_ned_m + pose.ned_from_camera @ self._rig.right_in_left_m
        right = self._draw(CameraPose(beside_m, pose.ned_from_camera), t_s)
        return Frame(shot.sequence, shot.stamp_s, left, 0.0, right, shot.stamp_s)

    def _draw(self, pose: CameraPose, t_s: float) -> Image:
        lens = self._camera.lens
        offsets = np.eye(3)
        offsets[:, 2] = np.array((0, 0, self._ground_down_m)) - pose.position_ned_m
        image_from_ne = lens.matrix @ pose.ned_from_camera.T @ offsets
        warp = image_from_ne @ self._ne_from_ground @ self._mirrored_to(pose.position_ned_m)
        size, scale = (lens.width, lens.height), min(WARP_WIDTH_PX / lens.width, 1.0)
        small = lens.fit(round(scale * lens.width), round(scale * lens.height))
        warp = small.matrix @ np.linalg.inv(lens.matrix) @ warp
        image = cv2.warpPerspective(
            self._ground, warp, (small.width, small.height), borderMode=cv2.BORDER_REFLECT
        )
        image = cv2.resize(image, size)
        for marker in self._markers:
            _paint(image, image_from_ne, marker, t_s)
        top = self._rng.integers(NOISE_SHIFT_ROWS)
        return cv2.add(image, self._noise[top : top + lens.height], dst=image)

    def _mirrored_to(self, position_ned_m: Array) -> Array:
        """From the picture to its copy beneath the camera, as OpenCV is slow far outside the picture."""
        beneath_px = np.linalg.solve(self._ne_from_ground, (*position_ned_m[:2], 1))
        to_copy = np.eye(3)
        for axis, side_px in enumerate(self._ground.shape[1::-1]):
            copy = beneath_px[axis] // side_px
            to_copy[axis, [axis, 2]] = (-1, (copy + 1) * side_px - 1) if copy % 2 else (1, copy * side_px)
        return to_copy


def _paint(image: Image, image_from_ne: Array, marker: Marker, t_s: float) -> None:
    turn = from_euler(0.0, 0.0, np.radians(marker.yaw_deg))[:2, :2]
    corners_ne_m = marker.position_ne_m(t_s) + (CORNERS * marker.size_m) @ turn.T
    rays = np.column_stack([corners_ne_m, np.ones(4)]) @ image_from_ne.T
    if np.all(np.abs(rays[:, :2]) < MAX_OFFSET_PX * rays[:, 2:]):
        corners = np.rint(rays[:, :2] / rays[:, 2:] * 2**SUBPIXEL_BITS).astype(np.int32)
        rgb = NAMED_RGB[marker.colour] if isinstance(marker.colour, str) else marker.colour
        cv2.fillConvexPoly(image, corners, rgb[::-1], cv2.LINE_AA, SUBPIXEL_BITS)
