"""The gate's check of the height above the ground.

The ground that it is given is the highest that any credible source shows, with the rangefinder's trend
carried ahead of the aircraft. So whatever passes keeps its clearance by the most cautious source.
"""

import math

from payload.geometry.ground import Ground
from payload.geometry.measured_ground import MeasuredGround
from payload.records.arrays import Array
from payload.records.step import VehicleState

ROUNDING_M = 1e-6
TOO_LOW_BY_M = 2.0  # a smaller shortfall is made up on the way
CREEP_M, STOPPING_S = 3.0, 1.5  # what counts as stopping: this far, plus this long at the present speed


def keeps_limit(spare_m: Array, end_points: int) -> bool:
    """Given how far inside a limit each point of a way is. The last `end_points` are where it ends up.

    A way may start outside the limit, but must get no further outside and must end inside.
    """
    ends_inside = spare_m[-end_points:].min() >= -ROUNDING_M
    return bool(ends_inside and spare_m.min() >= min(spare_m[0], 0.0) - ROUNDING_M)


def copter_keeps_clearance(copter: VehicleState, ground: Ground, way_ned_m: Array, spare_m: Array) -> bool:
    """A copter that is too low may always stop or climb where it is, however slowly.

    Over ground that is higher than mapped it may do nothing else. Nothing looks ahead of it, and ground that
    has come this close unannounced may go on rising.
    """
    if spare_m[0] >= -TOO_LOW_BY_M:
        return keeps_limit(spare_m, 1)
    start, end = way_ned_m[0], way_ned_m[-1]
    stopping_m = CREEP_M + STOPPING_S * math.hypot(*copter.velocity_ned_m_s[:2])
    if math.dist(start[:2], end[:2]) <= stopping_m and end[2] <= start[2] + ROUNDING_M:
        return True
    return not isinstance(ground, MeasuredGround) and keeps_limit(spare_m, 1)
