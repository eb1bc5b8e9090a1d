"""The difference in brightness between two cameras: exposure, vignetting and gamma."""

import math

import cv2
import numpy as np

from payload.jit import kernel
from payload.records.arrays import Array

BLOCK_PX = 32
SAMPLE_STEP_PX = 4
FAINT_VARIANCE = 4.0  # grey levels²: a block with less takes its gain mostly from the whole image


def gain_and_offset(left: Array, right: Array, disparity_px: Array) -> tuple[Array, Array]:
    """Smooth fields with left ≈ gain × right + offset: full width, and a row for each row of blocks."""
    height, width = left.shape
    moments = np.zeros((-(-height // BLOCK_PX), -(-width // BLOCK_PX), 5))
    _block_moments(left, right, disparity_px, moments)
    fields = np.empty((2, *moments.shape[:2]), np.float32)
    _fit_blocks(cv2.blur(moments, (3, 3)).reshape(-1, 5), *fields.reshape(2, -1))
    gain, offset = (cv2.resize(field, (width, len(field))) for field in fields)
    return gain, offset


@kernel
def _block_moments(left: Array, right: Array, disparity_px: Array, out: Array) -> None:
    """For each block, over a sample of its matches: their number, Σ L, Σ R, Σ L² and Σ R²."""
    (height, width), (rows, columns, _) = left.shape, out.shape
    for y in range(1, height, SAMPLE_STEP_PX):
        x = y // SAMPLE_STEP_PX % SAMPLE_STEP_PX
        for column in range(columns):
            count = sum_l = sum_r = square_l = square_r = 0.0
            while x * columns < (column + 1) * width:
                d = disparity_px[y, np.uintp(x)]
                if 0 <= d <= x:
                    a, b = left[y, np.uintp(x)], right[y, np.uint32(x - d + 0.5)]
                    if a + b == a + b:  # NaN marks what a camera does not see
                        count, sum_l, sum_r = count + 1, sum_l + a, sum_r + b
                        square_l, square_r = square_l + a * a, square_r + b * b
                x += SAMPLE_STEP_PX
            for moment, value in enumerate((count, sum_l, sum_r, square_l, square_r)):
                out[y * rows // height, column, moment] += value


@kernel
def _fit_blocks(moments: Array, gain: Array, offset: Array) -> None:
    """Give each block the left camera's mean and variance. The moments are used up."""
    all_l = all_r = 1e-3
    for block in moments:
        count = max(block[0], 1e-6)
        mean_l, mean_r = block[1] / count, block[2] / count
        spread_l, spread_r = (
            max(block[3] / count - mean_l * mean_l, 0.0),
            max(block[4] / count - mean_r * mean_r, 0.0),
        )
        all_l, all_r = all_l + spread_l * block[0], all_r + spread_r * block[0]
        block[1], block[2], block[3], block[4] = mean_l, mean_r, spread_l, spread_r
    for at, block in enumerate(moments):
        gain[at] = math.sqrt((block[3] + FAINT_VARIANCE * all_l / all_r) / (block[4] + FAINT_VARIANCE))
        offset[at] = block[1] - gain[at] * block[2]
