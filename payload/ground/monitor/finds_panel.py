"""The ranked finds of every aircraft."""

import time
from collections.abc import Callable, Sequence

from nicegui import ui

from payload.ground.monitor import wording
from payload.ground.monitor.aircraft import Found, MonitoredAircraft
from payload.ground.monitor.coordinates import Notation, write_place
from payload.ground.monitor.orders import OrderStatus
from payload.ground.monitor.shapes import find_key, swatch
from payload.ground.monitor.widgets import Lines, Thumbnail, box, button, switch_class
from payload.records.telemetry import Order

PAGE_OF_CARDS = 30
HANDS_OFF_S = 3.0  # after the pointer was last over the list, before its cards may move
VERDICT_WORDS = {None: "", True: "accepted", False: "rejected"}

Give = Callable[[int, Order, int], None]  # to a system id, with a target's id


class Card:
    def __init__(self, system_id: int, found: Found, give: Give) -> None:
        def order(which: Order) -> Callable[[], None]:
            return lambda: give(system_id, which, found.id)

        key = find_key(system_id, found)
        self.box = box("find").props(f"data-key={key}")
        with self.box:
            self._photo = Thumbnail("thumbnail", "The find, as the camera saw it")
            with box("about"):
                with box("title").on("click", js_handler=f"() => monitor.centreOn('{key}')"):
                    box("swatch").style(f"background: {swatch(found.find.colour)}")
                    self._title = ui.label().classes("name")
                    self._verdict = ui.label().classes("verdict")
                self._position = ui.label().classes("place")
                self._facts = ui.label().classes("facts")
            with box("buttons"):
                self._orders = [
                    button("Accept", order(Order.ACCEPT_TARGET), "accept"),
                    button("Reject", order(Order.REJECT_TARGET), "reject"),
                    button("Watch", order(Order.WATCH)),
                ]
                button("Copy", None).on("click", js_handler="monitor.copyPlace")
            self._answer = Lines("answer")

    def show(
        self, aircraft: MonitoredAircraft, found: Found, several: bool, notation: Notation, now_s: float
    ) -> None:
        find = found.find
        self._photo.show(found.picture)
        self._title.text = f"{wording.find_title(aircraft, found, several)} {find.colour}"
        self._verdict.text = "before a restart" if found.is_earlier else VERDICT_WORDS[find.accepted]
        self._position.text = write_place(find.place_deg, notation)
        self._facts.text = wording.find_facts(found, now_s)
        switch_class(self.box, "accepted", find.accepted is True)
        switch_class(self.box, "rejected", find.accepted is False)
        for each in self._orders:
            each.enabled = not found.is_earlier  # its id may now be another target's
        ticket = None if found.is_earlier else aircraft.orders.verdict(found.id)
        is_open = ticket and ticket.fate is not OrderStatus.ACCEPTED
        self._answer.show([wording.answer(ticket, now_s)] if ticket and is_open else [])


class FindsPanel:
    def __init__(self, give: Give) -> None:
        self._give = give
        self._cards: dict[str, Card] = {}  # in the order shown
        self._most = PAGE_OF_CARDS
        self._touched_s = 0.0
        with box("finds panel"):
            with box("heading"):
                self._count = ui.label()
                choices = [notation.value for notation in Notation]
                self._notation = ui.toggle(choices, value=choices[0]).props("unelevated no-caps")
            with box("scroll").on("pointermove", self._touch, [], throttle=0.5) as scroll:
                self._list = box("cards")
                self._more = button("Show more", self._show_more)
            scroll.on("pointerdown", self._touch, [])

    def _touch(self) -> None:
        self._touched_s = time.monotonic()

    def _show_more(self) -> None:
        self._most += PAGE_OF_CARDS

    def show(self, finds: Sequence[tuple[MonitoredAircraft, Found]], several: bool, now_s: float) -> None:
        """Cards do not move while the pointer is near, or a tap could hit the wrong find.

        New ones go last.
        """
        self._count.text = f"Finds: {len(finds)}" if finds else "No finds yet"
        self._more.visible = len(finds) > self._most
        ranked = {find_key(each.system_id, found): (each, found) for each, found in finds[: self._most]}
        for key in self._cards.keys() - ranked.keys():
            self._cards.pop(key).box.delete()
        for key, (aircraft, found) in ranked.items():
            if key not in self._cards:
                with self._list:
                    self._cards[key] = Card(aircraft.system_id, found, self._give)
            self._cards[key].show(aircraft, found, several, Notation(self._notation.value), now_s)
        if list(ranked) != list(self._cards) and now_s - self._touched_s > HANDS_OFF_S:
            self._cards = {key: self._cards[key] for key in ranked}
            for index, card in enumerate(self._cards.values()):
                card.box.move(target_index=index)
