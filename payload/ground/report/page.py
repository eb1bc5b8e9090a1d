"""Fills the report's template."""

import logging
import math
import tempfile
from collections.abc import Sequence
from dataclasses import dataclass
from datetime import datetime, timezone
from pathlib import Path

import jinja2
import matplotlib
import numpy as np

from payload.adapters.files import write_atomically
from payload.adapters.flight_log.reader import FlightLog
from payload.coordinates import Notation, write_position
from payload.errors import InputError
from payload.estimation.survey.mosaic import Mosaic
from payload.geometry.local_frame import LocalFrame
from payload.ground.notation import data_url
from payload.ground.report import backdrop, charts, coverage, finds
from payload.ground.report.digest import LogDigest
from payload.ground.report.searched import SearchedGround
from payload.pipeline import Assets
from payload.records.arrays import Array, Vec2
from payload.records.targets import Biases, Skip, by_status
from payload.runtime.replay.player import assets_for
from payload.settings import Settings

REPORT_VERSION = 1
MAX_CONFIRMED = 200
MAX_TENTATIVE = 24
BIAS_NAMES = (
    "Mount roll (°)",
    "Mount pitch (°)",
    "Mount yaw (°)",
    "Position delay (ms)",
    "Camera delay (ms)",
    "Height (m)",
)


@dataclass(frozen=True, slots=True)
class LoopFigures:
    median_ms: float
    p99_ms: float
    worst_ms: float
    met_share: float
    chart: str


@dataclass(frozen=True, slots=True)
class BiasFigures:
    final: list[tuple[str, float, float]]  # name, value and standard deviation
    chart: str


def write_report(log_path: Path, html_path: Path, truth: Sequence[Vec2] = ()) -> None:
    """`truth` gives the real markers' latitudes and longitudes, where a simulation knows them."""
    flight = FlightLog(log_path)
    settings, assets, faults = _setup(flight)
    digest = LogDigest(flight, settings.camera.gimbal)
    if not digest.step_s:
        raise InputError(f"{log_path} ends before its first step")
    start_s = digest.step_s[0]

    confirmed, tentative, rejected = by_status(finds.ranked(digest))
    cards, tentative_cards, rejected_cards = (
        [finds.describe(target, digest, truth) for target in group]
        for group in (confirmed[:MAX_CONFIRMED], tentative[:MAX_TENTATIVE], rejected[:MAX_CONFIRMED])
    )
    shown = cards + tentative_cards + rejected_cards
    mosaic = backdrop.mosaic_of(flight, digest, settings, assets, confirmed + tentative)
    with matplotlib.rc_context(charts.STYLE):
        map_url, covered_m2 = _map(digest, settings, assets, shown, truth, mosaic)
        page = _template().render(
            version=REPORT_VERSION,
            flight=flight,
            digest=digest,
            start_s=start_s,
            utc=lambda time_s, form: _utc(time_s, digest.utc_offset_s, form),
            confirmed_count=len(confirmed),
            tentative_count=len(tentative),
            confirmed=cards,
            tentative=tentative_cards,
            rejected_count=len(rejected),
            rejected=rejected_cards,
            map_url=map_url,
            has_mosaic=mosaic is not None,
            covered_m2=covered_m2,
            uncertainty_url=charts.uncertainty(cards, start_s) if cards else None,
            biases=_bias_figures(digest.biases.items, start_s),
            loop=_loop_figures(digest, settings.loop.rate_hz),
            rate_hz=settings.loop.rate_hz,
            faults=faults + _faults(flight, digest),
            warning=logging.WARNING,
        )
    write_atomically(html_path, page.encode(errors="replace"))


def _template() -> jinja2.Template:
    environment = jinja2.Environment(
        loader=jinja2.FileSystemLoader(Path(__file__).parent),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    environment.filters.update(
        jpeg=lambda data: data_url("image/jpeg", data),
        written=lambda target, notation: write_position((target.lat_deg, target.lon_deg), Notation[notation]),
        clock=lambda seconds: "{:.0f}:{:02.0f}".format(*divmod(round(max(seconds, 0)), 60)),
        speed=lambda velocity: math.hypot(*velocity),
        bearing=lambda velocity: math.degrees(math.atan2(velocity[1], velocity[0])) % 360,
    )
    return environment.get_template("report.html")


def _setup(flight: FlightLog) -> tuple[Settings, Assets | None, list[str]]:
    """Only the footprints need the flight's files, so the finds are shown even without them."""
    with tempfile.TemporaryDirectory(prefix="payload-") as scratch:
        logging.disable(logging.WARNING)  # warnings about these files were given when they were first loaded
        try:
            settings = flight.settings(Path(scratch))
            return settings, assets_for(flight.frame_size, settings), []
        except InputError as error:
            return (
                Settings(),
                None,
                [f"footprints are left out and the default loop rate is assumed: {error}"],
            )
        finally:
            logging.disable(logging.NOTSET)


def _utc(time_s: float, offset_s: float | None, form: str) -> str | None:
    if offset_s is None or not 0 <= time_s + offset_s < 1e11:
        return None
    return datetime.fromtimestamp(time_s + offset_s, timezone.utc).strftime(form) + " UTC"


def _map(
    digest: LogDigest,
    settings: Settings,
    assets: Assets | None,
    shown: Sequence[finds.ReportedFind],
    truth: Sequence[Vec2],
    mosaic: Mosaic | None,
) -> tuple[str | None, float]:
    track = digest.track.items
    if not track:
        return None, 0.0
    local = LocalFrame(track[0].lat_deg, track[0].lon_deg, track[0].home_alt_amsl_m)
    used = [exposure for exposure in digest.exposures.items if exposure.sequence not in digest.unposed]
    covered = list(coverage.footprints(used, settings.camera, assets, local)) if assets else []
    maps = digest.searched_maps(assets.search_area if assets else None, settings.search.cell_m)
    searched = SearchedGround(maps) if maps else None
    chart = charts.flight_map(digest, local, searched or covered, shown, truth, mosaic)
    return chart, coverage.covered_area_m2(covered)


def _bias_columns(biases: Biases) -> tuple[Array, Array]:
    """Values and standard deviations in the order and units of BIAS_NAMES."""
    scale = np.array([180 / math.pi] * 3 + [1e3, 1e3, 1.0])
    values = (*biases.mount_rad, biases.position_delay_s, biases.camera_delay_s, biases.height_m)
    delay_sigmas_s = biases.position_delay_sigma_s, biases.camera_delay_sigma_s
    return scale * values, scale * (*biases.mount_sigma_rad, *delay_sigmas_s, biases.height_sigma_m)


def _bias_figures(history: Sequence[tuple[float, Biases]], start_s: float) -> BiasFigures | None:
    if len(history) < 2:  # nothing can be learned from one frame
        return None
    values, sigmas = np.array([_bias_columns(biases) for _, biases in history]).transpose(1, 2, 0)
    series = list(zip(BIAS_NAMES, values, sigmas, strict=True))
    chart = charts.biases(series, np.array([time_s - start_s for time_s, _ in history]))
    return BiasFigures([(name, value[-1], sigma[-1]) for name, value, sigma in series], chart)


def _loop_figures(digest: LogDigest, rate_hz: float) -> LoopFigures | None:
    busy_ms, period_ms = np.array(digest.busy_s) * 1e3, 1e3 / rate_hz
    if not busy_ms.any():
        return None
    met_share = float(np.mean(busy_ms + np.array(digest.late_s) * 1e3 <= period_ms))
    chart = charts.timing(np.array(digest.step_s) - digest.step_s[0], busy_ms, period_ms)
    median_ms, p99_ms, worst_ms = np.percentile(busy_ms, (50, 99, 100))
    return LoopFigures(median_ms, p99_ms, worst_ms, met_share, chart)


def _faults(flight: FlightLog, digest: LogDigest) -> list[str]:
    faults = [
        f"{count} of {digest.frames} frames were skipped: {why.value}"
        for why, count in digest.skipped.most_common()
        if why is not Skip.TOO_LOW  # every flight begins and ends on the ground
    ]
    if digest.missing_steps:
        faults.append(f"{digest.missing_steps} steps are missing from the log")
    if not digest.frames:
        faults.append("no frames arrived")
    if not digest.track.items:
        faults.append("the aircraft's position was never known")
    return faults + flight.damage()
