"""Serves the page, its files and the background's tiles, all behind the guard."""

import contextlib
import errno
import signal
import socket
from collections.abc import Callable
from dataclasses import dataclass
from importlib import resources

import uvicorn
from fastapi import FastAPI, Response
from nicegui import ui

from payload.errors import InputError
from payload.ground.monitor.background import Background, picture_type
from payload.ground.monitor.guard import Guard
from payload.ground.monitor.page import Page
from payload.ground.monitor.relay import Relay

TITLE = "payload monitor"
EVERYWHERE = ("0.0.0.0", "::")
RECONNECT_S = 10.0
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
) -> None:
    """Until SIGINT or SIGTERM. `on_ready` is given the page's address."""
    with listen(address) as listener:
        app = Guard(_make_app(relay, background, note), address.host, address.token)
        options = uvicorn.Config(app, log_config=None, proxy_headers=False, timeout_graceful_shutdown=2)
        # uvicorn raises the signal again once it has stopped.
        signal.signal(signal.SIGTERM, signal.default_int_handler)
        with contextlib.suppress(KeyboardInterrupt):
            on_ready(page_url(address, listener.getsockname()[1]))
            uvicorn.Server(options).run([listener])


def _make_app(relay: Relay, background: Background | None, note: str) -> FastAPI:
    app = FastAPI(openapi_url=None)
    files = resources.files(__package__)
    style, script = (files.joinpath(name).read_text(encoding="utf-8") for name in ("page.css", "map.js"))

    @app.get("/tiles/{zoom}/{column}/{row}")
    def tile(zoom: int, column: int, row: int) -> Response:
        exists = 0 <= zoom <= 30 and 0 <= column < 2**zoom and 0 <= row < 2**zoom
        data = background.tile(zoom, column, row) if background and exists else None
        kind = picture_type(data) if data else None
        return Response(data, media_type=kind) if kind else Response(status_code=204)

    @ui.page("/", response_timeout=30)
    def page() -> None:
        ui.add_head_html(f"<style>{style}</style><script>{script}</script>")
        Page(relay, background.extent if background else None, note)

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
