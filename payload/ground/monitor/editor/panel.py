"""The editor as one browser sees it."""

import functools
from collections.abc import Callable, Iterator

from nicegui import run, ui
from nicegui.events import GenericEventArguments

from payload.adapters.downlink.tasking_items import SetupItem, TaskingItem
from payload.adapters.formats.plans.area_file import read_drawing
from payload.errors import InputError
from payload.geometry.terrain import Terrain
from payload.ground.monitor import task_shapes, task_wording
from payload.ground.monitor.aircraft import MonitoredAircraft
from payload.ground.monitor.editor.clothing import ClothingPhoto, upright_jpeg
from payload.ground.monitor.editor.draft import PART_NAMES, POINTS, Draft, Part, unused_name
from payload.ground.monitor.editor.drawing import DrawingBar, tapped_position
from payload.ground.monitor.editor.form import TaskForm
from payload.ground.monitor.editor.importing import ImportList, Listed, imported
from payload.ground.monitor.map_shape import Shape
from payload.ground.monitor.widgets import FileButton, Lines, box, button, switch_class
from payload.ground.monitor.wording import Line, Tone, is_lost, sentence
from payload.ground.tasking.preview import Preview
from payload.records.tasking import LearntColour, Ring

TOOLS = (Part.AREA, Part.ZONE, *POINTS)
NOT_YET = "The task cannot be edited until the payload has sent its own. An older release never does."
OVERTAKEN = "The aircraft's task has changed since you began. Sending yours replaces it."


class EditorPanel:
    def __init__(
        self,
        page: ui.element,
        terrain: Terrain | None,
        on_send: Callable[[], None],
        refresh: Callable[[], None],
    ) -> None:
        self._terrain, self._refresh = terrain, refresh
        self._draft = Draft()
        self._setup: SetupItem | None = None
        self._import: ImportList | None = None
        self._preview: Preview | None = None
        with page:
            self.bar = DrawingBar(self._put, refresh)
        with box("editor panel"):
            self._absent = ui.label(NOT_YET)
            with box("scroll") as self._main:
                with box("buttons tools"):
                    self._tools = {
                        part: button(PART_NAMES[part], functools.partial(self.bar.choose, part))
                        for part in TOOLS
                    }
                    FileButton("Import file", self._on_file, self._complain)
                self._form = TaskForm(
                    self._edit, lambda: FileButton("From a photo", self._on_photo, self._complain)
                )
            self._step = box("scroll step")
            self._complaint = ui.label().classes("complaint tone-bad")
            with box("outcome") as self._outcome:
                self._estimate = Lines("estimate")
                with box("buttons"):
                    self._undo = button("Undo", lambda: self._edit(lambda draft, _: draft.undo()))
                    self._discard = button("Discard", lambda: self._edit(lambda draft, _: draft.discard()))
                    self._send = button("Send task", on_send, "wanted")
        ui.on("corner-moved", self._on_drag)
        self._end_step()

    def _edit(self, change: Callable[[Draft, SetupItem], object]) -> None:
        if self._setup:
            self._complain("")
            change(self._draft, self._setup)
            self._refresh()

    def _complain(self, words: str) -> None:
        self._complaint.text, self._complaint.visible = sentence(words), bool(words)

    def _put(self, part: Part, points_deg: Ring) -> None:
        self._edit(lambda draft, _: draft.put(part, points_deg))

    def _on_drag(self, event: GenericEventArguments) -> None:
        key, lat_deg, lon_deg = event.args
        _, field, index, corner = key.split("-")
        try:
            position_deg = tapped_position(lat_deg, lon_deg)
        except InputError:
            return
        self._edit(lambda draft, _: draft.move_corner(Part(field), int(index), int(corner), position_deg))

    def _begin_step(self) -> ui.element:
        """A file's list or a photo takes the place of the form."""
        self._end_step()
        self._step.visible = True
        return self._step

    def _end_step(self) -> None:
        self._step.clear()
        self._step.visible, self._import = False, None
        self._complain("")

    async def _on_file(self, name: str, data: bytes) -> None:
        if drawing := await run.io_bound(read_drawing, data, name):
            with self._begin_step():
                self._import = ImportList(name[:60], drawing, self._add_imported, self._end_step)
            self._step.client.run_javascript("monitor.setView('all')")

    def _add_imported(self, chosen: list[tuple[Listed, Part]]) -> None:
        try:
            self._draft.become(imported(self._draft.tasking, chosen))
        except InputError as error:
            self._complain(str(error))
        else:
            self._end_step()

    async def _on_photo(self, _: str, data: bytes) -> None:
        if (jpeg := await run.io_bound(upright_jpeg, data)) and self._setup:
            taken = (*self._draft.tasking.colour_names, *self._setup.known_colours)
            with self._begin_step():
                ClothingPhoto(jpeg, unused_name("clothing", taken), self._learn, self._end_step)

    def _learn(self, colour: LearntColour) -> None:
        self._end_step()
        self._edit(lambda draft, setup: draft.learn(colour, setup))

    def show(self, aircraft: MonitoredAircraft | None, draft: Draft, now_s: float) -> None:
        if draft is not self._draft:
            self._end_step()
        self._draft, self._preview = draft, None
        self._setup = setup = aircraft.item(SetupItem) if aircraft and aircraft.item(TaskingItem) else None
        self._absent.visible = setup is None
        self._main.visible = self._outcome.visible = setup is not None and not self._step.visible
        if aircraft is None or setup is None:
            return
        for part, tool in self._tools.items():
            switch_class(tool, "chosen", part is self.bar.tool)
        self._form.show(draft, setup, aircraft.home_deg)
        lines, can_send = self._judge(aircraft, setup, now_s)
        self._estimate.show(lines)
        self._undo.enabled = self._discard.enabled = draft.can_undo
        self._send.enabled = can_send and self.bar.tool is None

    def _judge(self, aircraft: MonitoredAircraft, setup: SetupItem, now_s: float) -> tuple[list[Line], bool]:
        """What to say of the draft, and whether it may be sent. Sending does not wait for the preview."""
        draft = self._draft
        if draft.lacks_colour:
            return [Line("Choose at least one colour", Tone.WARNING)], False
        if (checked := draft.estimates.check(draft.tasking, setup, aircraft)) is None:
            return [Line("Checking…")], False
        if checked.problem:
            return [Line(sentence(checked.problem), Tone.BAD)], False
        lines = [Line(OVERTAKEN, Tone.WARNING)] * draft.is_overtaken + self._previewed(aircraft, setup)
        ticket = aircraft.tasks.ticket
        if not draft.is_changed:
            return [*lines, Line("This is the task that the aircraft has", Tone.GOOD)], False
        if ticket and not ticket.is_over and ticket.tasking is draft.tasking:
            return [*lines, task_wording.sending(ticket)], False
        if is_lost(aircraft, now_s):
            return [*lines, Line("It cannot be sent while the aircraft is not heard", Tone.WARNING)], False
        return [*lines, Line("Not sent yet", Tone.WARNING)], True

    def _previewed(self, aircraft: MonitoredAircraft, setup: SetupItem) -> list[Line]:
        draft = self._draft
        if not (draft.tasking.areas or setup.areas):
            return [Line("Draw or import an area to search")]
        if (outcome := draft.estimates.preview(draft.tasking, setup, aircraft, self._terrain)) is None:
            return [Line("Working out the path…")]
        self._preview = outcome.value
        if outcome.value is None:
            return [Line(f"No path: {outcome.problem}", Tone.WARNING)]
        return task_wording.estimate(outcome.value, self._terrain is not None)

    def shapes(self, aircraft: MonitoredAircraft) -> Iterator[tuple[str, Shape]]:
        """They take the place of the aircraft's own task on the map."""
        if self._setup is None:
            return
        yield from task_shapes.edited(aircraft, self._draft.shown(self._setup), self._setup)
        if self._preview and self._preview.path_deg:
            yield "preview", Shape("preview", tuple(self._preview.path_deg))
        if self._import:
            yield from self._import.shapes()
        elif self.bar.tool is None:
            yield from task_shapes.handles(self._draft.tasking)
        yield from self.bar.shapes()
