"""`payload check --hardware`, with a simulator in the role of the user's own aircraft and cameras."""

import contextlib
import json
import subprocess
import sys

import pytest

from payload.records.telemetry import Order
from payload.sim.live.threaded_simulator import ThreadedSimulator
from payload.sim.scenario import Scenario
from payload.studies.benchmarks.harness import Bench
from tests.runtime.waiting import wait_for

# All that may reach the aircraft: none of it steers, arms, or changes a mode or a parameter.
HARMLESS = {
    "HEARTBEAT",
    "TIMESYNC",
    "PARAM_REQUEST_READ",
    "REQUEST_DATA_STREAM",
    "SET_MESSAGE_INTERVAL",
    "REQUEST_MESSAGE",
}


def name_of(message):
    from pymavlink.dialects.v20 import ardupilotmega as mav

    if message.get_type() in ("COMMAND_LONG", "COMMAND_INT"):
        return mav.enums["MAV_CMD"][message.command].name.removeprefix("MAV_CMD_")
    return message.get_type()


def test_it_flies_a_simulated_aircraft_and_never_steers_the_real_one(tmp_path):
    """The real one is at its most exposed: airborne, in GUIDED, with an operator who orders a search."""
    scenario = Scenario(
        duration_s=900, aircraft={"kind": "copter", "height_m": 30, "mode": "guided"}, camera={"rate_hz": 5}
    )
    tables = {
        "camera": {"width": 320, "height": 240, "fps": 5, "frame_deadline_s": 60},
        "stereo": {"baseline_m": 1.0},
        "loop": {"rate_hz": 5},
        "vehicle": {"kind": "copter"},
        "guidance": {"enabled": True},
        "approach": {"site": (47.123456, 8.654321)},
        "downlink": {"name": "Rescue Seven"},
    }
    heard = set()
    with contextlib.closing(
        ThreadedSimulator(tmp_path, scenario, tables, Bench().picture(512, 512).bgr)
    ) as real:
        real.sim.vehicle.listeners.append(lambda message: heard.add(name_of(message)))
        real.start()
        command = [
            sys.executable,
            "-m",
            "payload",
            "check",
            "-c",
            real.config,
            "--hardware",
            "--seconds=8",
            "--wait=100",
        ]
        with subprocess.Popen(command, cwd=tmp_path, stdout=subprocess.PIPE, text=True) as check:

            def has_ended():
                with real.lock:
                    if not real.sim.station.answers or real.sim.station.answers.pop():
                        real.sim.order(Order.SEARCH)
                with contextlib.suppress(subprocess.TimeoutExpired):
                    check.wait(3)
                return check.returncode is not None

            wait_for(has_ended)
            said = check.stdout.read()
    text = (tmp_path / "payload-hardware.json").read_text()
    report, figures = json.loads(text), json.loads(text)["figures"]
    assert "TIMESYNC" in heard and heard <= HARMLESS
    assert (report["version"], report["passed"]) == (1, check.returncode == 0)
    assert any(state.startswith("landing") for state in figures["task_states"])
    assert 0 < figures["frame_rate_hz"] < 6 and figures["pair_skew_s"] == 0 and figures["deadlines"] >= 38
    assert all(
        topic in said for topic in ("frame rate", "stamps", "pair skew", "deadlines", "heat", "loaded link")
    )
    assert [secret for secret in ("47.12", "Rescue", "127.0.0.1", str(tmp_path)) if secret in text] == []
    assert not list(tmp_path.glob("payload-*/"))


def test_without_a_camera_there_is_still_a_report(cli, tmp_path):
    (tmp_path / "a.toml").write_text('camera.source = "v4l2:absent"\nlink.url = "/dev/absent"\n')
    done = cli("check", "-c", "a.toml", "--hardware", "--wait=0.3", "--report=r.json", cwd=tmp_path, status=1)
    assert "gives no frames to try" in done.stdout
    assert json.loads((tmp_path / "r.json").read_text())["figures"] is None


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        (["--seconds=30"], "need --hardware"),
        (["--hardware", "--seconds=nan"], "--seconds"),
        (["--hardware", "--report=payload.toml"], ".json"),
        (["--hardware", "--report=absent/r.json"], "cannot write"),
    ],
)
def test_bad_options_are_refused_before_anything_is_opened(cli, tmp_path, options, cause):
    assert cause in cli("check", *options, cwd=tmp_path, status=2).stderr
