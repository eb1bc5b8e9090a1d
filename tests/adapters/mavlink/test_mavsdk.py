"""MAVSDK as the client. Its C++ MAVLink stack shares nothing with pymavlink, or with this project."""

import contextlib
import itertools
import json
import math
import re
import socket
import subprocess
import sys
import time
from pathlib import Path

import pymap3d
import pytest
from mavsdk import ComponentType, Configuration, Mavsdk
from mavsdk.plugins.mavlink_direct import MavlinkDirect, MavlinkDirectError, MavlinkMessage

from payload.adapters.mavlink.encoder import heartbeat
from payload.records.requests import GoTo, LandingTarget, Move, Turn, VisionPosition
from payload.sim.aircraft.modes import Mode
from payload.sim.live.connection import Connection, Routed
from payload.sim.live.service_process import ServiceProcess
from payload.sim.live.threaded_simulator import ThreadedSimulator
from payload.sim.scenario import Scenario
from tests.adapters.mavlink.peer import LAT_DEG, LON_DEG, SYSTEM, Bench, pack
from tests.runtime.waiting import free_port, wait_for

MANUAL = Path(__file__).parents[3] / "docs" / "reference" / "mavlink.md"
PAYLOAD, USER_1 = 191, 31010
WATCH, NO_SUCH_ORDER = 3, 99
ACCEPTED, DENIED, FAILED = 0, 2, 4
MARKER_NE_M = (4.0, -6.0)


class Client:
    def __init__(self, sdk):
        self.aircraft = wait_for(sdk.get_systems)[0]
        self._link, self._heard = MavlinkDirect(self.aircraft), []
        self._link.subscribe_message("", lambda message, _: self._heard.append(message))

    def heard(self, name):
        """The fields of each such message from the payload."""
        ours = (m for m in list(self._heard) if (m.message_name, m.component_id) == (name, PAYLOAD))
        return [json.loads(message.fields_json) for message in ours]

    def order(self, number, target_id=0):
        """The result, or None if a loaded machine outlasts MAVSDK's retries."""
        address = {"target_system": self.aircraft.get_system_id(), "target_component": PAYLOAD}
        fields = json.dumps(address | {"command": USER_1, "param1": number, "param2": target_id})
        with contextlib.suppress(MavlinkDirectError):
            ack = self._link.send_command(MavlinkMessage("COMMAND_LONG", fields_json=fields))
            return json.loads(ack.fields_json)["result"]
        return None


class Tap(Connection):
    """Only sends, so that a client in the autopilot's name is not heard beside the autopilot."""

    def read(self, timeout_s):
        return []


@contextlib.contextmanager
def listening(port, as_autopilot_of=None):
    """MAVSDK drops what is addressed to others, so only a client in the autopilot's name sees setpoints."""
    if as_autopilot_of is None:
        configuration = Configuration.create_with_component_type(ComponentType.GROUND_STATION)
    else:
        configuration = Configuration.create_manual(as_autopilot_of, 1, False)
    with Mavsdk(configuration) as sdk:
        sdk.add_any_connection(f"udpin://127.0.0.1:{port}")
        yield sdk


@pytest.fixture
def flight(tmp_path):
    """`payload run` on a hovering PX4 copter, and the ports that two radios and a tap send to."""
    scenario = Scenario(
        duration_s=900,
        aircraft={"kind": "copter", "autopilot": "px4", "height_m": 30, "mode": "loiter"},
        camera={"rate_hz": 5},
        rangefinder={"fitted": False},
        markers=[{"north_m": MARKER_NE_M[0], "east_m": MARKER_NE_M[1], "colour": "red"}],
    )
    tables = {
        "camera": {"width": 320, "height": 240, "hfov_deg": 60, "drop_repeats": False},
        "vehicle": {"kind": "copter"},
        "guidance": {"enabled": True},
    }
    with contextlib.ExitStack() as parts:
        simulator = ThreadedSimulator(tmp_path, scenario, tables)
        ports = [free_port() for _ in range(3)]
        for kind, port in zip((Connection, Connection, Tap), ports, strict=True):
            radio = parts.enter_context(contextlib.closing(kind(f"udpout:127.0.0.1:{port}")))
            simulator.link = Routed(simulator.link, radio)
        parts.enter_context(contextlib.closing(simulator))
        service = parts.enter_context(contextlib.closing(ServiceProcess(simulator.config)))
        service.wait_ready()
        yield simulator, service, ports


def test_a_ground_station_finds_the_payload_sees_its_find_and_orders_it_to_watch(flight, tmp_path):
    simulator, service, (port, recipe_port, tap_port) = flight
    home = Scenario().home

    def miss_m(lat_deg, lon_deg):
        return math.dist(
            pymap3d.geodetic2ned(lat_deg, lon_deg, 0, home.lat_deg, home.lon_deg, 0)[:2], MARKER_NE_M
        )

    with listening(port) as sdk, listening(tap_port, as_autopilot_of=1) as tap:
        simulator.start()
        client, autopilot = Client(sdk), Client(tap)
        service.wait_until(lambda: PAYLOAD in client.aircraft.component_ids() and client.heard("HEARTBEAT"))
        assert client.heard("HEARTBEAT")[0]["type"] == 18  # an onboard controller

        status = service.wait_until(lambda: client.heard("CAMERA_TRACKING_GEO_STATUS"))[-1]
        assert miss_m(status["lat"] / 1e7, status["lon"] / 1e7) < 1
        assert status["alt"] == pytest.approx(home.alt_amsl_m, abs=2)
        texts = lambda: "\n".join(m["text"] for m in client.heard("STATUSTEXT"))  # noqa: E731
        find = service.wait_until(lambda: re.search(r"T1 red (\S+) (\S+) \+-[\d.]+m", texts()))
        assert miss_m(float(find[1]), float(find[2])) < 1
        service.wait_until(lambda: "PL_FAULTS" in {m["name"] for m in client.heard("NAMED_VALUE_FLOAT")})

        service.wait_until(lambda: client.order(NO_SUCH_ORDER) == DENIED)
        service.wait_until(lambda: client.order(WATCH) == FAILED)  # the pilot has not allowed it
        target_ids = itertools.cycle((0, 1))  # or the next order would be taken for a repeat
        move = service.wait_until(lambda: first_move(simulator, client, autopilot, next(target_ids)))
        towards_rad = math.atan2(*MARKER_NE_M[::-1])
        assert math.atan2(move["vy"], move["vx"]) == pytest.approx(towards_rad, abs=0.3)

    said = service.wait_until(lambda: run_the_manuals_recipe(service, recipe_port, tmp_path / "recipe.txt"))
    assert int(said[1]) in (ACCEPTED, FAILED)


def first_move(simulator, client, autopilot, target_id):
    """On a loaded machine PX4 may drop out of OFFBOARD at any moment, and the order is then given anew."""
    with simulator.lock:
        simulator.sim.set_mode(Mode.GUIDED)
    if client.order(WATCH, target_id) != ACCEPTED:
        return None

    def moves():
        return [m for m in autopilot.heard("SET_POSITION_TARGET_LOCAL_NED") if m["vx"]]

    deadline_s = time.monotonic() + 5
    wait_for(lambda: moves() or time.monotonic() > deadline_s)
    return next(iter(moves()), None)


def run_the_manuals_recipe(service, port, output):
    recipe = re.search(r"```python\n(.*?)```", MANUAL.read_text(), re.DOTALL)[1]
    command = [sys.executable, "-u", "-c", recipe.replace(":14551", f":{port}")]
    with (
        output.open("w") as file,
        subprocess.Popen(command, stdin=subprocess.PIPE, stdout=file, stderr=file) as script,
    ):
        try:
            service.wait_until(lambda: script.poll() is not None or "Enter quits" in output.read_text())
        finally:
            script.kill()
    said = output.read_text()
    assert "Traceback" not in said or "TIMEOUT" in said, said
    return re.search(r"result (\d+)", said)


def decoded(kind, request, name):
    """What MAVSDK makes of the session's packet for a request."""
    bench, port = Bench(kind), free_port()
    bench.submit(request(bench.now_s))
    packets = [pack(heartbeat(), component=PAYLOAD), *bench.session.poll(bench.now_s)]
    with listening(port, as_autopilot_of=SYSTEM) as sdk, socket.socket(type=socket.SOCK_DGRAM) as sender:

        def send():
            sender.sendto(b"".join(packets), ("127.0.0.1", port))

        wait_for(lambda: send() or sdk.system_count())
        client = Client(sdk)
        return wait_for(lambda: send() or client.heard(name))[0]


@pytest.mark.parametrize("kind", ["copter", "px4 copter"])
def test_vision_position(kind):
    request = lambda t: VisionPosition(t, (1, 2, -3), (0.5, 0.25, 2), (0.125, 0.25, 1.5), 257)  # noqa: E731
    m = decoded(kind, request, "VISION_POSITION_ESTIMATE")
    assert [m[key] for key in ("x", "y", "z", "roll", "pitch", "yaw")] == [1, 2, -3, 0.125, 0.25, 1.5]
    assert [m["covariance"][index] for index in (0, 6, 11)] == [0.25, 0.0625, 4]
    assert (m["usec"], m["reset_counter"]) == (100_050_000, 1)


@pytest.mark.parametrize(("kind", "expected"), [("copter", [12, 3, 4, 12]), ("px4 copter", [1, 7, 8, 9])])
def test_landing_target(kind, expected):
    m = decoded(kind, lambda t: LandingTarget(t, (3, 4, 12), (7, 8, 9)), "LANDING_TARGET")
    assert [m[key] for key in ("frame", "x", "y", "z", "distance", "position_valid")] == [*expected, 13, 1]


def test_setpoints():
    m = decoded("px4 copter", lambda t: Move(t, (1, -2, 0.5), 1.5), "SET_POSITION_TARGET_LOCAL_NED")
    assert [m[key] for key in ("target_system", "target_component", "coordinate_frame")] == [SYSTEM, 1, 1]
    assert [m[key] for key in ("type_mask", "vx", "vy", "vz", "yaw")] == [0b1001_1100_0111, 1, -2, 0.5, 1.5]

    m = decoded("copter", lambda t: GoTo(t, LAT_DEG, LON_DEG, 650.0), "SET_POSITION_TARGET_GLOBAL_INT")
    assert [m[key] for key in ("coordinate_frame", "type_mask", "alt")] == [5, 0b1101_1111_1000, 650]
    assert (m["lat_int"], m["lon_int"]) == (-353632610, 1491652300)

    m = decoded("plane", lambda t: Turn(t, 2.0, 0.5, 16.0, 650.0), "SET_ATTITUDE_TARGET")
    assert m["q"] == pytest.approx([math.cos(0.25), math.sin(0.25), 0, 0], abs=1e-5)
