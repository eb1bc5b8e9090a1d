"""`payload report`."""

from pathlib import Path
from typing import Annotated

import typer

from payload.cli.results import can_report
from payload.errors import InputError
from payload.extras import GROUND_EXTRA


def command(
    log: Annotated[Path, typer.Argument(help="A payload log (.mcap), or a folder that holds just one.")],
    out: Annotated[
        Path | None,
        typer.Option("--out", "-o", help="The page to write. By default, the log's name with .html."),
    ] = None,
) -> None:
    """Write a flight's report as one HTML file that needs no network."""
    if not can_report():
        raise InputError(f"a report needs {GROUND_EXTRA}")

    from payload.cli.flights import log_alone_in
    from payload.ground.report import write_report

    log = log_alone_in(log) or log
    if not log.is_file():
        raise InputError(f"{log} is not a file; name a payload log (.mcap)")
    page = out or log.with_suffix(".html")
    if page.is_dir():
        page /= "report.html"
    if page.suffix.lower() == ".mcap" or (page.exists() and page.samefile(log)):
        raise InputError(f"the report would overwrite a log, {page}; choose another --out")
    write_report(log, page)
    print(f"Wrote {page}")
