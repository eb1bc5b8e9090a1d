"""Resamples an image through a homography that is close to a shift, with Lagrange's cubic.

OpenCV's linear interpolation blurs the right image alone, which raises the disparity's noise by a third. Its
cubic takes several times as long as this, and moves smooth texture by up to a twentieth of a pixel.
"""

from typing import Any

import cv2
import numpy as np

from payload.jit import INNER, kernel
from payload.records.arrays import Array, Image

RUN_PX = 32  # these share their whole-pixel shift, so that a vector can take them together
_FAST = {"contract", "reassoc", "nsz"}


def warp(image: Image, source_from_result: Array) -> Image:
    """Beyond the image's edge, the result is arbitrary."""
    height, width = image.shape
    runs = -(-width // RUN_PX)
    ends = np.stack(np.meshgrid(RUN_PX * np.arange(runs + 1.0), np.arange(float(height))), axis=-1)
    shifts_px = (cv2.perspectiveTransform(ends, source_from_result) - ends).astype(np.float32)
    margin = RUN_PX + 4
    padded = cv2.copyMakeBorder(image, 2, 2, margin, 2 * margin, cv2.BORDER_REPLICATE)
    out = np.empty((height, runs * RUN_PX), np.uint8)
    _warp(padded, 2, margin, shifts_px, out)
    return np.ascontiguousarray(out[:, :width])


@kernel(fastmath=_FAST, inline="always", **INNER)
def _cubic(a: Any, b: Any, c: Any, d: Any, t: Any) -> Any:
    """Through values at −1, 0, 1 and 2."""
    f = np.float32
    second, third = f(0.5) * (a + c) - b, f(0.5) * (b - c) + f(1 / 6) * (d - a)
    return b + t * (c - b - second - third + t * (second + t * third))


@kernel(fastmath=_FAST, inline="always", **INNER)
def _along(image: Image, y: int, x: int, t: Any) -> Any:
    f, u = np.float32, np.uintp  # unsigned indices spare numba's check for negative ones
    row = u(y)
    return _cubic(
        f(image[row, u(x)]), f(image[row, u(x + 1)]), f(image[row, u(x + 2)]), f(image[row, u(x + 3)]), t
    )


@kernel(fastmath=_FAST)
def _warp(padded: Image, top: int, left: int, shifts_px: Array, out: Image) -> None:
    """`shifts_px` holds (dx, dy) at both ends of each run."""
    f, values = np.float32, np.empty(RUN_PX, np.float32)
    for y in range(len(out)):
        for run in range(shifts_px.shape[1] - 1):
            dx, dy = shifts_px[y, run, 0], shifts_px[y, run, 1]
            more_x, more_y = shifts_px[y, run + 1, 0] - dx, shifts_px[y, run + 1, 1] - dy
            whole_x, whole_y = np.floor(dx + f(0.5) * more_x), np.floor(dy + f(0.5) * more_y)
            column = min(max(left + run * RUN_PX + int(whole_x) - 1, 0), padded.shape[1] - RUN_PX - 3)
            row = min(max(top + y + int(whole_y) - 1, 0), len(padded) - 4)
            for i in range(len(values)):
                share = f(np.int32(i)) * f(1 / RUN_PX)
                t, x = dx - whole_x + share * more_x, column + i
                a, b = _along(padded, row, x, t), _along(padded, row + 1, x, t)
                c, d = _along(padded, row + 2, x, t), _along(padded, row + 3, x, t)
                values[i] = _cubic(a, b, c, d, dy - whole_y + share * more_y)
            for i in range(len(values)):
                out[y, np.uintp(run * RUN_PX + i)] = np.int32(min(max(values[i] + f(0.5), f(0)), f(255)))
