"""Draws drone photos with SciPy and OpenCV, apart from the product's geometry, and replays them."""

import math
from datetime import datetime, timedelta

import cv2
import numpy as np
import pymap3d
from PIL.ExifTags import GPS, Base
from scipy.spatial.transform import Rotation

from payload.runtime.replay.from_folder import open_folder
from payload.runtime.replay.player import play
from payload.settings import Settings
from tests.adapters.formats.photos.samples import gps_tags, write_photo

ORIGIN, GROUND_M = (45.0, 10.0, 0.0), 100.0
SIZE, DOWN = (800, 600), (0, -90, 0)
RED, GRASS = (20, 20, 230), (70, 120, 95)


def focal_px(equivalent_mm=24, size=SIZE):
    return equivalent_mm / math.hypot(36, 24) * math.hypot(*size)


def lat_lon(north_m, east_m):
    return pymap3d.ned2geodetic(north_m, east_m, 0, *ORIGIN)[:2]


def draw(at, angles, marks, focal=None, distortion=(0,) * 5, size=SIZE):
    """`at` is north, east and height. A mark is north, east, and optionally its radius and colour."""
    image, focal = np.full((size[1], size[0], 3), GRASS, np.uint8), focal or focal_px(24, size)
    matrix = np.array([[focal, 0, (size[0] - 1) / 2], [0, focal, (size[1] - 1) / 2], [0, 0, 1]])
    turn, around = Rotation.from_euler("ZYX", angles[::-1], degrees=True).inv(), np.linspace(0, math.tau, 24)
    for mark in marks:
        north, east, radius, colour = (*mark, *(0.6, RED)[len(mark) - 2 :])
        rim = np.c_[
            north - at[0] + radius * np.cos(around), east - at[1] + radius * np.sin(around), [at[2]] * 24
        ]
        rays = np.ascontiguousarray(turn.apply(rim)[:, [1, 2, 0]])
        if (np.hypot(rays[:, 0], rays[:, 1]) < 1.2 * rays[:, 2]).all():
            pixels = cv2.projectPoints(rays, np.zeros(3), np.zeros(3), matrix, np.array(distortion, float))[0]
            cv2.fillPoly(image, [np.round(pixels * 16).astype(np.int32)], colour, cv2.LINE_AA, 4)
    return image


def tags(prefix, **values):
    attributes = " ".join(f'{prefix}:{name}="{value}"' for name, value in values.items())
    return f"<rdf:Description {attributes}/>"


def dji_tags(at, angles=DOWN, **more):
    gimbal = {
        f"Gimbal{axis}Degree": angle for axis, angle in zip(("Roll", "Pitch", "Yaw"), angles, strict=True)
    }
    heights = {"AbsoluteAltitude": GROUND_M + at[2], "RelativeAltitude": at[2]}
    return tags("drone-dji", **gimbal | heights | {"FlightYawDegree": angles[2]} | more)


class Card:
    def __init__(self, folder):
        self.folder, self.count = folder / "card", 0
        self.folder.mkdir()

    def add(self, image, at, xmp, name=None, t_s=None, mm=24, exif=None, gps=True):
        self.count += 1
        taken = datetime(2024, 5, 31, 10) + timedelta(seconds=6 * self.count if t_s is None else t_s)
        exif = {Base.DateTimeOriginal: f"{taken:%Y:%m:%d %H:%M:%S}", Base.FocalLengthIn35mmFilm: mm} | (
            exif or {}
        )
        position = gps_tags(*lat_lon(*at[:2])) | {GPS.GPSAltitude: GROUND_M + at[2]} if gps else None
        path = self.folder / (name or f"DJI_{self.count:04}.JPG")
        path.parent.mkdir(exist_ok=True)
        return write_photo(path, image, exif, position, xmp)

    def dji(self, at, marks, angles=DOWN, name=None, t_s=None, mm=24, size=SIZE, exif=None, **more):
        image = draw(at, angles, marks, focal_px(mm, size), size=size)
        return self.add(image, at, dji_tags(at, angles, **more), name, t_s, mm, exif)

    def level_terrain(self):
        corner = f"xllcorner {ORIGIN[1] - 0.03}\nyllcorner {ORIGIN[0] - 0.03}"
        path = self.folder.with_name("level.asc")
        path.write_text(f"ncols 3\nnrows 3\n{corner}\ncellsize 0.02\n" + f"{GROUND_M} " * 9)
        return {"file": path}

    def replay(self, adjust=False, **tables):
        """Plain grass has no features to adjust by, so by default no time is spent on seeking them."""
        recording = open_folder(self.folder, Settings(**tables))
        self.replayed = play(recording, self.folder.with_name("out"), lambda _: None, adjust)
        return self.replayed.targets


def offset_m(target, mark):
    return np.array(pymap3d.geodetic2ned(target.lat_deg, target.lon_deg, 0, *lat_lon(*mark[:2]), 0)[:2])


def nearest(targets, mark):
    return min(targets, key=lambda target: np.hypot(*offset_m(target, mark)))


def worst_miss_m(targets, marks):
    return max(np.hypot(*offset_m(nearest(targets, mark), mark)) for mark in marks)


def is_in_ellipse(target, mark):
    return offset_m(target, mark) @ np.linalg.solve(target.covariance_ne_m2, offset_m(target, mark)) <= 5.991
