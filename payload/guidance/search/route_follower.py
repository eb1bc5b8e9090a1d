"""Flies routes and holds. Each request passes the gate, and is safe even if the payload then dies."""

import cmath
import itertools
import math
from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from payload.geometry.rotations import wrap_angle
from payload.guidance.gate import LOITER_POINT_S, LOOK_AHEAD_S, Authority, Gate, loiter_radius_m
from payload.guidance.search.airspace import GRADIENT_SHARE, STEP_M, Airspace, Route, within_limits
from payload.guidance.search.dubins import Pose
from payload.guidance.search.sweep import TRACKING_M
from payload.guidance.task import Situation
from payload.records.arrays import Array
from payload.records.requests import GoTo, Move, Request, Steering, Turn
from payload.records.step import VehicleState
from payload.settings import Settings

PURSUIT_S = {"plane": 2.6, "copter": 1.5}  # how far ahead on the route it aims
LEAST_PURSUIT_M = 6.0
MAX_OFF_ROUTE_M = 60.0
HEIGHT_LEAD_S = {"plane": 5.0, "copter": 2.0}  # the autopilot's lag in reaching a height
TERRAIN_AHEAD_S = 20.0
COPTER_SPEED_SHARES = (1.0, 0.5, 0.2)
BRAKING_SHARE = 0.7
ARRIVED_M = 3.0
REFUGE_RINGS, REFUGE_BEARINGS = (1, 2, 4, 8), 12
MAX_REFUGES = 16
CLEARANCES_AT_CEILING = 1.5  # measured ground lifts a route past the mapped ceiling only to keep this much
IN_CHARGE = Authority(in_charge=True)


def pose_of(vehicle: VehicleState) -> Pose:
    """On its course over the ground, or its heading when it hardly moves."""
    velocity = complex(*vehicle.velocity_ned_m_s[:2])
    course_rad = cmath.phase(velocity) if abs(velocity) > 1.0 else vehicle.attitude_rad[2]
    return Pose(complex(*vehicle.position_ned_m[:2]), course_rad)


@dataclass(frozen=True, slots=True, eq=False)
class _Ahead:
    """The next stretch of a route, over the ground as it is now known."""

    along_m: Array  # from the aircraft
    grounds_amsl_m: Array
    lifted_amsl_m: Array  # the altitude that measured ground calls for; minus infinity where the map holds


class RouteFollower:
    def __init__(self, settings: Settings) -> None:
        self._limits, self._kind, self._gate = settings.vehicle, settings.vehicle.kind, Gate(settings)
        self._heights_m = settings.guidance.min_clearance_m, settings.guidance.max_height_m
        self._route: Route | None = None
        self._index = 0
        self.lifted_amsl_m = -math.inf  # the most that measured ground asked of the route last followed

    def left_m(self, route: Route, vehicle: VehicleState) -> float:
        """Note how far along the route the aircraft is. 0 once it is at the end."""
        if route is not self._route:
            self._route, self._index = route, 0
        here_m = pose_of(vehicle).place_m
        near = route.places_m[self._index : self._index + round(MAX_OFF_ROUTE_M / STEP_M)]
        self._index += int(np.abs(near - here_m).argmin())
        left_m = float(route.along_m[-1] - route.along_m[self._index])
        return left_m if left_m > ARRIVED_M else 0.0

    def follow(self, route: Route, situation: Situation, airspace: Airspace) -> Steering | None:
        """After `left_m`. None if the route cannot be flown safely from here."""
        vehicle = situation.vehicle
        assert vehicle is not None
        if abs(route.places_m[self._index] - pose_of(vehicle).place_m) > MAX_OFF_ROUTE_M:
            return None
        ahead = self._look_ahead(route, situation, airspace)
        self.lifted_amsl_m = float(ahead.lifted_amsl_m.max())
        if self._kind == "plane":
            return self._first_allowed(self._turns(route, ahead, situation, airspace), situation)
        return self._first_allowed(self._moves(route, ahead, vehicle, airspace), situation)

    def hold(self, situation: Situation, alt_amsl_m: float | None) -> Steering:
        """A copter stops. A plane circles the nearest point with room, at this altitude if it may.

        If no hold is safe, one is returned all the same, so that the gate's refusal ends the task.
        """
        vehicle = situation.vehicle
        assert vehicle is not None
        holds = partial(self._holds, vehicle, situation, alt_amsl_m or vehicle.alt_amsl_m)
        options = itertools.chain(holds(), self._turns_away(vehicle, situation))
        return self._first_allowed(options, situation) or next(holds())

    def keep_holding(self, last: Steering | None, situation: Situation, alt_amsl_m: float | None) -> Steering:
        """At the same point as before, for as long as that is safe."""
        assert situation.vehicle is not None
        if isinstance(last, GoTo):
            again = replace(last, based_on_s=situation.vehicle.measured_s)
            if self.allows(again, situation):
                return again
        return self.hold(situation, alt_amsl_m)

    def allows(self, request: Request, situation: Situation) -> bool:
        return self._gate.check(request, situation, IN_CHARGE) is None

    def _first_allowed(self, requests: Iterator[Steering], situation: Situation) -> Steering | None:
        return next((request for request in requests if self.allows(request, situation)), None)

    def _look_ahead(self, route: Route, situation: Situation, airspace: Airspace) -> _Ahead:
        """Where the ground is higher than the map, keep the planned height above it.

        A rangefinder may be wrong, so that alone never takes the aircraft above the ceiling by the map.
        """
        assert situation.vehicle is not None
        speed_m_s = max(math.hypot(*situation.vehicle.velocity_ned_m_s[:2]), airspace.sweep.speed_m_s)
        stretch = slice(self._index, self._index + math.ceil(TERRAIN_AHEAD_S * speed_m_s / STEP_M) + 1)
        points_m, mapped_m = route.places_m[stretch], route.grounds_amsl_m[stretch]
        grounds_m = situation.ground.height_amsl_m(points_m.real.copy(), points_m.imag.copy())
        lifted_m = np.maximum(
            within_limits(route.alts_amsl_m[stretch] + grounds_m - mapped_m, mapped_m, self._heights_m),
            grounds_m + CLEARANCES_AT_CEILING * self._heights_m[0],
        )
        lifted_m = np.minimum(lifted_m, route.alts_amsl_m[stretch] + grounds_m - mapped_m)
        along_m = route.along_m[stretch] - route.along_m[self._index]
        return _Ahead(along_m, grounds_m, np.where(grounds_m > mapped_m, lifted_m, -np.inf))

    def _aim(
        self, route: Route, ahead: _Ahead, vehicle: VehicleState, speed_m_s: float
    ) -> tuple[complex, float]:
        """The offset of the point to head for, and the altitude to make for."""
        along_m = route.along_m[self._index]
        aim_m = along_m + max(PURSUIT_S[self._kind] * speed_m_s, LEAST_PURSUIT_M)
        beyond_m = max(aim_m - route.along_m[-1], 0.0) if self._kind == "plane" else 0.0
        point_m = np.interp(aim_m, route.along_m, route.places_m) + cmath.rect(beyond_m, route.leg.course_rad)
        lead_s = HEIGHT_LEAD_S[self._kind]
        alt_m = np.interp(along_m + lead_s * speed_m_s, route.along_m, route.alts_amsl_m)
        later_s = np.maximum(ahead.along_m / speed_m_s - lead_s, 0.0)
        lifted_m = (ahead.lifted_amsl_m - GRADIENT_SHARE * self._limits.max_climb_m_s * later_s).max()
        return complex(point_m - pose_of(vehicle).place_m), float(max(alt_m, lifted_m))

    def _clears_terrain(self, ahead: _Ahead, vehicle: VehicleState, speed_m_s: float) -> bool:
        """Whether, climbing as it can, it keeps its clearance, or as much of it as it has now."""
        soon = slice(math.ceil(TERRAIN_AHEAD_S * speed_m_s / STEP_M) + 1)
        climbs_m = self._limits.max_climb_m_s * ahead.along_m[soon] / speed_m_s
        heights_m = vehicle.alt_amsl_m + climbs_m - ahead.grounds_amsl_m[soon]
        return bool(heights_m.min() >= min(self._heights_m[0], heights_m[0]))

    def _turns(
        self, route: Route, ahead: _Ahead, situation: Situation, airspace: Airspace
    ) -> Iterator[Steering]:
        vehicle = situation.vehicle
        assert vehicle is not None
        pose, velocity = pose_of(vehicle), complex(*vehicle.velocity_ned_m_s[:2])
        speed_m_s, centre_m = max(abs(velocity), 1.0), pose.place_m + LOITER_POINT_S * velocity
        has_room = airspace.fence.boundary_margin_m(centre_m.real, centre_m.imag) >= loiter_radius_m(
            self._limits
        )
        if has_room and self._clears_terrain(ahead, vehicle, speed_m_s):
            aim_m, alt_m = self._aim(route, ahead, vehicle, max(speed_m_s, airspace.sweep.speed_m_s / 2))
            # Into a wind the course swings further than the heading, and the full error would make it weave.
            share = min(speed_m_s / airspace.sweep.speed_m_s, 1.0)
            heading_rad = vehicle.attitude_rad[2] + share * wrap_angle(cmath.phase(aim_m) - pose.course_rad)
            soon_m = pose.place_m + LOOK_AHEAD_S * cmath.rect(speed_m_s, cmath.phase(aim_m))
            alt_m = float(
                within_limits(
                    alt_m, situation.ground.height_amsl_m(soon_m.real, soon_m.imag), self._heights_m
                )
            )
            bank_rad, airspeed_m_s = math.radians(self._limits.max_bank_deg), airspace.sweep.speed_m_s
            for alt_amsl_m in (alt_m, min(alt_m, vehicle.alt_amsl_m) - 5.0):  # the ground may fall away
                yield Turn(vehicle.measured_s, wrap_angle(heading_rad), bank_rad, airspeed_m_s, alt_amsl_m)

    def _moves(
        self, route: Route, ahead: _Ahead, vehicle: VehicleState, airspace: Airspace
    ) -> Iterator[Steering]:
        """It slows for the route's end, for ground that rises steeply and near the fence."""
        left_m = route.along_m[-1] - route.along_m[self._index] + ARRIVED_M
        stoppable_m_s = math.sqrt(2 * BRAKING_SHARE * self._limits.max_acceleration_m_s2 * left_m)
        yaw_rad = wrap_angle(route.leg.course_rad)
        for share in COPTER_SPEED_SHARES:
            speed_m_s = share * min(airspace.sweep.speed_m_s, stoppable_m_s)
            aim_m, alt_m = self._aim(route, ahead, vehicle, speed_m_s)
            if self._clears_terrain(ahead, vehicle, speed_m_s):
                velocity = cmath.rect(speed_m_s, cmath.phase(aim_m))
                down_m_s = self._down_m_s(vehicle, alt_m)
                yield Move(vehicle.measured_s, (velocity.real, velocity.imag, down_m_s), yaw_rad)

    def _down_m_s(self, vehicle: VehicleState, alt_amsl_m: float) -> float:
        down_m_s = (vehicle.alt_amsl_m - alt_amsl_m) / LOOK_AHEAD_S
        return min(max(down_m_s, -self._limits.max_climb_m_s), self._limits.max_descent_m_s)

    def _turns_away(self, vehicle: VehicleState, situation: Situation) -> Iterator[Turn]:
        """A plane that is heading for a keep-out zone may have to turn before it has room to circle."""
        if self._kind == "plane" and situation.fence.zones_ne_m:
            bank_rad, (roll_rad, _, yaw_rad) = math.radians(self._limits.max_bank_deg), vehicle.attitude_rad
            for turn_rad in (math.copysign(math.pi / 2, roll_rad), -math.copysign(math.pi / 2, roll_rad)):
                heading_rad = wrap_angle(yaw_rad + turn_rad)
                yield Turn(
                    vehicle.measured_s, heading_rad, bank_rad, self._limits.cruise_m_s, vehicle.alt_amsl_m
                )

    def _holds(self, vehicle: VehicleState, situation: Situation, alt_amsl_m: float) -> Iterator[GoTo]:
        """Those that lack least of their room first, and of those the nearest.

        A plane cannot stop and may not outclimb a slope, so it prefers ground that it already clears.
        """
        radius_m = loiter_radius_m(self._limits) if self._kind == "plane" else 0.0
        here_m, room_m = pose_of(vehicle).place_m, 2 * radius_m + TRACKING_M[self._kind]
        bearings = np.exp(1j * np.linspace(0, math.tau, REFUGE_BEARINGS, endpoint=False))
        about_m = here_m + np.outer(REFUGE_RINGS, room_m / 2 * bearings).ravel()
        stop_m = here_m + LOITER_POINT_S * complex(*vehicle.velocity_ned_m_s[:2])
        places_m = np.concatenate([[stop_m], about_m, [complex(*situation.home_ne_m)]])
        lacking_m = np.maximum(room_m - situation.fence.margin_m(places_m.real, places_m.imag), 0.0)
        ways_m = np.linspace(here_m, places_m, REFUGE_BEARINGS, axis=1)
        over_m = np.hstack([places_m[:, None] + radius_m * bearings, ways_m])
        all_grounds_m = situation.ground.height_amsl_m(over_m.real, over_m.imag)
        cleared_m = np.fmax(vehicle.alt_amsl_m - self._heights_m[0], all_grounds_m[0, REFUGE_BEARINGS])
        to_climb_m = np.fmax(all_grounds_m.max(axis=1) - cleared_m, 0.0).round() * (self._kind == "plane")
        # Wherever a plane goes it must first turn, over the circle that lies just ahead of it.
        alt_amsl_m = float(
            np.fmax(alt_amsl_m, within_limits(-math.inf, all_grounds_m[0].max(), self._heights_m))
        )
        for index in np.lexsort((to_climb_m, lacking_m))[:MAX_REFUGES]:
            place_m, grounds_m = complex(places_m[index]), all_grounds_m[index]
            alt_m = np.fmax(
                within_limits(alt_amsl_m, grounds_m[-1], self._heights_m),
                within_limits(-math.inf, grounds_m.max(), self._heights_m),
            )
            lat_deg, lon_deg = map(float, situation.local.to_lat_lon(place_m.real, place_m.imag))
            alt_m, clockwise = np.nan_to_num(alt_m, nan=alt_amsl_m), vehicle.attitude_rad[0] >= 0
            yield GoTo(
                vehicle.measured_s,
                lat_deg,
                lon_deg,
                float(alt_m),
                radius_m=radius_m or None,
                clockwise=clockwise,
            )
