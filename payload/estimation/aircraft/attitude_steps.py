"""Finds steps in the reported attitude that the gyros did not see."""

import math
from enum import Enum, auto

import numpy as np

from payload.geometry.rotations import from_euler, from_rotation_vector, to_rotation_vector, wrap_angle
from payload.records.telemetry import Attitude

MAX_GAP_S = 0.55
LEAST_HEADING_STEP_RAD, LEAST_TILT_STEP_RAD = math.radians(8.0), math.radians(50.0)
UNSEEN_ACCELERATION_RAD_S2 = 2.0


class Step(Enum):
    HEADING = auto()  # the estimator has reset its heading
    TILT = auto()  # a tailsitter's view has changed


def attitude_step(first: Attitude | None, last: Attitude) -> Step | None:
    if first is None or not 0 < (gap_s := last.boot_s - first.boot_s) <= MAX_GAP_S:
        return None
    if max(abs(wrap_angle(last.yaw_rad - first.yaw_rad)), abs(last.pitch_rad - first.pitch_rad)) < (
        LEAST_HEADING_STEP_RAD
    ):
        return None
    rates = np.array([first.rates_rad_s or (0, 0, 0), last.rates_rad_s or (0, 0, 0)], float)
    start, end = (from_euler(each.roll_rad, each.pitch_rad, each.yaw_rad) for each in (first, last))
    north, east, down = to_rotation_vector(end @ (start @ from_rotation_vector(rates.mean(axis=0) * gap_s)).T)
    if math.hypot(north, east) > LEAST_TILT_STEP_RAD:
        return Step.TILT
    unseen_rad = (np.linalg.norm(rates, axis=1).max() + UNSEEN_ACCELERATION_RAD_S2 * gap_s) * gap_s / 2
    is_reset = rates.any() and abs(down) > LEAST_HEADING_STEP_RAD + unseen_rad + math.hypot(north, east)
    return Step.HEADING if is_reset else None
