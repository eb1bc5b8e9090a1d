"""`payload check` against the simulator and against peers that misbehave, over real ports."""

import contextlib
import json
import os
import re
import socket
import subprocess
import sys
import threading
import time
import tty

import cv2
import numpy as np
import pytest
from pymavlink.dialects.v20 import ardupilotmega as mav

from payload.adapters.mavlink import probe
from payload.adapters.mavlink.probe import listen
from payload.runtime.preflight.link import explain_silence
from payload.settings import Settings
from tests.adapters.mavlink.peer import heartbeat, pack
from tests.cli.test_run import started
from tests.runtime.waiting import free_port, wait_for

CAMERA = "[camera]\nwidth = 160\nheight = 120\nfps = 2\nframe_deadline_s = 100\n"


def check(folder, settings, wait_s):
    """The exit status, and the findings by topic."""
    (folder / "payload.toml").write_text(settings)
    command = [sys.executable, "-m", "payload", "check", "-c", "payload.toml", "--json", f"--wait={wait_s}"]
    done = subprocess.run(command, cwd=folder, capture_output=True, text=True, check=False)
    assert "Traceback" not in done.stderr, done.stderr
    report, topics = json.loads(done.stdout), {}
    assert report["passed"] == (done.returncode == 0)
    for found in report["checks"]:
        topics[found["topic"]] = topics.get(found["topic"], "") + "{verdict}: {detail}; {fix}\n".format(
            **found
        )
    return done.returncode, topics


@contextlib.contextmanager
def serial_peer(says):
    """A serial port whose far end repeats `says`. Gives its path, and all that the far end has heard."""
    far, near = os.openpty()
    tty.setraw(near)
    os.set_blocking(far, False)
    heard, stop = bytearray(), threading.Event()

    def talk():
        while not stop.wait(0.02):
            with contextlib.suppress(BlockingIOError):
                os.write(far, says)
                heard.extend(os.read(far, 65536))

    thread = threading.Thread(target=talk)
    thread.start()
    try:
        yield os.ttyname(near), heard
    finally:
        stop.set()
        thread.join()
        os.close(far)
        os.close(near)


def test_the_simulator_passes_until_a_service_holds_its_camera_and_link(tmp_path):
    port = free_port()
    (tmp_path / "camera.toml").write_text(CAMERA)
    (tmp_path / "scenario.toml").write_text(
        'duration_s = 280\nsettings = "camera.toml"\ncamera.rate_hz = 2\n'
        'aircraft = { kind = "copter", mode = "loiter", height_m = 30 }\n'
    )
    options = ("--link", f"udpout:127.0.0.1:{port}", "--frames", "127.0.0.1:0")
    with started(tmp_path, "sim", "scenario.toml", *options) as (_, said):
        frames = wait_for(lambda: re.search(r"ready.*frames on ([\d.:]+)", said()))[1]
        settings = (
            f'{CAMERA}source = "stream:{frames}"\n[link]\nurl = "udpin:127.0.0.1:{port}"\n'
            '[vehicle]\nkind = "copter"\n[guidance]\nenabled = true\n[record]\nmin_free_mb = 0\n'
        )
        status, topics = check(tmp_path, settings, 120)
        assert topics["link"].startswith("ok: ArduPilot copter 1")
        assert topics["parameters"].startswith("ok: as needed: GUID_TIMEOUT")
        assert "delivers" in topics["camera"] and "synchronised" in topics["clock"]
        # Only a busy or hot machine may fail it.
        failed = {topic for topic, text in topics.items() if "fail:" in text}
        assert failed <= {"rates", "temperature"} and status == bool(failed)

        with started(tmp_path, "run", "--config", "payload.toml") as (service, service_said):
            wait_for(service_said)
            status, topics = check(tmp_path, settings, 120)
    assert status == 1
    for topic in ("camera", "link"):
        assert topics[topic].startswith(f"fail: the running service (process {service.pid}) holds")


def test_a_deaf_px4_is_found_out_and_is_sent_nothing_that_steers_or_sets(tmp_path):
    (tmp_path / "frames").mkdir()
    cv2.imwrite(str(tmp_path / "frames/0.png"), np.zeros((90, 160, 3), np.uint8))
    with serial_peer(pack(heartbeat("px4 copter"))) as (path, heard):
        settings = f'{CAMERA}source = "file:frames"\n[link]\nurl = "{path}"\n[guidance]\nenabled = true\n'
        status, topics = check(tmp_path, settings, 120)
    assert status == 1
    assert topics["camera"].startswith("fail") and "160x90" in topics["camera"]
    assert 'set vehicle.kind = "copter"' in topics["link"]
    assert all(topics[topic].startswith("fail") for topic in ("rates", "clock", "parameters"))
    parser = mav.MAVLink(None)
    parser.robust_parsing = True
    sent = {getattr(message, "command", message.get_type()) for message in parser.parse_buffer(heard)}
    assert sent == {"HEARTBEAT", "TIMESYNC", "PARAM_REQUEST_READ", mav.MAV_CMD_SET_MESSAGE_INTERVAL}


@pytest.mark.parametrize(
    ("says", "advice"),
    [(b"", "TX goes to RX"), (b"login: ", "link.baud"), (pack(heartbeat()), "the aircraft heard is 7")],
)
def test_silence_noise_and_another_aircraft_are_told_apart(says, advice):
    with serial_peer(says) as (path, _):
        settings = Settings(link={"url": path, "system_id": 3})

        def heard_enough():
            hearing = listen(settings, 0.3, lambda _: ())
            return hearing if hearing.bytes_heard >= 2 * len(says) else None

        finding = explain_silence(wait_for(heard_enough), settings)
    assert advice in finding.detail + finding.fix


@pytest.mark.parametrize("intact", [True, False], ids=["intact", "forwarded-by-px4"])
def test_a_ground_stations_signatures_are_verified(tmp_path, monkeypatch, intact):
    monkeypatch.setattr(probe, "SETTLE_S", 0.1)
    monkeypatch.setattr(probe, "MEASURE_S", 0.2)
    (tmp_path / "key").write_text("ab" * 32)
    station = mav.MAVLink(None, 255, 190)
    station.signing.secret_key, station.signing.sign_outgoing = b"\xab" * 32, True
    station.signing.timestamp = int((time.time() - 1_420_070_400) * 1e5)
    signed = mav.MAVLink_heartbeat_message(mav.MAV_TYPE_GCS, mav.MAV_AUTOPILOT_INVALID, 0, 0, 0, 3).pack(
        station
    )
    with serial_peer(pack(heartbeat("px4 copter")) + (signed if intact else signed[:-13] + bytes(13))) as (
        path,
        _,
    ):
        hearing = listen(Settings(link={"url": path, "signing_key_file": tmp_path / "key"}), 60, lambda _: ())
    assert hearing.good_signatures == intact  # the copies that follow are replays
    assert intact or hearing.bad_signatures


def test_a_busy_port_and_a_missing_camera_fail_with_what_to_do(tmp_path, cli):
    with socket.socket(type=socket.SOCK_DGRAM) as holder:
        holder.bind(("127.0.0.1", 0))
        url = f"udpin:127.0.0.1:{holder.getsockname()[1]}"
        (tmp_path / "payload.toml").write_text(f'camera.source = "v4l2:{tmp_path}/video"\nlink.url = "{url}"')
        text = cli("check", "-c", "payload.toml", "--wait", 0.5, status=1, cwd=tmp_path).stdout
    assert re.search(r"FAIL +link +another program holds .*\n +Fix: stop it", text)
    assert re.search(r"FAIL +camera .*\n +Fix: check the cable", text)
    assert "NOT PASSED" in text


def test_bad_settings_exit_with_two_and_still_give_json(tmp_path):
    status, topics = check(tmp_path, "[camera]\nwidht = 3\n", 1)
    assert status == 2 and "did you mean width" in topics["settings"]
