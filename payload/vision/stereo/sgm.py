"""Semi-global matching, 32 pixels of a row at a time.

Costs are gathered in two sweeps, which `sweeps` describes: one down the image and one up it. Keeping the
upward sweep whole would take a byte for every pixel and disparity, so it is run afresh for each band of rows,
which stays in the processor's cache. A quick sweep over every fourth row gives each band its start, so that a
plain surface is still matched from texture far below it.

Rows are folded into columns, as `census` describes.
"""

import cv2
import numpy as np

from payload.jit import inner_kernel, kernel
from payload.records.arrays import Array, Image
from payload.vision.stereo import census, costs, sweeps, winners
from payload.vision.stereo.lanes import LANES

BAND_ROWS = 16
QUICK_STEP_ROWS = 4
# The quick sweep keeps a slab for each band. To bound the memory, it covers this much at a time.
PART_ROWS, PART_LEAD_ROWS = 32 * BAND_ROWS, 4 * BAND_ROWS


def match(left: Image, right: Image, lowest_px: int, highest_px: int) -> Array:
    """The left view's disparity in int16 quarters of a pixel, or UNMATCHED unless the match is mutual."""
    out = np.empty(left.shape, np.int16)
    _match(census.pad(left), census.pad(right), lowest_px, highest_px, out)
    return cv2.medianBlur(out, 3)  # drops lone matches and closes pinholes


@kernel
def _match(left: Image, right: Image, lowest_px: int, highest_px: int, out: Array) -> None:
    (height, width), columns, count = out.shape, left.shape[1] // LANES, highest_px - lowest_px + 1
    slab = (columns + 1 + sweeps.STRIDE_PX, count + 2, LANES)
    places, padding = census.layout(width, columns)
    left, right = census.fold(left), census.fold(right)
    left_codes = np.empty((columns, census.PARTS, LANES), np.uint8)
    right_codes = np.empty((highest_px + columns, census.PARTS, LANES), np.uint8)
    pair = left, right, padding, left_codes, right_codes
    band_costs = np.empty((BAND_ROWS, columns, count, LANES), np.uint8)
    upward, downward = np.empty((BAND_ROWS // 2, *slab), np.uint8), np.zeros(slab, np.uint8)
    starts = np.empty((min(height, PART_ROWS + PART_LEAD_ROWS) // BAND_ROWS + 2, *slab), np.uint8)
    rivals = np.empty((highest_px + columns, LANES), np.uint8)
    found = np.empty((winners.PARTS, columns + 2, LANES), np.uint8)
    scratch = np.empty((2, columns * LANES), np.int32)
    for top in range(0, height, BAND_ROWS):
        band, rows = top % PART_ROWS // BAND_ROWS, min(BAND_ROWS, height - top)
        if band == 0:
            _quick_sweep(pair, top, min(PART_ROWS + PART_LEAD_ROWS, height - top), band_costs[0], starts)
        before = starts[band + 1]
        for row in range(rows - 1, -1, -1):
            _cost_row(pair, top + row, band_costs[row])
            if row % 2 == 0:
                below = band_costs[min(row + 1, rows - 1)]
                sweeps.climb(left, top + row, band_costs[row], below, before, upward[row // 2])
                before = upward[row // 2]
        for row in range(rows):
            sweeps.descend(left, top + row, band_costs[row], upward[row // 2], downward, rivals, found)
            winners.join_ends(found, rivals, padding)
            winners.unfold(found, rivals, lowest_px, places, scratch, out[top + row])


@inner_kernel
def _quick_sweep(pair: tuple[Array, ...], top: int, rows: int, row_costs: Array, starts: Array) -> None:
    """Leaves in `starts` the upward sweep as it reaches the first row of each band."""
    before = starts[(rows + BAND_ROWS - 1) // BAND_ROWS]
    before.reshape(-1)[:] = 0
    for row in range((rows - 1) // QUICK_STEP_ROWS * QUICK_STEP_ROWS, BAND_ROWS - 1, -QUICK_STEP_ROWS):
        _cost_row(pair, top + row, row_costs)
        sweeps.climb(pair[0], top + row, row_costs, row_costs, before, starts[row // BAND_ROWS])
        before = starts[row // BAND_ROWS]


@inner_kernel
def _cost_row(pair: tuple[Array, ...], y: int, out: Array) -> None:
    left, right, padding, left_codes, right_codes = pair
    census.transform_row(left, y, padding, left_codes)
    census.transform_row(right, y, padding, right_codes)
    costs.of_row(left_codes, right_codes, out)
