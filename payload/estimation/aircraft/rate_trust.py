"""How far the gyro's rates can be trusted to describe the motion between two slow attitude samples."""

import numpy as np

from payload.geometry.rotations import from_euler, to_rotation_vector
from payload.records.telemetry import Attitude

GAP_RANGE_S = (0.15, 1.1)  # in a shorter gap the rates change nothing that matters
KEPT = 0.995  # of the sums, at each sample
FIRST_WEIGHT_RAD2 = 0.01  # full trust, until this much turning has been seen


class RateTrust:
    """A rate is sampled at one instant, so it includes vibration and gusts that do not last to the next
    sample.

    `share` is, for each axis, the slope of the turn that happened against the turn that the rates predicted.
    """

    def __init__(self) -> None:
        self.share = np.ones(3)
        self._products, self._squares = np.zeros(3), np.zeros(3)

    def hear(self, first: Attitude | None, last: Attitude) -> None:
        if not (first and first.rates_rad_s and last.rates_rad_s):
            return
        gap_s = last.boot_s - first.boot_s
        if not GAP_RANGE_S[0] <= gap_s <= GAP_RANGE_S[1]:
            return
        start, end = (from_euler(each.roll_rad, each.pitch_rad, each.yaw_rad) for each in (first, last))
        promised = np.add(first.rates_rad_s, last.rates_rad_s) * gap_s / 2
        self._products = KEPT * self._products + promised * to_rotation_vector(start.T @ end)
        self._squares = KEPT * self._squares + promised**2
        self.share = np.clip((self._products + FIRST_WEIGHT_RAD2) / (self._squares + FIRST_WEIGHT_RAD2), 0, 1)
