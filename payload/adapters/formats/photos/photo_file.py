"""A picture file's pixels, and the time, lens and pose in its EXIF and XMP.

EXIF orientation is ignored throughout: mounts, lenses and gimbals describe the sensor's own rows and
columns, and a camera that looks down sets the tag at random.
"""

import math
import re
import struct
import warnings
from collections.abc import Mapping
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import cv2
import numpy as np
import PIL.Image
from PIL.ExifTags import GPS, IFD, Base

from payload.adapters.formats.photos.frame_times import Stamp, written_stamp
from payload.geometry.rotations import from_euler, to_euler
from payload.records.arrays import Image, Vec3

FULL_FRAME_DIAGONAL_MM = math.hypot(36, 24)
MM_PER_RESOLUTION_UNIT = {2: 25.4, 3: 10.0, 4: 1.0, 5: 0.001}
TIME_ZONE_STEP_S = 900
MAX_TIME_ZONE_S = 14 * 3600
XMP_SEARCH_BYTES = 1 << 18
DAMAGE = (OSError, ValueError, SyntaxError, EOFError, struct.error, PIL.Image.DecompressionBombError)

# A number as an attribute or as an element. Makers differ in their prefixes more than in their names.
_XMP_NUMBER = re.compile(rb"[\w-]+:(\w+)\s*(?:=\s*[\"']|>)\s*([-+]?\d+(?:\.\d*)?)(?:/([1-9]\d*))?\s*[\"'<]")


@dataclass(frozen=True, slots=True)
class PhotoPose:
    lat_deg: float
    lon_deg: float
    alt_amsl_m: float | None
    alt_above_home_m: float | None
    camera_rad: Vec3  # roll, pitch and yaw from the horizon and north; zeros look north
    heading_rad: float  # the aircraft's


@dataclass(frozen=True, slots=True)
class Photo:
    path: Path
    size: tuple[int, int]  # width and height
    stamp: Stamp | None = None
    hfov_deg: float | None = None
    pose: PhotoPose | None = None


def read_pixels(path: Path) -> Image | None:
    """BGR, or None if the file is damaged. OpenCV's reader would fill the rest of a cut file with grey."""
    try:
        with PIL.Image.open(path) as picture:
            if picture.mode.startswith("I"):  # 16-bit grey, which Pillow would clip
                return cv2.cvtColor(_eight_bits(np.asarray(picture)), cv2.COLOR_GRAY2BGR)
            rgb = picture if picture.mode == "RGB" else picture.convert("RGB")
            return cv2.cvtColor(np.asarray(rgb), cv2.COLOR_RGB2BGR)
    except DAMAGE:
        return None


def _eight_bits(grey: Image) -> Image:
    """Sensors fill 10, 12, 14 or 16 of the bits. Whole steps keep a stereo pair's scales alike."""
    bits = max(int(grey.max()).bit_length(), 8)
    return (grey.clip(0) >> (bits + bits % 2 - 8)).astype(np.uint8)


def read_photo(path: Path) -> Photo | None:
    """What the file's header says, or None if it is no picture."""
    try:
        with path.open("rb") as file, warnings.catch_warnings():
            warnings.simplefilter("ignore")  # Pillow remarks on every maker's oddities
            xmp = _xmp_numbers(file.read(XMP_SEARCH_BYTES))
            file.seek(0)
            picture = PIL.Image.open(file)
            tags, gps = _exif(picture)
    except DAMAGE:
        return None
    return Photo(
        path, picture.size, _stamp(tags, gps), _hfov_deg(tags, xmp, picture.size), _pose(tags, gps, xmp)
    )


def _exif(picture: PIL.Image.Image) -> tuple[dict[int, Any], dict[int, Any]]:
    if picture.format == "PNG" and "exif" not in picture.info:
        return {}, {}  # Pillow would decode every pixel to look for it
    try:
        exif = picture.getexif()
        return {**exif, **exif.get_ifd(IFD.Exif)}, dict(exif.get_ifd(IFD.GPSInfo))
    except (*DAMAGE, TypeError, KeyError):
        return {}, {}


def _xmp_numbers(head: bytes) -> dict[str, float]:
    packet = head.partition(b"<rdf:RDF")[2].partition(b"</rdf:RDF")[0]
    numbers = {
        name.decode().lower(): float(value) / float(divisor or 1)
        for name, value, divisor in _XMP_NUMBER.findall(packet)
    }
    return {name: value for name, value in numbers.items() if math.isfinite(value)}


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


def _stamp(tags: Mapping[int, Any], gps: Mapping[int, Any]) -> Stamp | None:
    clock = _text(tags.get(Base.DateTimeOriginal))
    if (fraction := _text(tags.get(Base.SubsecTimeOriginal))).isdigit():
        clock += "." + fraction[:9]
    stamp = written_stamp(clock + _text(tags.get(Base.OffsetTimeOriginal))) or written_stamp(clock)
    gps_day = written_stamp(_text(gps.get(GPS.GPSDateStamp)) + " 00:00:00")
    gps_hours = _sexagesimal(gps.get(GPS.GPSTimeStamp))
    if gps_day is None or gps_hours is None or (stamp and stamp.zone_known):
        return stamp
    gps_s = gps_day.seconds + round(gps_hours * 3600, 6)
    if stamp is None or abs(stamp.seconds - gps_s) > MAX_TIME_ZONE_S + TIME_ZONE_STEP_S:
        return Stamp(gps_s, whole_second=gps_s % 1 == 0)
    # The GPS stamp is that of the last fix, so it gives the zone but the camera's clock gives the moment.
    ahead_s = round((stamp.seconds - gps_s) / TIME_ZONE_STEP_S) * TIME_ZONE_STEP_S
    return replace(stamp, seconds=stamp.seconds - ahead_s, zone_known=True)


def _hfov_deg(tags: Mapping[int, Any], xmp: Mapping[str, float], size: tuple[int, int]) -> float | None:
    if (_number(tags.get(Base.DigitalZoomRatio)) or 1) > 1:
        return None  # makers disagree on whether the other tags include it
    width, height = size
    taken_width = _number(tags.get(Base.ExifImageWidth)) or width
    focal_mm = _number(tags.get(Base.FocalLength)) or 0
    px_per_unit = _number(tags.get(Base.FocalPlaneXResolution)) or 0
    unit_mm = MM_PER_RESOLUTION_UNIT.get(tags.get(Base.FocalPlaneResolutionUnit, 2), math.inf)
    # The 35 mm equivalent is for the diagonal of the whole sensor, and wide pictures are cut from 4:3.
    sensor_height = width * 3 / 4 if width > 1.6 * height else height
    equivalent_mm = _number(tags.get(Base.FocalLengthIn35mmFilm)) or 0
    centre_x = xmp.get("calibratedopticalcenterx") or taken_width / 2
    for focal_widths in (
        xmp.get("calibratedfocallength", 0) / (2 * centre_x),
        focal_mm * px_per_unit / unit_mm / taken_width,
        equivalent_mm / FULL_FRAME_DIAGONAL_MM * math.hypot(width, sensor_height) / width,
    ):
        if 0.2 < focal_widths < 50:
            return math.degrees(2 * math.atan(0.5 / focal_widths))
    return None


def _pose(tags: Mapping[int, Any], gps: Mapping[int, Any], xmp: Mapping[str, float]) -> PhotoPose | None:
    lat, lon = _sexagesimal(gps.get(GPS.GPSLatitude)), _sexagesimal(gps.get(GPS.GPSLongitude))
    camera = _camera_rad(xmp, _text(tags.get(Base.Make)).lower())
    if lat is None or lon is None or camera is None or abs(lat) > 90 or abs(lon) > 180 or lat == lon == 0:
        return None
    altitude = _number(gps.get(GPS.GPSAltitude))
    if altitude is not None and gps.get(GPS.GPSAltitudeRef) in (1, b"\1"):
        altitude = -abs(altitude)
    return PhotoPose(
        lat_deg=-abs(lat) if _text(gps.get(GPS.GPSLatitudeRef)).upper() == "S" else lat,
        lon_deg=-abs(lon) if _text(gps.get(GPS.GPSLongitudeRef)).upper() == "W" else lon,
        alt_amsl_m=xmp.get("absolutealtitude", altitude),
        alt_above_home_m=xmp.get("relativealtitude", xmp.get("abovegroundaltitude")),
        camera_rad=camera,
        heading_rad=math.radians(xmp.get("flightyawdegree", math.degrees(camera[2]))),
    )


def _camera_rad(xmp: Mapping[str, float], make: str) -> Vec3 | None:
    def angles(pattern: str) -> Vec3 | None:
        roll, pitch, yaw = (xmp.get(pattern.format(axis)) for axis in ("roll", "pitch", "yaw"))
        if pitch is None or yaw is None:
            return None
        return math.radians(roll or 0), math.radians(pitch), math.radians(yaw)

    if from_horizon := angles("gimbal{}degree") or angles("camera{}degree"):  # DJI and Autel; Parrot
        return from_horizon
    if from_nadir := angles("{}"):  # Pix4D's tags, where zeros look down with north at the top
        roll, pitch, yaw = from_nadir
        roll = -roll if make == "sensefly" else roll
        return to_euler(from_euler(roll, pitch, yaw) @ from_euler(0, -math.pi / 2, 0))
    return None
