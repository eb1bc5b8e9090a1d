"""`payload task`: give an aircraft its task over the radio, and see what it will do with it."""

import contextlib
import json
import sys
from collections.abc import Iterator
from dataclasses import asdict
from pathlib import Path
from typing import Annotated

import typer

from payload.adapters.assets import load_assets
from payload.adapters.downlink.setup import describe_setup
from payload.adapters.files import write_atomically
from payload.adapters.mavlink.signing import signer_for
from payload.adapters.settings_file import load_settings
from payload.cli.options import Force, Json, check_new, check_range, numbers
from payload.cli.task_output import as_geojson, preview_lines, task_lines
from payload.cli.terminal import FAILED, failing_on, printable, progress_bar
from payload.coordinates import read_position
from payload.errors import InputError
from payload.ground.tasking import preview as planning
from payload.ground.tasking.client import AircraftTask, NoAnswer, TaskClient
from payload.ground.tasking.current import effective
from payload.ground.tasking.sender import SendStatus
from payload.ground.tasking.task_file import load_tasking
from payload.records.tasking import Tasking
from payload.settings.downlink import DEFAULT_SYSTEM_ID
from payload.settings.link import URL_FORMS

DEFAULT_LINK = "udpin:127.0.0.1:14551"

command = typer.Typer(
    help="Preview, send and read back a task: area, keep-out zones, colours, landing site and limits.",
    no_args_is_help=True,
    add_completion=False,
)

File = Annotated[Path, typer.Argument(help="A task file (TOML).")]
Link = Annotated[str, typer.Option(help=f"The radio: {URL_FORMS}.")]
KeyFile = Annotated[Path | None, typer.Option(help="The payload's MAVLink signing key.")]
Aircraft = Annotated[int | None, typer.Option(min=1, max=255, help="Its system id, if several are heard.")]
SystemId = Annotated[
    int, typer.Option(min=1, max=254, help="This program's MAVLink id; not a running monitor's.")
]
Wait = Annotated[float, typer.Option(min=0.1, max=3600, help="Seconds to wait for the payload to be heard.")]
Out = Annotated[Path | None, typer.Option(help="Also write it as GeoJSON.")]
OWN_SYSTEM_ID = DEFAULT_SYSTEM_ID - 1


@command.command()
def send(
    file: File,
    link: Link = DEFAULT_LINK,
    key_file: KeyFile = None,
    aircraft: Aircraft = None,
    system_id: SystemId = OWN_SYSTEM_ID,
    wait: Wait = 30.0,
    as_json: Json = False,
) -> None:
    """Replace the aircraft's task, and read it back. It starts nothing; a search under way follows it."""
    tasking = load_tasking(file)
    with _client(link, key_file, system_id, aircraft, wait) as client:
        _send(client, tasking, as_json)


@command.command()
def clear(
    link: Link = DEFAULT_LINK,
    key_file: KeyFile = None,
    aircraft: Aircraft = None,
    system_id: SystemId = OWN_SYSTEM_ID,
    wait: Wait = 30.0,
    as_json: Json = False,
) -> None:
    """Return the aircraft to its settings file. The task's keep-out zones no longer apply."""
    with _client(link, key_file, system_id, aircraft, wait) as client:
        _send(client, Tasking(), as_json)


@command.command()
def show(
    link: Link = DEFAULT_LINK,
    key_file: KeyFile = None,
    aircraft: Aircraft = None,
    system_id: SystemId = OWN_SYSTEM_ID,
    wait: Wait = 30.0,
    out: Out = None,
    force: Force = False,
    as_json: Json = False,
) -> None:
    """Read the task in force, with what it leaves to the aircraft's settings filled in."""
    if out:
        check_new(out, force)
    with _client(link, key_file, system_id, aircraft, wait) as client:
        state = client.read()
    if out:
        write_atomically(out, json.dumps(as_geojson(effective(state.in_force.tasking, state.setup))))
    _print_task(state, as_json)


@command.command()
def preview(
    file: File,
    config: Annotated[
        Path | None,
        typer.Option(
            "--config", "-c", help="The aircraft's settings file. Without it, the aircraft is asked."
        ),
    ] = None,
    home: Annotated[str | None, typer.Option(metavar="POSITION", help="Default: the aircraft's.")] = None,
    wind: Annotated[str, typer.Option(metavar="N,E", help="The air's velocity, in m/s.")] = "0,0",
    link: Link = DEFAULT_LINK,
    key_file: KeyFile = None,
    aircraft: Aircraft = None,
    system_id: SystemId = OWN_SYSTEM_ID,
    wait: Wait = 30.0,
    out: Out = None,
    force: Force = False,
    as_json: Json = False,
) -> None:
    """Check a task, and plan its path, time and probability of detection. Nothing is sent."""
    tasking, (north_m_s, east_m_s) = load_tasking(file), numbers("--wind", wind, "NORTH,EAST")
    check_range("--wind's speed", abs(complex(north_m_s, east_m_s)), 0, 50, "m/s")
    home_deg, start_deg, terrain = read_position(home) if home else None, None, None
    if out:
        check_new(out, force)
    if config:
        settings = load_settings(config)
        assets = load_assets(settings)
        setup, terrain = describe_setup(settings, assets), assets.terrain
    else:
        with _client(link, key_file, system_id, aircraft, wait) as client:
            state = client.read()
        setup, home_deg, start_deg = (
            state.setup,
            home_deg or state.home_deg,
            None if home else state.position_deg,
        )
    if home_deg is None:
        raise InputError("the aircraft's home is not known; give --home")
    planned = planning.preview(tasking, setup, home_deg, start_deg, (north_m_s, east_m_s), terrain)
    task = effective(tasking, setup)
    if out:
        write_atomically(out, json.dumps(as_geojson(task, planned.path_deg)))
    if as_json:
        print(json.dumps({"task": asdict(task), **asdict(planned)}))
    else:
        _print_lines(*task_lines(task, setup.settings.guidance.fence_radius_m), *preview_lines(planned))


@contextlib.contextmanager
def _client(
    link: str, key_file: Path | None, system_id: int, aircraft: int | None, wait_s: float
) -> Iterator[TaskClient]:
    client = TaskClient(link, signer_for(key_file, "--key-file"), system_id, aircraft, wait_s)
    with contextlib.closing(client), failing_on(NoAnswer):
        yield client


def _send(client: TaskClient, tasking: Tasking, as_json: bool) -> None:
    with progress_bar() as bar:
        row = bar.add_task("Sending", total=1.0)
        ticket = client.send(tasking, lambda now: bar.update(row, completed=now.progress))
    if ticket.status is not SendStatus.APPLIED:
        print(printable(f"error: {ticket.status.value}: {ticket.reason}"), file=sys.stderr)
        raise typer.Exit(FAILED)
    try:
        _print_task(client.read(), as_json)
    except NoAnswer as error:
        raise NoAnswer(f"the task is applied, but the aircraft's settings were not heard: {error}") from error


def _print_task(state: AircraftTask, as_json: bool) -> None:
    in_force, task = state.in_force, effective(state.in_force.tasking, state.setup)
    if as_json:
        print(json.dumps({"number": in_force.number, "warning": in_force.warning, "task": asdict(task)}))
        return
    name = f' "{task.name}"' if task.name else ""
    title = (
        f"Task {in_force.number}{name} is in force"
        if in_force.number
        else "No task: the settings are in force"
    )
    warning = [f"Warning: {in_force.warning}"] if in_force.warning else []
    _print_lines(title, *task_lines(task, state.setup.settings.guidance.fence_radius_m), *warning)


def _print_lines(*lines: str) -> None:
    print(*map(printable, lines), sep="\n")
