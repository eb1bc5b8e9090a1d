"""Decides whether one rangefinder's readings can be believed, by how they follow the aircraft's motion."""

import math
from collections import deque
from dataclasses import dataclass
from enum import Enum, auto

RECENT_READINGS, RECENT_S = 5, 3.0
AGREE_M, AGREE_SHARE = 0.5, 0.03  # between two readings of one spot; the share is of the range
AGREE_SLOPE, MAX_AGREE_SLOPE_M = 0.5, 2.0
STEEPEST_SLOPE = 1.5  # no ground is taken to rise by more than this for long
ERRATIC_BELOW, RECOVERED_ABOVE, SUPPORT_READINGS = 0.35, 0.7, 6
SPIKING_ABOVE, SPIKE_READINGS = 0.1, 50

STEADY_M, STEADY_WINDOW_S, STEADY_SAMPLE_S, LEAST_STEADY_S = 0.15, 10.0, 0.15, 0.8
UNEXPLAINED_M = 1.5  # a steady reading is stuck once it has missed this much of the aircraft's motion
EXPECTED_CHANGES, REPEATED_TRAVEL_M = 15.0, 20.0  # the same for one that repeats exactly
FIRST_CHANGE_SHARE, CHANGE_READINGS = 0.05, 20
RECOVERY_READINGS = 3

CONTRADICTS_SHARE, CONTRADICTS_M = 0.5, 4.0  # a sudden reading this far below the expected height
CLIMB_BAND_M, LEAST_TEST_CLIMB_M = 2.0, 4.0
NEAR_FIELD_M = 3.0  # a leg, a leaf or fog
MAX_NEAR_RISE_M, MAX_UNCONFIRMED_RISE_M = 4.0, 20.0


class Trust(Enum):
    TRUSTED = auto()
    UNCONFIRMED = auto()  # suddenly far shorter than expected: an obstacle, or something on the sensor
    STUCK = auto()
    ERRATIC = auto()


@dataclass(frozen=True, slots=True)
class Echo:
    """One reading, with the aircraft's motion up to it."""

    t_s: float
    range_m: float
    height_m: float  # the range's vertical part
    travelled_m: float  # over the ground, since any fixed moment
    climbed_m: float  # from the vertical speed, which a barometer's drift or a reset does not touch
    lean: complex = 0j  # the beam's horizontal part per metre of range, as north + i east

    @property
    def ground_m(self) -> float:
        """The height of what was hit, on the scale of `climbed_m`."""
        return self.climbed_m - self.height_m

    @property
    def tolerance_m(self) -> float:
        return AGREE_M + AGREE_SHARE * self.range_m


class RangefinderMonitor:
    def __init__(self, short_m: float) -> None:
        """A height under `short_m` makes guidance climb, so such readings are tested by that climb."""
        self._short_m = short_m
        self.trust = Trust.TRUSTED
        self.newest: Echo | None = None  # the last reading that was no spike
        self.failed_since_s = math.inf  # while it is stuck or erratic: when its readings went wrong
        self._recent: deque[Echo] = deque(maxlen=RECENT_READINGS)
        self._supported_share = RECOVERED_ABOVE
        self._spike_share = 0.0
        self._steady = _SteadyRun()
        self._short_since: Echo | None = None
        self._stuck_m = self._stuck_band_m = 0.0
        self._free_readings = 0

    @property
    def has_failed(self) -> bool:
        return self.trust in (Trust.STUCK, Trust.ERRATIC)

    @property
    def is_spiking(self) -> bool:
        return self._spike_share > SPIKING_ABOVE

    def hear(self, echo: Echo, expected_height_m: float, is_flying: bool) -> bool:
        """Whether the reading says anything about the ground. `trust` then says how far to believe it."""
        if not self._is_supported(echo, expected_height_m) or self.trust is Trust.ERRATIC:
            return False
        before, self.newest = self.newest, echo
        if self.trust is Trust.STUCK:
            is_free = abs(echo.range_m - self._stuck_m) > self._stuck_band_m
            self._free_readings = self._free_readings + 1 if is_free else 0
            if self._free_readings < RECOVERY_READINGS:
                return False
            self.trust, before = Trust.TRUSTED, None
        if not is_flying:
            self.trust, self._steady, self._short_since = Trust.TRUSTED, _SteadyRun(), None
            return True
        self._compare_with_expected(echo, before, expected_height_m)
        if self._steady.is_stuck(echo):
            self._stick(echo, self._steady.since_s, 2 * STEADY_M)
        else:
            self._test_by_climb(echo)
        return not self.has_failed

    def _is_supported(self, echo: Echo, expected_height_m: float) -> bool:
        """A spike agrees with nothing. Two earlier readings suffice, as trees give two levels by turns."""
        recent = [earlier for earlier in self._recent if echo.t_s - earlier.t_s <= RECENT_S]
        self._recent.append(echo)
        is_supported = sum(_agree(earlier, echo) for earlier in recent) >= 2
        if len(recent) >= 2:
            is_supported = is_supported or _in_line(recent[-2], recent[-1], echo)
            self._supported_share += (is_supported - self._supported_share) / SUPPORT_READINGS
            self._spike_share += ((not is_supported) - self._spike_share) / SPIKE_READINGS
        if self._supported_share < ERRATIC_BELOW and not self.has_failed:
            self.trust, self.failed_since_s = Trust.ERRATIC, echo.t_s - RECENT_S
        elif self._supported_share > RECOVERED_ABOVE and self.trust is Trust.ERRATIC:
            self.trust, self.newest = Trust.TRUSTED, None
        return is_supported or abs(echo.height_m - expected_height_m) <= echo.tolerance_m

    def _compare_with_expected(self, echo: Echo, before: Echo | None, expected_height_m: float) -> None:
        limit_m = min(CONTRADICTS_SHARE * expected_height_m, expected_height_m - CONTRADICTS_M, self._short_m)
        if not echo.height_m < limit_m:
            self.trust = Trust.TRUSTED
        elif before is None or echo.t_s - before.t_s > RECENT_S or not _agree(before, echo):
            self.trust = Trust.UNCONFIRMED

    def _test_by_climb(self, echo: Echo) -> None:
        """The ground falls away in a climb. Fog, a leg or a slung load comes along, however noisy its echo.

        Without this test such an echo would make the aircraft climb for ever.
        """
        since = self._short_since
        if since is None or echo.height_m > self._short_m:
            self._short_since = echo if echo.height_m <= self._short_m else None
            return
        climbed_m, grown_m = echo.climbed_m - since.climbed_m, echo.height_m - since.height_m
        if abs(grown_m) > CLIMB_BAND_M:
            self._short_since = echo
            if abs(grown_m - climbed_m) < CLIMB_BAND_M / 2:
                self.trust = Trust.TRUSTED
            return
        ground_rise_m = STEEPEST_SLOPE * (echo.travelled_m - since.travelled_m)
        if echo.height_m < NEAR_FIELD_M:
            ground_rise_m = min(ground_rise_m, MAX_NEAR_RISE_M)
        elif self.trust is Trust.UNCONFIRMED:
            ground_rise_m = min(ground_rise_m, MAX_UNCONFIRMED_RISE_M)
        if climbed_m > LEAST_TEST_CLIMB_M + ground_rise_m:
            self._stick(echo, since.t_s, 2 * CLIMB_BAND_M)

    def _stick(self, echo: Echo, since_s: float, band_m: float) -> None:
        self.trust, self.failed_since_s = Trust.STUCK, since_s
        self._stuck_m, self._stuck_band_m, self._free_readings = echo.range_m, band_m, 0
        self._steady, self._short_since = _SteadyRun(), None


class _SteadyRun:
    """The readings since the range last changed by more than its noise."""

    def __init__(self) -> None:
        self._first: Echo | None = None
        self._samples: deque[Echo] = deque()
        self._repeated: Echo | None = None  # the first of the readings that are exactly alike
        self._repeats = 0
        self._change_share = FIRST_CHANGE_SHARE  # of this sensor's readings, which differ from the last
        self.since_s = math.inf

    def is_stuck(self, echo: Echo) -> bool:
        if self._first is None or abs(echo.range_m - self._first.range_m) > STEADY_M:
            self._first, self.since_s = echo, echo.t_s
            self._samples.clear()
        return self._repeats_too_often(echo) or self._misses_motion(echo)

    def _repeats_too_often(self, echo: Echo) -> bool:
        if self._repeated is None or echo.range_m != self._repeated.range_m:
            if self._repeated is not None:
                weight = min((self._repeats + 1) / CHANGE_READINGS, 1.0)
                self._change_share += weight * (1 / (self._repeats + 1) - self._change_share)
            self._repeated, self._repeats = echo, 0
            return False
        self._repeats += 1
        has_moved = echo.travelled_m - self._repeated.travelled_m > REPEATED_TRAVEL_M
        return has_moved and self._repeats * self._change_share > EXPECTED_CHANGES

    def _misses_motion(self, echo: Echo) -> bool:
        """Following an even slope also gives a steady range, so only what no slope explains counts."""
        samples = self._samples
        if samples and echo.t_s - samples[-1].t_s < STEADY_SAMPLE_S:
            return False
        samples.append(echo)
        while echo.t_s - samples[0].t_s > STEADY_WINDOW_S:
            samples.popleft()
        if echo.t_s - samples[0].t_s < LEAST_STEADY_S:
            return False
        slope = (echo.ground_m - samples[0].ground_m) / max(echo.travelled_m - samples[0].travelled_m, 1e-6)
        slope = min(max(slope, -STEEPEST_SLOPE), STEEPEST_SLOPE)
        unexplained_m = [sample.ground_m - slope * sample.travelled_m for sample in samples]
        return max(unexplained_m) - min(unexplained_m) > UNEXPLAINED_M


def _agree(earlier: Echo, echo: Echo) -> bool:
    slope_m = min(AGREE_SLOPE * (echo.travelled_m - earlier.travelled_m), MAX_AGREE_SLOPE_M)
    swing_m = STEEPEST_SLOPE * _swing_m(earlier, echo)
    return abs(echo.ground_m - earlier.ground_m) <= echo.tolerance_m + slope_m + swing_m


def _swing_m(earlier: Echo, echo: Echo) -> float:
    """How far a change of lean swept the beam. A copter that brakes sweeps it up a hillside."""
    return abs(echo.lean - earlier.lean) * min(echo.range_m, earlier.range_m)


def _in_line(first: Echo, second: Echo, third: Echo) -> bool:
    """Whether three readings lie along one slope, which may be too steep for any two to agree."""
    rise_m, earlier_rise_m = third.ground_m - second.ground_m, second.ground_m - first.ground_m
    moved_m = third.travelled_m - second.travelled_m + _swing_m(second, third)
    is_possible = abs(rise_m) <= STEEPEST_SLOPE * moved_m + third.tolerance_m
    return is_possible and abs(rise_m - earlier_rise_m) <= third.tolerance_m
