"""The relief and the named tile source. The only server is this test's own, on loopback."""

import http.server
import io
import os
import threading

import numpy as np
import pytest
from PIL import Image

from payload.errors import InputError
from payload.geometry.terrain import LatLonGrid, Terrain
from payload.ground.monitor import tile_source
from payload.ground.monitor.background import png
from payload.ground.monitor.relief import LEVEL_RGB, Relief
from payload.ground.monitor.tile_source import TileSource
from tests.ground.monitor.test_map import LAT, LON, colour_at, tile_position

STEP_DEG = 1 / 3600
QUARTERS = np.kron([[[40], [80]], [[120], [160]]], np.ones((128, 128, 3)))


def hill(void=False):
    """A cone 95 m high and 50 posts in radius, on a plain at exactly 600 m."""
    rows, columns = np.mgrid[-100:101, -100:101]
    heights_m = (600 + 95 * (1 - np.hypot(rows, columns) / 50).clip(0)).astype(np.float32)
    if void:
        heights_m[10:30, 10:30] = np.nan
    return Terrain(heights_m, LatLonGrid(LAT + 100 * STEP_DEG, LON - 100 * STEP_DEG, STEP_DEG, STEP_DEG))


def test_relief_is_lit_from_the_north_west_and_absent_where_heights_are():
    relief = Relief(hill(void=True))

    def at(north, east):
        return colour_at(relief, LAT + north * STEP_DEG, LON + east * STEP_DEG, 16)

    assert at(-80, 80) == (*LEVEL_RGB, 255)
    assert at(17, -17)[2] > LEVEL_RGB[2] > at(-17, 17)[2]
    assert at(80, -80)[3] == 0 and relief.tile(16, 0, 0) is None


def test_contours_lie_at_their_heights():
    relief = Relief(hill())
    for height_m, is_contour in ((620, True), (625, False), (650, True), (655, False)):
        x, y = tile_position(LAT, LON + (1 - (height_m - 600) / 95) * 50 * STEP_DEG, 17)
        row = np.array(Image.open(io.BytesIO(relief.tile(17, int(x), int(y)))))[int(y % 1 * 256)].astype(int)
        near = row[max(int(x % 1 * 256) - 2, 0) :][:5]
        assert ((near[:, 0] - near[:, 2]).max() > 20) == is_contour


class Server(http.server.ThreadingHTTPServer):
    def __init__(self):
        super().__init__(("127.0.0.1", 0), Handler)
        self.asked, self.status, self.body, self.most_zoom = [], 200, png(QUARTERS), 19
        self.template = f"http://127.0.0.1:{self.server_port}/{{z}}/{{x}}/{{y}}.png?key=SECRET"
        threading.Thread(target=self.serve_forever, args=(0.02,), daemon=True).start()

    def close(self):
        self.shutdown()
        self.server_close()


class Handler(http.server.BaseHTTPRequestHandler):
    def do_GET(self):
        self.server.asked.append((self.path, self.headers["User-Agent"]))
        self.send_response(
            self.server.status if int(self.path.split("/")[1]) <= self.server.most_zoom else 404
        )
        self.end_headers()
        self.wfile.write(self.server.body)

    def log_message(self, *_):
        pass


@pytest.fixture
def server():
    started = Server()
    yield started
    started.close()


def grey(data):
    return Image.open(io.BytesIO(data)).getpixel((128, 128))[0]


def test_a_tile_is_fetched_once_and_serves_offline_with_its_closer_zooms(server, tmp_path):
    source = TileSource(server.template, tmp_path)
    assert not server.asked
    assert source.tile(3, 4, 5) == source.tile(3, 4, 5) == server.body
    assert [(path, agent[:15]) for path, agent in server.asked] == [
        ("/3/4/5.png?key=SECRET", "payload-monitor")
    ]
    server.close()
    offline = TileSource(server.template, tmp_path)
    assert offline.tile(3, 4, 5) == server.body and offline.tile(3, 0, 0) is None
    assert [grey(offline.tile(4, 8 + x, 10 + y)) for y in (0, 1) for x in (0, 1)] == [40, 80, 120, 160]
    assert not offline.failure and "SECRET" not in str(list(tmp_path.rglob("*")))


def test_beyond_the_servers_last_zoom_its_tiles_are_enlarged(server, tmp_path):
    server.most_zoom = 3
    assert grey(TileSource(server.template, tmp_path).tile(5, 19, 23)) == 160


@pytest.mark.parametrize(
    ("status", "body", "words"),
    [
        (200, b"<html>Log in</html>", "other than PNG"),
        (200, png(QUARTERS)[:300], "other than"),
        (403, b"", "403"),
    ],
    ids=["login page", "cut short", "refused"],
)
def test_a_bad_answer_is_told_and_never_replaces_a_kept_tile(server, tmp_path, status, body, words):
    source = TileSource(server.template, tmp_path)
    good = source.tile(0, 0, 0)
    (kept,) = (path for path in tmp_path.rglob("*") if path.is_file())
    os.utime(kept, (0, kept.stat().st_mtime - 2 * tile_source.FRESH_S))
    server.status, server.body = status, body
    assert source.tile(0, 0, 0) == source.tile(0, 0, 0) == kept.read_bytes() == good
    assert len(server.asked) == 2 and words in source.failure and "SECRET" not in source.failure


@pytest.mark.parametrize(
    "template",
    [
        "tiles/{z}/{x}/{y}.png",
        "http://127.0.0.1/{z}/{x}",
        "http://127.0.0.1/{z}/{x}/{y}{r}",
        "http://127.0.0.1:x/",
    ],
)
def test_an_address_that_cannot_work_is_refused(tmp_path, template):
    with pytest.raises(InputError, match="--tiles"):
        TileSource(template, tmp_path)
