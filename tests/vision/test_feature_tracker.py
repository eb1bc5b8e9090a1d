import cv2
import numpy as np
import pytest

from payload.vision.feature_tracker import prepare, track


def ground(width, height, seed=0):
    noise = np.random.default_rng(seed).normal(size=(height, width)).astype(np.float32)
    layers = [cv2.GaussianBlur(noise, (0, 0), sigma * width / 640) for sigma in (1.5, 4)]
    return np.clip(110 + sum(15 * layer / layer.std() for layer in layers), 0, 255).astype(np.uint8)


@pytest.mark.parametrize("size", [(320, 240), (640, 480), (1283, 961), (480, 640)])
def test_points_follow_a_known_warp_through_a_change_of_exposure(size):
    earlier = ground(*size)
    warp = cv2.getRotationMatrix2D((size[0] / 2, size[1] / 2), 12, 1.04)
    warp[:, 2] += 0.15 * size[0], -0.1 * size[1]
    later = cv2.warpAffine(earlier, warp, size, flags=cv2.INTER_CUBIC, borderMode=cv2.BORDER_REFLECT)
    later = cv2.cvtColor(cv2.convertScaleAbs(later, alpha=0.6), cv2.COLOR_GRAY2BGR)
    pixels = track(prepare(earlier), prepare(later))
    misses = np.linalg.norm(pixels[:, :2] @ warp[:, :2].T + warp[:, 2] - pixels[:, 2:], axis=1)
    assert len(pixels) >= 30
    assert np.median(misses) < 0.15 * max(*size, 640) / 640
    assert (np.ptp(pixels[:, :2], axis=0) > 0.55 * np.array(size)).all()


def test_nearer_ground_keeps_its_own_parallax():
    earlier = ground(640, 480)
    later = np.hstack([np.roll(earlier[:, :400], 40, axis=0), np.roll(earlier[:, 400:], 48, axis=0)])
    x, y, _, later_y = track(prepare(earlier), prepare(later)).T
    assert np.median((later_y - y)[x < 380]) == pytest.approx(40, abs=0.1)
    assert np.median((later_y - y)[x > 420]) == pytest.approx(48, abs=0.1)


def snow(seed):
    return np.random.default_rng(seed).normal(235, 2, (240, 320)).astype(np.uint8)


@pytest.mark.parametrize(
    ("earlier", "later"),
    [
        (snow(0), snow(1)),
        (ground(320, 240, 0), ground(320, 240, 1)),
        (ground(320, 240), ground(640, 480)),
        (np.zeros((240, 320), np.uint8),) * 2,
        (np.zeros((1, 2000, 3), np.uint8),) * 2,
    ],
    ids=["snow", "unrelated", "resized", "black", "one row"],
)
def test_frames_that_share_no_texture_give_no_points(earlier, later):
    assert track(prepare(earlier), prepare(later)).shape == (0, 4)
