"""Follows the small piece of surface at the point itself, whose look changes with the viewpoint.

A roof, a tree or a person does not move with the ground around it, and no warp of one picture keeps matching
it. So this template is renewed as it ages. Each renewal adds a little drift, so the tracker uses it only
where the ground around the point cannot serve.
"""

import math
from dataclasses import dataclass

import numpy as np

from payload.records.arrays import Array, Image
from payload.vision.tracking.keyframe import FRESH_SCORE, take_keyframe
from payload.vision.tracking.patches import Fit, Patches, inverse
from payload.vision.tracking.search import SearchArea

TEMPLATE_PX, PITCH_PX = 11, 3.0
QUORUM = 3
PEAKS_TRIED = 2
MISSING_SCORE = 0.6  # of a feature that does not agree
AGED_FALL = 0.05  # of the mean score, since the template was new
SUDDEN_FALL = 0.15  # in one frame. A viewpoint changes the look gradually, so this is something else


@dataclass(frozen=True, slots=True, eq=False)
class Sighting:
    fit: Fit
    change: Array  # 2x2: how offsets have turned and stretched since the last sighting
    is_aged: bool


class Surface:
    def __init__(self, grey: Image, point_px: Array) -> None:
        self._patches = Patches(TEMPLATE_PX)
        self.renew(grey, point_px)

    def renew(self, grey: Image, point_px: Array) -> None:
        self._key = take_keyframe(grey, point_px, TEMPLATE_PX, np.eye(2), PITCH_PX)
        self._warp = np.eye(2)
        self._scores: tuple[float, float] | None = None  # the best and the last with this template

    def find(self, grey: Image, centre_px: Array, reach_px: float, change: Array) -> Sighting | None:
        """The match nearest to the centre. `change` is the one that is expected."""
        key, warp = self._key, change @ self._warp
        if not key.proven:
            return None
        peaks_px = SearchArea.around(grey, centre_px, reach_px, 1).peaks(key, np.zeros(2), inverse(warp))
        guesses_px = [*sorted(peaks_px, key=lambda peak: math.dist(peak, centre_px))[:PEAKS_TRIED], centre_px]
        fit = next(filter(None, (self._patches.fit(key, grey, px, warp, QUORUM) for px in guesses_px)), None)
        score = sum(fit.scores.get(n, MISSING_SCORE) for n in key.proven) / len(key.proven) if fit else 0.0
        best, last = self._scores or (score, FRESH_SCORE)
        if fit is None or score < last - SUDDEN_FALL:
            self._warp = warp
            return None
        self._scores = max(best, score), score
        change, self._warp = fit.image_from_key @ inverse(self._warp), fit.image_from_key
        return Sighting(fit, change, is_aged=score < best - AGED_FALL)
