"""One aircraft's state, its controls and their answers."""

from collections.abc import Callable

from nicegui import ui

from payload.adapters.downlink.items import TaskItem
from payload.adapters.downlink.tasking_items import TaskingItem
from payload.ground.monitor import orders_offered, task_wording, wording
from payload.ground.monitor.aircraft import MonitoredAircraft
from payload.ground.monitor.finds_panel import Give
from payload.ground.monitor.landing_site import site_display
from payload.ground.monitor.shapes import aircraft_colour
from payload.ground.monitor.widgets import Lines, Thumbnail, box, button, switch_class
from payload.ground.monitor.wording import Line, Tone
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
                self._vitals = Lines("vitals")
            self._flight = ui.label().classes("flight")
            with box("buttons controls").on("click", js_handler="monitor.explain"):
                self._offered = {
                    each: button(each.name.capitalize(), order(each)) for each in (Order.SEARCH, Order.LAND)
                }
                self._approve = button("Approve", approve)
                button("Pause", order(Order.PAUSE))
                self._offered[Order.RESUME] = button("Resume", order(Order.RESUME))
                button("ABORT", order(Order.ABORT), "abort")
            self._answer = Lines("answer order")
            self._withheld = Lines("withheld")
            self._excuse = button("It is switched off: end the alarm", excuse)
            self._tasks = Lines("tasks")
            with box("site") as self._site:
                self._site_photo = Thumbnail("site-picture", "The landing site, ringed")
                self._site_words = Lines("about")
            self._health = Lines("health")

    def show(self, aircraft: MonitoredAircraft, now_s: float) -> None:
        self._name.text, self._flight.text = aircraft.name, wording.flight(aircraft)
        is_lost = wording.is_lost(aircraft, now_s)
        switch_class(self.box, "lost", is_lost)
        self._excuse.visible = is_lost and aircraft.excused_s < aircraft.heard_s
        self._health.show(wording.health(aircraft, now_s))
        self._vitals.show(wording.battery_and_gps(aircraft, now_s))
        for order, each in self._offered.items():
            each.enabled = not orders_offered.refusal(aircraft, order, now_s)
        self._withheld.show(orders_offered.withheld(aircraft, now_s))
        self._answer.show(_answers(aircraft, now_s))
        self._show_tasks(aircraft)
        self._show_site(aircraft, now_s)

    def _show_tasks(self, aircraft: MonitoredAircraft) -> None:
        tasks = aircraft.receiver.all(TaskItem).values() if aircraft.receiver else ()
        lines = [Line(wording.task(task)) for task in tasks if task.state != "idle"]
        if status := aircraft.status:
            lines = lines or [Line("No task is running" if tasks else "Observing only: guidance is off")]
            if status.detection_probability is not None:
                lines.append(Line(f"Probability of detection {status.detection_probability:.0%}"))
        if task := aircraft.task:
            lines.append(task_wording.sought(task))
        if (in_force := aircraft.item(TaskingItem)) and in_force.warning:
            lines.append(Line(wording.sentence(in_force.warning), Tone.WARNING))
        self._tasks.show(lines)

    def _show_site(self, aircraft: MonitoredAircraft, now_s: float) -> None:
        display = site_display(aircraft, now_s)
        self._site.visible = bool(display.lines)
        self._site_photo.show(display.picture)
        self._site_words.show(display.lines)
        self._approves = display.approves
        is_withheld = orders_offered.refusal(aircraft, Order.APPROVE, now_s)
        self._approve.enabled = display.approves is not None and not is_withheld
        for element in (self._approve, self._site):
            switch_class(element, "wanted", display.approval_wanted)


def _answers(aircraft: MonitoredAircraft, now_s: float) -> list[Line]:
    """The answer to the last order, or to the task if that came later. Bad news of either stays."""
    order, task = aircraft.orders.steering, aircraft.tasks.ticket
    answers = [(order.given_s, wording.answer(order, now_s))] if order else []
    answers += [(task.given_s, task_wording.sending(task))] if task else []
    lines = [line for _, line in sorted(answers, key=lambda pair: -pair[0])] or [Line("No order given")]
    return lines[:1] + [line for line in lines[1:] if line.tone is not Tone.GOOD]
