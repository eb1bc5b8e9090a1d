"""The tool in the operator's hand: its bar below the map, and the corners tapped so far."""

import contextlib
from collections.abc import Callable, Iterator

from nicegui import ui
from nicegui.events import GenericEventArguments

from payload.coordinates import read_position
from payload.errors import InputError
from payload.ground.monitor.editor.draft import PART_NAMES, POINTS, Part
from payload.ground.monitor.map_shape import Shape
from payload.ground.monitor.widgets import box, button, text_field
from payload.records.arrays import Vec2
from payload.records.tasking import MAX_CORNERS, Ring


def tapped_position(lat_deg: object, lon_deg: object) -> Vec2:
    """The map repeats east and west, and runs on past the poles."""
    if not (isinstance(lat_deg, int | float) and isinstance(lon_deg, int | float) and abs(lat_deg) <= 90):
        raise InputError("that is off the map")
    return round(lat_deg, 7), round((lon_deg + 180) % 360 - 180, 7)


class DrawingBar:
    def __init__(self, on_done: Callable[[Part, Ring], None], refresh: Callable[[], None]) -> None:
        self._on_done, self._refresh = on_done, refresh
        self.tool: Part | None = None
        self._corners: list[Vec2] = []
        with box("drawing panel") as self._box:
            self._hint = ui.label().classes("hint")
            self._typed = text_field("or type a position").on("keydown.enter", self._on_typed)
            with box("buttons"):
                button("Cancel", lambda: self.choose(None))
                self._back = button("Back", self._take_back)
                self._finish = button("Finish", self._end_ring, "wanted")
            self._error = ui.label().classes("error tone-bad")
        ui.on("map-tapped", self._on_tap)
        ui.on("ring-closed", self._end_ring)
        self._show()

    def choose(self, tool: Part | None) -> None:
        self.tool, self._corners, self._typed.value = tool, [], ""
        self._show()
        self._refresh()

    def _show(self, error: str = "") -> None:
        self._box.visible, count = self.tool is not None, len(self._corners)
        self._error.text, self._error.visible = error, bool(error)
        self._back.visible = self._finish.visible = self.tool not in POINTS
        self._back.enabled, self._finish.enabled = count > 0, count >= 3
        if self.tool:
            action = "tap the map" if self.tool in POINTS else f"tap its corners ({count})"
            self._hint.text = f"{PART_NAMES[self.tool]}: {action}"

    def _on_tap(self, event: GenericEventArguments) -> None:
        with contextlib.suppress(InputError):
            self._add(tapped_position(*event.args))

    def _on_typed(self) -> None:
        try:
            position_deg = read_position(self._typed.value or "")
        except InputError as error:
            self._show(str(error))
            return
        self._typed.value = ""
        self._add(position_deg)
        ui.run_javascript(f"monitor.reveal({list(position_deg)})")

    def _add(self, position_deg: Vec2) -> None:
        if self.tool in POINTS:
            self._done((position_deg,))
        elif self.tool and position_deg not in self._corners and len(self._corners) < MAX_CORNERS:
            self._corners.append(position_deg)
            self._show()
            self._refresh()

    def _take_back(self) -> None:
        del self._corners[-1:]
        self._show()
        self._refresh()

    def _end_ring(self) -> None:
        if len(self._corners) >= 3:
            self._done(tuple(self._corners))

    def _done(self, points_deg: Ring) -> None:
        if self.tool:
            self._on_done(self.tool, points_deg)
            self.choose(None)

    def shapes(self) -> Iterator[tuple[str, Shape]]:
        if self._corners:
            yield "sketch", Shape("sketch", tuple(self._corners))
