"""Three `payload run` processes on one lossy network, each in its own simulated copter."""

import contextlib
import queue
import random
import select
import socket
import threading
import time

import pytest
import rasterio

from payload.adapters.mavlink.dialect import mav
from payload.runtime.replay.from_log import open_log
from payload.runtime.replay.player import play
from payload.settings import Settings
from payload.sim.live.loop import Wiring, run_live
from payload.sim.scenario import Scenario
from tests.cli.test_run import confirmed_in, started
from tests.estimation.search.fields import LOCAL, box, geojson
from tests.runtime.waiting import free_port, wait_for

LOSS = 0.25
STARTS_NE_M = {1: (-25, -30), 2: (-25, 0), 3: (-300, 30)}  # the third never arrives
MARKERS_NE_M = [(0, -15), (0, 32)]  # between the first two's strips, and in the third's
SETTINGS = """
camera = {{ width = 240, height = 180, fps = 5, drop_repeats = false, source = "stream:{frames}" }}
link = {{ url = "udpin:127.0.0.1:{port}", system_id = {system_id}, attitude_hz = 10, position_hz = 5 }}
loop.rate_hz = 5
record.frame_rate_hz = 0
vehicle.kind = "copter"
guidance.enabled = true
[search]
area = "../area.json"
share = true
cell_m = 2.5
target_size_m = 2
height_m = 40
lane_heading_deg = 0
"""
SETTLED_S = 6.0  # longer than between two saves of the map


class Network:
    """A ground station that passes on what each payload says to the others, or loses it."""

    def __init__(self, ports):
        self._socket, self._rng = socket.socket(type=socket.SOCK_DGRAM), random.Random(0)
        self._socket.bind(("127.0.0.1", 0))
        self._addresses = {number: ("127.0.0.1", port) for number, port in ports.items()}
        self._station = mav.MAVLink(None, 255, 190)

    def order_search(self, system_id):
        order = mav.MAVLink_command_long_message(system_id, 191, mav.MAV_CMD_USER_1, 0, 1, *[0] * 6)
        self._socket.sendto(order.pack(self._station), self._addresses[system_id])

    def run(self, should_stop):
        beat, beat_s = (
            mav.MAVLink_heartbeat_message(mav.MAV_TYPE_GCS, mav.MAV_AUTOPILOT_INVALID, 0, 0, 0, 3),
            0,
        )
        with self._socket:
            while not should_stop():
                data, sender = b"", None
                if time.monotonic() - beat_s > 1:
                    data, beat_s = beat.pack(self._station), time.monotonic()
                elif select.select([self._socket], [], [], 0.1)[0]:
                    data, sender = self._socket.recvfrom(4096)
                for address in self._addresses.values():
                    if data and address != sender and self._rng.random() >= LOSS:
                        self._socket.sendto(data, address)


def fly_copter(system_id, port, say, should_stop):
    scenario = Scenario(
        duration_s=600,
        aircraft={"kind": "copter", "system_id": system_id, "mode": "guided", "height_m": 40}
        | {"start_ne_m": STARTS_NE_M[system_id]},
        camera={"rate_hz": 4},
        rangefinder={"fitted": False},
        markers=[{"north_m": north, "east_m": east, "colour": "red"} for north, east in MARKERS_NE_M],
    )
    wiring = Wiring(f"udpout:127.0.0.1:{port}", "127.0.0.1:0")
    run_live(scenario, Settings(camera={"width": 240, "height": 180}), wiring, say, should_stop)


@contextlib.contextmanager
def beside(function, *arguments):
    stop = threading.Event()
    thread = threading.Thread(target=function, args=(*arguments, stop.is_set), daemon=True)
    thread.start()
    try:
        yield
    finally:
        stop.set()
        thread.join()


def detection(path):
    with rasterio.open(path) as tiff:
        return tiff.read(1, masked=True)


@pytest.mark.timeout(600)
def test_two_take_over_from_a_third_agree_on_map_and_targets_and_resume_after_a_restart(tmp_path):
    (tmp_path / "area.json").write_text(geojson(box(-15, -45, 15, 45)))
    ports, folders = {n: free_port() for n in STARTS_NE_M}, {n: tmp_path / str(n) for n in STARTS_NE_M}
    network, processes, said = Network(ports), {}, {}
    with contextlib.ExitStack() as parts:
        parts.enter_context(beside(network.run))
        for number, port in ports.items():
            lines = queue.Queue()
            parts.enter_context(beside(fly_copter, number, port, lines.put))
            frames = lines.get(timeout=200).rpartition(" ")[2]
            folders[number].mkdir()
            (folders[number] / "p.toml").write_text(
                SETTINGS.format(frames=frames, port=port, system_id=number)
            )
            processes[number], said[number] = parts.enter_context(
                started(folders[number], "run", "-c", "p.toml")
            )
        wait_for(lambda: all(said[number]().count("has joined") >= 2 for number in ports), 300)

        def is_under_way(number):
            """On a loaded machine a payload may stall and give up, and is then ordered again."""
            text = said[number]()
            if text.rfind("Search: accepted") > text.rfind("search stopped"):
                return True
            network.order_search(number)
            time.sleep(0.5)
            return False

        def has_finished(number):
            return "Search complete" in said[number]()

        wait_for(lambda: is_under_way(3))
        wait_for(lambda: is_under_way(1) & is_under_way(2))
        processes[3].kill()
        wait_for(lambda: is_under_way(1) & is_under_way(2) and all(map(has_finished, (1, 2))), 200)
        states = [folders[number] / "logs/search-map.state" for number in (1, 2)]

        def have_settled():
            """A copter still sees new ground while it comes to rest."""
            before = states[0].read_bytes()
            time.sleep(SETTLED_S)
            return before == states[0].read_bytes() == states[1].read_bytes()

        wait_for(have_settled)
        wait_for(lambda: all(len(confirmed_in(folders[n] / "logs/targets.geojson")) >= 2 for n in (1, 2)))
        assert all("Aircraft 3 is silent" in said[number]() for number in (1, 2))
        processes[1].kill()
        processes[2].terminate()
        assert processes[2].wait(120) == 0

    for number in (1, 2):
        found = [f["geometry"]["coordinates"] for f in confirmed_in(folders[number] / "logs/targets.geojson")]
        places = sorted((LOCAL.to_ne(lat, lon)[::-1] for lon, lat, *_ in found))
        assert places == [pytest.approx(marker[::-1], abs=3) for marker in MARKERS_NE_M]
    agreed = detection(folders[2] / "logs/search-map.tif")
    assert agreed.mean() > 0.8 and agreed.max() < 0.96

    with started(folders[1], "run", "-c", "p.toml") as (again, said_again):
        wait_for(lambda: "Map resumed" in said_again())
        again.terminate()
        assert again.wait(120) == 0
    (tmp_path / "area.json").unlink()
    play(
        open_log(folders[1] / "logs/flight-0002.mcap", None, tmp_path), tmp_path / "replayed", lambda _: None
    )
    for folder in (folders[1] / "logs", tmp_path / "replayed"):
        assert (detection(folder / "search-map.tif") == agreed).all()
