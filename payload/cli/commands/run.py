"""`payload run`."""

import gc
import signal
import sys
from pathlib import Path
from typing import Annotated

import typer

from payload.adapters.settings_file import load_settings
from payload.cli.options import Config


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

    gc.disable()  # imports leave no garbage, and looking for it slows the start
    from payload.runtime.service import serve  # takes a second, and a stop during it is as clean as any

    gc.freeze()
    gc.enable()
    targets = serve(settings, out or settings.record.folder, lambda: bool(signals))
    from payload.cli.results import print_targets  # its tables would only slow the start

    print_targets(targets)
