"""The states that leave a site: to look for another, or for good."""

import math
from collections import deque
from dataclasses import replace

from payload.guidance.landing.phase import ARRIVED_M, DONE, Phase, Step
from payload.guidance.landing.route import level_leg
from payload.guidance.landing.states import Exit, LandingEvent
from payload.guidance.task import Situation
from payload.records.requests import GoTo, Waypoint
from payload.records.step import VehicleState

LEAD_M = 2.5
ARRIVED_M_S = 0.5


class Retreat(Phase):
    """Back up the way it came, which is the only way known to be clear, and on up to the survey's height."""

    def enter(self, situation: Situation) -> None:
        self.attempt.drop_site()
        self.allow_time_for(self.attempt.at_survey_height(self.attempt.station))

    def step(self, situation: Situation, vehicle: VehicleState) -> Step:
        attempt, position = self.attempt, self.navigator.position
        if vehicle.on_ground:
            return Exit(LandingEvent.RELEASE, "it is on the ground")
        lead = attempt.trail.lead(position, LEAD_M)
        if lead is None:
            lead = attempt.at_survey_height(position)
            if position[2] - lead[2] < ARRIVED_M:
                return DONE
        return attempt.move_to(situation.now_s, lead)


class ClimbBack(Retreat):
    """Then across to the station from which the site was found."""

    def step(self, situation: Situation, vehicle: VehicleState) -> Step:
        step = super().step(situation, vehicle)
        target = self.attempt.at_survey_height(self.attempt.station)
        if step is not DONE or self.hovers_at(target, vehicle):
            return step
        return self.attempt.move_to(situation.now_s, target)


class RegainGps(Phase):
    """Without a fix it hovers on vision until there is one, or the pilot takes over."""

    def step(self, situation: Situation, vehicle: VehicleState) -> Step:
        self.navigator.use_gps()
        if self.navigator.has_gps and self.navigator.source.on_gps:
            return DONE
        return self.attempt.move(situation.now_s)


class Rally(Phase):
    """No lower than it is, and high enough for the ground there. It then hovers."""

    def enter(self, situation: Situation) -> None:
        vehicle, home_deg = situation.vehicle, situation.local.to_lat_lon(*situation.home_ne_m)
        assert vehicle is not None
        here = Waypoint(vehicle.lat_deg, vehicle.lon_deg, vehicle.alt_amsl_m)
        rally_deg = self.approach.rally or (float(home_deg[0]), float(home_deg[1]))
        route = level_leg(self.attempt.settings, situation, here, rally_deg)
        self._is_blocked = route is None and self.attempt.flies_to_rally
        self._route = deque(route if route and self.attempt.flies_to_rally else ())
        self._last: GoTo | None = None

    def step(self, situation: Situation, vehicle: VehicleState) -> Step:
        if not self.navigator.has_gps:
            return Exit(LandingEvent.GPS_LOST, "GPS is lost again")
        if self._is_blocked:
            return Exit(LandingEvent.DONE, "keep-out zones block the way to the rally point", is_warning=True)
        self._last = self.follow(self._route, situation, vehicle) or self._last
        # The end of the task stops the aircraft, which must not be short of the rally point.
        if self._last is None or (not self._route and math.hypot(*vehicle.velocity_ned_m_s) < ARRIVED_M_S):
            return DONE
        return replace(self._last, based_on_s=situation.now_s)
