"""The task that is being edited for one aircraft.

It belongs to the monitor and not to a browser, so it survives a reload, as when a phone opens its camera.
"""

import itertools
from collections.abc import Sequence
from dataclasses import replace
from enum import Enum
from typing import Any

from payload.adapters.downlink.tasking_items import SetupItem
from payload.errors import InputError
from payload.ground.monitor.editor.estimates import Estimates
from payload.ground.tasking.current import effective
from payload.ground.tasking.drafts import plain_name
from payload.ground.tasking.sender import PendingTask, SendStatus
from payload.records.arrays import Vec2
from payload.records.tasking import LearntColour, Ring, Shape, Tasking

MAX_UNDOS = 100


class Part(Enum):
    """What can be put on the map. The value is the field of `Tasking` that holds it."""

    AREA = "areas"
    ZONE = "keep_out"
    LAST_KNOWN = "last_known_deg"
    SITE = "site_deg"
    RALLY = "rally_deg"
    FENCE = "fence_deg"


POINTS = (Part.LAST_KNOWN, Part.SITE, Part.RALLY)
PART_NAMES = {
    Part.AREA: "Area",
    Part.ZONE: "Keep-out",
    Part.LAST_KNOWN: "Last known",
    Part.SITE: "Landing site",
    Part.RALLY: "Rally point",
    Part.FENCE: "Fence",
}


class Draft:
    def __init__(self) -> None:
        self.estimates = Estimates()
        self.in_force = Tasking()
        self.lacks_colour = False  # a task cannot say so, since no colours means those of the settings
        self._edits: list[Tasking] = []
        self._begun_from = self.in_force

    @property
    def tasking(self) -> Tasking:
        return self._edits[-1] if self._edits else self.in_force

    @property
    def is_changed(self) -> bool:
        return self.tasking != self.in_force

    @property
    def can_undo(self) -> bool:
        return bool(self._edits) or self.lacks_colour

    @property
    def is_overtaken(self) -> bool:
        """Someone else has changed the aircraft's task, and sending this one would undo that."""
        return self.is_changed and self._begun_from != self.in_force

    def follow(self, in_force: Tasking, ticket: PendingTask | None) -> None:
        self.in_force = in_force
        if ticket and ticket.status is SendStatus.APPLIED and any(e is ticket.tasking for e in self._edits):
            self._edits = list(itertools.takewhile(lambda e: e is not ticket.tasking, self._edits[::-1]))[
                ::-1
            ]
            self._begun_from = in_force

    def shown(self, setup: SetupItem) -> Tasking:
        """As the aircraft would complete it."""
        try:
            task = effective(self.tasking, setup)
        except InputError:
            task = self.tasking  # its check says what is wrong
        return replace(task, colours=(), learnt=()) if self.lacks_colour else task

    def change(self, **fields: Any) -> None:
        self.become(replace(self.tasking, **fields))

    def become(self, tasking: Tasking) -> None:
        if tasking == self.tasking:
            return
        if not self._edits:
            self._begun_from = self.in_force
        self._edits = [*self._edits[-MAX_UNDOS:], tasking]

    def undo(self) -> None:
        self._edits, self.lacks_colour = self._edits if self.lacks_colour else self._edits[:-1], False

    def discard(self) -> None:
        self._edits, self.lacks_colour = [], False

    def put(self, part: Part, points_deg: Ring) -> None:
        if part in POINTS:
            self.change(**{part.value: points_deg[0]})
        else:
            self.become(with_shapes(self.tasking, part, [Shape("", points_deg)]))

    def remove(self, part: Part, index: int = 0) -> None:
        held = getattr(self.tasking, part.value)
        rest = None if part in POINTS else () if part is Part.FENCE else (*held[:index], *held[index + 1 :])
        self.change(**{part.value: rest})

    def move_corner(self, part: Part, index: int, corner: int, position_deg: Vec2) -> None:
        """The shape may have been removed in another browser since the drag began."""
        shapes = list(getattr(self.tasking, part.value))
        if index < len(shapes) and corner < len(ring := shapes[index].outline_deg):
            shapes[index] = replace(
                shapes[index], outline_deg=(*ring[:corner], position_deg, *ring[corner + 1 :])
            )
            self.change(**{part.value: tuple(shapes)})

    def toggle_colour(self, name: str, setup: SetupItem) -> None:
        shown = self.shown(setup)
        if name in shown.colour_names:
            colours = tuple(each for each in shown.colours if each != name)
            self._seek(colours, tuple(each for each in shown.learnt if each.name != name))
        else:
            self._seek((*shown.colours, name), shown.learnt)

    def learn(self, colour: LearntColour, setup: SetupItem) -> None:
        shown = self.shown(setup)
        self._seek(shown.colours, (*shown.learnt, colour))

    def _seek(self, colours: tuple[str, ...], learnt: tuple[LearntColour, ...]) -> None:
        self.lacks_colour = not (colours or learnt)
        if not self.lacks_colour:
            self.change(colours=colours, learnt=learnt)


def with_shapes(tasking: Tasking, part: Part, shapes: Sequence[Shape]) -> Tasking:
    """Adds areas or zones, naming those that have no name, or sets the fence."""
    if part is Part.FENCE:
        return replace(tasking, fence_deg=shapes[0].outline_deg)
    held: list[Shape] = list(getattr(tasking, part.value))
    for shape in shapes:
        name = plain_name(shape.name) or unused_name(PART_NAMES[part], [each.name for each in held])
        held.append(replace(shape, name=name))
    return (
        replace(tasking, areas=tuple(held)) if part is Part.AREA else replace(tasking, keep_out=tuple(held))
    )


def unused_name(stem: str, taken: Sequence[str]) -> str:
    return next(name for number in itertools.count(1) if (name := f"{stem} {number}") not in taken)
