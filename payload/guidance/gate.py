"""The one check that every request passes on its way to the autopilot."""

import dataclasses
import math
from enum import Enum
from typing import Any

import numpy as np

from payload.geometry.fence import Fence
from payload.geometry.gravity import GRAVITY_M_S2
from payload.geometry.rotations import wrap_angle
from payload.guidance import keep_out
from payload.guidance.clearance import copter_keeps_clearance, keeps_limit
from payload.guidance.plane_motion import LAPSE_S, Circle
from payload.guidance.task import Situation
from payload.records.arrays import Array
from payload.records.requests import (
    Cancel,
    GoTo,
    Land,
    LandingTarget,
    LeaveLandMode,
    Move,
    PositionSource,
    Request,
    SelectPositionSource,
    Steering,
    TakeOff,
    Turn,
    UploadMission,
    VisionPosition,
)
from payload.records.step import VehicleState
from payload.settings import Settings
from payload.settings.vehicle import VehicleSettings

STEERING_LIFE_S = 1.0
MEASUREMENT_LIFE_S = 0.5
CLOCK_SLACK_S = 0.05
LOOK_AHEAD_S = LAPSE_S
LOITER_POINT_S = 1.0  # a plane whose requests cease circles a point this far ahead
SAMPLE_M = 10.0
MAX_SAMPLES = 2000
ROUNDING = 1 + 1e-6


class Refusal(Enum):
    NOT_FINITE = "a value is not finite"
    STALE = "it rests on stale data"
    DISABLED = "guidance is not enabled"
    NOT_ORDERED = "the operator has not ordered it"
    NO_STATE = "the aircraft's state is stale or uncertain"
    NO_CLOCK = "TIMESYNC has not been answered in time"
    NOT_GUIDED = "the aircraft is not in GUIDED or OFFBOARD"
    NOT_LANDING = "the aircraft is not in LAND"
    NOT_ARMED = "the aircraft is not armed"
    WRONG_VEHICLE = "it is for another kind of aircraft"
    SPEED = "its speed is outside the limits"
    BANK = "it needs more than the greatest bank"
    FENCE = "it leaves the fence"
    KEEP_OUT = "it could lead into a keep-out zone"
    TOO_LOW = "it goes below the least clearance"
    TOO_HIGH = "it goes above the greatest height"
    NO_TERRAIN = "the ground's height there is not known"


@dataclasses.dataclass(frozen=True, slots=True)
class Authority:
    """What the task that made a request is allowed."""

    in_charge: bool = False
    may_fly_low: bool = False


class Gate:
    def __init__(self, settings: Settings) -> None:
        self._vehicle, self._guidance = settings.vehicle, settings.guidance

    def check(self, request: Request, situation: Situation, authority: Authority) -> Refusal | None:
        """Why the request may not be sent, or None."""
        if not _is_finite(request):
            return Refusal.NOT_FINITE
        if not isinstance(
            request, Steering | Cancel | UploadMission | SelectPositionSource | VisionPosition | LandingTarget
        ):
            return None
        if not self._guidance.enabled:
            return Refusal.DISABLED
        if isinstance(request, SelectPositionSource) and request.source is PositionSource.GPS:
            # A return to GPS always passes, or the autopilot could be left on a vision source that has
            # stopped.
            return None
        # A cancel always passes, because stopping must not wait for a position.
        if isinstance(request, Cancel):
            return None if authority.in_charge else Refusal.NOT_ORDERED
        life_s = (
            MEASUREMENT_LIFE_S if isinstance(request, VisionPosition | LandingTarget) else STEERING_LIFE_S
        )
        if not -CLOCK_SLACK_S <= situation.now_s - request.based_on_s <= life_s:
            return Refusal.STALE
        if isinstance(request, VisionPosition):
            # Vision passes whoever steers, because the autopilot may be navigating by it.
            return None
        if not authority.in_charge:
            return Refusal.NOT_ORDERED
        if isinstance(request, UploadMission):
            return self._check_mission(request, situation)
        if isinstance(request, Steering):
            return self._check_steering(request, situation, authority)
        return self._check_copter(situation)

    def _check_copter(self, situation: Situation) -> Refusal | None:
        """Only a copter is given vision as its source, or a landing target."""
        heartbeat = situation.vehicle.heartbeat if situation.vehicle else None
        if heartbeat is None:
            return Refusal.NO_STATE
        return Refusal.WRONG_VEHICLE if heartbeat.is_plane else None

    def _check_steering(
        self, request: Steering, situation: Situation, authority: Authority
    ) -> Refusal | None:
        vehicle = situation.vehicle
        if (
            vehicle is None
            or vehicle.heartbeat is None
            or not (vehicle.position_ok or isinstance(request, Land))
        ):
            return Refusal.NO_STATE
        if situation.poses.clock.lag_unknown:
            return Refusal.NO_CLOCK
        if isinstance(request, LeaveLandMode):
            return None if vehicle.heartbeat.in_land_mode else Refusal.NOT_LANDING
        if not vehicle.heartbeat.guided:
            return Refusal.NOT_GUIDED
        if not vehicle.heartbeat.armed:
            return Refusal.NOT_ARMED
        is_plane = self._vehicle.kind == "plane"
        for_other_kind = isinstance(request, Move | TakeOff | Land) if is_plane else isinstance(request, Turn)
        if for_other_kind or vehicle.heartbeat.is_plane != is_plane:
            return Refusal.WRONG_VEHICLE
        if isinstance(request, Land) and not authority.may_fly_low:
            return Refusal.TOO_LOW
        if refusal := self._check_limits(request):
            return refusal
        way, end = self._flown(request, vehicle, situation)
        if not self._keeps_out(request, vehicle, situation.fence, complex(*end[0, :2])):
            return Refusal.KEEP_OUT
        copter = None if is_plane else vehicle
        return self._check_positions(way, end, situation, authority.may_fly_low, copter)

    def _check_limits(self, request: Steering) -> Refusal | None:
        limits = self._vehicle
        if isinstance(request, Move):
            north, east, down = request.velocity_ned_m_s
            within = math.hypot(north, east) <= limits.max_speed_m_s * ROUNDING
            within &= -limits.max_climb_m_s * ROUNDING <= down <= limits.max_descent_m_s * ROUNDING
            return None if within else Refusal.SPEED
        if not isinstance(request, GoTo | Turn):
            return None
        speed_m_s = request.speed_m_s if isinstance(request, GoTo) else request.airspeed_m_s
        if limits.kind == "copter":
            return (
                None
                if speed_m_s is None or 0 < speed_m_s <= limits.max_speed_m_s * ROUNDING
                else Refusal.SPEED
            )
        speed_m_s = limits.max_airspeed_m_s if speed_m_s is None else speed_m_s
        if not limits.min_airspeed_m_s / ROUNDING <= speed_m_s <= limits.max_airspeed_m_s * ROUNDING:
            return Refusal.SPEED
        if isinstance(request, Turn):
            bank_rad = request.bank_rad
        else:
            bank_rad = math.atan2(speed_m_s**2, GRAVITY_M_S2 * self._radius_m(request))
        return None if 0 <= bank_rad <= math.radians(limits.max_bank_deg) * ROUNDING else Refusal.BANK

    def _radius_m(self, request: GoTo) -> float:
        return loiter_radius_m(self._vehicle) if request.radius_m is None else request.radius_m

    def _flown(self, request: Steering, vehicle: VehicleState, situation: Situation) -> tuple[Array, Array]:
        """Points on the way, starting where the aircraft is, and points where it ends up."""
        here = np.array(vehicle.position_ned_m)
        if isinstance(request, Turn):
            arc = _arc(request, vehicle)
            return np.vstack([here, arc]), arc[-1:]
        there = here.copy()
        if isinstance(request, Move):
            there += LOOK_AHEAD_S * np.array(request.velocity_ned_m_s)
        elif isinstance(request, TakeOff):
            there[2] = -(vehicle.home_alt_amsl_m + request.alt_above_home_m)
        elif isinstance(request, GoTo):
            there = _position(situation, request.lat_deg, request.lon_deg, request.alt_amsl_m)
            if self._vehicle.kind == "plane":
                angles = np.linspace(0, math.tau, 48, endpoint=False)
                ring = np.column_stack([np.cos(angles), np.sin(angles), 0 * angles])
                return points_between(here, there), np.vstack([there, there + self._radius_m(request) * ring])
        return points_between(here, there), there[None]

    def _keeps_out(self, request: Steering, vehicle: VehicleState, fence: Fence, there_m: complex) -> bool:
        """`there_m` is the point of a request that has one."""
        limits = self._vehicle
        if isinstance(request, Turn):
            return keep_out.allows_turn(fence, vehicle, limits, request, loiter_radius_m(limits))
        if isinstance(request, Move):
            return keep_out.allows_velocity(fence, vehicle, limits, complex(*request.velocity_ned_m_s[:2]))
        if limits.kind == "plane":
            assert isinstance(request, GoTo)  # a plane's other requests have been refused
            circle = Circle(there_m, self._radius_m(request), request.clockwise)
            return keep_out.allows_circle(fence, vehicle, limits, circle)
        return keep_out.allows_point(fence, vehicle, limits, there_m)

    def _check_mission(self, request: UploadMission, situation: Situation) -> Refusal | None:
        positions = [_position(situation, w.lat_deg, w.lon_deg, w.alt_amsl_m) for w in request.waypoints]
        for start, end in zip(positions[:1] + positions, positions, strict=False):
            way = points_between(start, end)
            if not keep_out.allows_leg(
                situation.fence, self._vehicle, complex(*start[:2]), complex(*end[:2])
            ):
                return Refusal.KEEP_OUT
            if -end[2] - situation.ground.height_amsl_m(*end[:2]) > self._guidance.max_height_m * ROUNDING:
                return Refusal.TOO_HIGH
            if refusal := self._check_positions(way, end[None], situation, may_fly_low=False):
                return refusal
        return None

    def _check_positions(
        self,
        way: Array,
        end: Array,
        situation: Situation,
        may_fly_low: bool,
        copter: VehicleState | None = None,
    ) -> Refusal | None:
        """The end must be within every limit. The way may start outside one, but must not make it worse.

        `copter` is given when the way starts at one.
        """
        positions = np.vstack([way, end])
        if not keeps_limit(situation.fence.boundary_margin_m(positions[:, 0], positions[:, 1]), len(end)):
            return Refusal.FENCE
        heights_m = -positions[:, 2] - situation.ground.height_amsl_m(positions[:, 0], positions[:, 1])
        if np.isnan(heights_m).any():
            return Refusal.NO_TERRAIN
        spare_m = heights_m - self._guidance.min_clearance_m
        is_clear = (
            copter_keeps_clearance(copter, situation.ground, positions, spare_m)
            if copter
            else keeps_limit(spare_m, len(end))
        )
        if not (is_clear or may_fly_low):
            return Refusal.TOO_LOW
        # An aircraft above the ceiling may stay there or come down.
        highest_m = max(self._guidance.max_height_m, heights_m[0])
        return Refusal.TOO_HIGH if heights_m[len(way)] > highest_m * ROUNDING else None


def loiter_radius_m(limits: VehicleSettings) -> float:
    """A circle that a plane can hold at any allowed airspeed, with bank to spare for the wind."""
    return 1.25 * limits.max_airspeed_m_s**2 / (GRAVITY_M_S2 * math.tan(math.radians(limits.max_bank_deg)))


def _is_finite(value: Any) -> bool:
    if isinstance(value, float | np.floating):
        return math.isfinite(value)
    if isinstance(value, tuple | list | np.ndarray):
        return all(map(_is_finite, value))
    if dataclasses.is_dataclass(value):
        return all(_is_finite(getattr(value, field.name)) for field in dataclasses.fields(value))
    return True


def _position(situation: Situation, lat_deg: float, lon_deg: float, alt_amsl_m: float) -> Array:
    if not situation.local.reaches(lat_deg, lon_deg):
        return np.array([1e9, 1e9, -alt_amsl_m])
    return np.array([*situation.local.to_ne(lat_deg, lon_deg), -alt_amsl_m])


def points_between(start: Array, end: Array) -> Array:
    """Near enough together to check the fence and the ground by."""
    samples = int(min(math.dist(start[:2], end[:2]) / SAMPLE_M, MAX_SAMPLES)) + 2
    return np.linspace(start, end, samples)


def _arc(request: Turn, vehicle: VehicleState) -> Array:
    """Where a plane goes if this is the last request it gets for a while."""
    heading_rad, steps = vehicle.attitude_rad[2], 12
    times_s = np.linspace(0, LOOK_AHEAD_S, steps + 1)[1:]
    to_turn_rad = wrap_angle(request.heading_rad - heading_rad)
    rate_rad_s = GRAVITY_M_S2 * math.tan(request.bank_rad) / request.airspeed_m_s
    headings = heading_rad + np.sign(to_turn_rad) * np.minimum(rate_rad_s * times_s, abs(to_turn_rad))
    velocities = request.airspeed_m_s * np.column_stack([np.cos(headings), np.sin(headings)])
    moved = np.cumsum(velocities + (vehicle.wind_ne_m_s or (0.0, 0.0)), axis=0) * LOOK_AHEAD_S / steps
    downs = np.linspace(vehicle.position_ned_m[2], -request.alt_amsl_m, steps + 1)[1:]
    return np.column_stack([vehicle.position_ned_m[:2] + moved, downs])
