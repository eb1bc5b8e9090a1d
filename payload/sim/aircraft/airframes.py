"""How a plane and a copter move, given what their autopilot demands."""

import math
from typing import NamedTuple

from payload.geometry.gravity import GRAVITY_M_S2
from payload.geometry.rotations import wrap_angle
from payload.records.arrays import Vec3
from payload.sim.aircraft.motion import TICK_S, MotionState, add_scaled, body_rates, clamp, turned
from payload.sim.scenario import Aircraft

STILL: Vec3 = (0.0, 0.0, 0.0)


class PlaneDemand(NamedTuple):
    bank_rad: float
    airspeed_m_s: float
    climb_m_s: float


class CopterDemand(NamedTuple):
    roll_rad: float
    pitch_rad: float
    yaw_rate_rad_s: float
    down_m_s2: float


def resting(t_s: float, position_ned_m: Vec3, floor_down_m: float, yaw_rad: float) -> MotionState:
    return MotionState(t_s, (*position_ned_m[:2], floor_down_m), STILL, (0.0, 0.0, yaw_rad), STILL, 0.0, True)


class Plane:
    """A point mass: course rate = turn_share g tan(bank) / airspeed. The nose lags by the sideslip."""

    BANK_LAG_S = 0.4
    ROLL_RATE_LAG_S = 0.1
    AIRSPEED_LAG_S = 2.0
    MAX_ACCELERATION_M_S2 = 2.5
    CLIMB_LAG_S = 0.8
    GUST_LAG_S = 1.0  # inertia: how long a gust takes to carry the aircraft with it
    ROLL_PER_SIDESLIP_PER_S = 1.5  # the dihedral turns a side gust into a roll rate
    SLIP_RAD_PER_G = 0.53  # of side force; SITL's plane slips 7° at 35° of bank, and turns at two thirds
    ANGLE_OF_ATTACK_RAD = 0.03  # in level flight at the cruising speed

    def __init__(self, aircraft: Aircraft, start: MotionState, wind_ned_m_s: Vec3) -> None:
        self._aircraft = aircraft
        self._max_roll_rate = math.radians(aircraft.max_roll_rate_deg_s)
        self._roll_rate = self._climb_m_s = self._slip_rad = 0.0
        self._carried = wind_ned_m_s
        self.state = start
        if not start.on_ground:
            self.state = self._trimmed(start, aircraft.cruise_m_s)

    def _trimmed(self, start: MotionState, airspeed_m_s: float) -> MotionState:
        """Crabbing so that the track lies along the start's heading."""
        course = start.attitude_rad[2]
        _, across = turned(self._carried[0], self._carried[1], -course)
        yaw = wrap_angle(course - math.asin(clamp(across / airspeed_m_s, 1.0)))
        velocity = add_scaled(self._carried, (math.cos(yaw), math.sin(yaw), 0.0), airspeed_m_s)
        attitude = (0.0, self._attack_rad(airspeed_m_s), yaw)
        return MotionState(start.t_s, start.position_ned_m, velocity, attitude, STILL, airspeed_m_s, False)

    def _attack_rad(self, airspeed_m_s: float) -> float:
        return self.ANGLE_OF_ATTACK_RAD * (self._aircraft.cruise_m_s / airspeed_m_s) ** 2

    def step(self, t_s: float, demand: PlaneDemand | None, wind: Vec3, floor_down_m: float) -> MotionState:
        """`demand` is None while the motor is off."""
        old = self.state
        self._carried = add_scaled(
            self._carried, add_scaled(wind, self._carried, -1), TICK_S / self.GUST_LAG_S
        )
        if not old.on_ground:
            self.state = self._fly(t_s, demand or PlaneDemand(0.0, old.airspeed_m_s, -2.0), wind)
            if self.state.position_ned_m[2] > floor_down_m:
                self.state = resting(t_s, self.state.position_ned_m, floor_down_m, old.attitude_rad[2])
        elif demand and demand.climb_m_s > 0:
            thrown = old._replace(t_s=t_s, position_ned_m=add_scaled(old.position_ned_m, (0.0, 0.0, -2.0)))
            self.state, self._climb_m_s = self._trimmed(thrown, self._aircraft.min_airspeed_m_s), 1.0
        else:
            self.state = old._replace(t_s=t_s)
        return self.state

    def _fly(self, t_s: float, demand: PlaneDemand, wind: Vec3) -> MotionState:
        old, carried = self.state, self._carried
        (bank, old_pitch, yaw), airspeed = old.attitude_rad, old.airspeed_m_s
        _, side_gust = turned(wind[0] - carried[0], wind[1] - carried[1], -yaw)
        wanted_rate = clamp((demand.bank_rad - bank) / self.BANK_LAG_S, self._max_roll_rate)
        wanted_rate += self.ROLL_PER_SIDESLIP_PER_S * side_gust / airspeed
        self._roll_rate += (wanted_rate - self._roll_rate) * TICK_S / self.ROLL_RATE_LAG_S
        bank += self._roll_rate * TICK_S
        airspeed += TICK_S * clamp(
            (demand.airspeed_m_s - airspeed) / self.AIRSPEED_LAG_S, self.MAX_ACCELERATION_M_S2
        )
        self._climb_m_s += (
            (clamp(demand.climb_m_s, airspeed / 2) - self._climb_m_s) * TICK_S / self.CLIMB_LAG_S
        )
        share = self._aircraft.turn_share
        slip = self.SLIP_RAD_PER_G * (1 - share) * math.tan(bank)
        yaw_rate = share * GRAVITY_M_S2 * math.tan(bank) / airspeed - (slip - self._slip_rad) / TICK_S
        yaw, self._slip_rad = wrap_angle(yaw + yaw_rate * TICK_S), slip
        path = math.asin(clamp(self._climb_m_s / airspeed, 1.0))
        level = airspeed * math.cos(path)
        velocity = add_scaled(carried, (*turned(level, 0.0, yaw + slip), -self._climb_m_s))
        position = add_scaled(old.position_ned_m, add_scaled(old.velocity_ned_m_s, velocity), TICK_S / 2)
        pitch = path + self._attack_rad(airspeed)
        rates = body_rates(bank, pitch, (self._roll_rate, (pitch - old_pitch) / TICK_S, yaw_rate))
        return MotionState(t_s, position, velocity, (bank, pitch, yaw), rates, airspeed, False)


class Copter:
    """Thrust along the body's up axis, against gravity and a drag that follows the airspeed."""

    DRAG_PER_S = 0.4  # ArduPilot's simulated copter leans 11.6 degrees into 5 m/s
    TILT_LAG_S = 0.15
    RATE_LAG_S = 0.05
    THRUST_LAG_S = 0.1
    MAX_TILT_RATE_RAD_S = 3.0

    def __init__(self, start: MotionState, wind_ned_m_s: Vec3) -> None:
        self._euler_rates = STILL
        self._down_m_s2 = 0.0
        self.state = start
        if not start.on_ground:
            yaw = start.attitude_rad[2]
            roll, pitch = lean_for(
                -self.DRAG_PER_S * wind_ned_m_s[0], -self.DRAG_PER_S * wind_ned_m_s[1], yaw
            )
            self.state = start._replace(attitude_rad=(roll, pitch, yaw))

    def step(self, t_s: float, demand: CopterDemand | None, wind: Vec3, floor_down_m: float) -> MotionState:
        """`demand` is None while the motors are off or idle."""
        old = self.state
        if not (old.on_ground and (demand is None or demand.down_m_s2 >= 0)):
            self.state = self._fly(t_s, demand or CopterDemand(0.0, 0.0, 0.0, GRAVITY_M_S2), wind)
        if self.state.position_ned_m[2] >= floor_down_m or self.state.on_ground:
            self.state = resting(t_s, self.state.position_ned_m, floor_down_m, old.attitude_rad[2])
            self._euler_rates, self._down_m_s2 = STILL, 0.0
        return self.state

    def _fly(self, t_s: float, demand: CopterDemand, wind: Vec3) -> MotionState:
        old = self.state
        roll, pitch, yaw = old.attitude_rad
        wanted = (
            clamp((demand.roll_rad - roll) / self.TILT_LAG_S, self.MAX_TILT_RATE_RAD_S),
            clamp((demand.pitch_rad - pitch) / self.TILT_LAG_S, self.MAX_TILT_RATE_RAD_S),
            demand.yaw_rate_rad_s,
        )
        change = add_scaled(wanted, self._euler_rates, -1)
        self._euler_rates = add_scaled(self._euler_rates, change, TICK_S / self.RATE_LAG_S)
        roll, pitch, yaw = add_scaled(old.attitude_rad, self._euler_rates, TICK_S)
        self._down_m_s2 += (demand.down_m_s2 - self._down_m_s2) * TICK_S / self.THRUST_LAG_S
        lift = GRAVITY_M_S2 - self._down_m_s2
        north, east = turned(-lift * math.tan(pitch), lift * math.tan(roll) / math.cos(pitch), yaw)
        through_air = add_scaled(old.velocity_ned_m_s, wind, -1)
        acceleration = add_scaled((north, east, self._down_m_s2), through_air, -self.DRAG_PER_S)
        velocity = add_scaled(old.velocity_ned_m_s, acceleration, TICK_S)
        position = add_scaled(old.position_ned_m, add_scaled(old.velocity_ned_m_s, velocity), TICK_S / 2)
        rates = body_rates(roll, pitch, self._euler_rates)
        airspeed = math.hypot(through_air[0], through_air[1])
        return MotionState(t_s, position, velocity, (roll, pitch, wrap_angle(yaw)), rates, airspeed, False)


def lean_for(north_m_s2: float, east_m_s2: float, yaw_rad: float) -> tuple[float, float]:
    """The roll and pitch at which a hovering copter's thrust gives this acceleration."""
    forward, right = turned(north_m_s2, east_m_s2, -yaw_rad)
    pitch = math.atan(-forward / GRAVITY_M_S2)
    return math.atan(right * math.cos(pitch) / GRAVITY_M_S2), pitch
