"""A whole search from the page alone: Chromium, `payload monitor`, `payload run` and `payload sim`.

The monitor is joined to the simulator by a 57,600 baud radio that loses a fifth of its packets each way.
"""

import contextlib
import random
import re
import select
import socket
import threading
import time
from xml.etree import ElementTree

import numpy as np
import pymap3d
import pytest
from playwright.sync_api import expect

from payload.adapters.mavlink.dialect import mav
from payload.adapters.mavlink.framing import Framer
from payload.studies.support.telemetry_radio import TelemetryRadio
from tests.cli.test_run import started
from tests.ground.monitor.browsing import (
    confirm,
    download,
    draw,
    look,
    named,
    on_a_phone,
    press,
    send_task,
    watch,
    zoom_to,
)
from tests.ground.monitor.served import served
from tests.runtime.straight_pass import HOME
from tests.runtime.waiting import free_port, wait_for

# North and east of home, in metres. The marker is in view from the start, so no late frame can miss it.
MARKER, SITE = (2, 4), (-8, 16)
FIRST_AREA, ZONE = ((-12, -12), (30, -12), (30, 36), (-12, 36)), ((14, 16), (22, 16), (22, 26), (14, 26))
SECOND_AREA = ((-48, -5), (-24, -5), (-24, 36), (-48, 36))
ATTEMPTS, PATIENCE_S = 5, 300
STOPS_FOR_LATE_DATA = re.compile(
    "the link lagged|the autopilot (was silent|did not answer)|give it again|abort: tracking is lost"
)
RIG = """
[stereo]
baseline_m = 1.0
[camera]
width = 320
height = 240
hfov_deg = 60
drop_repeats = false
"""
SCENARIO = f"""
duration_s = 1500
settings = "rig.toml"
utc_s = 1774083600
home = {{ lat_deg = {HOME[0]}, lon_deg = {HOME[1]}, alt_amsl_m = {HOME[2]} }}
aircraft = {{ kind = "copter", height_m = 14, mode = "guided" }}
camera = {{ rate_hz = 4 }}
markers = [{{ north_m = {MARKER[0]}, east_m = {MARKER[1]}, colour = "blue" }}]
"""
# It has no area, no landing site and another colour: all of those must come from the page.
# It looks for a site from low down and hands over early, so that it needs fresh frames for the least time.
SETTINGS = """
[loop]
rate_hz = 10
[vehicle]
kind = "copter"
[guidance]
enabled = true
fence_radius_m = 120
min_clearance_m = 6
[search]
height_m = 14
cell_m = 2
[approach]
navigation = "landing_target"
survey_height_m = 8
dead_reckoning_height_m = 6
max_frame_age_s = 0.6
"""
# The ordinary telemetry of a ground station's link, in messages a second. The rest is for the payload alone.
TELEMETRY_HZ = {"HEARTBEAT": 1, "SYS_STATUS": 1, "GPS_RAW_INT": 1, "GLOBAL_POSITION_INT": 3, "ATTITUDE": 4}


class LossyRadio:
    """Also notes where the autopilot says that it has been, before any loss."""

    def __init__(self):
        self.monitor_port, self.track_deg, self.is_armed = free_port(), [], None
        self._air, self._ground = (socket.socket(type=socket.SOCK_DGRAM) for _ in range(2))
        for end in (self._air, self._ground):
            end.bind(("127.0.0.1", 0))
        self.air_port = self._air.getsockname()[1]
        self._radio, self._due_s = TelemetryRadio(57_600, 0.2, (0.0, 0.0), random.Random(0)), {}
        self._stop = threading.Event()
        self._thread = threading.Thread(target=self._run)
        self._thread.start()

    def _run(self):
        peers = {self._air: None, self._ground: ("127.0.0.1", self.monitor_port)}
        while not self._stop.is_set():
            for end in select.select(list(peers), [], [], 0.02)[0]:
                data, peers[end] = end.recvfrom(4096)
                for packet in Framer().feed(data):
                    if end is self._ground or self._is_for_the_ground(packet):
                        self._radio.send(packet.raw, time.monotonic(), down=end is self._air)
            for end, peer in peers.items():
                for data in self._radio.arrivals(time.monotonic(), down=end is self._ground):
                    peer and end.sendto(data, peer)

    def _is_for_the_ground(self, packet):
        name, now_s = mav.mavlink_map[packet.message_id].msgname, time.monotonic()
        if packet.component != mav.MAV_COMP_ID_AUTOPILOT1:
            return getattr(packet.unpack(), "target_component", 0) != mav.MAV_COMP_ID_AUTOPILOT1
        if name == "GLOBAL_POSITION_INT":
            self.track_deg.append((packet.unpack().lat / 1e7, packet.unpack().lon / 1e7))
        elif name == "HEARTBEAT":
            self.is_armed = bool(packet.unpack().base_mode & mav.MAV_MODE_FLAG_SAFETY_ARMED)
        if name in TELEMETRY_HZ and now_s >= self._due_s.get(name, 0):
            self._due_s[name] = now_s + 0.8 / TELEMETRY_HZ[name]
            return True
        return name == "STATUSTEXT"

    def has_been_in(self, rectangle):
        track_m = metres(self.track_deg[::4])
        return (
            ((track_m > np.min(rectangle, axis=0)) & (track_m < np.max(rectangle, axis=0))).all(axis=1).any()
        )

    def close(self):
        self._stop.set()
        self._thread.join()
        self._air.close()
        self._ground.close()


def degrees(*points_ne_m):
    return [[float(angle) for angle in pymap3d.ned2geodetic(*point, 0, *HOME)[:2]] for point in points_ne_m]


def metres(positions_deg):
    return np.transpose(pymap3d.geodetic2ned(*np.transpose(positions_deg), HOME[2], *HOME)[:2])


@contextlib.contextmanager
def airfield(folder):
    (folder / "rig.toml").write_text(RIG)
    (folder / "scenario.toml").write_text(SCENARIO)
    link = f"127.0.0.1:{free_port()}"
    with contextlib.ExitStack() as running:
        radio = running.enter_context(contextlib.closing(LossyRadio()))
        wiring = "--link", f"udpout:{link}", "--radio", f"udpout:127.0.0.1:{radio.air_port}"
        sim, said = running.enter_context(
            started(folder, "sim", "scenario.toml", *wiring, "--frames", "127.0.0.1:0")
        )
        frames = wait_for(lambda: re.search(r"ready.*frames on ([\d.:]+)", said()), 600)[1]
        (folder / "payload.toml").write_text(
            f'{RIG}source = "stream:{frames}"\n[link]\nurl = "udpin:{link}"\n{SETTINGS}'
        )
        _, said = running.enter_context(started(folder, "run", "--config", "payload.toml"))
        _, url = running.enter_context(
            served(folder, "monitor", "--link", f"udpin:127.0.0.1:{radio.monitor_port}")
        )
        wait_for(lambda: "confirmed" in said(), 600)
        yield url, radio
        assert "Traceback" not in said()
        sim.terminate()
        sim.wait(120)


@pytest.mark.timeout(1500)
def test_a_search_is_tasked_flown_handed_over_and_landed_from_the_page(page, tmp_path):
    requested, complaints = watch(page)
    with airfield(tmp_path) as (url, radio):
        page.goto(url)
        expect(page.locator(".tasks")).to_contain_text("Looking for red")
        expect(page.locator(".withheld")).to_contain_text(re.compile("Search.*area"))
        expect(named(page, "Search")).to_be_disabled()
        expect(page.locator(".vitals")).to_contain_text(re.compile(r"Battery \d+%GPS 3D"))
        task_the_first_area(page, tmp_path)
        confirm(page, "Search", "Area 1", "Keeps out of Keep-out 1", "Looking for blue")
        accept_and_download_the_find(page, tmp_path)
        change_the_area(page)
        order_until(page, tmp_path, lambda: radio.has_been_in(SECOND_AREA), "Search", "south-east of home")
        expect(page.locator(".find .verdict")).to_have_text("accepted")
        press(page, "ABORT")
        order_until(page, tmp_path, lambda: not radio.is_armed, "Land", "east of home", "clear circle of 3 m")
        expect(page.locator(".tasks")).to_contain_text("Landing: landed")
        expect(page.locator(".site")).to_contain_text("Landing site: safe")
        page.screenshot(path=tmp_path / "landed-laptop.png")
    assert np.hypot(*(metres(radio.track_deg[-1]) - SITE)) < 4 and not radio.has_been_in(ZONE)
    assert not complaints and [each for each in requested if not each.startswith((url, "data:"))] == []


def task_the_first_area(page, folder):
    press(page, "Edit task")
    zoom_to(page, degrees((-55, -40), (55, 70)))
    draw(page, "Area", *degrees(*FIRST_AREA))
    draw(page, "Keep-out", *degrees(*ZONE))
    press(page, "blue")
    press(page, "red")
    expect(page.locator(".chip.chosen")).to_have_text(["blue"])
    expect(page.locator(".estimate")).to_contain_text(re.compile(r"About \d+ s at 14 m.*detection \d+%"))
    expect(page.locator(".shape-preview").first).to_be_attached()
    page.screenshot(path=folder / "editor-laptop.png")
    send_task(page, "Sending it starts nothing")


def accept_and_download_the_find(page, folder):
    card = page.locator(".find", has_text="T1 blue")
    expect(card).to_be_visible()
    with on_a_phone(page):
        for verdict in ("Accept", "Reject"):
            expect(named(card, verdict)).to_be_in_viewport(ratio=1)
        press(card, "Accept")
        expect(card.locator(".verdict")).to_have_text("accepted")
    card.locator(".thumbnail").click()
    expect(page.locator(".close-up")).to_contain_text("The ring marks the find")
    page.wait_for_function("() => document.querySelector('.close-up img').naturalWidth > 128")
    page.screenshot(path=folder / "close-up-laptop.png")
    press(page, "Download")
    (waypoint,) = ElementTree.fromstring(download(page, "GPX")).findall("{*}wpt")
    assert waypoint.findtext("{*}name").startswith("T1 blue")
    assert np.hypot(*(metres([float(waypoint.get(angle)) for angle in ("lat", "lon")]) - MARKER)) < 3
    press(page, "Close")
    look(page, folder, "find", ("phone", "laptop"))


def change_the_area(page):
    press(page, "Edit task")
    zoom_to(page, degrees((-55, -40), (55, 70)))
    press(page.locator(".part-area"), "Remove")
    draw(page, "Area", *degrees(*SECOND_AREA))
    draw(page, "Landing site", *degrees(SITE))
    send_task(page, "south-east of home", "Landing site")


def order_until(page, folder, goal, order, *expected_words):
    """On a busy computer the payload rightly stops for late data. Only then is the order given again."""

    def stops():
        return len(STOPS_FOR_LATE_DATA.findall((folder / "run.txt").read_text()))

    for _ in range(ATTEMPTS):
        before = stops()
        confirm(page, order, *expected_words)
        wait_for(lambda before=before: page.wait_for_timeout(400) or goal() or stops() > before, PATIENCE_S)
        if goal():
            return
        expect(page.locator(".tasks")).to_contain_text(
            re.compile("No task is running|abort complete|stopped")
        )
    pytest.fail(f"{order} was stopped {ATTEMPTS} times")
