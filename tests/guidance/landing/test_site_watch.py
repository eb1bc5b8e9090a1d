"""Closed-loop landings on ground that does not stay as it was checked."""

import math

import numpy as np
import pytest

from payload.guidance.landing.intrusion import CameraWatch, RangeWatch
from payload.guidance.landing.states import LandingState
from payload.records.requests import Severity, StatusText
from payload.sim.aircraft.modes import Mode
from payload.sim.scenario import Fault
from payload.sim.world import Box, Person
from tests.guidance.landing.flights import Run

CALM = {"wind_m_s": 2, "gust_m_s": 0.4}
SEA = {"size_m": (400, 400), "velocity_ne_m_s": (0.5, 0)}


def warnings(run):
    return "\n".join(text.text for text in run.sent(StatusText) if text.severity <= Severity.WARNING)


def send_person(run, from_m, to_m, **person):
    """Both points are north and east of the site."""
    start, end = (tuple(run.referee.chosen_ned_m[:2] + offset_m) for offset_m in (from_m, to_m))
    person = Person(from_ne_m=start, to_ne_m=end, start_s=run.flight.now_s, **person)
    run.sim.scene.set_people([person])
    return person


def switch_off(monkeypatch, *watches):
    for watch, method in ((CameraWatch, "see"), (RangeWatch, "hear")):
        if watch in watches:
            monkeypatch.setattr(watch, method, lambda *_: None)


def test_someone_who_steps_onto_the_site_after_the_last_check_is_left_well_alone():
    run = Run(**CALM).until(LandingState.FINAL)
    run.until(lambda: run.place[2] < 6)
    person = send_person(run, (0, 0), (0, 0), colour="red")
    run.until(LandingState.CLIMB_BACK, within_s=10)
    assert "on the site" in warnings(run)
    assert min(height_m for *_, height_m in run.track) > 4.5
    run.check_landed()
    assert math.dist(run.autopilot.touchdown.position_ned_m[:2], person.to_ne_m) > 3.5


def test_it_climbs_for_a_camouflaged_walker_and_lands_once_they_have_passed():
    run = Run(gps_off=True, **CALM).until(LandingState.FINAL)
    site = run.referee.chosen_ned_m
    run.until(lambda: run.place[2] < 6)
    send_person(run, (0, -3), (0, 30), speed_m_s=1.5)
    run.until(LandingState.GIVE_WAY, within_s=2).until(LandingState.CHECK)
    assert run.place[2] > 7
    run.check_landed()
    assert math.dist(run.referee.chosen_ned_m[:2], site[:2]) < 0.3


@pytest.mark.parametrize(
    ("off", "size_m", "said"),
    [
        ((CameraWatch,), (0.5, 0.5, 1.7), "the rangefinder sees something"),
        ((CameraWatch, RangeWatch), (0.5, 0.5, 2.5), "stereo no longer sees"),
        ((CameraWatch, RangeWatch), (1.2, 1.2, 0.6), "stereo shows a hazard"),
    ],
    ids=["rangefinder", "too tall for stereo", "stereo"],
)
def test_each_other_sensor_stops_the_descent_by_itself(monkeypatch, off, size_m, said):
    switch_off(monkeypatch, *off)
    run = Run(wind_m_s=0, gust_m_s=0, width_px=240).until(LandingState.FINAL).wait(0.4)
    north_m, east_m, _ = run.referee.chosen_ned_m
    scene = run.sim.scene
    box = Box(north_m=north_m + (0.9 if size_m[2] < 1 else 0), east_m=east_m, size_m=size_m)
    scene.__init__(scene.settings.model_copy(update={"boxes": [box]}))
    run.until(lambda: run.mission.state is not LandingState.FINAL, within_s=3)
    assert said in warnings(run)


def test_it_does_not_land_on_a_find_that_lies_flat():
    run = Run(scenario={"markers": [{"size_m": (0.6, 0.6)}]}, **CALM).until(LandingState.FINAL)
    assert math.hypot(*run.referee.chosen_ned_m[:2]) > 2


def test_it_goes_around_from_the_autopilots_landing_mode():
    run = Run({"navigation": "landing_target"}, **CALM)
    run.until(lambda: run.autopilot.mode is Mode.LAND)
    send_person(run, (0, -1.5), (0, 0), speed_m_s=1.5, colour="white")
    run.until(lambda: run.place[2] > 5, within_s=8)
    assert run.autopilot.touchdown is None


@pytest.mark.parametrize(
    "water", [{"velocity_ne_m_s": (0.6, 0)}, {"glitter": 0.05}], ids=["drift", "glitter"]
)
def test_without_gps_it_lands_on_the_bank_of_a_river(water):
    river = {"east_m": -2, "size_m": (400, 6), **water}
    run = Run(scenario={"scene": {"surfaces": [river]}}, gps_off=True, **CALM)
    run.check_landed()


def test_ground_that_drifts_as_a_whole_is_no_site():
    run = Run({"survey_radius_m": 0}, scenario={"scene": {"surfaces": [SEA]}}, **CALM)
    run.check_rallied()
    assert "the ground is moving" in warnings(run)
    assert LandingState.GLIDE not in run.referee.states


def test_vision_that_gps_contradicts_is_dropped():
    run = Run(scenario={"scene": {"surfaces": [SEA]}}, **CALM)
    run.mission.navigator.positioner.moving_ground.is_due = lambda sight: False  # so that GPS alone can tell
    run.until(lambda: run.autopilot.on_vision).until(
        lambda: "vision and GPS differ" in warnings(run), within_s=6
    )
    run.until(lambda: run.autopilot.estimator.gps_selected, within_s=1.5)
    run.check_rallied()
    assert np.abs([place[:2] for _, *place in run.track]).max() < 3


def test_a_gps_glitch_does_not_spoil_a_landing_on_vision():
    run = Run(**CALM).until(LandingState.FINAL)
    run.sim.set_fault(Fault.GPS_GLITCH)
    run.check_landed()


@pytest.mark.parametrize(("height_m", "warns"), [(7.5, True), (2, False)])
def test_a_blind_descent_without_gps_warns_at_once_if_it_may_leave_the_circle(height_m, warns):
    run = Run(gps_off=True, **CALM).until(LandingState.FINAL)
    run.until(lambda: run.place[2] < height_m).sim.set_fault(Fault.CAMERA_DEAD)
    assert ("m off: take control" in warnings(run.wait(1.2))) == warns
    run.until(lambda: run.autopilot.touchdown)
    assert warnings(run).count("take control") == warns


def test_with_gps_a_blind_descent_stops_if_it_would_leave_the_circle():
    run = Run({"dead_reckoning_height_m": 6}, **CALM).until(LandingState.FINAL)
    run.until(lambda: run.place[2] < 6).sim.set_fault(Fault.CAMERA_DEAD)
    run.until(LandingState.HOLD, within_s=1.5)
