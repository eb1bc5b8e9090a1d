"""The ranked finds of every aircraft."""

import time
from collections.abc import Callable
from dataclasses import dataclass

from nicegui import ui

from payload.coordinates import Notation, write_position
from payload.ground.monitor import wording
from payload.ground.monitor.fleet_view import FleetView, ListedFind
from payload.ground.monitor.orders import OrderStatus
from payload.ground.monitor.orders_offered import refusal
from payload.ground.monitor.shapes import swatch
from payload.ground.monitor.widgets import Lines, Thumbnail, box, button, choice, switch_class
from payload.records.telemetry import Order

PAGE_OF_CARDS = 30
HANDS_OFF_S = 3.0  # after the pointer was last over the list, before its cards may move
VERDICT_WORDS = {None: "", True: "accepted", False: "REJECTED"}

Give = Callable[[int, Order, int], None]  # to a system id, with a target's id


@dataclass(frozen=True, slots=True)
class FindActions:
    give: Give
    hand_over: Callable[[str], None]  # with the find's key
    close_up: Callable[[str], None]
    download: Callable[[], None]
    clear_earlier: Callable[[], None]


class Card:
    def __init__(self, listed: ListedFind, actions: FindActions) -> None:
        def order(which: Order) -> Callable[[], None]:
            return lambda: actions.give(listed.aircraft.system_id, which, listed.found.id)

        key = listed.key
        self.box = box("find").props(f"data-key={key}")
        with self.box:
            self._photo = Thumbnail(
                "thumbnail", "The find, as the camera saw it", lambda: actions.close_up(key)
            )
            with box("about"):
                with box("title").on("click", js_handler=f"() => monitor.centreOn('{key}')"):
                    box("swatch").style(f"background: {swatch(listed.found.find.colour)}")
                    self._title = ui.label().classes("name")
                    self._verdict = ui.label().classes("verdict")
                self._position = ui.label().classes("place copied")
                self._facts = ui.label().classes("facts")
            with box("buttons"):
                self._verdicts = [
                    button("Accept", order(Order.ACCEPT_TARGET), "accept"),
                    button("Reject", order(Order.REJECT_TARGET), "reject"),
                ]
                self._watch = button("Watch", order(Order.WATCH))
                button("Copy", None).on("click", js_handler="(e) => monitor.copy(e, '.find')")
                button("Hand over", lambda: actions.hand_over(key))
            self._answer = Lines("answer")

    def show(self, listed: ListedFind, notation: Notation, now_s: float) -> None:
        aircraft, found, find = listed.aircraft, listed.found, listed.found.find
        self._photo.show(found.picture)
        self._title.text = f"{listed.title} {find.colour}"
        marks = VERDICT_WORDS[find.accepted], "before a restart" * found.is_earlier
        self._verdict.text = ", ".join(filter(None, marks))
        self._position.text = write_position(find.place_deg, notation)
        self._facts.text = wording.find_facts(found, now_s)
        switch_class(self.box, "accepted", find.accepted is True)
        switch_class(self.box, "rejected", find.accepted is False)
        for each in self._verdicts:
            each.enabled = not found.is_earlier  # its id may now be another target's
        self._watch.enabled = not found.is_earlier and not refusal(aircraft, Order.WATCH, now_s)
        ticket = None if found.is_earlier else aircraft.orders.verdict(found.id)
        is_open = ticket and ticket.fate is not OrderStatus.ACCEPTED
        self._answer.show([wording.answer(ticket, now_s)] if ticket and is_open else [])


class FindsPanel:
    def __init__(self, actions: FindActions) -> None:
        self._actions = actions
        self._cards: dict[str, Card] = {}  # in the order shown
        self._most = PAGE_OF_CARDS
        self._touched_s = 0.0
        with box("finds panel"):
            with box("heading"):
                self._count = ui.label()
                self._notation = choice([notation.value for notation in Notation], Notation.DEGREES.value)
                button("Download", actions.download)
            with box("scroll").on("pointermove", self._touch, [], throttle=0.5) as scroll:
                self._list = box("cards")
                with box("buttons last"):
                    self._more = button("Show more", self._show_more)
                    self._clear = button("Clear earlier results", actions.clear_earlier)
            scroll.on("pointerdown", self._touch, [])

    def _touch(self) -> None:
        self._touched_s = time.monotonic()

    def _show_more(self) -> None:
        self._most += PAGE_OF_CARDS

    def show(self, view: FleetView) -> None:
        """Cards do not move while the pointer is near, or a tap could hit the wrong find.

        New ones go last.
        """
        self._count.text = f"Finds: {len(view.finds)}"
        self._more.visible = len(view.finds) > self._most
        self._clear.visible = any(each.found.is_earlier for each in view.finds) or any(
            aircraft.is_only_saved or len(aircraft.searched) > 1 for aircraft in view.fleet.values()
        )
        ranked = {each.key: each for each in view.finds[: self._most]}
        for key in self._cards.keys() - ranked.keys():
            self._cards.pop(key).box.delete()
        for key, listed in ranked.items():
            if key not in self._cards:
                with self._list:
                    self._cards[key] = Card(listed, self._actions)
            self._cards[key].show(listed, Notation(self._notation.value), view.now_s)
        if list(ranked) != list(self._cards) and view.now_s - self._touched_s > HANDS_OFF_S:
            self._cards = {key: self._cards[key] for key in ranked}
            for index, card in enumerate(self._cards.values()):
                card.box.move(target_index=index)
