"""Checks the reported heading against the way that the aircraft moves, with no help from the camera.

Horizontal vectors are north + i east, so a heading error is the angle of a complex factor, which linear
least squares finds:

- A plane that flies straight moves along its nose, plus the wind:  v = c · airspeed · nose + w.
- A copter leans the way that it accelerates:  lean = c · a + (terms for delay, drag, wind and trim).
"""

import cmath
import math
from collections import deque
from dataclasses import dataclass

import numpy as np

from payload.geometry.gravity import GRAVITY_M_S2
from payload.records.arrays import Array
from payload.records.telemetry import Airspeed, Heartbeat, LandedState, VtolState

BLOCK_S, MAX_BLOCK_S = 1.0, 2.5
MEMORY_BLOCKS, LEAST_BLOCKS, FIT_EVERY_BLOCKS = 120, 10, 2
CORRELATED_BLOCKS = 3.0  # gusts last about this long
MAX_HEIGHT_CHANGE_M = 30.0  # the wind differs from one height to another
MAX_STRAIGHT_TURN_RAD = math.radians(4.0)  # a block; in a turn, a late velocity looks like a heading error
LEAST_PLANE_SPEED_M_S, LEAST_COPTER_UPRIGHT = 5.0, 0.5
WIND_CHANGE_M_S, LEAN_ERROR_M_S2 = 1.0, 0.05  # errors that follow the manoeuvres, and so never average out
SIDESLIP_RAD = math.radians(2.5)
MOST_SIGMA_RAD = math.radians(15.0)
KEPT_IF_WORSE = 1.3  # a long straight leg shows nothing new, so the estimate from the last turn stands


@dataclass(frozen=True, slots=True)
class HeadingEvidence:
    correction_rad: float = 0.0  # the true heading less the reported one
    sigma_rad: float = math.inf


@dataclass(frozen=True, slots=True)
class _Block:
    """Means over about a second."""

    nose: complex
    lean_m_s2: complex
    velocity_m_s: complex
    acceleration_m_s2: complex
    airspeed_m_s: float | None
    alt_m: float


class CompassCheck:
    def __init__(self) -> None:
        self.evidence = HeadingEvidence()
        self._heartbeat: Heartbeat | None = None
        self._landed: LandedState | None = None
        self._airspeed_m_s: float | None = None
        self._samples: list[tuple[complex, complex, complex]] = []
        self._start_s = -math.inf
        self._recent: deque[_Block] = deque(maxlen=3)
        self._rows: deque[tuple[complex, ...]] = deque(maxlen=MEMORY_BLOCKS)  # measured, then regressors
        self._rows_alt_m, self._blocks = 0.0, 0

    def hear(self, record: Heartbeat | LandedState | Airspeed) -> None:
        if isinstance(record, Heartbeat):
            if self._heartbeat and self._heartbeat.is_plane != record.is_plane:
                self._rows.clear()
            self._heartbeat = record
        elif isinstance(record, LandedState):
            self._landed = record
        else:
            if self._airspeed_m_s is None:
                self._rows.clear()
            self._airspeed_m_s = record.airspeed_m_s

    def forget(self) -> None:
        """The autopilot has reset its heading, so the error measured so far is no longer there."""
        self.evidence, self._start_s = HeadingEvidence(), -math.inf
        self._rows.clear()

    def follow(self, boot_s: float, ned_from_body: Array, velocity_m_s: complex, alt_m: float) -> None:
        """Take a velocity with the attitude of the same moment, both about true north."""
        (_, right_north, down_north), (_, right_east, down_east), (_, _, upright) = ned_from_body.tolist()
        lean_m_s2 = -GRAVITY_M_S2 * complex(down_north, down_east) / max(upright, LEAST_COPTER_UPRIGHT)
        sample = (complex(right_east, -right_north), lean_m_s2, velocity_m_s)
        span_s = boot_s - self._start_s
        if not (0 <= span_s <= MAX_BLOCK_S and self._is_flying):
            self._samples, self._start_s = [sample], boot_s
            self._recent.clear()
            return
        self._samples.append(sample)
        if span_s >= BLOCK_S:
            samples = np.array(self._samples)
            nose, lean, velocity = ((samples[1:] + samples[:-1]).mean(axis=0) / 2).tolist()
            acceleration = (velocity_m_s - self._samples[0][2]) / span_s
            self._add(_Block(nose, lean, velocity, acceleration, self._airspeed_m_s, alt_m))
            self._samples, self._start_s = [sample], boot_s

    @property
    def _is_flying(self) -> bool:
        """A hovering VTOL is left out, since its wings and its rotors both push it."""
        landed = self._landed
        is_aloft = landed is None or (not landed.on_ground and landed.vtol in (None, VtolState.FORWARD))
        return self._heartbeat is not None and self._heartbeat.armed and is_aloft

    def _add(self, block: _Block) -> None:
        assert self._heartbeat is not None
        self._recent.append(block)
        if abs(block.alt_m - self._rows_alt_m) > MAX_HEIGHT_CHANGE_M:
            self._rows.clear()
            self._rows_alt_m = block.alt_m
        is_plane = self._heartbeat.is_plane
        row = (_plane_row if is_plane else _copter_row)(*self._recent) if len(self._recent) == 3 else None
        if row is None:
            return
        self._rows.append(row)
        self._blocks += 1
        if len(self._rows) >= LEAST_BLOCKS and self._blocks % FIT_EVERY_BLOCKS == 0:
            angle_rad, sigma_rad = _fit(
                np.array(self._rows), WIND_CHANGE_M_S if is_plane else LEAN_ERROR_M_S2
            )
            if sigma_rad < min(KEPT_IF_WORSE * self.evidence.sigma_rad, MOST_SIGMA_RAD):
                sigma_rad = min(sigma_rad, self.evidence.sigma_rad)
                self.evidence = HeadingEvidence(angle_rad if is_plane else -angle_rad, sigma_rad)


def _plane_row(before: _Block, block: _Block, after: _Block) -> tuple[complex, ...] | None:
    turn_rad = max(abs(cmath.phase(other.nose * block.nose.conjugate())) for other in (before, after))
    if turn_rad > MAX_STRAIGHT_TURN_RAD or abs(block.velocity_m_s) < LEAST_PLANE_SPEED_M_S:
        return None
    return block.velocity_m_s, block.nose * max(block.airspeed_m_s or 0.0, LEAST_PLANE_SPEED_M_S), 1.0


def _copter_row(before: _Block, block: _Block, after: _Block) -> tuple[complex, ...]:
    jerk = after.acceleration_m_s2 - before.acceleration_m_s2
    return block.lean_m_s2, block.acceleration_m_s2, jerk, block.velocity_m_s, block.nose, 1.0


def _fit(rows: Array, systematic: float) -> tuple[float, float]:
    """The angle of the first regressor's factor, and its standard deviation."""
    others = rows[:, 2:]
    measured, regressor = (rows[:, :2] - others @ np.linalg.lstsq(others, rows[:, :2], rcond=None)[0]).T
    power = np.vdot(regressor, regressor).real
    factor = complex(np.vdot(regressor, measured) / max(power, 1e-9))
    explained = abs(factor) ** 2 * power
    if explained < 1e-6:
        return 0.0, math.inf
    per_axis = np.sum(np.abs(measured - factor * regressor) ** 2) / (2 * (len(rows) - rows.shape[1]))
    variance = (CORRELATED_BLOCKS * per_axis + len(rows) * systematic**2) / explained
    return cmath.phase(factor), math.sqrt(variance + SIDESLIP_RAD**2)
