import cv2
import numpy as np
import pytest
from scipy import ndimage

from payload.errors import InputError
from payload.studies.experiments import hot_spots
from payload.studies.study import Trial
from payload.vision import HotSpotDetector
from payload.vision.thermal import kernels

PEOPLE = [(40, 30, 4, 12), (120, 90, 14, 5), (200, 50, 4, 4)]  # left, top, width, height: one lies down


def scene(seed=0):
    rng = np.random.default_rng(seed)
    frame = 80 + 20 * cv2.GaussianBlur(rng.normal(size=(161, 241)), (0, 0), 6) + rng.normal(0, 1, (161, 241))
    frame[110:, :90] += 50  # a warm roof
    frame[:, 165:170] += 50  # a warm path
    for left, top, width, height in PEOPLE:
        frame[top : top + height, left : left + width] = 200
    frame[20, 100] = 255  # a faulty pixel
    return frame.round().astype(np.uint8)


def centres(blobs):
    return np.array(sorted((blob.x, blob.y) for blob in blobs))


TRUTH = np.array([(left + (width - 1) / 2, top + (height - 1) / 2) for left, top, width, height in PEOPLE])


def test_it_finds_warm_bodies_and_measures_them_but_not_roofs_paths_or_faulty_pixels():
    blobs = sorted(HotSpotDetector().detect(scene()), key=lambda blob: blob.x)
    assert centres(blobs) == pytest.approx(TRUTH, abs=0.1)
    sizes = [(blob.width_px, blob.length_px) for blob in blobs]
    assert np.array(sizes) == pytest.approx(np.sort(np.array(PEOPLE)[:, 2:]), abs=0.1)


@pytest.mark.parametrize(
    ("change", "black_hot"),
    [
        (lambda grey: 255 - grey, True),
        (lambda grey: 7000 + 3 * grey.astype(np.uint16), False),
        (lambda grey: 65535 - 257 * grey.astype(np.uint16), True),
        (lambda grey: cv2.cvtColor(grey, cv2.COLOR_GRAY2BGR), False),
    ],
)
def test_depth_gain_and_polarity_change_nothing(change, black_hot):
    usual, other = HotSpotDetector().detect(scene()), HotSpotDetector(black_hot).detect(change(scene()))
    assert centres(other) == pytest.approx(centres(usual))
    assert [blob.score for blob in other] == pytest.approx([blob.score for blob in usual], abs=1e-3)


def test_larger_bodies_are_found_when_it_is_told_their_size():
    large = cv2.resize(scene(), None, fx=3, fy=3, interpolation=cv2.INTER_NEAREST)
    assert centres(HotSpotDetector(largest_px=80).detect(large)) == pytest.approx(3 * TRUTH + 1, abs=0.1)


@pytest.mark.parametrize("depth", [np.uint8, np.uint16])
def test_blank_noisy_and_tiny_frames_give_nothing(depth):
    noise = np.random.default_rng(0).normal(100, 8, (512, 640)).astype(depth)
    assert [HotSpotDetector().detect(frame) for frame in (noise, 0 * noise, noise[:9, :9])] == [[]] * 3


def test_a_palette_or_floats_are_refused():
    with pytest.raises(InputError, match="white-hot or black-hot"):
        HotSpotDetector().detect(cv2.applyColorMap(scene(), cv2.COLORMAP_INFERNO))
    with pytest.raises(InputError, match="8-bit or 16-bit"):
        HotSpotDetector().detect(scene() / 255)


def test_the_kernels_agree_with_numpy():
    grey = np.random.default_rng(1).integers(0, 60000, (81, 101)).astype(np.uint16)
    heat = kernels.halve(grey, -1.0)
    assert heat == pytest.approx(-grey[:80, :100].reshape(40, 2, 50, 2).mean(axis=(1, 3)))

    reach, expected = kernels.RING_CELLS, []
    for row, column in np.argwhere(heat == ndimage.maximum_filter(heat, 5))[:]:
        if reach <= row < 40 - reach and reach <= column < 50 - reach:
            ring, value = np.sort(heat[tuple((kernels.RING + np.array([row, column])).T)]), heat[row, column]
            if min(value - ring[-4], value - heat[[row - reach, row + reach], column].min()) > 8000:
                expected.append((row, column, value - ring[-4], ring[8] - ring[1]))
    found = kernels.peaks(heat, 8000.0)
    inner = found[((found[:, :2] >= reach) & (found[:, :2] < np.subtract(heat.shape, reach))).all(axis=1)]
    assert len(expected) > 10 and inner == pytest.approx(np.array(expected))

    grey[40:42, 50:52] = 65000
    labels, _ = ndimage.label(grey > 35000)
    y, x = np.nonzero(labels == labels[40, 50])
    first, again = kernels.patches(grey, 1.0, np.array([[20, 25]] * 2), np.float32([35000] * 2))
    (xx, xy), (_, yy) = np.cov(x, y, bias=True)
    assert first == pytest.approx([x.mean(), y.mean(), len(x), xx, xy, yy, 0]) and not again.any()


def test_half_the_people_in_real_night_frames_are_found(data):
    assert hot_spots.run(Trial(0, {"frames": "all", "detector": "hot-spot"}, data))["found"] >= 0.5
