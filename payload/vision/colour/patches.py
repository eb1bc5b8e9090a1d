"""Measures patches: moments, outline, contrast with the ground around them, and a sub-pixel centre."""

import math
from typing import NamedTuple

import numpy as np

from payload.jit import inner_kernel, kernel
from payload.records.arrays import Array, Image
from payload.vision.colour.cells import cell_of
from payload.vision.colour.runs import LABEL, ROW, START, STOP


class Patch(NamedTuple):
    label: int
    left: int
    top: int
    right: int  # one past the last column, as bottom is one past the last row
    bottom: int
    area: float
    x: float
    y: float
    length: float
    width: float
    solidity: float
    rarity: float
    contrast: float  # with the ground in a ring around it; 0 if there is none
    alike: float  # the share of that ground which looks like the patch
    crowded: float  # the share of the ring that has the patch's own label


RECORD = np.dtype(list(Patch.__annotations__.items()))
RING_SAMPLES = 48
COLOUR_SAMPLES = 256
MAX_REFINED_SIDE_PX = 64  # a larger patch has so many edge pixels that their errors cancel
DARK_SUM = 30.0  # keeps the colour of near-black pixels from counting
BRIGHTNESS_WEIGHT = 0.2
ALIKE_CONTRAST = 0.07
SUNLIT_GAINS = (1.0, 1.3, 1.7, 2.2)  # a patch may be the shaded part of the surface around it
MAX_SUNLIT_LEVEL = 300.0  # clipped any further, every colour would resemble pale ground


def measure_patches(image: Image, table: Array, rarity: Array, runs: Array, starts: Array) -> list[Patch]:
    records = np.zeros(len(starts) - 1, RECORD)
    _measure_each(image, table, rarity, runs, starts, records)
    return list(map(Patch._make, records.tolist()))


@kernel
def _measure_each(
    image: Image, table: Array, rarity: Array, runs: Array, starts: Array, patches: Array
) -> None:
    for index in range(len(patches)):
        patch, own = patches[index], runs[starts[index] : starts[index + 1]]
        _moments(own, patch)
        rows, columns = _spans(own, patch)
        hull = 0.0
        for end in range(2):
            hull += _hull_side(rows, end)
        patch["solidity"] = min(1.0, _filled_area(rows, columns, patch) / hull)
        inside, outside = np.zeros(3), np.zeros(3)
        _mean_colour(image, rarity, own, patch, inside)
        _look_around(image, table, rows, columns, patch, inside, outside)
        if max(len(rows), len(columns)) <= MAX_REFINED_SIDE_PX and patch["contrast"] > 0:
            _refine_centre(image, table, rows, columns, patch, inside, outside)


@inner_kernel
def _moments(runs: Array, patch: Array) -> None:
    left, right, top = runs[0, START], runs[0, STOP], runs[0, ROW]
    area = sum_x = sum_y = sum_xx = sum_xy = sum_yy = 0.0
    for run in range(len(runs)):
        count = float(runs[run, STOP] - runs[run, START])
        x, y = runs[run, START] + (count - 1) / 2, float(runs[run, ROW])
        left, right = min(left, runs[run, START]), max(right, runs[run, STOP])
        area += count
        sum_x += count * x
        sum_y += count * y
        sum_xx += count * (x * x + count * count / 12)  # pixels are squares, not points
        sum_xy += count * x * y
        sum_yy += count * (y * y + 1 / 12)
    x, y = sum_x / area, sum_y / area
    xx, xy, yy = sum_xx / area - x * x, sum_xy / area - x * y, sum_yy / area - y * y
    spread = math.sqrt((xx - yy) * (xx - yy) + 4 * xy * xy)
    patch["length"], patch["width"] = math.sqrt(6 * (xx + yy + spread)), math.sqrt(6 * (xx + yy - spread))
    patch["label"], patch["area"], patch["x"], patch["y"] = runs[0, LABEL], area, x, y
    patch["left"], patch["right"], patch["top"], patch["bottom"] = left, right, top, runs[-1, ROW] + 1


@inner_kernel
def _spans(runs: Array, patch: Array) -> tuple[Array, Array]:
    """The start and stop of the patch along each row and each column of its box. Stop is 0 in a gap."""
    rows = np.zeros((patch["bottom"] - patch["top"], 2), np.int32)
    width = patch["right"] - patch["left"]
    firsts, stops = np.zeros(width, np.int32), np.zeros(width, np.int32)  # apart, so that they vectorise
    for run in range(len(runs)):
        y = runs[run, ROW]
        if not rows[y - patch["top"], 1]:
            rows[y - patch["top"], 0] = runs[run, START]
        rows[y - patch["top"], 1] = runs[run, STOP]
        start, stop = runs[run, START] - patch["left"], runs[run, STOP] - patch["left"]
        for column in range(np.uintp(start), np.uintp(stop)):
            firsts[column] = firsts[column] if stops[column] else y
            stops[column] = y + 1
    columns = np.empty((len(firsts), 2), np.int32)
    for column in range(len(columns)):
        columns[column, 0], columns[column, 1] = firsts[column], stops[column]
    return rows, columns


@inner_kernel
def _filled_area(rows: Array, columns: Array, patch: Array) -> float:
    """Pixels with the patch on all four sides of them: holes count as solid, and bays do not."""
    step = 1 + len(columns) // MAX_REFINED_SIDE_PX
    total = 0
    for row in range(len(rows)):
        y = patch["top"] + row
        for column in range(rows[row, 0] - patch["left"], rows[row, 1] - patch["left"], step):
            total += min(step, rows[row, 1] - patch["left"] - column) * (
                columns[column, 0] <= y < columns[column, 1]
            )
    return total


@inner_kernel
def _hull_side(rows: Array, end: int) -> float:
    """The sum over rows of x on the convex hull's right side, or of -x on its left: a monotone chain."""
    chain = np.zeros((len(rows), 2), np.int32)
    count = 0
    for y in range(len(rows)):
        if not rows[y, 1]:
            continue
        x = rows[y, 1] if end else -rows[y, 0]
        while count > 1:
            x0, y0, x1, y1 = (
                chain[count - 2, 0],
                chain[count - 2, 1],
                chain[count - 1, 0],
                chain[count - 1, 1],
            )
            if (x1 - x0) * (y - y0) > (x - x0) * (y1 - y0):
                break
            count -= 1
        chain[count, 0], chain[count, 1] = x, y
        count += 1
    total = (chain[0, 0] + chain[count - 1, 0]) / 2
    for link in range(1, count):
        total += (chain[link, 0] + chain[link - 1, 0]) / 2 * (chain[link, 1] - chain[link - 1, 1])
    return total


@inner_kernel
def _mean_colour(image: Image, rarity: Array, runs: Array, patch: Array, colour: Array) -> None:
    step = 1 + int(patch["area"]) // COLOUR_SAMPLES
    count = skip = 0
    for run in range(len(runs)):
        y, x = runs[run, ROW], runs[run, START] + skip
        while x < runs[run, STOP]:
            for channel in range(3):
                colour[channel] += image[y, x, channel]
            patch["rarity"] += rarity[cell_of(image[y, x, 0], image[y, x, 1], image[y, x, 2])]
            count += 1
            x += step
        skip = x - runs[run, STOP]
    patch["rarity"] /= count
    for channel in range(3):
        colour[channel] /= count


@inner_kernel
def _look_around(
    image: Image,
    table: Array,
    rows: Array,
    columns: Array,
    patch: Array,
    inside: Array,
    outside: Array,
) -> None:
    """Sample a ring just clear of the blurred edge: its mean colour, and how it differs from the patch."""
    margin = 2 + int(patch["width"]) // 8
    most_gain = MAX_SUNLIT_LEVEL / max(inside[0], inside[1], inside[2], 1.0)
    ground = seen = 0
    for sample in range(RING_SAMPLES):
        end, sideways = sample % 2, sample % 4 < 2
        spans = rows if sideways else columns
        line = (2 * (sample // 4) + 1) * len(spans) // (RING_SAMPLES // 2)
        beyond = spans[line, 1] + margin if end else spans[line, 0] - 1 - margin
        x, y = (beyond, patch["top"] + line) if sideways else (patch["left"] + line, beyond)
        if not (spans[line, 1] and 0 <= y < image.shape[0] and 0 <= x < image.shape[1]):
            continue
        seen += 1
        if table[cell_of(image[y, x, 0], image[y, x, 1], image[y, x, 2])] == patch["label"]:
            continue
        ground += 1
        least = math.inf
        for gain in SUNLIT_GAINS:
            contrast = _contrast(inside, min(gain, most_gain), image[y, x])
            patch["contrast"] += contrast * (gain == 1)
            least = min(least, contrast)
        patch["alike"] += least < ALIKE_CONTRAST
        for channel in range(3):
            outside[channel] += image[y, x, channel]
    patch["crowded"] = (seen - ground) / max(seen, 1)
    patch["contrast"] /= max(ground, 1)
    patch["alike"] /= max(ground, 1)
    for channel in range(3):
        outside[channel] /= max(ground, 1)


@kernel(inline="always")
def _contrast(one: Array, gain: float, other: Array) -> float:
    """Distance in chromaticity, with a little of the ratio in brightness. Exposure changes neither."""
    lit = (min(gain * one[0], 255.0), min(gain * one[1], 255.0), min(gain * one[2], 255.0))
    ours = 1 / (DARK_SUM + lit[0] + lit[1] + lit[2])
    theirs = 1 / (DARK_SUM + other[0] + other[1] + other[2])
    total = (2 * BRIGHTNESS_WEIGHT * (ours - theirs) / (ours + theirs)) ** 2
    for channel in range(3):
        total += (lit[channel] * ours - other[channel] * theirs) ** 2
    return math.sqrt(total)


@inner_kernel
def _refine_centre(
    image: Image, table: Array, rows: Array, columns: Array, patch: Array, inside: Array, outside: Array
) -> None:
    """Weigh each pixel on or beside the outline by how much of it the marker covers."""
    total = sum_x = sum_y = 0.0
    for y in range(max(patch["top"] - 1, 0), min(patch["bottom"] + 1, image.shape[0])):
        row = min(max(y - patch["top"], 0), len(rows) - 1)
        for x in range(max(patch["left"] - 1, 0), min(patch["right"] + 1, image.shape[1])):
            column = min(max(x - patch["left"], 0), len(columns) - 1)
            depth_x = min(x - rows[row, 0], rows[row, 1] - 1 - x)
            depth_y = min(y - columns[column, 0], columns[column, 1] - 1 - y)
            if max(depth_x, depth_y) < -1:
                continue
            labelled = table[cell_of(image[y, x, 0], image[y, x, 1], image[y, x, 2])] == patch["label"]
            weight = 1.0
            if not labelled or min(depth_x, depth_y) < 1:
                along = full = 0.0
                for channel in range(3):
                    along += (image[y, x, channel] - outside[channel]) * (inside[channel] - outside[channel])
                    full += (inside[channel] - outside[channel]) ** 2
                weight = min(max(along / max(full, 1.0), 0.0), 1.0)
            total += weight
            sum_x += weight * x
            sum_y += weight * y
    if total > 0:
        patch["x"], patch["y"] = sum_x / total, sum_y / total
