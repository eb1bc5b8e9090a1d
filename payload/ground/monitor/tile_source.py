"""Tiles from a server that the user names, kept on disk for use offline.

This is the only part of the monitor that sends a request to another machine. It fetches only the tiles that
are looked at, because most public servers forbid downloading in bulk.
"""

import contextlib
import hashlib
import http.client
import io
import math
import re
import threading
import time
import urllib.error
import urllib.request
from pathlib import Path
from urllib.parse import urlsplit

from PIL import Image

from payload import __version__
from payload.adapters.files import write_atomically
from payload.errors import InputError
from payload.ground.monitor.background import TILE_PX, Extent, picture_type, png
from payload.ground.monitor.guard import is_loopback

MOST_ZOOM, MAX_LAT_DEG = 19, 85.05
MAX_TILE_BYTES = 2 << 20
TIMEOUT_S, RETRY_S = 5.0, 30.0
FRESH_S = 30 * 86_400
MAX_ENLARGED_ZOOMS = 6
NO_SUCH_TILE = (400, 404, 410)
FORM = "such as https://tiles.example.org/{z}/{x}/{y}.png"


class TileSource:
    def __init__(self, template: str, cache: Path, credit: str = "") -> None:
        self._template, self._host = template, _host_of(template)
        self._folder = cache / hashlib.sha256(template.encode()).hexdigest()[:16]  # it may hold a key
        self.extent = Extent((-MAX_LAT_DEG, -180.0), (MAX_LAT_DEG, 180.0), 0, MOST_ZOOM, credit or self._host)
        self.failure = ""  # for the operator; it never holds the address, which may hold a key
        proxies = urllib.request.ProxyHandler({} if is_loopback(self._host) else None)
        self._opener = urllib.request.build_opener(proxies)
        self._opener.addheaders = [("User-Agent", f"payload-monitor/{__version__}")]
        self._failed_s = -math.inf
        self._absent: set[tuple[int, int, int]] = set()
        self._writing = threading.Lock()

    def tile(self, zoom: int, column: int, row: int) -> bytes | None:
        """Where there is none, the nearest coarser tile is enlarged."""
        for out in range(min(zoom, MAX_ENLARGED_ZOOMS) + 1):
            if data := self._own_tile(zoom - out, column >> out, row >> out):
                return _enlarged(data, 1 << out, column, row) if out else data
        return None

    def _own_tile(self, zoom: int, column: int, row: int) -> bytes | None:
        path, kept = self._folder / str(zoom) / str(column) / str(row), None
        with contextlib.suppress(OSError):
            kept = path.read_bytes()
            if time.time() - path.stat().st_mtime < FRESH_S:
                return kept
        if (data := self._fetch(zoom, column, row)) is None:
            return kept
        try:
            with self._writing:
                write_atomically(path, data)
        except InputError as error:
            self.failure = f"The map is not being kept for use offline: {error}"
        return data

    def _fetch(self, zoom: int, column: int, row: int) -> bytes | None:
        """After a failure the server is left alone for a while, or each tile would wait for a timeout."""
        if (zoom, column, row) in self._absent or time.monotonic() - self._failed_s < RETRY_S:
            return None
        fields = {"z": zoom, "x": column, "y": row, "-y": 2**zoom - 1 - row, "s": "a"}
        url = re.sub(r"\{(.+?)\}", lambda field: str(fields[field[1]]), self._template)
        try:
            with self._opener.open(url, timeout=TIMEOUT_S) as response:
                data = response.read(MAX_TILE_BYTES)
        except urllib.error.HTTPError as error:
            error.close()
            if error.code not in NO_SUCH_TILE:
                return self._fail(f"answers with error {error.code}")
            data = b""
        except (OSError, ValueError, http.client.HTTPException):
            self._failed_s, self.failure = time.monotonic(), ""  # being offline is usual in the field
            return None
        if not data:
            self._absent.add((zoom, column, row))
            return None
        # A hotspot's login page, or half a download, must never replace a good tile.
        if _decoded(data) is None:
            return self._fail("sends something other than PNG, JPEG or WebP tiles")
        self.failure = ""
        return data

    def _fail(self, reason: str) -> bytes | None:
        self._failed_s, self.failure = time.monotonic(), f"The tile server {self._host} {reason}"
        return None


def _host_of(template: str) -> str:
    try:
        parts = urlsplit(template)
        host, _ = parts.hostname, parts.port
    except ValueError as error:
        raise InputError(f"--tiles is not a web address: {error}") from error
    if parts.scheme not in ("http", "https") or not host or re.search(r"[^!-~]", template) or parts.username:
        raise InputError(f"--tiles must be an http or https address without spaces or a user name, {FORM}")
    fields = set(re.findall(r"\{(.+?)\}", template)) - {"s"}
    if fields not in ({"z", "x", "y"}, {"z", "x", "-y"}):
        raise InputError(f"--tiles must hold {{z}}, {{x}} and {{y}} and no other field, {FORM}")
    return host.removeprefix("{s}.")


def _decoded(data: bytes) -> Image.Image | None:
    with contextlib.suppress(OSError, ValueError, SyntaxError, Image.DecompressionBombError):
        if picture_type(data) and max((picture := Image.open(io.BytesIO(data))).size) <= 4 * TILE_PX:
            return picture.convert("RGBA")
    return None


def _enlarged(data: bytes, times: int, column: int, row: int) -> bytes | None:
    if (picture := _decoded(data)) is None:
        return None
    width, height = picture.width / times, picture.height / times
    left, top = column % times * width, row % times * height
    part = (left, top, left + width, top + height)
    return png(picture.resize((TILE_PX, TILE_PX), Image.Resampling.BILINEAR, part))
