"""Writes the card of a drone that has flown a survey over level ground with red markers.

The ground repeats every few photos, so a large card needs few pictures to be encoded. Each file is still
whole, with its own pose, and must be decoded in full.
"""

import functools
import struct
from collections.abc import Iterator
from datetime import datetime, timedelta
from pathlib import Path

import cv2
import numpy as np
import PIL.Image
from PIL.ExifTags import IFD, Base

from payload.geometry.local_frame import LocalFrame
from payload.records.arrays import Array, Image

SITE = LocalFrame(47.0, 8.0, 400.0)
START = datetime(2024, 5, 31, 10)
EQUIVALENT_MM = 24  # on a 3:2 sensor, so the focal length is the picture's height
HEIGHT_M = 72.0
INTERVAL_S = 2
PHOTOS_A_LANE = 25
STEPS_A_TILE, LANES_A_TILE = 6, 2  # 75% overlap along a lane and 50% across
TILE_M = 1.5 * HEIGHT_M
MARKERS_IN_TILE = ((0.3, 0.35), (0.8, 0.6))  # shares of its side, south and east of its corner
MARKER_RADIUS_M, MARKER_BGR = 0.5, (30, 30, 220)
POSITION_ERROR_M, ANGLE_ERRORS_DEG = 0.5, (0.3, 0.3, 1.0)
SENSOR_NOISE_LEVELS, JPEG_QUALITY = 4, 95


class PhotoCard:
    def __init__(self, ground: Image) -> None:
        """`ground` is square, and as wide as a photo. Its side must divide by 6."""
        self._tile, self._side_px = ground.copy(), len(ground)
        for south, east in MARKERS_IN_TILE:
            centre = round(east * self._side_px), round(south * self._side_px)
            cv2.circle(self._tile, centre, round(MARKER_RADIUS_M / TILE_M * self._side_px), MARKER_BGR, -1)
        self._encoded = functools.cache(self._encode)

    def write(self, folder: Path, count: int) -> None:
        rng = np.random.default_rng(0)
        folder.mkdir()
        for index, (lane, step) in enumerate(_route(count)):
            ne_m = _camera_ne_m(lane, step) + rng.normal(0, POSITION_ERROR_M, 2)
            angles_deg = np.array([0, -90, 180 * (lane % 2)]) + rng.normal(0, ANGLE_ERRORS_DEG)
            jpeg = self._encoded(lane % LANES_A_TILE, step % STEPS_A_TILE)
            segments = (_exif(index), _xmp(ne_m, angles_deg))
            header = b"".join(b"\xff\xe1" + struct.pack(">H", len(each) + 2) + each for each in segments)
            (folder / f"DJI_{index:04}.JPG").write_bytes(jpeg[:2] + header + jpeg[2:])

    def _encode(self, lane: int, step: int) -> bytes:
        side_px = self._side_px
        top, left = step * side_px // STEPS_A_TILE, lane * side_px // LANES_A_TILE
        photo = np.roll(self._tile, (-top, -left), (0, 1))[: side_px * 2 // 3]
        photo = cv2.rotate(photo, cv2.ROTATE_180) if lane % 2 else photo
        noise = np.random.default_rng(step).integers(0, 3 * SENSOR_NOISE_LEVELS, photo.shape, np.uint8)
        return cv2.imencode(".jpg", cv2.add(photo, noise), (cv2.IMWRITE_JPEG_QUALITY, JPEG_QUALITY))[
            1
        ].tobytes()


def markers_ne_m(count: int) -> Array:
    """The markers that at least two of a card's first `count` photos show."""
    cameras_m = np.array([_camera_ne_m(lane, step) for lane, step in _route(count)])
    rows, columns = (range(int(extent_m / TILE_M) + 2) for extent_m in np.abs(cameras_m).max(axis=0))
    tiles = [
        (-row - south, column + east) for row in rows for column in columns for south, east in MARKERS_IN_TILE
    ]
    markers_m = TILE_M * np.array(tiles)
    is_shown = (np.abs(markers_m[:, None] - cameras_m) < (HEIGHT_M / 2 - 1, TILE_M / 2 - 1)).all(axis=2)
    return markers_m[is_shown.sum(axis=1) >= 2]


def _route(count: int) -> Iterator[tuple[int, int]]:
    """Lanes run north and south by turns. Steps are counted southward."""
    for index in range(count):
        lane, along = divmod(index, PHOTOS_A_LANE)
        yield lane, along if lane % 2 else PHOTOS_A_LANE - 1 - along


def _camera_ne_m(lane: int, step: int) -> Array:
    return np.array([-HEIGHT_M / 2 - step * TILE_M / STEPS_A_TILE, TILE_M / 2 + lane * TILE_M / LANES_A_TILE])


def _exif(index: int) -> bytes:
    taken = START + timedelta(seconds=INTERVAL_S * index)
    exif = PIL.Image.Exif()
    exif[IFD.Exif] = {
        Base.DateTimeOriginal: f"{taken:%Y:%m:%d %H:%M:%S}",
        Base.FocalLengthIn35mmFilm: EQUIVALENT_MM,
    }
    return exif.tobytes()


def _xmp(ne_m: Array, angles_deg: Array) -> bytes:
    names = ("GpsLatitude", "GpsLongitude", *(f"Gimbal{axis}Degree" for axis in ("Roll", "Pitch", "Yaw")))
    values = dict(zip(names, (*SITE.to_lat_lon(*ne_m), *angles_deg), strict=True))
    values |= {"RelativeAltitude": HEIGHT_M, "AbsoluteAltitude": SITE.alt_amsl_m + HEIGHT_M}
    attributes = " ".join(f'drone-dji:{name}="{value:+.8f}"' for name, value in values.items())
    return (
        'http://ns.adobe.com/xap/1.0/\0<rdf:RDF xmlns:rdf="http://www.w3.org/1999/02/22-rdf-syntax-ns#">'
        f'<rdf:Description xmlns:drone-dji="http://www.dji.com/drone-dji/1.0/" {attributes}/></rdf:RDF>'
    ).encode()
