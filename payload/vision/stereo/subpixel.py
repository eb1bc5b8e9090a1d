"""Sub-pixel disparity from the images' gradients (Lucas and Kanade), which does not lock onto whole pixels.

With W the right image warped by a first guess d₀, and g and h the gradients of the left image L and of W,

    d = Σ g (h d₀ + W − L) / Σ g h

over a small window. The two cameras' noise is independent, so it drops out of Σ g h. The usual Σ g² would
grow with it, and shrink every step in height on faint ground.
"""

from dataclasses import dataclass

import numpy as np

from payload.jit import INNER, kernel
from payload.records.arrays import Array, Image
from payload.vision.stereo.brightness import gain_and_offset

WINDOW_PX = 5
MAX_STEP_PX = 1.0  # a longer step means a window that is blank or straddles two surfaces, and is not taken
FLOATS_A_VECTOR = 8

_FAST = {"contract", "reassoc", "arcp", "nsz"}  # fast arithmetic that still honours NaN
_inner_kernel = kernel(fastmath=_FAST, **INNER)


@dataclass(frozen=True, slots=True, eq=False)
class Fit:
    """The refined disparity, and sums over the windows that gave it."""

    disparity_px: Array
    shared: Array  # Σ g h: the texture that both views show
    energy: Array  # Σ g²: the left view's texture and noise
    misfit: Array  # Σ (W − L)² at the first guess


def soften(image: Image, row_step: int = 1) -> Array:
    """Blur by (1, 2, 1) / 4 each way. That damps the finest detail, which interpolates badly."""
    out = np.empty((-(-len(image) // row_step), image.shape[1]), np.float32)
    packed = np.ascontiguousarray(image).view()
    packed.flags.writeable = False  # a camera's frames may be, and the kernel is then compiled only once
    _soften(packed, np.empty(image.shape[1] + 2, np.uint16), row_step, out)
    return out


@kernel
def _soften(image: Image, line: Array, row_step: int, out: Array) -> None:
    height, width = image.shape
    for row in range(len(out)):
        y = row * row_step
        over, here, under = image[abs(y - 1)], image[y], image[height - 1 - abs(height - 2 - y)]
        for x in range(width):
            line[x + 1] = over[x] + here[x] + here[x] + under[x]
        line[0], line[width + 1] = line[2], line[width - 1]
        for x in range(width):
            total = np.uint16(line[x] + line[x + 1] + line[x + 1] + line[x + 2])
            out[row, x] = np.float32(total) * np.float32(1 / 16)


def refine(
    left: Array,
    right: Array,
    guess_px: Array,
    *,
    weight: Array | None = None,
    trusted: Array | None = None,
    sums_step_px: int = 1,
) -> Fit:
    """One gradient step on softened images. A guess that is negative or NaN is unknown, and comes back NaN.

    `weight` scales each pixel's terms, and only `trusted` pixels are used to equalise the brightness.
    The sums are kept for every `sums_step_px`-th row and column.
    """
    height, width = left.shape
    gain, offset = gain_and_offset(left, right, guess_px if trusted is None else (guess_px + 1) * trusted - 1)
    out = np.empty_like(left)
    sums = np.empty((3, height // sums_step_px, width // sums_step_px), np.float32)
    weight = np.ones((1, width), np.float32) if weight is None else weight
    _refine(left, right, guess_px, weight, gain, offset, out, sums, sums_step_px)
    return Fit(out, *sums)


@_inner_kernel
def _fetch_taps(right: Array, guess_px: Array, firsts: Array, taps: Array, fractions: Array) -> None:
    """The four right pixels about each match. The look-ups are apart, so that the rest is vectorised."""
    f, u = np.float32, np.uintp  # unsigned indices spare numba's check for negative ones
    for x in range(len(right)):
        position = f(np.int32(x)) - guess_px[x]
        inside = (guess_px[x] >= 0) & (position >= 1) & (position < f(len(right) - 2))
        whole = np.int32(position if inside else f(1))
        firsts[x], fractions[x] = whole - 1, position - f(whole) if inside else f(np.nan)
    for x in range(len(right)):
        i = u(firsts[x])
        four = right[i], right[i + u(1)], right[i + u(2)], right[i + u(3)]
        taps[4 * x], taps[4 * x + 1], taps[4 * x + 2], taps[4 * x + 3] = four


@_inner_kernel
def _warp_row(taps: Array, fractions: Array, value: Array, slope: Array) -> None:
    """Value and slope of Lagrange's cubic. OpenCV's shifts smooth texture by up to a twentieth of a pixel."""
    f = np.float32
    for x in range(len(value)):
        a, b, c, d, t = taps[4 * x], taps[4 * x + 1], taps[4 * x + 2], taps[4 * x + 3], fractions[x]
        second, third = f(0.5) * (a + c) - b, f(0.5) * (b - c) + f(1 / 6) * (d - a)
        first = c - b - second - third
        value[x] = b + t * (first + t * (second + t * third))
        slope[x] = first + t * (f(2) * second + f(3) * t * third)


@_inner_kernel
def _expose_row(value: Array, slope: Array, gain: Array, offset: Array, block_row: float) -> None:
    """Give a warped row the left camera's brightness, between two rows of blocks."""
    upper = int(max(block_row, 0))
    lower, share = min(upper + 1, len(gain) - 1), np.float32(max(block_row, 0) - upper)
    for x in range(len(value)):
        times = gain[upper, x] + share * (gain[lower, x] - gain[upper, x])
        value[x] = value[x] * times + offset[upper, x] + share * (offset[lower, x] - offset[upper, x])
        slope[x] *= times


@_inner_kernel
def _row_terms(left: Array, value: Array, slope: Array, guess_px: Array, weight: Array, out: Array) -> None:
    f = np.float32
    for x in range(len(left) - 2):
        g, h, error = f(0.5) * (left[x + 2] - left[x]), slope[x + 1], value[x + 1] - left[x + 1]
        w = weight[x + 1]
        pull = w * g * (h * guess_px[x + 1] + error)
        known = pull == pull
        out[0, x + 1] = w * g * h if known else f(0)
        out[1, x + 1] = w * g * g if known else f(0)
        out[2, x + 1] = w * error * error if known else f(0)
        out[3, x + 1] = pull if known else f(0)


@_inner_kernel
def _window_sum(rows: Array, term: int, column: Array, out: Array) -> None:
    width = len(column) - 4
    column[0] = column[1] = column[width + 2] = column[width + 3] = 0
    for x in range(width):
        column[x + 2] = (
            rows[0, term, x] + rows[1, term, x] + rows[2, term, x] + rows[3, term, x] + rows[4, term, x]
        )
    for x in range(width):
        out[term, x] = column[x] + column[x + 1] + column[x + 2] + column[x + 3] + column[x + 4]


@kernel(fastmath=_FAST)
def _refine(
    left: Array,
    right: Array,
    guess_px: Array,
    weight: Array,
    gain: Array,
    offset: Array,
    out: Array,
    sums: Array,
    step: int,
) -> None:
    """Works row by row, keeping only the terms of the window's five rows."""
    height, width = left.shape
    pitch = -(-width // FLOATS_A_VECTOR) * FLOATS_A_VECTOR  # so that every line begins on a whole vector
    rows, totals = np.zeros((WINDOW_PX, 4, pitch), np.float32), np.empty((4, pitch), np.float32)
    firsts, taps = np.empty(width, np.uint32), np.empty(4 * width, np.float32)
    fractions, column = np.empty(width, np.float32), np.empty(width + 4, np.float32)
    value, slope = np.empty(width, np.float32), np.empty(width, np.float32)
    for y in range(-2, height):
        ahead = min(y + 2, height - 1)
        _fetch_taps(right[ahead], guess_px[ahead], firsts, taps, fractions)
        _warp_row(taps, fractions, value, slope)
        _expose_row(value, slope, gain, offset, (ahead + 0.5) * len(gain) / height - 0.5)
        _row_terms(
            left[ahead], value, slope, guess_px[ahead], weight[ahead % len(weight)], rows[y % WINDOW_PX]
        )
        if y < 0:
            continue
        keep = y % step == step // 2 and y // step < sums.shape[1]
        for term in range(4):
            if keep or term == 0 or term == 3:
                _window_sum(rows, term, column, totals)
        for x in range(width):
            guess, refined = guess_px[y, x], totals[3, x] / totals[0, x]
            refined = refined if abs(refined - guess) < np.float32(MAX_STEP_PX) else guess
            out[y, x] = refined if guess >= 0 else np.float32(np.nan)
        for term in range(3 if keep else 0):
            for x in range(sums.shape[2]):
                sums[term, y // step, x] = totals[term, np.uintp(x * step + step // 2)]
