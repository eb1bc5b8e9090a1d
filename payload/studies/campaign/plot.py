"""One panel for each figure: its value and interval across the cases, or along the last swept parameter."""

import io
import math
import textwrap
from collections import defaultdict
from collections.abc import Sequence
from dataclasses import replace

import matplotlib
import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from payload.studies.campaign.summary import FigureResult

MAX_PANELS = 36
MAX_COLUMNS = 3
PANEL_INCHES = (4.8, 3.4)
TITLE_CHARACTERS = 50


def plot_png(title: str, findings: Sequence[FigureResult]) -> bytes:
    panels = defaultdict(list)
    for finding in findings:
        panels[finding.figure.label].append(finding)
    shown = list(panels.items())[:MAX_PANELS]
    columns = min(MAX_COLUMNS, math.ceil(math.sqrt(len(shown))))
    rows = math.ceil(len(shown) / columns)
    picture = io.BytesIO()
    with matplotlib.rc_context({"text.parse_math": False}):
        sheet = Figure((PANEL_INCHES[0] * columns, PANEL_INCHES[1] * rows), layout="constrained")
        sheet.suptitle(f"{title}\nbars: 95% intervals; red: goals")
        for position, (label, own) in enumerate(shown, 1):
            axes = sheet.add_subplot(rows, columns, position)
            axes.set_title(textwrap.fill(label, TITLE_CHARACTERS), fontsize="medium")
            axes.grid(alpha=0.3)
            (_draw_sweep if own[0].point.swept else _draw_cases)(axes, own)
        sheet.savefig(picture, format="png", dpi=110)
    return picture.getvalue()


def _draw_cases(axes: Axes, findings: Sequence[FigureResult]) -> None:
    _draw_series(axes, [finding.point.name for finding in findings], findings, linestyle="none")
    axes.margins(x=0.2)
    axes.tick_params(axis="x", labelrotation=30 if len(findings) > 3 else 0)


def _draw_sweep(axes: Axes, findings: Sequence[FigureResult]) -> None:
    *others, along = findings[0].point.swept
    numeric = all(type(finding.point.swept[along]) in (int, float) for finding in findings)
    series = defaultdict(list)
    for finding in sorted(findings, key=lambda one: one.point.swept[along]) if numeric else findings:
        point = finding.point
        series[replace(point, swept={key: point.swept[key] for key in others}).name].append(finding)
    for name, own in series.items():
        values = [finding.point.swept[along] for finding in own]
        _draw_series(axes, values if numeric else list(map(str, values)), own, label=name)
    axes.set_xlabel(along)
    axes.legend(fontsize="small")


def _draw_series(
    axes: Axes,
    positions: list,
    findings: Sequence[FigureResult],
    label: str | None = None,
    linestyle: str = "-",
) -> None:
    numbers = np.array([(one.estimate.value, one.estimate.low, one.estimate.high) for one in findings])
    value, low, high = np.where(np.isfinite(numbers), numbers, np.nan).T
    bars = np.nan_to_num(np.abs([value - low, high - value]))
    axes.errorbar(positions, value, bars, marker="o", capsize=4, linestyle=linestyle, label=label)
    for goals in ([one.figure.at_least for one in findings], [one.figure.at_most for one in findings]):
        axes.plot(positions, np.array(goals, float), "_", color="red", markersize=24)
