"""Compares vision's movement with the GPS receiver's own.

The autopilot's estimator cannot be the second opinion, because it follows the vision that it is fed.
Only movements are compared: the two positions start from different errors, and GPS's wanders.
"""

import math
from collections import deque
from dataclasses import dataclass

import numpy as np

from payload.records.arrays import Array
from payload.records.telemetry import GpsStatus

LEAST_SATELLITES = 6
USUAL_SIGMA_M, WORST_SIGMA_M = 1.5, 3.0  # when the receiver states none; and beyond which it is not healthy
USUAL_SPEED_SIGMA_M_S, WORST_SPEED_SIGMA_M_S = 0.05, 0.5
WINDOW_S, LONGEST_GAP_S = 20.0, 2.0
WANDER_S = 60.0  # the correlation time of the receiver's position error
GLITCH_M = 1.5  # vision moves in small steps, so a jump between two fixes is the receiver's
POSITION_SIGMAS, SPEED_SIGMAS = 4.0, 1.6  # the speed's error averages out over the window
LEAST_M = 0.3
ATTITUDE_ERROR_RAD = 0.015  # moves vision's position by this times the height
SCALE_ERROR = 0.15  # of the distance flown, through a wrong height or heading, or the receiver's delay
PERSISTS_S = 0.9


@dataclass(frozen=True, slots=True, eq=False)
class _Sample:
    t_s: float
    vision_ne_m: Array
    gps_ne_m: Array
    velocity_ne_m_s: Array | None
    travelled_ne_m: Array  # the integral of the receiver's velocity


def is_healthy(status: GpsStatus) -> bool:
    is_accurate = (status.horizontal_sigma_m or 0.0) <= WORST_SIGMA_M
    return status.has_fix and status.satellites >= LEAST_SATELLITES and is_accurate


class GpsCheck:
    def __init__(self) -> None:
        self._samples: deque[_Sample] = deque(maxlen=256)
        self._since_s = math.inf
        self.disagreement_m = 0.0  # zero unless it is beyond the errors of both, and has lasted

    def reset(self) -> None:
        self._samples.clear()
        self._since_s, self.disagreement_m = math.inf, 0.0

    def hear(
        self, t_s: float, status: GpsStatus, gps_ne_m: Array, vision_ne_m: Array, height_m: float
    ) -> None:
        """Both positions are for the time `t_s` of the fix. Their origins may differ."""
        samples = self._samples
        if samples and t_s <= samples[-1].t_s:
            return
        if not is_healthy(status):
            self.reset()
            return
        self._add(t_s, status, gps_ne_m, vision_ne_m)
        apart_m = self._apart_m(status, height_m)
        self._since_s = min(self._since_s, t_s) if apart_m else math.inf
        self.disagreement_m = apart_m if t_s - self._since_s >= PERSISTS_S else 0.0

    def _add(self, t_s: float, status: GpsStatus, gps_ne_m: Array, vision_ne_m: Array) -> None:
        samples, travelled_ne_m = self._samples, np.zeros(2)
        has_velocity = (status.speed_sigma_m_s or 0.0) <= WORST_SPEED_SIGMA_M_S and status.velocity_ne_m_s
        velocity = np.array(status.velocity_ne_m_s) if has_velocity else None
        if samples:
            last = samples[-1]
            jump_m = math.dist(gps_ne_m - last.gps_ne_m, vision_ne_m - last.vision_ne_m)
            is_same_kind = (velocity is None) == (last.velocity_ne_m_s is None)
            if jump_m > GLITCH_M or t_s - last.t_s > LONGEST_GAP_S or not is_same_kind:
                self.reset()
            elif velocity is not None:
                travelled_ne_m = (
                    last.travelled_ne_m + (velocity + last.velocity_ne_m_s) * (t_s - last.t_s) / 2
                )
        samples.append(_Sample(t_s, vision_ne_m, gps_ne_m, velocity, travelled_ne_m))
        while t_s - samples[0].t_s > WINDOW_S:
            samples.popleft()

    def _apart_m(self, status: GpsStatus, height_m: float) -> float:
        """The largest disagreement over any part of the window that their errors do not explain."""
        newest = self._samples[-1]
        elapsed_s = newest.t_s - np.array([each.t_s for each in self._samples])
        by_vision = newest.vision_ne_m - np.array([each.vision_ne_m for each in self._samples])
        if newest.velocity_ne_m_s is None:
            by_gps = newest.gps_ne_m - np.array([each.gps_ne_m for each in self._samples])
            wander_m = (status.horizontal_sigma_m or USUAL_SIGMA_M) * np.sqrt(
                -2 * np.expm1(-elapsed_s / WANDER_S)
            )
            allowed_m = POSITION_SIGMAS * wander_m
        else:
            # The velocity comes from the Doppler shift. It is far steadier than the position, and multipath
            # that drags the position hardly touches it.
            by_gps = newest.travelled_ne_m - np.array([each.travelled_ne_m for each in self._samples])
            allowed_m = SPEED_SIGMAS * max(status.speed_sigma_m_s or 0.0, USUAL_SPEED_SIGMA_M_S) * elapsed_s
        allowed_m += LEAST_M + ATTITUDE_ERROR_RAD * height_m + SCALE_ERROR * np.linalg.norm(by_vision, axis=1)
        apart_m = np.linalg.norm(by_gps - by_vision, axis=1)
        return float(np.max(apart_m, initial=0.0, where=apart_m > allowed_m))
