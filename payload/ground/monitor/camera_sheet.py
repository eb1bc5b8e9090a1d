"""One aircraft's live video, which camera.js draws, or else a snapshot. A tap on either is located."""

import time
from collections.abc import Callable
from typing import Any

from nicegui import ui

from payload.adapters.downlink.camera_items import CameraItem, SnapshotItem, TapItem
from payload.adapters.video.stamps import TICKS
from payload.ground.camera.requests import REPEATS_FOR_S, Asked
from payload.ground.monitor.aircraft import MonitoredAircraft
from payload.ground.monitor.fleet_view import FleetView
from payload.ground.monitor.shared import Shared
from payload.ground.monitor.widgets import Lines, box, button, picture
from payload.ground.monitor.wording import Line, Tone, is_lost, sentence
from payload.ground.notation import data_url
from payload.records.camera import TapState, VideoState

SNAPSHOT_PATIENCE_S = 60.0
NO_VIDEO = {
    VideoState.STOPPED: "A ground station has stopped the video",
    VideoState.SHED: "The video is paused, because the payload is overloaded or too hot",
    VideoState.FAILED: "The payload's video encoder does not work",
    VideoState.WAITING: "The payload's video has not started",
}
TAP_TONES = {
    TapState.FOLLOWED: Tone.GOOD,
    TapState.LOST: Tone.WARNING,
    TapState.UNTRACKABLE: Tone.WARNING,
    TapState.REFUSED: Tone.BAD,
}


class CameraSheet:
    def __init__(self, shared: Shared, system_id: int, close: Callable[[], None]) -> None:
        self._shared, self._system_id = shared, system_id
        self._shown: SnapshotItem | None = None
        with box("camera"):
            self._title = ui.label().classes("name")
            with box("scroll"):
                self._video = ui.element("canvas").classes("video")
                self._snapshot = picture("data:,", "The camera's snapshot").classes("snapshot")
            for view in (self._video, self._snapshot):
                view.on("pointerdown", js_handler="(e) => camera.press(e)")
                view.on("click", lambda event: self._tap(event.args), js_handler="(e) => camera.tap(e, emit)")
                view.visible = False
            self._lines = Lines("camera-state")
            with box("buttons"):
                button("Close", close)
                self._ask = button("Snapshot", self._ask_snapshot)

    def _ask_snapshot(self) -> None:
        with self._shared.relay.station() as station:
            if (aircraft := station.fleet.get(self._system_id)) and aircraft.receiver:
                aircraft.camera.ask_snapshot(aircraft.receiver, time.monotonic())

    def _tap(self, given: Any) -> None:
        match given:
            case {"x": int(x) | float(x), "y": int(y) | float(y), "ticks": int(ticks)}:
                if not (0 <= x <= 1 and 0 <= y <= 1 and 0 <= ticks < TICKS):
                    return
                with self._shared.relay.station() as station:
                    if (aircraft := station.fleet.get(self._system_id)) and aircraft.receiver:
                        aircraft.camera.give_tap(aircraft.receiver, (x, y), ticks, time.monotonic())

    def show(self, view: FleetView) -> None:
        if (aircraft := view.fleet.get(self._system_id)) is None:
            return
        receiver, video = aircraft.receiver, self._shared.video
        camera = receiver.one(CameraItem) if receiver else None
        is_live = bool(camera and camera.video_source and video and video.is_live(camera.video_source))
        source = str(camera.video_source) if camera and is_live else ""
        if source != self._video.props.get("data-source", ""):
            self._video.props["data-source"] = source
            self._video.update()
        self._show_snapshot(receiver.one(SnapshotItem) if receiver else None)
        self._video.visible = is_live
        self._snapshot.visible = not is_live and bool(self._shown and self._shown.jpeg)
        self._ask.visible, self._ask.enabled = not is_live, bool(camera) and not is_lost(aircraft, view.now_s)
        self._title.text = f"{aircraft.name}: {'live video' if is_live else 'snapshot'}"
        lines = [] if is_live else [*self._why_no_video(camera), *_snapshot_lines(aircraft, view.now_s)]
        if self._video.visible or self._snapshot.visible:
            lines.append(_tap_line(aircraft, view.now_s))
        self._lines.show(lines)

    def _show_snapshot(self, item: SnapshotItem | None) -> None:
        if item is not self._shown:
            self._shown = item
            self._snapshot.props["src"] = (
                data_url("image/jpeg", item.jpeg) if item and item.jpeg else "data:,"
            )
            self._snapshot.props["data-ticks"] = str(item.ticks if item else "")
            self._snapshot.update()

    def _why_no_video(self, camera: CameraItem | None) -> list[Line]:
        video = self._shared.video
        if camera is None:
            return [Line("This payload has not reported a camera", Tone.WARNING)]
        if not camera.has_frames:
            return [Line("The camera gives no picture", Tone.BAD)]
        if camera.video is VideoState.OFF:
            return []
        if video is None:
            return [Line("For live video, start the monitor with --video")]
        waiting = f"No video has arrived on port {video.port}. Check the IP link and video.address"
        return [Line(NO_VIDEO.get(camera.video, waiting), Tone.WARNING)]


def _snapshot_lines(aircraft: MonitoredAircraft, now_s: float) -> list[Line]:
    receiver, asked = aircraft.receiver, aircraft.camera.snapshot
    lines = []
    if receiver and (item := receiver.one(SnapshotItem)):
        age = f"Taken {receiver.age_s(item.made_s, now_s):.0f} s ago"
        lines.append(
            Line(age) if item.jpeg else Line("downlink.pictures is off in the payload", Tone.WARNING)
        )
    if asked and not asked.is_answered:
        is_late = now_s - asked.asked_s > SNAPSHOT_PATIENCE_S
        lines.append(
            Line("No snapshot has come. Ask again", Tone.BAD) if is_late else Line("Fetching a snapshot…")
        )
    return lines


def _tap_line(aircraft: MonitoredAircraft, now_s: float) -> Line:
    asked: Asked | None = aircraft.camera.tap
    if asked and not asked.is_answered:
        is_late = now_s - asked.asked_s > REPEATS_FOR_S
        return Line("The tap was not answered. Tap again", Tone.BAD) if is_late else Line("Sending the tap…")
    item = aircraft.receiver.one(TapItem) if aircraft.receiver else None
    if item is None:
        return Line("Tap anything in the picture to locate it")
    return Line(sentence(item.text), TAP_TONES.get(item.state, Tone.PLAIN))
