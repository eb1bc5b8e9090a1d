"""How far each patch of ground has shifted between two views, by Lucas and Kanade's method."""

from dataclasses import dataclass

import cv2
import numpy as np

from payload.records.arrays import Array, Image
from payload.vision.change.ground_view import GroundView, shrunk, warp, warp_mask

PATCH_CELLS = 11
PYRAMID_LEVELS = 2
STOP = (cv2.TERM_CRITERIA_COUNT | cv2.TERM_CRITERIA_EPS, 12, 0.02)
LEAST_CONTRAST = 1.0  # grey levels, RMS; a blanker patch shows nothing
LEAST_CORNER = 0.02  # the weaker direction's mean squared gradient: a lone edge slides along itself
SAME_SHARE = 0.4  # of its contrast: a patch that differs by more has changed, or is mostly noise
LEAST_CHANGE = 2.2  # grey levels, RMS, which sensor noise does not reach once a view is smoothed

_OFFSETS = np.dstack(np.meshgrid(*[np.arange(PATCH_CELLS, dtype=np.float32) - PATCH_CELLS // 2] * 2))


@dataclass(frozen=True, slots=True, eq=False)
class Flow:
    """One row for each patch that both views show. Positions are cells of the later view."""

    now: Array
    before: Array  # where the patch was found in the earlier view, once the camera's motion is taken out
    matched: Array  # it looks the same, so `before` is good
    changed: Array  # it has texture, which is nowhere to be found in the earlier view


def measure_flow(before: GroundView, now: GroundView, spacing: int, ignored: Image | None = None) -> Flow:
    """Patches lie `spacing` cells apart, from cell `spacing // 2`. None is in the aircraft's shadow."""
    cells, to_before = now.square.cells, before.cells_from(now)
    usable: Image = warp_mask(before.seen & ~before.shadow, to_before, cells) & now.seen & ~now.shadow
    usable = shrunk(usable if ignored is None else usable & ~ignored, PATCH_CELLS // 2 - 1)
    rows, columns = np.nonzero(usable[spacing // 2 :: spacing, spacing // 2 :: spacing])
    points = (np.column_stack([columns, rows]) * spacing + spacing // 2).astype(np.float32)
    if not len(points):
        return Flow(points, points, np.zeros(0, bool), np.zeros(0, bool))

    later, earlier = _grey(now.image), warp(_grey(before.image), to_before, cells)
    gain = cv2.mean(later, usable)[0] / max(cv2.mean(earlier, usable)[0], 1.0)  # the exposure may change
    earlier = cv2.convertScaleAbs(earlier, alpha=gain)
    window = (PATCH_CELLS, PATCH_CELLS)
    found, _, _ = cv2.calcOpticalFlowPyrLK(
        later, earlier, points, points.copy(), winSize=window, maxLevel=PYRAMID_LEVELS, criteria=STOP
    )
    found = np.clip(np.nan_to_num(found), 0, cells - 1)
    ours, theirs = _patches(later, points), _patches(earlier, found)
    contrast, change = (np.sqrt(np.mean(np.square(each), axis=(1, 2))) for each in (ours, ours - theirs))
    textured = (contrast >= LEAST_CONTRAST) & (_corner_strength(ours) >= LEAST_CORNER)
    same = change <= SAME_SHARE * contrast
    return Flow(points, found, textured & same, ~same & (change > LEAST_CHANGE))


def moved(matrix: Array, points: Array) -> Array:
    return points @ matrix[:, :2].T + matrix[:, 2]


def _grey(image: Image) -> Image:
    return image if image.ndim == 2 else cv2.cvtColor(image, cv2.COLOR_BGR2GRAY)


def _patches(grey: Image, centres: Array) -> Array:
    """Each less its mean."""
    where = (centres[:, None, None] + _OFFSETS).reshape(len(centres), -1, 2)
    flat = cv2.remap(
        grey.astype(np.float32), where[..., 0], where[..., 1], cv2.INTER_LINEAR, None, cv2.BORDER_REPLICATE
    )
    return (flat - flat.mean(axis=1, keepdims=True)).reshape(-1, PATCH_CELLS, PATCH_CELLS)


def _corner_strength(patches: Array) -> Array:
    across, down = np.diff(patches, axis=2)[:, 1:], np.diff(patches, axis=1)[:, :, 1:]
    xx, yy, xy = (np.mean(each, axis=(1, 2)) for each in (across**2, down**2, across * down))
    return (xx + yy) / 2 - np.hypot((xx - yy) / 2, xy)
