"""Short landings with a small camera, flown through the real pipeline and MAVLink."""

import math

from payload.guidance.landing.states import LandingState
from payload.records.requests import StatusText
from payload.settings import Settings
from payload.sim.flight import Flight
from payload.sim.landing_field import Conditions, Referee, make_scenario, make_settings, mission_of
from payload.sim.scenario import Home, Scenario

APPROACH = {"survey_height_m": 12, "commit_height_m": 8, "check_every_m": 4}
LANDING = {"max_roughness_m": 0.4, "min_hazard_width_m": 1.0, "clear_diameter_m": 2.0}
GUIDANCE = {"enabled": True, "min_clearance_m": 8}


def merged(table, changes):
    both = {key for key in changes if isinstance(changes[key], dict) and key in table}
    return {**table, **changes, **{key: merged(table[key], changes[key]) for key in both}}


class Run:
    """The order to land comes at 2 s."""

    def __init__(self, approach=(), settings=(), scenario=(), seed=0, **conditions):
        given = Conditions(**{"height_m": 12, "width_px": 160, "boxes": 0, "gps_off": False, **conditions})
        tables = make_settings(given, {**APPROACH, **dict(approach)}) | {
            "landing": LANDING,
            "guidance": GUIDANCE,
        }
        self.flight = Flight(
            Scenario.model_validate(merged(make_scenario(seed, given), dict(scenario))),
            Settings.model_validate(merged(tables, dict(settings))),
        )
        self.sim, self.autopilot = self.flight.sim, self.flight.sim.autopilot
        self.mission, self.referee = mission_of(self.flight), Referee()
        self.requests, self.withheld, self.track = [], [], []

    def step(self):
        result = self.flight.step()
        self.referee(self.flight, result)
        self.requests += result.requests
        self.withheld += result.withheld
        self.track.append((self.mission.state, *self.place))

    def until(self, goal, within_s=90):
        deadline_s = self.flight.now_s + within_s
        while not (self.mission.state is goal if isinstance(goal, LandingState) else goal()):
            assert self.flight.now_s < deadline_s, (self.referee.states, self.texts)
            self.step()
        return self

    def wait(self, seconds):
        end_s = self.flight.now_s + seconds
        return self.until(lambda: self.flight.now_s >= end_s, seconds + 1)

    def sent(self, kind):
        return [request for request in self.requests if isinstance(request, kind)]

    @property
    def place(self):
        """North, east and height, in truth."""
        north_m, east_m, down_m = self.flight.truth.position_ned_m
        return north_m, east_m, -down_m - Home().alt_amsl_m

    @property
    def texts(self):
        return "\n".join(request.text for request in self.sent(StatusText))

    def check_landed(self, within_m=0.3):
        self.until(LandingState.LANDED)
        assert self.referee.miss_m(self.flight) < within_m
        assert not self.referee.on_hazard(self.flight)
        assert not self.referee.unstable(self.flight)
        assert not self.withheld

    def check_rallied(self, rally_ne_m=(0, 0)):
        self.until(LandingState.ABORTED)
        assert math.dist(self.place[:2], rally_ne_m) < 5
        assert self.place[2] > 9
        assert self.autopilot.estimator.gps_selected
        assert self.autopilot.touchdown is None
