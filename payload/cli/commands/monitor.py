"""`payload monitor`."""

import contextlib
import re
import secrets
from pathlib import Path
from typing import Annotated

import typer

from payload.adapters.files import read_text
from payload.cli.monitoring import DEFAULT_PORT, LOOPBACK, Browser, Port, announce, check_installed
from payload.errors import InputError
from payload.settings.downlink import DEFAULT_SYSTEM_ID
from payload.settings.link import URL_FORMS

DEFAULT_LINK = "udpin:127.0.0.1:14551"
TOKEN = re.compile(r"[A-Za-z0-9_-]{16,128}")


def command(
    link: Annotated[
        list[str] | None,
        typer.Option(help=f"A radio: {URL_FORMS}. Repeat it for more.", show_default=DEFAULT_LINK),
    ] = None,
    forward: Annotated[
        list[str] | None,
        typer.Option(help="Share the link with a ground station, as udpout:127.0.0.1:14550. Repeatable."),
    ] = None,
    background: Annotated[Path | None, typer.Option(help="A map: raster MBTiles or a GeoTIFF.")] = None,
    key_file: Annotated[Path | None, typer.Option(help="The payload's MAVLink signing key.")] = None,
    system_id: Annotated[
        int, typer.Option(min=1, max=254, help="The monitor's MAVLink id; not the ground station's.")
    ] = DEFAULT_SYSTEM_ID,
    host: Annotated[
        str, typer.Option(help="Serve on this address. Beyond loopback, with a token.")
    ] = LOOPBACK,
    port: Port = DEFAULT_PORT,
    token_file: Annotated[
        Path | None, typer.Option(help="Holds the page's token, in place of a new one at each start.")
    ] = None,
    browser: Browser = True,
) -> None:
    """Show the flight, its finds and its controls on a web page fed by MAVLink."""
    check_installed()
    from payload.adapters.mavlink.signing import signer_for
    from payload.ground.monitor.background import open_background
    from payload.ground.monitor.guard import is_loopback
    from payload.ground.monitor.relay import Relay
    from payload.ground.monitor.station import Station

    token = (
        _read_token(token_file) if token_file else None if is_loopback(host) else secrets.token_urlsafe(16)
    )
    signer = signer_for(key_file, "--key-file")
    tiles = open_background(background) if background else None
    station = Station(secrets.randbits(32), system_id, signer)
    with contextlib.closing(Relay(station, link or [DEFAULT_LINK], forward or [])) as relay:
        # The server is slow to import, so the relay starts first and the ground station gets its link sooner.
        from payload.ground.monitor.server import EVERYWHERE, ServerAddress, serve

        if host in EVERYWHERE:
            print("From another device, put this computer's address in place of localhost.")
        serve(relay, ServerAddress(host, port, token), tiles, lambda url: announce(url, browser))


def _read_token(path: Path) -> str:
    token = read_text(path, "token file", 1024).strip()
    if not TOKEN.fullmatch(token):
        raise InputError(f"the token file {path} must hold 16 to 128 letters, digits, - and _ on one line")
    return token
