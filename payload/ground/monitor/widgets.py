"""Small parts of the page. Words from the aircraft go only into labels, which never read them as markup."""

from collections.abc import Callable, Sequence

from nicegui import ui

from payload.adapters.downlink.items import PictureItem
from payload.ground.monitor.wording import Line, Tone
from payload.ground.notation import data_url


def box(classes: str) -> ui.element:
    return ui.element("div").classes(classes)


def button(text: str, on_click: Callable[[], object] | None, classes: str = "") -> ui.button:
    return ui.button(text, on_click=on_click, color=None).props("unelevated no-caps").classes(classes)


def switch_class(element: ui.element, name: str, on: bool) -> None:
    if on != (name in element.classes):
        element.classes(add=name) if on else element.classes(remove=name)


class Lines:
    """A list that changes its labels in place, so that it neither flickers nor loses its scroll."""

    def __init__(self, classes: str) -> None:
        self.box = box(classes)
        self._labels: list[ui.label] = []

    def show(self, lines: Sequence[Line]) -> None:
        while len(self._labels) > len(lines):
            self._labels.pop().delete()
        with self.box:
            self._labels += [ui.label() for _ in lines[len(self._labels) :]]
        for label, line in zip(self._labels, lines, strict=True):
            label.text = line.text
            for tone in Tone:
                switch_class(label, f"tone-{tone.value}", tone is line.tone)


class Thumbnail:
    """A tap enlarges it."""

    def __init__(self, classes: str, description: str) -> None:
        self._shown: PictureItem | None = None
        with box(f"photo {classes}").on("click", js_handler="monitor.enlarge"):
            self._image = ui.element("img")
            self._absent = ui.label("No picture yet")
        self._image.props["alt"] = description
        self._image.visible = False

    def show(self, picture: PictureItem | None) -> None:
        if picture is not self._shown:
            self._shown = picture
            self._image.visible, self._absent.visible = picture is not None, picture is None
            self._image.props["src"] = data_url("image/jpeg", picture.jpeg) if picture else "data:,"
            self._image.update()
