"""Each stereo kernel against a plain NumPy twin."""

import re

import cv2
import numpy as np
import pytest
from scipy.ndimage import median_filter

from payload.vision.stereo import (
    brightness,
    census,
    costs,
    gaps,
    matcher,
    sgm,
    subpixel,
    sweeps,
    warp,
    winners,
)
from payload.vision.stereo.lanes import LANES
from tests.vision.stereo_scenes import texture


def around(image):
    """Gives the image moved by (down, right), over whole folded rows: padded on the left, and reflected."""
    reach, extra = census.REACH_PX, -image.shape[1] % LANES
    padded = np.pad(image.astype(int), ((reach, reach), (reach + extra, reach)), mode="reflect")
    return lambda y, x: np.roll(padded, (-y, -x), (0, 1))[reach:-reach, reach:-reach]


def codes_twin(at):
    bits = np.array([at(0, 0) <= at(y, x) for y, x in census.OFFSETS.reshape(-1, 2)])
    rises = [np.clip(at(y, 1) - at(y, -1), -census.MAX_RISE, census.MAX_RISE) for y in (-1, 0, 0, 1)]
    return bits, (sum(rises) + 257) // 2


def costs_twin(left, right, shifts):
    """By row, pixel and disparity."""
    (left_bits, left_slope), (right_bits, right_slope) = codes_twin(around(left)), codes_twin(around(right))
    extra, layers = -left.shape[1] % LANES, []
    left_slope[:, :extra] = 0
    for shift in shifts:
        there = np.arange(left_slope.shape[1]) - shift
        bits = (left_bits != right_bits[..., there.clip(0)] * (there >= 0)).sum(axis=0)
        cost = bits + np.minimum(
            np.abs(left_slope - right_slope[:, there.clip(0)] * (there >= extra)), costs.MAX_SLOPE_COST
        )
        layers.append(np.where(there >= extra, cost, np.minimum(cost, census.OUTSIDE_COST)))
    return np.stack(layers, axis=-1)


def sweep_twin(at, y, cost, before, way):
    """One row of a sweep, pixel by pixel."""
    here, q, r = at(0, 0)[y], at(0, -way)[y], at(-way, sweeps.STRIDE_PX * way)[y]
    texture = (np.abs(at(0, 1) - at(0, -1)) + np.abs(at(0, 2) - at(0, -2)) + 1)[y] // 2
    step = np.maximum(sweeps.PLAIN_STEP_PENALTY - 2 * texture, sweeps.LEAST_STEP_PENALTY)
    jump_q, jump_r = (
        np.maximum(sweeps.PLAIN_JUMP_PENALTY - 4 * np.abs(here - other), sweeps.LEAST_JUMP_PENALTY)
        for other in (q, r)
    )
    out, width = np.zeros_like(cost), len(cost)

    def excess(row, x, limit):
        return np.minimum(row[x] - row[x].min(), limit) if 0 <= x < width else 0 * row[0]

    for done, x in enumerate(range(width)[::way]):
        from_q = excess(out if done % (width // LANES) else before, x - way, jump_q[x])
        heard = excess(before, x + sweeps.STRIDE_PX * way, jump_r[x])
        for _ in range(3):
            heard = (from_q + heard + 1) // 2
        sides = np.concatenate([[999], heard, [999]])
        out[x] = cost[x] + np.minimum(heard, np.minimum(sides[:-2], sides[2:]) + step[x])
    return out


def sums_twin(left, right, shifts):
    at, cost, height = around(left), costs_twin(left, right, shifts), len(left)
    sums, down = np.zeros_like(cost), np.zeros_like(cost[0])
    for y in range(height):
        down = sweep_twin(at, y, cost[y], down, 1)
        sums[y] = down - cost[y]
    for top in range(0, height, sgm.BAND_ROWS):
        up, bottom = np.zeros_like(down), min(top + sgm.BAND_ROWS, height)
        for y in reversed(range(top + sgm.BAND_ROWS, height, sgm.QUICK_STEP_ROWS)):
            up = sweep_twin(at, y, 2 * cost[y], up, -1)
        for y in reversed(range(top, bottom, 2)):
            up = sweep_twin(at, y, cost[y] + cost[min(y + 1, height - 1)], up, -1)
            sums[y : y + 2] += up
    return sums


def match_twin(left, right, lowest, highest):
    sums, extra = sums_twin(left, right, range(lowest, highest + 1)), -left.shape[1] % LANES
    out, least = np.full(left.shape, winners.UNMATCHED, np.int16), sums.min(axis=-1)
    for y, x in np.ndindex(left.shape):
        at = x + extra
        line, d = sums[y, at], sums[y, at].argmin()
        if x < lowest + d or least[y, max(at - 1, 0) : at + 2].min() > np.diagonal(sums[y], d - at).min():
            continue
        fraction = 0
        if 0 < d < len(line) - 1:
            fraction = (line[d - 1] - line[d + 1]) / 2 / max(max(line[d - 1], line[d + 1]) - line[d], 1)
        out[y, x] = np.floor(4 * (lowest + d + fraction) + 0.5)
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
    np.testing.assert_array_equal(sgm.match(left, right, lowest, highest), expected)


def test_a_tall_pair_is_matched_across_the_parts_of_the_quick_sweep():
    ground = np.vstack([texture()[:, :70]] * 2)[: 2 * sgm.PART_ROWS + 70].clip(0, 255).astype(np.uint8)
    steps = sgm.match(ground[:, :64], ground[:, 6:], 0, 12)
    assert (np.abs(steps[:, 10:-4] - 24) <= 2).all()


def test_filling_equals_its_twin():
    rng = np.random.default_rng(0)
    steps = np.repeat(rng.integers(0, 80, (30, 6)), 12, axis=1).astype(np.int16)
    steps[np.repeat(rng.random((30, 6)) < 0.3, 12, axis=1)] = -4
    steps[::3, 26] = steps[::3, 28] = -4
    steps[7] = -4
    expected = steps.copy()
    for row in expected:
        for gap in re.finditer(r"-+(\+{1,2}-+)*", "".join(np.where(row < 0, "-", "+"))):
            start, end = gap.span()
            if ends := [*row[max(start - 1, 0) : start], *row[end : end + 1]]:
                row[start:end] = min(ends)
                hidden = range(
                    max(start, end - (ends[-1] - ends[0]) // 4) + gaps.FAR_MARGIN_PX,
                    end - gaps.NEAR_MARGIN_PX,
                )
                row[list(hidden)] = -4
    for size in ((1, 5), (5, 1)):
        expected = median_filter(expected, size, mode="nearest")
    np.testing.assert_array_equal(gaps.filled(steps), expected)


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
    expected = cv2.sepFilter2D(image, cv2.CV_32F, taps, taps)
    np.testing.assert_array_equal(subpixel.soften(image), expected)
    np.testing.assert_array_equal(subpixel.soften(image, 2), expected[::2])


@pytest.mark.parametrize("shift", [(0, 0), (3.3, -2.6), (-9.5, 7.2)])
def test_warping_equals_the_exact_picture(shift):
    def picture(x, y):
        return 128 + 60 * np.sin(0.5 * x + 0.2 * y) + 50 * np.cos(0.45 * y - 0.1 * x)

    source_from_result = np.array([[1, -0.01, shift[0]], [0.01, 1, shift[1]], [2e-5, -1e-5, 1]])
    pixels = np.stack(np.meshgrid(np.arange(131.0), np.arange(70.0)), axis=-1)
    found = warp.warp(np.rint(picture(*pixels.T).T).astype(np.uint8), source_from_result)
    expected = picture(*cv2.perspectiveTransform(pixels, source_from_result).T).T
    assert np.abs(found - expected)[12:-12, 12:-12].max() < 1.3


def test_merging_equals_its_twin():
    rng = np.random.default_rng(0)
    steps, blank = rng.integers(-4, 40, (13, 50), np.int16), rng.integers(0, 2, (3, 50), np.uint8)
    refined, out = rng.uniform(-1, 11, (7, 50)).astype(np.float32), np.empty(steps.shape, np.float32)
    refined[2] = np.nan
    rows, guess = np.arange(13), steps / 4
    between = (refined[rows // 2] + refined[(rows + 1) // 2]) / 2
    expected = np.where(np.abs(between - guess) < matcher.MAX_REFINEMENT_PX, between, guess).clip(0, 9)
    expected[(blank[rows * 3 // 13] > 0) | (guess < 0) | (guess > np.arange(50) + 1)] = np.nan
    matcher._merge(steps, refined, blank, 9, out)
    np.testing.assert_array_equal(out, expected)


@pytest.mark.parametrize("height", [8, 9])
def test_every_other_row_is_turned_into_pixels(height):
    steps = np.random.default_rng(0).integers(-4, 400, (height, 13), np.int16)
    assert np.array_equal(matcher._every_other_row_px(steps), steps[::2] / 4)
