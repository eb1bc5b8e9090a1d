"""`payload monitor`."""

import contextlib
import functools
import re
import secrets
import time
from pathlib import Path
from typing import Annotated

import typer

from payload.adapters.files import read_text
from payload.cli.monitoring import DEFAULT_PORT, LOOPBACK, Browser, Port, announce, check_installed
from payload.errors import InputError
from payload.settings.downlink import DEFAULT_SYSTEM_ID
from payload.settings.link import URL_FORMS
from payload.settings.video import split_address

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
    terrain: Annotated[
        Path | None, typer.Option(help="A terrain file or folder, for relief on the map and for previews.")
    ] = None,
    tiles: Annotated[
        str | None,
        typer.Option(
            help="A tile server's address, with {z}, {x} and {y}. What you look at is kept for offline use."
        ),
    ] = None,
    tiles_credit: Annotated[
        str, typer.Option(help="The attribution that the tile server asks for.", show_default="its host name")
    ] = "",
    tile_cache: Annotated[
        Path | None, typer.Option(help="Where tiles are kept.", show_default="in your application data")
    ] = None,
    state: Annotated[
        Path | None,
        typer.Option(
            help="Keeps what has been received over a restart.", show_default="monitor-SYSTEM_ID.json"
        ),
    ] = None,
    video: Annotated[
        str | None,
        typer.Option(help="Receive live video on this UDP port, or on IP:PORT, as video.address names it."),
    ] = None,
) -> None:
    """Show the flight and its finds, and send tasks and orders, on a web page fed by MAVLink."""
    check_installed()
    from payload.adapters.formats.terrain.terrain_file import load_terrain
    from payload.adapters.mavlink.signing import signer_for
    from payload.ground.monitor.background import open_background
    from payload.ground.monitor.guard import is_loopback
    from payload.ground.monitor.relay import Relay
    from payload.ground.monitor.state_file import restore
    from payload.ground.monitor.station import Station
    from payload.ground.monitor.tile_source import TileSource

    token = (
        _read_token(token_file) if token_file else None if is_loopback(host) else secrets.token_urlsafe(16)
    )
    video_address = _read_video_address(video) if video else None
    signer = signer_for(key_file, "--key-file")
    map_file = open_background(background) if background else None
    cache = tile_cache or Path(typer.get_app_dir("payload", roaming=False)) / "tiles"
    source = TileSource(tiles, cache, tiles_credit) if tiles else None
    heights = load_terrain(terrain) if terrain else None
    state = (state or Path(f"monitor-{system_id}.json")).absolute()
    station = Station(secrets.randbits(32), system_id, signer)
    restore(state, station, time.monotonic(), time.time())
    with contextlib.ExitStack() as parts:
        relay = parts.enter_context(contextlib.closing(Relay(station, link or [DEFAULT_LINK], forward or [])))
        # The server is slow to import, so the relay starts first and the ground station gets its link sooner.
        from payload.ground.camera.video import VideoReceiver
        from payload.ground.monitor.server import EVERYWHERE, ServerAddress, serve

        receiver = video_address and parts.enter_context(contextlib.closing(VideoReceiver(*video_address)))
        if host in EVERYWHERE:
            print("From another device, put this computer's address in place of localhost.")
        print(f"What it receives is kept in {state}")
        address, on_ready = ServerAddress(host, port, token), functools.partial(announce, browser=browser)
        serve(
            relay,
            address,
            map_file,
            on_ready,
            terrain=heights,
            tile_source=source,
            state_path=state,
            video=receiver,
        )


def _read_video_address(text: str) -> tuple[str, int]:
    try:
        return split_address(f"0.0.0.0:{text}" if text.strip().isdecimal() else text)
    except ValueError as error:
        raise InputError(f"--video takes a port such as 5601, or IP:PORT, not {text!r}") from error


def _read_token(path: Path) -> str:
    token = read_text(path, "token file", 1024).strip()
    if not TOKEN.fullmatch(token):
        raise InputError(f"the token file {path} must hold 16 to 128 letters, digits, - and _ on one line")
    return token
