"""The report's figures, each as the data URL of an SVG picture."""

import io
import math
from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib import patches, patheffects
from matplotlib.collections import PolyCollection
from matplotlib.figure import Figure
from matplotlib.ticker import FuncFormatter, LogLocator, NullFormatter

from payload.estimation.survey.mosaic import Mosaic
from payload.geometry.ellipse import Ellipse
from payload.geometry.local_frame import LocalFrame
from payload.ground.notation import data_url
from payload.ground.report import backdrop
from payload.ground.report.digest import LogDigest
from payload.ground.report.finds import ReportedFind
from payload.ground.report.searched import SearchedGround
from payload.records.arrays import Array, Vec2
from payload.records.targets import FindStatus

BLUE, PALE_BLUE, RED, GREY, GREEN = "#1f5fa8", "#d9e8f6", "#c8321e", "#7a828a", "#1d7a46"
WIDTH_IN = 10.0
PICTURE_DPI = 160
HALO = [patheffects.withStroke(linewidth=2.5, foreground="white")]  # so that a find shows on any ground
MAX_CURVES = 8
MAX_TIME_BINS = 500
STYLE: Any = {
    "svg.fonttype": "none",
    "svg.hashsalt": "payload",
    "font.size": 10,
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.grid": True,
    "axes.axisbelow": True,
    "axes.titlelocation": "left",
    "axes.titlesize": 10,
    "axes.formatter.useoffset": False,
    "grid.color": "#e6e9ec",
    "legend.frameon": False,
}


def _url(figure: Figure) -> str:
    svg = io.BytesIO()
    figure.savefig(
        svg, format="svg", dpi=PICTURE_DPI, metadata=dict.fromkeys(("Date", "Creator", "Format", "Type"))
    )
    return data_url("image/svg+xml", svg.getvalue())


def _figure(height_in: float) -> Figure:
    return Figure((WIDTH_IN, height_in), layout="constrained")


def _east_north(local: LocalFrame, positions: Sequence[Vec2]) -> Array:
    return np.array(local.to_ne(*np.array(positions).T))[::-1]


def flight_map(
    digest: LogDigest,
    local: LocalFrame,
    covered: Sequence[Array] | SearchedGround,
    finds: Sequence[ReportedFind],
    markers: Sequence[Vec2],
    mosaic: Mosaic | None = None,
) -> str:
    """The whole flight, and beside it the finds at a scale that shows their ellipses."""
    figure = _figure(5.4)
    confirmed = [find for find in finds if find.target.status.counts_as_confirmed] or finds
    panels = figure.subplots(1, 2 if confirmed else 1, squeeze=False)[0]
    for axes in panels:
        shading = covered.draw(axes, local) if isinstance(covered, SearchedGround) else None
        _draw_flight(axes, digest, local, () if isinstance(covered, SearchedGround) else covered)
        # On the whole flight, the chance of detection matters more than the look of the ground.
        if mosaic and (shading is None or axes is not panels[0]):
            backdrop.draw(axes, mosaic, local)
        _draw_finds(axes, local, finds, markers)
        axes.set(xlabel="east (m)", ylabel="north (m)")
        axes.set_aspect("equal", adjustable="datalim" if axes is panels[0] else "box")
    panels[0].set_title("Whole flight")
    if shading is not None:
        figure.colorbar(shading, ax=panels, shrink=0.7, label="chance of detection (%)")
    if confirmed:
        positions = _east_north(local, [(find.target.lat_deg, find.target.lon_deg) for find in confirmed])
        reach_m = 0.6 * np.ptp(positions, axis=1).max() + max(
            3 * max(f.ellipse.major_m for f in confirmed), 10
        )
        east, north = (positions.min(axis=1) + positions.max(axis=1)) / 2
        panels[1].set(xlim=(east - reach_m, east + reach_m), ylim=(north - reach_m, north + reach_m))
        panels[1].set_title("Finds, with their 95% ellipses")
    handles, labels = panels[0].get_legend_handles_labels()
    legend = dict(zip(labels, handles, strict=True))
    figure.legend(legend.values(), legend.keys(), loc="outside lower center", ncols=len(legend))
    return _url(figure)


def _draw_flight(axes: Any, digest: LogDigest, local: LocalFrame, covered: Sequence[Array]) -> None:
    if covered:
        outlines = [polygon[:, ::-1] for polygon in covered]
        edge = "#a9c6e3" if len(covered) < 100 else PALE_BLUE
        axes.add_collection(PolyCollection(outlines, fc=PALE_BLUE, ec="none", label="seen", zorder=0))
        axes.add_collection(PolyCollection(outlines[:100], fc="none", ec=edge, lw=0.5, zorder=0.1))
    for plan in digest.plans.items:
        axes.plot(*_east_north(local, plan.path_lat_lon_deg), color=GREY, lw=0.7, ls=":", label="planned")
    track = _east_north(local, [(state.lat_deg, state.lon_deg) for state in digest.track.items])
    axes.plot(*track, color=BLUE, lw=1, label="track")
    axes.plot(*track[:, 0], "^", color=BLUE, label="start")


def _draw_finds(axes: Any, local: LocalFrame, finds: Sequence[ReportedFind], markers: Sequence[Vec2]) -> None:
    for find in finds:
        target, ellipse = find.target, find.ellipse
        north, east = local.to_ne(target.lat_deg, target.lon_deg)
        is_rejected = target.status is FindStatus.REJECTED
        colour, label = (
            (RED, "confirmed") if target.status.counts_as_confirmed else (GREY, target.status.value)
        )
        size_m = 2 * ellipse.major_m, 2 * ellipse.minor_m
        axes.add_patch(
            patches.Ellipse(
                (east, north),
                *size_m,
                angle=90 - ellipse.bearing_deg,
                ec=colour,
                fill=False,
                path_effects=HALO,
            )
        )
        axes.plot(
            east, north, "X" if is_rejected else "o", color=colour, ms=6 if is_rejected else 4, label=label
        )
        if target.confirmed:
            name = f"{target.name} rejected" if is_rejected else target.name
            axes.annotate(
                name,
                (east, north),
                (5, 3),
                textcoords="offset points",
                color=colour,
                weight="bold",
                path_effects=HALO,
            )
    if markers:
        axes.plot(*_east_north(local, markers), "x", color=GREEN, label="true position")


def uncertainty(finds: Sequence[ReportedFind], start_s: float) -> str:
    figure = _figure(2.8)
    axes = figure.subplots()
    for find in finds[:MAX_CURVES]:
        times_s = [time_s - start_s for time_s, _ in find.history]
        radii_m = [Ellipse.holding_95(estimate.covariance_ne_m2).major_m for _, estimate in find.history]
        style: Any = {"drawstyle": "steps-post", "label": find.target.name}
        (curve,) = axes.plot(times_s, radii_m, marker=".", ms=4, **style)
        if find.truth and not find.target.moving:
            errors_m: Any = [find.error_of(estimate) for _, estimate in find.history]
            style["label"] = "its true error"
            axes.plot(times_s, errors_m, ls="--", lw=1, color=curve.get_color(), **style)
    axes.set(xlabel="time (s)", ylabel="95% radius (m)", ylim=(0, 1.05 * axes.get_ylim()[1]))
    figure.legend(loc="outside right upper")
    return _url(figure)


def biases(series: Sequence[tuple[str, Array, Array]], times_s: Array) -> str:
    """One panel for each title, value and standard deviation."""
    figure = _figure(3.8)
    panels = figure.subplots(2, math.ceil(len(series) / 2), sharex=True, squeeze=False)
    for axes, (title, value, sigma) in zip(panels.flat, series, strict=False):
        axes.fill_between(times_s, value - 2 * sigma, value + 2 * sigma, color=PALE_BLUE, lw=0, step="post")
        axes.plot(times_s, value, color=BLUE, drawstyle="steps-post")
        axes.set_title(title)
    for axes in panels[-1]:
        axes.set_xlabel("time (s)")
    return _url(figure)


def timing(times_s: Array, busy_ms: Array, period_ms: float) -> str:
    figure = _figure(2.8)
    spread, course = figure.subplots(1, 2)
    floor_ms = max(busy_ms.min(), 0.01)
    edges_ms = np.geomspace(floor_ms, 1.2 * max(busy_ms.max(), period_ms), 50)
    spread.stairs(np.histogram(np.maximum(busy_ms, floor_ms), edges_ms)[0], edges_ms, fill=True, color=BLUE)
    spread.axvline(period_ms, color=RED, lw=1)
    spread.set(xscale="log", yscale="log", xlabel="step time (ms)", ylabel="steps", ylim=(0.7, None))
    for axis in (spread.xaxis, spread.yaxis):
        axis.set_major_locator(LogLocator())
        axis.set_major_formatter(FuncFormatter(lambda value, _: f"{value:g}"))
        axis.set_minor_formatter(NullFormatter())
    starts = np.arange(0, len(busy_ms), math.ceil(len(busy_ms) / MAX_TIME_BINS))
    course.plot(times_s[starts], np.maximum.reduceat(busy_ms, starts), color=BLUE, lw=0.8)
    course.axhline(period_ms, color=RED, lw=1, label="loop period")
    course.set(xlabel="time (s)", ylabel="slowest step (ms)", ylim=(0, 1.1 * max(busy_ms.max(), period_ms)))
    figure.legend(loc="outside right upper")
    return _url(figure)
