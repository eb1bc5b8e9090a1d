"""The watch over a site at the origin, on rendered descents."""

import math
from dataclasses import replace

import cv2
import numpy as np
import pytest

from payload.estimation.navigation.moving_ground import MovingGround
from payload.geometry.lens import Lens
from payload.guidance.landing.intrusion import CameraWatch, RangeWatch
from payload.sim.world import Box, Person
from tests.estimation.held_worker import HeldWorker
from tests.vision.change.descents import Descent

SITE, RADIUS_M = np.zeros(3), 1.7
GROUND_COLOUR = (118, 119, 93)
HIGH_SUN = {"elevation_deg": 75}  # the aircraft's shadow crosses the site
OVERCAST = {"shadows": False}


def first_alarm(descent, knows_shadow=True, change=lambda sight: sight):
    watch = CameraWatch(descent.lens, RADIUS_M, MovingGround(descent.lens))
    for sight in descent:
        if intrusion := watch.see(change(sight), SITE, descent.shadow if knows_shadow else None):
            return sight.frame.exposed_s, intrusion
    return None


@pytest.mark.parametrize("colour", ["red", "black", GROUND_COLOUR, None], ids=str)
@pytest.mark.parametrize("speed_m_s", [0.4, 1.5])
def test_a_walker_in_any_colour_is_noticed_before_they_reach_the_circle(colour, speed_m_s):
    start_m = RADIUS_M + 2.5 * speed_m_s
    person = Person(from_ne_m=(0.5, start_m), to_ne_m=(0, 0), speed_m_s=speed_m_s, colour=colour)
    t_s, intrusion = first_alarm(Descent(10, 7, 2.7, people=[person], sun=OVERCAST))
    assert t_s <= 2.5
    assert math.dist(intrusion.point_ne_m, person.position_ne_m(t_s)) < 1


@pytest.mark.parametrize(
    ("keeps_up", "reason", "by_s"), [(True, "something is", 2.5), (False, "is late", 1.0)]
)
def test_beside_the_loop_a_walker_is_still_noticed_and_a_stalled_check_stops_the_descent(
    keeps_up, reason, by_s
):
    person = Person(from_ne_m=(0.5, RADIUS_M + 3.75), to_ne_m=(0, 0), speed_m_s=1.5, colour="black")
    descent, worker = Descent(10, 7, 2.7, people=[person], sun=OVERCAST), HeldWorker()
    watch = CameraWatch(descent.lens, RADIUS_M, MovingGround(descent.lens), worker)
    for sight in descent:
        if intrusion := watch.see(sight, SITE, descent.shadow):
            break
        if keeps_up:
            worker.catch_up()
    assert reason in intrusion.reason
    assert sight.frame.exposed_s <= by_s


def test_a_walker_who_passes_by_raises_no_alarm():
    person = Person(from_ne_m=(-3, 4), to_ne_m=(6, 4), colour="white")
    assert first_alarm(Descent(10, 7, 3, people=[person], sun=OVERCAST)) is None


def test_a_walker_beside_the_circle_is_reason_enough_whatever_their_course():
    person = Person(from_ne_m=(-1, 2.4), to_ne_m=(6, 2.4), colour="white")
    _, intrusion = first_alarm(Descent(10, 7, 3, people=[person], sun=OVERCAST))
    assert "beside" in intrusion.reason


def test_something_that_stays_beside_the_circle_stops_only_one_descent():
    person = Person(from_ne_m=(-0.4, 2.5), to_ne_m=(0.4, 2.5), speed_m_s=0.4, colour="white")
    descent = Descent(8, 6, 2, people=[person], sun=OVERCAST)
    watch = CameraWatch(descent.lens, RADIUS_M, MovingGround(descent.lens))
    alarms = [alarm.reason for sight in descent if (alarm := watch.see(sight, SITE, descent.shadow))]
    assert alarms == ["something is moving beside the site"]


def test_a_walker_is_seen_in_the_aircrafts_own_shadow():
    person = Person(from_ne_m=(1.5, -1), to_ne_m=(0, 0), colour="red")
    assert first_alarm(Descent(4, 3, 1.5, people=[person], sun=HIGH_SUN))


def test_boxes_grass_in_the_wash_and_the_aircrafts_shadow_raise_no_alarm():
    boxes = [Box(north_m=north_m, east_m=2.4, size_m=(1, 1, 2), colour="white") for north_m in (-2, 0, 2)]
    descent = Descent(10, 0.6, 8, boxes=boxes, sun=HIGH_SUN, ground={"grass_sway_m": 0.03})
    assert first_alarm(descent) is None
    assert first_alarm(descent, knows_shadow=False)


def test_a_distorted_monochrome_camera_over_a_slope_raises_no_alarm():
    def grey(sight):
        return replace(
            sight, frame=replace(sight.frame, image=cv2.cvtColor(sight.frame.image, cv2.COLOR_BGR2GRAY))
        )

    lens = Lens(240, 180, 170.0, 172.0, 117.0, 92.0, (-0.25, 0.08, 0.002, -0.001, 0.0))
    assert first_alarm(Descent(8, 2, 4, lens, ground={"slope_deg": 14}), change=grey) is None


@pytest.mark.parametrize(
    ("heights_m", "north_m", "alarm"),
    [([1.5] * 4, 0, True), ([1.5, 1.5, 0, 1.5], 0, False), ([1.5] * 4, 2, False), ([0.3] * 4, 1, False)],
    ids=["a person", "spikes", "outside the circle", "a slope"],
)
def test_the_rangefinder_notices_a_step_in_the_circle(heights_m, north_m, alarm):
    watch = RangeWatch(RADIUS_M, 15)
    echoes = [(0, 0, 0)] * 10 + [(north_m, 0, -height_m) for height_m in heights_m]
    assert any(watch.hear(n / 10, np.array(echo, float), SITE) for n, echo in enumerate(echoes)) == alarm
