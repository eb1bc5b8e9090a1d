"""Turns a planned path into a bank and an airspeed for the autopilot."""

import cmath
import math

import numpy as np

from payload.geometry.gravity import GRAVITY_M_S2
from payload.geometry.rotations import wrap_angle
from payload.guidance.gate import LOOK_AHEAD_S
from payload.guidance.watch.motion import Limits, PlaneState, PlannedPath, turn_rate_rad_s
from payload.records.requests import Turn

BANK_LEAD_S = 0.5  # the autopilot's lag in reaching a bank, with the link's
AIRSPEED_LEAD_S = 2.0
HEADING_GAIN_PER_S = 0.8
CLOSING_S = 5.0  # over which to close a sideways miss
MOST_CLOSING_RAD = 0.4
WIDEST_TURN_RAD = 0.9 * math.pi


def follow(path: PlannedPath, t_s: float, state: PlaneState, limits: Limits) -> tuple[float, float]:
    """The airspeed and the bank to ask for: the plan's, a little early, and a correction towards it."""
    planned = path.at(t_s + np.array([0.0, BANK_LEAD_S, AIRSPEED_LEAD_S]))
    right_m = ((planned.place_m[0] - state.place_m) * cmath.rect(1.0, -planned.heading_rad[0])).imag
    closing_rad = np.clip(right_m / (CLOSING_S * state.airspeed_m_s), -MOST_CLOSING_RAD, MOST_CLOSING_RAD)
    rate_rad_s = HEADING_GAIN_PER_S * wrap_angle(planned.heading_rad[0] + closing_rad - state.heading_rad)
    bank_rad = math.atan(math.tan(planned.bank_rad[1]) + rate_rad_s * state.airspeed_m_s / GRAVITY_M_S2)
    return float(planned.airspeed_m_s[2]), min(max(bank_rad, -limits.bank_rad), limits.bank_rad)


def banked(
    based_on_s: float, heading_rad: float, airspeed_m_s: float, bank_rad: float, alt_amsl_m: float
) -> Turn:
    """A turn request that holds this bank. Its heading is where the plane would point if no other came."""
    turn_rad = max(LOOK_AHEAD_S * float(turn_rate_rad_s(airspeed_m_s, abs(bank_rad))), abs(bank_rad))
    goal_rad = wrap_angle(heading_rad + math.copysign(min(turn_rad, WIDEST_TURN_RAD), bank_rad))
    return Turn(based_on_s, goal_rad, abs(bank_rad), airspeed_m_s, alt_amsl_m)
