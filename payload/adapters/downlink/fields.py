"""Numbers, text and outlines as bytes. Writing saturates and never fails; reading checks everything."""

import math
import struct
from collections.abc import Sequence
from typing import Any

from payload.adapters.downlink.wire import Malformed
from payload.records.arrays import Vec2

MAX_TEXT_BYTES = 160
_LIMITS = {"e": (-65504, 65504), "f": (-3e38, 3e38), "B": (0, 255), "H": (0, 65535), "h": (-32767, 32767)}
_LIMITS |= {"i": (1 - 2**31, 2**31 - 1), "I": (0, 2**32 - 1)}
E7 = 1e7


def numbers(codes: str, *values: float | None) -> bytes:
    """In `struct`'s codes. A float that is not known goes as NaN."""
    fitted: list[float] = []
    for code, value in zip(codes, values, strict=True):
        (low, high), is_float = _LIMITS[code], code in "ef"
        if value is None or math.isnan(value):
            fitted.append(math.nan if is_float else 0)
        else:
            within = min(max(float(value), low), high)
            fitted.append(within if is_float else round(within))
    return struct.pack(f"<{codes}", *fitted)


def text(words: str) -> bytes:
    data = words.encode(errors="replace")[:MAX_TEXT_BYTES].decode(errors="ignore").encode()
    return bytes([len(data)]) + data


def place(lat_deg: float, lon_deg: float) -> bytes:
    return numbers("ii", lat_deg * E7, lon_deg * E7)


def outline(points_deg: Sequence[Vec2]) -> bytes:
    """The first point, and the others as 16-bit offsets in a unit that fits the farthest."""
    points = [point for point in points_deg if math.isfinite(sum(point))][:255]
    if not points:
        return b"\0"
    (lat, lon), rest = points[0], points[1:]
    offsets = [E7 * part for north, east in rest for part in (north - lat, _wrapped(east - lon))]
    unit = max(math.ceil(max(map(abs, offsets), default=0) / _LIMITS["h"][1]), 1)
    steps = numbers("h" * len(offsets), *(offset / unit for offset in offsets))
    return bytes([len(points)]) + place(lat, lon) + numbers("I", unit) + steps


def _wrapped(lon_deg: float) -> float:
    return (lon_deg + 180) % 360 - 180


def printable(words: str) -> str:
    """The text without control characters, such as those that reverse the text around them."""
    return "".join(letter if letter.isprintable() else " " for letter in words)


class Reader:
    def __init__(self, data: bytes) -> None:
        self._data = data

    def take(self, count: int) -> bytes:
        if count > len(self._data):
            raise Malformed("an item is cut short")
        taken, self._data = self._data[:count], self._data[count:]
        return taken

    def rest(self) -> bytes:
        return self.take(len(self._data))

    def maybe_numbers(self, codes: str) -> list[Any]:
        values = struct.unpack(f"<{codes}", self.take(struct.calcsize(f"<{codes}")))
        return [value if math.isfinite(value) else None for value in values]

    def numbers(self, codes: str) -> list[Any]:
        values = self.maybe_numbers(codes)
        if None in values:
            raise Malformed("a number is not finite")
        return values

    def count(self) -> int:
        return self.take(1)[0]

    def text(self) -> str:
        return printable(self.take(self.count()).decode(errors="replace"))

    def place(self) -> Vec2:
        lat_deg, lon_deg = (value / E7 for value in self.numbers("ii"))
        if abs(lat_deg) > 90 or abs(lon_deg) > 180:
            raise Malformed("a position is not on the Earth")
        return lat_deg, lon_deg

    def outline(self) -> tuple[Vec2, ...]:
        if not (count := self.count()):
            return ()
        (lat, lon), (unit,) = self.place(), self.numbers("I")
        steps = [self.numbers("hh") for _ in range(count - 1)]
        rest = [(lat + north * unit / E7, _wrapped(lon + east * unit / E7)) for north, east in steps]
        if any(abs(lat_deg) > 90 for lat_deg, _ in rest):
            raise Malformed("a position is not on the Earth")
        return ((lat, lon), *rest)
