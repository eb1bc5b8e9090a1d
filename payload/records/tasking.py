"""The task that an operator sends from the field: what to search, for what, and where not to fly.

A task lies over the aircraft's settings, never over an earlier task. What it leaves empty is as the settings
say, so `Tasking()` returns the aircraft to them. Positions are latitude and longitude.
"""

from dataclasses import dataclass

from payload.records.arrays import Vec2
from payload.records.telemetry import Telemetry

TASKING_VERSION = 1
MAX_CORNERS = 500  # in all its shapes together
MAX_RINGS = 32
MAX_NAME_LETTERS = 40

Ring = tuple[Vec2, ...]  # not closed


@dataclass(frozen=True, slots=True)
class Shape:
    name: str
    outline_deg: Ring
    holes_deg: tuple[Ring, ...] = ()  # an area may have them, but not a keep-out zone


@dataclass(frozen=True, slots=True)
class LearntColour:
    """As an entry of the settings' `detect.hsv`."""

    name: str
    hue_deg: Vec2  # from the first upward to the second, through 360 if need be
    saturation: Vec2
    value: Vec2


@dataclass(frozen=True, slots=True)
class Tasking:
    name: str = ""
    areas: tuple[Shape, ...] = ()
    keep_out: tuple[Shape, ...] = ()
    last_known_deg: Vec2 | None = None
    last_known_sigma_m: float | None = None
    colours: tuple[str, ...] = ()  # with `learnt`, they replace all the colours in the settings
    learnt: tuple[LearntColour, ...] = ()
    target_size_m: float | None = None
    site_deg: Vec2 | None = None
    rally_deg: Vec2 | None = None
    # These can only narrow what the settings allow.
    fence_deg: Ring = ()
    min_clearance_m: float | None = None
    max_height_m: float | None = None
    max_speed_m_s: float | None = None  # a copter's
    battery_reserve_percent: float | None = None

    @property
    def rings(self) -> list[Ring]:
        shapes = (*self.areas, *self.keep_out)
        rings = [ring for shape in shapes for ring in (shape.outline_deg, *shape.holes_deg)]
        return [*rings, self.fence_deg] if self.fence_deg else rings

    @property
    def colour_names(self) -> tuple[str, ...]:
        return (*self.colours, *(colour.name for colour in self.learnt))


@dataclass(frozen=True, slots=True)
class TaskingOffer(Telemetry):
    """A task that has arrived whole. It changes nothing until it has been checked."""

    tasking: Tasking
    given_s: float  # when the operator sent it, which names it in the answer


@dataclass(frozen=True, slots=True)
class TaskingRefusal(Telemetry):
    given_s: float
    reason: str


@dataclass(frozen=True, slots=True)
class NewTasking(Telemetry):
    """The task from this step on. It comes with the telemetry, so that a replay changes at the same step."""

    tasking: Tasking
    number: int
    is_restored: bool = False  # an earlier run took it
    fault: str = ""  # why an earlier run's task is lost, and this empty one stands in for it
