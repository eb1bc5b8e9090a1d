"""`payload run`."""

import contextlib
import gc
import signal
import sys
from pathlib import Path
from typing import Annotated

import typer

from payload.adapters.settings_file import load_settings
from payload.cli.options import Config
from payload.runtime.urgent_start import was_left_on_vision


def command(
    config: Config = None,
    out: Annotated[
        Path | None,
        typer.Option("--out", "-o", help="Folder for logs and targets, in place of record.folder."),
    ] = None,
) -> None:
    """Run the onboard service until Ctrl-C or SIGTERM."""
    signals: list[int] = []  # not an Event, whose lock the interrupted thread might hold
    for stop in (signal.SIGINT, signal.SIGTERM):
        signal.signal(stop, lambda number, _: signals.append(number))
    settings = load_settings(config)
    if sys.stderr.isatty():  # systemd shows this as the unit's status
        print("Loading the kernels (a first run compiles them, which can take minutes)", file=sys.stderr)

    folder = out or settings.record.folder
    gc.disable()  # imports leave no garbage, and looking for it slows the start
    from payload.adapters.mavlink.link import Link

    with contextlib.ExitStack() as stack:
        # Vision cannot be fed before the GPS's status has arrived, which can take half a second. So after
        # a crash on vision, telemetry gathers while the rest is imported.
        link = stack.enter_context(contextlib.closing(Link(settings))) if was_left_on_vision(folder) else None
        from payload.runtime.service import serve  # takes a second, and a stop during it is as clean as any

        gc.freeze()
        gc.enable()
        targets = serve(settings, folder, lambda: bool(signals), link)
    from payload.cli.results import print_targets  # its tables would only slow the start

    print_targets(targets)
