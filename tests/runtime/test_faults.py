"""Faults against real `payload run` processes. Those of different parts overlap, to keep it short."""

import contextlib
import json
import math
import os
import random
import resource
import signal
from pathlib import Path

import pytest
from pymavlink.dialects.v20 import ardupilotmega as mav

from payload.adapters.flight_log.reader import FlightLog
from payload.adapters.mavlink.boot_clock import WRAP_S
from payload.records.health import Shed
from payload.records.telemetry import Order
from payload.runtime.replay.from_log import open_log
from payload.runtime.replay.player import play
from payload.sim.aircraft.modes import Mode
from payload.sim.live.service_process import ServiceProcess
from payload.sim.live.threaded_simulator import ThreadedSimulator, write_area
from payload.sim.scenario import Fault, Radio, Scenario
from tests.adapters.mavlink.peer import attitude, pack
from tests.runtime.waiting import wait_for

KEY = bytes(range(100, 132))
AREA_M = [(200, -200), (200, 200), (-200, 200), (-200, -200)]
STEERING = {"SET_POSITION_TARGET_LOCAL_NED", "SET_POSITION_TARGET_GLOBAL_INT", "SET_ATTITUDE_TARGET"}


class Rig:
    """A copter that hovers in GUIDED over a marker, and the services that are started on it."""

    def __init__(self, folder, stack, radio=None, **tables):
        aircraft = {"kind": "copter", "height_m": 30, "mode": "guided"}
        camera, markers = {"rate_hz": 8, "right_every": 0}, [{"north_m": 4, "east_m": -6}]
        scenario = Scenario(aircraft=aircraft, camera=camera, markers=markers)
        scenario = scenario.model_copy(update={"link": radio or Radio()})
        tables |= {
            "camera": {"width": 160, "height": 120},
            "loop": {"rate_hz": 10},
            "vehicle": {"kind": "copter"},
            "guidance": {"enabled": True},
            "link": {"attitude_hz": 10, "range_hz": 4, **tables.get("link", {})},
        }
        self.folder, self._stack, self.heard = folder, stack, []
        self.simulator = stack.enter_context(contextlib.closing(ThreadedSimulator(folder, scenario, tables)))
        self.sim = self.simulator.sim
        self.sim.vehicle.listeners.append(self.heard.append)

    def start(self, *python_arguments):
        self.service = ServiceProcess(self.simulator.config, python_arguments or ("-m", "payload"))
        self._stack.callback(self.service.close)
        self.service.wait_ready()

    def until(self, condition):
        return self.service.wait_until(condition, 90)

    def shows(self, *texts):
        """Each comes up in `systemctl status`, from now on."""
        notices, first = self.service.notices, len(self.service.notices)
        for text in texts:
            self.until(lambda text=text: any(text in notice.value for notice in notices[first:]))

    def is_well(self):
        """A busy machine may overload it, which is no fault of ours."""
        first = len(self.service.notices)
        parts = ("camera:", "link:", "log:", "position:", "clock:", "workers:")
        self.until(
            lambda: any(
                " confirmed" in notice.value and not any(part in notice.value for part in parts)
                for notice in self.service.notices[first:]
            )
        )

    def do(self, act, *arguments):
        with self.simulator.lock:
            act(*arguments)

    def order(self, order):
        """Again and again, as an operator would, until it is accepted."""
        answers = self.sim.station.answers
        while True:
            answers.clear()
            self.do(self.sim.set_mode, Mode.GUIDED)
            self.do(self.sim.order, order)
            if self.until(lambda: answers)[0][1]:
                return

    @contextlib.contextmanager
    def flag(self, name):
        (self.folder / name).touch()
        yield
        (self.folder / name).unlink(missing_ok=True)

    @contextlib.contextmanager
    def fault(self, fault):
        self.do(self.sim.set_fault, fault)
        yield
        self.do(self.sim.set_fault, fault, False)

    @contextlib.contextmanager
    def tampering(self, change):
        """`change` gives the packets that go out in place of each one."""
        link = self.simulator.link
        with pytest.MonkeyPatch.context() as patch:
            patch.setattr(link, "write", lambda data, write=link.write: list(map(write, change(data))))
            yield

    def commands(self, first=0):
        return {
            message.command for message in self.heard[first:] if message.get_type().startswith("COMMAND_")
        }

    def kinds(self, first=0):
        return {message.get_type() for message in self.heard[first:]}

    def confirmed(self):
        features = json.loads((self.simulator.logs / "targets.geojson").read_text())["features"]
        return [feature for feature in features if feature["properties"]["confirmed"]]


@pytest.fixture
def make_rig(tmp_path):
    with contextlib.ExitStack() as stack:
        yield lambda **options: Rig(tmp_path, stack, **options)


def a_silent_camera_a_noisy_line_a_full_disk_and_1970(rig):
    rng, pid = random.Random(0), rig.service.process.pid
    limits = resource.prlimit(pid, resource.RLIMIT_FSIZE)

    def flip(data):
        at = rng.randrange(6, len(data))
        return [data[:at] + bytes([data[at] ^ 0x10]) + data[at + 1 :], data]

    with rig.fault(Fault.CAMERA_DEAD), rig.tampering(flip), rig.flag("1970"):
        resource.prlimit(pid, resource.RLIMIT_FSIZE, (0, limits[1]))
        rig.shows("camera: no frames", "link: packets arrive damaged", "log: cannot write")
        resource.prlimit(pid, resource.RLIMIT_FSIZE, limits)


def a_repeating_camera_nan_a_slow_disk_and_a_dead_planner(rig):
    frames, first, pid = rig.simulator.frames, [], rig.service.process.pid

    def planners():
        children = " ".join(path.read_text() for path in Path(f"/proc/{pid}/task").glob("*/children")).split()
        return [
            int(child) for child in children if "spawn_main" in Path(f"/proc/{child}/cmdline").read_text()
        ]

    def repeat(frame, publish=frames.publish):
        first.append(frame)
        publish(first[0])

    with (
        pytest.MonkeyPatch.context() as patch,
        rig.tampering(lambda data: [data, pack(attitude(roll=math.nan), system=1)]),
        rig.flag("slow disk"),
        rig.flag("next year"),
    ):
        patch.setattr(frames, "publish", repeat)
        os.kill(rig.until(planners)[0], signal.SIGKILL)
        rig.shows("picture is frozen", "impossible numbers", "disk is slow", "workers: the planner")
        rig.until(planners)


def an_unplugged_camera_a_read_only_disk_and_no_gps(rig):
    frames = rig.simulator.frames
    with rig.flag("read-only"), rig.fault(Fault.GPS_OFF):
        frames.close()
        rig.shows("nothing serves frames", "Read-only file system", "position: no GPS fix")
        frames.__init__(frames.address)


def a_flood_the_key_on_the_wire_and_an_unsigned_order(rig):
    flood = pack(mav.MAVLink_vfr_hud_message(1, 1, 1, 1, 1, 1), system=1) * 200
    key = pack(mav.MAVLink_setup_signing_message(1, 1, list(KEY), 1), system=255)
    with rig.tampering(lambda data: [data, key, flood]):
        rig.do(rig.sim.order, Order.SEARCH)
        assert rig.until(lambda: rig.sim.station.answers)[0][1] is not True
        rig.shows(" Hz")
    rig.is_well()
    rig.do(rig.sim.order, Order.WATCH)
    rig.shows("without a valid signature")


def a_bad_frame_and_a_lagging_link(rig):
    with pytest.MonkeyPatch.context() as patch, rig.flag("bad frame"):
        rig.until(lambda: "a bad frame" in "".join(rig.service.said))
        patch.setattr(rig.sim.vehicle.downlink, "_radio", Radio(latency_s=1.5))
        rig.shows("position: no fresh attitude")


def a_lost_link_overload_and_a_reboot(rig):
    with rig.flag("overload"), rig.fault(Fault.LINK_LOST):
        rig.shows("link: no heartbeat", "loop: overloaded")
        rig.do(rig.sim.set_fault, Fault.AUTOPILOT_REBOOT)
    rig.shows("link: the autopilot restarted")


def a_driver_that_never_returns_starves_the_watchdog(rig):
    notices = rig.service.notices
    with rig.flag("driver hangs"):
        rig.shows("camera: stuck")
        first = len(notices)
        rig.until(lambda: len(notices) >= first + 3)
        assert {notice.key for notice in notices[first:]} == {"STATUS"}
    rig.until(lambda: any(notice.key == "WATCHDOG" for notice in notices[first:]))


def test_one_process_outlives_every_fault_says_each_once_and_commands_nothing(make_rig, tmp_path):
    (tmp_path / "key").write_text(KEY.hex())
    near_the_wrap = Radio().model_copy(update={"boot_s": WRAP_S - 1.5})
    rig = make_rig(radio=near_the_wrap, link={"signing_key_file": tmp_path / "key"})
    rig.start(str(Path(__file__).with_name("faulty_service.py")), str(tmp_path))
    rig.simulator.start()
    rig.shows("| 1 confirmed")
    for faults in (
        a_silent_camera_a_noisy_line_a_full_disk_and_1970,
        a_repeating_camera_nan_a_slow_disk_and_a_dead_planner,
        an_unplugged_camera_a_read_only_disk_and_no_gps,
        a_flood_the_key_on_the_wire_and_an_unsigned_order,
        a_bad_frame_and_a_lagging_link,
        a_lost_link_overload_and_a_reboot,
        a_driver_that_never_returns_starves_the_watchdog,
    ):
        faults(rig)
        rig.is_well()
    assert rig.service.stop() == 0
    said, keys = "".join(rig.service.said), [notice.key for notice in rig.service.notices]
    assert keys.index("READY") < keys.index("WATCHDOG") < keys.index("STOPPING") and "Traceback" not in said
    assert [feature["properties"]["id"] for feature in rig.confirmed()] == [1]

    for text in ("arrive damaged", "impossible numbers", "the planner", "a bad frame", "autopilot restarted"):
        assert sum(text in line for line in rig.service.said if not line.startswith("INFO")) == 1, said
    assert "camera: no frames" in "".join(rig.sim.station.texts)
    values = [each for each in rig.heard if each.get_type() == "NAMED_VALUE_FLOAT"]
    faults = [each.value for each in values if each.name == "PL_FAULTS"]
    assert any(int(value) & 1 for value in faults) and not all(int(value) & 1 for value in faults)
    assert not rig.kinds() & {*STEERING, "SET_MODE", "PARAM_SET", "VISION_POSITION_ESTIMATE"}
    assert rig.commands() <= {
        mav.MAV_CMD_SET_MESSAGE_INTERVAL,
        mav.MAV_CMD_REQUEST_MESSAGE,
        mav.MAV_CMD_USER_1,
    }

    flight = FlightLog(rig.simulator.logs / "flight-0001.mcap")
    healths = [health for _, health in flight.read("/health")]
    assert dict(healths[-1].counts)["reboots"] == 1  # the wrap was not taken for one
    assert max(health.shed for health in healths) > Shed.RECORDING and not flight.damage()
    offsets_s = [mark.utc_offset_s for _, mark in flight.read("/clock")][1:]  # after the wall clock's own
    assert max(offsets_s) - min(offsets_s) < 100
    raw = b"".join(packet.data for _, step in flight.read("/mavlink") for packet in step.packets)
    everything = raw + flight.path.read_bytes() + said.encode()
    assert raw and KEY not in everything and KEY.hex().encode() not in everything


def test_killed_in_mid_search_or_mid_landing_it_recalls_hands_back_and_resumes_nothing(
    make_rig, tmp_path, monkeypatch
):
    area = write_area(tmp_path / "area.geojson", AREA_M)
    search = {"area": area, "height_m": 30, "speed_m_s": 1, "target_size_m": 3}
    rig = make_rig(search=search, stereo={"baseline_m": 1.0})
    estimator, logs = rig.sim.autopilot.estimator, rig.simulator.logs

    monkeypatch.setenv("NUMBA_DEBUG_CACHE", "1")
    monkeypatch.setenv("PYTHONUNBUFFERED", "1")

    def kill_and_start():
        rig.service.close()
        starting, _, flying = "".join(rig.service.said).partition("ready:")
        assert "[cache]" in starting and "[cache]" not in flying, "a kernel was left out of the warm-up"
        rig.do(rig.sim.set_fault, Fault.GPS_OFF, False)
        rig.start()
        first = len(rig.heard)
        rig.shows("| 1 confirmed")
        return first

    def land_on_vision():
        rig.order(Order.LAND)
        rig.do(rig.sim.set_fault, Fault.GPS_OFF)
        rig.until(lambda: estimator.vision_selected and (logs / "on-vision").exists())

    rig.start()
    rig.simulator.start()
    rig.shows("| 1 confirmed")
    rig.order(Order.SEARCH)
    rig.until(lambda: rig.kinds() & STEERING and rig.confirmed())
    rig.do(rig.sim.set_fault, Fault.CAMERA_DEAD)  # so that it cannot simply find the marker again
    first = kill_and_start()
    assert not rig.kinds(first) & STEERING and mav.MAV_CMD_SET_EKF_SOURCE_SET not in rig.commands()

    rig.do(rig.sim.set_fault, Fault.CAMERA_DEAD, False)
    rig.is_well()
    land_on_vision()
    first = kill_and_start()
    rig.until(lambda: estimator.gps_selected and not (logs / "on-vision").exists())
    assert not rig.kinds(first) & {*STEERING, "VISION_POSITION_ESTIMATE"}

    rig.is_well()
    land_on_vision()
    assert rig.service.stop() == 0
    starting, _, flying = "".join(rig.service.said).partition("ready:")
    assert "tracking" in starting and "sgm._match" in flying, "after a kill on vision, stereo is loaded later"
    wait_for(lambda: estimator.gps_selected)
    assert 1 in [feature["properties"]["id"] for feature in rig.confirmed()]
    play(open_log(logs / "flight-0003.mcap", None, tmp_path), tmp_path / "again", lambda _: None)
    assert (tmp_path / "again/targets.geojson").read_text() == (logs / "flight-0003.geojson").read_text()
