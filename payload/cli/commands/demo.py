"""`payload demo`."""

import contextlib
import secrets
from pathlib import Path
from typing import Annotated

import typer

from payload.cli.monitoring import DEFAULT_PORT, LOOPBACK, Browser, Port, announce, check_installed
from payload.cli.options import check_folder


def command(
    name: Annotated[str, typer.Argument(help="Which flight: search or landing.")] = "search",
    out: Annotated[Path, typer.Option("--out", "-o", help="Folder for the targets, log and report.")] = Path(
        "out"
    ),
    seed: Annotated[int, typer.Option(min=0, help="Another seed gives other gusts and sensor errors.")] = 0,
    live: Annotated[
        bool, typer.Option("--live", help="Fly in real time and open the monitor on it. Leaves no files.")
    ] = False,
    port: Port = DEFAULT_PORT,
    browser: Browser = True,
) -> None:
    """Fly the real pipeline in the simulator, and compare its answers with the truth."""
    from payload.cli.sim_output import fly, report
    from payload.sim.demos import find_demo

    if live:
        _fly_live(name, seed, port, browser)
        return
    demo = find_demo(name)
    check_folder(out)
    print(demo.summary, flush=True)
    flight = demo.make(seed)
    log_path = fly(flight, out, "demo", demo.hook)
    print(demo.verdict(flight), flush=True)
    if log_path:
        report(flight, log_path)


def _fly_live(name: str, seed: int, port: int, browser: bool) -> None:
    check_installed()
    from payload.ground.monitor.relay import Relay
    from payload.ground.monitor.server import ServerAddress, listen, serve
    from payload.ground.monitor.station import Station
    from payload.sim.demos import find_demo
    from payload.sim.live.watched import WatchedFlight

    demo, address = find_demo(name), ServerAddress(LOOPBACK, port)
    listen(address).close()  # a port that is taken is refused before the long wait
    print("Getting ready (a first run also compiles)", flush=True)
    with (
        contextlib.closing(WatchedFlight((demo.make_live or demo.make)(seed), demo.hook)) as flight,
        contextlib.closing(Relay(Station(secrets.randbits(32)), [flight.url])) as relay,
    ):
        serve(relay, address, None, lambda url: announce(url, browser), "Simulated flight")
