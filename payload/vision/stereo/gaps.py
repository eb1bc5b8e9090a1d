"""Fills the gaps in a match, for `disparity`. Ranges and landing sites never use these guesses."""

from typing import Any

import numpy as np

from payload.jit import INNER, inner_kernel, kernel
from payload.records.arrays import Array
from payload.vision.stereo.winners import STEPS_A_PIXEL, UNMATCHED

# At each end of a gap, the right camera may see this much after all. Matching widens the nearer surface.
FAR_MARGIN_PX, NEAR_MARGIN_PX = 3, 1
STRAY_PX = 2  # a match no wider than this does not end a gap

_inline_kernel = kernel(forceinline=True, **INNER)


@kernel
def filled(steps: Array) -> Array:
    """Filled, and then smoothed by a median of five along the rows and another down the columns."""
    (height, width), out = steps.shape, np.empty_like(steps)
    along, line = np.empty_like(steps), np.empty(width + 4, steps.dtype)
    for y in range(height):
        row, inner = steps[y], line[2:-2]
        for x in range(width):
            inner[x] = row[x]
        _fill_row(inner)
        line[0] = line[1] = inner[0]
        line[-1] = line[-2] = inner[-1]
        for x in range(width):
            along[y, x] = _median(line[x], line[x + 1], line[x + 2], line[x + 3], line[x + 4])
    for y in range(height):
        a, b, c = along[max(y - 2, 0)], along[max(y - 1, 0)], along[y]
        d, e = along[min(y + 1, height - 1)], along[min(y + 2, height - 1)]
        for x in range(width):
            out[y, x] = _median(a[x], b[x], c[x], d[x], e[x])
    return out


@inner_kernel
def _fill_row(row: Array) -> None:
    """A gap takes the farther of the surfaces at its ends, as it is the nearer that causes gaps.

    What the nearer surface clearly hides from the right camera stays unmatched.
    """
    width, end = len(row), 0
    while end < width:
        while (
            end + 4 <= width
            and min(_at(row, end), _at(row, end + 1), _at(row, end + 2), _at(row, end + 3)) >= 0
        ):
            end += 4
        while end < width and _at(row, end) >= 0:
            end += 1
        start = ahead = end
        while ahead < min(end + STRAY_PX + 1, width):
            ahead += 1
            end = ahead if _at(row, ahead - 1) < 0 else end
        if 0 < end - start < width:
            before, after = row[start - 1 if start else end], row[end if end < width else start - 1]
            hidden_from = max(start, end - (after - before) // STEPS_A_PIXEL) + FAR_MARGIN_PX
            for x in range(start, end):
                row[np.uintp(x)] = (
                    UNMATCHED if hidden_from <= x < end - NEAR_MARGIN_PX else min(before, after)
                )


@_inline_kernel
def _at(row: Array, x: int) -> Any:
    """An unsigned index spares numba's check for a negative one."""
    return row[np.uintp(x)]


@_inline_kernel
def _median(a: Any, b: Any, c: Any, d: Any, e: Any) -> Any:
    low, high = max(min(a, b), min(c, d)), min(max(a, b), max(c, d))
    return max(min(low, high), min(max(low, high), e))
