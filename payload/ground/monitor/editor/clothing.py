"""Shows a photo of the clothing, and learns the colour that the operator taps."""

import colorsys
import io
from collections.abc import Callable

from nicegui import ui
from nicegui.events import GenericEventArguments
from PIL import Image, ImageOps

from payload.errors import InputError
from payload.ground.monitor.widgets import box, button, picture
from payload.ground.monitor.wording import sentence
from payload.ground.notation import data_url
from payload.ground.tasking.drafts import colour_from_photo
from payload.records.tasking import LearntColour

SIDE_PX = 640


def upright_jpeg(data: bytes) -> bytes:
    """What is tapped and what is sampled are this one picture, so no orientation tag can part them."""
    out = io.BytesIO()
    try:
        with Image.open(io.BytesIO(data), formats=("JPEG", "PNG", "WEBP", "BMP", "TIFF", "GIF")) as photo:
            photo.thumbnail((SIDE_PX, SIDE_PX))
            (ImageOps.exif_transpose(photo) or photo).convert("RGB").save(
                out, "JPEG", quality=92, subsampling=0
            )
    except (OSError, ValueError, SyntaxError, Image.DecompressionBombError) as error:
        raise InputError("that file is not a whole JPEG, PNG or WebP photo; save it as a JPEG") from error
    return out.getvalue()


def learnt_swatch(colour: LearntColour) -> str:
    first_deg, last_deg = colour.hue_deg
    turns = (first_deg + (last_deg - first_deg) % 360 / 2) % 360 / 360
    shares = (min(max(sum(ends) / 2, 0.0), 1.0) for ends in (colour.saturation, colour.value))
    return "#" + bytes(round(255 * share) for share in colorsys.hsv_to_rgb(turns, *shares)).hex()


class ClothingPhoto:
    def __init__(
        self, jpeg: bytes, name: str, on_use: Callable[[LearntColour], None], on_cancel: Callable[[], None]
    ) -> None:
        def use() -> None:
            if self._colour:
                on_use(self._colour)

        self._jpeg, self._name = jpeg, name
        self._colour: LearntColour | None = None
        ui.label("Tap the clothing").classes("name")
        with box("clothing"):
            picture(data_url("image/jpeg", jpeg), "The photo of the clothing").on(
                "click",
                self._on_tap,
                js_handler="(e) => emit(e.offsetX / e.target.clientWidth, e.offsetY / e.target.clientHeight)",
            )
            self._ring = box("ring")
        self._problem = ui.label().classes("tone-warning")
        with box("buttons last"):
            button("Cancel", on_cancel)
            self._use = button("Look for this colour", use, "wanted")
        self._ring.visible = self._use.enabled = False

    def _on_tap(self, event: GenericEventArguments) -> None:
        x, y = (min(max(float(share), 0.0), 1.0) for share in event.args)
        try:
            self._colour, self._problem.text = colour_from_photo(self._name, self._jpeg, (x, y)), ""
        except InputError as error:
            self._colour, self._problem.text = None, sentence(str(error))
        fill = learnt_swatch(self._colour) if self._colour else "none"
        self._ring.style(f"left: {x:.1%}; top: {y:.1%}; background: {fill}")
        self._ring.visible, self._use.enabled = True, self._colour is not None
