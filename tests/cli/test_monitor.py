import http.client
import socket
from urllib.parse import urlsplit

import pytest

from tests.ground.monitor.served import served
from tests.runtime.waiting import free_port

SOCKET = "/_nicegui_ws/socket.io/?EIO=4&transport="
UPGRADE = {"Connection": "Upgrade", "Upgrade": "websocket", "Sec-WebSocket-Version": "13"}
UPGRADE |= {"Sec-WebSocket-Key": "A" * 22 + "=="}


def get(port, path="/", **headers):
    connection = http.client.HTTPConnection("127.0.0.1", port, timeout=120)
    connection.request("GET", path, headers=headers)
    response = connection.getresponse()
    connection.close()
    return response


def open_socket(port, **headers):
    return get(port, f"{SOCKET}websocket", **UPGRADE, **headers).status


def test_the_live_demo_serves_only_its_own_page_on_loopback(tmp_path):
    with served(tmp_path, "demo", "--live") as (_, url):
        assert url.startswith("http://127.0.0.1:")
        port, own = urlsplit(url).port, url.rstrip("/")
        page = get(port)
        assert page.status == 200 and "frame-ancestors 'none'" in page.headers["Content-Security-Policy"]
        assert open_socket(port, Origin=own) == 101
        for origin in ("http://other.invalid", "null", f"http://127.0.0.1:{port + 1}"):
            assert open_socket(port, Origin=origin) == 403
            assert get(port, f"{SOCKET}polling", Origin=origin).status == 403
        assert open_socket(port) == get(port, **{"Sec-Fetch-Site": "cross-site"}).status == 403
        followed_link = {"Sec-Fetch-Site": "cross-site", "Sec-Fetch-Dest": "document"}
        assert get(port, "/download/finds.gpx").status == 200
        assert get(port, "/download/finds.gpx", **followed_link).status == 403
        rebound = f"other.invalid:{port}"
        assert (
            get(port, Host=rebound).status
            == open_socket(port, Host=rebound, Origin=f"http://{rebound}")
            == 403
        )
    assert [path.name for path in tmp_path.iterdir()] == ["said.txt"]


def test_beyond_loopback_everything_needs_the_token(tmp_path):
    with served(tmp_path, "monitor", "--host", "0.0.0.0", "--link", f"udpin:127.0.0.1:{free_port()}") as (
        _,
        url,
    ):
        port, query = urlsplit(url).port, urlsplit(url).query
        own = f"http://127.0.0.1:{port}"
        paths = "/", "/?token=", "/?token=%C3%A9", "/tiles/0/0/0", "/relief/0/0/0", "/download/finds.gpx"
        assert {get(port, path).status for path in paths} == {401}
        assert open_socket(port, Origin=own) == 403
        cookie, flags = get(port, f"/?{query}").headers["Set-Cookie"].split(";", 1)
        assert "HttpOnly" in flags and len(query) > 22
        assert get(port, Cookie=cookie).status == 200 and open_socket(port, Origin=own, Cookie=cookie) == 101
        assert open_socket(port, Origin="http://other.invalid", Cookie=cookie) == 403


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        (["--system-id", "255"], "system-id"),
        (["--token-file", "short"], "16 to 128"),
        (["--key-file", "absent"], "--key-file"),
        (["--link", "COM3"], "udpin:HOST:PORT"),
        (["--state", "short"], "not the monitor's state file"),
        ([], "in use"),
    ],
)
def test_bad_arguments_are_named(cli, tmp_path, arguments, cause):
    (tmp_path / "short").write_text("1234")
    with socket.create_server(("127.0.0.1", 0)) as taken:
        usual = ["--link", tmp_path / "radio", "--port", taken.getsockname()[1], "--no-browser"]
        assert cause in cli("monitor", *usual, *arguments, status=2, cwd=tmp_path).stderr
