from dataclasses import replace

import cv2
import numpy as np
import pytest

from payload.errors import InputError
from payload.geometry.lens import Lens, LensModel, StereoRig
from payload.geometry.rotations import from_euler
from payload.settings.stereo import StereoSettings
from payload.vision.stereo import RangeRefusal, StereoRanger
from tests.vision.stereo_scenes import World, looking, texture

LENS = Lens.ideal(320, 240, 0.56)  # the middle of the usual camera, for speed
RIG = StereoRig.rectified(LENS, 1.0)
TURN = looking(10, (3, -4, 70))
BARREL = Lens(320, 240, 400, 403, 165, 116, (-0.3, 0.1, 0.001, -0.002))
FISHEYE = Lens(320, 240, 200, 200, 158, 122, (0.02, -0.01, 0, 0), LensModel.FISHEYE)
CROOKED = from_euler(0.02, -0.03, 0.015)


@pytest.fixture(scope="module")
def frame():
    return World().frame(12, TURN, RIG)


def range_errors(range_map, rig, height_m):
    """Relative errors and their stated noise, over the middle of the left camera's own image."""
    origin = np.array([0, 0, -height_m])
    true_m = np.linalg.norm(World().cast(rig.left, origin, TURN) - origin, axis=-1)
    pixels = [(x, y) for x in range(110, 240, 12) for y in range(75, 170, 12)]
    found = [(range_map.range_at(x, y), true_m[y, x]) for x, y in pixels]
    return np.array([(one.range_m / truth - 1, one.noise_m / truth) for one, truth in found]).T


@pytest.mark.parametrize("height_m", [10, 20, 30])
def test_range_is_within_half_a_percent_and_its_stated_error(height_m):
    world = World(texel_m=height_m / 600)
    errors, sigmas = range_errors(StereoRanger(RIG).measure(world.frame(height_m, TURN, RIG)), RIG, height_m)
    assert np.abs(errors).max() < 0.005
    assert np.mean(np.abs(errors) < 2 * sigmas) > 0.95
    assert np.median(sigmas) < 0.005


@pytest.mark.parametrize(
    "rig",
    [
        StereoRig(BARREL, replace(BARREL, fx=410, cx=155), CROOKED, np.array([1, 0.03, -0.02])),
        StereoRig(FISHEYE, FISHEYE, CROOKED, np.array([1.5, 0, 0.05])),
        StereoRig(LENS, LENS, np.eye(3), np.array([0, 0.8, 0])),
        StereoRig(LENS, LENS, np.eye(3), np.array([-1.0, 0, 0])),
    ],
    ids=["distorted", "fisheye", "one above the other", "second on the left"],
)
def test_any_calibrated_rig_is_rectified(rig):
    range_map = StereoRanger(rig).measure(World(texel_m=12 / rig.left.fx).frame(12, TURN, rig))
    assert np.abs(range_errors(range_map, rig, 12)[0]).max() < 0.005
    assert np.percentile(np.abs(range_map.points_m(TURN)[2][range_map.measured] - 12), 99) < 0.15


@pytest.mark.parametrize("height_m", [12, 3, 80, float("nan")])
def test_a_wrong_height_does_not_change_the_answer(frame, height_m):
    errors, _ = range_errors(StereoRanger(RIG).measure(frame, TURN, height_m), RIG, 12)
    assert np.abs(errors).max() < 0.003


def test_a_rig_that_has_flexed_is_realigned(frame):
    flexed = replace(RIG, right_from_left=from_euler(0.002, 0, 0.003))  # over a pixel off its rows
    range_map = StereoRanger(RIG).measure(World().frame(12, TURN, flexed))
    straight = StereoRanger(RIG).measure(frame)
    assert range_map.measured.mean() > 0.95 * straight.measured.mean()
    assert np.median(range_map.sigma_px) < 1.3 * np.median(straight.sigma_px)


def test_pyramid_level_threads_and_colour(frame):
    left, right = (cv2.cvtColor(grey, cv2.COLOR_GRAY2BGR) for grey in (frame.image, frame.right))
    ranger = StereoRanger(RIG.fit(640, 480), StereoSettings(pyramid_level=1, threads=2))
    ranger.warm_up()
    range_map = ranger.measure(replace(frame, image=left, right=right))
    assert range_map.range_m.shape == (120, 160)
    assert np.abs(range_errors(range_map, RIG, 12)[0]).max() < 0.005


def test_nothing_is_said_of_what_one_camera_cannot_see(frame):
    range_map = StereoRanger(RIG).measure(frame)
    assert np.isnan(range_map.range_m[:, :40]).all()
    assert [range_map.range_at(x, 100) for x in (20, -50, 1e6, float("nan"))] == [None] * 4


def test_refusals(frame):
    noise = np.random.default_rng(0).normal(128, 2, (2, 240, 320)).astype(np.uint8)
    flat = np.full((240, 320), 90, np.uint8)
    for change, refusal in [
        ({"right": None}, RangeRefusal.NO_PAIR),
        ({"right_exposed_s": 0.003}, RangeRefusal.UNSYNCHRONISED),
        ({"right_exposed_s": None}, RangeRefusal.UNSYNCHRONISED),
        ({"right_exposed_s": float("nan")}, RangeRefusal.UNSYNCHRONISED),
        ({"image": frame.right, "right": frame.image}, RangeRefusal.SWAPPED),
        ({"right": frame.image}, RangeRefusal.NO_PARALLAX),
        ({"image": flat, "right": flat}, RangeRefusal.NO_MATCH),
        ({"right": flat}, RangeRefusal.NO_MATCH),
        ({"image": noise[0], "right": noise[1]}, RangeRefusal.NO_MATCH),
        ({"right": World(pattern=texture(5)).frame(12, TURN, RIG).right}, RangeRefusal.NO_MATCH),
    ]:
        assert StereoRanger(RIG).measure(replace(frame, **change)) is refusal, change.keys()


def test_unusable_rigs_and_sizes_are_named(frame):
    with pytest.raises(InputError, match="side by side"):
        StereoRanger(StereoRig(LENS, LENS, np.eye(3), np.array([0.1, 0, 1.0])))
    with pytest.raises(InputError, match="320x240 and 300x240"):
        StereoRanger(RIG).measure(replace(frame, right=frame.right[:, :300]))
    with pytest.raises(InputError, match="pyramid_level"):
        StereoRanger(RIG, StereoSettings(pyramid_level=4)).measure(frame)


@pytest.mark.parametrize("height_m", [9, 14])
def test_no_part_of_a_blank_area_is_measured_though_its_rim_matches(height_m):
    world, turn = World(blank=(0.5, 1.0, 1.2)), looking(10)
    measured = StereoRanger(RIG).measure(world.frame(height_m, turn, RIG)).measured
    north_m, east_m, _ = np.moveaxis(world.cast(RIG.left, np.array([0, 0, -height_m]), turn), -1, 0)
    outside_m = np.hypot(north_m - 0.5, east_m - 1.0) - 1.2
    assert not measured[outside_m < 0].any()
    assert measured[(outside_m > 0.3) & (outside_m < 0.6)].mean() > 0.95
