"""A picture file's pixels, and the time, lens and pose in its EXIF and XMP.

EXIF orientation is ignored throughout: mounts, lenses and gimbals describe the sensor's own rows and
columns, and a camera that looks down sets the tag at random.
"""

import contextlib
import math
import re
import warnings
from dataclasses import dataclass, replace
from pathlib import Path

import cv2
import numpy as np
import PIL.Image
from PIL.ExifTags import Base

from payload.adapters.formats.photos.exif import DAMAGE, Exif, read_exif
from payload.adapters.formats.photos.frame_times import IMAGE_SUFFIXES, Stamp, written_stamp
from payload.adapters.formats.photos.stated_lens import read_lens
from payload.adapters.formats.photos.stated_pose import PhotoPose, UnusableTagsError, read_pose
from payload.adapters.formats.photos.xmp import Xmp, read_xmp
from payload.records.arrays import Image
from payload.records.frame import PhotoLens

START_OF_SCAN, END_OF_JPEG = b"\xff\xda", b"\xff\xd9"
LEAST_ZOOM = 1.01
MAX_THERMAL_WIDTH_PX = 1280
_THERMAL_SOURCE = re.compile("infrared|thermal|lwir", re.IGNORECASE)
_THERMAL_NAME = re.compile(r"^DJI_.*_(T|R|THRM)$|^IRX_\d+$", re.IGNORECASE)  # DJI's and Autel's


@dataclass(frozen=True, slots=True)
class Photo:
    path: Path
    size: tuple[int, int]  # width and height
    stamp: Stamp | None = None
    camera: str = ""  # its make, model and focal length, which tell a card's cameras apart
    true_colour: bool = True  # not a thermal picture, whose colours are a palette, nor a grey one
    digital_zoom: float = 1.0
    lens: PhotoLens | None = None  # as stated, which may or may not include the digital zoom
    why_no_lens: str = ""
    pose: PhotoPose | None = None
    why_no_pose: str = ""

    @property
    def hfov_deg(self) -> float | None:
        return math.degrees(2 * math.atan(self.lens.width / 2 / self.lens.fx)) if self.lens else None


def read_pixels(path: Path) -> Image | None:
    """BGR, or None if the file is damaged."""
    try:
        with PIL.Image.open(path) as picture:
            if picture.format in ("JPEG", "MPO") and picture.mode == "RGB":
                return _colour_jpeg(path)
            if picture.mode.startswith("I"):  # 16-bit grey, which Pillow would clip
                return cv2.cvtColor(_eight_bits(np.asarray(picture)), cv2.COLOR_GRAY2BGR)
            rgb = picture if picture.mode == "RGB" else picture.convert("RGB")
            return cv2.cvtColor(np.asarray(rgb), cv2.COLOR_RGB2BGR)
    except (*DAMAGE, cv2.error):
        return None


def _colour_jpeg(path: Path) -> Image | None:
    """OpenCV takes half of Pillow's time, but would fill the rest of a cut file with grey."""
    data = path.read_bytes()
    at = 2  # past the header's segments, since a thumbnail among them has an end marker of its own
    while data[at : at + 1] == b"\xff" and data[at : at + 2] != START_OF_SCAN:
        at += 1 if data[at + 1 : at + 2] == b"\xff" else 2 + int.from_bytes(data[at + 2 : at + 4], "big")
    if data.find(END_OF_JPEG, at) < 0:
        return None
    flags = cv2.IMREAD_COLOR | cv2.IMREAD_IGNORE_ORIENTATION
    if str(path).isascii():  # OpenCV cannot open every other name
        # Only this form decodes straight into the array. The other's copy adds half as much time again.
        with contextlib.suppress(cv2.error):  # older versions lack it
            return cv2.imread(str(path), None, flags)
    return cv2.imdecode(np.frombuffer(data, np.uint8), flags)


def why_unreadable(path: Path) -> str:
    """Why `read_pixels` or `read_photo` gave nothing, in words that can follow the file's name."""
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            PIL.Image.open(path).close()
    except PIL.Image.DecompressionBombError:
        return f"too large: the limit is {2 * (PIL.Image.MAX_IMAGE_PIXELS or 0) // 10**6} megapixels"
    except PermissionError as error:
        return error.strerror or "permission denied"
    except DAMAGE:
        pass
    return "damaged" if path.suffix.lower() in IMAGE_SUFFIXES else "not a picture"


def _eight_bits(grey: Image) -> Image:
    """Sensors fill 10, 12, 14 or 16 of the bits. Whole steps keep a stereo pair's scales alike."""
    bits = max(int(grey.max()).bit_length(), 8)
    return (grey.clip(0) >> (bits + bits % 2 - 8)).astype(np.uint8)


def read_photo(path: Path) -> Photo | None:
    """What the file's metadata say, or None if it is no picture."""
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")  # Pillow remarks on every maker's oddities
            with PIL.Image.open(path) as picture:
                size, is_grey = picture.size, picture.mode[0] in "1LIF"
                exif, xmp = read_exif(picture), read_xmp(path, picture)
    except DAMAGE:
        return None
    zoom = exif.number(Base.DigitalZoomRatio)
    photo = Photo(
        path,
        size,
        written_stamp(xmp.text("sensefly:utctime") + "Z") or exif.stamp,  # its camera's clock is never set
        f"{exif.text(Base.Make)} {exif.text(Base.Model)} {exif.number(Base.FocalLength):.1f}",
        true_colour=not (is_grey or _is_thermal(path, size, exif, xmp)),
        digital_zoom=zoom if zoom >= LEAST_ZOOM else 1.0,
    )
    try:
        photo = replace(photo, lens=read_lens(exif, xmp, size))
    except UnusableTagsError as error:
        photo = replace(photo, why_no_lens=str(error))
    try:
        return replace(photo, pose=read_pose(exif, xmp, size))
    except UnusableTagsError as error:
        return replace(photo, why_no_pose=str(error))


def _is_thermal(path: Path, size: tuple[int, int], exif: Exif, xmp: Xmp) -> bool:
    sources = map(xmp.text, ("dji:imagesource", "skydio:camerasource", "camera:bandname"))
    if any(map(_THERMAL_SOURCE.search, sources)):
        return True
    is_flir = "flir" in exif.text(Base.Make).lower() and size[0] <= MAX_THERMAL_WIDTH_PX / 2
    return is_flir or (size[0] <= MAX_THERMAL_WIDTH_PX and bool(_THERMAL_NAME.search(path.stem)))
