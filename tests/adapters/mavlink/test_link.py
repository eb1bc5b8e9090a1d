"""Real sockets and terminals, with pymavlink's mavutil as the autopilot."""

import json
import os
import socket
import threading
import time
import tty
from contextlib import closing, contextmanager

import pytest
from pydantic import ValidationError
from pymavlink import mavutil
from pymavlink.dialects.v20 import ardupilotmega as mav

from payload.adapters.formats.plans.mission_file import load_mission
from payload.adapters.mavlink.link import Link
from payload.records.requests import PositionSource, SelectPositionSource, StatusText, UploadMission, Waypoint
from payload.records.telemetry import Attitude, OperatorCommand, RequestOutcome, TimeSync
from payload.settings import Settings
from payload.settings.link import LinkSettings, NetworkAddress, SerialAddress, parse_url
from tests.adapters.mavlink.peer import (
    SYSTEM,
    MissionStore,
    accept_all,
    attitude,
    commands,
    heartbeat,
    named,
    order,
    stored_mission,
)
from tests.runtime.waiting import free_port, wait_for

DEADLINE_S = 60
BOOT_AHEAD_S = 1000.0


class Terminal(mavutil.mavfile):
    """The far end of a new pseudo-terminal, under a stable name as udev would give it."""

    def __init__(self, name):
        self.master, self.slave = os.openpty()
        tty.setraw(self.slave)
        os.set_blocking(self.master, False)
        name.unlink(missing_ok=True)
        name.symlink_to(os.ttyname(self.slave))
        super().__init__(self.master, str(name))

    def recv(self, n=None):
        try:
            return os.read(self.master, n or 1)
        except BlockingIOError:
            return b""

    def write(self, data):
        os.write(self.master, data)

    def close(self):
        os.close(self.master)
        os.close(self.slave)


class Autopilot(threading.Thread):
    def __init__(self, connect, key):
        super().__init__(daemon=True)
        self.connect, self.key = connect, key
        self.heard, self.to_send, self.store = [], [], MissionStore(stored_mission(4))
        self.stopping = threading.Event()

    def run(self):
        while not self.stopping.is_set():
            try:
                connection = self.connect()
            except ConnectionRefusedError:
                time.sleep(0.02)
                continue
            with closing(connection):
                self.serve(connection)

    def serve(self, connection):
        connection.mav = mav.MAVLink(connection, SYSTEM, 1)
        connection.mav.robust_parsing, connection.first_byte = True, False
        if self.key:
            connection.setup_signing(self.key)
        while not self.stopping.wait(0.02):
            boot_s = time.monotonic() + BOOT_AHEAD_S
            answers = [heartbeat(), attitude(int(boot_s * 1000) % 2**32)]
            while self.to_send:
                answers.append(self.to_send.pop(0))
            while message := connection.recv_msg():
                self.heard.append(message)
                answers += accept_all(message) + self.store(message)
                if message.get_type() == "TIMESYNC":
                    boot_ns = round((time.monotonic() + BOOT_AHEAD_S) * 1e9)
                    answers.append(mav.MAVLink_timesync_message(boot_ns, message.ts1))
            for answer in answers:
                connection.mav.send(answer)


@contextmanager
def autopilot(connect, key=None):
    peer = Autopilot(connect, key)
    peer.start()
    try:
        yield peer
    finally:
        peer.stopping.set()
        peer.join(DEADLINE_S)


def ends(scheme, folder):
    """Our URL, and how the autopilot opens its end."""
    if scheme == "serial":
        return f"{folder}/tty,921600", lambda: Terminal(folder / "tty")
    place = f"127.0.0.1:{free_port(socket.SOCK_DGRAM if 'udp' in scheme else socket.SOCK_STREAM)}"
    theirs = {"udpin": "udpout", "udpout": "udpin", "tcp": "tcpin", "tcpin": "tcp"}[scheme]
    return f"{scheme}:{place}", lambda: mavutil.mavlink_connection(f"{theirs}:{place}", retries=0)


def next_record(link, kind):
    return wait_for(lambda: [record for record in link.drain().telemetry if isinstance(record, kind)])[0]


@pytest.mark.parametrize("scheme", ["udpin", "udpout", "tcp", "tcpin", "serial"])
def test_it_connects_late_talks_both_ways_and_reconnects(scheme, tmp_path):
    url, connect = ends(scheme, tmp_path)
    with closing(Link(Settings(link={"url": url}))) as link:
        for visit in ("first", "second"):
            with autopilot(connect) as peer:
                wait_for(lambda: named(peer.heard, "TIMESYNC"))
                sync = next_record(link, TimeSync)
                assert (sync.boot_s - BOOT_AHEAD_S - sync.sent_s) % (
                    2**32 / 1000
                ) <= sync.received_s - sync.sent_s
                link.send([StatusText(0, visit)])
                (text,) = wait_for(lambda: named(peer.heard, "STATUSTEXT"))
                assert (text.text, text.get_srcSystem(), text.get_srcComponent()) == (visit, SYSTEM, 191)
                wait_for(lambda: link.health.connected)
                wait_for(lambda: {packet.outgoing for packet in link.drain().packets} == {False, True})
        assert link.alive
    assert not link.alive


@pytest.mark.parametrize(("name", "words"), [("missing", "No such file"), ("file.elf", "not a serial port")])
def test_a_port_that_cannot_be_opened_is_reported(tmp_path, name, words):
    (tmp_path / "file.elf").touch(0o755)
    with closing(Link(Settings(link={"url": str(tmp_path / name)}))) as link:
        wait_for(lambda: words in link.health.problems[0])
        assert link.alive and not link.health.connected


def test_signing_with_mavutil(tmp_path):
    key = bytes(range(32))
    (tmp_path / "key").write_text(key.hex())
    url, connect = ends("udpin", tmp_path)
    settings = Settings(link={"url": url, "signing_key_file": tmp_path / "key"})
    with closing(Link(settings)) as link, autopilot(connect, key) as peer:
        assert wait_for(lambda: named(peer.heard, "HEARTBEAT"))[0].get_signed()
        peer.to_send.append(order(6))
        assert next_record(link, OperatorCommand).order.value == 6
        assert key.hex() not in settings.model_dump_json() + repr(link.health)


def test_the_last_request_goes_out_before_closing(tmp_path):
    url, connect = ends("udpin", tmp_path)
    with autopilot(connect) as peer:
        with closing(Link(Settings(link={"url": url}))) as link:
            next_record(link, Attitude)
            link.send([SelectPositionSource(0, PositionSource.GPS)])
        wait_for(lambda: commands(peer.heard, mav.MAV_CMD_SET_EKF_SOURCE_SET))


def test_each_replaced_mission_gets_its_own_file(tmp_path):
    url, connect = ends("udpin", tmp_path)
    with closing(Link(Settings(link={"url": url, "mission_folder": tmp_path}))) as link, autopilot(connect):
        next_record(link, Attitude)
        for _ in range(2):
            link.send([UploadMission(0, (Waypoint(1, 2, 3),))])
            assert next_record(link, RequestOutcome).accepted
    assert [len(load_mission(path).items) for path in sorted(tmp_path.glob("mission-*"))] == [3, 1]


def test_mission_commands(cli, tmp_path):
    url, connect = ends("udpin", tmp_path)
    config, mission = tmp_path / "payload.toml", tmp_path / "new.txt"
    config.write_text(f'[link]\nurl = "{url}"\nmission_folder = "old"\n')
    mission.write_text("QGC WPL 110\n0 1 0 16 0 0 0 0 1 2 3 1\n1 0 3 22 15 0 0 0 -35.1234567 149.1 40 1\n")
    with autopilot(connect) as peer:
        answer = json.loads(cli("mission", "upload", mission, "-c", config, "--json").stdout)
        assert answer == {"items": 1, "earlier_mission": str(tmp_path / "old" / "mission-0001.waypoints")}
        assert peer.store.places[1] == (22, -351234567, 1491000000, 40)
        cli("mission", "download", tmp_path / "back.plan", "--link", url)
    assert load_mission(tmp_path / "back.plan").items == load_mission(mission).items
    assert "--force" in cli("mission", "convert", tmp_path / "back.plan", mission, status=2).stderr
    silence = cli("mission", "download", tmp_path / "x.plan", "--link", url, "--wait", 0.1, status=2)
    assert "no heartbeat" in silence.stderr


@pytest.mark.parametrize(
    ("url", "address"),
    [
        ("UDP:0.0.0.0:14550", NetworkAddress("udpin", "0.0.0.0", 14550)),
        ("tcp://[::1]:5760", NetworkAddress("tcp", "::1", 5760)),
        ("/dev/ttyAMA0", SerialAddress("/dev/ttyAMA0", None)),
        ("serial:/dev/ttyTHS1:921600", SerialAddress("/dev/ttyTHS1", 921_600)),
        (
            "/dev/serial/by-path/usb-0:1.2:1.0,57600",
            SerialAddress("/dev/serial/by-path/usb-0:1.2:1.0", 57_600),
        ),
    ],
)
def test_connection_strings(url, address):
    assert parse_url(url) == address


@pytest.mark.parametrize(
    "url", ["", "14550", "udpin:14550", "tcp:a:70000", "tcp:a..b:1", "run.elf", "/dev/tty0,12"]
)
def test_bad_connection_strings_are_refused(url):
    with pytest.raises(ValidationError):
        LinkSettings(url=url)
