"""Finds in a photo survey: still, separate, sensibly confirmed, and never dropped without a word."""

import json

import numpy as np
import pytest

from payload.adapters.flight_log.reader import FlightLog
from payload.estimation.photo_finds import finds
from payload.runtime.replay.from_log import open_log
from payload.runtime.replay.player import play
from tests.runtime.cards import DOWN, Card, dji_tags, draw, is_in_ellipse, nearest, worst_miss_m

EIGHT = [(8, 6), (12, 44), (28, 20), (35, 48), (48, 2), (55, 30), (64, 12), (62, 47)]
DULL_RED = (60, 65, 150)


@pytest.fixture
def card(tmp_path):
    return Card(tmp_path)


def fly_lanes(card, marks_in_photo, error_m=0.0, error_deg=0.0):
    """Three lanes of six photos, whose stated poses have these errors."""
    rng = np.random.default_rng(1)
    for lane in range(3):
        for step in range(6):
            at, angles = (14 * (5 - step if lane % 2 else step), 25 * lane, 40), (0, -90, 180 * (lane % 2))
            stated_at, stated_angles = at + rng.normal(0, error_m, 3), angles + rng.normal(0, error_deg, 3)
            card.add(draw(at, angles, marks_in_photo()), stated_at, dji_tags(stated_at, stated_angles))


def test_an_ordinary_survey_confirms_every_marker_and_its_log_gives_the_same(card, tmp_path):
    fly_lanes(card, lambda: EIGHT)
    targets = card.replay()
    assert [(t.id, t.confirmed, t.moving) for t in targets] == [(n, True, False) for n in range(1, 9)]
    assert worst_miss_m(targets, EIGHT) < 0.3
    feature = json.loads((tmp_path / "out/targets.geojson").read_text())["features"][0]
    assert all((card.folder / name).exists() for name in feature["properties"]["photos"])
    again = play(open_log(card.replayed.log_path, None, tmp_path), tmp_path / "again", lambda _: None)
    assert again.targets == targets
    pictures = [list(FlightLog(run.log_path).read("/thumbnails")) for run in (card.replayed, again)]
    assert len(pictures[0]) >= 8 and pictures[0] == pictures[1]


def test_markers_head_the_list_among_hundreds_of_natural_blobs_of_their_colour(card):
    rng = np.random.default_rng(0)
    spots = rng.uniform((-20, -28), (90, 78), (600, 2))
    spots = [spot for spot in spots if np.linalg.norm(spot - np.array(EIGHT), axis=1).min() > 2]
    natural = [(*spot, rng.uniform(0.2, 0.6), DULL_RED) for spot in spots]
    fly_lanes(card, lambda: [spot for spot in natural if rng.random() < 0.6] + EIGHT, 0.5, 0.4)
    targets = card.replay(adjust=True)
    assert len(targets) > 300 and all(target.confirmed for target in targets[:8])
    assert worst_miss_m(targets[:8], EIGHT) < 1


@pytest.mark.parametrize("count", [2, 30])
def test_glints_that_fall_close_by_chance_confirm_next_to_nothing(card, count):
    rng = np.random.default_rng(2)
    fly_lanes(card, lambda: [(*spot, 0.4) for spot in rng.uniform((-20, -28), (90, 78), (4 * count, 2))])
    targets = card.replay()
    assert len(targets) > 4 * count and sum(target.confirmed for target in targets) <= 0.02 * len(targets)


def test_ten_still_objects_in_a_row_stay_ten(card):
    marks = [(50 * index, 5) for index in range(10)]
    for index in range(10):
        card.dji((50 * index + index * 7 % 5, 0, 40), marks)
    targets = card.replay()
    assert len(targets) == 10 and worst_miss_m(targets, marks) < 0.3
    assert not any(target.moving or target.confirmed for target in targets)


def test_objects_closer_together_than_the_poses_error_stay_apart(card):
    marks = [(30, 20), (32.5, 21), (29, 23), (33, 24), (27.5, 18.5)]
    fly_lanes(card, lambda: marks, 1.0, 0.7)
    targets = card.replay()
    assert len(targets) == 5 == len({nearest(targets, mark).id for mark in marks})
    assert all(target.confirmed for target in targets)
    assert all(is_in_ellipse(nearest(targets, mark), mark) for mark in marks)


def test_a_marker_in_the_only_two_photos_of_it_is_confirmed_and_outlasts_later_scraps(card):
    marker, rng = (12, 5, 1.0), np.random.default_rng(1)
    for index in range(26):
        at = (25 * index if index < 2 else 45 * index, 0, 40)
        scraps = [(*spot, 0.25) for spot in rng.uniform((-18, -25), (18, 25), (3, 2)) + at[:2]]
        card.dji(at, [marker] if index < 2 else scraps)
    best, *others = card.replay()
    assert best.confirmed and worst_miss_m([best], [marker]) < 0.3
    assert len(others) > 64 and not any(target.confirmed for target in others)


def test_one_photo_may_hold_more_finds_than_the_video_tracker_could(card):
    marks = [(4.5 * row - 18, 5.5 * column - 25) for row in range(9) for column in range(10)]
    card.dji((0, 0, 40), marks)
    targets = card.replay()
    assert len(targets) == 90 and worst_miss_m(targets, marks) < 0.3


def test_every_limit_is_spoken_of(card, caplog, monkeypatch):
    monkeypatch.setattr(finds, "MAX_FINDS", 6)
    card.dji((0, 0, 40), [(5 * row - 10, 8 * column - 12) for row in range(5) for column in range(4)])
    assert len(card.replay(detect={"max_blobs": 10})) == 6
    assert "best 10 blobs" in caplog.text and "4 weaker ones" in caplog.text


def test_a_marker_that_only_a_photos_border_shows_is_listed(card):
    marker = (0, 28.8, 0.8)
    card.dji((0, 0, 40), [marker])
    assert worst_miss_m(card.replay(), [marker]) < 1
    card.dji((0, 20, 40), [marker])
    assert len(card.replay()) == 1


def test_a_speck_on_the_lens_is_never_confirmed(card):
    for step in range(8):
        card.dji((0.7 * step, 0, 40), [(0.7 * step + 5, 5)])
    assert not any(target.confirmed for target in card.replay())


def test_tree_shadow_on_tarmac_is_not_blue(card):
    shade, tarmac = (125, 74, 68), (205, 188, 200)
    for step in range(4):
        at = (4 * step, 0, 40)
        image = draw(at, DOWN, [(8, 5, 0.5, shade), (8, -10, 0.9, (115, 47, 14))])
        image[:, 600:], image[200:400, 600:660] = tarmac, shade
        card.add(image, at, dji_tags(at))
    (tarp_in_shade,) = card.replay(detect={"colours": ["blue"]})
    assert tarp_in_shade.confirmed and worst_miss_m([tarp_in_shade], [(8, -10)]) < 0.3
