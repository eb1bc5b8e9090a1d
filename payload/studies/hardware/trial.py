"""Runs the service on the real cameras while it flies a simulated aircraft, and listens to the real one.

On the bench a real autopilot reports no flight, so most of the payload's work would not run. The service
under trial is therefore given only the simulator's link. It has no connection by which to steer the aircraft.
"""

import contextlib
import threading
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from typing import Any

from payload.adapters.assets import load_assets
from payload.adapters.mavlink.probe import listen
from payload.adapters.settings_file import load_settings
from payload.records.telemetry import Order
from payload.runtime.preflight import features, link
from payload.runtime.preflight.findings import CheckResult, CheckVerdict, Findings, fail, skipped
from payload.settings import Settings
from payload.studies.hardware.figures import Figures, measure
from payload.studies.hardware.judgement import judge
from payload.studies.support.timed_flight import Programme, TimedFlight, fly

# What sets the load. The rest names the real link, or positions that the simulated aircraft is far from.
WHOLE_TABLES = (
    "camera",
    "stereo",
    "detect",
    "locate",
    "thermal",
    "model",
    "video",
    "downlink",
    "loop",
    "record",
    "vehicle",
    "landing",
    "watch",
)
SOME_KEYS = {
    "link": {"attitude_hz", "position_hz", "range_hz", "timesync_hz", "vision_hz"},
    "approach": {"navigation", "template_px", "search_px", "check_every_m"},
}
LANDING: Programme = ((Order.LAND, 20), (Order.SEARCH, 12))
SEARCHING: Programme = ((Order.SEARCH, 60),)
HEARTBEAT_WAIT_S = 5.0
SEVERITY = (CheckVerdict.SKIPPED, CheckVerdict.OK, CheckVerdict.WARNING, CheckVerdict.FAIL)


def load_tables(settings: Settings) -> dict[str, dict[str, Any]]:
    """The part of the user's settings that the trial runs with."""
    kept: dict[str, Any] = dict.fromkeys(WHOLE_TABLES, True) | SOME_KEYS
    tables = settings.model_dump(include=kept, exclude_unset=True)
    return tables | {"vehicle": settings.vehicle.model_dump()}


def try_hardware(config: Path | None, seconds: float, at_rest: Findings) -> tuple[Findings, Figures | None]:
    """`at_rest` is what the ordinary check found, which says whether the cameras and the link can be had."""
    first = dict(reversed(at_rest))
    if first["camera"].verdict is CheckVerdict.FAIL:
        return [("load", skipped("the camera gives no frames to try"))], None
    settings = load_settings(config)
    lands = features.lands(settings, load_assets(settings))
    programme = LANDING if lands else SEARCHING if settings.guidance.enabled else ()
    logs = features.log_folder(settings, config)
    # The trial's log goes on the disk that a flight's would, so that a slow card shows.
    disk = (
        None
        if first["disk"].verdict is CheckVerdict.FAIL
        else next(p for p in (logs, *logs.parents) if p.exists())
    )
    heard: list[CheckResult] = []

    @contextlib.contextmanager
    def listening() -> Iterator[None]:
        stop = threading.Event()
        with ThreadPoolExecutor(1, "real link") as beside:
            job = beside.submit(_listen, settings, lands, stop)
            try:
                yield
            finally:
                stop.set()
        heard.extend(job.result())

    has_link = first["rates"].verdict is not CheckVerdict.SKIPPED
    flight = TimedFlight(load_tables(settings), programme, seconds, ground=None)
    try:
        with fly(flight, disk, listening if has_link else contextlib.nullcontext) as flown:
            figures = measure(flown, settings.stereo.max_skew_s)
    except ChildProcessError as error:
        return [("load", fail(f"the service stopped: {error}", "attach the report to a bug report"))], None
    on_link = heard or [skipped("the autopilot was not heard")]
    return [*judge(figures, settings), *(("loaded link", found) for found in on_link)], figures


def _listen(settings: Settings, lands: bool, stop: threading.Event) -> list[CheckResult]:
    """Measures the real link again and again, and gives the findings of its worst few seconds."""
    spans: list[list[CheckResult]] = []
    while not (spans and stop.is_set()):
        try:
            hearing = listen(settings, HEARTBEAT_WAIT_S, lambda beat: ())
        except OSError as error:
            return [link.explain_error(error, settings)]
        if hearing.heartbeat is None:
            return [link.explain_silence(hearing, settings)]
        faults = [found for found in link.check_link(hearing, hearing.heartbeat, settings) if found.fix]
        spans.append([*link.check_rates(hearing, settings, lands), *faults])
    return max(spans, key=lambda span: max(SEVERITY.index(found.verdict) for found in span))
