"""Snapshots and taps between the monitor and the payload: over a poor radio, and in real Chromium."""

import contextlib
import queue
import socket
import threading
import time

import cv2
import numpy as np
import pytest
from playwright.sync_api import expect

from payload.adapters.downlink.camera_items import SnapshotItem
from payload.adapters.video.encoder import VideoEncoder
from payload.adapters.video.marks import Mark, marked
from payload.adapters.video.stamps import from_ticks, to_ticks
from payload.records.camera import (
    CameraReport,
    SnapshotReport,
    TakeSnapshot,
    Tap,
    TapReport,
    TapState,
    VideoState,
)
from payload.settings.video import VideoSettings
from tests.adapters.downlink.radio import STEP_S, Radio, target
from tests.adapters.mavlink import peer
from tests.adapters.video.test_encoder import installed  # noqa: F401
from tests.ground.monitor.browsing import look, press, watch
from tests.ground.monitor.conftest import page  # noqa: F401
from tests.ground.monitor.served import served
from tests.runtime.waiting import free_port

SIZE, SOURCE, KEY = (400, 300), 4321, bytes(range(32))
GROUND = cv2.resize(np.random.default_rng(0).integers(50, 170, (60, 80, 3), np.uint8), SIZE)


def answer_camera(radio, heard):
    """Stands in for the pipeline: it answers what the session hands over, and notes it in `heard`."""
    receive = radio.session.receive

    def receiving(data, now_s):
        for record in (records := receive(data, now_s)):
            if isinstance(record, TakeSnapshot):
                radio.session.submit([SnapshotReport(now_s, record.request, GROUND)], now_s)
            elif isinstance(record, Tap):
                report = TapReport(
                    now_s, record, TapState.LOST, "Tap 1 is T1: lost; tap it again", record.point
                )
                radio.session.submit([report], now_s)
            if isinstance(record, TakeSnapshot | Tap):
                heard(record)
        return records

    radio.session.receive = receiving


def test_over_a_lossy_radio_a_snapshot_arrives_and_its_tap_is_heard_once():
    radio, heard = Radio(loss=0.3), []
    answer_camera(radio, heard.append)
    radio.add_station()
    radio.run(3)
    aircraft = radio.aircraft
    aircraft.camera.ask_snapshot(aircraft.receiver, radio.now_s)
    radio.run(40)
    snapshot = aircraft.receiver.one(SnapshotItem)
    picture = cv2.imdecode(np.frombuffer(snapshot.jpeg, np.uint8), cv2.IMREAD_COLOR)
    assert len(snapshot.jpeg) <= 7000 and cv2.absdiff(picture, GROUND).mean() < 15

    aircraft.camera.give_tap(aircraft.receiver, (0.25, 0.75), snapshot.ticks, radio.now_s)
    radio.run(8)
    asked, tap = heard
    assert tap.point == pytest.approx((0.25, 0.75), abs=1e-4) and aircraft.camera.tap.is_answered
    assert tap.shown_s == pytest.approx(asked.received_s, abs=1e-4)


def test_with_a_key_an_unsigned_tap_is_not_heard():
    radio, heard = Radio(key=KEY), []
    answer_camera(radio, heard.append)
    radio.add_station()
    radio.run(3)
    radio.aircraft.camera.give_tap(radio.aircraft.receiver, (0.5, 0.5), 0, radio.now_s)
    radio.run(3)
    assert not heard and not radio.aircraft.camera.tap.is_answered


@contextlib.contextmanager
def aircraft_with_video(port, video_port, heard, sends_video):
    """A real Session and a real encoder, in real time. Gives the ticks of each frame sent."""

    def fly():
        started_s = time.monotonic() - radio.now_s
        while not stop.wait(4 * STEP_S):
            radio.now_s, radio.down = time.monotonic() - started_s - 4 * STEP_S, []
            state = VideoState.RUNNING if sends_video.is_set() else VideoState.SHED
            radio.session.submit(
                [CameraReport(0.0, SIZE, (1, 1), True, None, None, state, SIZE, SOURCE)], radio.now_s
            )
            radio.tell(targets=(target(1, "tap 1"),))
            radio.run(4 * STEP_S)
            telemetry = peer.pack(peer.heartbeat()) + peer.pack(peer.position())
            link.sendto(telemetry + b"".join(packet.raw for _, packet in radio.down), ("127.0.0.1", port))
            with contextlib.suppress(BlockingIOError):
                while True:
                    radio.session.receive(link.recv(4096), radio.now_s)
            if sends_video.is_set():
                frames.append(to_ticks(radio.now_s))
                encoder.send(marked(GROUND, SIZE, [Mark("T1", (100, 200))]), radio.now_s)

    radio, stop, frames = Radio(bytes_per_s=20_000), threading.Event(), []
    answer_camera(radio, heard)
    settings = VideoSettings(address=f"127.0.0.1:{video_port}", encoder="x264", fps=5)
    with (
        socket.socket(type=socket.SOCK_DGRAM) as link,
        contextlib.closing(VideoEncoder(settings, SIZE, SOURCE)) as encoder,
    ):
        link.bind(("127.0.0.1", 0))
        link.setblocking(False)
        (thread := threading.Thread(target=fly)).start()
        try:
            yield frames
        finally:
            stop.set()
            thread.join()


def test_the_page_shows_video_or_a_snapshot_and_a_tap_names_the_frame_shown(page, tmp_path):  # noqa: F811
    def tap(view):
        size = view.bounding_box()
        view.click(position={"x": 0.25 * size["width"], "y": 0.5 * size["height"]})
        record = heard.get(timeout=200)
        assert record.point == pytest.approx((0.25, 0.5), abs=0.01)
        return record.shown_s

    port, video_port, heard, sends_video = free_port(), free_port(), queue.Queue(), threading.Event()
    options = "--link", f"udpin:127.0.0.1:{port}", "--video", f"127.0.0.1:{video_port}"
    with (
        served(tmp_path, "monitor", *options) as (_, url),
        aircraft_with_video(port, video_port, heard.put, sends_video) as frames,
    ):
        _, complaints = watch(page)
        page.goto(url)
        expect(page.locator(".monitor")).to_contain_text("T1 tap 1")
        press(page, "Camera")
        expect(page.locator(".camera")).to_contain_text("The video is paused")
        press(page, "Snapshot")
        asked = heard.get(timeout=200)
        expect(page.locator(".snapshot")).to_be_visible()
        assert tap(page.locator(".snapshot")) == pytest.approx(asked.received_s, abs=1e-4)
        expect(page.locator(".camera")).to_contain_text("lost; tap it again")
        look(page, tmp_path, "snapshot", ("phone", "laptop"))

        sends_video.set()
        expect(page.locator(".video[data-ticks]")).to_be_visible()
        shown_s = tap(page.locator(".video"))
        assert min(abs(from_ticks(ticks, shown_s) - shown_s) for ticks in list(frames)) < 1e-4
        look(page, tmp_path, "video", ("phone", "laptop"))
        assert complaints == []
