"""The hot-spot detector's loops. "Heat" is the frame at half size, smoothed, with warmer always greater."""

import math

import numpy as np

from payload.jit import inner_kernel, kernel
from payload.records.arrays import Array, Image

RING_CELLS, RING_POINTS = 7, 16  # the surround that a peak is compared with, in cells of the heat map
RING = np.array(
    [
        (round(RING_CELLS * math.sin(angle)), round(RING_CELLS * math.cos(angle)))
        for angle in np.linspace(0, math.tau, RING_POINTS, endpoint=False)
    ]
)
REACH_PX = 16  # of a patch from its peak
X, Y, AREA, XX, XY, YY, SPILLS = range(7)  # the columns of a patch


@kernel
def halve(grey: Image, sign: float) -> Array:
    """The mean of each 2x2 block, times `sign`."""
    half = np.empty((grey.shape[0] // 2, grey.shape[1] // 2), np.float32)
    scale = np.float32(sign / 4)
    for row in range(half.shape[0]):
        upper, lower, out = grey[2 * row], grey[2 * row + 1], half[row]
        for at in range(len(out)):
            left = np.float32(upper[2 * at]) + np.float32(lower[2 * at])
            out[at] = scale * (left + np.float32(upper[2 * at + 1]) + np.float32(lower[2 * at + 1]))
    return half


@kernel
def peaks(heat: Array, least: float) -> Array:
    """Rows of row, column, contrast and the surround's unevenness, for each peak with enough contrast.

    Contrast is over the ring's fourth warmest point, so a neighbour or a kerb does not hide a person, but
    a warm roof's corner has none. Unevenness is the ring's median less its second coolest point.
    """
    rows, columns = heat.shape
    found, count = np.empty((rows * columns // 9 + rows + columns, 4), np.float32), 0
    ring, may_be = np.empty(RING_POINTS, np.float32), np.empty(columns, np.bool_)
    for row in range(rows):
        _mark_possible(heat, row, np.float32(least), may_be)
        for column in range(columns):
            if not may_be[column] or not _is_highest(heat, row, column):
                continue
            value = heat[row, column]
            _sorted_ring(heat, row, column, ring)
            if value - ring[-4] > least:
                found[count, 0], found[count, 1] = row, column
                found[count, 2], found[count, 3] = value - ring[-4], ring[RING_POINTS // 2] - ring[1]
                count += 1
    return found[:count]


@inner_kernel
def _mark_possible(heat: Array, row: int, least: np.float32, may_be: Array) -> None:
    """A test without branches that nearly every cell fails. So does a warm line straight up the frame."""
    last = len(heat) - 1
    above, here, below = heat[max(row - 1, 0)], heat[row], heat[min(row + 1, last)]
    far_above, far_below = heat[max(row - RING_CELLS, 0)], heat[min(row + RING_CELLS, last)]
    for at in range(len(here)):
        stands_out = here[at] - min(far_above[at], far_below[at]) > least
        may_be[at] = stands_out & (here[at] >= above[at]) & (here[at] >= below[at])
    left, middle, right, inner = here[:-2], here[1:-1], here[2:], may_be[1:-1]
    for at in range(len(inner)):
        inner[at] &= (middle[at] >= left[at]) & (middle[at] >= right[at])


@kernel(inline="always")
def _is_highest(heat: Array, row: int, column: int) -> bool:
    """Within two cells. Of equals, the first is."""
    value = heat[row, column]
    for y in range(max(row - 2, 0), min(row + 3, heat.shape[0])):
        for x in range(max(column - 2, 0), min(column + 3, heat.shape[1])):
            if heat[y, x] > value or (heat[y, x] == value and (y, x) < (row, column)):
                return False
    return True


@kernel(inline="always")
def _sorted_ring(heat: Array, row: int, column: int, ring: Array) -> None:
    """A point beyond the frame's border is replaced by the one opposite."""
    for index in range(RING_POINTS):
        down, across = RING[index]
        y = row + down if 0 <= row + down < heat.shape[0] else row - down
        x = column + across if 0 <= column + across < heat.shape[1] else column - across
        at = index
        while at and ring[at - 1] > heat[y, x]:
            ring[at] = ring[at - 1]
            at -= 1
        ring[at] = heat[y, x]


@kernel
def patches(grey: Image, sign: float, cells: Array, levels: Array) -> Array:
    """For each cell in turn, the moments of the joined pixels about it that are warmer than its level.

    A pixel belongs to the first patch that reaches it, so a second peak on one body gets no area.
    """
    found, taken = np.zeros((len(cells), 7)), np.zeros(grey.shape, np.bool_)
    queue = np.empty(((2 * REACH_PX + 2) ** 2, 2), np.int64)
    for index in range(len(cells)):
        top, left, level, patch = 2 * cells[index, 0], 2 * cells[index, 1], levels[index], found[index]
        count = done = 0
        for y in range(top, top + 2):
            for x in range(left, left + 2):
                if sign * grey[y, x] > level and not taken[y, x]:
                    taken[y, x], queue[count, 0], queue[count, 1] = True, y, x
                    count += 1
        while done < count:
            row, column = queue[done]
            done += 1
            for y, x in ((row - 1, column), (row + 1, column), (row, column - 1), (row, column + 1)):
                if not (0 <= y < grey.shape[0] and 0 <= x < grey.shape[1]):
                    continue
                if taken[y, x] or sign * grey[y, x] <= level:
                    continue
                if max(abs(y - top), abs(x - left)) > REACH_PX:
                    patch[SPILLS] = 1
                    continue
                taken[y, x], queue[count, 0], queue[count, 1] = True, y, x
                count += 1
        _moments(queue[:count], patch)
    return found


@kernel(inline="always")
def _moments(pixels: Array, patch: Array) -> None:
    patch[AREA] = len(pixels)
    for y, x in pixels:
        patch[X] += x / len(pixels)
        patch[Y] += y / len(pixels)
    for y, x in pixels:
        patch[XX] += (x - patch[X]) ** 2 / len(pixels)
        patch[XY] += (x - patch[X]) * (y - patch[Y]) / len(pixels)
        patch[YY] += (y - patch[Y]) ** 2 / len(pixels)
