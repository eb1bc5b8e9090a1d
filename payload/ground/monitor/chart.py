"""The map, with its buttons and legend. map.js draws on it."""

import html
import json
import re
from collections.abc import Callable, Mapping
from dataclasses import asdict

from nicegui import ui

from payload.ground.monitor.background import MAX_ZOOM, Background
from payload.ground.monitor.map_shape import Shape
from payload.ground.monitor.widgets import box, button

MAP_OPTIONS = {"maxZoom": MAX_ZOOM, "zoomSnap": 0.25, "attributionControl": False}
LEGEND = {
    "track": "track",
    "path": "planned",
    "preview": "preview",
    "footprint": "in view",
    "searched": "searched",
    "earlier": "searched earlier",
    "zone": "keep out",
    "fence": "fence",
}


class Chart:
    def __init__(
        self,
        layers: Mapping[str, Background],
        note: str,
        on_task: Callable[[], None],
        on_camera: Callable[[], None],
    ) -> None:
        self._layers = {name: asdict(layer.extent) for name, layer in layers.items()}
        self._drawn: dict[str, Shape] = {}
        with box("chart"):
            self._map = ui.leaflet(zoom=2, options=MAP_OPTIONS)
            self._map.clear_layers()  # its default tiles come from the internet
            with box("buttons views"):
                for view, words in (("all", "Show all"), ("follow", "Follow")):
                    button(words, None, f"view-{view}").on(
                        "click", js_handler=f"() => monitor.setView('{view}')"
                    )
                button("Camera", on_camera)
                self.task_button = button("", on_task, "edit-task")
            with box("legend"):
                self._keys = {kind: ui.label(words).classes(f"key-{kind}") for kind, words in LEGEND.items()}
                for credit in filter(None, (layer.extent.credit for layer in layers.values())):
                    ui.label(html.unescape(re.sub(r"<[^>]*>", "", credit[:1000]))[:120])
            if note:
                ui.label(note).classes("note")

    def draw(self, shapes: dict[str, Shape], followed: int | None, is_drawing: bool) -> None:
        """Sent even when nothing changed: the browser raises its own alarm when these stop."""
        kinds = {shape.kind for shape in shapes.values()}
        for kind, key in self._keys.items():
            key.visible = kind in kinds or kind == "footprint"  # that one comes and goes with the radio
        if not self._map.is_initialized:
            return
        news = {
            "map": self._map.id,
            "layers": self._layers,
            "follow": f"aircraft-{followed}",
            "drawing": is_drawing,
            "changed": {key: asdict(shape) for key, shape in shapes.items() if self._drawn.get(key) != shape},
            "removed": list(self._drawn.keys() - shapes.keys()),
        }
        self._drawn = shapes
        self._map.client.run_javascript(f"monitor.draw({json.dumps(news)})")
