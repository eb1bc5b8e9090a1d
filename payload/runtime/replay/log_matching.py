"""Puts a folder's frames on the clock of the autopilot's log."""

import itertools
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from datetime import datetime, timedelta
from pathlib import Path

import numpy as np

from payload.adapters.formats.autopilot.clock_drift import DriftingOffset
from payload.adapters.formats.autopilot.log_file import AutopilotLog
from payload.adapters.formats.photos.exif import TIME_ZONE_STEP_S
from payload.adapters.formats.photos.frame_times import Stamp
from payload.adapters.formats.photos.photo_file import Photo
from payload.adapters.formats.photos.skipping import warn_skipped
from payload.errors import InputError
from payload.records.telemetry import Attitude


@dataclass(frozen=True, slots=True)
class FolderFrame:
    exposed_s: float
    path: Path


def match_to_log(photos: Sequence[Photo], flight: AutopilotLog, time_offset_s: float) -> list[FolderFrame]:
    """The frames that were taken during the log, in order."""
    return _within_log(_on_log_clock(photos, flight, time_offset_s), photos, flight, time_offset_s)


def _on_log_clock(photos: Sequence[Photo], flight: AutopilotLog, time_offset_s: float) -> list[FolderFrame]:
    stamped = sorted(
        ((photo.stamp, photo.path) for photo in photos if photo.stamp), key=lambda pair: pair[0].seconds
    )
    from_boot = _boot_clock(flight)
    shots, copies = [], []
    for _, group in itertools.groupby(stamped, key=lambda pair: pair[0].seconds):
        together = list(group)
        stamp = together[0][0]
        if not stamp.whole_second:
            copies += [path for _, path in together[1:]]
            del together[1:]
        start_s = (from_boot if stamp.since_boot else flight.from_utc)(stamp.seconds + time_offset_s)
        shots += [FolderFrame(start_s + i / len(together), path) for i, (_, path) in enumerate(together)]
    warn_skipped(copies, "another frame has the same time")
    return sorted(shots, key=lambda shot: shot.exposed_s)


def _boot_clock(flight: AutopilotLog) -> Callable[[float], float]:
    """From the autopilot's time since boot to the log's, which in a .tlog is the ground station's."""
    times_s = np.array([(r.boot_s, r.received_s) for r in flight.telemetry if isinstance(r, Attitude)])
    if not len(times_s):
        return lambda boot_s: boot_s
    ahead = DriftingOffset.fit(times_s[:, 0], times_s[:, 0] - times_s[:, 1], percentile=100)
    return lambda boot_s: boot_s - ahead.at(boot_s)


def _within_log(
    shots: list[FolderFrame], photos: Sequence[Photo], flight: AutopilotLog, time_offset_s: float
) -> list[FolderFrame]:
    first_s, last_s = flight.telemetry[0].received_s, flight.telemetry[-1].received_s
    inside = [shot for shot in shots if first_s <= shot.exposed_s <= last_s]
    if not inside:
        stamp = next(photo.stamp for photo in photos if photo.stamp)
        raise InputError(_no_overlap(shots, stamp, flight, time_offset_s))
    outside = [shot.path for shot in shots if not first_s <= shot.exposed_s <= last_s]
    warn_skipped(outside, "taken before or after the autopilot's log")
    return inside


def _no_overlap(
    shots: Sequence[FolderFrame], stamp: Stamp, flight: AutopilotLog, time_offset_s: float
) -> str:
    first_s, last_s = flight.telemetry[0].received_s, flight.telemetry[-1].received_s
    if flight.utc_offset_s is None and not stamp.since_boot:
        return (
            "the autopilot's log has no UTC time to match the frames to. Give each frame's time since the "
            "autopilot started in a CSV file with the columns file and boot_s"
        )

    def span(start_s: float, end_s: float) -> str:
        if flight.utc_offset_s is None or max(abs(start_s), abs(end_s)) > 1e10:
            return f"{start_s:.0f} s to {end_s:.0f} s"
        start, end = (
            datetime(1970, 1, 1) + timedelta(seconds=t_s + flight.utc_offset_s) for t_s in (start_s, end_s)
        )
        return f"{start:%Y-%m-%d %H:%M:%S} to {end:%H:%M:%S} UTC"

    middle_s = shots[len(shots) // 2].exposed_s
    zone_s = round(((first_s + last_s) / 2 - middle_s) / TIME_ZONE_STEP_S) * TIME_ZONE_STEP_S
    advice = "Check that they are of one flight, and correct the camera's clock with --time-offset SECONDS"
    if first_s <= middle_s + zone_s <= last_s and abs(zone_s) <= 24 * 3600:
        advice = f"If the camera's clock was on local time, try --time-offset={zone_s + time_offset_s:g}"
    return (
        f"the frames ({span(shots[0].exposed_s, shots[-1].exposed_s)}) do not overlap "
        f"the autopilot's log ({span(first_s, last_s)}). {advice}"
    )
