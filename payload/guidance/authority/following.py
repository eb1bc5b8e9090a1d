"""Notices an aircraft that does not do what it is told."""

import math
from collections import deque

import numpy as np

from payload.geometry.rotations import wrap_angle
from payload.guidance.gate import STEERING_LIFE_S, loiter_radius_m
from payload.guidance.task import Situation
from payload.records.arrays import Array
from payload.records.requests import GoTo, Move, Steering, Turn
from payload.records.step import VehicleState
from payload.settings.vehicle import VehicleSettings

PATIENCE_S = 6.0
TURN_ROUND_S = 20.0  # a plane that is sent to a point behind it first flies away from it
FORGIVENESS = 0.5  # of the time spent astray, won back for each second of following
LEAST_SHARE = 0.4  # of the speed asked for: the autopilot may have a lower limit of its own
ACROSS_M_S, VERTICAL_M_S = 1.0, 0.5
TREND_S = 1.0
GAINING_M_S2 = 0.25
NEAR_M, CLOSING_M_S = 10.0, 0.3
TURN_RAD, LEAST_BANK_SHARE = math.radians(25), 0.25
ROLL_SLACK_RAD = math.radians(3)
HEIGHT_M, CLIMBING_M_S = 20.0, 0.1


class FollowCheck:
    """Time adds up while the aircraft neither does what was asked nor changes towards it."""

    def __init__(self, limits: VehicleSettings) -> None:
        self._limits = limits
        self._asked: Steering | None = None
        self._astray_s = 0.0
        self._velocities: deque[tuple[float, Array]] = deque()

    def note(self, request: Steering) -> None:
        self._asked = request

    def is_astray(self, situation: Situation) -> bool:
        now_s, vehicle, asked = situation.now_s, situation.vehicle, self._asked
        if vehicle is None or vehicle.on_ground or asked is None:
            return False
        if now_s - asked.based_on_s > STEERING_LIFE_S and not isinstance(asked, GoTo):
            return False
        velocity, history = np.array(vehicle.velocity_ned_m_s), self._velocities
        elapsed_s = min(now_s - history[-1][0], TREND_S) if history else 0.0
        history.append((now_s, velocity))
        while len(history) > 2 and now_s - history[1][0] >= TREND_S:
            history.popleft()
        acceleration = (velocity - history[0][1]) / max(now_s - history[0][0], TREND_S)
        is_circling = isinstance(asked, GoTo) and self._limits.kind == "plane"
        if self._follows(asked, situation, vehicle, acceleration):
            self._astray_s = max(self._astray_s - FORGIVENESS * elapsed_s, 0.0)
        else:
            self._astray_s += elapsed_s * (PATIENCE_S / TURN_ROUND_S if is_circling else 1.0)
        return self._astray_s > PATIENCE_S

    def _follows(
        self, asked: Steering, situation: Situation, vehicle: VehicleState, acceleration: Array
    ) -> bool:
        velocity = np.array(vehicle.velocity_ned_m_s)
        if isinstance(asked, Move):
            wanted = np.array(asked.velocity_ned_m_s)
            across = _keeps_up(wanted[:2], velocity[:2], acceleration[:2], ACROSS_M_S)
            return across and _keeps_up(wanted[2:], velocity[2:], acceleration[2:], VERTICAL_M_S)
        if isinstance(asked, Turn):
            return _banks_as_asked(asked, vehicle) and _climbs_as_asked(asked, vehicle)
        if not isinstance(asked, GoTo):
            return True  # a take-off and a landing have their own deadlines
        there = (*situation.local.to_ne(asked.lat_deg, asked.lon_deg), -asked.alt_amsl_m)
        offset_m = np.subtract(there, vehicle.position_ned_m)
        distance_m = math.hypot(*offset_m)
        if self._limits.kind == "plane":
            near_m, is_gaining = 2 * (asked.radius_m or loiter_radius_m(self._limits)) + NEAR_M, False
        else:
            near_m, is_gaining = NEAR_M, bool(acceleration @ offset_m > GAINING_M_S2 * distance_m)
        return distance_m < near_m or is_gaining or bool(velocity @ offset_m > CLOSING_M_S * distance_m)


def _keeps_up(wanted: Array, velocity: Array, acceleration: Array, tolerance_m_s: float) -> bool:
    share = min(max(velocity @ wanted / max(wanted @ wanted, 1e-9), LEAST_SHARE), 1.0)
    lacking = share * wanted - velocity
    size_m_s = math.hypot(*lacking)
    return size_m_s <= tolerance_m_s or bool(acceleration @ lacking > GAINING_M_S2 * size_m_s)


def _banks_as_asked(turn: Turn, vehicle: VehicleState) -> bool:
    roll_rad, _, yaw_rad = vehicle.attitude_rad
    to_turn_rad = wrap_angle(turn.heading_rad - yaw_rad)
    if abs(to_turn_rad) < TURN_RAD:
        return True
    least_rad = LEAST_BANK_SHARE * min(turn.bank_rad, abs(to_turn_rad))
    return math.copysign(1.0, to_turn_rad) * roll_rad >= least_rad - ROLL_SLACK_RAD


def _climbs_as_asked(turn: Turn, vehicle: VehicleState) -> bool:
    to_climb_m = turn.alt_amsl_m - vehicle.alt_amsl_m
    climb_m_s = -vehicle.velocity_ned_m_s[2]
    return abs(to_climb_m) < HEIGHT_M or math.copysign(1.0, to_climb_m) * climb_m_s > CLIMBING_M_S
