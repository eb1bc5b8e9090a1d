"""A copter's landing mode, which follows a LANDING_TARGET as ArduCopter's precision landing does."""

import math

from payload.records.arrays import Vec2, Vec3
from payload.sim.aircraft.copter_control import MAX_DESCENT_M_S, CopterControl
from payload.sim.aircraft.motion import MotionState, add_scaled

LAND_SPEED_M_S = 0.5
SLOW_BELOW_M = 10.0
TARGET_SETTLE_S = 2.0  # of steady sightings before they are followed
TARGET_STEADY_GAP_S = 0.5
TARGET_TIMEOUT_S = 2.0
TARGET_SMOOTHING_S = 0.2
DESCEND_WITHIN_M = 2.5  # PLND_XY_DIST_MAX
CAREFUL_RANGE_M = (0.35, 2.0)  # in which the descent slows while the aircraft is off the target
ACCEPTABLE_MISS_M, LEAST_DESCENT_M_S = 0.15, 0.1


class LandMode:
    def __init__(self) -> None:
        self.paused_until_s = 0.0
        self._target_ned_m: Vec3 = (0.0, 0.0, 0.0)
        self._first_seen_s = self._seen_s = -math.inf

    def see_target(self, t_s: float, position_ned_m: Vec3) -> None:
        gap_s = t_s - self._seen_s
        if gap_s > (TARGET_TIMEOUT_S if self._target_acquired(self._seen_s) else TARGET_STEADY_GAP_S):
            self._first_seen_s = t_s
        change = add_scaled(position_ned_m, self._target_ned_m, -1)
        self._target_ned_m = add_scaled(self._target_ned_m, change, 1 - math.exp(-gap_s / TARGET_SMOOTHING_S))
        self._seen_s = t_s

    def follow_jump(self, jump_ne_m: Vec2) -> None:
        self._target_ned_m = add_scaled(self._target_ned_m, (*jump_ne_m, 0.0))

    def _target_acquired(self, t_s: float) -> bool:
        return t_s - self._seen_s < TARGET_TIMEOUT_S and self._seen_s - self._first_seen_s >= TARGET_SETTLE_S

    def steer(self, control: CopterControl, estimate: MotionState, height_m: float) -> None:
        descent_m_s = min(max(height_m - SLOW_BELOW_M, LAND_SPEED_M_S), MAX_DESCENT_M_S)
        if control.navigating and self._target_acquired(estimate.t_s):
            control.go_to(self._target_ned_m)
            north, east, below_m = add_scaled(self._target_ned_m, estimate.position_ned_m, -1)
            miss_m = math.hypot(north, east)
            if miss_m > DESCEND_WITHIN_M:
                descent_m_s = 0.0
            elif CAREFUL_RANGE_M[0] < below_m < CAREFUL_RANGE_M[1]:
                descent_m_s = max(LAND_SPEED_M_S / 2 * (1 - miss_m / ACCEPTABLE_MISS_M), LEAST_DESCENT_M_S)
        else:
            control.move((0.0, 0.0, 0.0))
        control.descent_m_s = 0.0 if estimate.t_s < self.paused_until_s else descent_m_s
