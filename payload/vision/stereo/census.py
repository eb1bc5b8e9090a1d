"""The census transform and the slope of brightness, on rows that are folded to suit a vector.

A row is padded on the left to 32 n pixels, and pixel x becomes lane x // n of "column" x % n. Its neighbours
are then the same lane of other columns, so every load is a whole vector and memory is read in order. Beyond
either end of the row, a column is the one n away with its lanes moved by one.
"""

from typing import Any

import cv2
import numpy as np

from payload.jit import INNER, inner_kernel, kernel
from payload.records.arrays import Array, Image
from payload.vision.stereo.lanes import (
    LANES,
    add,
    at_most,
    average,
    choose,
    excess,
    from_next,
    from_previous,
    gather,
    load,
    minimum,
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
OUTSIDE_COST = 8  # of a match beyond the right image's edge: worse than a true one, better than chance
MAX_RISE = 63  # grey levels over two pixels
# A column of codes: the census's two bytes, the slope, and the most that a match with the pixel may cost.
PARTS = 4
FIRST, SECOND, SLOPE, CEILING = range(PARTS)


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
        for column in range(REACH_PX, REACH_PX + columns):
            store(out, (y, column), gather(padded, y * pitch + column, columns))
        for i in range(REACH_PX):
            early, late = REACH_PX - 1 - i, REACH_PX + columns + i
            store(out, (y, early), from_previous(load(out, (y, early + columns)), splat(padded[y, early])))
            store(
                out,
                (y, late),
                from_next(load(out, (y, late - columns)), splat(padded[y, pitch - REACH_PX + i])),
            )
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


@kernel(forceinline=True, **INNER)
def _rise(folded: Array, y: int, column: int) -> Any:
    """From the pixel on the left to the one on the right, as a signed byte."""
    after, before = (
        load(folded, (y + REACH_PX, column + REACH_PX + 1)),
        load(folded, (y + REACH_PX, column + REACH_PX - 1)),
    )
    return subtract(
        minimum(excess(after, before), splat(MAX_RISE)), minimum(excess(before, after), splat(MAX_RISE))
    )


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
        middle = add(_rise(folded, y, column), splat(128))
        slope = average(add(middle, _rise(folded, y - 1, column)), add(middle, _rise(folded, y + 1, column)))
        outside = load(padding, (column + 1,))
        store(out, (first + column, SLOPE), choose(outside, splat(0), slope))  # half of Sobel's, about 128
        store(out, (first + column, CEILING), choose(outside, splat(OUTSIDE_COST), splat(255)))
    for column in range(first - 1, -1, -1):
        for part in range(PARTS):
            beyond = splat(OUTSIDE_COST if part == CEILING else 0)
            store(out, (column, part), from_previous(load(out, (column + columns, part)), beyond))
