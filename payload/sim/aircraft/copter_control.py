"""A copter's position controller, with ArduCopter's default gains and limits.

Commands move a target smoothly, within limits on acceleration and jerk. The aircraft chases that target on
its estimate.
"""

import math
from typing import NamedTuple

from payload.geometry.gravity import GRAVITY_M_S2
from payload.geometry.rotations import wrap_angle
from payload.records.arrays import Vec2, Vec3
from payload.sim.aircraft.airframes import STILL, Copter, CopterDemand, lean_for
from payload.sim.aircraft.motion import TICK_S, MotionState, add_scaled, clamp, shorten, turned
from payload.sim.scenario import Aircraft

POSITION_P_PER_S, VELOCITY_P_PER_S, VELOCITY_I_PER_S2, VELOCITY_D = 1.0, 2.0, 1.0, 0.25
DERIVATIVE_LAG_S = 0.04
CLIMB_P_PER_S, CLIMB_I_PER_S2 = 5.0, 2.0
VERTICAL_ACCELERATION_M_S2 = 1.0
MAX_CLIMB_M_S, MAX_DESCENT_M_S = 2.5, 1.5
MAX_YAW_RATE_RAD_S, YAW_P_PER_S = math.radians(60.0), 3.0
LEASH_M = 5.0  # how far the target may run ahead of an aircraft that cannot keep up
WAYPOINT_RADIUS_M = 2.0
FACE_TRAVEL_ABOVE_M_S = 0.5

SPOOL_UP_S = 3.0  # from arming until ArduCopter's motors can lift it
LANDED_LEAN_RAD = math.radians(15)


class Shaping(NamedTuple):
    acceleration_m_s2: float
    jerk_m_s3: float
    braking_m_s2: float


SMOOTH = Shaping(2.5, 5.0, 1.25)
DIRECT = Shaping(6.0, 24.0, 8.0)  # PX4 hands offboard setpoints straight to its controller


class CopterControl:
    def __init__(self, aircraft: Aircraft, estimate: MotionState) -> None:
        self._aircraft = aircraft
        self._max_lean_m_s2 = GRAVITY_M_S2 * math.tan(math.radians(aircraft.max_bank_deg))
        self.spooled_s = -math.inf  # when its motors can first lift it
        self._restart(estimate)
        self.hold(estimate)

    def spool_up(self, armed_s: float) -> None:
        if self._aircraft.kind == "copter" and self._aircraft.autopilot == "ardupilot":
            self.spooled_s = armed_s + SPOOL_UP_S

    def misses_landing(self, touchdown: MotionState | None) -> bool:
        """ArduCopter detects no landing while it asks for a steep lean, and keeps the lean it landed with."""
        leans = touchdown is not None and math.hypot(*touchdown.attitude_rad[:2]) > LANDED_LEAN_RAD
        return leans and self.navigating and self._aircraft.autopilot == "ardupilot"

    def _restart(self, estimate: MotionState) -> None:
        """Take over the present motion, with the integrator holding the present lean."""
        self._target, self._target_velocity = estimate.position_ned_m, estimate.velocity_ned_m_s
        self._target_acceleration: Vec2 = (0.0, 0.0)
        self._velocity_error: Vec2 = (0.0, 0.0)
        roll, pitch, yaw = estimate.attitude_rad
        forward, right = -math.tan(pitch), math.tan(roll) / math.cos(pitch)
        self._integral = turned(GRAVITY_M_S2 * forward, GRAVITY_M_S2 * right, yaw)
        self._climb_integral = 0.0

    def hold(self, estimate: MotionState) -> None:
        """Brake to a hover and forget every earlier command, as a change of mode does."""
        self.speed_m_s = self._aircraft.cruise_m_s
        self.yaw_rad: float | None = estimate.attitude_rad[2]  # None faces the way of travel
        self.yaw_rate_rad_s = 0.0
        self.shaping = SMOOTH
        self.navigating = True  # False keeps it level, to drift with the wind
        self.move(STILL)

    def go_to(self, position_ned_m: Vec3, velocity_ned_m_s: Vec3 = STILL) -> None:
        self.destination: Vec3 | None = position_ned_m
        self.velocity_ned_m_s = velocity_ned_m_s
        self.descent_m_s: float | None = None  # when set, it replaces the commanded height

    def move(self, velocity_ned_m_s: Vec3) -> None:
        self.destination, self.velocity_ned_m_s, self.descent_m_s = None, velocity_ned_m_s, None

    def stop_moving(self) -> None:
        """The commanded velocity has expired."""
        self.velocity_ned_m_s, self.yaw_rate_rad_s = STILL, 0.0

    def take_off(self, estimate: MotionState, down_m: float) -> None:
        self.go_to((*estimate.position_ned_m[:2], down_m))

    def fly_leg(self, start_ned_m: Vec3, end_ned_m: Vec3) -> None:
        self.go_to(end_ned_m)
        if math.dist(start_ned_m[:2], end_ned_m[:2]) > WAYPOINT_RADIUS_M:
            self.yaw_rad = math.atan2(end_ned_m[1] - start_ned_m[1], end_ned_m[0] - start_ned_m[0])

    def coast(self, estimate: MotionState) -> None:
        self.navigating = False

    def leg_done(self, estimate: MotionState, following_ned_m: Vec3 | None) -> bool:
        return math.dist(estimate.position_ned_m, self.destination or self._target) < WAYPOINT_RADIUS_M

    def follow_jump(self, jump_ne_m: Vec2) -> None:
        """When the estimate is reset, the target goes with it, so the aircraft does not lurch."""
        self._target = add_scaled(self._target, (*jump_ne_m, 0.0))

    def step(self, estimate: MotionState) -> CopterDemand:
        if estimate.on_ground:
            self._restart(estimate)
        self._move_target(self._wanted_velocity(), estimate)
        yaw_rad = estimate.attitude_rad[2]
        roll, pitch = lean_for(*self._acceleration(estimate), yaw_rad) if self.navigating else (0.0, 0.0)
        return CopterDemand(roll, pitch, self._yaw_rate(yaw_rad), self._down_m_s2(estimate))

    def _wanted_velocity(self) -> Vec3:
        north, east, down = self.velocity_ned_m_s
        if self.destination:
            self.destination = add_scaled(self.destination, self.velocity_ned_m_s, TICK_S)
            to_north, to_east, to_down = add_scaled(self.destination, self._target, -1)
            distance_m = math.hypot(to_north, to_east)
            per_m = _approach_speed(distance_m, self.shaping.braking_m_s2) / distance_m if distance_m else 0.0
            north, east = north + per_m * to_north, east + per_m * to_east
            down += math.copysign(_approach_speed(abs(to_down), VERTICAL_ACCELERATION_M_S2 / 2), to_down)
        down = min(max(down, -MAX_CLIMB_M_S), MAX_DESCENT_M_S)
        return (*shorten(north, east, self.speed_m_s), down if self.descent_m_s is None else self.descent_m_s)

    def _move_target(self, wanted: Vec3, estimate: MotionState) -> None:
        north, east, down = add_scaled(wanted, self._target_velocity, -1)
        max_m_s2, jerk_m_s3, _ = self.shaping
        gain = jerk_m_s3 / max_m_s2
        north, east = shorten(gain * north, gain * east, max_m_s2)
        old_north, old_east = self._target_acceleration
        north, east = shorten(north - old_north, east - old_east, jerk_m_s3 * TICK_S)
        self._target_acceleration = (old_north + north, old_east + east)
        acceleration = (*self._target_acceleration, clamp(CLIMB_P_PER_S * down, VERTICAL_ACCELERATION_M_S2))
        self._target_velocity = add_scaled(self._target_velocity, acceleration, TICK_S)
        ahead = add_scaled(
            add_scaled(self._target, self._target_velocity, TICK_S), estimate.position_ned_m, -1
        )
        leashed = (
            *shorten(ahead[0], ahead[1], LEASH_M if self.navigating else 0.0),
            clamp(ahead[2], LEASH_M),
        )
        self._target = add_scaled(estimate.position_ned_m, leashed)

    def _acceleration(self, estimate: MotionState) -> Vec2:
        behind = add_scaled(self._target, estimate.position_ned_m, -1)
        slow = add_scaled(self._target_velocity, estimate.velocity_ned_m_s, -1)
        north, east, _ = add_scaled(slow, behind, POSITION_P_PER_S)
        old_north, old_east = self._velocity_error
        rate = ((north - old_north) / DERIVATIVE_LAG_S, (east - old_east) / DERIVATIVE_LAG_S)
        self._velocity_error = (old_north + rate[0] * TICK_S, old_east + rate[1] * TICK_S)
        gain = VELOCITY_I_PER_S2 * TICK_S
        self._integral = shorten(
            self._integral[0] + gain * north, self._integral[1] + gain * east, self._max_lean_m_s2
        )
        return shorten(
            self._target_acceleration[0]
            + VELOCITY_P_PER_S * north
            + self._integral[0]
            + VELOCITY_D * rate[0],
            self._target_acceleration[1] + VELOCITY_P_PER_S * east + self._integral[1] + VELOCITY_D * rate[1],
            self._max_lean_m_s2,
        )

    def _down_m_s2(self, estimate: MotionState) -> float:
        wanted = self._target_velocity[2] + POSITION_P_PER_S * (self._target[2] - estimate.position_ned_m[2])
        error = wanted - estimate.velocity_ned_m_s[2]
        self._climb_integral = clamp(self._climb_integral + CLIMB_I_PER_S2 * error * TICK_S, GRAVITY_M_S2 / 4)
        return clamp(
            CLIMB_P_PER_S * error + self._climb_integral + Copter.DRAG_PER_S * wanted, GRAVITY_M_S2 / 2
        )

    def _yaw_rate(self, yaw_rad: float) -> float:
        north, east, _ = self._target_velocity
        if self.yaw_rad is not None:
            wanted = self.yaw_rad = wrap_angle(self.yaw_rad + self.yaw_rate_rad_s * TICK_S)
        else:
            wanted = math.atan2(east, north) if math.hypot(north, east) > FACE_TRAVEL_ABOVE_M_S else yaw_rad
        return clamp(YAW_P_PER_S * wrap_angle(wanted - yaw_rad) + self.yaw_rate_rad_s, MAX_YAW_RATE_RAD_S)


def _approach_speed(distance_m: float, braking_m_s2: float) -> float:
    """Proportional to the distance when near, and what it can still brake from when far."""
    near_m = braking_m_s2 / POSITION_P_PER_S**2
    if distance_m < near_m:
        return POSITION_P_PER_S * distance_m
    return math.sqrt(2 * braking_m_s2 * (distance_m - near_m / 2))
