"""The cells of a view that no still scene explains, whatever their colour.

Still things that stand above the ground, or lie below it, shift between two views by parallax. The earlier
view is therefore compared at a range of heights, and a cell has changed only if it differs at all of them.
"""

import math

import cv2
import numpy as np

from payload.records.arrays import Array, Image
from payload.vision.change.flow import measure_flow, moved
from payload.vision.change.ground_view import NO_MOTION, GroundView, warp, warp_mask

PATCHES_A_SIDE = 11
LEAST_PATCHES = 8
AGREE_CELLS = 0.5
POSE_ERROR_M, POSE_ERROR_RAD = 0.1, 0.03  # a larger shift is not put down to the pose

SLACK_CELLS = 0.5  # a shift this small is no change, which allows for grass in the rotor wash
LEAST_LEVELS, LEAST_SHARE = 2.5, 0.02  # of a cell's brightness
NOISE_FACTOR, MOST_NOISE_LEVELS = 1.5, 4.0
MOST_GAIN = 1.3  # of the exposure; more than this is something large entering the view
SHADED_SHARE = 0.4  # of its brightness in the sun, the least that shaded ground keeps

TALLEST_M, TALLEST_SHARE, DEEPEST_SHARE = 4.0, 0.5, 0.5  # shares of the camera's height
PARALLAX_STEP_CELLS, MOST_HEIGHTS = 1.0, 12
_NEIGHBOURS = np.ones((3, 3), np.uint8)


def changed_cells(before: GroundView, now: GroundView, ignored: Image) -> Image:
    """1 for each cell of `now` that has changed. Those that are 1 in `ignored` never have."""
    correction = np.vstack([_pose_correction(before, now, ignored), (0, 0, 1)])
    to_before, cells = before.cells_from(now) @ correction, now.square.cells
    shared: Image = warp_mask(before.seen, to_before, cells) & now.seen & ~ignored
    if not shared.any():
        return shared
    sunlit = shared & ~now.shadow & ~warp_mask(before.shadow, to_before, cells)
    gain, noise = _gain_and_noise(warp(before.image, to_before, cells), now.image, sunlit)
    darkest, brightest = _envelope(before, gain)
    # The aircraft's shadow explains ground that darkens where it now lies, but nothing that brightens there.
    unshaded = cv2.copyTo(
        cv2.convertScaleAbs(now.image, alpha=1 / SHADED_SHARE), now.shadow, now.image.copy()
    )
    allowed = LEAST_LEVELS + LEAST_SHARE * cv2.mean(now.image, shared)[1 if now.image.ndim == 3 else 0]
    allowed += NOISE_FACTOR * min(noise, MOST_NOISE_LEVELS)

    changed = shared
    for raised_m in _heights_m(before, now):
        x, y, width, height = cv2.boundingRect(changed)
        if not width:
            break
        part = np.s_[max(y - 1, 0) : y + height + 1, max(x - 1, 0) : x + width + 1]
        to_part = np.array([[1, 0, part[1].start], [0, 1, part[0].start], [0, 0, 1]])
        matrix, size = before.cells_from(now, raised_m) @ correction @ to_part, changed[part].shape[::-1]
        low, high = (_warp_part(each, matrix, size) for each in (darkest, brightest))
        excess = cv2.max(cv2.subtract(now.image[part], high), cv2.subtract(low, unshaded[part]))
        excess = np.maximum.reduce(cv2.split(excess))
        changed[part] &= cv2.blur(excess, (3, 3)) > allowed
    return changed


def _warp_part(image: Image, matrix: Array, size: tuple[int, ...]) -> Image:
    return cv2.warpAffine(
        image, matrix, size, None, cv2.INTER_LINEAR | cv2.WARP_INVERSE_MAP, cv2.BORDER_REPLICATE
    )


def _pose_correction(before: GroundView, now: GroundView, ignored: Image) -> Array:
    """The shift that most of the ground shares, which is the error of the two poses."""
    flow = measure_flow(before, now, max(now.square.cells // PATCHES_A_SIDE, 4), ignored)
    limit = (POSE_ERROR_M + POSE_ERROR_RAD * now.height_m) / now.square.cell_m
    good = flow.matched & (np.linalg.norm(flow.before - flow.now, axis=1) <= limit)
    if good.sum() < LEAST_PATCHES:
        return NO_MOTION
    matrix, agree = cv2.estimateAffine2D(
        flow.now[good], flow.before[good], ransacReprojThreshold=AGREE_CELLS, maxIters=100
    )
    if matrix is None or agree.sum() < max(LEAST_PATCHES, good.sum() / 3):
        return NO_MOTION
    is_plausible = np.linalg.norm(moved(matrix, flow.now) - flow.now, axis=1).max() <= 2 * limit
    return matrix if is_plausible else NO_MOTION


def _gain_and_noise(before: Image, now: Image, sunlit: Image) -> tuple[Array, float]:
    """The change of exposure in each channel, and the usual difference that is left, in grey levels."""
    stride = max(len(sunlit) // 32, 1)
    chosen = sunlit[::stride, ::stride] > 0
    if chosen.sum() < LEAST_PATCHES:
        return np.ones(1), MOST_NOISE_LEVELS
    earlier, later = (image[::stride, ::stride][chosen].astype(np.float32) + 1 for image in (before, now))
    gain = np.clip(np.median(later / earlier, axis=0), 1 / MOST_GAIN, MOST_GAIN)
    return np.atleast_1d(gain), float(np.median(np.abs(later - gain * earlier)))


def _envelope(view: GroundView, gain: Array) -> tuple[Image, Image]:
    """The darkest and the brightest that each cell may be in a later view, if nothing has changed."""
    image = cv2.transform(view.image, np.diag(np.broadcast_to(gain, view.image.shape[2:] or (1,))))
    darkest, brightest = (
        cv2.addWeighted(extreme(image, _NEIGHBOURS), SLACK_CELLS, image, 1 - SLACK_CELLS, 0)
        for extreme in (cv2.erode, cv2.dilate)
    )
    in_the_sun = cv2.convertScaleAbs(brightest, alpha=1 / SHADED_SHARE)
    return darkest, cv2.copyTo(in_the_sun, view.shadow, brightest)


def _heights_m(before: GroundView, now: GroundView) -> list[float]:
    """Level ground first. Parallax grows as z / (h - z), so the steps are even in that."""
    height_m = min(now.height_m, now.square.down_m - float(before.camera_ned_m[2]))
    tallest_m = min(TALLEST_M, TALLEST_SHARE * height_m)
    least, most = -DEEPEST_SHARE / (1 + DEEPEST_SHARE), tallest_m / (height_m - tallest_m)
    corners = (now.square.cells - 1) * np.array([[0, 0], [0, 1], [1, 0], [1, 1]])
    parallax = moved(before.cells_from(now, tallest_m) - before.cells_from(now), corners)
    cells = float(np.linalg.norm(parallax, axis=1).max()) / most
    step = max(PARALLAX_STEP_CELLS / max(cells, 1e-6), (most - least) / MOST_HEIGHTS)
    shares = [n * step for n in sorted(range(math.ceil(least / step), round(most / step) + 1), key=abs)]
    return [height_m * share / (1 + share) for share in shares]
