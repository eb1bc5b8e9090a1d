"""The items that the downlink carries, and their layouts. A changed layout needs a new `wire.VERSION`.

A kind may be added without one, since a monitor passes over those that it does not know.
"""

from dataclasses import dataclass
from typing import Any, TypeAlias

import numpy as np

from payload.adapters.downlink.camera_items import CameraItem, SnapshotItem, TapItem
from payload.adapters.downlink.fields import Reader, numbers, outline, place, text
from payload.adapters.downlink.tasking_items import (
    JPEG_START,
    CloseUpItem,
    LandingCircleItem,
    ReadinessItem,
    SetupItem,
    TaskingItem,
    TransferItem,
)
from payload.adapters.downlink.wire import Malformed
from payload.geometry.area import MAX_CELLS, MAX_SPAN_M, TILE
from payload.geometry.ellipse import Ellipse
from payload.records.arrays import Array, Vec2

VERDICTS = (None, True, False)
SHADE_FLOORS = (0.1, 0.5, 0.8)  # the chances of detection at which a cell's shade goes up
TILE_ID_BITS = 16  # a tile's id is its index, with the id of its SearchGridItem above these bits
_SHADE_SHIFTS = np.array([0, 2, 4, 6], np.uint8)


@dataclass(frozen=True, slots=True)
class FindItem:
    colour: str
    place_deg: Vec2
    alt_amsl_m: float
    ellipse: Ellipse
    velocity_ne_m_s: Vec2
    size_m: float
    score: float
    sightings: int
    last_seen_s: float
    accepted: bool | None

    def pack(self) -> bytes:
        ellipse = self.ellipse
        return (
            place(*self.place_deg)
            + numbers("feeB", self.alt_amsl_m, ellipse.major_m, ellipse.minor_m, ellipse.bearing_deg)
            + numbers("eeee", *self.velocity_ne_m_s, self.size_m, self.score)
            + numbers("HfB", self.sightings, self.last_seen_s, VERDICTS.index(self.accepted))
            + text(self.colour)
        )

    @classmethod
    def read(cls, data: Reader) -> "FindItem":
        place_deg, (alt_m, major_m, minor_m, bearing_deg) = data.place(), data.numbers("feeB")
        north, east, size_m, score, sightings, seen_s, verdict = data.numbers("eeeeHfB")
        if not 0 <= minor_m <= major_m or verdict >= len(VERDICTS):
            raise Malformed("a target has an impossible ellipse or verdict")
        where = place_deg, alt_m, Ellipse(major_m, minor_m, bearing_deg), (north, east)
        return cls(data.text(), *where, size_m, score, sightings, seen_s, VERDICTS[verdict])


@dataclass(frozen=True, slots=True)
class StatusItem:
    """Made by the payload's loop, so it grows old if that stops."""

    made_s: float
    hears_monitor: bool
    detection_probability: float | None = None
    loop_hz: float | None = None
    camera_fps: float | None = None
    data_age_s: float | None = None
    temperature_c: float | None = None
    disk_free_gb: float | None = None

    def pack(self) -> bytes:
        return numbers("fBeeeeee", *(getattr(self, name) for name in self.__dataclass_fields__))

    @classmethod
    def read(cls, data: Reader) -> "StatusItem":
        made_s, hears_monitor = data.numbers("fB")
        return cls(made_s, bool(hears_monitor), *data.maybe_numbers("eeeeee"))


@dataclass(frozen=True, slots=True)
class ProblemsItem:
    texts: tuple[str, ...]

    def pack(self) -> bytes:
        return bytes([len(self.texts)]) + b"".join(map(text, self.texts))

    @classmethod
    def read(cls, data: Reader) -> "ProblemsItem":
        return cls(tuple(data.text() for _ in range(data.count())))


@dataclass(frozen=True, slots=True)
class NameItem:
    name: str

    def pack(self) -> bytes:
        return text(self.name)

    @classmethod
    def read(cls, data: Reader) -> "NameItem":
        return cls(data.text())


@dataclass(frozen=True, slots=True)
class TaskItem:
    task: str
    state: str
    figures: tuple[tuple[str, float], ...]

    def pack(self) -> bytes:
        figures = b"".join(text(name) + numbers("e", value) for name, value in self.figures)
        return text(self.task) + text(self.state) + bytes([len(self.figures)]) + figures

    @classmethod
    def read(cls, data: Reader) -> "TaskItem":
        task, state = data.text(), data.text()
        return cls(task, state, tuple((data.text(), data.numbers("e")[0]) for _ in range(data.count())))


@dataclass(frozen=True, slots=True)
class PathItem:
    points_deg: tuple[Vec2, ...]

    def pack(self) -> bytes:
        return outline(self.points_deg)

    @classmethod
    def read(cls, data: Reader) -> "PathItem":
        return cls(data.outline())


@dataclass(frozen=True, slots=True)
class FootprintItem:
    made_s: float
    points_deg: tuple[Vec2, ...]

    def pack(self) -> bytes:
        return numbers("f", self.made_s) + outline(self.points_deg)

    @classmethod
    def read(cls, data: Reader) -> "FootprintItem":
        return cls(data.numbers("f")[0], data.outline())


@dataclass(frozen=True, slots=True)
class SearchGridItem:
    """As `geometry.area.Grid`: rows run north from the south-west corner. Each map has the next id."""

    origin_deg: Vec2
    south_west_m: Vec2
    cell_m: float
    tile_rows: int
    tile_columns: int
    rings_deg: tuple[tuple[Vec2, ...], ...]

    def pack(self) -> bytes:
        layout = numbers("fffHH", *self.south_west_m, self.cell_m, self.tile_rows, self.tile_columns)
        rings = bytes([len(self.rings_deg)]) + b"".join(map(outline, self.rings_deg))
        return place(*self.origin_deg) + layout + rings

    @classmethod
    def read(cls, data: Reader) -> "SearchGridItem":
        origin_deg, (south_m, west_m, cell_m, rows, columns) = data.place(), data.numbers("fffHH")
        reach_m = max(abs(south_m), abs(west_m), TILE * cell_m * max(rows, columns))
        if not (0 < rows * columns * TILE**2 <= MAX_CELLS and cell_m > 0.1 and reach_m < 2 * MAX_SPAN_M):
            raise Malformed("the search grid has an impossible size")
        rings = tuple(data.outline() for _ in range(data.count()))
        return cls(origin_deg, (south_m, west_m), cell_m, rows, columns, rings)


@dataclass(frozen=True, slots=True)
class TileItem:
    """One of four shades for each cell, in two bits."""

    packed: bytes

    @classmethod
    def from_levels(cls, levels: bytes) -> "TileItem":
        shades = np.digitize(np.frombuffer(levels, np.uint8) / 255, SHADE_FLOORS)
        return cls((shades.reshape(-1, 4) << _SHADE_SHIFTS).sum(axis=1).astype(np.uint8).tobytes())

    @property
    def shades(self) -> Array:
        return (np.frombuffer(self.packed, np.uint8)[:, None] >> _SHADE_SHIFTS & 3).reshape(TILE, TILE)

    def pack(self) -> bytes:
        return self.packed

    @classmethod
    def read(cls, data: Reader) -> "TileItem":
        return cls(data.take(TILE**2 // 4))


@dataclass(frozen=True, slots=True)
class SiteItem:
    made_s: float
    verdict: str
    reason: str

    def pack(self) -> bytes:
        return numbers("f", self.made_s) + text(self.verdict) + text(self.reason)

    @classmethod
    def read(cls, data: Reader) -> "SiteItem":
        return cls(data.numbers("f")[0], data.text(), data.text())


@dataclass(frozen=True, slots=True)
class PictureItem:
    """Of the target with the same id, or with id 0 of the landing site."""

    made_s: float
    jpeg: bytes

    def pack(self) -> bytes:
        return numbers("f", self.made_s) + self.jpeg

    @classmethod
    def read(cls, data: Reader) -> "PictureItem":
        picture = cls(data.numbers("f")[0], data.rest())
        if not picture.jpeg.startswith(JPEG_START):
            raise Malformed("a picture is not a JPEG")
        return picture


@dataclass(frozen=True, slots=True)
class SiteOfferItem:
    """It is withdrawn when the aircraft stops waiting for the site's approval."""

    made_s: float  # as the site's picture has it
    number: int
    place_deg: Vec2
    from_goal_m: float
    has_picture: bool

    def pack(self) -> bytes:
        return place(*self.place_deg) + numbers(
            "fHeB", self.made_s, self.number, self.from_goal_m, self.has_picture
        )

    @classmethod
    def read(cls, data: Reader) -> "SiteOfferItem":
        place_deg, (made_s, number, from_goal_m, has_picture) = data.place(), data.numbers("fHeB")
        return cls(made_s, number, place_deg, from_goal_m, bool(has_picture))


SITE_PICTURE_ID = 0

Item: TypeAlias = (
    FindItem
    | StatusItem
    | ProblemsItem
    | NameItem
    | TaskItem
    | PathItem
    | FootprintItem
    | SearchGridItem
    | TileItem
    | SiteItem
    | PictureItem
    | SiteOfferItem
    | TaskingItem
    | TransferItem
    | SetupItem
    | ReadinessItem
    | LandingCircleItem
    | CloseUpItem
    | CameraItem
    | SnapshotItem
    | TapItem
)
# The index is the kind's number on the wire.
KINDS: tuple[Any, ...] = (
    *(FindItem, StatusItem, ProblemsItem, NameItem, TaskItem, PathItem),
    *(FootprintItem, SearchGridItem, TileItem, SiteItem, PictureItem, SiteOfferItem),
    *(TaskingItem, TransferItem, SetupItem, ReadinessItem, LandingCircleItem, CloseUpItem),
    *(CameraItem, SnapshotItem, TapItem),
)


def read_item(kind: int, data: bytes) -> Item:
    reader = Reader(data)
    item: Item = KINDS[kind].read(reader)
    if reader.rest():
        raise Malformed("an item is too long")
    return item
