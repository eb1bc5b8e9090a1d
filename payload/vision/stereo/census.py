"""The census transform, on rows that are folded to suit a vector.

A row is padded on the left to 32 n pixels, and pixel x becomes lane x // n of "column" x % n. Its neighbours
are then the same lane of other columns, so every load is a whole vector and memory is read in order. Beyond
either end of the row, a column is the one n away with its lanes moved by one.
"""

import cv2
import numpy as np

from payload.jit import inner_kernel
from payload.records.arrays import Array, Image
from payload.vision.stereo.lanes import (
    LANES,
    add,
    at_most,
    from_previous,
    gather,
    load,
    splat,
    store,
    subtract,
)

# The neighbours (down, right) that a pixel is compared with: eight to each of the census's two bytes.
OFFSETS = np.array(
    [
        [(-2, -2), (-2, 0), (-2, 2), (-1, -1), (-1, 1), (0, -2), (0, -3), (-2, 3)],
        [(2, 2), (2, 0), (2, -2), (1, 1), (1, -1), (0, 2), (0, 3), (2, -3)],
    ]
)
REACH_PX = 3
FIRST, SECOND, OUTSIDE = range(3)  # a column of codes: the two bytes, and the mask of pixels not in the image


def pad(image: Image) -> Image:
    """To a whole number of columns, with REACH_PX more all round."""
    left_px = -image.shape[1] % LANES + REACH_PX
    return cv2.copyMakeBorder(image, REACH_PX, REACH_PX, left_px, REACH_PX, cv2.BORDER_REFLECT_101)


@inner_kernel
def fold(padded: Image) -> Array:
    """By row and column, with REACH_PX more of each all round."""
    height, pitch = padded.shape
    columns = pitch // LANES
    out = np.empty((height, columns + 2 * REACH_PX, LANES), np.uint8)
    for y in range(height):
        for column in range(out.shape[1]):
            store(out, (y, column), gather(padded, y * pitch + column, columns))
    return out


@inner_kernel
def layout(width: int, columns: int) -> tuple[Array, Array]:
    """Each pixel's place in a folded row, and the mask of the padding from column −1 on."""
    places, padding = np.empty(width, np.uint32), np.empty((columns + 1, LANES), np.uint8)
    for lane in range(LANES):
        for column in range(-1, columns):
            x = width - (LANES - lane) * columns + column
            padding[column + 1, lane] = 255 if x < 0 else 0
            if x >= 0 and column >= 0:
                places[x] = column * LANES + lane
    return places, padding


@inner_kernel
def transform_row(folded: Array, y: int, padding: Array, out: Array) -> None:
    """One row's codes end `out`. Any room before them is filled with the columns to their left."""
    columns = folded.shape[1] - 2 * REACH_PX
    first = len(out) - columns
    for column in range(columns):
        centre = load(folded, (y + REACH_PX, column + REACH_PX))
        for byte in range(2):
            bits = splat(0)
            for bit in range(8):
                at = (y + REACH_PX + OFFSETS[byte, bit, 0], column + REACH_PX + OFFSETS[byte, bit, 1])
                bits = subtract(add(bits, bits), at_most(centre, load(folded, at)))
            store(out, (first + column, byte), bits)
        store(out, (first + column, OUTSIDE), load(padding, (column + 1,)))
    for column in range(first - 1, -1, -1):
        for part in range(3):
            store(out, (column, part), from_previous(load(out, (column + columns, part)), splat(255)))
