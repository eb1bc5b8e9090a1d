"""Measures a frame's exposure and colour cast from a sparse grid of its pixels."""

from dataclasses import dataclass

import numpy as np

from payload.jit import kernel
from payload.records.arrays import Image, Vec3

GRID_SIDE = 40
MAX_GREY_SATURATION = 0.3  # anything stronger is the ground's own colour, and is never balanced away
GREY_LEVELS = (12, 250)  # outside these, noise or clipping hides the cast
PALE_SAMPLES = 16  # a hundredth of the frame: a stretch of road, not a glint
FULL_TRUST_GREY_SHARE = 0.3
CAST_REMOVED = 0.7  # pale ground and tinted light look alike, so only part of a tint is blamed on the light


@dataclass(frozen=True, slots=True)
class Light:
    ground_bgr: Vec3  # the median of each channel
    gains_bgr: Vec3  # multiplying by these removes the cast
    pale_level: float = 0.0  # of the brightest near-grey surface, such as sunlit tarmac; 0 if there is none

    @property
    def level(self) -> float:
        return max(self.ground_bgr)


def measure_light(image: Image) -> Light:
    median, (blue, green, red), grey_share, pale_level = _survey(image)
    mean = (blue * green * red) ** (1 / 3)
    power = CAST_REMOVED * min(1.0, grey_share / FULL_TRUST_GREY_SHARE)
    gains = ((mean / blue) ** power, (mean / green) ** power, (mean / red) ** power)
    return Light(median, gains, pale_level)


@kernel
def _survey(image: Image) -> tuple[Vec3, Vec3, float, float]:
    """Each channel's median, its sum over near-grey pixels, their share, and the level of the brightest."""
    height, width, _ = image.shape
    counts, grey_sum, median = np.zeros((3, 256), np.int32), np.zeros(3), np.zeros(3)
    greys, grey_counts = 0, np.zeros(256, np.int32)
    for row in range(GRID_SIDE):
        y = (2 * row + 1) * height // (2 * GRID_SIDE)
        for column in range(GRID_SIDE):
            x = (2 * column + 1) * width // (2 * GRID_SIDE)
            high = max(image[y, x, 0], image[y, x, 1], image[y, x, 2])
            low = min(image[y, x, 0], image[y, x, 1], image[y, x, 2])
            grey = low > (1 - MAX_GREY_SATURATION) * high
            grey_counts[high] += grey
            grey &= (GREY_LEVELS[0] <= high) & (high <= GREY_LEVELS[1])
            greys += grey
            for channel in range(3):
                counts[channel, image[y, x, channel]] += 1
                grey_sum[channel] += grey * image[y, x, channel]
    for channel in range(3):
        below = 0
        for level in range(256):
            below += counts[channel, level]
            median[channel] += 2 * below < GRID_SIDE**2
    pale_level = brighter = 0
    for level in range(255, 0, -1):
        brighter += grey_counts[level]
        pale_level += brighter >= PALE_SAMPLES
    sums = grey_sum[0] + 1, grey_sum[1] + 1, grey_sum[2] + 1  # never zero
    return (median[0], median[1], median[2]), sums, greys / GRID_SIDE**2, float(pale_level)
