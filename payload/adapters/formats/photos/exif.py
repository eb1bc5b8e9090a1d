"""A picture's EXIF tags, and the time and position in them."""

import math
import struct
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import Any

import PIL.Image
from PIL.ExifTags import GPS, IFD, Base

from payload.adapters.formats.photos.frame_times import Stamp, written_stamp
from payload.records.arrays import Vec2

TIME_ZONE_STEP_S = 900
MAX_TIME_ZONE_S = 14 * 3600
DAMAGE = (OSError, ValueError, SyntaxError, EOFError, struct.error, PIL.Image.DecompressionBombError)


@dataclass(frozen=True, slots=True)
class Exif:
    tags: Mapping[int, Any] = field(default_factory=dict)
    gps: Mapping[int, Any] = field(default_factory=dict)

    def text(self, tag: int) -> str:
        return _text(self.tags.get(tag))

    def number(self, tag: int) -> float:
        """0 if it is missing, which is also how EXIF writes an unknown value."""
        return _number(self.tags.get(tag)) or 0.0

    @property
    def lat_lon_deg(self) -> Vec2 | None:
        """None too if the receiver had no fix, when cameras write the last position that they knew."""
        lat, lon = (_sexagesimal(self.gps.get(tag)) for tag in (GPS.GPSLatitude, GPS.GPSLongitude))
        if lat is None or lon is None or _text(self.gps.get(GPS.GPSStatus)).upper() == "V":
            return None
        is_south = _text(self.gps.get(GPS.GPSLatitudeRef)).upper().startswith("S")
        is_west = _text(self.gps.get(GPS.GPSLongitudeRef)).upper().startswith("W")
        return -abs(lat) if is_south else lat, -abs(lon) if is_west else lon

    @property
    def alt_amsl_m(self) -> float | None:
        altitude = _number(self.gps.get(GPS.GPSAltitude))
        is_below = self.gps.get(GPS.GPSAltitudeRef) in (1, b"\1")
        return -abs(altitude) if altitude is not None and is_below else altitude

    @property
    def stamp(self) -> Stamp | None:
        clock = self.text(Base.DateTimeOriginal)
        if (fraction := self.text(Base.SubsecTimeOriginal)).isdigit():
            clock += "." + fraction[:9]
        stamp = written_stamp(clock + self.text(Base.OffsetTimeOriginal)) or written_stamp(clock)
        gps_day = written_stamp(_text(self.gps.get(GPS.GPSDateStamp)) + " 00:00:00")
        gps_hours = _sexagesimal(self.gps.get(GPS.GPSTimeStamp))
        if gps_day is None or gps_hours is None or (stamp and stamp.zone_known):
            return stamp
        gps_s = gps_day.seconds + round(gps_hours * 3600, 6)
        if stamp is None or abs(stamp.seconds - gps_s) > MAX_TIME_ZONE_S + TIME_ZONE_STEP_S:
            return Stamp(gps_s, whole_second=gps_s % 1 == 0)
        # The GPS stamp is that of the last fix: it gives the zone, but the camera's clock gives the moment.
        ahead_s = round((stamp.seconds - gps_s) / TIME_ZONE_STEP_S) * TIME_ZONE_STEP_S
        return replace(stamp, seconds=stamp.seconds - ahead_s, zone_known=True)


def read_exif(picture: PIL.Image.Image) -> Exif:
    if picture.format == "PNG" and "exif" not in picture.info:
        return Exif()  # Pillow would decode every pixel to look for it
    try:
        exif = picture.getexif()
        return Exif({**exif, **exif.get_ifd(IFD.Exif)}, dict(exif.get_ifd(IFD.GPSInfo)))
    except (*DAMAGE, TypeError, KeyError):
        return Exif()


def _text(value: Any) -> str:
    return (value.decode(errors="replace") if isinstance(value, bytes) else str(value or "")).strip("\0 ")


def _number(value: Any) -> float | None:
    try:
        return float(value) if math.isfinite(float(value)) else None
    except (TypeError, ValueError, ZeroDivisionError):
        return None


def _sexagesimal(parts: Any) -> float | None:
    numbers = [_number(part) for part in (parts if isinstance(parts, tuple) else (parts,))]
    if not numbers or None in numbers:
        return None
    return sum((number or 0.0) / 60**position for position, number in enumerate(numbers[:3]))
