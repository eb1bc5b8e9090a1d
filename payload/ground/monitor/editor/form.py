"""The parts of a draft as a list, with its colours and the target's size."""

import functools
from collections.abc import Callable
from dataclasses import replace

from nicegui import ui

from payload.adapters.downlink.tasking_items import SetupItem
from payload.ground.monitor import task_wording
from payload.ground.monitor.editor.clothing import learnt_swatch
from payload.ground.monitor.editor.draft import PART_NAMES, POINTS, Draft, Part
from payload.ground.monitor.shapes import swatch
from payload.ground.monitor.widgets import box, button, choice, switch_class
from payload.records.arrays import Vec2
from payload.records.tasking import Tasking

# The width that decides how many pixels it covers from above.
SIZES_M = {"Cap": 0.25, "Pack": 0.4, "Jacket": 0.6, "Person": 1.0, "Tent": 2.0, "Car": 3.0}
SPREADS_M = {"20 m": 20.0, "50 m": 50.0, "200 m": 200.0, "500 m": 500.0, "2 km": 2000.0}

Edit = Callable[[Callable[[Draft, SetupItem], object]], None]


class TaskForm:
    def __init__(self, edit: Edit, make_photo_button: Callable[[], object]) -> None:
        self._edit = edit
        self._shown: object = None
        self._listed: object = None
        self._chips: dict[str, ui.button] = {}
        self._parts = box("parts")
        ui.label("Colours").classes("caption")
        with box("buttons chips"):
            self._colours = box("colours")
            make_photo_button()
        self._size_caption = ui.label().classes("caption")
        with box("buttons chips sizes"):
            self._sizes = {
                size_m: button(name, functools.partial(self._set, target_size_m=size_m))
                for name, size_m in SIZES_M.items()
            }
        self._size = ui.number("or metres across").props("outlined dense inputmode=decimal")
        self._size.on("keydown.enter", self._on_size).on("blur", self._on_size)

    def _set(self, **fields: object) -> None:
        self._edit(lambda draft, _: draft.change(**fields))

    def _on_size(self) -> None:
        if (size_m := self._size.value) is not None:
            self._size.value = None
            self._set(target_size_m=float(size_m))

    def show(self, draft: Draft, setup: SetupItem, home_deg: Vec2 | None) -> None:
        """Buttons are rebuilt only when they must be, since a tap on one that is being replaced is lost."""
        key = draft.tasking, draft.lacks_colour, setup, home_deg is None
        if key == self._shown:
            return
        self._shown, task = key, draft.shown(setup)
        listed = replace(draft.tasking, colours=(), learnt=(), target_size_m=None), setup, home_deg is None
        if listed != self._listed:
            self._listed = listed
            with self._parts.clear():
                self._list_parts(draft.tasking, task, setup, home_deg)
        self._show_colours(task, setup)
        self._size_caption.text = f"Size: {task.target_size_m:g} m across" if task.target_size_m else "Size"
        for size_m, each in self._sizes.items():
            switch_class(each, "chosen", size_m == task.target_size_m)

    def _show_colours(self, task: Tasking, setup: SetupItem) -> None:
        swatches = {name: swatch(name) for name in (*setup.known_colours, *task.colours)}
        swatches |= {colour.name: learnt_swatch(colour) for colour in task.learnt}
        for name in self._chips.keys() - swatches.keys():
            self._chips.pop(name).delete()
        for name, colour in swatches.items():
            if name not in self._chips:
                with self._colours:
                    self._chips[name] = button(name, functools.partial(self._toggle, name), "chip")
            switch_class(self._chips[name].style(f"--own: {colour}"), "chosen", name in task.colour_names)

    def _toggle(self, name: str) -> None:
        self._edit(lambda draft, setup: draft.toggle_colour(name, setup))

    def _list_parts(self, own: Tasking, task: Tasking, setup: SetupItem, home_deg: Vec2 | None) -> None:
        fixed = {Part.AREA: () if own.areas else setup.areas, Part.ZONE: setup.keep_out}
        for part, from_settings in fixed.items():
            for index, shape in [
                *((None, each) for each in from_settings),
                *enumerate(getattr(own, part.value)),
            ]:
                facts = task_wording.shape_facts(shape, home_deg)
                self._row(part, index, shape.name or PART_NAMES[part], facts)
        if own.fence_deg:
            self._row(Part.FENCE, 0, "Fence", "inside the aircraft's own")
        for part in POINTS:
            if position_deg := getattr(task, part.value):
                index = 0 if getattr(own, part.value) else None
                self._row(part, index, PART_NAMES[part], task_wording.where(position_deg, home_deg))
            if position_deg and part is Part.LAST_KNOWN:
                ui.label(f"Give or take {task.last_known_sigma_m or 0:g} m").classes("caption")
                now = next((name for name, m in SPREADS_M.items() if m == task.last_known_sigma_m), None)
                choice(list(SPREADS_M), now, lambda name: self._set(last_known_sigma_m=SPREADS_M[name]))

    def _row(self, part: Part, index: int | None, name: str, facts: str) -> None:
        """Without an index it is from the aircraft's settings, and cannot be removed."""
        with box(f"part part-{part.name.lower()}"):
            with box("about"):
                ui.label(name).classes("caption")
                ui.label(facts if index is not None else f"{facts}, from the aircraft's settings")
            if index is not None:
                button("Remove", lambda: self._edit(lambda draft, _: draft.remove(part, index)))
