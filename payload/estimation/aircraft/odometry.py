"""Dead reckoning on the autopilot's velocity."""

from dataclasses import dataclass

import numpy as np

from payload.estimation.aircraft.series import Series
from payload.records.arrays import Array
from payload.records.telemetry import LocalPosition

MAX_GAP_S = 1.1
MAX_REACH_S = 0.5


@dataclass(frozen=True, slots=True, eq=False)
class _Sample:
    position_ned_m: Array
    velocity_ned_m_s: Array


class Odometry:
    """North and east are the velocity's integral from an arbitrary start. Down is the autopilot's own.

    Its horizontal position would not do: that jumps when its source changes, and holds the corrections
    that we sent it, which would then count twice.
    """

    def __init__(self) -> None:
        self._samples = Series[_Sample](MAX_GAP_S, MAX_REACH_S)

    def add(self, record: LocalPosition) -> None:
        position, velocity = np.array(record.position_ned_m), np.array(record.velocity_ned_m_s)
        if last := self._samples.newest:
            gap_s = record.boot_s - self._samples.newest_s
            if gap_s <= 0:
                return
            moved_m = (last.velocity_ned_m_s + velocity) * gap_s / 2
            position[:2] = last.position_ned_m[:2] + moved_m[:2]
        self._samples.add(record.boot_s, _Sample(position, velocity))

    def at(self, boot_s: float) -> Array | None:
        bracket = self._samples.around(boot_s)
        if bracket is None:
            return None
        before, after = bracket.before, bracket.after
        if not bracket.gap_s:
            return before.position_ned_m + before.velocity_ned_m_s * bracket.since_s
        return before.position_ned_m + bracket.fraction * (after.position_ned_m - before.position_ned_m)
