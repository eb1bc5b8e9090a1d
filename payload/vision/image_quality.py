"""Measures whether a marker could show in a frame: its exposure, haze, colour and sharpness.

It reads a few thousand pixels, whatever the frame's size. One frame cannot tell fog from blank snow or
water, so it errs towards calling such ground unsearched.
"""

import functools
import itertools
import math

import numpy as np

from payload.records.arrays import Array, Image
from payload.records.frame import QUALITY_TILES, FrameQuality, ImageFault

SAMPLES_A_TILE_SIDE = 8
# A saturated marker has about 1.5 times the ground's level as chroma, and the detector needs 24.
DARK_LEVELS = (14.0, 28.0)
CLIPPED_LEVEL, CLIPPED_SHARES = 250, (0.3, 0.7)
# Haze lifts the darkest pixels. Once they pass about 0.73 of the ground's level, a marker is too pale.
VEILS, DARKEST_SHARE, BRIGHTEST_GROUND = (0.66, 0.76), 0.003, 175.0
OVEREXPOSED_LEVEL = 215.0
LEAST_CHROMA = 3

LAGS_PX = (1, 2, 4, 8, 16, 32)
DIRECTIONS = ((0, 1), (1, 0), (1, 1), (1, -1))
BLUR_LATTICE = (20, 24)
ROUNDING_VARIANCE = 0.5  # of a second difference of whole grey levels
ABOVE_NOISE, OF_COARSE_DETAIL = 0.3, 0.08  # detail counts from these shares
BLURRED_GROWTH, LAGS_A_SIGMA = 4.5, 1.7
FINE_LAG_PX = 4
SHARP_PX = 1.4  # any lens blurs this much, which the detection curve already allows for


def measure_quality(image: Image, needs_colour: bool) -> FrameQuality:
    """`image` is BGR or grey. `needs_colour` says that what is sought would not show in grey."""
    pixels = np.ascontiguousarray(image).reshape(*image.shape[:2], -1)
    samples = pixels.reshape(-1, pixels.shape[2])[_tile_samples(*image.shape[:2])][..., :3]
    channels = [samples[..., index] for index in range(samples.shape[2])]
    lows, highs = functools.reduce(np.minimum, channels), functools.reduce(np.maximum, channels)
    level, is_grey = float(np.median(highs)), int((highs - lows).max()) < LEAST_CHROMA
    rank = round(DARKEST_SHARE * lows.size)
    veil = float(np.partition(lows, rank, axis=None)[rank]) / min(max(level, 1.0), BRIGHTEST_GROUND)
    blur_px = _blur_px(pixels)

    clear = 1.0 if is_grey and not needs_colour else 1 - _ramp(veil, VEILS)
    shares = {  # in the order in which to blame them
        ImageFault.DARK: _ramp(highs.mean(axis=1), DARK_LEVELS),
        ImageFault.OVEREXPOSED: (1 - _ramp((highs >= CLIPPED_LEVEL).mean(axis=1), CLIPPED_SHARES))
        * (clear if level > OVEREXPOSED_LEVEL else 1.0),
        ImageFault.HAZY: 1.0 if level > OVEREXPOSED_LEVEL else clear,
        ImageFault.NO_COLOUR: float(not (is_grey and needs_colour)),
        ImageFault.BLANK: float(math.isfinite(blur_px)),
    }
    usable = functools.reduce(np.multiply, shares.values())
    blur_px = round(blur_px, 1) if SHARP_PX < blur_px < math.inf else 0.0
    if usable.min() >= 1:
        return FrameQuality(blur_px=blur_px)
    fault = min(shares, key=lambda fault: max(float(np.mean(shares[fault])), 0.5))
    return FrameQuality(tuple((100 * usable).round().astype(int).tolist()), blur_px, fault)


def _ramp(value: Array | float, limits: tuple[float, float]) -> Array:
    return np.minimum(np.maximum((value - limits[0]) / (limits[1] - limits[0]), 0.0), 1.0)


@functools.lru_cache(maxsize=4)
def _tile_samples(height: int, width: int) -> Array:
    """Flat pixel indices, one row a tile."""
    rows, columns = (
        ((np.arange(tiles * SAMPLES_A_TILE_SIDE) + 0.5) * side / (tiles * SAMPLES_A_TILE_SIDE))
        .astype(int)
        .reshape(tiles, -1)
        for tiles, side in zip(QUALITY_TILES, (height, width), strict=True)
    )
    return (rows[:, None, :, None] * width + columns[None, :, None, :]).reshape(-1, SAMPLES_A_TILE_SIDE**2)


def _blur_px(pixels: Array) -> float:
    """The standard deviation of the blur in the worst direction, or infinity for a frame with no detail.

    The mean square of a second difference grows sixteenfold when its lag doubles within the blur, and about
    twofold over sharp ground. The shortest lag holds the sensor's noise, which is taken off the others.
    """
    height, width, depth = pixels.shape
    if min(height, width) <= 3 * LAGS_PX[-1]:
        return 0.0
    centres, steps = _blur_samples(height, width)
    green = pixels.reshape(-1)[min(1, depth - 1) :: depth]
    differences = green[centres - steps].astype(np.float32) + green[centres + steps] - 2.0 * green[centres]
    squares = (differences**2).mean(axis=2) + ROUNDING_VARIANCE
    has_detail = squares.mean(axis=0) >= (1 + ABOVE_NOISE) * squares[:, 0].mean()
    if not has_detail.any():
        return math.inf
    finest_px = LAGS_PX[has_detail.argmax()]
    hidden_px = finest_px if finest_px > FINE_LAG_PX else 0.0  # noise hides whatever is finer
    lags_px = zip(map(_last_blurred_lag_px, squares.tolist()), DIRECTIONS, strict=True)
    return max(hidden_px, *(lag_px * math.hypot(*way) for lag_px, way in lags_px)) / LAGS_A_SIGMA


def _last_blurred_lag_px(squares: list[float]) -> float:
    noise = squares[0]
    details = [max(square - noise, ABOVE_NOISE * noise / 2) for square in squares[1:]]
    significant, lag_px, last_growth = max(ABOVE_NOISE * noise, OF_COARSE_DETAIL * max(details)), 0.0, 0.0
    for index, (detail, doubled) in enumerate(itertools.pairwise(details), 1):
        growth = doubled / detail
        if growth > BLURRED_GROWTH:
            lag_px = LAGS_PX[index]
        elif last_growth > BLURRED_GROWTH:  # the limit lies between this lag and the last
            lag_px *= 2 ** (math.log(last_growth / BLURRED_GROWTH) / math.log(last_growth / growth))
        if growth <= BLURRED_GROWTH and detail >= significant:
            break
        last_growth = growth
    return lag_px


@functools.lru_cache(maxsize=4)
def _blur_samples(height: int, width: int) -> tuple[Array, Array]:
    """Flat pixel indices, and the steps from them by direction and lag."""
    rows, columns = (
        np.linspace(LAGS_PX[-1], side - 1 - LAGS_PX[-1], count).astype(int)
        for count, side in zip(BLUR_LATTICE, (height, width), strict=True)
    )
    steps = np.outer([down * width + right for down, right in DIRECTIONS], LAGS_PX)
    return (rows[:, None] * width + columns).ravel(), steps[..., None]
