"""`payload run` as a process of its own, against the simulator as another."""

import contextlib
import json
import os
import re
import signal
import subprocess
import sys

import pymap3d
import pytest

from payload.adapters.flight_log.reader import FlightLog
from payload.runtime.replay.from_log import open_log
from payload.runtime.replay.player import play
from tests.runtime.straight_pass import HOME, miss_m
from tests.runtime.waiting import free_port, wait_for

MARKER_NE_M = (4.0, -6.0)
CAMERA = "[camera]\nwidth = 320\nheight = 240\nhfov_deg = 60\ndrop_repeats = false\n"
# It hovers, so a loaded machine cannot make the payload miss the pass.
SCENARIO = f"""
duration_s = 280
settings = "camera.toml"
home = {{ lat_deg = {HOME[0]}, lon_deg = {HOME[1]}, alt_amsl_m = {HOME[2]} }}
aircraft = {{ kind = "copter", height_m = 30, mode = "loiter", heading_deg = 30 }}
camera = {{ rate_hz = 5 }}
rangefinder = {{ fitted = false }}
markers = [{{ north_m = {MARKER_NE_M[0]}, east_m = {MARKER_NE_M[1]}, colour = "red" }}]
"""


@contextlib.contextmanager
def started(folder, name, *arguments):
    """The process, and a function that gives all that it has said and checks that it lives."""
    path = folder / f"{name}.txt"
    with path.open("w") as output:
        command = [sys.executable, "-X", "importtime", "-m", "payload", name, *arguments]
        process = subprocess.Popen(command, cwd=folder, stdout=output, stderr=output)

    def said():
        text = path.read_text()
        assert process.poll() in (None, 0), re.sub("import time:.*\n", "", text)
        return text

    try:
        yield process, said
    finally:
        process.kill()
        process.wait()


def confirmed_in(path):
    features = json.loads(path.read_text())["features"] if path.exists() else []
    return [feature for feature in features if feature["properties"]["confirmed"]]


@pytest.mark.parametrize(("transport", "stop"), [("udp", signal.SIGTERM), ("pty", signal.SIGINT)])
def test_it_locates_a_marker_stops_cleanly_and_its_log_replays_exactly(tmp_path, transport, stop):
    if transport == "udp":
        port = free_port()
        sim_link, payload_link = f"udpout:127.0.0.1:{port}", f"udpin:127.0.0.1:{port}"
    else:
        sim_link, payload_link = f"pty:{tmp_path}/serial", f"{tmp_path}/serial"
    (tmp_path / "camera.toml").write_text(CAMERA)
    (tmp_path / "scenario.toml").write_text(SCENARIO)
    logs = tmp_path / "logs"

    with started(tmp_path, "sim", "scenario.toml", "--link", sim_link, "--frames", "127.0.0.1:0") as (
        _,
        sim_said,
    ):
        frames = wait_for(lambda: re.search(r"ready.*frames on ([\d.:]+)", sim_said()))[1]
        (tmp_path / "payload.toml").write_text(
            f'{CAMERA}source = "stream:{frames}"\n[link]\nurl = "{payload_link}"\n'
            "[loop]\nstatus_interval_s = 1\n"
        )
        with started(tmp_path, "run", "--config", "payload.toml") as (service, said):
            wait_for(lambda: "| 1 confirmed" in said() and confirmed_in(logs / "targets.geojson"))
            os.kill(service.pid, stop)
            assert service.wait(120) == 0
            output = said()

    (found,) = confirmed_in(logs / "targets.geojson")
    marker = pymap3d.ned2geodetic(*MARKER_NE_M, 0, *HOME)[:2]
    assert miss_m(*found["geometry"]["coordinates"][::-1], marker) < 1
    assert found["properties"]["last_seen_utc"]
    assert "Traceback" not in output and "1 confirmed, 0 tentative" in output
    assert "payload.pipeline" in output
    assert not re.search(r"\| +(payload\.(sim|ground|calibration)|matplotlib|casadi)\b", output)

    flight = FlightLog(logs / "flight-0001.mcap")
    assert {packet.outgoing for _, record in flight.read("/mavlink") for packet in record.packets} == {
        True,
        False,
    }
    assert not flight.damage()
    play(open_log(flight.path, None, tmp_path), tmp_path / "again", lambda _: None)
    assert (tmp_path / "again/targets.geojson").read_text() == (logs / "flight-0001.geojson").read_text()
