"""How much texture the left image has, and how far each pixel is to be believed."""

from dataclasses import dataclass

import cv2
import numpy as np

from payload.jit import kernel
from payload.records.arrays import Array
from payload.vision.stereo.subpixel import WINDOW_PX

EDGE_OVER_USUAL = 8.0  # gradient energy, over the median around it, at which a pixel's weight halves
LEVELS_PER_GREY = 8  # that median is taken in bytes


@dataclass(frozen=True, slots=True, eq=False)
class Texture:
    """Energy is the squared gradient, across and down."""

    weight: Array  # of each pixel
    kept: Array  # each window's mean weighted energy
    whole: Array  # the same without the weights
    local: Array  # the mean energy of each pixel and its neighbours


def window_mean(values: Array, side_px: int) -> Array:
    return cv2.blur(values, (side_px, side_px))


def measure_texture(left: Array) -> Texture:
    """An edge much stronger than the texture around it is played down.

    It would outweigh that texture, yet it is the likeliest thing to be wrong: an outline that belongs to a
    nearer surface, or a shadow's aliased edge.
    """
    energy = _energy(left)
    local, whole = window_mean(energy, 3), window_mean(energy, WINDOW_PX)
    levels = cv2.convertScaleAbs(np.sqrt(local[::4, ::4]), alpha=LEVELS_PER_GREY)
    usual = np.square((cv2.medianBlur(levels, 7) + np.float32(1)) / np.float32(LEVELS_PER_GREY))
    weight = cv2.resize(EDGE_OVER_USUAL * usual, left.shape[::-1])
    _weigh(local, weight, energy)
    return Texture(weight, window_mean(energy, WINDOW_PX), whole, local)


@kernel
def _energy(image: Array) -> Array:
    """The image is reflected at its edges, so there is no gradient across them."""
    (height, width), f = image.shape, np.float32
    out = np.empty_like(image)
    for y in range(height):
        over, here, under, row = image[abs(y - 1)], image[y], image[height - 1 - abs(height - 2 - y)], out[y]
        for x in range(width):
            row[x] = f(0.25) * (under[x] - over[x]) * (under[x] - over[x])
        for x in range(width - 2):
            row[x + 1] += f(0.25) * (here[x + 2] - here[x]) * (here[x + 2] - here[x])
    return out


@kernel
def _weigh(local: Array, weight: Array, energy: Array) -> None:
    """`weight` comes in as the energy at which it halves. It is worked out, and applied to `energy`."""
    for y in range(len(local)):
        for x in range(local.shape[1]):
            ratio = local[y, x] / weight[y, x]
            weight[y, x] = np.float32(1) / (np.float32(1) + ratio * ratio)
            energy[y, x] *= weight[y, x]
