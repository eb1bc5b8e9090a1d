"""The states from the ground to the survey's first station."""

import math
from collections import deque

import numpy as np

from payload.geometry.rotations import body_from_camera, wrap_angle
from payload.guidance.detours import is_clear_for_copter
from payload.guidance.landing import coverage, paths
from payload.guidance.landing.heading import camera_slope_ne, choose_heading
from payload.guidance.landing.phase import ARRIVED_M, DONE, Phase, Step
from payload.guidance.landing.states import Exit, LandingEvent
from payload.guidance.task import Situation
from payload.records.requests import TakeOff
from payload.records.step import VehicleState

# An order that has waited longer than this is dropped, since it could launch the aircraft unexpectedly.
ARMING_S = 300.0
GPS_PATIENCE_S = 10.0
LIFT_OFF_S = 15.0
FENCE_MARGIN_M = 10.0  # the gate looks about this far beyond a manoeuvre's end
WIND_SENSING_S = 1.5
WIND_PATIENCE_S = 8.0
ALIGNED_RAD = math.radians(10)


class WaitArmed(Phase):
    def enter(self, situation: Situation) -> None:
        self.deadline_s = self.entered_s + ARMING_S

    def step(self, situation: Situation, vehicle: VehicleState) -> Step:
        return DONE if vehicle.heartbeat and vehicle.heartbeat.armed else None


class Climb(Phase):
    """Straight up to the survey's height, or the least clearance if that is more."""

    def enter(self, situation: Situation) -> None:
        self._launched = False
        self._height_m = max(
            self.approach.survey_height_m, self.attempt.settings.guidance.min_clearance_m + 2
        )
        self._top = self.navigator.position - (0.0, 0.0, self._height_m - self.navigator.height_m)
        self.allow_time_for(self._top)

    def step(self, situation: Situation, vehicle: VehicleState) -> Step:
        now_s, to_go_m = situation.now_s, self.navigator.position[2] - self._top[2]
        if to_go_m < ARRIVED_M:
            return DONE
        is_low = to_go_m > self._height_m - 1 and (self._launched or vehicle.on_ground is None)
        if vehicle.on_ground or is_low:
            if now_s - self.entered_s > LIFT_OFF_S:
                return Exit(LandingEvent.RELEASE, "it did not take off")
            self._launched = True  # the link sends it until it is accepted; a second one would be refused
            return TakeOff(now_s, float(vehicle.alt_amsl_m - vehicle.home_alt_amsl_m + to_go_m))
        return None if self._launched else self.attempt.move_to(now_s, self._top)  # resumed in mid-climb


class FlyRoute(Phase):
    """Vision holds a hover through a gap in GPS, but drifts too much to fly a route."""

    def enter(self, situation: Situation) -> None:
        self._gps_s = self.entered_s

    def step(self, situation: Situation, vehicle: VehicleState) -> Step:
        attempt, route = self.attempt, self.attempt.route
        if not route:
            return DONE
        if not self.navigator.has_gps:
            if situation.now_s - self._gps_s < GPS_PATIENCE_S:
                return attempt.move(situation.now_s)
            attempt.goal = self.navigator.position
            return Exit(LandingEvent.GPS_LOST, "no GPS, so landing near here")
        self._gps_s = situation.now_s
        self.navigator.use_gps()
        attempt.goal = self.navigator.from_map(*situation.local.to_ne(route[-1].lat_deg, route[-1].lon_deg))
        return self.follow(route, situation, vehicle) or DONE


class Spiral(Phase):
    """Descends in a spiral, because a long vertical descent would sink into the rotors' own wake."""

    def enter(self, situation: Situation) -> None:
        room_m = float(situation.fence.margin_m(*self.navigator.to_map(self.attempt.goal))) - FENCE_MARGIN_M
        self._radius_m = min(self.approach.spiral_radius_m, room_m)
        self._needed = self.navigator.height_m > self.approach.spiral_above_m and self._radius_m > 0
        self.allow_time_for(self.attempt.at_survey_height(self.attempt.goal))

    def step(self, situation: Situation, vehicle: VehicleState) -> Step:
        if not self._needed or self.navigator.height_m < self.approach.survey_height_m + 2 * ARRIVED_M:
            return DONE
        centre = self.attempt.at_survey_height(self.attempt.goal)
        lead = paths.spiral_lead(self.navigator.position, centre, self._radius_m)
        return self.attempt.move_to(situation.now_s, lead)


class Align(Phase):
    """Hover over the goal to measure the wind, choose the heading, and move to where the camera sees the
    goal.
    """

    def enter(self, situation: Situation) -> None:
        self._planned, self._arrived_s = False, math.inf
        self.attempt.station = self.attempt.goal
        self.allow_time_for(self.attempt.at_survey_height(self.attempt.goal))

    def step(self, situation: Situation, vehicle: VehicleState) -> Step:
        attempt, now_s = self.attempt, situation.now_s
        target = attempt.at_survey_height(attempt.station)
        if self.hovers_at(target, vehicle):
            self._arrived_s = min(self._arrived_s, now_s)
            if self._planned and abs(wrap_angle(vehicle.attitude_rad[2] - self._heading_rad)) < ALIGNED_RAD:
                return Exit(LandingEvent.DONE, self._blind_zone())
            felt = attempt.weather.hovered_s >= WIND_SENSING_S or now_s - self._arrived_s > WIND_PATIENCE_S
            if felt and not self._planned:
                self._plan(situation, vehicle)
        if self.navigator.position[2] - target[2] > 2 * ARRIVED_M:
            # Climb before moving sideways, since no sensor can see an obstacle beside the aircraft.
            target[:2] = self.navigator.position[:2]
        return attempt.move_to(now_s, target)

    def _blind_zone(self) -> str:
        """Someone who steps onto a part of the site that is out of view is not noticed, so the operator
        must keep it clear.
        """
        attempt = self.attempt
        height_m = coverage.lowest_whole_view_m(
            attempt.settings, attempt.rig.left, attempt.weather.lean_ne, self._heading_rad
        )
        if height_m <= coverage.WANTED_M:
            return ""
        return f"keep people away: the site's edge is out of view below {height_m:.1f} m"

    def _plan(self, situation: Situation, vehicle: VehicleState) -> None:
        attempt, approach, weather = self.attempt, self.approach, self.attempt.weather
        mount = body_from_camera(attempt.settings.camera.mount_deg)
        if approach.heading_deg is None:
            upwind_rad = weather.upwind_rad(situation)
            wanted_rad = vehicle.attitude_rad[2] if upwind_rad is None else upwind_rad
            sun_ned = weather.sun_ned(situation)
            heading_rad = choose_heading(wanted_rad, sun_ned, weather.lean_ne, attempt.rig.left, mount)
        else:
            heading_rad = math.radians(approach.heading_deg)
        self._planned = True
        self._heading_rad = attempt.heading_rad = wrap_angle(heading_rad)
        attempt.slope_ne = camera_slope_ne(weather.lean_ne, heading_rad, mount)

        centre = attempt.goal - np.append(attempt.slope_ne * approach.survey_height_m, 0.0)
        steps_m = paths.survey_steps_m(attempt.rig, mount, approach.survey_height_m, approach.survey_overlap)
        offsets = (np.zeros(3), *paths.survey_offsets(steps_m, heading_rad, approach.survey_radius_m))
        positions = np.array([self.navigator.to_map(centre + offset) for offset in offsets])
        inside = situation.fence.margin_m(*positions.T) >= FENCE_MARGIN_M
        if situation.fence.zones_ne_m:  # it flies straight from each station to the next
            last_m = complex(*self.navigator.to_map(attempt.goal))
            for n in np.flatnonzero(inside):
                inside[n] = is_clear_for_copter(situation.fence, last_m, complex(*positions[n]))
                last_m = complex(*positions[n]) if inside[n] else last_m
        attempt.stations = deque(centre + offsets[n] for n in np.flatnonzero(inside))
        if inside[0]:
            attempt.station = attempt.stations.popleft()
