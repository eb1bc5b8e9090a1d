"""Each step of a landing and each way that it can go wrong, judged by the simulator's truth."""

import math

import numpy as np
import pytest

from payload.geometry.local_frame import LocalFrame
from payload.guidance.landing.states import LandingState
from payload.records.requests import (
    Land,
    LandingTarget,
    SelectPositionSource,
    Steering,
    TakeOff,
    VisionPosition,
)
from payload.records.telemetry import Order
from payload.sim.aircraft.modes import Mode
from payload.sim.scenario import Fault, Home
from payload.studies.experiments import hover
from payload.studies.study import Trial
from tests.guidance.landing.flights import Run

BLANK = {"scene": {"ground": {"contrast": 0}}, "aircraft": {"shadow_diameter_m": 0}}


def lat_lon(north_m, east_m):
    home = Home()
    return tuple(
        map(float, LocalFrame(home.lat_deg, home.lon_deg, home.alt_amsl_m).to_lat_lon(north_m, east_m))
    )


def box(north_m, east_m, *size_m):
    return {"north_m": north_m, "east_m": east_m, "size_m": size_m}


@pytest.mark.parametrize("autopilot", ["ardupilot", "px4"])
def test_it_lands_beside_a_box_without_gps_facing_the_wind(autopilot):
    scenario = {"scene": {"boxes": [box(0, 0, 1.5, 1.5, 1)], "sun": {"shadows": False}}, "utc_s": 1.7741e9}
    run = Run(scenario=scenario | {"aircraft": {"autopilot": autopilot}}, gps_off=True, wind_from_deg=250)
    run.wait(1.2).sim.set_mode(Mode.GUIDED)  # PX4 allows OFFBOARD only once it hears setpoints
    run.until(LandingState.FINAL)
    assert run.autopilot.on_vision
    assert math.cos(run.flight.truth.attitude_rad[2] - math.radians(250)) > math.cos(math.radians(35))
    run.check_landed()

    positions = np.array([fix.position_ned_m for fix in run.sent(VisionPosition)])
    assert (
        np.abs(np.diff(positions[:, :2], 2, axis=0)).max() < 0.25
    )  # no jump at any change of site or feature
    assert np.diff([fix.based_on_s for fix in run.sent(VisionPosition)]).max() < 0.11
    assert {fix.reset_counter for fix in run.sent(VisionPosition)} == {1}
    is_damped = any(fix.sigma_ned_m[0] > fix.sigma_ned_m[2] for fix in run.sent(VisionPosition))
    assert is_damped == (autopilot == "px4")
    assert not run.wait(3).autopilot.estimator.vision_selected  # ready for the next flight


def test_from_the_ground_by_waypoints_with_approval():
    approach = {"waypoints": [(*lat_lon(10, 0), 14)], "site": lat_lon(10, 10), "approval": "required"}
    run = Run(approach, height_m=0, wind_m_s=2).until(LandingState.WAIT_ARMED).wait(1)
    assert not run.sent(Steering)
    assert not run.autopilot.armed
    assert run.autopilot.estimator.vision_healthy  # ArduPilot's arming check
    run.sim.arm()
    run.until(LandingState.APPROVAL).wait(2)
    assert run.sent(TakeOff)
    assert not [text for text in run.sim.station.texts if "failed" in text]  # as a second take-off would
    assert min(math.dist(place, (10, 0, 14)) for _, *place in run.track) < 4.5
    assert run.mission.state is LandingState.APPROVAL
    run.sim.order(Order.APPROVE)
    run.until(LandingState.FINAL)
    assert math.dist(run.referee.chosen_ned_m[:2], (10, 10)) < 3
    assert not run.withheld


@pytest.mark.parametrize(
    ("approval", "then"), [("veto", LandingState.ALIGN), ("required", LandingState.ABORTED)]
)
def test_an_unanswered_approval(approval, then):
    run = Run({"approval": approval, "approval_s": 1}).until(LandingState.APPROVAL).until(then, within_s=2)
    assert run.flight.now_s >= 3


def test_from_above_61_m_it_spirals():
    run = Run({"survey_height_m": 45}, scenario={"camera": {"frames": "none"}}, height_m=66).until(
        LandingState.ALIGN
    )
    north, east, _ = np.array([place for state, *place in run.track if state is LandingState.SPIRAL]).T
    assert np.ptp(np.unwrap(np.arctan2(east[30:], north[30:]))) > math.pi / 2
    assert 8 < math.hypot(north[-1], east[-1]) < 17
    assert run.place[2] == pytest.approx(48, abs=2)


def test_the_survey_moves_on_from_ground_that_cannot_be_measured():
    patch = {"north_m": 0, "east_m": 0, "size_m": (17, 17)}
    run = Run(scenario={"scene": {"patches": [patch]}}, wind_m_s=2).until(LandingState.FINAL)
    assert LandingState.SURVEY in run.referee.states
    assert np.abs(run.referee.chosen_ned_m[:2]).max() > 8.5


def test_with_no_site_in_the_radius_it_goes_to_the_rally_point():
    run = Run({"survey_radius_m": 0, "rally": lat_lon(0, 12)}, scenario=BLANK)
    run.check_rallied((0, 12))
    assert "no site within 0 m" in run.texts
    assert not run.sent(SelectPositionSource)


def test_it_never_commits_to_a_site_that_stays_provisional():
    run = Run({"max_sites": 2}, {"landing": {"max_roughness_m": 0.15, "min_hazard_width_m": 0.05}})
    assert "too many sites" in run.until(LandingState.RETREAT).texts
    assert LandingState.CLIMB_BACK in run.referee.states
    assert LandingState.FINAL not in run.referee.states
    assert not run.sent(Land | LandingTarget)
    assert min(height for *_, height in run.track) > 5


def test_a_hazard_that_shows_only_from_lower_down_moves_the_site():
    landing = {"max_roughness_m": 0.2, "min_hazard_width_m": 0.6}
    scenario = {"scene": {"boxes": [box(0.3, 0, 0.7, 0.7, 0.3)], "sun": {"shadows": False}}}
    run = Run({"survey_height_m": 20}, {"landing": landing}, scenario, height_m=20, wind_m_s=2)
    first = run.until(LandingState.GLIDE).referee.chosen_ned_m
    assert run.sim.scene.survey_disc(*first[:2], 2.0).obstacle_m > 0.2
    last = run.until(LandingState.FINAL).referee.chosen_ned_m
    assert run.sim.scene.survey_disc(*last[:2], 2.0).obstacle_m == 0


def test_an_abort_climbs_back_the_way_it_came_before_it_takes_gps():
    run = Run({"rally": lat_lon(-10, 0)})
    run.until(lambda: run.place[2] < 4).sim.order(Order.ABORT)
    run.until(LandingState.REGAIN_GPS)
    assert run.autopilot.on_vision
    assert run.place[2] > 10
    down = np.array(
        [
            place
            for state, *place in run.track
            if state in (LandingState.GLIDE, LandingState.CHECK, LandingState.FINAL)
        ]
    )
    for state, *place in run.track:
        assert (
            state is not LandingState.RETREAT
            or place[2] < 4
            or np.linalg.norm(down - place, axis=1).min() < 1
        )
    run.check_rallied((-10, 0))


def test_a_pause_hovers_and_the_site_is_checked_again_afterwards():
    run = Run()
    run.until(lambda: run.place[2] < 6).sim.order(Order.PAUSE)
    paused_at = run.wait(2.5).place
    assert math.dist(run.wait(2).place, paused_at) < 0.6
    run.sim.order(Order.RESUME)
    run.until(LandingState.CHECK).until(LandingState.FINAL)


def test_a_short_loss_of_sight_holds_then_checks_again():
    run = Run().until(LandingState.FINAL)
    run.sim.set_fault(Fault.CAMERA_DEAD)
    run.until(LandingState.HOLD, within_s=1.5).wait(1).sim.set_fault(Fault.CAMERA_DEAD, False)
    run.until(LandingState.CHECK).until(LandingState.FINAL)
    assert run.autopilot.on_vision


def test_a_dead_camera_aborts_and_stops_the_vision_position():
    run = Run().until(LandingState.GLIDE).wait(1)
    run.sim.set_fault(Fault.CAMERA_DEAD)
    died_s = run.flight.now_s
    run.check_rallied()
    fixes = [fix for fix in run.sent(VisionPosition) if fix.based_on_s > died_s]
    assert "tracking is lost" in run.texts
    assert fixes[-1].based_on_s < died_s + 6.1
    assert fixes[-1].sigma_ned_m[0] > 3 * fixes[0].sigma_ned_m[0]


@pytest.mark.parametrize(("height_m", "gps_off"), [(2.5, False), (5.5, True)])
def test_dead_reckoning_finishes_a_landing_that_is_near_or_has_no_way_back(height_m, gps_off):
    run = Run(gps_off=gps_off)
    run.until(lambda: run.place[2] < height_m).sim.set_fault(Fault.CAMERA_DEAD)
    run.until(LandingState.LANDED)
    assert LandingState.HOLD not in run.referee.states
    assert run.referee.miss_m(run.flight) < height_m / 3


def test_without_the_second_camera_it_aborts_before_descending():
    run = Run(scenario={"camera": {"frames": "none"}})
    run.check_rallied()
    assert "no stereo pair comes" in run.texts


def test_with_a_dead_rangefinder_it_lands_by_stereo_range():
    run = Run().until(LandingState.GLIDE)
    run.sim.set_fault(Fault.RANGEFINDER_DEAD)
    run.check_landed()
    assert "no rangefinder" in run.texts


def test_tracking_goes_on_while_stereo_is_slow():
    run = Run(scenario={"vision_latency_s": 2.5}).until(LandingState.CHECK)
    for _ in range(25):
        run.step()
        assert run.mission.navigator.positioner.blind_s < 0.8
    run.until(LandingState.FINAL)


def test_a_lost_link_stops_it_and_gps_is_restored_when_the_link_is():
    run = Run().until(LandingState.GLIDE).wait(1)
    run.sim.set_fault(Fault.LINK_LOST)
    run.until(LandingState.STOPPED, within_s=4).wait(1).sim.set_fault(Fault.LINK_LOST, False)
    run.requests.clear()
    run.until(lambda: not run.mission.navigator.positioner.running, within_s=15)
    assert run.autopilot.estimator.gps_selected
    assert not run.sent(Steering)
    assert run.place[2] > 4


@pytest.mark.parametrize("gps_off", [False, True])
def test_the_pilot_takes_over_and_keeps_a_position(gps_off):
    run = Run(gps_off=gps_off).until(LandingState.GLIDE).wait(1)
    run.sim.set_mode(Mode.LOITER)
    run.until(LandingState.STOPPED, within_s=1.2).requests.clear()
    run.wait(2).sim.set_mode(Mode.GUIDED)
    run.sim.order(Order.RESUME)
    run.wait(2)
    assert not run.sent(Steering)
    assert run.autopilot.on_vision == run.autopilot.estimator.vision_healthy == gps_off


def test_an_abort_without_gps_hovers_on_vision_until_it_is_back():
    run = Run().until(LandingState.GLIDE)
    run.sim.set_fault(Fault.GPS_OFF)
    run.wait(1).sim.order(Order.ABORT)
    run.until(LandingState.REGAIN_GPS).wait(2)
    assert run.mission.state is LandingState.REGAIN_GPS
    assert run.autopilot.on_vision
    run.sim.set_fault(Fault.GPS_OFF, False)
    run.check_rallied()


def test_a_gap_in_gps_pauses_the_route_and_a_long_one_lands_near_by():
    run = Run({"site": lat_lon(200, 0)}, {"vehicle": {"max_speed_m_s": 3}}).until(LandingState.ROUTE).wait(2)
    run.sim.set_fault(Fault.GPS_OFF)
    run.until(lambda: run.autopilot.on_vision).sim.set_fault(Fault.GPS_OFF, False)
    run.until(lambda: run.place[0] > 12)
    assert run.mission.state is LandingState.ROUTE
    assert run.autopilot.estimator.gps_selected
    run.sim.set_fault(Fault.GPS_OFF)
    run.until(LandingState.GLIDE)
    assert 12 < run.referee.chosen_ned_m[0] < 25


def test_a_switch_that_is_accepted_but_does_not_take_aborts():
    run = Run().until(LandingState.HANDOVER)
    run.sim.autopilot.estimator.hear_vision = lambda fix: None  # as with VISO_TYPE unset
    run.check_rallied()
    assert "did not take vision" in run.texts
    assert LandingState.GLIDE not in run.referee.states


def test_landing_target_alone_leaves_the_autopilot_on_gps():
    run = Run({"navigation": "landing_target"}, wind_m_s=2, gust_m_s=0.5)
    run.check_landed()
    assert (
        np.diff([height_m for state, _, _, height_m in run.track if state is LandingState.FINAL]).max() < 0.01
    )
    assert run.sent(LandingTarget)
    assert not run.sent(VisionPosition | SelectPositionSource)


@pytest.mark.parametrize("gps_off", [False, True])
def test_a_copter_that_lands_leaning_steeply_is_not_left_armed_in_silence(gps_off):
    """In SITL one came down in a gust, leaning by 16°, and sat armed for minutes."""
    run = Run(gps_off=gps_off, wind_m_s=0, gust_m_s=0)
    run.until(lambda: run.autopilot.touchdown)
    run.autopilot.touchdown = run.autopilot.touchdown._replace(attitude_rad=(0.0, math.radians(-16), 0.0))
    run.until(LandingState.LANDED, within_s=5)
    assert run.autopilot.armed
    assert "still armed: disarm it" in run.texts
    assert run.wait(12).autopilot.armed != gps_off


def test_a_landing_mode_that_waits_in_the_air_keeps_its_vision():
    run = Run({"touchdown_height_m": 2}, gps_off=True, wind_m_s=0, gust_m_s=0)
    run.autopilot.descent.paused_until_s = math.inf
    run.until(LandingState.TOUCHDOWN).wait(6)
    assert run.mission.state is LandingState.TOUCHDOWN
    assert run.autopilot.on_vision


def test_px4_is_not_asked_to_land_by_a_target():
    run = Run({"navigation": "landing_target"}, scenario={"aircraft": {"autopilot": "px4"}})
    run.wait(1.2).sim.set_mode(Mode.GUIDED)
    assert "Land refused: PX4 does not follow a landing target" in run.wait(2).texts


def test_a_tilted_camera_glides_in_along_its_axis():
    run = Run({"navigation": "both"}, {"camera": {"mount_deg": (0, -65, 0)}}, wind_m_s=0, gust_m_s=0).until(
        LandingState.FINAL
    )
    assert math.dist(run.place[:2], run.referee.chosen_ned_m[:2]) > 1.5
    run.check_landed()


@pytest.mark.parametrize(
    ("changes", "refusal"),
    [
        ({"approach": {"site": lat_lon(2000, 0)}}, "the site is outside the fence"),
        ({"approach": {"waypoints": [(*lat_lon(20, 0), 3)]}}, "waypoint 1 is too low"),
        ({"settings": {"camera": {"mount_deg": (0, -10, 0)}}}, "of straight down"),
        ({"height_m": 0}, "on the ground with no site"),
    ],
)
def test_an_order_that_cannot_be_flown_is_refused(changes, refusal):
    run = Run(scenario={"camera": {"frames": "none"}}, **changes).wait(2.5)
    assert refusal in run.texts
    assert run.mission.state is LandingState.IDLE


def test_hovering_at_12_m_is_within_a_tenth_of_a_metre():
    result = hover.run(Trial(0, hover.PARAMETERS | {"seconds": 4, "width_px": 320, "tilt_error_deg": 0}))
    assert result["error_max_m"] < 0.1
    assert not result["failed"]


@pytest.mark.parametrize("gps_off", [False, True])
def test_after_a_kill_the_next_run_keeps_the_copter_hovering_and_steers_nothing(gps_off):
    """Left with neither source, SITL's copter drifted 90 m and met the ground at 3.6 m/s."""
    run = Run(gps_off=gps_off).until(LandingState.GLIDE).wait(1)
    run.sim.set_fault(Fault.PAYLOAD_KILLED)
    run.wait(4).sim.set_fault(Fault.PAYLOAD_KILLED, False)
    run.requests.clear()
    restarted = run.place
    run.wait(10)
    assert run.autopilot.mode is Mode.GUIDED
    assert math.dist(run.place, restarted) < 2
    assert run.autopilot.on_vision == gps_off
    assert not run.sent(Steering)
    run.sim.set_fault(Fault.GPS_OFF, False)
    assert run.wait(2).autopilot.estimator.gps_selected
