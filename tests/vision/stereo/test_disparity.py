import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from payload.errors import InputError
from payload.studies.support.plain_pairs import plain_pair
from payload.studies.support.stereo_pairs import SGBM_SETUPS, THREE_WAY, middlebury_pairs
from payload.vision.stereo import disparity, subpixel
from tests.vision.stereo_scenes import TILE, texture


def shifted_pair(shift_px, height=80, width=300, gain=1.0):
    """Shifted exactly, through the spectrum."""
    ground = texture()[:height]
    moved = np.fft.irfft(np.fft.rfft(ground) * np.exp(2j * np.pi * np.fft.rfftfreq(TILE) * shift_px))
    rng = np.random.default_rng(0)
    return [
        np.clip(np.rint(rng.normal(grey[:, :width], 1)), 0, 255).astype(np.uint8)
        for grey in (ground, gain * moved)
    ]


def check_beats_sgbm(sample):
    ours = sample.ours()
    peers = [sample.sgbm(setup)() / 16 for setup in SGBM_SETUPS if setup.mode == THREE_WAY]
    for wrong_px in (1, 2):
        assert sample.bad_percent(ours, wrong_px) < min(sample.bad_percent(peer, wrong_px) for peer in peers)


def test_fewer_bad_pixels_than_opencv_on_middlebury(data):
    samples = middlebury_pairs(data)
    assert len(samples) == 5
    for sample in samples:
        check_beats_sgbm(sample)


@pytest.mark.parametrize("seed", range(3))
def test_fewer_bad_pixels_than_opencv_with_little_texture(seed):
    check_beats_sgbm(plain_pair(seed))


@pytest.mark.parametrize("fraction", [0, 0.1, 0.25, 0.4, 0.5, 0.75])
def test_no_pixel_locking_even_with_unequal_exposure(fraction):
    found = disparity(*shifted_pair(10 + fraction, gain=0.7), 32)
    errors = found[:, 16:-4] - (10 + fraction)
    assert found.dtype == np.float32
    assert np.isfinite(errors).mean() > 0.99
    assert abs(np.nanmean(errors)) < 0.02
    assert np.nanstd(errors) < 0.08


@pytest.mark.parametrize(("shift", "limit"), [(0, 1), (7, 7), (64, 64), (100, 129), (290, 300), (20, 10**9)])
def test_any_limit_is_searched_up_to_and_including(shift, limit):
    found = disparity(*shifted_pair(shift, 24, 401), limit)
    assert np.mean(np.abs(found[:, shift + 8 : -4] - shift) < 0.3) > 0.95
    assert 0 <= np.nanmin(found) <= np.nanmax(found) <= limit


@given(st.integers(0, 40), st.integers(0, 70), st.integers(1, 80))
def test_any_size_and_stride(height, width, limit):
    left, right = (image[::2, ::-1][:height, :width] for image in shifted_pair(-3)[:2])
    found = disparity(left, right, limit)
    assert found.shape == (height, width)
    np.testing.assert_array_equal(found, disparity(left.copy(), right.copy(), limit))


def test_read_only_images_need_no_other_kernels():
    left, right = shifted_pair(5)
    expected = disparity(left, right, 16)
    left.flags.writeable = False
    np.testing.assert_array_equal(disparity(left, right, 16), expected)
    assert len(subpixel._soften.signatures) == 1


def test_blank_and_occluded_pixels_are_unknown():
    left, right = shifted_pair(5)
    left[20:60, 100:160] = right[20:60, 80:140] = texture(1)[20:60, :60].clip(
        0, 255
    )  # hides columns 85 to 100
    left[:, 220:280] = right[:, 215:275] = 128
    found = disparity(left, right, 32)
    assert np.nanmedian(found[25:55, 105:155]) == pytest.approx(20, abs=0.05)
    assert np.isnan(found[25:55, 88:97]).mean() > 0.8
    assert np.isnan(found[:, 232:268]).all()


def test_noise_alone_is_mostly_unknown():
    left, right = np.random.default_rng(0).normal(128, 2, (2, 100, 200)).astype(np.uint8)
    assert np.isnan(disparity(left, right, 48)).mean() > 0.9


def test_threads_agree_with_one():
    left, right = shifted_pair(12.3, height=200)
    one, three = (disparity(left, right, 32, threads=threads)[:, 16:] for threads in (1, 3))
    assert np.mean(np.abs(one - three) < 0.05) > 0.99


GREY = np.zeros((20, 30), np.uint8)


@pytest.mark.parametrize(
    ("left", "right", "limit", "message"),
    [
        (np.zeros((20, 30, 3), np.uint8), GREY, 8, "left image must be grey uint8"),
        (GREY, GREY.astype(float), 8, "right image must be grey uint8"),
        (None, GREY, 8, "NumPy array"),
        (GREY, GREY[:, :20], 8, "30x20 and 20x20"),
        (GREY, GREY, 0, "max_disparity"),
        (GREY, GREY, 2.5, "max_disparity"),
        (np.zeros((1, 9000), np.uint8), np.zeros((1, 9000), np.uint8), 8, "limit of 8192"),
    ],
)
def test_bad_input_is_named(left, right, limit, message):
    with pytest.raises(InputError, match=message):
        disparity(left, right, limit)
