import math

import cv2
import numpy as np
import pytest

from payload.errors import InputError
from payload.studies.experiments import tracking
from payload.studies.study import Trial
from payload.vision import Tracker
from tests.vision.tracking.scenes import POINT, ground, miss_px, moved

GROUND = ground(0)
BLANK = np.full_like(GROUND, 128)


@pytest.mark.parametrize("shift", [(0, 0), (0.25, -0.5), (31.75, -38.25), (-170.5, 120.25)])
def test_a_shift_is_found_to_a_tenth_of_a_pixel(shift):
    view, true_px = moved(GROUND, shift)
    match = Tracker(GROUND, *POINT).update(view)
    assert miss_px(match, true_px) < 0.1
    assert 0.97 < match.coherence <= 1


def test_scale_and_rotation_are_found_without_hints_and_undone_without_drift():
    tracker = Tracker(GROUND, *POINT)
    for step in [*range(1, 41), *range(39, -1, -1)]:
        view, true_px = moved(GROUND, (step, -step / 2), turn_deg=3 * step, zoom=5 ** (step / 40))
        match = tracker.update(view)
        assert miss_px(match, true_px) < 0.5
        assert match.scale == pytest.approx(5 ** (step / 40), rel=0.02)
        assert match.rotation_rad == pytest.approx(-math.radians(3 * step), abs=0.02)
    assert miss_px(match, POINT) < 0.02  # the first keyframe is back in use


@pytest.mark.parametrize("seed", range(5))
def test_a_descent_over_a_real_photo_drifts_under_a_pixel(data, seed):
    parameters = {**tracking.STUDY.cases[0].parameters, "frames": 50}
    result = tracking.run(Trial(seed, parameters, data))
    assert result["worst_px"] < 1
    assert result["lost_share"] == 0


def test_the_study_asks_for_its_photos(tmp_path):
    for folder, message in ((None, "needs --data"), (tmp_path, "holds no")):
        with pytest.raises(InputError, match=message):
            tracking.run(Trial(0, {}, folder))


def test_dim_uneven_noisy_light_does_not_move_the_point():
    view, true_px = moved(GROUND, (5.5, 3.25))
    lit = view * np.linspace(0.1, 0.6, 640) + 20 + np.random.default_rng(0).normal(0, 3, view.shape)
    match = Tracker(GROUND, *POINT).update(lit.astype(np.uint8))
    assert miss_px(match, true_px) < 0.25
    assert match.coherence < 0.99


@pytest.mark.parametrize("cover", [BLANK, ground(1)], ids=["blank", "textured"])
def test_neighbours_ride_out_an_occlusion(cover):
    tracker, counts = Tracker(GROUND, *POINT), []
    for step in range(30):
        view, true_px = moved(GROUND, (step, step / 2), turn_deg=step / 2, zoom=1 + step / 50)
        left = 170 + 11 * step
        view[205:285, left : left + 80] = cover[:80, :80]
        match = tracker.update(view)
        assert miss_px(match, true_px) < 0.5
        counts.append(match.features)
    assert min(counts) < counts[0]


def test_a_point_on_a_blank_patch_is_placed_by_the_ground_round_it():
    padded = GROUND.copy()
    padded[160:320, 240:400] = 90
    view, true_px = moved(padded, (12.5, -7.25), turn_deg=2, zoom=1.03)
    assert miss_px(Tracker(padded, *POINT).update(view), true_px) < 0.3


def test_a_lone_marker_on_blank_ground_is_followed_as_it_grows():
    marker = BLANK.copy()
    marker[228:252, 308:332], marker[228:240, 308:320] = 250, 20
    tracker = Tracker(marker, *POINT)
    for step in range(1, 30):
        view, true_px = moved(marker, (step, step), turn_deg=step, zoom=1.03**step)
        assert miss_px(tracker.update(view), true_px) < 1


def test_it_is_lost_on_other_ground_and_recovers_elsewhere():
    tracker, noise = (
        Tracker(GROUND, *POINT),
        np.random.default_rng(0).integers(0, 256, GROUND.shape, np.uint8),
    )
    for other in (BLANK, noise, 255 - GROUND, *map(ground, range(1, 6))):
        assert tracker.update(other) is None
    view, true_px = moved(GROUND, (-140, 90))
    assert miss_px(tracker.update(view), true_px) < 0.1


def test_it_recovers_from_a_turn_and_zoom_that_it_did_not_see():
    tracker, (view, true_px) = Tracker(GROUND, *POINT), moved(GROUND, (60, 20), turn_deg=35, zoom=1.4)
    match = next(filter(None, (tracker.update(view) for _ in range(25))), None)
    assert miss_px(match, true_px) < 0.3


def test_one_real_photo_never_matches_another(data):
    photos = [
        cv2.imread(str(path), cv2.IMREAD_REDUCED_GRAYSCALE_2) for path in sorted(data.glob("ground/*.jpg"))
    ]
    rng = np.random.default_rng(0)

    def part(photo):
        top, left = rng.integers(np.subtract(photo.shape, (240, 320)))
        return photo[top : top + 240, left : left + 320]

    for trial in range(90):
        tracker = Tracker(part(photos[trial % 3]), 160, 120)
        assert tracker.update(part(photos[(trial + 1) % 3])) is None


def test_on_repeating_ground_it_keeps_its_place_but_does_not_guess_after_a_loss():
    tiles = np.tile(GROUND[:32, :32], (15, 20))
    tracker, (view, true_px) = Tracker(tiles, *POINT), moved(tiles, (6, -9))
    assert miss_px(tracker.update(view), true_px) < 0.1
    assert tracker.update(BLANK) is None
    assert tracker.update(view) is None


def test_an_expected_change_finds_a_large_turn_and_zoom_at_once():
    view, true_px = moved(GROUND, (10, 5), turn_deg=100, zoom=1.5)
    change = cv2.getRotationMatrix2D((0, 0), 97, 1.45)[:, :2]
    assert miss_px(Tracker(GROUND, *POINT).update(view, change=change), true_px) < 0.2


def test_a_prediction_tells_repeats_apart():
    tiles = np.tile(GROUND[:32, :32], (15, 20))
    view, true_px = moved(tiles, (70, -40))
    assert miss_px(Tracker(tiles, *POINT).update(view, true_px + 5), true_px) < 0.1


@pytest.mark.parametrize("point", [(0, 0), (639, 479), (4.5, 240)])
def test_a_point_at_the_border_is_followed(point):
    shift = np.sign(np.subtract((320, 240), point)) * 6
    view, true_px = moved(GROUND, shift, point=point)
    assert miss_px(Tracker(GROUND, *point).update(view), true_px) < 0.2


def test_features_that_leave_a_small_frame_are_replaced():
    def view(step):
        whole, true_px = moved(GROUND, (step, 0), turn_deg=step, zoom=1.02**step)
        return whole[180:300, 240:400], true_px - (240, 180)

    first, start_px = view(0)
    tracker = Tracker(first, *start_px)
    for grey, true_px in map(view, range(1, 60)):
        assert miss_px(tracker.update(grey), true_px) < 0.5


def test_a_point_that_has_left_the_frame_is_lost():
    tracker = Tracker(GROUND, 630, 240)
    assert tracker.update(moved(GROUND, (20, 0))[0]) is None
    assert tracker.update(GROUND, predicted=(1e12, -1e12)) is None


def test_a_blank_first_frame_is_never_matched():
    tracker = Tracker(BLANK, *POINT)
    assert tracker.update(BLANK) is None
    assert tracker.update(GROUND) is None


def test_colour_strided_and_reused_buffers_are_accepted():
    buffer = np.dstack([GROUND] * 3)
    tracker = Tracker(buffer[..., 1], *POINT)
    view, true_px = moved(GROUND, (4, 4))
    buffer[:] = view[..., None]
    buffer.flags.writeable = False
    for grey in (buffer, buffer[..., :1], np.asfortranarray(view)):
        assert miss_px(tracker.update(grey), true_px) < 0.1


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: Tracker(GROUND, 700, 10), "outside the 640x480"),
        (lambda: Tracker(GROUND, math.nan, 10), "outside"),
        (lambda: Tracker(GROUND / 255, 10, 10), "uint8"),
        (lambda: Tracker(GROUND[:4], 1, 1), "too small"),
        (lambda: Tracker(GROUND, 10, 10, template_px=20), "odd"),
        (lambda: Tracker(GROUND, 10, 10, search_px=21), "above template_px"),
        (lambda: Tracker(GROUND, 10, 10).update(GROUND[:100]), "640x100 but tracking began at 640x480"),
        (lambda: Tracker(GROUND, 10, 10).update(GROUND, (math.inf, 0)), "finite"),
        (lambda: Tracker(GROUND, 10, 10).update(GROUND, change=np.diag((1, -1))), "unmirrored"),
        (lambda: Tracker(GROUND, 10, 10).update(GROUND, change=np.full((2, 2), np.nan)), "expected change"),
    ],
)
def test_bad_input_is_named(call, message):
    with pytest.raises(InputError, match=message):
        call()
