"""Authority in closed loop: the real pipeline and link against the simulated ArduPilot and PX4."""

import math

import pytest

from payload.guidance.landing.states import AT_REST, TRANSITIONS, LandingEvent, LandingState
from payload.records.requests import SelectPositionSource, StatusText, Steering
from payload.records.telemetry import Order
from payload.settings import Settings
from payload.sim.aircraft.modes import Mode
from payload.sim.flight import Flight
from payload.sim.live.threaded_simulator import write_area
from payload.sim.scenario import Fault, Scenario
from payload.studies.experiments.authority import fly_sequence
from tests.guidance.landing.flights import Run, merged
from tests.guidance.landing.test_mission import lat_lon

NO_FRAMES = {"camera": {"frames": "none"}}
AUTOPILOTS = ["ardupilot", "px4"]


@pytest.mark.parametrize("first_seed", range(0, 100, 25))
def test_random_sequences_break_no_rule_of_flight(first_seed):
    outcomes = [fly_sequence(seed, 12.0) for seed in range(first_seed, first_seed + 25)]
    assert [(outcome.violations, outcome.story) for outcome in outcomes if outcome.violations] == []
    assert sum(outcome.steered for outcome in outcomes) > 12 and any(outcome.yielded for outcome in outcomes)


@pytest.mark.parametrize(
    ("path", "broken"),
    [
        ("payload.guidance.authority.autopilot_status.AutopilotStatus.failsafe", lambda *_: None),
        ("payload.guidance.authority.order_age.OrderAge.refusal", lambda *_: None),
        ("payload.guidance.supervisor.Supervisor._stop", lambda *_: None),
    ],
)
def test_the_sequences_notice_a_payload_that_breaks_one(monkeypatch, path, broken):
    monkeypatch.setattr(path, broken)
    assert any(fly_sequence(seed, 12.0).violations for seed in range(100, 199))


class Search:
    """At 50 m, ordered at 3 s to search 400 m by 400 m about home."""

    def __init__(self, folder, kind, autopilot="ardupilot", scenario=(), settings=(), ordered=True):
        area = write_area(folder / "area.geojson", [(-200, -200), (-200, 200), (200, 200), (200, -200)])
        tables = {
            "camera": {"width": 640, "height": 480},
            "loop": {"rate_hz": 5},
            "link": {"attitude_hz": 10, "position_hz": 5, "mission_folder": folder},
            "vehicle": {"kind": kind},
            "guidance": {"enabled": True},
            "search": {"area": area, "height_m": 50, "cell_m": 10, "path": "lawnmower"},
        }
        flown = NO_FRAMES | {
            "aircraft": {"kind": kind, "autopilot": autopilot, "mode": "loiter", "height_m": 50},
            "events": [{"at_s": 2, "mode": "guided"}] + [{"at_s": 3, "order": "search"}] * ordered,
        }
        self.flight = Flight(
            Scenario(**merged(flown, dict(scenario))), Settings(**merged(tables, dict(settings)))
        )
        self.sim, self.steered_s, self.texts = self.flight.sim, -math.inf, ""
        self.fly(5)

    def fly(self, seconds, until=lambda: False):
        end_s = self.flight.now_s + seconds
        while self.flight.now_s < end_s and not until():
            for request in self.flight.step().requests:
                self.texts += f"{request.text}\n" if isinstance(request, StatusText) else ""
                self.steered_s = self.flight.now_s if isinstance(request, Steering) else self.steered_s
        return self

    @property
    def from_home_m(self):
        return math.hypot(*self.flight.truth.position_ned_m[:2])

    @property
    def speed_m_s(self):
        return math.hypot(*self.flight.truth.velocity_ned_m_s)


def test_a_planes_fence_return_in_guided_is_left_to_fly(tmp_path):
    search = Search(
        tmp_path, "plane", scenario={"failsafes": {"fence_radius_m": 150, "fence_action": "guided"}}
    )
    breach_s = search.fly(60, lambda: search.sim.vehicle.failsafes.breaches).flight.now_s
    assert search.fly(40).steered_s - breach_s < 1 and "ence breach" in search.texts
    assert search.sim.autopilot.mode is Mode.GUIDED and search.from_home_m < 80


@pytest.mark.parametrize("autopilot", AUTOPILOTS)
@pytest.mark.parametrize("kind", ["plane", "copter"])
def test_a_ground_stations_fly_here_is_left_to_fly(tmp_path, kind, autopilot):
    search = Search(tmp_path, kind, autopilot).fly(4)
    search.fly(0.1).sim.vehicle.advance(search.flight.now_s + 0.1)
    search.sim.fly_to(30, -40, 60)
    search.fly(10)
    assert "search stopped" in search.texts
    assert search.sim.autopilot.control.destination[:2] == pytest.approx((30, -40), abs=0.5)


def test_a_fly_here_that_crossed_with_our_setpoint_is_put_back(tmp_path):
    search = Search(tmp_path, "copter", scenario={"link": {"latency_s": 0.15}}).fly(4)
    search.sim.fly_to(30, -40, 60)
    search.fly(5)
    assert search.sim.autopilot.control.destination[:2] == pytest.approx((30, -40), abs=0.5)


@pytest.mark.parametrize("kind", ["plane", "copter"])
def test_a_search_ends_with_enough_battery_to_come_home(tmp_path, kind):
    search = Search(
        tmp_path, kind, scenario={"failsafes": {"battery_percent": 48, "battery_endurance_s": 600}}
    )
    search.fly(200, lambda: "return now" in search.texts).sim.set_mode(Mode.RTL)
    search.fly(200, lambda: search.flight.truth.on_ground or (kind == "plane" and search.from_home_m < 70))
    assert "return now" in search.texts and 20 < search.sim.vehicle.failsafes.battery_percent < 40


def test_a_receiver_dropout_does_not_restart_an_aborted_search(tmp_path):
    scenario, settings = {"failsafes": {"rc_lost_pulse_us": 874}}, {"guidance": {"rc_channel": 7}}
    search = Search(tmp_path, "copter", scenario=scenario, settings=settings, ordered=False)
    search.sim.autopilot.rc_pulses_us[6] = 2000
    assert search.fly(5).speed_m_s > 3
    search.sim.order(Order.ABORT)
    search.fly(7).sim.set_fault(Fault.RC_LOST)
    search.fly(0.4).sim.set_fault(Fault.RC_LOST, False)
    assert search.fly(8).speed_m_s < 0.3 and search.texts.count("Search: accepted") == 1


@pytest.mark.parametrize("autopilot", AUTOPILOTS)
def test_a_vtol_that_begins_to_hover_stays_where_it_is(tmp_path, autopilot):
    search = Search(tmp_path, "plane", autopilot, {"aircraft": {"vtol": "forward"}}).fly(3)
    search.sim.autopilot.transition(to_hover=True)
    assert search.fly(20).speed_m_s < 0.5 and "not in forward flight" in search.texts
    search.sim.order(Order.SEARCH)
    assert "Search refused: the VTOL" in search.fly(1).texts


def test_a_plane_with_small_firmware_flies_at_the_speed_asked_for(tmp_path):
    search = Search(
        tmp_path,
        "plane",
        scenario={"aircraft": {"small_firmware": True}},
        settings={"search": {"speed_m_s": 19}},
    )
    assert (
        search.fly(10).flight.truth.airspeed_m_s == pytest.approx(19, abs=0.3)
        and "failed" not in search.texts
    )


def test_a_copter_that_ignores_its_setpoints_is_given_up(tmp_path):
    search = Search(tmp_path, "copter")
    search.sim.autopilot.control.speed_m_s = 0.1
    assert "did not follow" in search.fly(12).texts


@pytest.mark.parametrize("stop", [Order.PAUSE, Order.ABORT])
def test_a_stop_during_an_upload_puts_the_old_mission_back(tmp_path, stop):
    scenario = {"aircraft": {"waypoints": [(100, 0, 50), (100, 100, 50)]}}
    search = Search(
        tmp_path, "plane", scenario=scenario, settings={"search": {"fly_as": "mission"}}, ordered=False
    )
    mission = search.sim.autopilot.mission
    before = list(mission.items)
    search.sim.order(Order.SEARCH)
    search.fly(20, lambda: list(mission.items) != before).sim.order(stop)
    assert "the earlier mission is back in place" in search.fly(10).texts
    assert [item.command for item in mission.items] == [item.command for item in before]
    search.sim.order(Order.RESUME)
    assert ("select AUTO" in search.fly(60, lambda: "AUTO" in search.texts).texts) == (stop is Order.PAUSE)


def launching(autopilot):
    scenario = NO_FRAMES | {"aircraft": {"autopilot": autopilot}}
    run = Run({"site": lat_lon(40, 0)}, scenario=scenario, height_m=0, wind_m_s=1, gust_m_s=0)
    run.wait(1.2).sim.set_mode(Mode.GUIDED)
    run.until(LandingState.WAIT_ARMED).sim.arm()
    return run.until(LandingState.TAKE_OFF)


@pytest.mark.parametrize("stop", [Order.PAUSE, Order.ABORT])
def test_a_stop_during_spool_up_keeps_the_copter_on_the_ground(stop):
    run = launching("ardupilot").wait(1)
    assert run.autopilot.climbing_to_m is not None
    run.sim.order(stop)
    assert max(height_m for *_, height_m in run.wait(15).track) < 0.2
    assert "Take-off stopped: on the ground" in run.texts


@pytest.mark.parametrize("autopilot", AUTOPILOTS)
def test_a_take_off_can_be_paused_resumed_and_aborted_in_the_air(autopilot):
    run = launching(autopilot)
    run.until(lambda: run.place[2] > 0.4).sim.order(Order.PAUSE)
    assert run.wait(5).place[2] < 3.5
    run.sim.order(Order.RESUME)
    run.until(lambda: run.place[2] > 5).sim.order(Order.ABORT)
    assert run.wait(12).place[2] < 10 and math.hypot(*run.place[:2]) < 2


def test_a_take_off_that_is_aborted_in_the_air_says_where_it_stopped():
    run = launching("ardupilot")
    run.until(lambda: run.place[2] > 2).sim.order(Order.ABORT)
    assert f"Take-off stopped: hovering {run.wait(10).place[2]:.0f} m" in run.texts


def test_a_landing_that_begins_above_the_ceiling_comes_down():
    run = Run(scenario=NO_FRAMES, height_m=130).wait(12)
    assert run.mission.active and run.place[2] < 120 and not run.withheld


def test_the_switch_pauses_and_aborts_a_landing_from_the_ground_and_a_second_abort_stops_it():
    run = Run({"site": lat_lon(400, 0)}, {"guidance": {"rc_channel": 7}}, NO_FRAMES).wait(9)
    run.autopilot.rc_pulses_us[6] = 1500
    run.until(LandingState.PAUSED, 1).wait(3).autopilot.rc_pulses_us[6] = 1000
    run.until(LandingState.RALLY, 10).wait(2).sim.order(Order.ABORT)
    run.until(LandingState.ABORTED, 1).wait(5)
    assert math.hypot(*run.flight.truth.velocity_ned_m_s) < 1 and run.place[0] > 20


def test_a_quadplane_that_is_set_up_as_a_copter_keeps_its_position_source():
    run = Run(scenario=NO_FRAMES | {"aircraft": {"kind": "plane", "vtol": "hover"}}).wait(6)
    assert "Land refused: vehicle.kind is copter, but this is a VTOL" in run.texts
    assert not run.sent(Steering | SelectPositionSource)


def in_land(autopilot="ardupilot"):
    run = Run(
        {"touchdown_height_m": 2}, scenario={"aircraft": {"autopilot": autopilot}}, wind_m_s=1, gust_m_s=0.2
    )
    run.wait(1.2).sim.set_mode(Mode.GUIDED)
    return run.until(lambda: run.autopilot.mode is Mode.LAND).wait(0.5)


def test_a_pilot_who_leaves_land_is_not_put_back():
    run = in_land()
    run.sim.set_mode(Mode.GUIDED)
    assert run.wait(10).autopilot.mode is Mode.GUIDED and run.autopilot.touchdown is None
    assert run.mission.state is LandingState.STOPPED


@pytest.mark.parametrize(("autopilot", "stop"), [("ardupilot", Order.ABORT), ("px4", Order.PAUSE)])
def test_a_stop_during_the_touchdown_leaves_land(autopilot, stop):
    run = in_land(autopilot)
    run.sim.order(stop)
    assert run.wait(6).autopilot.mode is Mode.GUIDED and run.autopilot.touchdown is None
    assert (run.place[2] > 5) == (stop is Order.ABORT)


@pytest.mark.parametrize("state", sorted(set(LandingState) - AT_REST, key=str))
def test_a_landing_can_be_paused_and_aborted_in_every_state(state):
    assert state is LandingState.PAUSED or TRANSITIONS[state, LandingEvent.PAUSE] is LandingState.PAUSED
    assert {(state, LandingEvent.ABORT), (state, LandingEvent.STOP)} & TRANSITIONS.keys()
