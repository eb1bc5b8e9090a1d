"""The items from which a monitor prepares, sends and reads back a task. A released payload sends none."""

import json
import struct
import zlib
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from payload.adapters.downlink.fields import Reader, numbers, place, printable, text
from payload.adapters.downlink.task_format import pack_task, read_task
from payload.adapters.downlink.wire import Malformed
from payload.geometry.lens import Lens, LensModel
from payload.records.arrays import Vec2
from payload.records.tasking import Ring, Shape, Tasking
from payload.records.telemetry import Order
from payload.settings import Settings
from payload.settings.detect import COLOUR_NAMES

JPEG_START = b"\xff\xd8\xff"
MAX_SETUP_BYTES = 32_768
# All that a preview needs. Addresses and paths stay on the aircraft, since they may hold a password.
SHARED_SETTINGS: dict[str, Any] = {
    "camera": {"fps", "mount_deg", "gimbal"},
    "detect": {"colours", "hsv", "classifier", "min_size_m", "max_size_m"},
    "locate": {"confirm_sightings", "confirm_s"},
    "loop": {"rate_hz"},
    "vehicle": True,
    "guidance": {"enabled", "fence_radius_m", "min_clearance_m", "max_height_m", "battery_reserve_percent"},
    "landing": True,
    "approach": {"waypoints", "site", "rally", "survey_radius_m", "approval"},
    "search": True,
}
SOME_FILE = "on the aircraft"


@dataclass(frozen=True, slots=True)
class TaskingItem:
    """The task in force, as the aircraft holds it."""

    number: int  # counts the tasks that it has taken; 0 before the first
    tasking: Tasking
    given_s: float  # as its transfer had it
    warning: str = ""

    def pack(self) -> bytes:
        head = numbers("I", self.number) + struct.pack("<d", self.given_s)
        return head + text(self.warning) + pack_task(self.tasking)

    @classmethod
    def read(cls, data: Reader) -> "TaskingItem":
        (number, given_s), warning = data.numbers("Id"), data.text()
        return cls(number, read_task(data), given_s, warning)


@dataclass(frozen=True, slots=True)
class TransferItem:
    """How much of a task has arrived, or why it is refused. One that is applied shows as the TaskingItem."""

    given_s: float
    held: frozenset[int]
    refusal: str = ""

    def pack(self) -> bytes:
        bits = sum(1 << index for index in self.held)
        held = bits.to_bytes((bits.bit_length() + 7) // 8, "little")
        return struct.pack("<d", self.given_s) + text(self.refusal) + bytes([len(held)]) + held

    @classmethod
    def read(cls, data: Reader) -> "TransferItem":
        (given_s,), refusal, bits = (
            data.numbers("d"),
            data.text(),
            int.from_bytes(data.take(data.count()), "little"),
        )
        return cls(given_s, frozenset(n for n in range(bits.bit_length()) if bits >> n & 1), refusal)


@dataclass(frozen=True, slots=True)
class SetupItem:
    """The aircraft's own settings, without any task. Only SHARED_SETTINGS are as the aircraft has them."""

    settings: Settings
    lens: Lens
    fence_deg: Ring = ()  # empty for a circle about home
    areas: tuple[Shape, ...] = ()
    own_colours: tuple[str, ...] = ()  # its ranges, and those in its classifier
    keep_out: tuple[Shape, ...] = ()  # from its fence file; no task removes them

    @property
    def known_colours(self) -> tuple[str, ...]:
        return tuple(dict.fromkeys((*COLOUR_NAMES, *self.own_colours)))

    @property
    def trained_colours(self) -> tuple[str, ...]:
        return tuple(name for name in self.own_colours if name not in self.settings.detect.hsv)

    def pack(self) -> bytes:
        tables = self.settings.model_dump(include=SHARED_SETTINGS)
        lens = {name: getattr(self.lens, name) for name in Lens.__dataclass_fields__}
        described = {"settings": tables, "lens": lens, "colours": self.own_colours}
        words = json.dumps(described, separators=(",", ":"), default=_plain)
        shapes = Tasking(areas=self.areas, keep_out=self.keep_out, fence_deg=self.fence_deg)
        return pack_task(shapes) + zlib.compress(words.encode(), 9)

    @classmethod
    def read(cls, data: Reader) -> "SetupItem":
        """Settings that this release does not have are passed over."""
        shapes = read_task(data)
        try:
            inflater = zlib.decompressobj()
            words = inflater.decompress(data.rest(), MAX_SETUP_BYTES)
            described = json.loads(words if inflater.eof else "")  # the checksum comes at the end
            tables = {
                table: _known(described["settings"].get(table, {}), dict(getattr(Settings(), table)))
                for table in SHARED_SETTINGS
            }
            lens = _known(described["lens"], Lens.__dataclass_fields__)
            lens |= {"distortion": tuple(lens["distortion"]), "model": LensModel(lens["model"])}
            colours = tuple(map(printable, described["colours"]))
            settings = Settings.model_validate(tables)
            return cls(settings, Lens(**lens), shapes.fence_deg, shapes.areas, colours, shapes.keep_out)
        except (zlib.error, ValueError, TypeError, LookupError, AttributeError, RecursionError) as error:
            raise Malformed("the aircraft's settings cannot be read") from error


def _plain(value: Any) -> Any:
    if isinstance(value, Path):
        return SOME_FILE
    return value.value if isinstance(value, LensModel) else value.item()


def _known(values: dict[str, Any], names: Any) -> dict[str, Any]:
    return {name: value for name, value in values.items() if name in names}


@dataclass(frozen=True, slots=True)
class ReadinessItem:
    refusals: tuple[tuple[Order, str], ...]  # of the orders that cannot be obeyed now
    home_deg: Vec2 | None = None

    def refusal(self, order: Order) -> str:
        """Empty if the order can be obeyed."""
        return dict(self.refusals).get(order, "")

    def pack(self) -> bytes:
        """Each reason goes once, since most orders are usually refused for the same one."""
        bits: dict[str, int] = {}
        for order, reason in self.refusals:
            bits[reason] = bits.get(reason, 0) | 1 << order.value
        reasons = b"".join(numbers("I", orders) + text(reason) for reason, orders in bits.items())
        return bytes([len(bits)]) + reasons + (b"\1" + place(*self.home_deg) if self.home_deg else b"\0")

    @classmethod
    def read(cls, data: Reader) -> "ReadinessItem":
        reasons = [(data.numbers("I")[0], data.text()) for _ in range(data.count())]
        refusals = [(order, reason) for order in Order for bits, reason in reasons if bits >> order.value & 1]
        return cls(tuple(refusals), data.place() if data.count() else None)


@dataclass(frozen=True, slots=True)
class LandingCircleItem:
    """The ground that stereo found clear. It is withdrawn when the landing gives that site up."""

    centre_deg: Vec2
    diameter_m: float
    is_safe: bool  # False while the verdict is only provisional

    def pack(self) -> bytes:
        return place(*self.centre_deg) + numbers("eB", self.diameter_m, self.is_safe)

    @classmethod
    def read(cls, data: Reader) -> "LandingCircleItem":
        centre_deg, (diameter_m, is_safe) = data.place(), data.numbers("eB")
        return cls(centre_deg, diameter_m, bool(is_safe))


@dataclass(frozen=True, slots=True)
class CloseUpItem:
    """The find with the same id and its surroundings, at the camera's own resolution."""

    made_s: float
    pixel: Vec2  # of the find
    jpeg: bytes  # empty if the aircraft has no picture

    def pack(self) -> bytes:
        return numbers("fee", self.made_s, *self.pixel) + self.jpeg

    @classmethod
    def read(cls, data: Reader) -> "CloseUpItem":
        (made_s, x, y), jpeg = data.numbers("fee"), data.rest()
        if jpeg and not jpeg.startswith(JPEG_START):
            raise Malformed("a picture is not a JPEG")
        return cls(made_s, (x, y), jpeg)
