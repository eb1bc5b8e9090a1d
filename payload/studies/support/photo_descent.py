"""What a shaking camera sees as it descends onto a flat photo, with the true position of one point."""

import math
from collections.abc import Iterator
from dataclasses import dataclass

import cv2
import numpy as np

from payload.geometry.lens import Lens
from payload.geometry.rotations import from_euler
from payload.records.arrays import Array, Image, Vec2

LENS = Lens.ideal(640, 480, math.radians(60))
SHAKE_MEMORY = 0.7  # of the tilt, from one frame to the next
NOISE_MARGIN_PX = 64


@dataclass(frozen=True, slots=True)
class Descent:
    frames: int = 1200
    zoom: float = 4.0  # the first height over the last, at which a photo's pixel fills a camera's
    yaw_deg: float = 40.0
    shake_deg: float = 1.2  # standard deviation of roll and of pitch
    light: float = 0.35  # the brightness swings by this share, and unevenly across the frame
    noise: float = 2.0  # grey levels


@dataclass(frozen=True, slots=True, eq=False)
class DescentFrame:
    grey: Image
    true_px: Array


def descend(
    photo: Image, point_px: Vec2, descent: Descent, rng: np.random.Generator
) -> Iterator[DescentFrame]:
    """The first frame, then `descent.frames` more. The grey photo is mirrored at its edges."""
    shrunk: dict[int, Image] = {}
    noise = rng.normal(0, descent.noise, (LENS.height + NOISE_MARGIN_PX, LENS.width + NOISE_MARGIN_PX))
    noise, ramp = noise.astype(np.float32), np.linspace(-0.5, 0.5, LENS.width, dtype=np.float32)
    tilt_rad, phase = np.zeros(2), rng.uniform(0, math.tau)
    for index in range(descent.frames + 1):
        done = index / descent.frames
        height = descent.zoom ** (1 - done)
        kick = math.radians(descent.shake_deg) * math.sqrt(1 - SHAKE_MEMORY**2)
        tilt_rad = SHAKE_MEMORY * tilt_rad + rng.normal(0, kick, 2)
        sway = 0.1 * height * np.array((math.sin(phase + 9 * done), math.cos(phase + 13 * done)))
        turn = from_euler(tilt_rad[0], tilt_rad[1], math.radians(descent.yaw_deg) * done)
        rays_from_photo = np.diag((1 / LENS.focal_px, 1 / LENS.focal_px, height))
        rays_from_photo[:2, 2] = sway - np.array(point_px) / LENS.focal_px
        image_from_photo = LENS.matrix @ turn @ rays_from_photo

        grey = _view(photo, image_from_photo, height, shrunk).astype(np.float32)
        swing = descent.light * math.sin(phase + 11 * done)
        top, left = rng.integers(NOISE_MARGIN_PX, size=2)
        grey *= 0.85 + swing * (0.8 + ramp)
        grey += noise[top : top + LENS.height, left : left + LENS.width]
        true_px = image_from_photo @ (*point_px, 1.0)
        yield DescentFrame(
            cv2.convertScaleAbs(np.maximum(grey, 0, out=grey), beta=10 * swing), true_px[:2] / true_px[2]
        )


def _view(photo: Image, image_from_photo: Array, height: float, shrunk: dict[int, Image]) -> Image:
    """Warp from a copy averaged down to about the camera's resolution, as its pixels would average."""
    level = max(math.floor(3 * math.log2(height)), 0)
    if level not in shrunk:
        shrunk.clear()
        size = [round(side / 2 ** (level / 3)) for side in photo.shape[::-1]]
        shrunk[level] = cv2.resize(photo, size, interpolation=cv2.INTER_AREA)
    sy, sx = np.divide(photo.shape, shrunk[level].shape)
    photo_from_shrunk = np.array(((sx, 0, (sx - 1) / 2), (0, sy, (sy - 1) / 2), (0, 0, 1)))
    size = [LENS.width, LENS.height]
    return cv2.warpPerspective(
        shrunk[level], image_from_photo @ photo_from_shrunk, size, borderMode=cv2.BORDER_REFLECT
    )
