"""The pose that a photo states, or the reason why it cannot be believed."""

import math
import re
from collections.abc import Sequence
from dataclasses import dataclass

from PIL.ExifTags import Base

from payload.adapters.formats.photos.exif import Exif
from payload.adapters.formats.photos.makers import GIMBAL_MAKES, MAKERS, REVERSED_ROLL_MAKES, Maker
from payload.adapters.formats.photos.xmp import Xmp
from payload.geometry.rotations import from_euler, to_euler
from payload.records.arrays import Vec2, Vec3

ALTITUDES_M = (-1000.0, 10_000.0)
MAX_FROM_HOME_M = 6000.0
MAX_ANGLE_DEG, MAX_PITCH_DEG = 360.0, 180.0
MAX_PORTRAIT_ROLL_DEG = 45.0
DJI_RTK_FIXED = 50
RTK_UNDERSTATEMENT = 2.0  # a receiver cannot see its own bias

_XMP_COORDINATE = re.compile(r"(\d{1,3}),(\d{1,2}(?:\.\d+)?)(?:,(\d{1,2}(?:\.\d+)?))?([NSEW])")


class UnusableTagsError(Exception):
    """Its text says why, in words that can follow the photo's name."""


@dataclass(frozen=True, slots=True)
class PhotoPose:
    lat_deg: float
    lon_deg: float
    alt_amsl_m: float | None
    alt_above_home_m: float | None
    camera_rad: Vec3  # roll, pitch and yaw from the horizon and north; zeros look north
    heading_rad: float | None  # the aircraft's
    stabilised: bool = True  # the angles are a gimbal's, not an airframe's
    position_sigma_m: float | None = None  # horizontal, if it is stated


def read_pose(exif: Exif, xmp: Xmp, size: tuple[int, int]) -> PhotoPose:
    """Raises UnusableTagsError."""
    maker = next((maker for maker in MAKERS if any(key in xmp.values for key in maker.angle_keys[:2])), None)
    if maker is None:
        raise UnusableTagsError(_why_no_angles(exif, xmp))
    make = "".join(exif.text(Base.Make).lower().split()[:1])
    lat_deg, lon_deg = _position_deg(maker, exif, xmp)
    camera_rad = _camera_rad(maker, make, xmp, is_portrait=size[1] > size[0])
    altitude_m = xmp.number(*maker.altitude)
    altitude_m = exif.alt_amsl_m if altitude_m is None else altitude_m
    altitude_m = xmp.number("exif:gpsaltitude") if altitude_m is None else altitude_m
    above_home_m = xmp.number(*maker.above_home, "camera:abovegroundaltitude")
    if altitude_m is not None and not ALTITUDES_M[0] <= altitude_m <= ALTITUDES_M[1]:
        raise UnusableTagsError(f"its altitude is outside {ALTITUDES_M[0]:g} to {ALTITUDES_M[1]:g} m")
    if abs(above_home_m or 0.0) > MAX_FROM_HOME_M:
        raise UnusableTagsError(f"its height is over {MAX_FROM_HOME_M:g} m from the take-off point's")
    heading_deg = xmp.number(*maker.heading)
    return PhotoPose(
        lat_deg,
        lon_deg,
        altitude_m,
        above_home_m,
        camera_rad,
        None if heading_deg is None or abs(heading_deg) > MAX_ANGLE_DEG else math.radians(heading_deg),
        stabilised=maker.stabilised or make in GIMBAL_MAKES,
        position_sigma_m=_position_sigma_m(xmp),
    )


def _why_no_angles(exif: Exif, xmp: Xmp) -> str:
    if xmp.damaged:
        return "its XMP is damaged, so the camera's angles cannot be read"
    if exif.lat_lon_deg is None:
        return "no position or camera angles in it"
    known = ", ".join(maker.name for maker in MAKERS)
    return f"it has a position but no camera angles in a form that is known ({known} or Autel)"


def _position_deg(maker: Maker, exif: Exif, xmp: Xmp) -> Vec2:
    """XMP comes first, since some cameras round the EXIF position to whole metres or worse."""
    candidates = (
        (xmp.number(*maker.latitude), xmp.number(*maker.longitude)),
        exif.lat_lon_deg or (None, None),
        (_coordinate_deg(xmp.text("exif:gpslatitude")), _coordinate_deg(xmp.text("exif:gpslongitude"))),
    )
    if xmp.text("dji:gpsstatus").lower() != "invalid":
        for lat, lon in candidates:
            if lat is not None and lon is not None and abs(lat) <= 90 and abs(lon) <= 180 and (lat or lon):
                return lat, lon
    raise UnusableTagsError("it has no valid position; the aircraft may have had no GPS fix")


def _coordinate_deg(text: str) -> float | None:
    """As XMP writes EXIF's: 45,30.25N."""
    if not (match := _XMP_COORDINATE.fullmatch(text)):
        return None
    degrees = float(match[1]) + float(match[2]) / 60 + float(match[3] or 0) / 3600
    return -degrees if match[4] in "SW" else degrees


def _camera_rad(maker: Maker, make: str, xmp: Xmp, is_portrait: bool) -> Vec3:
    roll, pitch, yaw = _angles_rad(maker.angle_keys, xmp, may_lack_roll=maker.stabilised)
    if is_portrait and abs(math.degrees(roll)) > MAX_PORTRAIT_ROLL_DEG:
        raise UnusableTagsError("it is a portrait photo, whose stated roll may or may not have been applied")
    if maker.from_nadir:
        roll = -roll if make in REVERSED_ROLL_MAKES and maker.name == "Pix4D" else roll
        return to_euler(from_euler(roll, pitch, yaw) @ from_euler(0.0, -math.pi / 2, 0.0))
    keys = [maker.platform.format(axis) for axis in ("roll", "pitch", "yaw")]
    if any(key in xmp.values for key in keys):
        return to_euler(from_euler(*_angles_rad(keys, xmp)) @ from_euler(roll, pitch, yaw))
    return roll, pitch, yaw


def _angles_rad(keys: Sequence[str], xmp: Xmp, may_lack_roll: bool = False) -> Vec3:
    """A gimbal holds the horizon level, so some state no roll."""
    angles_deg = []
    for axis, key in zip(("roll", "pitch", "yaw"), keys, strict=True):
        value = 0.0 if axis == "roll" and may_lack_roll and key not in xmp.values else xmp.number(key)
        if value is None:
            raise UnusableTagsError(f"the camera's {axis} angle is missing or is not a number")
        if abs(value) > (limit := MAX_PITCH_DEG if axis == "pitch" else MAX_ANGLE_DEG):
            raise UnusableTagsError(f"the camera's {axis} angle is beyond ±{limit:g}°")
        angles_deg.append(value)
    roll, pitch, yaw = map(math.radians, angles_deg)
    return roll, pitch, yaw


def _position_sigma_m(xmp: Xmp) -> float | None:
    """DJI leaves the last fixed solution's small deviations in place when RTK is lost."""
    if xmp.number("dji:rtkflag") == DJI_RTK_FIXED:
        sigma_m = RTK_UNDERSTATEMENT * max(xmp.number(f"dji:rtkstd{axis}") or 0.0 for axis in ("lat", "lon"))
    else:
        sigma_m = xmp.number("camera:gpsxyaccuracy") or 0.0
    return sigma_m if 0 < sigma_m <= 100 else None
