"""`payload sim`."""

import math
import signal
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from payload.adapters.settings_file import load_settings
from payload.cli.options import check_folder
from payload.cli.terminal import printable
from payload.errors import InputError

if TYPE_CHECKING:
    from payload.sim.live.loop import Wiring
    from payload.sim.scenario import Scenario

DEFAULT_LINK, DEFAULT_FRAMES = "udpout:127.0.0.1:14540", "127.0.0.1:5601"
DEFAULT_RADIO = "udpout:127.0.0.1:14551"  # where `payload monitor` listens
MAX_SECONDS = 86_400


def command(
    scenario_file: Annotated[Path, typer.Argument(metavar="SCENARIO", help="Scenario file (TOML).")],
    config: Annotated[
        Path | None,
        typer.Option("--config", "-c", help="Run a payload with these settings in process, at full speed."),
    ] = None,
    out: Annotated[
        Path | None, typer.Option("--out", "-o", help="With --config: folder for targets, log and report.")
    ] = None,
    link: Annotated[
        str | None,
        typer.Option(
            help="Where to be the autopilot: a connection, pty or pty:PATH.", show_default=DEFAULT_LINK
        ),
    ] = None,
    radio: Annotated[
        str | None,
        typer.Option(
            help="A second port, for the monitor or a ground station.",
            show_default=f"{DEFAULT_RADIO}, unless --link is given",
        ),
    ] = None,
    follow: Annotated[
        str | None,
        typer.Option(help="Be only the cameras and rangefinder of the SITL autopilot on this connection."),
    ] = None,
    frames: Annotated[
        str | None, typer.Option(help="Where to serve frames.", show_default=DEFAULT_FRAMES)
    ] = None,
    view: Annotated[
        int | None, typer.Option(min=0, max=65535, help="Also show the view as a web page on this port.")
    ] = None,
    seconds: Annotated[float | None, typer.Option(help="In place of the scenario's duration_s.")] = None,
    seed: Annotated[int | None, typer.Option(min=0, help="In place of the scenario's seed.")] = None,
) -> None:
    """Fly a scenario, in real time for `payload run` or at full speed with --config."""
    from payload.sim.scenario import load_scenario

    live_options = {"--link": link, "--radio": radio, "--follow": follow, "--frames": frames, "--view": view}
    given = [option for option, value in live_options.items() if value is not None]
    if config and given:
        raise InputError(f"{given[0]} is for real time, but --config flies in process; leave one out")
    if out and not config:
        raise InputError("--out needs --config; in real time, `payload run` keeps the log")
    if link and follow:
        raise InputError("--link makes this the autopilot and --follow uses another; leave one out")
    if radio and follow:
        raise InputError("with --follow, connect the monitor to the other simulator; leave --radio out")
    if seconds is not None and not (math.isfinite(seconds) and 0 < seconds <= MAX_SECONDS):
        raise InputError(f"--seconds must be above 0 and at most {MAX_SECONDS}, not {seconds:g}")
    changes = {name: value for name, value in (("duration_s", seconds), ("seed", seed)) if value is not None}
    scenario = load_scenario(scenario_file).model_copy(update=changes)
    if config:
        _in_process(scenario, config, out)
        return
    if view is not None and scenario.camera.frames != "rendered":
        raise InputError(f'--view needs camera.frames = "rendered" in {scenario_file}')

    from payload.sim.live.loop import Wiring

    radio = radio or (None if link or follow else DEFAULT_RADIO)
    _in_real_time(
        scenario, Wiring(follow or link or DEFAULT_LINK, frames or DEFAULT_FRAMES, view, bool(follow), radio)
    )


def _in_process(scenario: "Scenario", config: Path, out: Path | None) -> None:
    from payload.cli.sim_output import fly, report
    from payload.sim.finds import tally
    from payload.sim.flight import Flight

    if out:
        check_folder(out)
    flight = Flight(scenario, load_settings(config))
    log_path = fly(flight, out, "sim")
    print(tally(flight.finds(), flight.markers), flush=True)
    if log_path:
        report(flight, log_path)


def _in_real_time(scenario: "Scenario", wiring: "Wiring") -> None:
    from payload.sim.live.loop import run_live

    signals: list[int] = []
    stops = (signal.SIGINT, signal.SIGTERM)
    earlier = [signal.signal(stop, lambda number, _: signals.append(number)) for stop in stops]
    try:
        run_live(scenario, load_settings(scenario.settings), wiring, _say, lambda: bool(signals))
    finally:
        for stop, handler in zip(stops, earlier, strict=True):
            signal.signal(stop, handler)


def _say(line: str) -> None:
    print(printable(line), flush=True)
