"""Shrinks a frame, and rings the finds in it."""

from collections.abc import Sequence
from dataclasses import dataclass

import cv2
import numpy as np

from payload.records.arrays import Image, Vec2

LEAST_RADIUS_PX, MOST_RADIUS_SHARE = 12, 0.15
BLACK, YELLOW = (0, 0, 0), (0, 255, 255)  # together they show on any ground
FONT, FONT_SCALE = cv2.FONT_HERSHEY_SIMPLEX, 0.5
WIDTH_STEP_PX, HEIGHT_STEP_PX = 16, 2  # what encoders take without padding


@dataclass(frozen=True, slots=True)
class Mark:
    name: str
    pixel: Vec2  # in the whole frame, as is the radius
    radius_px: float = 0.0


def fitted_size(frame_size: tuple[int, int], most_width: int) -> tuple[int, int]:
    width = max(min(frame_size[0], most_width) // WIDTH_STEP_PX, 1) * WIDTH_STEP_PX
    return width, max(round(width * frame_size[1] / frame_size[0] / HEIGHT_STEP_PX), 8) * HEIGHT_STEP_PX


def marked(image: Image, size: tuple[int, int], marks: Sequence[Mark]) -> Image:
    """Always a copy, since the detector and the log share the frame. A ring leaves its find uncovered."""
    picture = cv2.resize(image, size, interpolation=cv2.INTER_AREA)
    if picture.ndim == 2:
        picture = cv2.cvtColor(picture, cv2.COLOR_GRAY2BGR)
    scale = np.divide(size, image.shape[1::-1])
    for mark in marks:
        x, y = np.rint(np.add(mark.pixel, 0.5) * scale - 0.5).astype(int).tolist()
        radius = round(max(min(mark.radius_px * scale[0], MOST_RADIUS_SHARE * size[0]), LEAST_RADIUS_PX))
        cv2.circle(picture, (x, y), radius, BLACK, 4, cv2.LINE_AA)
        cv2.circle(picture, (x, y), radius, YELLOW, 2, cv2.LINE_AA)
        (width, height), _ = cv2.getTextSize(mark.name, FONT, FONT_SCALE, 1)
        left = x + radius + 6 if x + radius + 8 + width < size[0] else x - radius - 6 - width
        base = min(max(y + height // 2, height + 2), size[1] - 4)
        cv2.rectangle(picture, (left - 2, base - height - 2), (left + width + 2, base + 3), BLACK, -1)
        cv2.putText(picture, mark.name, (left, base), FONT, FONT_SCALE, YELLOW, 1, cv2.LINE_AA)
    return picture
