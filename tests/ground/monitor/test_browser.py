"""One session in real Chromium, against `payload monitor` and two aircraft."""

import contextlib
import re
import signal
import socket
import threading
import time

import cv2
import numpy as np
import pytest
from playwright.sync_api import expect

from payload.coordinates import Notation, write_position
from payload.records.health import Health, Part, Problem
from payload.records.requests import HealthReport, SiteReport, StatusText
from payload.records.step import SiteOffer, TaskStatus
from payload.records.telemetry import Order
from payload.sim.demos import find_demo
from payload.sim.live.watched import WatchedFlight
from tests.adapters.downlink.radio import STEP_S, Radio, target
from tests.adapters.mavlink import peer
from tests.ground.monitor.browsing import MARKUP, look, press, watch
from tests.ground.monitor.served import served
from tests.ground.monitor.test_map import write_mbtiles
from tests.runtime.waiting import free_port, wait_for


class SecondAircraft:
    """A real Session in real time, whose every word is markup."""

    def __init__(self, port, offers_site=False):
        self._offers_site = offers_site
        self.radio, self._stop = Radio(name=MARKUP), threading.Event()
        self._socket, self._monitor = socket.socket(type=socket.SOCK_DGRAM), ("127.0.0.1", port)
        self._socket.bind(("127.0.0.1", 0))
        self._socket.setblocking(False)
        self._thread = threading.Thread(target=self._run)
        self._thread.start()

    def _run(self):
        radio, started_s = self.radio, time.monotonic() - self.radio.now_s
        jpeg = cv2.imencode(".jpg", np.full((120, 160, 3), 90, np.uint8))[1].tobytes()
        site = SiteReport(radio.now_s, "provisional", MARKUP, jpeg, b"")
        task = TaskStatus("landing", "approval")
        if self._offers_site:
            offer = SiteOffer(3, site.based_on_s, peer.LAT_DEG + 1e-4, peer.LON_DEG, 11.0)
            task = TaskStatus("landing", "site_approval", offer=offer)
        while not self._stop.wait(STEP_S):
            radio.now_s, radio.down = time.monotonic() - started_s - STEP_S, []
            health = Health(radio.now_s, (Problem(Part.CAMERA, MARKUP),))
            radio.session.submit(
                [StatusText(radio.now_s, MARKUP), HealthReport(radio.now_s, health)], radio.now_s
            )
            radio.tell(targets=(target(9, MARKUP),), tasks=(task,), requests=(site,))
            radio.run(STEP_S)
            telemetry = peer.pack(peer.heartbeat()) + peer.pack(peer.position())
            self._socket.sendto(telemetry + b"".join(packet.raw for _, packet in radio.down), self._monitor)
            with contextlib.suppress(BlockingIOError):
                while True:
                    radio.deliver(self._socket.recv(2000))

    def close(self):
        self._stop.set()
        self._thread.join()
        self._socket.close()


@pytest.mark.timeout(900)
def test_an_operators_session(page, tmp_path):
    (requested, complaints), port = watch(page), free_port()
    flight, serial = find_demo("search").make_live(0), tmp_path / "radio"
    links = ("--link", serial, "--link", f"udpin:127.0.0.1:{port}")
    with served(tmp_path, "monitor", *links, "--background", write_mbtiles(tmp_path / "map")) as (
        monitor,
        url,
    ):
        page.goto(url)
        expect(page.locator(".alarms")).to_contain_text("Waiting for an aircraft")
        with contextlib.closing(WatchedFlight(flight)) as watched:
            serial.symlink_to(watched.url)
            see_a_find_and_judge_it(page, flight)
            assert flight.pipeline.is_steering
            press(page, "ABORT")
            expect(page.locator(".answer.order")).to_contain_text("Abort: accepted")
            wait_for(lambda: not flight.pipeline.is_steering)
            serial.unlink()  # before its terminal is free for another process
        expect(page.locator(".link-lost .alarms")).to_contain_text("LINK LOST: nothing from Aircraft 1")
        look(page, tmp_path, "lost")
        press(page, "It is switched off: end the alarm")
        expect(page.locator(".link-lost")).to_have_count(0)

        with contextlib.closing(SecondAircraft(port)) as second:
            press(page, f"{MARKUP} (7)")
            see_markup_as_text(page)
            look(page, tmp_path, "second")
            press(page, "Land")
            press(page, "Cancel")
            press(page, "Approve")
            assert wait_for(lambda: second.radio.commands) == [(Order.APPROVE, 0)]
            press(page.locator(".find", has_text="7/T9"), "Watch")
            press(page, "Yes, send it")
            wait_for(lambda: (Order.WATCH, 9) in second.radio.commands)
        assert not complaints
        assert any("/tiles/15/" in each for each in requested)
        assert [each for each in requested if not each.startswith((url, "data:"))] == []
        monitor.send_signal(signal.SIGINT)
        expect(page.locator(".frozen")).to_contain_text("MONITOR LOST")
        monitor.wait(120)


@pytest.mark.timeout(900)
def test_the_approve_button_stands_for_the_site_on_the_page(page, tmp_path):
    port = free_port()
    with (
        served(tmp_path, "monitor", "--link", f"udpin:127.0.0.1:{port}") as (_, url),
        contextlib.closing(SecondAircraft(port, offers_site=True)) as aircraft,
    ):
        page.goto(url)
        expect(page.locator(".site")).to_contain_text("Approve site 3? It is 11 m from the goal")
        expect(page.locator(".site-picture img")).to_have_js_property("naturalWidth", 160)
        expect(page.locator(".pin-site")).to_contain_text("Site 3")
        press(page, "Approve")
        assert wait_for(lambda: aircraft.radio.commands) == [(Order.APPROVE, 3)]
        expect(page.locator(".answer.order")).to_contain_text("Approve site 3: accepted")
        look(page, tmp_path, "site")


def see_a_find_and_judge_it(page, flight):
    card = page.locator(".find", has_text="T1 ")
    expect(card.locator("img")).to_have_js_property("naturalWidth", 64)
    for shape in ("track", "path", "area", "footprint", "searched", "ellipse"):
        expect(page.locator(f".shape-{shape}").first).to_be_attached()
    shown = np.array(card.locator(".place").inner_text().split(","), float)
    north_m, east_m = flight.local.to_ne(*shown)
    assert min(np.hypot(north_m - m.north_m, east_m - m.east_m) for m in flight.markers) < 15
    press(page, "MGRS")
    square = write_position(shown, Notation.MGRS)[:6]
    expect(card.locator(".place")).to_contain_text(square)
    press(card, "Copy")
    expect(page.locator(".toast")).to_contain_text("Copied")
    assert re.fullmatch(rf"{square} \d{{5}} \d{{5}}", page.evaluate("navigator.clipboard.readText()"))
    press(card, "Accept")
    expect(card.locator(".verdict")).to_have_text("accepted")


def see_markup_as_text(page):
    for place in (".texts", ".cards", ".leaflet-marker-pane", ".aircraft:visible .health", ".site:visible"):
        expect(page.locator(place)).to_contain_text(MARKUP)
    expect(page.locator(".aircraft:visible .tasks")).to_contain_text("Landing: waiting for approval")
    expect(page.locator(".site:visible img")).to_have_js_property("naturalWidth", 160)
    expect(page.locator("#evil")).to_have_count(0)
