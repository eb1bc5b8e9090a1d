"""A camera that circles a town, drawn face by face in a parallel view, where each point's path is known."""

import functools
import math

import cv2
import numpy as np
import pytest

from payload.studies.experiments import tracking, viewpoint
from payload.studies.study import Trial
from payload.vision import Tracker
from tests.vision.tracking.scenes import POINT, ground, miss_px

CENTRE_PX, FORESHORTENING, STEP_DEG, FRAMES = np.array((160, 100)), 0.4, 0.4, 130
# Across, towards the camera, half width, half depth, height, grey.
TOWN = np.random.default_rng(0).integers((-300, -300, 6, 6, 5, 30), (300, 300, 20, 20, 30, 230), (260, 6))
TOWN = TOWN[np.hypot(TOWN[:, 0], TOWN[:, 1]) > 35]


def image_from_ground(n):
    cos, sin = math.cos(math.radians(STEP_DEG * n)), math.sin(math.radians(STEP_DEG * n))
    return np.array([[cos, -sin], [FORESHORTENING * sin, FORESHORTENING * cos]])


@functools.cache
def town(n):
    flat, picture = image_from_ground(n), np.full((200, 320), 110, np.uint8)
    for x, y, w, d, height, grey in TOWN[np.argsort(TOWN[:, :2] @ flat[1])].tolist():
        foot = np.add((x, y), [(-w, -d), (w, -d), (w, d), (-w, d)]) @ flat.T + CENTRE_PX
        roof = foot - (0, height)
        walls = [([foot[k - 1], foot[k], roof[k], roof[k - 1]], 0.4 + 0.12 * k) for k in range(4)]
        for face, shade in [*sorted(walls, key=lambda wall: wall[0][0][1] + wall[0][1][1]), (roof, 1)]:
            cv2.fillPoly(
                picture, [np.rint(np.multiply(face, 16)).astype(np.int32)], grey * shade, cv2.LINE_AA, 4
            )
    return picture


def test_a_point_on_a_roof_is_held_as_well_as_lucas_kanade_holds_it():
    """The pixel in the middle shows a roof, which moves 37 px from the ground that it hides."""
    on_roof = (np.abs(TOWN[:, 0]) <= TOWN[:, 2]) & (
        np.abs(TOWN[:, 4] / FORESHORTENING - TOWN[:, 1]) <= TOWN[:, 3]
    )
    height = TOWN[on_roof, 4].max()
    tracker, plain_px = Tracker(town(0), *CENTRE_PX), CENTRE_PX.astype(np.float32)[None]
    for n in range(1, FRAMES):
        true_px = CENTRE_PX + image_from_ground(n) @ (0, height / FORESHORTENING) - (0, height)
        error_px = miss_px(tracker.update(town(n)), true_px)
        plain_px, _, _ = cv2.calcOpticalFlowPyrLK(town(n - 1), town(n), plain_px, None)
        assert error_px < 5
    assert math.dist(true_px, CENTRE_PX) > 30
    assert error_px < math.dist(plain_px[0], true_px)


def test_rendered_points_on_and_between_buildings_are_held_better_than_by_lucas_kanade():
    result = viewpoint.run(Trial(20, viewpoint.STUDY.cases[1].parameters))
    assert result["ours_held"] >= max(result["lk21_held"], result["lk11_held"], 0.75)


@pytest.mark.parametrize("seed", [2, 3])
def test_noise_on_faint_flat_ground_does_not_part_the_point_from_it(data, seed):
    parameters = {**tracking.STUDY.cases[0].parameters, "frames": 50}
    flat, free = (tracking.run(Trial(seed, parameters | {"flat_ground": on}, data)) for on in (True, False))
    assert free == flat


def with_walker(step, start_px, speed_px):
    view = ground(0).copy()
    left = round(start_px + speed_px * step)
    view[228:252, left - 12 : left + 12] = ground(1)[:24, :24]
    return view


@pytest.mark.parametrize("flat_ground", [False, True])
def test_what_is_at_the_point_is_followed_unless_only_the_ground_is_wanted(flat_ground):
    tracker = Tracker(with_walker(0, POINT[0], 2), *POINT, flat_ground=flat_ground)
    for step in range(1, 30):
        true_px = POINT if flat_ground else (POINT[0] + 2 * step, POINT[1])
        assert miss_px(tracker.update(with_walker(step, POINT[0], 2)), true_px) < 1


@pytest.mark.parametrize("speed_px", [1, 3, 8])
def test_something_that_crosses_the_point_does_not_take_it_along(speed_px):
    tracker = Tracker(with_walker(0, POINT[0] - 30, speed_px), *POINT)
    for step in range(1, 60 // speed_px):
        assert miss_px(tracker.update(with_walker(step, POINT[0] - 30, speed_px)), POINT) < 1
