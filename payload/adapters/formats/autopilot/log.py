"""What the readers return, and the clean-up that they share."""

from collections.abc import Iterable
from dataclasses import dataclass
from operator import attrgetter

import numpy as np

from payload.adapters.formats.autopilot.clock_drift import DriftingOffset
from payload.adapters.mavlink.plausible import EARLIEST_UTC_S, LATEST_UTC_S, is_plausible
from payload.records.arrays import Array
from payload.records.telemetry import Telemetry

MEDIAN_SAMPLES = 9
MAX_TIME_ERROR_S = 5.0
MAX_END_GAP_S = 3600.0  # at either end a damaged time cannot be told from a rare message
MAX_FROM_MIDDLE_S = 86_400.0  # of one log on board
LEAST_DELAY_PERCENTILE = 90


@dataclass(frozen=True, slots=True)
class AutopilotLog:
    telemetry: list[Telemetry]  # sorted by `received_s`
    utc_offset_s: float | None  # UTC = received_s + this, in the middle of the log
    utc_drift: DriftingOffset | None = None  # the same at every `received_s`, where that is a boot clock

    def from_utc(self, utc_s: float) -> float:
        """A moment on the log's clock."""
        t_s = utc_s - (self.utc_offset_s or 0.0)
        for _ in range(2):  # the offset is known by the log's time, which is what is sought
            t_s = utc_s - self.utc_drift.at(t_s) if self.utc_drift else t_s
        return t_s


def _running_median(times_s: Array) -> Array:
    """Leaves rising times as they are, and replaces damaged ones, at the ends too."""
    half = MEDIAN_SAMPLES // 2
    if len(times_s) <= MEDIAN_SAMPLES:
        return times_s
    windows = np.lib.stride_tricks.sliding_window_view(times_s, MEDIAN_SAMPLES)
    medians = np.pad(np.partition(windows, half, axis=1)[:, half], half, mode="edge")
    for end, outwards in ((slice(None, half), -1), (slice(-half, None), 1)):
        beyond_s = outwards * (times_s[end] - medians[end])
        is_sound = (beyond_s >= -MAX_TIME_ERROR_S) & (beyond_s <= MAX_END_GAP_S)
        medians[end] = np.where(is_sound, times_s[end], medians[end])
    return medians


def has_sound_time(times_s: Array) -> Array:
    """Logs written on board have no checksums, so damage shows as a time far from its neighbours'."""
    if len(times_s) == 0:
        return np.zeros(0, bool)
    near_neighbours = abs(times_s - _running_median(times_s)) <= MAX_TIME_ERROR_S
    return near_neighbours & (abs(times_s - np.sort(times_s)[len(times_s) // 2]) <= MAX_FROM_MIDDLE_S)


def assemble(records: Iterable[Telemetry], gps_utc_s: Array, gps_boot_s: Array) -> AutopilotLog:
    """A log written on board, from its records and the two times of each GPS fix."""
    ordered = sorted(filter(is_plausible, records), key=attrgetter("received_s"))
    if ordered:
        middle_s = ordered[len(ordered) // 2].received_s
        ordered = [record for record in ordered if abs(record.received_s - middle_s) <= MAX_FROM_MIDDLE_S]
    is_dated = (gps_utc_s > EARLIEST_UTC_S) & (gps_utc_s < LATEST_UTC_S) & np.isfinite(gps_boot_s)
    if not is_dated.any():
        return AutopilotLog(ordered, None)
    # A fix is logged some time after it is made, so the largest offsets are those with the least delay.
    boot_s = gps_boot_s[is_dated]
    utc = DriftingOffset.fit(boot_s, gps_utc_s[is_dated] - boot_s, LEAST_DELAY_PERCENTILE)
    return AutopilotLog(ordered, utc.at(float(np.median(boot_s))), utc)
