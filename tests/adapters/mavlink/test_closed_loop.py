"""The session flies the simulator's autopilots, which were written apart from it."""

import math

import pytest

from payload.adapters.mavlink.session import Session
from payload.geometry.rotations import wrap_angle
from payload.records.requests import GoTo, Land, TakeOff, Turn, UploadMission, Waypoint
from payload.records.telemetry import RequestOutcome
from payload.settings import Settings
from payload.sim.aircraft.modes import Mode
from payload.sim.aircraft.vehicle import SimVehicle
from payload.sim.scenario import Scenario

either = pytest.mark.parametrize("autopilot", ["ardupilot", "px4"])
STEP_S = 0.1


class Rig:
    def __init__(self, wind_ne_m_s=(0, 0), **aircraft):
        scenario = Scenario(aircraft={"mode": "loiter", **aircraft}, wind={"velocity_ne_m_s": wind_ne_m_s})
        self.ground_amsl_m = scenario.home.alt_amsl_m
        self.vehicle = SimVehicle(scenario, lambda north, east: self.ground_amsl_m)
        self.session = Session(Settings(guidance={"enabled": True}))
        self.now_s, self.outcomes = 0.0, []
        self.fly(3)
        assert self.vehicle.autopilot.set_mode(Mode.GUIDED)
        self.fly(1)

    def fly(self, seconds, request=None):
        """Returns the true states on the way."""
        states = []
        for _ in range(round(seconds / STEP_S)):
            self.now_s += STEP_S
            self.vehicle.advance(self.now_s)
            states.append(self.vehicle.truth)
            if self.session:
                self._talk([request(self.now_s)] if request else [])
        return states

    def _talk(self, requests):
        for arrived_s, data in self.vehicle.downlink.arrivals(self.now_s):
            self.outcomes += [
                r for r in self.session.receive(data, arrived_s) if isinstance(r, RequestOutcome)
            ]
        self.session.submit(requests, self.now_s)
        for packet in self.session.poll(self.now_s):
            self.vehicle.uplink.send(packet, self.now_s)

    def place(self, north_m, east_m, height_m):
        return (
            *map(float, self.vehicle.globe.local.to_lat_lon(north_m, east_m)),
            self.ground_amsl_m + height_m,
        )

    @property
    def refusals(self):
        return [outcome.detail for outcome in self.outcomes if not outcome.accepted]


@either
def test_a_plane_turns_as_asked_and_does_not_fly_away_when_the_payload_dies(autopilot):
    rig = Rig(kind="plane", autopilot=autopilot)
    turning = rig.fly(25, lambda t: Turn(t, 2.5, math.radians(25), 17.0, rig.ground_amsl_m + 90))
    assert abs(wrap_angle(turning[-1].attitude_rad[2] - 2.5)) < 0.15 and not rig.refusals
    assert -turning[-1].position_ned_m[2] - rig.ground_amsl_m == pytest.approx(90, abs=4)
    rig.session = None
    farthest_m = max(math.dist(s.position_ned_m[:2], turning[-1].position_ned_m[:2]) for s in rig.fly(40))
    assert farthest_m < 200 or rig.vehicle.autopilot.mode is Mode.RTL


@pytest.mark.parametrize("bank_deg", [-30, 12])
def test_a_px4_plane_holds_the_bank_asked_all_round_a_turn_in_wind(bank_deg):
    rig = Rig((3, -4), kind="plane", autopilot="px4", max_bank_deg=60)

    def turn(t_s):
        heading_rad = rig.vehicle.truth.attitude_rad[2] + math.copysign(2, bank_deg)
        return Turn(t_s, heading_rad, math.radians(abs(bank_deg)), 17.0, rig.ground_amsl_m + 80)

    banks_deg = [math.degrees(state.attitude_rad[0]) for state in rig.fly(25, turn)[40:]]
    assert banks_deg == pytest.approx([bank_deg] * len(banks_deg), rel=0.12)


@pytest.mark.parametrize("clockwise", [True, False])
def test_a_px4_plane_is_led_round_the_circle_that_it_would_not_fly_itself(clockwise):
    rig = Rig((3, -4), kind="plane", autopilot="px4")
    circling = rig.fly(70, lambda t: GoTo(t, *rig.place(200, 100, 80), radius_m=90, clockwise=clockwise))[
        400:
    ]
    radii_m = [math.dist(state.position_ned_m[:2], (200, 100)) for state in circling]
    assert radii_m == pytest.approx([90] * len(radii_m), abs=6)
    assert all((state.attitude_rad[0] > 0) == clockwise for state in circling)


@either
def test_the_pilots_change_of_mode_stops_the_steering_within_half_a_second(autopilot):
    rig = Rig(kind="copter", autopilot=autopilot)
    for wait_s in (1.0, 0.7, 0.8, 0.9):
        rig.fly(wait_s)
        rig.vehicle.autopilot.set_mode(Mode.LOITER)
        rig.fly(0.4)
        rig.fly(STEP_S, Land)
        rig.fly(0.5)
        assert rig.vehicle.autopilot.mode is Mode.LOITER and rig.vehicle.autopilot.set_mode(Mode.GUIDED)


@either
def test_a_copter_takes_off_goes_at_the_speed_asked_and_lands(autopilot):
    rig = Rig(kind="copter", autopilot=autopilot, height_m=0)
    assert rig.vehicle.autopilot.arm(True)
    rig.fly(10, lambda t: TakeOff(t, 8.0))
    going = rig.fly(16, lambda t: GoTo(t, *rig.place(30, 0, 8), speed_m_s=3.0))
    assert max(math.hypot(*state.velocity_ned_m_s[:2]) for state in going) == pytest.approx(3, abs=0.6)
    rig.fly(STEP_S, Land)
    end = rig.fly(20)[-1]
    assert end.on_ground and math.dist(end.position_ned_m[:2], (30, 0)) < 3 and not rig.refusals


@either
def test_a_mission_is_stored_and_verified(autopilot):
    rig = Rig(kind="copter", autopilot=autopilot, waypoints=[(50, 0, 80), (50, 50, 80)])
    rig.fly(STEP_S, lambda t: UploadMission(t, tuple(Waypoint(*rig.place(n, 0, 60)) for n in (10, 20, 30))))
    rig.fly(5)
    assert [(outcome.request, outcome.accepted) for outcome in rig.outcomes] == [("UploadMission", True)]
