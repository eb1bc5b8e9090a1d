"""What `replay`, `demo` and `run` print when a flight is over."""

import math
from collections.abc import Mapping, Sequence
from pathlib import Path

from rich import box
from rich.console import Console
from rich.table import Table
from rich.text import Text

from payload.cli.terminal import WIDE
from payload.extras import GROUND_EXTRA, installed
from payload.geometry.ellipse import Ellipse
from payload.records.arrays import Vec2
from payload.records.targets import Target, by_status

MAX_TENTATIVE_ROWS = 5
REPORT_PACKAGES = ("jinja2", "matplotlib")


def print_targets(targets: Sequence[Target], errors_m: Mapping[int, float] | None = None) -> None:
    """Every target, but of the tentative ones only the best. `errors_m` gives a simulation's errors by id."""
    confirmed, tentative, rejected = by_status(targets)
    if targets:
        table = Table(box=box.SIMPLE_HEAD, show_edge=False, pad_edge=False, padding=(0, 0, 0, 1))
        for heading in ("find", "colour", "state", "latitude", "longitude", "95% within", "seen", "size"):
            table.add_column(heading, justify="left" if heading in ("colour", "state") else "right")
        if errors_m is not None:
            table.add_column("true error", justify="right")
        for target in confirmed + tentative[:MAX_TENTATIVE_ROWS] + rejected:
            style = None if target.status.counts_as_confirmed else "dim"
            table.add_row(*map(Text, _cells(target, errors_m)), style=style)
        Console(width=WIDE).print(table)  # a narrow terminal must wrap a coordinate, not cut it
    print(
        f"{len(confirmed)} confirmed, {len(tentative)} tentative"
        + (f", {len(rejected)} rejected" if rejected else "")
    )


def _cells(target: Target, errors_m: Mapping[int, float] | None) -> list[str]:
    state = "REJECTED" if target.accepted is False else target.status.value
    cells = [
        target.name,
        target.colour,
        f"{state}, {math.hypot(*target.velocity_ne_m_s):.1f} m/s" if target.moving else state,
        f"{target.lat_deg:.7f}",
        f"{target.lon_deg:.7f}",
        f"{Ellipse.holding_95(target.covariance_ne_m2).major_m:.1f} m",
        str(target.sightings),
        f"{target.size_m:.1f} m",
    ]
    if errors_m is not None:
        cells.append(f"{errors_m[target.id]:.2f} m" if target.id in errors_m else "")
    return cells


def can_report() -> bool:
    return installed(*REPORT_PACKAGES)


def leave_report(log_path: Path, truth: Sequence[Vec2] = ()) -> None:
    """Write report.html beside a log and say what the folder holds. `truth` is as for `write_report`."""
    from payload.adapters.formats.results.mosaic_file import MOSAIC_NAME
    from payload.adapters.formats.results.search_map_file import GEOTIFF_NAME
    from payload.runtime.outputs import TARGETS_NAME

    report = log_path.with_name("report.html")
    if can_report():
        from payload.ground.report import write_report

        write_report(log_path, report, truth)
    else:
        report.unlink(missing_ok=True)  # it would be another flight's
    names = (TARGETS_NAME, GEOTIFF_NAME, MOSAIC_NAME, log_path.name, report.name)
    *others, last = (name for name in names if log_path.with_name(name).exists())
    lack = "" if report.exists() else f". A report needs {GROUND_EXTRA}."
    print(f"Wrote {', '.join(others)} and {last} in {log_path.parent}{lack}")
