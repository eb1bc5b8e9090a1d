"""Whether the camera delivers, and the lens fits it."""

import statistics
import time
from collections.abc import Iterator
from contextlib import closing
from dataclasses import dataclass

import numpy as np

from payload.adapters.cameras import Camera, CameraHealth, CameraState, open_camera
from payload.adapters.formats.lens.lens_file import SUSPECT_OFF_CENTRE
from payload.errors import InputError
from payload.pipeline import Assets
from payload.records.arrays import Image
from payload.records.frame import Frame, ImageFault
from payload.runtime.preflight.findings import CheckResult, fail, ok, skipped, warning
from payload.settings import Settings
from payload.vision.image_quality import CLIPPED_LEVEL, measure_quality

POLL_S = 0.002
MEASURE_S = 3.0
ENOUGH_RATE = 0.7
LATE_S = 0.25
BLANK_SPREAD = 3.0  # grey levels; a sensor's noise is about this
SAMPLE_STEP_PX = 8
MAX_CLIPPED_SHARE = 0.15
MAX_BLUR_PX = 2.5  # a standard deviation
SOURCE_FIXES = {
    "picamera2": "check the ribbon cable, and that `rpicam-hello --list-cameras` shows the camera",
    "v4l2": "check the cable, the path in /dev/v4l/by-id/, and that this user is in the group video",
    "csi": "check the ribbon cable, the overlay that jetson-io.py chose, and that nvargus-daemon runs",
    "gstreamer": "try the pipeline with gst-launch-1.0",
    "stream": "start `payload sim`, or whatever serves the frames",
    "file": "name a video, or a folder of pictures",
}


@dataclass(frozen=True, slots=True, eq=False)
class CameraProbe:
    health: CameraHealth
    last: Frame | None = None
    rate_hz: float = 0.0
    age_s: float = 0.0  # this and the next are medians
    skew_s: float | None = None


def view(settings: Settings, assets: Assets, wait_s: float) -> CameraProbe | InputError:
    try:
        with closing(open_camera(settings, assets.lens)) as camera:
            return _measure(camera, wait_s)
    except InputError as error:
        return error


def _measure(camera: Camera, wait_s: float) -> CameraProbe:
    first = last = None
    ages_s, skews_s = [], []
    end_s = time.monotonic() + wait_s
    while time.monotonic() < end_s and camera.health.state is not CameraState.ENDED:
        if frame := camera.newest():
            if first is None:
                first, end_s = frame, time.monotonic() + MEASURE_S
            last = frame
            ages_s.append(time.monotonic() - frame.exposed_s)
            if frame.right_exposed_s is not None:
                skews_s.append(abs(frame.right_exposed_s - frame.exposed_s))
        time.sleep(POLL_S)
    if first is None or last is None:
        return CameraProbe(camera.health)
    span_s = last.exposed_s - first.exposed_s
    rate_hz = (last.sequence - first.sequence) / span_s if span_s > 0 else 0.0
    skew_s = statistics.median(skews_s) if skews_s else None
    return CameraProbe(camera.health, last, rate_hz, statistics.median(ages_s), skew_s)


def check_camera(
    probe: CameraProbe | InputError, settings: Settings, assets: Assets
) -> Iterator[CheckResult]:
    source, wanted_hz = settings.camera.source, settings.camera.fps
    if isinstance(probe, InputError):
        yield fail(str(probe), "correct that, or change [camera] or its lens file to suit")
        return
    health, frame = probe.health, probe.last
    if frame is None or health.state in (CameraState.FAILED, CameraState.STUCK):
        yield fail(f"{source}: {health.reason or 'no frame came'}", SOURCE_FIXES[source.partition(":")[0]])
        return
    delivers = f"{source} delivers {probe.rate_hz:.0f} frames a second"
    since = "their data arrives" if health.stamps_arrival else "exposure"
    delay_s = settings.locate.camera_delay_s
    delay = f", plus the {delay_s * 1e3:.0f} ms of locate.camera_delay_s" if delay_s else ""
    if probe.rate_hz < ENOUGH_RATE * wanted_hz and wanted_hz * MEASURE_S >= 2:
        yield warning(
            f"{delivers}, of {wanted_hz:g} asked for",
            "give it more light or a shorter camera.exposure_s, a smaller size, or a lower camera.fps",
        )
    else:
        yield ok(f"{delivers}, {probe.age_s * 1e3:.0f} ms after {since}{delay}")
    if health.stamps_arrival and not delay_s:
        yield warning(
            "frames are stamped when they reach this computer, so their delay from exposure is not known",
            "measure it with `payload calibrate mount`, and set locate.camera_delay_s",
        )
    if probe.age_s > LATE_S:
        yield warning(
            f"frames are ready {probe.age_s:.2f} s after {since}",
            "choose a smaller size; in a GStreamer pipeline, take out queues and lower any latency",
        )
    for side, image in (("picture", frame.image), ("right picture", frame.right)):
        if image is not None and _is_blank(image):
            yield warning(
                f"the {side} is blank", "take the lens cap off, or lift the aircraft and check again"
            )
    if assets.rig is not None:
        yield check_pair(probe.skew_s, settings.stereo.max_skew_s, health.stamps_arrival)


def check_pictures(frame: Frame, settings: Settings) -> Iterator[CheckResult]:
    """Exposure and focus, which mean nothing for a thermal camera."""
    if settings.thermal.enabled and not settings.thermal.has_own_camera:
        return
    is_fixed = settings.camera.exposure_s is not None
    for side, image in (("picture", frame.image), ("right picture", frame.right)):
        if image is None:
            continue
        sample = np.atleast_3d(image)[::SAMPLE_STEP_PX, ::SAMPLE_STEP_PX].max(axis=2)
        clipped, quality = np.mean(sample >= CLIPPED_LEVEL), measure_quality(image, needs_colour=False)
        if clipped > MAX_CLIPPED_SHARE:
            fix = (
                "remove camera.exposure_s"
                if is_fixed
                else "face it away from the sky and lamps, or fit a neutral filter"
            )
            yield warning(f"{clipped:.0%} of the {side} is clipped, which washes out a marker's colour", fix)
        elif quality.fault is ImageFault.DARK:
            fix = (
                "remove camera.exposure_s"
                if is_fixed
                else "check in daylight, or raise camera.max_exposure_s"
            )
            yield warning(f"the {side} is too dark to search", fix)
        elif quality.blur_px > MAX_BLUR_PX and not _is_blank(image):
            yield warning(
                f"the {side} is blurred by {quality.blur_px:.0f} pixels",
                "face it at detailed ground over 5 m away; if it is still blurred, clean and focus the lens",
            )


def _is_blank(image: Image) -> bool:
    return bool(image[::SAMPLE_STEP_PX, ::SAMPLE_STEP_PX].std(axis=(0, 1)).max() < BLANK_SPREAD)


def check_pair(skew_s: float | None, max_skew_s: float, stamps_arrival: bool) -> CheckResult:
    if skew_s is None:
        return fail(
            "a stereo pair is set up, but only one picture arrives",
            "set stereo.source or stereo.side_by_side",
        )
    apart = f"the pair's {'deliveries' if stamps_arrival else 'exposures'} are {skew_s * 1e3:.1f} ms apart"
    triggered = "; if they have one, the gap is in delivery, so raise stereo.max_skew_s just above it"
    if skew_s > max_skew_s:
        return fail(
            f"{apart}, and ranging refuses more than {max_skew_s * 1e3:g} ms",
            f"give the two cameras a shared trigger{triggered if stamps_arrival else ''}",
        )
    return ok(apart)


def check_lens(settings: Settings, assets: Assets, has_frames: bool) -> Iterator[CheckResult]:
    lens, path = assets.lens, settings.camera.calibration or settings.stereo.calibration
    size = f"{lens.width}x{lens.height}"
    if path is None:
        yield warning(
            f"there is no calibration, so an ideal {size} lens of {settings.camera.hfov_deg:g}° stands in",
            "calibrate the lens, and name the file in camera.calibration",
        )
    elif has_frames:
        yield ok(f"{path.name} fits the frames, at {size}")
    else:
        yield skipped(f"there is no frame to try {path.name} on")
    if lens.size_known and lens.off_centre > SUSPECT_OFF_CENTRE:
        yield warning(
            f"the principal point ({lens.cx:.0f}, {lens.cy:.0f}) is far from the centre of {size}",
            "check the image size that the lens file states",
        )
    if not lens.reaches_corners:
        yield warning(
            "the fitted distortion does not reach the picture's corners",
            "calibrate again, with the board in the corners too",
        )
