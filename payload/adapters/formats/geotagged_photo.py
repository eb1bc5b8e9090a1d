"""A frame as a JPEG with its position in EXIF and its angles in Pix4D's XMP, which mapping programs read."""

import io
import math
import struct
from datetime import datetime, timezone

import cv2
import PIL.Image
from PIL.ExifTags import GPS, IFD, Base

from payload.geometry.lens import Lens
from payload.geometry.rotations import from_euler, to_euler
from payload.records.arrays import Image
from payload.records.camera import Geotag

QUALITY = 92
PIXELS_PER_CM = 5000  # the sensor's size is not known. Only the ratio to the focal length matters
CENTIMETRES = 3
APP1, XMP_NAME = b"\xff\xe1", b"http://ns.adobe.com/xap/1.0/\0"
XMP = (
    '<x:xmpmeta xmlns:x="adobe:ns:meta/"><rdf:RDF xmlns:rdf="http://www.w3.org/1999/02/22-rdf-syntax-ns#">'
    '<rdf:Description rdf:about="" xmlns:Camera="http://pix4d.com/camera/1.0/" Camera:Roll="{:.3f}" '
    'Camera:Pitch="{:.3f}" Camera:Yaw="{:.3f}" Camera:AboveGroundAltitude="{:.2f}"/></rdf:RDF></x:xmpmeta>'
)


def geotagged_jpeg(image: Image, lens: Lens, tag: Geotag | None, utc_s: float | None) -> bytes:
    exif, file = PIL.Image.Exif(), io.BytesIO()
    exif[Base.Make] = exif[Base.Model] = "payload"
    details = {
        Base.FocalLength: 10 * lens.focal_px / PIXELS_PER_CM,
        Base.FocalPlaneXResolution: PIXELS_PER_CM,
        Base.FocalPlaneYResolution: PIXELS_PER_CM,
        Base.FocalPlaneResolutionUnit: CENTIMETRES,
    }
    exif[IFD.Exif] = details | ({} if utc_s is None else _time(utc_s))
    if tag:
        exif[IFD.GPSInfo] = _position(tag)
    pixels = image if image.ndim == 2 else cv2.cvtColor(image, cv2.COLOR_BGR2RGB)
    PIL.Image.fromarray(pixels).save(file, "JPEG", quality=QUALITY, subsampling=0, exif=exif)
    return _with_xmp(file.getvalue(), tag) if tag else file.getvalue()


def _time(utc_s: float) -> dict[Base, str]:
    moment = datetime.fromtimestamp(utc_s, timezone.utc)
    return {
        Base.DateTimeOriginal: f"{moment:%Y:%m:%d %H:%M:%S}",
        Base.SubsecTimeOriginal: f"{moment:%f}"[:3],
        Base.OffsetTimeOriginal: "+00:00",
    }


def _position(tag: Geotag) -> dict[GPS, object]:
    return {
        GPS.GPSVersionID: bytes((2, 3, 0, 0)),
        GPS.GPSLatitudeRef: "NS"[tag.lat_deg < 0],
        GPS.GPSLatitude: _sexagesimal(tag.lat_deg),
        GPS.GPSLongitudeRef: "EW"[tag.lon_deg < 0],
        GPS.GPSLongitude: _sexagesimal(tag.lon_deg),
        GPS.GPSAltitudeRef: bytes([tag.alt_amsl_m < 0]),
        GPS.GPSAltitude: round(abs(tag.alt_amsl_m), 3),
    }


def _sexagesimal(angle_deg: float) -> tuple[float, float, float]:
    minutes, seconds = divmod(round(abs(angle_deg) * 3600, 5), 60)
    return *divmod(minutes, 60), round(seconds, 5)


def _with_xmp(jpeg: bytes, tag: Geotag) -> bytes:
    """Pix4D's angles are zero for a camera that looks down. Pillow writes XMP only from version 11."""
    from_nadir = to_euler(from_euler(*tag.attitude_rad) @ from_euler(0.0, math.pi / 2, 0.0))
    body = XMP_NAME + XMP.format(*map(math.degrees, from_nadir), tag.alt_above_home_m).encode()
    at = jpeg.index(APP1)
    at += 2 + int.from_bytes(jpeg[at + 2 : at + 4], "big")  # after the EXIF
    return jpeg[:at] + APP1 + struct.pack(">H", len(body) + 2) + body + jpeg[at:]
