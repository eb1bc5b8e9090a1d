"""Sub-pixel matching of all a keyframe's features about a guess, and the test of whether they agree."""

from dataclasses import dataclass

import numpy as np

from payload.records.arrays import Array, Image
from payload.vision.tracking.kernels import SCORE, measure, workspace
from payload.vision.tracking.keyframe import Keyframe, crop, smooth
from payload.vision.tracking.motion import fit_motion
from payload.vision.tracking.search import SearchArea

SURE_SCORE = 0.8  # below it, the sub-pixel steps may have started outside their basin
REACH_PX = 5
MAX_PASSES = 4
SETTLED_WARP = 0.03  # a smaller change of scale or angle leaves the templates as good as they were
MAX_WARP_CHANGE = 0.3
LEAST_COHERENCE = {1: 0.96, 2: 0.92, 3: 0.87, 4: 0.82}  # fewer features must each match better
MAJORITY = 0.6
MINORITY_SLACK = 0.025  # a minority must match nearly as well as they did when the rest agreed


@dataclass(frozen=True, slots=True, eq=False)
class Fit:
    point_px: Array
    image_from_key: Array
    scores: dict[int, float]  # of the features that agree
    in_frame: int  # how many of the proven features could have

    @property
    def coherence(self) -> float:
        return sum(self.scores.values()) / len(self.scores)


class Patches:
    """Holds the buffers for templates of one size."""

    def __init__(self, size: int) -> None:
        self.size = size
        self._bordered = np.empty((size + 2, size + 2), np.float32)
        self._work = workspace(size)

    def fit(self, key: Keyframe, grey: Image, point_px: Array, warp: Array, quorum: int) -> Fit | None:
        """None unless most of the features agree, or at least `quorum` that match well."""
        offsets_px = key.offsets_px @ warp.T
        extent_px = max(map(abs, offsets_px.ravel().tolist()))
        part, origin_px = crop(grey, point_px, 1.05 * extent_px + self.size / 2 + REACH_PX + 2)
        if not part.size:
            return None
        part, point_px = smooth(part), point_px - origin_px
        for _ in range(MAX_PASSES):
            found = self._measure(key, part, point_px + offsets_px, inverse(warp))
            terms, agree = fit_motion(offsets_px, found)
            point_px, (zoom, turn, squeeze, shear) = terms[:2], terms[2:6].tolist()
            change = max(abs(zoom), abs(turn), abs(squeeze), abs(shear))
            agreeing = [n for n, agrees in enumerate(agree.tolist()) if agrees]
            if not agreeing or change > MAX_WARP_CHANGE:
                return None
            warp = np.array(((1 + zoom + squeeze, shear - turn), (shear + turn, 1 + zoom - squeeze))) @ warp
            if change < SETTLED_WARP:
                break
            offsets_px = key.offsets_px @ warp.T

        scores = found[:, SCORE].tolist()
        point_px, in_frame = point_px + origin_px, len(key.proven)
        if len(agreeing) < in_frame:
            positions_px = (point_px + key.offsets_px[list(key.proven)] @ warp.T).tolist()
            in_frame = sum(inside(grey, x, y, self.size / 2 + 1) for x, y in positions_px)
        fit = Fit(point_px, warp, {n: scores[n] for n in agreeing}, in_frame)
        return fit if _convinces(fit, key, quorum) and inside(grey, *fit.point_px.tolist()) else None

    def _measure(self, key: Keyframe, smoothed: Image, guesses_px: Array, key_from_image: Array) -> Array:
        """A row of measurements for each feature. Those not at their guesses are looked for nearby."""
        key_px, found = key.point_px + key.offsets_px, np.zeros((len(guesses_px), 4))
        found[:, :2] = guesses_px
        measure(key.levels[0], key_px, key_from_image, smoothed, self._bordered, self._work, found)
        scores = found[:, SCORE].tolist()
        if max(scores) < SURE_SCORE:
            return found  # not even the feature that led here matches
        for n, score in enumerate(scores):
            if score < SURE_SCORE and n in key.proven:
                area = SearchArea.around(smoothed, guesses_px[n], REACH_PX, 0)
                for peak_px in area.peaks(key, key.offsets_px[n], key_from_image)[:1]:
                    found[n] = *peak_px, 0, 0
                    row_px, row = key_px[n : n + 1], found[n : n + 1]
                    measure(key.levels[0], row_px, key_from_image, smoothed, self._bordered, self._work, row)
        return found


def _convinces(fit: Fit, key: Keyframe, quorum: int) -> bool:
    """A few features can agree by chance on streaky or smooth ground, so fewer must each match better."""
    count, coherence = len(fit.scores), fit.coherence
    if coherence < LEAST_COHERENCE.get(count, 0):
        return False
    if count > MAJORITY * len(key.proven) or count >= max(fit.in_frame, quorum):
        return True
    usual = sum(key.proven.get(n, 1.0) for n in fit.scores) / count
    return count >= quorum and coherence >= usual - MINORITY_SLACK


def inside(grey: Image, x: float, y: float, margin_px: float = 0.0) -> bool:
    height, width = grey.shape
    return margin_px <= x + 0.5 <= width - margin_px and margin_px <= y + 0.5 <= height - margin_px


def inverse(warp: Array) -> Array:
    (a, b), (c, d) = warp.tolist()
    scale = 1 / (a * d - b * c)
    return np.array(((d * scale, -b * scale), (-c * scale, a * scale)))
