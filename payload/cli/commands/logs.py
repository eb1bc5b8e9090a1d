"""`payload logs`: list the aircraft's logs, pull them and export them."""

import contextlib
import json
import logging
from collections.abc import Iterator, Sequence
from dataclasses import asdict
from pathlib import Path
from typing import Annotated, Any

import typer
from rich.filesize import decimal
from rich.progress import DownloadColumn, TransferSpeedColumn

from payload.adapters.flight_log.pulled import PHOTO_FOLDER
from payload.cli.options import Force, Json, check_new
from payload.cli.terminal import failing_on, progress_bar
from payload.errors import InputError
from payload.ground.logs.pull import delete_if_verified, pull_file
from payload.ground.logs.shell import TransferError
from payload.ground.logs.store import SERVICE_FOLDER, Store, StoredFile, StoredLog

log = logging.getLogger(__name__)

command = typer.Typer(help="List, pull and export flight logs.", no_args_is_help=True, add_completion=False)

Source = Annotated[
    str, typer.Argument(help=f"USER@HOST for {SERVICE_FOLDER} there, USER@HOST:FOLDER, or a folder here.")
]
SshOptions = Annotated[
    list[str] | None, typer.Option("--ssh-option", help="For ssh's -o, such as Port=2222. May be repeated.")
]


@command.command("list")
def list_logs(source: Source, ssh_options: SshOptions = None, as_json: Json = False) -> None:
    """Show each log's size, and whether it is closed and has been pulled."""
    with _store(source, ssh_options) as store:
        logs = store.logs()
    if as_json:
        print(json.dumps([asdict(entry) for entry in logs]))
        return
    for entry in logs:
        state = "closed" if entry.closed else "recording or cut short" if entry.recording else "cut short"
        pulled = ", pulled" if entry.pulled else ""
        print(f"{entry.log.name}  {decimal(entry.log.size_bytes):>9}  {state}{pulled}")
    if not logs:
        print(f"No logs in {source}")


@command.command()
def pull(
    source: Source,
    numbers: Annotated[list[int] | None, typer.Argument(help="Which logs; all by default.")] = None,
    out: Annotated[Path, typer.Option("--out", "-o", help="The folder to copy into.")] = Path("logs"),
    delete: Annotated[bool, typer.Option("--delete", help="Delete each original once verified.")] = False,
    ssh_options: SshOptions = None,
    as_json: Json = False,
) -> None:
    """Copy logs, newest first, then their photos, and verify them. Run it again to resume."""
    with _store(source, ssh_options) as store:
        if store.local_folder and store.local_folder.resolve() == out.resolve():
            raise InputError(f"--out is the folder that the logs are in, {out}")
        chosen = _chosen(store.logs(), numbers or (), source)
        out.mkdir(parents=True, exist_ok=True)
        reports = []
        for entry in reversed(chosen):
            reports.append(report := _pull(store, entry, out, delete))
            if not as_json:
                deleted = ", original deleted" if report["deleted"] else ""
                print(f"{report['path']}: verified, {decimal(report['fetched_bytes'])} fetched{deleted}")
        photos = store.photos(numbers or ())
        _pull_photos(store, photos, out, delete)
    if as_json:
        print(json.dumps(reports))
    elif photos:
        print(f"{out / PHOTO_FOLDER}: {len(photos)} verified{', originals deleted' if delete else ''}")
    elif not reports:
        print(f"No logs in {source}")


@command.command()
def export(
    log_file: Annotated[Path, typer.Argument(metavar="LOG", help="A payload log (.mcap).")],
    files: Annotated[list[Path], typer.Argument(help="Each ends in .geojson, .kml, .gpx, .csv or .tlog.")],
    tentative: Annotated[bool, typer.Option("--tentative", help="Include unconfirmed targets.")] = False,
    force: Force = False,
    rejected: Annotated[
        bool, typer.Option("--rejected", help="Include rejected finds in GPX and KML too, marked as such.")
    ] = False,
    searched: Annotated[
        bool, typer.Option("--searched", help="Add the searched ground to GeoJSON, KML and GPX.")
    ] = False,
) -> None:
    """Write a log's targets and track, or its MAVLink packets, for other programs."""
    from payload.adapters.flight_log.reader import FlightLog
    from payload.ground.logs import export as formats

    for path in files:
        if path.suffix.lower() not in formats.SUFFIXES:
            raise InputError(f"{path} must end in one of {', '.join(formats.SUFFIXES)}")
        check_new(path, force)
    flight = FlightLog(log_file)
    for path in files:
        print(f"Wrote {formats.export(flight, path, tentative, rejected, searched)} to {path}")
    for note in flight.damage():
        log.warning(note)


@contextlib.contextmanager
def _store(source: str, ssh_options: Sequence[str] | None) -> Iterator[Store]:
    with failing_on(TransferError), contextlib.closing(Store(source, ssh_options or ())) as store:
        yield store


def _chosen(logs: list[StoredLog], numbers: Sequence[int], source: str) -> list[StoredLog]:
    if missing := set(numbers) - {entry.number for entry in logs}:
        raise InputError(f"{source} has no log {min(missing)}; see `payload logs list`")
    return [entry for entry in logs if entry.number in numbers or not numbers]


def _pull_photos(store: Store, photos: Sequence[StoredFile], folder: Path, delete: bool) -> None:
    with progress_bar(DownloadColumn(), TransferSpeedColumn()) as bar:
        task = bar.add_task(PHOTO_FOLDER, total=sum(photo.size_bytes for photo in photos))
        for photo in photos:
            pull_file(store, photo, folder, lambda _: None)
            bar.advance(task, photo.size_bytes)
            if delete:  # a photo never changes once it has its name, so it needs no second check
                store.delete([photo.name])


def _pull(store: Store, entry: StoredLog, folder: Path, delete: bool) -> dict[str, Any]:
    copies = []
    with progress_bar(DownloadColumn(), TransferSpeedColumn()) as bar:
        task = bar.add_task(entry.log.name, total=entry.log.size_bytes)
        # The files beside a log that is being recorded keep changing, and can be rebuilt from the log.
        for file in entry.files[:1] if entry.recording else entry.files:
            bar.reset(task, description=file.name, total=file.size_bytes)
            copies.append(pull_file(store, file, folder, lambda done: bar.update(task, completed=done)))
    deleted = delete and delete_if_verified(store, entry, copies)
    if delete and not deleted:
        log.warning("%s is not deleted, since it may still be being recorded", entry.log.name)
    if not deleted and not store.mark_pulled(entry):
        log.warning("cannot mark %s as pulled, so the aircraft's quota will keep its finds", entry.log.name)
    fetched_bytes = sum(copy.fetched_bytes for copy in copies)
    return {
        "path": str(copies[0].path),
        "sha256": copies[0].sha256,
        "fetched_bytes": fetched_bytes,
        "deleted": deleted,
    }
