"""The page, as one browser sees it."""

import functools
import html
import json
import re
import time
from dataclasses import asdict

from nicegui import ui

from payload.ground.monitor import wording
from payload.ground.monitor.aircraft import MonitoredAircraft, ranked_finds
from payload.ground.monitor.aircraft_panel import AircraftPanel
from payload.ground.monitor.background import MAX_ZOOM, Extent
from payload.ground.monitor.finds_panel import FindsPanel
from payload.ground.monitor.relay import Relay
from payload.ground.monitor.shapes import Shape, ShapeBuilder, aircraft_colour
from payload.ground.monitor.widgets import Lines, box, button, switch_class
from payload.ground.monitor.wording import Line, Tone
from payload.records.telemetry import Order

REFRESH_S = 0.4
MAX_TEXTS_SHOWN = 20
SEVERITY_TONES = dict.fromkeys(range(4), Tone.BAD) | {4: Tone.WARNING}
QUESTIONS = {
    Order.SEARCH: "Begin the search with {name}?",
    Order.LAND: "Land {name}?",
    Order.WATCH: "Send {name} to watch T{target_id}?",
}
MAP_OPTIONS = {"maxZoom": MAX_ZOOM, "zoomSnap": 0.25, "attributionControl": False}
LEGEND = {"track": "track", "path": "planned", "footprint": "in view", "searched": "searched"}


class Page:
    def __init__(self, relay: Relay, extent: Extent | None, note: str) -> None:
        """`note` is a label over the map, such as the one for a simulated flight."""
        self._relay, self._extent = relay, extent
        self._shape_builder = ShapeBuilder()
        self._drawn: dict[str, Shape] = {}
        self._panels: dict[int, AircraftPanel] = {}
        self._tabs: dict[int, ui.button] = {}
        self._chosen: int | None = None
        self._asked = (0, Order.ABORT, 0)
        with box("monitor") as self._whole:
            self._alarms = Lines("alarms")
            self._build_map(note)
            with box("side"):
                with box("fleet") as self._fleet:
                    self._tab_row = box("buttons tabs")
                self._finds = FindsPanel(self._ask)
            self._texts = Lines("texts panel")
        with ui.dialog() as self._dialog, box("question panel"):
            self._question = ui.label()
            with box("buttons"):
                button("Cancel", self._dialog.close)
                button("Yes, send it", self._confirm, "wanted")
        self._refresh()
        ui.timer(REFRESH_S, self._refresh)

    def _build_map(self, note: str) -> None:
        with box("chart"):
            self._map = ui.leaflet(zoom=2, options=MAP_OPTIONS)
            self._map.clear_layers()  # its default tiles come from the internet
            with box("buttons views"):
                button("Show all", None, "view-all").on("click", js_handler="() => monitor.setView('all')")
                button("Follow", None, "view-follow").on(
                    "click", js_handler="() => monitor.setView('follow')"
                )
            with box("legend"):
                for kind, words in LEGEND.items():
                    ui.label(words).classes(f"key-{kind}")
                if self._extent and self._extent.credit:
                    ui.label(html.unescape(re.sub(r"<[^>]*>", "", self._extent.credit[:1000]))[:120])
            if note:
                ui.label(note).classes("note")

    def _ask(self, system_id: int, order: Order, target_id: int) -> None:
        """An order that starts the aircraft moving needs a second tap. One that stops it must not wait."""
        if order not in QUESTIONS:
            self._give(system_id, order, target_id)
            return
        with self._relay.station() as station:
            name = station.fleet[system_id].name
        self._asked = (system_id, order, target_id)
        self._question.text = QUESTIONS[order].format(name=name, target_id=target_id)
        self._dialog.open()

    def _confirm(self) -> None:
        if self._dialog.value:
            self._dialog.close()
            self._choose(self._asked[0])  # where its answer shows
            self._give(*self._asked)

    def _give(self, system_id: int, order: Order, target_id: int) -> None:
        with self._relay.station() as station:
            station.fleet[system_id].orders.give(order, target_id, time.monotonic())
        self._refresh()

    def _excuse(self, system_id: int) -> None:
        with self._relay.station() as station:
            station.fleet[system_id].excused_s = time.monotonic()

    def _choose(self, system_id: int) -> None:
        self._chosen = system_id
        self._refresh()

    def _refresh(self) -> None:
        with self._relay.station() as station:
            fleet, now_s = sorted(station.fleet.values(), key=lambda each: each.system_id), time.monotonic()
            finds = ranked_finds(fleet, now_s)
            self._show_alarms(fleet, now_s)
            self._show_fleet(fleet, now_s)
            self._show_texts(fleet, now_s)
            self._finds.show(finds, len(fleet) > 1, now_s)
            shapes = dict(self._shape_builder.finds(finds, len(fleet) > 1))
            for aircraft in fleet:
                shapes.update(self._shape_builder.aircraft(aircraft, now_s))
        if self._map.is_initialized:
            self._draw(shapes)

    def _show_alarms(self, fleet: list[MonitoredAircraft], now_s: float) -> None:
        lines = [line for aircraft in fleet if (line := wording.alarm(aircraft, now_s))]
        if not fleet:
            lines.append(Line(f"Waiting for an aircraft on {', '.join(self._relay.urls)}", Tone.WARNING))
        self._alarms.show(lines + [Line(failure, Tone.WARNING) for failure in self._relay.failures])
        switch_class(self._whole, "link-lost", any(line.text.startswith("LINK LOST") for line in lines))

    def _show_fleet(self, fleet: list[MonitoredAircraft], now_s: float) -> None:
        self._tab_row.visible = len(fleet) > 1
        for aircraft in fleet:
            number = aircraft.system_id
            self._chosen = self._chosen or number
            if number not in self._panels:
                with self._tab_row:
                    self._tabs[number] = button("", functools.partial(self._choose, number))
                    self._tabs[number].style(f"--own: {aircraft_colour(aircraft)}")
                with self._fleet:
                    self._panels[number] = AircraftPanel(
                        aircraft, self._ask, functools.partial(self._excuse, number)
                    )
            self._tabs[number].text = aircraft.name
            switch_class(self._tabs[number], "chosen", number == self._chosen)
            self._panels[number].box.visible = number == self._chosen
            if number == self._chosen:
                self._panels[number].show(aircraft, now_s)

    def _show_texts(self, fleet: list[MonitoredAircraft], now_s: float) -> None:
        texts = [(text, aircraft) for aircraft in fleet for text in reversed(aircraft.texts)]
        lines = []
        for text, aircraft in sorted(texts, key=lambda pair: -pair[0].received_s)[:MAX_TEXTS_SHOWN]:
            clock = time.strftime("%H:%M:%S", time.localtime(time.time() - now_s + text.received_s))
            source = "payload" if text.from_payload else "autopilot"
            source += f" {aircraft.system_id}" if len(fleet) > 1 else ""
            lines.append(
                Line(f"{clock}  {source}: {text.words}", SEVERITY_TONES.get(text.severity, Tone.PLAIN))
            )
        self._texts.show(lines or [Line("No messages yet")])

    def _draw(self, shapes: dict[str, Shape]) -> None:
        """Sent even when nothing changed: the browser raises its own alarm when these stop."""
        news = {
            "map": self._map.id,
            "background": asdict(self._extent) if self._extent else None,
            "follow": f"aircraft-{self._chosen}",
            "changed": {key: asdict(shape) for key, shape in shapes.items() if self._drawn.get(key) != shape},
            "removed": list(self._drawn.keys() - shapes.keys()),
        }
        self._drawn = shapes
        self._map.client.run_javascript(f"monitor.draw({json.dumps(news)})")
