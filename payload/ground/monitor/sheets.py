"""What opens over the map: a confirmation, a hand-over, a sharp picture or the downloads.

None of them is modal, so Pause and Abort can always be pressed.
"""

import io
from collections.abc import Callable
from typing import Protocol

from nicegui import ui
from PIL import Image

from payload.adapters.downlink.tasking_items import CloseUpItem, ReadinessItem
from payload.ground.handover.message import handover_text, qr_png
from payload.ground.monitor.downloads import FORMATS, handed_over
from payload.ground.monitor.fleet_view import FleetView
from payload.ground.monitor.orders_offered import Question
from payload.ground.monitor.widgets import Lines, box, button, picture, switch_class
from payload.ground.monitor.wording import Line, Tone, is_lost, sentence
from payload.ground.notation import data_url

CLOSE_UP_PATIENCE_S = 45.0
GONE = "The payload no longer reports this find. It may have been merged with another."

Close = Callable[[], None]


class Sheet(Protocol):
    def show(self, view: FleetView) -> None: ...


class Confirmation:
    """Its words follow the aircraft, so that what is confirmed is what is true at that moment."""

    def __init__(
        self, ask: Callable[[FleetView], Question], yes: str, on_yes: Callable[[], None], close: Close
    ) -> None:
        def confirm() -> None:
            close()
            on_yes()

        self._ask = ask
        with box("question"):
            self._title = ui.label().classes("name")
            self._lines = Lines("scroll consequences")
            with box("buttons"):
                button("Cancel", close)
                self._yes = button(yes, confirm, "wanted")

    def show(self, view: FleetView) -> None:
        question = self._ask(view)
        self._title.text, self._yes.enabled = question.title, not question.refusal
        refusal = [Line(f"Not now: {question.refusal}", Tone.BAD)] if question.refusal else []
        self._lines.show([*refusal, *question.lines])


class Handover:
    def __init__(self, key: str, close: Close) -> None:
        self._key = key
        self._shown: object = None
        with box("handover") as self._box:
            self._warning = ui.label().classes("name tone-bad")
            with box("scroll beside"):
                self._text = ui.label().classes("copied")
                self._code = picture("data:,", "A QR code that opens this position in a phone's map")
            with box("buttons"):
                button("Close", close)
                button("Copy text", None).on("click", js_handler="(e) => monitor.copy(e, '.handover')")

    def show(self, view: FleetView) -> None:
        listed = view.find(self._key)
        is_rejected = listed is not None and listed.found.find.accepted is False
        warning = GONE if listed is None else "REJECTED: send nobody to this find" if is_rejected else ""
        self._warning.text, self._warning.visible = warning, bool(warning)
        # A QR code carries only the position, so a rejected find's would look like any other.
        self._code.visible = not warning
        if listed and (shown := (listed.title, listed.found.find, listed.aircraft.home_deg)) != self._shown:
            self._shown, find = shown, handed_over(listed, view.now_s)
            self._text.text = handover_text(find, listed.aircraft.home_deg)
            self._code.props["src"] = data_url("image/png", qr_png(find))
            self._code.update()


class CloseUp:
    """It shows the thumbnail until the sharp picture has come."""

    def __init__(self, key: str, asked_s: float, close: Close) -> None:
        self._key, self._asked_s = key, asked_s
        self._jpeg = b""
        with box("close-up"):
            self._title = ui.label().classes("name")
            with box("scroll"), box("framed") as self._frame:
                self._picture = picture("data:,", "The find and its surroundings")
                self._ring = box("ring")
            self._state = ui.label()
            button("Close", close)

    def show(self, view: FleetView) -> None:
        if (listed := view.find(self._key)) is None:
            self._state.text = GONE
            return
        found, aircraft = listed.found, listed.aircraft
        self._title.text = f"{listed.title} {found.find.colour}" + ", REJECTED" * (
            found.find.accepted is False
        )
        sharp = found.close_up if found.close_up and found.close_up.jpeg else None
        jpeg = sharp.jpeg if sharp else found.picture.jpeg if found.picture else b""
        self._frame.visible = bool(jpeg)
        if jpeg and jpeg != self._jpeg:
            self._jpeg, self._picture.props["src"] = jpeg, data_url("image/jpeg", jpeg)
            self._picture.update()
            self._mark(sharp)
        if sharp:
            state = "The ring marks the find"
        elif found.close_up or found.is_earlier:
            state = "the aircraft has no sharper picture"
        elif is_lost(aircraft, view.now_s):
            state = "a sharp picture cannot be fetched while the aircraft is not heard"
        elif aircraft.item(ReadinessItem) is None:
            state = "this payload sends only thumbnails"
        elif view.now_s - self._asked_s > CLOSE_UP_PATIENCE_S:
            state = "the sharp picture has not come yet. Tap the thumbnail to ask again"
        else:
            state = "Fetching a sharp picture…"
        self._state.text = sentence(state)
        switch_class(self._state, "tone-warning", sharp is None)

    def _mark(self, sharp: CloseUpItem | None) -> None:
        self._ring.visible = False
        try:
            width, height = Image.open(io.BytesIO(self._jpeg), formats=["JPEG"]).size
        except (OSError, ValueError, Image.DecompressionBombError):
            return
        if sharp:
            x, y = sharp.pixel
            self._ring.style(f"left: {(x + 0.5) / width:.1%}; top: {(y + 0.5) / height:.1%}").visible = True


class Downloads:
    def __init__(self, close: Close) -> None:
        with box("downloads"):
            ui.label("Download the finds and the searched ground").classes("name")
            self._counts = ui.label()
            self._earlier = ui.label().classes("tone-warning")
            self._rejected = ui.checkbox("Put rejected finds in GPX and KML too")
            with box("buttons"):
                button("Close", close)
                self._links = {
                    suffix: button(name, None).props("download") for suffix, name in FORMATS.items()
                }

    def show(self, view: FleetView) -> None:
        rejected = sum(each.found.find.accepted is False for each in view.finds)
        self._counts.text = (
            f"Finds: {len(view.finds) - rejected}, and {rejected} rejected. "
            "GeoJSON always holds the rejected ones, named REJECTED."
        )
        earlier = sum(each.found.is_earlier for each in view.finds)
        self._earlier.text = (
            f"From before a restart: {earlier}. Clear them first if they are another search's."
        )
        self._earlier.visible = earlier > 0
        for suffix, link in self._links.items():
            address = f"/download/finds{suffix}" + "?rejected=true" * bool(self._rejected.value)
            if link.props.get("href") != address:
                link.props["href"] = address
                link.update()
