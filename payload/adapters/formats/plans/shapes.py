"""The shapes and marked positions in a file, whatever its format."""

import re
import unicodedata
from collections.abc import Callable, Iterable
from dataclasses import dataclass, replace
from enum import Enum

from payload.adapters.formats.plans import rings
from payload.errors import InputError
from payload.geometry.area import Area, Polygon
from payload.geometry.rings import enclosed_m2
from payload.records.arrays import Vec2

MAX_SHAPES, MAX_PLACES = 500, 2000
MAX_NAME_LETTERS = 80
MALFORMED = (ValueError, TypeError, LookupError, AttributeError, OverflowError, RecursionError)
KEEP_OUT_WORDS = re.compile(r"\b(no[ -]?(fly|go)|keep[ -]?out|do not fly|exclusion|nfz)\b", re.I)


class Role(Enum):
    AREA = "area"
    FENCE = "fence"
    KEEP_OUT = "keep-out zone"


@dataclass(frozen=True, slots=True, eq=False)
class Shape:
    name: str  # unique in its file
    polygons: tuple[Polygon, ...]
    role: Role = Role.AREA  # what the file says it is for, or what its name suggests
    is_named: bool = False  # by its author; the other names are made up here
    is_line: bool = False  # drawn or walked as a line
    is_survey: bool = False  # the outline of a plan's survey, which is never its fence
    fault: str = ""  # why it cannot be used, in which case it has no polygons

    @property
    def corners(self) -> int:
        return sum(len(ring) for each in self.polygons for ring in (each.outline_deg, *each.holes_deg))

    @property
    def area_m2(self) -> float:
        in_metres = Area(self.polygons).ring_ne_m
        return sum(
            enclosed_m2(in_metres(each.outline_deg))
            - sum(enclosed_m2(in_metres(hole)) for hole in each.holes_deg)
            for each in self.polygons
        )


@dataclass(frozen=True, slots=True)
class Place:
    name: str
    position_deg: Vec2


@dataclass(frozen=True, slots=True)
class Drawing:
    shapes: tuple[Shape, ...]
    places: tuple[Place, ...] = ()
    unusable: tuple[Shape, ...] = ()  # each has its fault. One bad shape does not spoil the others


def make_shape(
    name: object,
    polygons: Callable[[], Iterable[Polygon]],
    *,
    unnamed: str = "Shape",
    role: Role = Role.AREA,
    is_line: bool = False,
) -> Shape:
    """Checks what `polygons` gives. `unnamed` is what to call the shape if it has no name."""
    given = plain_name(name)
    role = Role.KEEP_OUT if KEEP_OUT_WORDS.search(given.replace("_", " ")) else role
    shape = Shape(given or unnamed, (), role, bool(given), is_line)
    try:
        made = tuple(polygons())
        rings.check(made)
    except InputError as error:
        return replace(shape, fault=str(error))
    except MALFORMED as error:
        return replace(shape, fault=f"a polygon is malformed ({error})")
    return replace(shape, polygons=made)


def make_places(name: object, points: Iterable[object], longitude_first: bool) -> list[Place]:
    """A marker with an impossible position is passed over: the file's shapes may be all that matters."""
    try:
        positions = rings.positions(points, longitude_first).tolist()
    except MALFORMED:
        return []
    return [Place(plain_name(name) or "Point", (lat_deg, lon_deg)) for lat_deg, lon_deg in positions]


def plain_name(name: object) -> str:
    text = str(name)[: 4 * MAX_NAME_LETTERS] if isinstance(name, str | int) else ""
    letters = (letter if letter.isprintable() else " " for letter in unicodedata.normalize("NFC", text))
    return " ".join("".join(letters).split())[:MAX_NAME_LETTERS].strip()


def collect(items: Iterable[Shape | Place]) -> Drawing:
    """Numbers the shapes that have no name, or the name of an earlier one."""
    shapes: dict[str, Shape] = {}
    places: list[Place] = []
    for item in items:
        if isinstance(item, Place):
            places.append(item)
            continue
        if len(shapes) == MAX_SHAPES:
            raise InputError(f"it has more than the limit of {MAX_SHAPES} shapes")
        name, number = item.name if item.is_named else f"{item.name} 1", 1
        while name.casefold() in shapes:
            number += 1
            name = f"{item.name} ({number})" if item.is_named else f"{item.name} {number}"
        shapes[name.casefold()] = replace(item, name=name)
    return Drawing(
        tuple(shape for shape in shapes.values() if not shape.fault),
        tuple(places[:MAX_PLACES]),
        tuple(shape for shape in shapes.values() if shape.fault),
    )
