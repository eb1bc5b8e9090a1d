"""Lists the shapes and points in a file, for the operator to say what each is for."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace

from nicegui import ui

from payload.adapters.formats.plans import shapes as plans
from payload.errors import InputError
from payload.geometry.area import Area
from payload.ground.monitor import task_wording
from payload.ground.monitor.editor.draft import PART_NAMES, POINTS, Part, with_shapes
from payload.ground.monitor.map_shape import Shape
from payload.ground.monitor.widgets import box, button, choice
from payload.ground.tasking.drafts import shapes_of, simplified
from payload.records.tasking import Tasking

LEAVE_OUT = "Leave out"
PARTS = {name: part for part, name in PART_NAMES.items()}
PAGE_OF_ROWS, MAX_CORNERS_DRAWN = 20, 500

Listed = plans.Shape | plans.Place


def first_choices(drawing: plans.Drawing) -> list[Part | None]:
    """Nothing is searched unasked unless it is the file's only candidate. Every keep-out zone is kept."""
    areas = [shape for shape in drawing.shapes if shape.role is plans.Role.AREA]
    sole = areas[0] if len(areas) == 1 else None
    return [
        Part.ZONE if shape.role is plans.Role.KEEP_OUT else Part.AREA if shape is sole else None
        for shape in drawing.shapes
    ] + [None] * len(drawing.places)


def imported(tasking: Tasking, chosen: Sequence[tuple[Listed, Part]]) -> Tasking:
    for part in (*POINTS, Part.FENCE):
        count = sum(1 if isinstance(e, plans.Place) else len(e.polygons) for e, use in chosen if use is part)
        if count > 1:
            raise InputError(f"only one can be the {PART_NAMES[part].lower()}")
    for each, part in chosen:
        if isinstance(each, plans.Place):
            tasking = replace(tasking, **{part.value: each.position_deg})  # type: ignore[arg-type]
            continue
        shapes = shapes_of(Area(each.polygons), each.name)
        if part is Part.FENCE:  # a fence's holes are where not to fly
            holes = [
                replace(shapes[0], name="", outline_deg=hole, holes_deg=()) for hole in shapes[0].holes_deg
            ]
            tasking = with_shapes(tasking, Part.ZONE, holes)
        elif part is Part.ZONE:
            shapes = tuple(replace(shape, holes_deg=()) for shape in shapes)
        tasking = with_shapes(tasking, part, shapes)
    return simplified(tasking)


class ImportList:
    def __init__(
        self,
        file_name: str,
        drawing: plans.Drawing,
        on_add: Callable[[list[tuple[Listed, Part]]], None],
        on_cancel: Callable[[], None],
    ) -> None:
        self._listed: list[Listed] = [*drawing.shapes, *drawing.places]
        self._uses, self._rows = first_choices(drawing), 0
        ui.label(f"What is each part of {file_name} for?").classes("name")
        for shape in drawing.unusable[:PAGE_OF_ROWS]:
            ui.label(f"{shape.name} cannot be used: {shape.fault}").classes("tone-warning")
        self._list = box("listed")
        self._more = button("", self._show_more)
        with box("buttons last"):
            button("Cancel", on_cancel)
            button("Add to the task", lambda: on_add(self._chosen), "wanted")
        self._show_more()

    @property
    def _chosen(self) -> list[tuple[Listed, Part]]:
        return [(each, use) for each, use in zip(self._listed, self._uses, strict=True) if use]

    def _show_more(self) -> None:
        first, self._rows = self._rows, min(self._rows + PAGE_OF_ROWS, len(self._listed))
        with self._list:
            for index in range(first, self._rows):
                self._add_row(index)
        self._more.text = f"Show the other {len(self._listed) - self._rows}"
        self._more.visible = self._rows < len(self._listed)

    def _add_row(self, index: int) -> None:
        each, use = self._listed[index], self._uses[index]
        is_point = isinstance(each, plans.Place)
        facts = "a point" if isinstance(each, plans.Place) else task_wording.size(each.area_m2)
        options = [LEAVE_OUT, *(name for name, part in PARTS.items() if (part in POINTS) == is_point)]

        def set_use(name: str) -> None:
            self._uses[index] = PARTS.get(name)

        with box("row-listed"):
            ui.label(f"{each.name} ({facts})")
            choice(options, PART_NAMES[use] if use else LEAVE_OUT, set_use)

    def shapes(self) -> Iterator[tuple[str, Shape]]:
        for index, each in enumerate(self._listed[: self._rows]):
            if isinstance(each, plans.Place):
                yield f"listed-{index}", Shape("point", (each.position_deg,), "#555", each.name)
                continue
            use = self._uses[index]
            kind = {Part.AREA: "area", Part.ZONE: "zone"}.get(use, "outline") if use else "outline"
            for number, polygon in enumerate(each.polygons[:PAGE_OF_ROWS]):
                ring = polygon.outline_deg[:: 1 + len(polygon.outline_deg) // MAX_CORNERS_DRAWN]
                points = tuple((lat, lon) for lat, lon in ring.tolist())
                yield f"listed-{index}-{number}", Shape(kind, points, text=each.name, is_draft=True)
