"""A task as bytes, the same on the way up and when it is read back. Only positions are rounded, to 1 cm."""

import struct
from collections.abc import Callable, Sequence
from typing import TypeVar

from payload.adapters.downlink.fields import Reader, place
from payload.adapters.downlink.wire import Malformed
from payload.records.arrays import Vec2
from payload.records.tasking import TASKING_VERSION, LearntColour, Ring, Shape, Tasking

MAX_TASK_BYTES = 8192
POSITIONS = ("last_known_deg", "site_deg", "rally_deg")
NUMBERS = (
    *("last_known_sigma_m", "target_size_m", "min_clearance_m"),
    *("max_height_m", "max_speed_m_s", "battery_reserve_percent"),
)

Part = TypeVar("Part")


def pack_task(tasking: Tasking) -> bytes:
    """For a task that has passed `check_alone`."""
    positions = [getattr(tasking, name) for name in POSITIONS]
    numbers = [getattr(tasking, name) for name in NUMBERS]
    return b"".join(
        (
            bytes([TASKING_VERSION]),
            _name(tasking.name),
            _list(_shape, tasking.areas),
            _list(_shape, tasking.keep_out),
            _ring(tasking.fence_deg),
            _list(_name, tasking.colours),
            _list(_learnt, tasking.learnt),
            *(b"\0" if position is None else b"\1" + place(*position) for position in positions),
            *(b"\0" if number is None else b"\1" + struct.pack("<d", number) for number in numbers),
        )
    )


def read_task(data: Reader) -> Tasking:
    if (version := data.count()) != TASKING_VERSION:
        raise Malformed(f"it is of version {version}, and this release reads version {TASKING_VERSION}")
    name, areas, keep_out = _read_name(data), _read_list(_read_shape, data), _read_list(_read_shape, data)
    fence_deg, colours, learnt = (
        _read_ring(data),
        _read_list(_read_name, data),
        _read_list(_read_learnt, data),
    )
    last_known_deg, site_deg, rally_deg = (data.place() if data.count() else None for _ in POSITIONS)
    sigma_m, size_m, *limits = (data.numbers("d")[0] if data.count() else None for _ in NUMBERS)
    sought = last_known_deg, sigma_m, colours, learnt, size_m
    return Tasking(name, areas, keep_out, *sought, site_deg, rally_deg, fence_deg, *limits)


def unpack_task(data: bytes) -> Tasking:
    reader = Reader(data)
    tasking = read_task(reader)
    if reader.rest():
        raise Malformed("it is too long")
    return tasking


def _list(pack: Callable[[Part], bytes], parts: Sequence[Part]) -> bytes:
    return struct.pack("<H", len(parts)) + b"".join(map(pack, parts))


def _read_list(read: Callable[[Reader], Part], data: Reader) -> tuple[Part, ...]:
    return tuple(read(data) for _ in range(data.numbers("H")[0]))


def _name(name: str) -> bytes:
    return bytes([len(name.encode())]) + name.encode()


def _read_name(data: Reader) -> str:
    """A name is refused rather than cleaned, since the read-back must match what was sent."""
    try:
        name = data.take(data.count()).decode()
    except UnicodeDecodeError as error:
        raise Malformed("a name is not UTF-8") from error
    if not name.isprintable():
        raise Malformed("a name holds a control character")
    return name


def _ring(ring: Sequence[Vec2]) -> bytes:
    return _list(lambda corner: place(*corner), ring)


def _read_ring(data: Reader) -> Ring:
    return _read_list(Reader.place, data)


def _shape(shape: Shape) -> bytes:
    return _name(shape.name) + _ring(shape.outline_deg) + _list(_ring, shape.holes_deg)


def _read_shape(data: Reader) -> Shape:
    return Shape(_read_name(data), _read_ring(data), _read_list(_read_ring, data))


def _learnt(colour: LearntColour) -> bytes:
    return _name(colour.name) + struct.pack("<6d", *colour.hue_deg, *colour.saturation, *colour.value)


def _read_learnt(data: Reader) -> LearntColour:
    name, ends = _read_name(data), data.numbers("dddddd")
    return LearntColour(name, *zip(ends[::2], ends[1::2], strict=True))
