"""How far an autopilot may trust a position that was worked out with its own tilt.

A tilt error moves the vision position by that angle times the height, and the autopilot's filter corrects its
tilt by the position. That loop has a zero in the right half-plane at sqrt(g / height). A quicker filter
rings, and then diverges. The deviation that it is told sets its speed.
"""

import math

from payload.geometry.gravity import GRAVITY_M_S2

TILT_WALK_M2_S5 = (0.015 * GRAVITY_M_S2) ** 2 * 0.01  # PX4's default EKF2_GYR_NOISE, in steps of 10 ms
MARGIN = 2.0  # gives a damping ratio of about 0.3, near which the errors of tilt and velocity are least


def damping_sigma_m(height_m: float, rate_hz: float) -> float:
    """The filter's bandwidth is (walk * rate / sigma²)^(1/6)."""
    return MARGIN * math.sqrt(TILT_WALK_M2_S5 * rate_hz * (max(height_m, 0.0) / GRAVITY_M_S2) ** 3)
