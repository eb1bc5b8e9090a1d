"""A folder of frames, with an autopilot's log or their own poses, as a recording."""

import bisect
import itertools
import logging
import statistics
from collections.abc import Collection, Iterator, Sequence
from dataclasses import dataclass
from datetime import datetime, timedelta
from pathlib import Path
from typing import Any

from payload.adapters.flight_log.snapshot import named_files
from payload.adapters.formats.autopilot.log_file import AutopilotLog
from payload.adapters.formats.photos.frame_folder import read_frame_folder, warn_skipped
from payload.adapters.formats.photos.frame_times import Stamp
from payload.adapters.formats.photos.photo_file import TIME_ZONE_STEP_S, Photo, read_pixels
from payload.errors import InputError
from payload.records.frame import Frame
from payload.records.telemetry import Attitude, Telemetry
from payload.runtime.replay.photo_flight import fly_photos
from payload.runtime.replay.player import Recording, ReplayStep, assets_for
from payload.settings import Settings

TAIL_S = 5.0  # telemetry after the last frame, which its pose may wait for
LENS_TOLERANCE = 0.02  # photos whose fields of view differ by more were zoomed

log = logging.getLogger(__name__)


@dataclass(frozen=True, slots=True)
class FolderFrame:
    exposed_s: float
    path: Path


def open_folder(
    folder: Path,
    settings: Settings,
    log_file: Path | None = None,
    time_offset_s: float = 0.0,
    ignore: Collection[Path] = (),
) -> Recording:
    found = read_frame_folder(
        folder, log_file, settings.link.system_id, [*ignore, *named_files(settings).values()]
    )
    settings, photos = _with_lens(settings, found.photos)
    if found.log is None:
        settings = _with_camera(settings, gimbal=True)
    assets = assets_for(photos[0].size, settings)
    if found.log is None:
        flown = fly_photos(photos, assets.terrain, time_offset_s)
        shots = [FolderFrame(exposed_s, photo.path) for exposed_s, photo in flown.exposures]
        telemetry, utc_offset_s = flown.telemetry, flown.utc_offset_s
    else:
        shots = _within_log(_on_log_clock(photos, found.log, time_offset_s), photos, found.log, time_offset_s)
        telemetry, utc_offset_s = found.log.telemetry, found.log.utc_offset_s
        if any(photo.stamp and photo.stamp.whole_second for photo in photos):
            settings = _with_coarse_stamps(settings)
    return Recording(settings, assets, utc_offset_s, _steps(shots, telemetry, 1 / settings.loop.rate_hz))


def _with_camera(settings: Settings, **values: Any) -> Settings:
    return settings.model_copy(update={"camera": settings.camera.model_copy(update=values)})


def _with_coarse_stamps(settings: Settings) -> Settings:
    """Timestamps in whole seconds can be a second off, and by the same amount in every frame."""
    log.warning("frame times are known only to the second, which costs accuracy at speed")
    least_s = {"stamp_sigma_s": 12**-0.5, "camera_delay_sigma_s": 0.5}
    sigmas_s = {name: max(getattr(settings.locate, name), sigma_s) for name, sigma_s in least_s.items()}
    return settings.model_copy(update={"locate": settings.locate.model_copy(update=sigmas_s)})


def _with_lens(settings: Settings, photos: list[Photo]) -> tuple[Settings, list[Photo]]:
    """Fill in what the settings do not say about the lens, so that the new log can be replayed alone."""
    if settings.camera.calibration or settings.stereo.calibration:
        return settings, photos
    if settings.camera.width is None:
        settings = _with_camera(settings, width=photos[0].size[0], height=photos[0].size[1])
    if "hfov_deg" in settings.camera.model_fields_set:
        return settings, photos
    angles_deg = [photo.hfov_deg for photo in photos if photo.hfov_deg]
    if not angles_deg:
        log.warning(
            "neither the settings nor the frames describe the lens, so a field of view of %g° is a guess and "
            "positions may be far out; set calibration or hfov_deg under [camera]",
            settings.camera.hfov_deg,
        )
        return settings, photos
    hfov_deg = statistics.median_low(angles_deg)
    log.info("the lens is from the photos' EXIF: %.1f° across, without distortion", hfov_deg)
    zoomed = {photo.path for photo in photos if abs((photo.hfov_deg or 0) / hfov_deg - 1) > LENS_TOLERANCE}
    warn_skipped(sorted(zoomed), "taken with another lens or zoom")
    return _with_camera(settings, hfov_deg=hfov_deg), [photo for photo in photos if photo.path not in zoomed]


def _on_log_clock(photos: Sequence[Photo], flight: AutopilotLog, time_offset_s: float) -> list[FolderFrame]:
    stamped = sorted(
        ((photo.stamp, photo.path) for photo in photos if photo.stamp), key=lambda pair: pair[0].seconds
    )
    delays_s = (
        record.received_s - record.boot_s for record in flight.telemetry if isinstance(record, Attitude)
    )
    boot_offset_s = min(delays_s, default=0.0)
    shots, copies = [], []
    for _, group in itertools.groupby(stamped, key=lambda pair: pair[0].seconds):
        together = list(group)
        stamp = together[0][0]
        if not stamp.whole_second:
            copies += [path for _, path in together[1:]]
            del together[1:]
        start_s = stamp.seconds + (boot_offset_s if stamp.since_boot else -(flight.utc_offset_s or 0.0))
        shots += [
            FolderFrame(start_s + time_offset_s + i / len(together), path)
            for i, (_, path) in enumerate(together)
        ]
    warn_skipped(copies, "another frame has the same time")
    return sorted(shots, key=lambda shot: shot.exposed_s)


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


def _steps(
    shots: Sequence[FolderFrame], telemetry: Sequence[Telemetry], period_s: float
) -> Iterator[ReplayStep]:
    """A step for each frame, and between frames one for each period in which telemetry arrived."""
    received_s = [record.received_s for record in telemetry]
    used = sequence = 0

    def catch_up(until_s: float, progress: float) -> Iterator[ReplayStep]:
        while used < len(received_s) and received_s[used] + period_s < until_s:
            yield step(received_s[used] + period_s, progress, None)

    def step(now_s: float, progress: float, frame: Frame | None) -> ReplayStep:
        nonlocal used
        first, used = used, bisect.bisect_right(received_s, now_s, lo=used)
        return ReplayStep(now_s, progress, frame, telemetry[first:used])

    for done, shot in enumerate(shots):
        yield from catch_up(shot.exposed_s, done / len(shots))
        if (image := read_pixels(shot.path)) is None:
            warn_skipped([shot.path], "damaged")
            continue
        yield step(
            shot.exposed_s, done / len(shots), Frame(sequence, shot.exposed_s, image, name=shot.path.name)
        )
        sequence += 1
    if not sequence:
        raise InputError(f"none of the {len(shots)} frames can be read")
    yield from catch_up(shots[-1].exposed_s + TAIL_S, 1.0)
