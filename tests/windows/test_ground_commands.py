"""The ground commands, in a process that lacks what Windows lacks. None of this ran on Windows itself."""

import errno
import json
import os
import select
import socket
import subprocess
import sys
import tty
import types
from pathlib import Path

import pytest

from payload.adapters import locks
from payload.adapters.flight_log import snapshot
from payload.adapters.mavlink.dialect import mav
from payload.adapters.mavlink.transport import open_transport
from payload.errors import InputError
from payload.ground.logs.store import Store
from payload.settings import Settings
from payload.settings.link import SerialAddress, parse_url
from tests.estimation.search.fields import LOCAL, geojson, square
from tests.runtime.waiting import free_port, wait_for

SCENARIO = """duration_s = 4
[aircraft]
kind = "copter"
height_m = 40
waypoints = [[30, 0, 40]]
[camera]
frames = "blobs"
[[markers]]
north_m = 8
east_m = 3
"""


def start(folder, *commands, **variables):
    arguments = [json.dumps(command.split("|")) for command in commands]
    launcher = Path(__file__).with_name("as_on_windows.py")
    return subprocess.Popen(
        [sys.executable, "-X", "warn_default_encoding", launcher, *arguments],
        cwd=folder,
        env=os.environ | {"PYTHONIOENCODING": "cp1252"} | variables,
        stdout=subprocess.PIPE,
        stderr=subprocess.STDOUT,
    )


def test_a_flight_is_planned_simulated_pulled_replayed_and_exported(tmp_path):
    (tmp_path / "area.json").write_text(geojson(square(80)))
    (tmp_path / "scenario.toml").write_text(SCENARIO)
    (tmp_path / "a.toml").write_text('[search]\narea = "area.json"\n[loop]\nrate_hz = 10\n')
    (tmp_path / "card").mkdir()
    (tmp_path / "card/flight-0001.mcap").write_bytes(b"cut short")
    process = start(
        tmp_path,
        "import everything",
        f"mission|lawnmower|поиск.plan|-c|a.toml|--home={LOCAL.lat_deg},{LOCAL.lon_deg},584",
        "mission|convert|поиск.plan|a.waypoints",
        "coverage|a.waypoints|-c|a.toml",
        "sim|scenario.toml|-c|a.toml|--out|flown",
        "replay|flown/sim.mcap|--out|flown",
        "logs|export|flown/sim.mcap|a.gpx|a.kml|a.geojson|a.csv|a.tlog|--searched",
        "logs|pull|card|--out|pulled",
    )
    said = process.communicate()[0].decode("cp1252")
    assert process.returncode == 0, said
    assert "T1 red" in (tmp_path / "a.gpx").read_text() and (tmp_path / "flown/report.html").exists()
    assert (tmp_path / "pulled/flight-0001.mcap").read_bytes() == b"cut short"


def test_the_monitor_passes_packets_both_ways_on_a_com_port(tmp_path):
    radio, port = os.openpty()
    tty.setraw(port)
    ours, theirs = (
        mav.MAVLink_system_time_message(0, 7).pack(mav.MAVLink(None, system, 1)) for system in (1, 255)
    )
    with socket.socket(type=socket.SOCK_DGRAM) as station:
        station.bind(("127.0.0.1", 0))
        forward = f"udpout:127.0.0.1:{station.getsockname()[1]}"
        command = f"monitor|--link|COM3,57600|--forward|{forward}|--port|{free_port()}"
        process, heard = start(tmp_path, command, COM3=os.ttyname(port)), bytearray()

        def passed_both_ways():
            assert process.poll() is None, process.stdout.read()
            os.write(radio, ours)
            if select.select([station], [], [], 0.2)[0]:
                data, monitor = station.recvfrom(4096)
                if ours in data:
                    station.sendto(theirs, monitor)
            if select.select([radio], [], [], 0)[0]:
                heard.extend(os.read(radio, 4096))
            return theirs in heard

        try:
            wait_for(passed_both_ways)
        finally:
            process.terminate()
            process.communicate()
            os.close(radio)
            os.close(port)


@pytest.mark.parametrize(
    ("url", "device", "baud"),
    [("COM3", "COM3", None), ("com12:57600", "com12", 57600), (r"\\.\COM12,9600", r"\\.\COM12", 9600)],
)
def test_a_com_port_is_a_connection(url, device, baud):
    assert parse_url(url) == SerialAddress(device, baud)


def test_a_ground_station_that_has_closed_does_not_break_a_udp_link(monkeypatch):
    port, resets = free_port(), [ConnectionResetError()]
    transport = open_transport(f"udpin:127.0.0.1:{port}")

    def receive(self, count, real=socket.socket.recvfrom):
        if resets:
            raise resets.pop()
        return real(self, count)

    monkeypatch.setattr(socket.socket, "recvfrom", receive)
    with socket.socket(type=socket.SOCK_DGRAM) as sender:
        sender.sendto(b"hello", ("127.0.0.1", port))
    assert transport.read(5) == [b"hello"]
    transport.close()


def test_a_lock_is_beyond_the_content_and_leaves_the_position(monkeypatch, tmp_path):
    locked = []

    def locking(descriptor, mode, count):
        if (offset := os.lseek(descriptor, 0, os.SEEK_CUR)) in locked:
            raise PermissionError(errno.EACCES, "locked")
        locked.append(offset)

    monkeypatch.setitem(sys.modules, "fcntl", None)
    monkeypatch.setitem(sys.modules, "msvcrt", types.SimpleNamespace(locking=locking, LK_NBLCK=2))
    with (tmp_path / "a").open("wb", buffering=0) as file:
        locks.lock(file)
        with pytest.raises(BlockingIOError):
            locks.lock(file)
        file.write(b"12")
    assert (tmp_path / "a").read_bytes() == b"12" and locked[0] > 1e12


def test_a_missing_drive_is_not_taken_for_a_host():
    with pytest.raises(InputError, match="neither a folder nor"):
        Store(r"E:\logs")


def test_a_log_made_on_windows_finds_its_files_and_no_name_leaves_the_folder(tmp_path):
    description = snapshot.describe(Settings(search={"area": r"C:\search\area.kml"}))
    files = [("search.area/area.kml", b"ours"), (r"search.area/..\..\x", b"")]
    assert snapshot.restore(description, files, tmp_path, None).search.area.read_bytes() == b"ours"
    assert {path.name for path in (tmp_path / "search.area").iterdir()} == {"area.kml", ".._.._x"}
