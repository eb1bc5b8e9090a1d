"""A plane's navigation, with ArduPlane's default gains: L1 guidance (Park) along legs and round circles.

Only the flight at an OFFBOARD setpoint is PX4's own.
"""

import cmath
import math

from payload.geometry.gravity import GRAVITY_M_S2
from payload.geometry.rotations import wrap_angle
from payload.records.arrays import Vec2, Vec3
from payload.sim.aircraft.airframes import PlaneDemand
from payload.sim.aircraft.motion import MotionState, clamp, turned
from payload.sim.scenario import Aircraft

L1_PERIOD_S = 17.0
L1_DAMPING = 0.75
L1_S = L1_DAMPING * L1_PERIOD_S / math.pi  # the look-ahead distance for each m/s over the ground
BANK_PER_HEADING_ERROR = math.radians(50.0)  # GUIDED_P
HEIGHT_LAG_S = 5.0  # TECS_TIME_CONST
MAX_CLIMB_M_S = 5.0
FORCED_ATTITUDE_S = 3.0
PX4_HEADING_GAIN_PER_S = 0.88  # 4 pi NPFG_DAMPING / NPFG_PERIOD


class PlaneControl:
    """Does one thing at a time: a leg, a circle or a heading."""

    def __init__(self, aircraft: Aircraft, estimate: MotionState) -> None:
        self._aircraft = aircraft
        self._max_bank_rad = math.radians(aircraft.max_bank_deg)
        self.hold(estimate)

    def hold(self, estimate: MotionState) -> None:
        """Circle here and forget every earlier command, as a change of mode does."""
        self.speed_m_s = self._aircraft.cruise_m_s
        self.radius_m = self._aircraft.loiter_radius_m
        self.max_climb_m_s = MAX_CLIMB_M_S
        self.commanded_down_m: float | None = None  # once set, it outranks every destination's height
        self._forced_bank = self._forced_pitch = (-math.inf, 0.0)  # when, and the angle
        self.go_to(estimate.position_ned_m)

    def go_to(self, position_ned_m: Vec3, clockwise: bool = True) -> None:
        self.destination = position_ned_m
        self._direction = 1.0 if clockwise else -1.0
        self._climbing_out = self._passes_over = False
        self._leg_start: Vec3 | None = None
        self._heading: tuple[float, bool, float] | None = None

    def fly_at(self, position_ned_m: Vec3) -> None:
        """PX4 does not circle a setpoint. It flies over it, turns, and flies over it again."""
        self.go_to(position_ned_m)
        self._passes_over = True

    def take_off(self, estimate: MotionState, down_m: float) -> None:
        """Climb straight ahead, and circle at the top."""
        self.go_to((*estimate.position_ned_m[:2], down_m))
        self.coast(estimate)
        self._climbing_out = True

    def fly_leg(self, start_ned_m: Vec3, end_ned_m: Vec3) -> None:
        self.go_to(end_ned_m)
        self._leg_start = start_ned_m

    def steer(self, heading_rad: float | None, over_ground: bool = False, max_m_s2: float = math.inf) -> None:
        """Hold a heading or a course for as long as nothing else is commanded. None returns to the circle."""
        limit_rad = math.atan(max_m_s2 / GRAVITY_M_S2)
        self._heading = None if heading_rad is None else (heading_rad, over_ground, limit_rad)

    def force(self, t_s: float, bank_rad: float | None, pitch_rad: float | None) -> None:
        """Fly these angles instead of what navigation asks, until they expire."""
        if bank_rad is not None:
            self._forced_bank = (t_s, bank_rad)
        if pitch_rad is not None:
            self._forced_pitch = (t_s, pitch_rad)

    def coast(self, estimate: MotionState) -> None:
        self.steer(estimate.attitude_rad[2])

    def leg_done(self, estimate: MotionState, following_ned_m: Vec3 | None) -> bool:
        """Past the leg's end, or near enough to start turning onto the next."""
        start, end = self._leg_start or self.destination, self.destination
        course = math.atan2(end[1] - start[1], end[0] - start[0])
        north, east, _ = estimate.position_ned_m
        remaining, _ = turned(end[0] - north, end[1] - east, -course)
        turn = 0.0
        if following_ned_m:
            turn = wrap_angle(math.atan2(following_ned_m[1] - end[1], following_ned_m[0] - end[0]) - course)
        lead_m = L1_S * math.hypot(*estimate.velocity_ned_m_s[:2]) * min(abs(turn) / (math.pi / 2), 1.0)
        return remaining <= 0 or math.hypot(end[0] - north, end[1] - east) < lead_m

    def step(self, estimate: MotionState) -> PlaneDemand:
        down_m = self.destination[2] if self.commanded_down_m is None else self.commanded_down_m
        climb_m_s = clamp((estimate.position_ned_m[2] - down_m) / HEIGHT_LAG_S, self.max_climb_m_s)
        if estimate.t_s - self._forced_pitch[0] < FORCED_ATTITUDE_S:
            climb_m_s = estimate.airspeed_m_s * math.sin(self._forced_pitch[1])
        if self._climbing_out and climb_m_s > 0:
            climb_m_s = self.max_climb_m_s
        elif self._climbing_out:
            self.go_to((*estimate.position_ned_m[:2], down_m))
        return PlaneDemand(clamp(self._bank_rad(estimate), self._max_bank_rad), self.speed_m_s, climb_m_s)

    def _bank_rad(self, estimate: MotionState) -> float:
        if estimate.t_s - self._forced_bank[0] < FORCED_ATTITUDE_S:
            return self._forced_bank[1]
        position, velocity = estimate.position_ned_m[:2], estimate.velocity_ned_m_s[:2]
        if self._heading:
            wanted_rad, over_ground, limit_rad = self._heading
            now_rad = math.atan2(velocity[1], velocity[0]) if over_ground else estimate.attitude_rad[2]
            return clamp(BANK_PER_HEADING_ERROR * wrap_angle(wanted_rad - now_rad), limit_rad)
        if self._passes_over:
            return math.atan(self._at_point(estimate) / GRAVITY_M_S2)
        if self._leg_start:
            return math.atan(self._along_leg(self._leg_start, position, velocity) / GRAVITY_M_S2)
        return math.atan(self._round_circle(position, velocity) / GRAVITY_M_S2)

    def _at_point(self, estimate: MotionState) -> float:
        """The heading that makes good the course in this wind, held by a proportional law."""
        air = cmath.rect(max(estimate.airspeed_m_s, 1.0), estimate.attitude_rad[2])
        wind = complex(*estimate.velocity_ned_m_s[:2]) - air
        course = cmath.phase(complex(*self.destination[:2]) - complex(*estimate.position_ned_m[:2]))
        crab = math.asin(clamp((wind * cmath.rect(1.0, -course)).imag / abs(air), 1.0))
        error = clamp(wrap_angle(course - crab - cmath.phase(air)), math.pi / 2)
        return PX4_HEADING_GAIN_PER_S * abs(air) * math.sin(error)

    def _along_leg(self, start: Vec3, position: Vec2, velocity: Vec2) -> float:
        course = math.atan2(self.destination[1] - start[1], self.destination[0] - start[0])
        _, right_m = turned(position[0] - start[0], position[1] - start[1], -course)
        look_ahead_m = L1_S * max(math.hypot(*velocity), 1.0)
        return _towards(course - math.asin(clamp(right_m / look_ahead_m, math.sqrt(0.5))), velocity)

    def _round_circle(self, position: Vec2, velocity: Vec2) -> float:
        north, east = position[0] - self.destination[0], position[1] - self.destination[1]
        distance_m = math.hypot(north, east)
        bearing = math.atan2(east, north) if distance_m > 0.1 else math.atan2(velocity[1], velocity[0])
        outward, clockwise = turned(*velocity, -bearing)
        omega = math.tau / L1_PERIOD_S
        inward = omega**2 * (distance_m - self.radius_m) + 2 * L1_DAMPING * omega * outward
        if outward > 0 and clockwise * self._direction < 0:
            inward = max(inward, 0.0)
        circling = self._direction * (inward + clockwise**2 / max(self.radius_m / 2, distance_m))
        approaching = _towards(bearing + math.pi, velocity)
        outside = distance_m > self.radius_m and self._direction * approaching < self._direction * circling
        return approaching if outside else circling


def _towards(course_rad: float, velocity: Vec2) -> float:
    """The L1 law: the acceleration to the right that brings the track onto a course."""
    error = clamp(wrap_angle(course_rad - math.atan2(velocity[1], velocity[0])), math.pi / 2)
    return 4 * L1_DAMPING**2 * max(math.hypot(*velocity), 1.0) / L1_S * math.sin(error)
