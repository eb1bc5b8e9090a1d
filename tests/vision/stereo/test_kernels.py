"""Each stereo kernel against a plain NumPy twin."""

import cv2
import numpy as np
import pytest

from payload.vision.stereo import brightness, census, matcher, sgm, subpixel, warp, winners
from tests.vision.stereo_scenes import texture


def census_twin(image):
    reach = census.REACH_PX
    padded, (height, width) = np.pad(image, reach, mode="reflect"), image.shape
    offsets = census.OFFSETS.reshape(-1, 2) + reach
    return np.array([image <= padded[y : y + height, x : x + width] for y, x in offsets])


def step(before, cost):
    floor = before.min(axis=0)
    sides = np.pad(before, ((1, 1), (0, 0)), constant_values=999)
    changed = np.minimum(np.minimum(sides[:-2], sides[2:]) + sgm.STEP_PENALTY, floor + sgm.JUMP_PENALTY)
    return cost + np.minimum(before, changed) - floor


def summed_paths(left, right, shifts):
    (height, width), first, second = left.shape, census_twin(left), census_twin(right)
    costs = np.full((height, len(shifts), width), sgm.OUTSIDE_COST)
    for d, shift in enumerate(shifts):
        costs[:, d, shift:] = (first[:, :, shift:] != second[:, :, : width - shift]).sum(axis=0)
    sums = np.zeros_like(costs)
    for start in range(0, height, sgm.BAND_ROWS):
        up = np.zeros_like(costs[0])
        for y in reversed(range(start, min(start + sgm.BAND_ROWS + sgm.LEAD_ROWS, height))):
            up = step(up, costs[y])
            sums[y] += 2 * up * (y < start + sgm.BAND_ROWS)
    a = b = np.zeros_like(costs[0])
    for y in range(height):
        a = step(np.pad(a, ((0, 0), (1, 0)))[:, :-1], costs[y])
        b = step(np.pad(b, ((0, 0), (0, 1)))[:, 1:], costs[y])
        sums[y] += a + b
    return sums


def match_twin(left, right, lowest, highest):
    count = highest - lowest + 1
    sums = np.pad(
        summed_paths(left, right, range(lowest, highest + 1)), ((0, 0), (1, 1), (1, 1)), constant_values=255
    )
    out = np.full(left.shape, winners.UNMATCHED, np.float32)
    for y, x in np.ndindex(left.shape):
        line = sums[y, :, x + 1]
        tied = np.flatnonzero(line == line.min())
        d = tied[-1]  # counted from 1
        from_right = np.diagonal(sums[y], x + 1 - d)
        if d - tied[0] > 1 or x < lowest + d - 1:
            continue
        if min(line[d], sums[y, d - 1, x], sums[y, d + 1, x + 2]) > from_right.min():
            continue
        below, least, above = line[d - 1 : d + 2]
        fraction = (below - above) / 2 / max(max(below, above) - least, 1) if 1 < d < count else 0
        out[y, x] = lowest + d - 1 + fraction
    return cv2.medianBlur(out, 3)


@pytest.mark.parametrize(
    ("height", "width", "lowest", "highest"),
    [(37, 70, 0, 20), (9, 64, 3, 40), (20, 33, 0, 32), (17, 95, 5, 6), (12, 20, 0, 9), (5, 290, 0, 280)],
)
def test_matching_equals_its_twin(height, width, lowest, highest):
    rng = np.random.default_rng(width)
    ground = texture()[:height, : width + 6]
    left, right = (
        np.clip(rng.normal(part, 6), 0, 255).astype(np.uint8) for part in (ground[:, :-6], ground[:, 6:])
    )
    expected = match_twin(left, right, lowest, highest)
    assert 0.3 < (expected >= 0).mean() < 1
    np.testing.assert_allclose(sgm.match(left, right, lowest, highest), expected, atol=1e-5)


def test_refinement_equals_its_twin():
    rng = np.random.default_rng(0)
    left, right = texture()[:30, :90].copy(), 0.8 * texture()[:30, 4:94] + 9
    guess = rng.uniform(3.6, 4.4, left.shape).astype(np.float32)
    guess[10:13, 40:44] = -1
    weight = rng.uniform(0.2, 1, left.shape).astype(np.float32)

    position = np.arange(90) - guess.astype(float)
    whole = np.clip(np.floor(position).astype(int), 1, 87)
    taps = np.array([np.take_along_axis(right, whole + k, axis=1).ravel() for k in (-1, 0, 1, 2)])
    cubic = np.polynomial.polynomial.polyfit([-1, 0, 1, 2], taps, 3)
    value, slope = (
        np.polynomial.polynomial.polyval((position - whole).ravel(), terms, tensor=False).reshape(left.shape)
        for terms in (cubic, np.polynomial.polynomial.polyder(cubic))
    )
    gain, offset = brightness.gain_and_offset(left, right, guess)  # one row of blocks
    g, h, error = np.gradient(left, axis=1), gain * slope, gain * value + offset - left
    used = weight * ((guess >= 0) & (position >= 1) & (position < 88))
    used[:, [0, -1]] = 0
    shared, energy, misfit, pull = (
        cv2.boxFilter(used * term, -1, (5, 5), normalize=False, borderType=cv2.BORDER_CONSTANT)[2:-2, 8:]
        for term in (g * h, g * g, error**2, g * (h * guess + error))
    )

    fit = subpixel.refine(left, right, guess, weight=weight)
    for found, expected in ((fit.shared, shared), (fit.energy, energy), (fit.misfit, misfit)):
        np.testing.assert_allclose(found[2:-2, 8:], expected, rtol=1e-3, atol=1e-2)
    expected = np.where(guess[2:-2, 8:] < 0, np.nan, pull / shared)
    np.testing.assert_allclose(fit.disparity_px[2:-2, 8:], expected, atol=1e-3)
    assert np.nanmedian(np.abs(expected - 4)) < 0.05


def test_brightness_finds_a_known_gain_and_offset():
    left = texture()[:100, :130].copy()
    right = (texture()[:100, 7:137] - 12) / 1.25
    gain, offset = brightness.gain_and_offset(left, right, np.full(left.shape, 7, np.float32))
    np.testing.assert_allclose(gain, 1.25, atol=1e-3)
    np.testing.assert_allclose(offset, 12, atol=0.1)


def test_brightness_equals_its_twin():
    rng = np.random.default_rng(0)
    left, right = rng.uniform(0, 255, (2, 70, 100)).astype(np.float32) * np.linspace(0, 1, 100, dtype="f4")
    left[20:30, 40:60] = np.nan
    guess = rng.uniform(-1, 9, left.shape).astype(np.float32)
    y, x = np.indices(left.shape)
    y, x = np.nonzero((y % 4 == 1) & (x % 4 == y // 4 % 4) & (guess >= 0) & (guess <= x) & np.isfinite(left))
    a, b = left[y, x], right[y, (x - guess[y, x] + 0.5).astype(int)]
    moments = np.zeros((3, 4, 5))
    np.add.at(moments, (y * 3 // 70, x * 4 // 100), np.column_stack([np.ones_like(a), a, b, a * a, b * b]))
    count, *sums = np.moveaxis(cv2.blur(moments, (3, 3)), 2, 0)
    mean_l, mean_r, square_l, square_r = sums / count
    spread_l, spread_r, faint = square_l - mean_l**2, square_r - mean_r**2, brightness.FAINT_VARIANCE
    gain = np.sqrt(
        (spread_l + faint * (spread_l * count).sum() / (spread_r * count).sum()) / (spread_r + faint)
    )
    expected = [cv2.resize(field, (100, 3)) for field in (gain, mean_l - gain * mean_r)]
    np.testing.assert_allclose(brightness.gain_and_offset(left, right, guess), expected, atol=1e-3)


@pytest.mark.parametrize("shape", [(2, 2), (9, 8), (40, 131)])
def test_softening_equals_opencv(shape):
    image, taps = np.random.default_rng(0).integers(0, 256, shape, np.uint8), np.array([0.25, 0.5, 0.25])
    np.testing.assert_array_equal(subpixel.soften(image), cv2.sepFilter2D(image, cv2.CV_32F, taps, taps))


@pytest.mark.parametrize("shift", [(0, 0), (3.3, -2.6), (-9.5, 7.2)])
def test_warping_equals_the_exact_picture(shift):
    def picture(x, y):
        return 128 + 60 * np.sin(0.5 * x + 0.2 * y) + 50 * np.cos(0.45 * y - 0.1 * x)

    source_from_result = np.array([[1, -0.01, shift[0]], [0.01, 1, shift[1]], [2e-5, -1e-5, 1]])
    pixels = np.stack(np.meshgrid(np.arange(131.0), np.arange(70.0)), axis=-1)
    found = warp.warp(np.rint(picture(*pixels.T).T).astype(np.uint8), source_from_result)
    expected = picture(*cv2.perspectiveTransform(pixels, source_from_result).T).T
    assert np.abs(found - expected)[12:-12, 12:-12].max() < 1.3


def test_clipping_and_blanking_equal_their_twin():
    rng = np.random.default_rng(0)
    shifts, blank = rng.uniform(-2, 12, (13, 50)).astype(np.float32), rng.integers(0, 2, (3, 50), np.uint8)
    shifts[4] = np.nan
    expected = np.where(blank[np.arange(13) * 3 // 13], np.nan, shifts.clip(0, 9))
    matcher._clip_and_blank(shifts, blank, 9)
    np.testing.assert_array_equal(shifts, expected)
