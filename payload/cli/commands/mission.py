"""`payload mission`: missions to and from the autopilot, and between file formats."""

import json
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Annotated, Any

import typer

from payload.adapters.formats.plans.mission_file import check_mission_name, load_mission, save_mission
from payload.adapters.mavlink.mission_client import MissionClient, connect
from payload.adapters.mavlink.mission_transfer import MissionError
from payload.adapters.settings_file import load_settings
from payload.cli.options import Config, Force, Json, check_new, numbers
from payload.cli.terminal import failing_on
from payload.coordinates import read_position
from payload.errors import InputError
from payload.records.requests import Waypoint
from payload.settings.link import URL_FORMS

command = typer.Typer(
    help="Download, upload, convert and plan missions.", no_args_is_help=True, add_completion=False
)

Source = Annotated[Path, typer.Argument(help="A QGroundControl .plan or a WPL 110 file.")]
Destination = Annotated[Path, typer.Argument(help="Ends in .plan, or for WPL 110 in .waypoints or .txt.")]
Url = Annotated[str | None, typer.Option("--link", help=f"In place of link.url: {URL_FORMS}.")]
Wait = Annotated[float, typer.Option(min=0.1, max=3600, help="Seconds to wait for the aircraft's heartbeat.")]


@command.command()
def download(
    file: Destination,
    config: Config = None,
    url: Url = None,
    wait: Wait = 10.0,
    force: Force = False,
    as_json: Json = False,
) -> None:
    """Save the autopilot's mission to a file."""
    _check_destination(file, force)
    with _client(config, url, wait) as client:
        mission = client.download()
    save_mission(mission, file)
    _say(as_json, f"Saved {len(mission.items)} items to {file}", items=len(mission.items), file=str(file))


@command.command()
def upload(
    file: Source, config: Config = None, url: Url = None, wait: Wait = 10.0, as_json: Json = False
) -> None:
    """Save the autopilot's mission, replace it with the file's, and read that back to verify it."""
    mission = load_mission(file, to_fly=True)
    if not mission.items:
        raise InputError(f"the mission {file} has no items")
    with _client(config, url, wait) as client:
        saved = client.upload(mission)
    earlier = f"The earlier mission is in {saved}" if saved else "There was no earlier mission."
    text = f"Uploaded and verified {len(mission.items)} items. {earlier}"
    _say(as_json, text, items=len(mission.items), earlier_mission=saved and str(saved))


@command.command()
def convert(source: Source, destination: Destination, force: Force = False, as_json: Json = False) -> None:
    """Write a mission in the other format. Surveys become waypoints; fence and rally points stay behind."""
    _check_destination(destination, force)
    mission = load_mission(source)
    save_mission(mission, destination)
    items = len(mission.items)
    _say(as_json, f"Wrote {items} items to {destination}", items=items, file=str(destination))


@command.command()
def lawnmower(
    file: Destination,
    home: Annotated[str, typer.Option(help="Where it takes off: POSITION,METRES above sea level.")],
    config: Config = None,
    force: Force = False,
    as_json: Json = False,
) -> None:
    """Write the lawnmower over search.area as a mission. It has no take-off and no landing."""
    from payload.ground.lawnmower import plan_lawnmower

    _check_destination(file, force)
    planned = plan_lawnmower(load_settings(config), _home(home))
    save_mission(planned.mission, file)
    items, sweep = len(planned.mission.items), planned.sweep
    text = (
        f"Wrote {items} waypoints to {file}: lanes {planned.spacing_m:.0f} m apart, "
        f"{sweep.height_m:.0f} m up, over {planned.reachable_share:.0%} of the area. "
        f"Fly them at {sweep.speed_m_s:g} m/s."
    )
    facts = {"spacing_m": planned.spacing_m, "height_m": sweep.height_m, "speed_m_s": sweep.speed_m_s}
    _say(as_json, text, items=items, file=str(file), reachable_share=planned.reachable_share, **facts)


def _home(text: str) -> Waypoint:
    position, _, height = text.rpartition(",")
    try:
        return Waypoint(*read_position(position), *numbers("its height", height, "METRES"))
    except InputError as error:
        raise InputError(f"--home must be LATITUDE,LONGITUDE,METRES or POSITION,METRES: {error}") from error


def _check_destination(path: Path, force: bool) -> None:
    check_mission_name(path)
    check_new(path, force)


@contextmanager
def _client(config: Path | None, url: str | None, wait_s: float) -> Iterator[MissionClient]:
    link = load_settings(config).link
    link = link.model_copy(update={"url": url or link.url})
    with (
        failing_on(MissionError),
        connect(link, wait_s) as client,
    ):
        yield client


def _say(as_json: bool, text: str, **facts: Any) -> None:
    print(json.dumps(facts) if as_json else text)
