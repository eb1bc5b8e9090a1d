"""A kept picture of the ground round the point, and the features in it that are worth matching."""

import math
from dataclasses import dataclass

import cv2
import numpy as np

from payload.records.arrays import Array, Image

PITCH_TEMPLATES = 2.3  # from the point to its neighbours, so that one occlusion spares some
LEAST_PITCH_PX = 48.0
MAX_PITCH_SHARE = 0.2  # of the frame's shorter side, so that they stay in it as the ground grows
MIN_STRENGTH = 0.02  # the weaker direction's mean squared gradient, in grey levels a pixel
STRONG_SHARE = 0.02  # of the best feature's strength; a weaker one may be sensor noise
FRESH_SCORE = 0.98  # expected of a feature that has not been matched yet
FEW_FEATURES = 5
MAX_FEATURES = 9
SPARE_SPACING_PX = 8
CELLS = ((0, 0), (-1, -1), (1, 1), (1, -1), (-1, 1), (0, -1), (0, 1), (-1, 0), (1, 0))


@dataclass(frozen=True, slots=True, eq=False)
class Keyframe:
    levels: tuple[Image, ...]  # smoothed, then at half and quarter size
    point_px: Array
    offsets_px: Array  # of the features from the point, the nearest first
    proven: dict[int, float]  # the usual score of each feature known to be more than noise
    key_from_first: Array  # 2x2: how the first frame's ground is stretched and turned here


def crop(grey: Image, centre_px: Array, reach_px: float) -> tuple[Image, Array]:
    """The part of a square that lies inside the image, and its top-left pixel."""
    x, y = centre_px.tolist()
    left, top = max(round(x - reach_px), 0), max(round(y - reach_px), 0)
    right, bottom = max(round(x + reach_px) + 1, 0), max(round(y + reach_px) + 1, 0)
    return grey[top:bottom, left:right], np.array((left, top), dtype=float)


def smooth(grey: Image) -> Image:
    """Widens the basin of the gradient steps, and quietens noise and aliasing."""
    return cv2.GaussianBlur(grey, (5, 5), 0)


def take_keyframe(
    grey: Image, point_px: Array, template_px: int, key_from_first: Array, pitch_px: float | None = None
) -> Keyframe:
    if pitch_px is None:
        pitch_px = min(max(PITCH_TEMPLATES * template_px, LEAST_PITCH_PX), MAX_PITCH_SHARE * min(grey.shape))
    part, origin_px = crop(grey, point_px, 2 * pitch_px + 2 * template_px)
    levels = [smooth(part), cv2.pyrDown(part)]
    levels.append(cv2.pyrDown(levels[1]))
    offsets_px, proven = pick_features(levels[0], point_px - origin_px, template_px, pitch_px)
    return Keyframe(tuple(levels), point_px - origin_px, offsets_px, proven, key_from_first)


def pick_features(
    smoothed: Image, point_px: Array, template_px: int, pitch_px: float
) -> tuple[Array, dict[int, float]]:
    """The best corner near the point and in each cell round it, by Shi and Tomasi's measure.

    Where most cells are blank, the best corners anywhere in reach make up the number.
    Returns their offsets from the point, and the score expected of each strong one.
    """
    strength = _corner_strength(smoothed, template_px)
    picks = []
    for cell in CELLS:
        play_px = pitch_px / (3 if any(cell) else 6)
        picks.append(_strongest(*crop(strength, point_px + pitch_px * np.array(cell), play_px)))
    strong = max(MIN_STRENGTH, STRONG_SHARE * max(pick[0] for pick in picks))
    picks = [pick for pick in picks if pick[0] >= MIN_STRENGTH]

    if sum(pick[0] >= strong for pick in picks) < FEW_FEATURES:
        for _, x, y in picks:
            cv2.circle(strength, (int(x), int(y)), SPARE_SPACING_PX, (0.0,), -1)
        for _ in range(MAX_FEATURES - sum(pick[0] >= strong for pick in picks)):
            best, x, y = _strongest(strength, np.zeros(2))
            if best < strong:
                break
            picks.append((best, x, y))
            cv2.circle(strength, (int(x), int(y)), SPARE_SPACING_PX, (0.0,), -1)

    picks.sort(key=lambda pick: math.dist(pick[1:], point_px))
    offsets_px = np.array(picks).reshape(-1, 3)[:, 1:] - point_px
    return offsets_px, {n: FRESH_SCORE for n, pick in enumerate(picks) if pick[0] >= strong}


def _corner_strength(smoothed: Image, template_px: int) -> Array:
    """The smaller eigenvalue of the gradients' covariance; zero where a template would leave the image."""
    block = template_px // 2 | 1  # less than the template, so that the corner lies near its middle
    strength = cv2.cornerMinEigenVal(smoothed, block) * (255**2 / 4)
    margin = template_px // 2 + 3
    strength[:margin] = strength[-margin:] = strength[:, :margin] = strength[:, -margin:] = 0
    return strength


def _strongest(strength: Array, origin_px: Array) -> tuple[float, float, float]:
    if not strength.size:
        return 0.0, 0.0, 0.0
    _, best, _, (x, y) = cv2.minMaxLoc(strength)
    return best, x + origin_px[0], y + origin_px[1]
