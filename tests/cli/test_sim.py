import contextlib
import re
import signal
import socket
import subprocess
import sys
import time
import urllib.request
from pathlib import Path

import cv2
import numpy as np
import pytest
import serial
from pymavlink.dialects.v20 import ardupilotmega as mav

from payload.adapters.cameras.stream import StreamSource
from payload.cli.commands.sim import command
from payload.errors import InputError
from payload.sim.live.connection import Connection
from tests.sim.aircraft.bench import read_tlog

CONFIG = Path(__file__).parents[2] / "config"
PATIENCE_S = 120


def scenario_file(folder, text=""):
    (folder / "payload.toml").write_text("[camera]\nwidth = 160\nheight = 120\n")
    (folder / "scenario.toml").write_text(f"duration_s = 600\nsettings = 'payload.toml'\n{text}")
    return folder / "scenario.toml"


@contextlib.contextmanager
def simulator(*arguments):
    """Yields the line that says it is ready."""
    words = [sys.executable, "-m", "payload", "sim", *map(str, arguments), "--frames", "127.0.0.1:0"]
    with subprocess.Popen(words, stdout=subprocess.PIPE, text=True) as process:
        try:
            yield process.stdout.readline()
        finally:
            process.send_signal(signal.SIGTERM)
            last_words = process.communicate(timeout=PATIENCE_S)[0]
    assert process.returncode == 0
    assert "Stopped after" in last_words


def until(condition):
    deadline = time.monotonic() + PATIENCE_S
    while not (found := condition()):
        assert time.monotonic() < deadline
    return found


def first(kind, read):
    parser = mav.MAVLink(None)
    parser.robust_parsing = True
    return until(lambda: next((m for m in parser.parse_buffer(read()) or () if m.get_type() == kind), None))


def frames_from(ready):
    return contextlib.closing(StreamSource(re.search(r"frames on ([\d.:]+)", ready)[1]))


def red_centre(image):
    rows, columns = np.nonzero(image[..., 2].astype(int) - image[..., 1] > 80)
    return (columns.mean(), rows.mean()) if len(rows) else None


def test_it_is_an_autopilot_on_a_serial_port_and_serves_frames_and_a_view(tmp_path):
    scenario = scenario_file(tmp_path, "[aircraft]\nkind = 'copter'\nheight_m = 20\n[[markers]]\neast_m = 4")
    port = tmp_path / "tty"
    with simulator(scenario, "--link", f"pty:{port}", "--view", 0) as ready:
        with serial.Serial(str(port), timeout=0.1) as line:
            mav.MAVLink(line, 1, 191).command_long_send(1, 1, mav.MAV_CMD_DO_SET_MODE, 0, 1, 4, 0, 0, 0, 0, 0)
            assert first("COMMAND_ACK", lambda: line.read(512)).result == mav.MAV_RESULT_ACCEPTED
        expected = (79.5 + 80 / np.tan(np.radians(30)) * 4 / 20, 59.5)
        with frames_from(ready) as frames:
            frame = until(lambda: frames.read(1))
        assert 0 < time.monotonic() - frame.exposed_s < PATIENCE_S
        assert red_centre(frame.image) == pytest.approx(expected, abs=1)

        browser = urllib.request.build_opener(urllib.request.ProxyHandler({}))
        url = re.search(r"http\S+", ready)[0]
        with browser.open(url, timeout=PATIENCE_S) as page:
            picture_path = re.search(r'src="/(.*?)"', page.read().decode())[1]
        with browser.open(url + picture_path, timeout=PATIENCE_S) as stream:
            _, _, length, _ = (stream.readline() for _ in range(4))
            jpeg = np.frombuffer(stream.read(int(length.split()[1])), np.uint8)
        assert red_centre(cv2.imdecode(jpeg, cv2.IMREAD_COLOR)) == pytest.approx(expected, abs=1)
    assert not port.is_symlink()


def test_its_radio_hears_autopilot_and_payload_and_reaches_both(tmp_path):
    scenario = scenario_file(tmp_path, "[aircraft]\nkind = 'copter'\n[camera]\nframes = 'none'")
    with (
        simulator(scenario, "--link", f"pty:{tmp_path}/port", "--radio", f"pty:{tmp_path}/radio"),
        serial.Serial(f"{tmp_path}/port", timeout=0.1) as aboard,
        serial.Serial(f"{tmp_path}/radio", timeout=0.1) as ground,
    ):
        mav.MAVLink(ground, 255, 190).command_long_send(1, 1, mav.MAV_CMD_DO_SET_MODE, 0, 1, 4, 0, 0, 0, 0, 0)
        assert first("COMMAND_LONG", lambda: aboard.read(512)).get_srcSystem() == 255
        assert first("COMMAND_ACK", lambda: ground.read(512)).result == mav.MAV_RESULT_ACCEPTED
        mav.MAVLink(aboard, 1, 191).named_value_float_send(0, b"PL_HZ", 30)
        assert first("NAMED_VALUE_FLOAT", lambda: ground.read(512)).value == 30


def test_it_draws_cameras_and_rangefinder_from_a_recorded_sitls_true_pose(tmp_path, data):
    log = read_tlog(
        data / "logs/sitl/copter-precland.tlog", lambda _, kind: kind == mav.MAVLINK_MSG_ID_SIM_STATE
    )
    pose = max((message for _, message in log), key=lambda message: message.alt)
    home = f"[home]\nlat_deg = {pose.lat_int / 1e7}\nlon_deg = {pose.lon_int / 1e7}\n"
    scenario = scenario_file(tmp_path, f"{home}[rangefinder]\nfitted = true\nsigma_m = 0\n[[markers]]")
    with socket.create_server(("127.0.0.1", 0)) as sitl:
        sitl.settimeout(PATIENCE_S)
        with (
            simulator(scenario, "--follow", f"tcp:127.0.0.1:{sitl.getsockname()[1]}") as ready,
            sitl.accept()[0] as wire,
            frames_from(ready) as frames,
        ):
            wire.settimeout(PATIENCE_S)
            assert first("COMMAND_LONG", lambda: wire.recv(4096)).param1 == mav.MAVLINK_MSG_ID_SIM_STATE
            frame = until(lambda: wire.sendall(pose.get_msgbuf()) or frames.read(0.02))
            reading = first("DISTANCE_SENSOR", lambda: wire.recv(4096))
    focal_px = 80 / np.tan(np.radians(30))
    straight_down = (
        79.5 + focal_px * np.tan(pose.roll),
        59.5 + focal_px * np.tan(pose.pitch) / np.cos(pose.roll),
    )
    assert red_centre(frame.image) == pytest.approx(straight_down, abs=1)
    slant_m = (pose.alt - 584) / np.cos(pose.roll) / np.cos(pose.pitch)
    assert reading.current_distance / 100 == pytest.approx(slant_m, abs=0.05)


def test_a_tcp_peer_may_come_late_and_go():
    with socket.socket() as server:
        server.bind(("127.0.0.1", 0))
        with contextlib.closing(Connection(f"tcp:127.0.0.1:{server.getsockname()[1]}")) as connection:
            server.listen()
            server.setblocking(False)

            def accepted():
                connection.read(0.01)
                with contextlib.suppress(BlockingIOError):
                    return server.accept()[0]

            for word in (b"first", b"second"):
                with until(accepted) as peer:
                    peer.sendall(word)
                    assert until(lambda: connection.read(0.1)) == [word]


def test_a_serial_port_never_replaces_a_file(tmp_path):
    (tmp_path / "notes").write_text("mine")
    with pytest.raises(InputError, match="exists already"):
        Connection(f"pty:{tmp_path / 'notes'}")
    assert (tmp_path / "notes").read_text() == "mine"


def test_with_settings_it_flies_the_payload_in_process(tmp_path, capsys):
    command(CONFIG / "scenarios/faults.toml", config=CONFIG / "bench.toml", seconds=36)
    printed = capsys.readouterr().out
    assert "autopilot: Arming motors" in printed
    assert "Found 1 of 1 markers" in printed


@pytest.mark.parametrize(
    ("text", "options", "complaint"),
    [
        ("", {"config": CONFIG / "bench.toml", "link": "pty"}, "--link is for real time"),
        ("", {"out": Path("out")}, "--out needs --config"),
        ("", {"link": "pty", "follow": "pty"}, "leave one out"),
        ("", {"seconds": float("nan")}, "--seconds"),
        ("", {"link": "carrier-pigeon"}, "a connection is written as"),
        ("[camera]\nframes = 'blobs'", {"link": "pty"}, "give --config"),
        ("[camera]\nframes = 'none'", {"link": "pty", "view": 0}, "--view needs"),
        ("[[events]]\nat_s = 1\nfault = 'payload_killed'", {"link": "pty"}, "give --config"),
        ("[[events]]\nat_s = 1\nfault = 'gps_off'", {"follow": "pty"}, "own autopilot"),
    ],
)
def test_what_cannot_work_is_refused(tmp_path, text, options, complaint):
    with pytest.raises(InputError, match=complaint):
        command(scenario_file(tmp_path, text), **options)
