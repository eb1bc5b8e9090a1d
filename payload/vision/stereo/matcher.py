"""The disparity of a rectified pair: matched, checked and refined."""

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
from payload.vision.stereo import sgm, subpixel

MIN_SIDE_PX = 8  # a smaller image has no room for the census
MAX_SIDE_PX = 8192
KEPT_BYTES = 32 << 20
STRIPE_OVERLAP_ROWS = 8
MIN_STRIPE_ROWS = 32
TEXTURE_STEP_PX = 4  # texture is judged over three by three windows this far apart
MIN_SHARED_TEXTURE = 0.25  # grey levels² over a window
MIN_CORRELATION = 0.45  # between the two views' gradients


def disparity(left_grey: Image, right_grey: Image, max_disparity: int, *, threads: int = 1) -> Array:
    """The left view's disparity in float32 pixels, from 0 to `max_disparity`, and NaN where it is unknown.

    The images are rectified uint8 of one size, and x_right = x_left − disparity.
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
    """Share the rows among threads. Stripes overlap, so that paths are under way where their rows begin."""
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
    rough = sgm.match(left, right, 0, highest_px)
    fit = subpixel.refine(subpixel.soften(left), subpixel.soften(right), rough, sums_step_px=TEXTURE_STEP_PX)
    shared, energy = cv2.blur(fit.shared, (3, 3)), cv2.blur(fit.energy, (3, 3))
    blank = shared < np.maximum(MIN_CORRELATION * energy, MIN_SHARED_TEXTURE)
    wide = cv2.resize(blank.view(np.uint8), (left.shape[1], len(blank)), interpolation=cv2.INTER_NEAREST)
    _clip_and_blank(fit.disparity_px, wide, highest_px)
    return fit.disparity_px


@kernel
def _clip_and_blank(disparity_px: Array, blank: Array, highest_px: int) -> None:
    """`blank` is as wide, and is stretched to be as high."""
    f = np.float32
    for y in range(len(disparity_px)):
        row, is_blank = disparity_px[y], blank[y * len(blank) // len(disparity_px)]
        for x in range(len(row)):
            shift = f(0) if row[x] < f(0) else row[x]  # comparisons leave NaN as it is
            shift = f(highest_px) if shift > f(highest_px) else shift
            row[x] = f(np.nan) if is_blank[x] else shift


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
