"""The page, as one browser sees it."""

import functools
import time
from collections.abc import Callable

from nicegui import ui

from payload.adapters.downlink.tasking_items import SetupItem, TaskingItem
from payload.errors import InputError
from payload.ground.monitor import orders_offered, sheets, task_shapes, wording
from payload.ground.monitor.aircraft_panel import AircraftPanel
from payload.ground.monitor.camera_sheet import CameraSheet
from payload.ground.monitor.chart import Chart
from payload.ground.monitor.editor.draft import Draft
from payload.ground.monitor.editor.panel import EditorPanel
from payload.ground.monitor.finds_panel import FindActions, FindsPanel
from payload.ground.monitor.fleet_view import FleetView
from payload.ground.monitor.landing_site import site_display
from payload.ground.monitor.map_shape import Shape
from payload.ground.monitor.orders_offered import Question
from payload.ground.monitor.shapes import ShapeBuilder, aircraft_colour
from payload.ground.monitor.shared import Shared
from payload.ground.monitor.widgets import Lines, box, button, switch_class
from payload.ground.monitor.wording import Line, Tone
from payload.guidance.supervisor import VERDICTS
from payload.records.telemetry import Order

REFRESH_S = 0.4
MAX_TEXTS_SHOWN = 20
SEVERITY_TONES = dict.fromkeys(range(4), Tone.BAD) | {4: Tone.WARNING}
PANES = ("Status", "Finds", "Task", "Messages")  # a phone shows one at a time
CLEAR_EARLIER = Question(
    "Clear what is left from earlier?",
    (
        Line("This removes tracks, messages, and the finds and searched ground that no payload reports now."),
        Line("A copy of the state file is kept beside it."),
    ),
)


class Page:
    def __init__(self, shared: Shared) -> None:
        self._shared, self._relay = shared, shared.relay
        self._shape_builder = ShapeBuilder()
        self._panels: dict[int, AircraftPanel] = {}
        self._tabs: dict[int, ui.button] = {}
        self._chosen: int | None = None
        self._is_own_choice = False
        self._pane: str | None = None  # None until the operator chooses
        self._sheet: sheets.Sheet | None = None
        actions = FindActions(self._ask, self._hand_over, self._close_up, self._download, self._ask_to_clear)
        with box("monitor") as self._whole:
            self._alarms = Lines("alarms")
            self._chart = Chart(shared.layers, shared.note, self._toggle_editor, self._camera)
            with box("side"):
                with box("fleet") as self._fleet:
                    self._tab_row = box("buttons tabs")
                self._finds = FindsPanel(actions)
                self._editor = EditorPanel(self._whole, shared.terrain, self._ask_to_send, self._refresh)
            self._texts = Lines("texts panel")
            with box("buttons panes"):
                self._pane_tabs = {pane: button(pane, functools.partial(self._open, pane)) for pane in PANES}
            self._sheet_box = box("sheet panel")
        self._close_sheet()
        self._refresh()
        ui.timer(REFRESH_S, self._refresh)

    def _open(self, pane: str | None) -> None:
        self._pane = pane
        self._close_sheet()
        self._editor.bar.choose(None)

    def _toggle_editor(self) -> None:
        self._open(None if self._pane == "Task" else "Task")

    def _choose(self, system_id: int) -> None:
        is_other, self._chosen, self._is_own_choice = system_id != self._chosen, system_id, True
        if is_other:
            self._close_sheet()
            self._editor.bar.choose(None)

    def _open_sheet(self, make: Callable[[], sheets.Sheet]) -> None:
        with self._sheet_box.clear():
            self._sheet = make()
        self._sheet_box.visible = True
        self._refresh()

    def _close_sheet(self) -> None:
        self._sheet_box.clear()  # or a hidden video would go on being fetched
        self._sheet, self._sheet_box.visible = None, False

    def _confirm(self, ask: Callable[[FleetView], Question], yes: str, on_yes: Callable[[], None]) -> None:
        def once() -> None:
            if not answered:  # a double tap may arrive before the sheet has gone
                answered.append(True)
                on_yes()

        answered: list[bool] = []
        self._open_sheet(lambda: sheets.Confirmation(ask, yes, once, self._close_sheet))

    def _hand_over(self, key: str) -> None:
        self._open_sheet(lambda: sheets.Handover(key, self._close_sheet))

    def _download(self) -> None:
        self._open_sheet(lambda: sheets.Downloads(self._close_sheet))

    def _camera(self) -> None:
        if (system_id := self._chosen) is not None:
            self._open_sheet(lambda: CameraSheet(self._shared, system_id, self._close_sheet))

    def _close_up(self, key: str) -> None:
        with self._relay.station() as station:
            view = FleetView.of(station, time.monotonic())
            if (listed := view.find(key)) and not listed.found.is_earlier:
                listed.aircraft.tasks.ask_close_up(listed.found.id, view.now_s)
        self._open_sheet(lambda: sheets.CloseUp(key, view.now_s, self._close_sheet))

    def _ask(self, system_id: int, order: Order, target_id: int) -> None:
        """An order that starts the aircraft moving needs a second tap. One that stops it must not wait."""

        def ask(view: FleetView) -> Question:
            has_draft = self._shared.drafts[system_id].is_changed
            return orders_offered.question(view.fleet[system_id], order, target_id, has_draft, view.now_s)

        if order in orders_offered.STARTING:
            self._choose(system_id)  # where its answer shows
            self._confirm(ask, "Yes, send it", lambda: self._give(system_id, order, target_id))
            return
        if order not in VERDICTS:
            self._close_sheet()  # a question that was left open must not be confirmed after an abort
        self._give(system_id, order, target_id)

    def _give(self, system_id: int, order: Order, target_id: int) -> None:
        with self._relay.station() as station:
            station.fleet[system_id].orders.give(order, target_id, time.monotonic())
        if order in orders_offered.STARTING and self._pane == "Task":
            self._open(None)
        self._refresh()

    def _ask_to_send(self) -> None:
        """What is sent is the draft as it was when the question opened, whatever another browser does."""
        if (system_id := self._chosen) is None:
            return
        tasking = self._shared.drafts[system_id].tasking

        def ask(view: FleetView) -> Question:
            return orders_offered.task_question(view.fleet[system_id], tasking, view.now_s)

        def send() -> None:
            with self._relay.station() as station:
                station.fleet[system_id].tasks.give(tasking, time.monotonic())

        self._confirm(ask, "Yes, send it", lambda: self._try(send))

    def _ask_to_clear(self) -> None:
        def clear() -> None:
            if self._shared.keeper:
                self._shared.keeper.forget_earlier()
                return
            with self._relay.station() as station:
                station.forget_earlier()

        self._confirm(lambda _: CLEAR_EARLIER, "Yes, clear it", lambda: self._try(clear))

    def _try(self, action: Callable[[], None]) -> None:
        try:
            action()
        except InputError as error:
            failure = Question("That was not done", (), str(error))
            self._confirm(lambda _: failure, "Yes", self._close_sheet)
        self._refresh()

    def _excuse(self, system_id: int) -> None:
        with self._relay.station() as station:
            station.fleet[system_id].excused_s = time.monotonic()

    def _refresh(self) -> None:
        with self._relay.station() as station:
            view = FleetView.of(station, time.monotonic())
            self._show_alarms(view)
            self._show_fleet(view)
            self._show_texts(view)
            self._show_panes(view)
            self._finds.show(view)
            if self._sheet:
                self._sheet.show(view)
            shapes = self._shapes(view)
        self._chart.draw(shapes, self._chosen, self._editor.bar.tool is not None)

    def _shapes(self, view: FleetView) -> dict[str, Shape]:
        shapes = dict(self._shape_builder.finds(view.finds))
        for number, aircraft in view.fleet.items():
            shapes.update(self._shape_builder.aircraft(aircraft, view.now_s))
            is_edited = self._pane == "Task" and number == self._chosen and aircraft.item(SetupItem)
            shapes.update(self._editor.shapes(aircraft) if is_edited else task_shapes.in_force(aircraft))
        return shapes

    def _show_alarms(self, view: FleetView) -> None:
        lines = [line for aircraft in view.fleet.values() if (line := wording.alarm(aircraft, view.now_s))]
        if all(aircraft.is_only_saved for aircraft in view.fleet.values()):
            lines.insert(0, Line(f"Waiting for an aircraft on {', '.join(self._relay.urls)}", Tone.WARNING))
        lines.sort(key=lambda line: line.tone is not Tone.BAD)  # a phone has room for only the first few
        self._alarms.show(lines + [Line(failure, Tone.WARNING) for failure in self._shared.failures])
        switch_class(self._whole, "link-lost", any(line.text.startswith("LINK LOST") for line in lines))

    def _show_fleet(self, view: FleetView) -> None:
        for number in self._panels.keys() - view.fleet.keys():
            self._panels.pop(number).box.delete()
            self._tabs.pop(number).delete()
            self._close_sheet()
        chosen = view.fleet.get(self._chosen or 0)
        if chosen is None or (chosen.is_only_saved and not self._is_own_choice):
            self._chosen = min(view.fleet, key=lambda number: view.fleet[number].is_only_saved, default=None)
        self._tab_row.visible = len(view.fleet) > 1
        for number, aircraft in view.fleet.items():
            if number not in self._panels:
                with self._tab_row:
                    self._tabs[number] = button("", functools.partial(self._choose, number))
                    self._tabs[number].style(f"--own: {aircraft_colour(aircraft)}")
                with self._fleet:
                    excuse = functools.partial(self._excuse, number)
                    self._panels[number] = AircraftPanel(aircraft, self._ask, excuse)
            if in_force := aircraft.item(TaskingItem):
                self._shared.drafts[number].follow(in_force.tasking, aircraft.tasks.ticket)
            self._tabs[number].text = aircraft.name
            switch_class(self._tabs[number], "chosen", number == self._chosen)
            self._panels[number].box.visible = number == self._chosen
            if number == self._chosen:
                self._panels[number].show(aircraft, view.now_s)

    def _show_panes(self, view: FleetView) -> None:
        aircraft = view.fleet.get(self._chosen or 0)
        is_asking = aircraft is not None and site_display(aircraft, view.now_s).approval_wanted
        shown = self._pane or ("Finds" if view.finds and not is_asking else "Status")
        draft = self._shared.drafts[self._chosen] if self._chosen else Draft()
        for pane, tab in self._pane_tabs.items():
            switch_class(self._whole, f"pane-{pane.lower()}", pane == shown)
            switch_class(tab, "chosen", pane == shown)
        self._pane_tabs["Finds"].text = f"Finds ({len(view.finds)})" if view.finds else "Finds"
        self._chart.task_button.text = "Close editor" if shown == "Task" else "Edit task"
        for opener in (self._chart.task_button, self._pane_tabs["Task"]):
            switch_class(opener, "wanted", draft.is_changed and shown != "Task")
        switch_class(self._whole, "is-drawing", self._editor.bar.tool is not None)
        if shown == "Task":
            self._editor.show(aircraft, draft, view.now_s)

    def _show_texts(self, view: FleetView) -> None:
        texts = [(text, aircraft) for aircraft in view.fleet.values() for text in reversed(aircraft.texts)]
        lines = []
        for text, aircraft in sorted(texts, key=lambda pair: -pair[0].received_s)[:MAX_TEXTS_SHOWN]:
            source = "payload" if text.from_payload else "autopilot"
            source += f" {aircraft.system_id}" if len(view.fleet) > 1 else ""
            words = f"{wording.clock(text.received_s, view.now_s)}  {source}: {text.words}"
            lines.append(Line(words, SEVERITY_TONES.get(text.severity, Tone.PLAIN)))
        self._texts.show(lines or [Line("No messages yet")])
