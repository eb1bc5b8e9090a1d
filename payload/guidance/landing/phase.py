"""What the behaviour of every state has in common."""

import math
from collections import deque

from payload.guidance.landing.attempt import MANOEUVRE_M_S, Attempt
from payload.guidance.landing.states import Exit, LandingEvent
from payload.guidance.task import Situation
from payload.records.arrays import Array
from payload.records.requests import GoTo, Steering, Waypoint
from payload.records.step import VehicleState

ARRIVED_M = 1.5
WAYPOINT_M = 2.5
HOVER_M_S = 1.0
SLACK_S = 40.0


DONE = Exit(LandingEvent.DONE)
Step = Steering | Exit | None


class Phase:
    """Made on entering its state, and stepped while the aircraft's state is known."""

    def __init__(self, attempt: Attempt, situation: Situation) -> None:
        self.attempt, self.navigator, self.approach = attempt, attempt.navigator, attempt.settings.approach
        self.entered_s = situation.now_s
        self.deadline_s = math.inf  # the landing is aborted if the state lasts beyond it
        self.enter(situation)

    @property
    def wants_stereo(self) -> bool:
        return False

    def enter(self, situation: Situation) -> None:
        """What is done once."""

    def step(self, situation: Situation, vehicle: VehicleState) -> Step:
        """By default, hover."""
        return None if vehicle.on_ground else self.attempt.move(situation.now_s)

    def allow_time_for(self, target: Array) -> None:
        """Allows three times what the distance should take, so that only a real problem exceeds it."""
        limits, (north, east, down) = self.attempt.settings.vehicle, target - self.navigator.position
        across_s = math.hypot(north, east) / min(MANOEUVRE_M_S, limits.max_speed_m_s)
        vertical_s = abs(down) / min(limits.max_descent_m_s, limits.max_climb_m_s)
        self.deadline_s = self.entered_s + SLACK_S + 3 * (across_s + vertical_s)

    def hovers_at(self, target: Array, vehicle: VehicleState) -> bool:
        near = math.dist(self.navigator.position, target) < ARRIVED_M
        return near and math.hypot(*vehicle.velocity_ned_m_s) < HOVER_M_S

    def follow(self, route: deque[Waypoint], situation: Situation, vehicle: VehicleState) -> GoTo | None:
        """Strikes off the waypoints as they are reached. None once there are no more."""
        while route:
            lat_deg, lon_deg, alt_amsl_m = route[0].lat_deg, route[0].lon_deg, route[0].alt_amsl_m
            position = (*situation.local.to_ne(lat_deg, lon_deg), -alt_amsl_m)
            if math.dist(vehicle.position_ned_m, position) > WAYPOINT_M:
                speed_m_s = self.attempt.settings.vehicle.max_speed_m_s
                return GoTo(situation.now_s, lat_deg, lon_deg, alt_amsl_m, speed_m_s)
            route.popleft()
        return None
