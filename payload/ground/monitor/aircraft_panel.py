"""One aircraft's state, its controls and their answers."""

from collections.abc import Callable

from nicegui import ui

from payload.adapters.downlink.items import TaskItem
from payload.ground.monitor import wording
from payload.ground.monitor.aircraft import MonitoredAircraft
from payload.ground.monitor.finds_panel import Give
from payload.ground.monitor.landing_site import site_display
from payload.ground.monitor.shapes import aircraft_colour
from payload.ground.monitor.widgets import Lines, Thumbnail, box, button, switch_class
from payload.ground.monitor.wording import Line
from payload.records.telemetry import Order


class AircraftPanel:
    def __init__(self, aircraft: MonitoredAircraft, give: Give, excuse: Callable[[], None]) -> None:
        def order(which: Order) -> Callable[[], None]:
            return lambda: give(aircraft.system_id, which, 0)

        def approve() -> None:
            if self._approves is not None:
                give(aircraft.system_id, Order.APPROVE, self._approves)

        self._approves: int | None = 0
        self.box = box("aircraft panel").style(f"--own: {aircraft_colour(aircraft)}")
        with self.box:
            with box("heading"):
                self._name = ui.label().classes("name")
                self._flight = ui.label().classes("flight")
            self._health = Lines("health")
            with box("buttons controls"):
                button("Search", order(Order.SEARCH))
                button("Land", order(Order.LAND))
                self._approve = button("Approve", approve)
                button("Pause", order(Order.PAUSE))
                button("Resume", order(Order.RESUME))
                button("ABORT", order(Order.ABORT), "abort")
            self._answer = Lines("answer order")
            self._excuse = button("It is switched off: end the alarm", excuse)
            self._tasks = Lines("tasks")
            with box("site") as self._site:
                self._site_photo = Thumbnail("site-picture", "The landing site, ringed")
                self._site_words = Lines("about")

    def show(self, aircraft: MonitoredAircraft, now_s: float) -> None:
        self._name.text, self._flight.text = aircraft.name, wording.flight(aircraft)
        is_lost = wording.is_lost(aircraft, now_s)
        switch_class(self.box, "lost", is_lost)
        self._excuse.visible = is_lost and aircraft.excused_s < aircraft.heard_s
        self._health.show(wording.health(aircraft, now_s))
        ticket = aircraft.orders.steering
        self._answer.show([wording.answer(ticket, now_s) if ticket else Line("No order given")])
        self._show_tasks(aircraft)
        self._show_site(aircraft, now_s)

    def _show_tasks(self, aircraft: MonitoredAircraft) -> None:
        tasks = aircraft.receiver.all(TaskItem).values() if aircraft.receiver else ()
        lines = [Line(wording.task(task)) for task in tasks if task.state != "idle"]
        if status := aircraft.status:
            lines = lines or [Line("No task is running" if tasks else "Observing only: guidance is off")]
            if status.detection_probability is not None:
                lines.append(Line(f"Probability of detection {status.detection_probability:.0%}"))
        self._tasks.show(lines)

    def _show_site(self, aircraft: MonitoredAircraft, now_s: float) -> None:
        display = site_display(aircraft, now_s)
        self._site.visible = bool(display.lines)
        self._site_photo.show(display.picture)
        self._site_words.show(display.lines)
        self._approves, self._approve.enabled = display.approves, display.approves is not None
        switch_class(self._approve, "wanted", display.approval_wanted)
