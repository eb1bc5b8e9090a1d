"""A folder of frames, with an autopilot's log or their own poses, as a recording."""

import bisect
import logging
from collections.abc import Collection, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace
from pathlib import Path

import numpy as np

from payload.adapters.flight_log.snapshot import named_files
from payload.adapters.formats.autopilot.log_file import AutopilotLog
from payload.adapters.formats.photos.frame_folder import read_frame_folder
from payload.adapters.formats.photos.photo_file import Photo, read_pixels
from payload.adapters.formats.photos.skipping import warn_skipped
from payload.errors import InputError
from payload.records.arrays import Image
from payload.records.frame import Frame
from payload.records.telemetry import Telemetry
from payload.runtime.replay.heard_warnings import HeardWarnings
from payload.runtime.replay.log_matching import FolderFrame, match_to_log
from payload.runtime.replay.photo_angles import with_credible_angles
from payload.runtime.replay.photo_flight import fly_photos
from payload.runtime.replay.photo_lenses import with_lenses
from payload.runtime.replay.player import Recording, ReplayStep, assets_for
from payload.settings import Settings
from payload.settings.changed import with_values

__all__ = ["FolderFrame", "open_folder"]

TAIL_S = 5.0  # telemetry after the last frame, which its pose may wait for
LEAST_SURVEY_INTERVAL_S = 1.5  # frames this far apart cannot show whether a thing has moved

Exposures = Sequence[tuple[float, Photo]]

log = logging.getLogger(__name__)


def open_folder(
    folder: Path,
    settings: Settings,
    log_file: Path | None = None,
    time_offset_s: float = 0.0,
    ignore: Collection[Path] = (),
) -> Recording:
    with HeardWarnings() as heard:
        found = read_frame_folder(
            folder, log_file, settings.link.system_id, [*ignore, *named_files(settings).values()]
        )
        if found.log is None:
            recording = _with_own_poses(found.photos, settings, time_offset_s)
        else:
            recording = _with_log(found.photos, found.log, settings, time_offset_s)
    return replace(recording, warnings=tuple(heard.take()))


def _with_own_poses(photos: Sequence[Photo], settings: Settings, time_offset_s: float) -> Recording:
    photos = with_credible_angles(photos, settings.camera)
    settings, photos, size = with_lenses(settings, photos, in_survey=True, is_posed=True)
    assets = assets_for(size, settings)
    flown = fly_photos(photos, settings, assets.terrain, time_offset_s)
    steps = _steps(flown.exposures, flown.telemetry, 1 / settings.loop.rate_hz, in_survey=True)
    return Recording(flown.settings, assets, flown.utc_offset_s, steps)


def _with_log(
    photos: Sequence[Photo], flight: AutopilotLog, settings: Settings, time_offset_s: float
) -> Recording:
    times_s = {shot.path: shot.exposed_s for shot in match_to_log(photos, flight, time_offset_s)}
    intervals_s = np.diff(list(times_s.values()))
    in_survey = len(times_s) > 1 and bool(np.median(intervals_s) >= LEAST_SURVEY_INTERVAL_S)
    photos = sorted((photo for photo in photos if photo.path in times_s), key=lambda p: times_s[p.path])
    settings, photos, size = with_lenses(settings, photos, in_survey, is_posed=False)
    if any(photo.stamp and photo.stamp.whole_second for photo in photos):
        settings = _with_coarse_stamps(settings)
    exposures = [(times_s[photo.path], photo) for photo in photos]
    steps = _steps(exposures, flight.telemetry, 1 / settings.loop.rate_hz, in_survey)
    return Recording(settings, assets_for(size, settings), flight.utc_offset_s, steps)


def _with_coarse_stamps(settings: Settings) -> Settings:
    """Timestamps in whole seconds can be a second off, and by the same amount in every frame."""
    log.warning("frame times are known only to the second, which costs accuracy at speed")
    least_s = {"stamp_sigma_s": 12**-0.5, "camera_delay_sigma_s": 0.5}
    sigmas_s = {name: max(getattr(settings.locate, name), sigma_s) for name, sigma_s in least_s.items()}
    return with_values(settings, "locate", **sigmas_s)


def _read_ahead(paths: Sequence[Path]) -> Iterator[Image | None]:
    """The next picture is decoded while this one is searched."""
    with ThreadPoolExecutor(1, "decoder") as pool:
        coming = pool.submit(read_pixels, paths[0])
        for path in paths[1:]:
            image = coming.result()
            coming = pool.submit(read_pixels, path)
            yield image
        yield coming.result()


def _steps(
    exposures: Exposures, telemetry: Sequence[Telemetry], period_s: float, in_survey: bool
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

    images = _read_ahead([photo.path for _, photo in exposures])
    for done, ((exposed_s, photo), image) in enumerate(zip(exposures, images, strict=True)):
        yield from catch_up(exposed_s, done / len(exposures))
        if image is None or image.shape[1::-1] != photo.size:
            warn_skipped([photo.path], "damaged")
            continue
        frame = Frame(sequence, exposed_s, image, name=photo.path.name, in_survey=in_survey, lens=photo.lens)
        yield step(exposed_s, done / len(exposures), frame)
        sequence += 1
    if not sequence:
        raise InputError(f"none of the {len(exposures)} frames can be read")
    yield from catch_up(exposures[-1][0] + TAIL_S, 1.0)
