"""`payload replay`."""

import logging
from pathlib import Path
from typing import Annotated

import typer

from payload.adapters.formats.results.mosaic_file import MOSAIC_NAME
from payload.adapters.formats.results.search_map_file import GEOTIFF_NAME
from payload.cli.flights import LogFile, TimeOffset, open_flight
from payload.cli.options import Config, check_folder
from payload.cli.results import leave_report, print_targets
from payload.cli.terminal import progress
from payload.records.targets import Outcome
from payload.runtime.outputs import TARGETS_NAME
from payload.runtime.replay.player import OUTPUT_NAME, Replayed, play

OUTPUT_NAMES = (TARGETS_NAME, f"{OUTPUT_NAME}.mcap", "report.html", GEOTIFF_NAME, MOSAIC_NAME)

log = logging.getLogger(__name__)


def command(
    flight: Annotated[Path, typer.Argument(help="A payload log (.mcap), or a folder of frames.")],
    out: Annotated[Path, typer.Option("--out", "-o", help="Folder for the targets, log and report.")],
    config: Config = None,
    log_file: LogFile = None,
    time_offset: TimeOffset = 0.0,
    adjust: Annotated[
        bool | None,
        typer.Option(
            "--adjust/--no-adjust",
            help="Correct every pose by the ground features that the frames share. Default: a folder is "
            "adjusted, and a payload log gives the targets that it gave before.",
        ),
    ] = None,
    mosaic: Annotated[
        bool, typer.Option("--mosaic", help=f"Also write the frames as {MOSAIC_NAME}, a GeoTIFF.")
    ] = False,
) -> None:
    """Find and locate markers in a recorded flight.

    A folder holds frames with one .tlog, .bin or .ulg, or drone photos that carry their own pose.
    """
    check_folder(out)
    results = [out / name for name in OUTPUT_NAMES]
    with (
        open_flight(flight, config, log_file, time_offset, results) as recording,
        progress("Replaying", "replayed") as show,
    ):
        replayed = play(recording, out, show, adjust, mosaic)
    if adjust is None and recording.is_log and not recording.adjustment:
        log.info("this is the flight as it was flown; --adjust corrects its poses by the frames in the log")
    _print_summary(replayed)
    leave_report(replayed.log_path)


def _print_summary(replayed: Replayed) -> None:
    print(f"Frames replayed: {replayed.frames}")
    if replayed.adjustment_summary:
        print(replayed.adjustment_summary)
    for reason, count in replayed.skipped.most_common():
        log.warning("frames skipped (%s): %d", reason.value, count)
    for outcome, count in replayed.outcomes.most_common():
        if outcome not in (Outcome.STARTED, Outcome.FUSED):
            log.info("blobs passed over (%s): %d", outcome.value, count)
    print_targets(replayed.targets)
    if replayed.search_summary:
        print(f"Search: {replayed.search_summary}, mapped in {GEOTIFF_NAME}")
