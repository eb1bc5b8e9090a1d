"""The kernels that check a match, each against a plain NumPy twin or OpenCV."""

import cv2
import numpy as np
import pytest

from payload.vision.stereo import texture, verify
from payload.vision.stereo.range_map import MIN_DISPARITY_PX
from payload.vision.stereo.specks import remove_specks
from payload.vision.stereo.subpixel import WINDOW_PX, Fit
from payload.vision.stereo.winners import STEPS_A_PIXEL, UNMATCHED

SHAPE = (61, 83)


@pytest.fixture
def draw():
    """Uniform float32 pictures, with a share of NaN."""
    rng = np.random.default_rng(0)

    def picture(low, high, unknown=0.0):
        return np.where(rng.random(SHAPE) < unknown, np.nan, rng.uniform(low, high, SHAPE)).astype(np.float32)

    return picture


def mean(values, side):
    return cv2.blur(values, (side, side))


def differ(ours, theirs):
    """The number of pixels. One that lies on a threshold may fall on either side of it."""
    return np.count_nonzero(~np.isclose(ours, theirs, rtol=1e-4, equal_nan=True))


@pytest.mark.parametrize("shape", [(1, 1), (1, 70), (70, 1), SHAPE, (120, 160)])
@pytest.mark.parametrize("spread", [3, 8, 14])
def test_specks_are_opencvs(shape, spread):
    rng = np.random.default_rng((spread, *shape))
    steps = rng.integers(0, spread, shape).astype(np.int16)
    steps[rng.random(shape) < 0.25] = UNMATCHED
    for most_px in (1, 40):
        ours, theirs = steps.copy(), steps.copy()
        remove_specks(ours, most_px)
        cv2.filterSpeckles(theirs, UNMATCHED, most_px, STEPS_A_PIXEL)
        assert np.array_equal(ours, theirs)


def test_texture_plays_down_a_strong_edge(draw):
    left = draw(0, 8)
    left[:, 40:] += 100
    across, down = (cv2.Sobel(left, cv2.CV_32F, x, 1 - x, ksize=1, scale=0.5) for x in (1, 0))
    energy = across**2 + down**2
    local, halving = mean(energy, 3), draw(1, 50)
    assert not differ(texture._energy(left), energy)
    weight, weighted = halving.copy(), energy.copy()
    texture._weigh(local, weight, weighted)
    assert not differ(weight, 1 / (1 + (local / halving) ** 2)) and not differ(weighted, weight * energy)
    found = texture.measure_texture(left)
    assert found.weight[:, 39:41].max() < 0.01 and np.median(found.weight) > 0.9
    assert not differ(found.kept, mean(found.weight * energy, WINDOW_PX))


def test_steadying_takes_the_wide_mean_where_that_is_within_the_noise(draw):
    own, shared = draw(20, 21, unknown=0.1), draw(-5, 50)
    weight = np.maximum(shared, np.float32(0.01)) * (own >= 0)
    change = mean(weight * np.nan_to_num(own), verify.WIDE_PX) / mean(weight, verify.WIDE_PX) - own
    is_noise = change**2 * weight < verify.STEADY_SIGMAS**2 * verify.NOISE_AREA_PX / WINDOW_PX**2
    assert 0.2 < is_noise.mean() < 0.8
    expected = np.nan_to_num(own + change * is_noise, nan=-1)
    assert differ(verify._steadied(Fit(own, shared, shared, shared), 1.0), expected) <= 1


def test_only_what_both_cameras_see_is_kept(draw):
    left, right, steady = draw(0, 255, 0.1), draw(0, 255, 0.1), draw(-2, 9)
    rows, columns = np.indices(SHAPE, np.float32)
    there = cv2.remap(right, columns - steady, rows, cv2.INTER_NEAREST, borderValue=(np.nan,))
    seen = verify._in_both_pictures(left, right, steady).view(bool)
    assert np.array_equal(seen, np.isfinite(there + left) & (steady >= 0))
    own = draw(0, 5, 0.1)
    kept = seen & (np.minimum(own, steady) >= MIN_DISPARITY_PX)
    expected = np.where(kept, [own, steady], np.nan)
    verify._forget_unseen(seen, own, steady)
    assert np.array_equal(seen, kept) and not differ(np.array([own, steady]), expected)


def test_correlation_and_information(draw):
    seen, shared, wide, near, energy = draw(0, 1) < 0.9, draw(-1, 5), draw(0, 3), draw(0, 1), draw(0.1, 4)
    correlation, information = wide / energy, energy.copy()
    good = seen & (correlation > verify.MIN_WIDE_CORRELATION) & (wide > verify.MIN_SHARED)
    good &= near > verify.MIN_NEAR_CORRELATION * verify.MIN_SHARED
    assert differ(verify._correlated(seen, shared, wide, near, information), good) <= 1
    assert not differ(information, np.maximum(shared * np.minimum(correlation, 1), 0.1 * verify.MIN_SHARED))


def test_the_deviation_and_blank_ground(draw):
    seen, information, misfit, whole = draw(0, 1) < 0.9, draw(0.1, 9), draw(0, 12), draw(0.1, 1)
    good, kept = seen & (draw(0, 1) < 0.8), whole * draw(0, 1)
    usual = 0.8 + 0.05 * WINDOW_PX**2 * kept
    fits = misfit < verify.MISFIT_OVER_USUAL * usual + verify.MISFIT_OVER_TEXTURE * WINDOW_PX**2 * kept
    noise = np.clip(misfit, usual, verify.MAX_NOISE_OVER_USUAL * usual) * verify.NOISE_AREA_PX / WINDOW_PX**2
    expected = np.sqrt(noise / information + (verify.EDGE_SIGMA_PX * (1 - kept / (whole + 1e-4)) ** 2) ** 2)
    sigma_px, blank = verify._judge(seen, good, information, misfit, (kept, whole), (0.8, 0.05))
    assert differ(sigma_px, np.where(good & fits, expected, np.inf)) <= 1
    assert differ(blank, seen & fits & ~good) <= 1 and 0.2 < fits.mean() < 0.8
