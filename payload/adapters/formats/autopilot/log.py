"""What the readers return, and the clean-up that they share."""

from collections.abc import Iterable
from dataclasses import dataclass
from operator import attrgetter

import numpy as np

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
    utc_offset_s: float | None  # UTC = received_s + this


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


def utc_offset_from_gps(utc_s: Array, boot_s: Array) -> float | None:
    """A fix is logged some time after it is made, so the largest offsets are those with the least delay."""
    offsets_s = (utc_s - boot_s)[(utc_s > EARLIEST_UTC_S) & (utc_s < LATEST_UTC_S)]
    if len(offsets_s) == 0:
        return None
    middle_s = np.sort(offsets_s)[len(offsets_s) // 2]
    return float(np.percentile(offsets_s[abs(offsets_s - middle_s) < 1.0], LEAST_DELAY_PERCENTILE))


def assemble(records: Iterable[Telemetry], utc_offset_s: float | None) -> AutopilotLog:
    ordered = sorted(filter(is_plausible, records), key=attrgetter("received_s"))
    if ordered:
        middle_s = ordered[len(ordered) // 2].received_s
        ordered = [record for record in ordered if abs(record.received_s - middle_s) <= MAX_FROM_MIDDLE_S]
    return AutopilotLog(ordered, utc_offset_s)
