"""Serves the page, the downloads and the map's tiles, all behind the guard."""

import contextlib
import errno
import signal
import socket
from collections.abc import Callable
from dataclasses import dataclass
from importlib import resources
from pathlib import Path

import uvicorn
from fastapi import FastAPI, Response
from nicegui import ui

from payload.errors import InputError
from payload.geometry.terrain import Terrain
from payload.ground.camera.video import VideoReceiver
from payload.ground.handover.map_files import MEDIA_TYPES
from payload.ground.monitor.background import Background, picture_type
from payload.ground.monitor.downloads import download
from payload.ground.monitor.guard import Guard
from payload.ground.monitor.page import Page
from payload.ground.monitor.relay import Relay
from payload.ground.monitor.relief import Relief
from payload.ground.monitor.shared import Shared
from payload.ground.monitor.state_file import StateKeeper
from payload.ground.monitor.tile_source import TileSource

TITLE = "payload monitor"
EVERYWHERE = ("0.0.0.0", "::")
RECONNECT_S = 10.0
PICTURE_WAIT_S = 1.0
ICON = (
    '<svg xmlns="http://www.w3.org/2000/svg" viewBox="0 0 16 16">'
    '<path d="M8 1l6 14-6-3-6 3z" fill="royalblue"/></svg>'
)


@dataclass(frozen=True, slots=True)
class ServerAddress:
    """Where the page is served. Port 0 is any that is free."""

    host: str
    port: int
    token: str | None = None


def listen(address: ServerAddress) -> socket.socket:
    try:
        family = socket.AF_INET6 if ":" in address.host else socket.AF_INET
        return socket.create_server((address.host, address.port), family=family)
    except (OSError, UnicodeError, TypeError) as error:
        is_taken = isinstance(error, OSError) and error.errno == errno.EADDRINUSE
        reason = "it is in use; choose another with --port" if is_taken else str(error)
        raise InputError(f"cannot serve on {address.host} port {address.port}: {reason}") from error


def page_url(address: ServerAddress, port: int) -> str:
    host = (
        "localhost"
        if address.host in EVERYWHERE
        else f"[{address.host}]"
        if ":" in address.host
        else address.host
    )
    return f"http://{host}:{port}/" + (f"?token={address.token}" if address.token else "")


def serve(
    relay: Relay,
    address: ServerAddress,
    background: Background | None,
    on_ready: Callable[[str], None],
    note: str = "",
    *,
    terrain: Terrain | None = None,
    tile_source: TileSource | None = None,
    state_path: Path | None = None,
    video: VideoReceiver | None = None,
) -> None:
    """Until SIGINT or SIGTERM. `on_ready` is given the page's address."""
    stacked = {"relief": terrain and Relief(terrain), "online": tile_source, "tiles": background}
    layers: dict[str, Background] = {name: layer for name, layer in stacked.items() if layer}
    with listen(address) as listener, contextlib.ExitStack() as parts:
        keeper = (
            parts.enter_context(contextlib.closing(StateKeeper(state_path, relay))) if state_path else None
        )
        app = Guard(
            _make_app(Shared(relay, layers, note, terrain, keeper, video)), address.host, address.token
        )
        options = uvicorn.Config(app, log_config=None, proxy_headers=False, timeout_graceful_shutdown=2)
        # uvicorn raises the signal again once it has stopped.
        signal.signal(signal.SIGTERM, signal.default_int_handler)
        with contextlib.suppress(KeyboardInterrupt):
            on_ready(page_url(address, listener.getsockname()[1]))
            uvicorn.Server(options).run([listener])


def _make_app(shared: Shared) -> FastAPI:
    app = FastAPI(openapi_url=None)
    files = resources.files(__package__)
    names = "page.css", "map.js", "camera.js"
    style, *scripts = (files.joinpath(name).read_text(encoding="utf-8") for name in names)
    script = "\n".join(scripts)
    for name, layer in shared.layers.items():
        app.get(f"/{name}/{{zoom}}/{{column}}/{{row}}")(_tile_route(layer))

    @app.get("/download/finds.{ending}")
    def finds(ending: str, rejected: bool = False) -> Response:
        if (suffix := f".{ending}") not in MEDIA_TYPES:
            return Response(status_code=404)
        name, content = download(shared.relay, suffix, rejected)
        headers = {"Content-Disposition": f'attachment; filename="{name}"', "Cache-Control": "no-store"}
        return Response(content, headers=headers, media_type=MEDIA_TYPES[suffix])

    @app.get("/video/{source}")
    def video(source: int, shown: int | None = None) -> Response:
        if not (picture := shared.video and shared.video.picture(source, shown, PICTURE_WAIT_S)):
            return Response(status_code=204)
        headers = {"X-Ticks": str(picture.ticks), "Cache-Control": "no-store"}
        return Response(picture.jpeg, headers=headers, media_type="image/jpeg")

    @ui.page("/", response_timeout=30)
    def page() -> None:
        ui.add_head_html(f"<style>{style}</style><script>{script}</script>")
        Page(shared)

    ui.run_with(
        app,
        title=TITLE,
        favicon=ICON,
        tailwind=False,
        reconnect_timeout=RECONNECT_S,
        binding_refresh_interval=None,
        show_welcome_message=False,
    )
    return app


def _tile_route(layer: Background) -> Callable[[int, int, int], Response]:
    def tile(zoom: int, column: int, row: int) -> Response:
        exists = 0 <= zoom <= 30 and 0 <= column < 2**zoom and 0 <= row < 2**zoom
        data = layer.tile(zoom, column, row) if exists else None
        kind = picture_type(data) if data else None
        return Response(data, media_type=kind) if kind else Response(status_code=204)

    return tile
