"""The disparity of a rectified pair: matched, checked, filled in and refined."""

import functools
import os
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from numbers import Integral

import cv2
import numpy as np

from payload.errors import InputError
from payload.jit import kernel
from payload.records.arrays import Array, Image
from payload.vision.stereo import gaps, sgm, subpixel
from payload.vision.stereo.winners import STEPS_A_PIXEL

MIN_SIDE_PX = 8  # a smaller image has no room for the census
MAX_SIDE_PX = 8192
KEPT_BYTES = 32 << 20
STRIPE_OVERLAP_ROWS = 8
MIN_STRIPE_ROWS = 32
MAX_REFINEMENT_PX = 0.5  # the match is closer than this, so a longer step is noise or an outline's pull
TEXTURE_STEP_PX = 4  # between the windows in which texture is judged, and twice that between their rows
SAMPLE = np.s_[:: 2 * TEXTURE_STEP_PX, ::TEXTURE_STEP_PX]
WIDE_WINDOWS = (21, 11)
MIN_ENERGY = 0.05  # grey levels² over a window
MIN_CORRELATION = 0.6  # between the two views' gradients. Matched noise gives up to 0.5
MAX_JUMP_SHARE = 0.15  # of neighbouring samples


def disparity(left_grey: Image, right_grey: Image, max_disparity: int, *, threads: int = 1) -> Array:
    """The left view's disparity in float32 pixels, from 0 to `max_disparity`, and NaN where it is unknown.

    The images are rectified uint8 of one size, and x_right = x_left − disparity. Gaps are filled from the
    surface beside them, so use `StereoRanger` where it matters which pixels were measured.
    """
    _check_pair(left_grey, right_grey)
    for name, value in (("max_disparity", max_disparity), ("threads", threads)):
        if not isinstance(value, Integral) or value < 1:
            raise InputError(f"{name} must be a whole number from 1 up, not {value!r}")
    if min(left_grey.shape) < MIN_SIDE_PX:
        return np.full(left_grey.shape, np.nan, np.float32)
    highest_px = min(int(max_disparity), left_grey.shape[1] - 1)
    return in_stripes(lambda left, right: _refined(left, right, highest_px), left_grey, right_grey, threads)


def in_stripes(work: Callable[[Image, Image], Array], left: Image, right: Image, threads: int) -> Array:
    """Share the rows among threads. Stripes overlap, so that each sweep is under way at their edges."""
    _keep_freed_memory()
    left, right = np.ascontiguousarray(left), np.ascontiguousarray(right)
    stripes = min(threads, len(left) // MIN_STRIPE_ROWS)
    if stripes <= 1:
        return work(left, right)
    out = np.empty(left.shape, np.float32)

    def run(stripe: int) -> None:
        top, bottom = len(left) * stripe // stripes, len(left) * (stripe + 1) // stripes
        first = max(top - STRIPE_OVERLAP_ROWS, 0)
        rows = slice(first, bottom + STRIPE_OVERLAP_ROWS)
        out[top:bottom] = work(left[rows], right[rows])[top - first : bottom - first]

    others = [_helpers(os.getpid()).submit(run, stripe) for stripe in range(1, stripes)]
    run(0)
    for other in others:
        other.result()
    return out


@functools.cache
def _helpers(process_id: int) -> ThreadPoolExecutor:
    """Kept, as starting a thread costs a tenth of a stripe. A forked process needs its own."""
    return ThreadPoolExecutor(os.cpu_count(), "stereo")


@functools.cache
def _keep_freed_memory() -> None:
    """glibc returns freed memory to the system once it has twice the largest block that it ever unmapped.

    Taking it back page by page for each pair costs a third of the time. This block is never touched.
    """
    np.empty(KEPT_BYTES // 2, np.uint8)


def _refined(left: Image, right: Image, highest_px: int) -> Array:
    # Blurring along the rows only damps the noise, and keeps steep slants such as a floor's.
    blurred = cv2.GaussianBlur(left, (3, 1), 0), cv2.GaussianBlur(right, (3, 1), 0)
    matched = sgm.match(*blurred, 0, highest_px)
    steps = gaps.filled(matched)
    # Softened images change little from row to row, so every other row is enough for the refinement.
    fit = subpixel.refine(
        subpixel.soften(left, 2),
        subpixel.soften(right, 2),
        _every_other_row_px(steps),
        sums_step_px=TEXTURE_STEP_PX,
    )
    blank = cv2.resize(
        _blank(fit, matched[SAMPLE]), (left.shape[1], len(fit.shared)), interpolation=cv2.INTER_NEAREST
    )
    out = np.empty(left.shape, np.float32)
    _merge(steps, fit.disparity_px, blank, highest_px, out)
    return out


@kernel
def _every_other_row_px(steps: Array) -> Array:
    """NumPy converts through a buffer, which takes several times as long."""
    out = np.empty(((len(steps) + 1) // 2, steps.shape[1]), np.float32)
    for row in range(len(out)):
        source, target = steps[2 * row], out[row]
        for x in range(len(target)):
            target[x] = np.float32(source[x]) * np.float32(1 / STEPS_A_PIXEL)
    return out


def _blank(fit: subpixel.Fit, sampled: Array) -> Array:
    """Non-zero where the pair has nothing to match: one flat shade, or only noise for a long way around.

    The best match of noise correlates as well as faint texture does, but it does not form surfaces.
    """
    blank = cv2.blur(fit.energy, (3, 3)) < MIN_ENERGY
    faint = cv2.blur(cv2.scaleAdd(fit.energy, -MIN_CORRELATION, fit.shared), WIDE_WINDOWS) <= 0
    if faint.any():
        matched = np.minimum(sampled[:, 1:], sampled[:, :-1]) >= 0
        jumps = np.abs(np.diff(sampled)) > STEPS_A_PIXEL
        votes = cv2.resize((jumps - np.float32(MAX_JUMP_SHARE)) * matched, faint.shape[::-1])
        blank |= faint & (cv2.blur(votes, WIDE_WINDOWS) > 0)
    return blank.view(np.uint8)


@kernel
def _merge(steps: Array, refined_px: Array, blank: Array, highest_px: int, out: Array) -> None:
    """`refined_px` has every other row. `blank` is as wide, and is stretched to be as high."""
    f = np.float32
    for y in range(len(steps)):
        over, under = refined_px[y // 2], refined_px[min((y + 1) // 2, len(refined_px) - 1)]
        row, is_blank = steps[y], blank[y * len(blank) // len(steps)]
        for x in range(len(row)):
            guess, refined = f(row[x]) * f(1 / STEPS_A_PIXEL), f(0.5) * (over[x] + under[x])
            shift = refined if abs(refined - guess) < f(MAX_REFINEMENT_PX) else guess
            unknown = (is_blank[x] != 0) | (guess < 0) | (guess > f(np.int32(x)) + f(1))
            out[y, x] = f(np.nan) if unknown else min(max(shift, f(0)), f(highest_px))


def _check_pair(left: Image, right: Image) -> None:
    for name, image in (("left", left), ("right", right)):
        if not isinstance(image, np.ndarray):
            raise InputError(f"the {name} image must be a NumPy array, not {type(image).__name__}")
        if image.ndim != 2 or image.dtype != np.uint8:
            raise InputError(f"the {name} image must be grey uint8, not {image.dtype} of shape {image.shape}")
    if left.shape != right.shape:
        sizes = " and ".join(f"{image.shape[1]}x{image.shape[0]}" for image in (left, right))
        raise InputError(f"the left and right images differ in size: {sizes}")
    if max(left.shape) > MAX_SIDE_PX:
        raise InputError(f"the images are larger than the limit of {MAX_SIDE_PX} pixels a side")
