"""Small parts of the page. Words from the aircraft go only into labels, which never read them as markup."""

from collections.abc import Awaitable, Callable, Sequence

from nicegui import ui
from nicegui.events import UploadEventArguments

from payload.adapters.downlink.fields import printable
from payload.adapters.downlink.items import PictureItem
from payload.errors import InputError
from payload.ground.monitor.wording import Line, Tone
from payload.ground.notation import data_url

MAX_UPLOAD_BYTES = 32 << 20


def box(classes: str) -> ui.element:
    return ui.element("div").classes(classes)


def button(text: str, on_click: Callable[[], object] | None, classes: str = "") -> ui.button:
    return ui.button(text, on_click=on_click, color=None).props("unelevated no-caps").classes(classes)


def choice(
    options: list[str], chosen: str | None, on_change: Callable[[str], object] | None = None
) -> ui.toggle:
    toggle = ui.toggle(options, value=chosen).props("unelevated no-caps")
    return toggle.on_value_change(lambda event: on_change(event.value)) if on_change else toggle


def text_field(hint: str) -> ui.input:
    return ui.input(placeholder=hint).props("outlined dense")


def picture(url: str, description: str) -> ui.element:
    image = ui.element("img")
    image.props.update(src=url, alt=description)
    return image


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
    """Without `on_tap`, a tap enlarges it."""

    def __init__(self, classes: str, description: str, on_tap: Callable[[], None] | None = None) -> None:
        self._shown: PictureItem | None = None
        with box(f"photo {classes}") as frame:
            self._image = picture("data:,", description)
            self._absent = ui.label("No picture yet")
        frame.on("click", on_tap, []) if on_tap else frame.on("click", js_handler="monitor.enlarge")
        self._image.visible = False

    def show(self, item: PictureItem | None) -> None:
        if item is not self._shown:
            self._shown = item
            self._image.visible, self._absent.visible = item is not None, item is None
            self._image.props["src"] = data_url("image/jpeg", item.jpeg) if item else "data:,"
            self._image.update()


class FileButton:
    """`on_file` is given the file's name and content. What it raises as InputError goes to `complain`."""

    def __init__(
        self, text: str, on_file: Callable[[str, bytes], Awaitable[None]], complain: Callable[[str], None]
    ) -> None:
        self._on_file, self._complain = on_file, complain
        self._upload = ui.upload(
            auto_upload=True,
            max_file_size=MAX_UPLOAD_BYTES,
            on_upload=self._on_upload,
            on_rejected=lambda: complain(
                f"that file is larger than the limit of {MAX_UPLOAD_BYTES >> 20} MiB"
            ),
        )
        # Browsers open the file chooser only from within a tap, so the server cannot do it.
        pick = f"() => getHtmlElement({self._upload.id}).querySelector('input').click()"
        button(text, None).on("click", js_handler=pick)

    async def _on_upload(self, event: UploadEventArguments) -> None:
        self._upload.reset()  # or the same file could not be chosen again
        try:
            if event.file.size() <= MAX_UPLOAD_BYTES:
                await self._on_file(printable(event.file.name), await event.file.read())
        except InputError as error:
            self._complain(str(error))
