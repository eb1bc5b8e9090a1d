"""Helps an operator to put a task together: a colour from a photo, and shapes that fit the radio."""

import io
import math
from dataclasses import replace

import cv2
import numpy as np
from PIL import Image, ImageOps

from payload.adapters.downlink.setup import shapes_of, thinned
from payload.adapters.formats.plans import shapes
from payload.errors import InputError
from payload.records.arrays import Array, Vec2
from payload.records.tasking import MAX_CORNERS, MAX_NAME_LETTERS, LearntColour, Tasking

__all__ = ["colour_from_photo", "plain_name", "shapes_of", "simplified"]

WORKING_PX = 320
MIDDLE_SHARE, POINT_SHARE = 0.25, 0.04  # of the photo's shorter side, as the radius of the patch that is read
LEAST_SATURATION, LEAST_VALUE = 0.35, 0.15  # below these, hue is the light's and not the cloth's
LEAST_COLOURED_SHARE = 0.3
ALIKE_DEG = 20.0
RIVAL_SHARE = 0.75
HUE_MARGIN_DEG, SATURATION_SHARE = 10.0, 0.6  # for another camera, other light, and pixels mixed with ground
# Soil, dry grass and foliage have these hues, and reach this saturation.
GROUND_HUES_DEG, GROUND_SATURATION = (15.0, 150.0), 0.55
DULL = (
    "is too dull to tell from the ground; choose a brighter piece of clothing, or name white, black or rare"
)


def plain_name(name: str) -> str:
    """A name from a file, as a task may hold it."""
    return shapes.plain_name(name)[:MAX_NAME_LETTERS].strip()


def simplified(tasking: Tasking) -> Tasking:
    """With its areas thinned until it has few enough corners. Zones and the fence are never moved."""
    fixed = sum(map(len, replace(tasking, areas=()).rings))
    return (
        tasking
        if fixed >= MAX_CORNERS
        else replace(tasking, areas=thinned(tasking.areas, MAX_CORNERS - fixed))
    )


def colour_from_photo(name: str, data: bytes, at: Vec2 | None = None) -> LearntColour:
    """The chief colour in the middle of a photo, or at a point given as shares of its width and height."""
    hue_deg, saturation, value = _patch_hsv(data, at).T
    is_coloured = (saturation >= LEAST_SATURATION) & (value >= LEAST_VALUE)
    if is_coloured.mean() < LEAST_COLOURED_SHARE:
        raise InputError(f"that colour {DULL}")
    hue_deg, saturation, value = hue_deg[is_coloured], saturation[is_coloured], value[is_coloured]
    centres_deg = np.arange(0.0, 360.0, 5.0)
    counts = (np.abs(_from(hue_deg, centres_deg[:, None])) <= ALIKE_DEG).sum(axis=1)
    chief_deg = centres_deg[counts.argmax()]
    if counts[np.abs(_from(centres_deg, chief_deg)) > 2 * ALIKE_DEG].max() > RIVAL_SHARE * counts.max():
        raise InputError("there is more than one colour there; point at one piece of clothing")
    chief_deg += np.median(_from(hue_deg, chief_deg)[np.abs(_from(hue_deg, chief_deg)) <= ALIKE_DEG])
    is_chief = np.abs(_from(hue_deg, chief_deg)) <= ALIKE_DEG
    low_deg, high_deg = np.percentile(_from(hue_deg[is_chief], chief_deg), (5, 95))
    usual_saturation, usual_value = np.median(saturation[is_chief]), np.median(value[is_chief])
    least_saturation = max(SATURATION_SHARE * usual_saturation, LEAST_SATURATION - 0.05)
    if GROUND_HUES_DEG[0] <= chief_deg % 360 <= GROUND_HUES_DEG[1]:
        if usual_saturation < GROUND_SATURATION + 0.05 or usual_value < 0.55:
            raise InputError(f"that colour {DULL}")
        least_saturation = max(least_saturation, GROUND_SATURATION)
    hues_deg = (chief_deg + low_deg - HUE_MARGIN_DEG, chief_deg + high_deg + HUE_MARGIN_DEG)
    return LearntColour(
        plain_name(name).lower(),
        (float(math.floor(hues_deg[0]) % 360), float(math.ceil(hues_deg[1]) % 360)),
        (round(float(least_saturation), 2), 1.0),
        (round(max(float(usual_value) / 3, LEAST_VALUE), 2), 1.0),
    )


def _from(hue_deg: Array, centre_deg: Array | float) -> Array:
    return (hue_deg - centre_deg + 180) % 360 - 180


def _patch_hsv(data: bytes, at: Vec2 | None) -> Array:
    if at is not None and not (0 <= at[0] <= 1 and 0 <= at[1] <= 1):
        raise InputError("the point is outside the photo; give shares of its width and height, from 0 to 1")
    try:
        with Image.open(io.BytesIO(data), formats=("JPEG", "PNG", "WEBP", "BMP", "TIFF")) as photo:
            photo.thumbnail((WORKING_PX, WORKING_PX))
            rgba = np.asarray((ImageOps.exif_transpose(photo) or photo).convert("RGBA"))
    except (OSError, ValueError, SyntaxError, Image.DecompressionBombError) as error:
        raise InputError("the photo cannot be read; save it as JPEG or PNG") from error
    height, width = rgba.shape[:2]
    (x, y), share = at or (0.5, 0.5), POINT_SHARE if at else MIDDLE_SHARE
    rows, columns = np.indices((height, width)) + 0.5
    in_patch = np.hypot(columns - x * width, rows - y * height) <= max(share * min(height, width), 1.5)
    pixels = rgba[in_patch].astype(np.float32) / 255
    return cv2.cvtColor((pixels[:, :3] * pixels[:, 3:])[None], cv2.COLOR_RGB2HSV)[0]
