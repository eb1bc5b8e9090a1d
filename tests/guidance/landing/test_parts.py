"""The landing's table of transitions, its geometry, its heading and its source switch."""

import math
from dataclasses import replace
from types import SimpleNamespace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from payload.guidance.landing.source import SourceSwitch
from pydantic import ValidationError

from payload.geometry.lens import Lens, StereoRig
from payload.geometry.rotations import body_from_camera, to_euler
from payload.guidance.landing import heading, paths
from payload.guidance.landing.mission import PHASES
from payload.guidance.landing.states import AT_REST, TRANSITIONS, LandingEvent, LandingState, resumed
from payload.records.requests import PositionSource
from payload.records.telemetry import EstimatorStatus, RequestOutcome
from payload.settings.approach import ApproachSettings
from payload.settings.vehicle import VehicleSettings

LENS = Lens.ideal(640, 480, math.radians(60))
DOWN = body_from_camera((0, -90, 0))
points = st.tuples(*[st.floats(-500, 500)] * 3).map(np.array)


def test_every_state_is_reachable_has_a_behaviour_and_can_be_left():
    assert set(TRANSITIONS.values()) == set(LandingState) - {LandingState.IDLE}
    assert set(PHASES) == set(LandingState) - AT_REST
    assert all(TRANSITIONS[state, LandingEvent.RELEASE] is LandingState.STOPPED for state in PHASES)


def test_the_only_way_to_touch_down_is_through_a_check():
    def before(state):
        return {key for key, after in TRANSITIONS.items() if after is state}

    assert before(LandingState.TOUCHDOWN) == {(LandingState.FINAL, LandingEvent.DONE)}
    assert before(LandingState.FINAL) == {(LandingState.CHECK, LandingEvent.COMMIT)}
    assert resumed(LandingState.FINAL) is LandingState.HANDOVER


@given(points, points, points)
def test_velocities_point_at_the_target_within_the_limits(position, target, actual):
    limits = VehicleSettings(max_speed_m_s=3)
    wanted = paths.towards(position, target, 4.0, limits)
    assert (np.array(wanted) * (target - position) >= 0).all()
    for north, east, down in (wanted, paths.against_gusts(wanted, tuple(actual), limits)):
        assert math.hypot(north, east) <= 3 + 1e-9
        assert -limits.max_climb_m_s <= down <= limits.max_descent_m_s


def test_survey_views_overlap_by_a_tenth_and_cover_the_circle_from_the_inside_out():
    steps_m = paths.survey_steps_m(StereoRig.rectified(LENS, 1.0), DOWN, 30.0, 0.1)
    width_m = 60 * math.tan(math.radians(30))
    assert steps_m == pytest.approx((0.9 * 0.75 * width_m, 0.9 * (width_m - 1)))

    cells = np.array(list(paths.survey_offsets(steps_m, math.pi / 2, 100.0)))
    found = [(round(east / steps_m[0]), round(-north / steps_m[1])) for north, east, _ in cells]
    within = {
        (i, j)
        for i in range(-9, 10)
        for j in range(-9, 10)
        if 0 < math.hypot(i * steps_m[0], j * steps_m[1]) <= 100
    }
    assert sorted(found) == sorted(within)
    rings = [max(map(abs, cell)) for cell in found]
    assert rings == sorted(rings)


def test_a_trail_leads_only_upwards():
    trail = paths.Trail()
    for height_m in (*range(30, 6, -2), *range(8, 14, 2), *range(12, 2, -2)):
        trail.drop(np.array((height_m / 4, 0.0, -height_m)))
    position, heights_m = np.array((1.0, 0.0, -4.0)), []
    while (position := trail.lead(position, 1.5)) is not None:
        heights_m.append(-position[2])
    assert heights_m == list(range(6, 31, 2))


def test_facing_the_wind_is_nose_down_and_the_camera_looks_downwind():
    lean = np.array((0.0, math.tan(0.2)))
    assert to_euler(heading.hover_attitude(lean, math.pi / 2)) == pytest.approx((0, -0.2, math.pi / 2))
    assert heading.camera_slope_ne(lean, math.pi / 2, DOWN) == pytest.approx(-lean)


@pytest.mark.parametrize(
    ("elevation_deg", "least_turn_deg", "most_turn_deg"), [(40, 0, 0), (60, 40, 90), (85, 0, 0), (-70, 0, 0)]
)
def test_the_heading_leaves_the_wind_only_when_that_hides_the_shadow(
    elevation_deg, least_turn_deg, most_turn_deg
):
    """The sun is abeam. At 60° up its shadow is inside the wide field of view, and outside the narrow one."""
    sun = np.array((0, math.cos(math.radians(elevation_deg)), -math.sin(math.radians(elevation_deg))))
    turn_deg = abs(math.degrees(heading.choose_heading(0.0, sun, np.zeros(2), LENS, DOWN)))
    assert least_turn_deg <= turn_deg <= most_turn_deg


class Autopilot:
    def __init__(self):
        self.switch, self.now_s, self.asked = SourceSwitch(), 0.0, []
        self.switch.want(PositionSource.VISION, 0.0)

    def run(self, seconds, *telemetry, disagreement_m=0.0, ratio=0.1):
        for _ in range(round(seconds * 10)):
            self.now_s += 0.1
            telemetry = (*telemetry, EstimatorStatus(0.0, True, True, ratio + 1e-3 * self.now_s))
            situation = SimpleNamespace(
                now_s=self.now_s, telemetry=telemetry, vehicle=SimpleNamespace(position_ok=True)
            )
            self.asked += [request.source for request in self.switch.step(situation, disagreement_m)]
            telemetry = ()
        return self


YES = RequestOutcome(0.0, "SelectPositionSource", True)
NO = replace(YES, accepted=False, detail="denied")


def test_a_switch_counts_only_once_the_estimator_has_stayed_content():
    autopilot = Autopilot().run(2)
    assert autopilot.asked == [PositionSource.VISION]
    assert not autopilot.run(0.3, YES).switch.taken
    assert autopilot.run(1).switch.holds(PositionSource.VISION)
    assert autopilot.run(4, ratio=3.0).switch.failure == "the estimator rejects vision"


def test_a_switch_fails_when_refused_or_when_the_positions_disagree():
    assert "denied" in Autopilot().run(1).run(1, NO).switch.failure
    assert "did not take" in Autopilot().run(1).run(12, YES, disagreement_m=3).switch.failure


def test_gps_is_asked_for_until_its_own_request_is_accepted():
    autopilot = Autopilot().run(1)
    autopilot.switch.want(PositionSource.GPS, autopilot.now_s)
    assert not autopilot.run(0.2).run(2, YES).switch.taken  # that may have answered the request for vision
    assert autopilot.run(3, NO).run(2, YES).switch.holds(PositionSource.GPS)
    assert autopilot.asked.count(PositionSource.GPS) == 3


@pytest.mark.parametrize(
    ("table", "message"),
    [
        ({"commit_height_m": 4}, "lowest_check_m is above commit_height_m"),
        ({"template_px": 20}, "odd"),
        ({"site": (149.1, -35.3)}, "less than or equal to 90"),
    ],
)
def test_settings_that_contradict_each_other_are_refused(table, message):
    with pytest.raises(ValidationError, match=message):
        ApproachSettings(**table)
