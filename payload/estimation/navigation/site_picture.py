"""The position in the last metre, from the whole view matched against one picture of the site.

So low, a small patch cannot be tracked for long: it leaves the view, grass bends in the rotor wash, and the
edge of the aircraft's shadow is the strongest feature there is. Each change of patch would add to the drift.
"""

import math

import cv2
import numpy as np

from payload.estimation.navigation.anchor import AnchorFrame, reach_level
from payload.geometry.lens import Lens
from payload.records.arrays import Array
from payload.vision.change.ground_view import Square, look_down
from payload.vision.tracking.tracker import as_grey

TAKEN_AT_M = (1.5, 2.2)  # heights of the camera
USED_AT_M = (0.12, 1.1)
CELL_M, PICTURE_REACH_M = 0.012, 1.1
MOST_VIEW_REACH_M, SEARCH_M = 0.33, 0.2
HEIGHT_ERRORS_M = (0.0, -0.06, 0.06)  # tried in turn, since they change the scale noticeably here
DETAIL_CELLS = 3.0
LEAST_CELLS = 100
LEAST_SCORE, LEAST_LEAD = 0.45, 0.1  # of the best match, and over the best that is elsewhere
PEAK_CELLS = 4


class SitePicture:
    def __init__(self, lens: Lens) -> None:
        self._lens = lens
        self._picture: tuple[Square, Array] | None = None

    def forget(self) -> None:
        self._picture = None

    def remember(self, sight: AnchorFrame, site_ned_m: Array) -> None:
        """Offer each frame whose position has just been fixed."""
        height_m = site_ned_m[2] - sight.camera.position_ned_m[2]
        if height_m > TAKEN_AT_M[1]:
            self.forget()
        elif height_m >= TAKEN_AT_M[0] and self._picture is None:
            square = Square.around(site_ned_m, PICTURE_REACH_M, CELL_M)
            self._picture = square, self._texture(sight, square)

    def correction_ne_m(self, sight: AnchorFrame, site_ned_m: Array) -> Array | None:
        """What to add to the camera's position; None if it is too high, or there is no clear match."""
        reach = reach_level(self._lens, self._lens.centre_px, sight.camera, site_ned_m[2])
        if self._picture is None or reach is None or not USED_AT_M[0] <= reach[2] <= USED_AT_M[1]:
            return None
        (whole, picture), margin = self._picture, round(SEARCH_M / CELL_M)
        half_view_m = reach[2] * max(self._lens.width, self._lens.height) / 2 / self._lens.focal_px
        half = math.ceil(min(half_view_m, MOST_VIEW_REACH_M) / CELL_M)
        x, y = np.rint(whole.to_cells((sight.camera.position_ned_m + reach)[:2])).astype(int) - half
        if min(x, y) < margin or max(x, y) + 2 * half + margin >= whole.cells:
            return None
        window = picture[y - margin : y + 2 * half + margin + 1, x - margin : x + 2 * half + margin + 1]
        corner_ne_m = whole.to_ne_m(np.array((x, y)))
        views = (
            self._texture(sight, Square(corner_ne_m, CELL_M, 2 * half + 1, float(site_ned_m[2]) + error_m))
            for error_m in HEIGHT_ERRORS_M
        )
        peak = _clear_peak(max((_scores(window, view) for view in views), key=np.max))
        return None if peak is None else CELL_M * (peak - margin)

    def _texture(self, sight: AnchorFrame, square: Square) -> Array:
        """Fine detail from -1 to 1, so that a shadow's edge counts no more than a tuft; 0 where unseen."""
        assert sight.frame.image is not None
        view = look_down(as_grey(sight.frame.image), 0.0, self._lens, sight.camera, square, None)
        levels = np.log1p(view.image.astype(np.float32))
        detail = levels - cv2.GaussianBlur(levels, (0, 0), DETAIL_CELLS)
        usual = float(np.median(np.abs(detail[view.seen > 0]))) if view.seen.any() else 0.0
        return np.tanh(detail / np.float32(max(usual, 1e-3))) * view.seen


def _scores(window: Array, view: Array) -> Array:
    """The correlation at each offset, taking the picture to have as much contrast as the view."""
    return cv2.matchTemplate(window, view, cv2.TM_CCORR) / max(float(np.square(view).sum()), LEAST_CELLS)


def _clear_peak(scores: Array) -> Array | None:
    """Its x and y to a fraction of a cell. Paving that repeats has several, and so gives none."""
    _, best, _, (x, y) = cv2.minMaxLoc(scores)
    others = cv2.circle(scores.copy(), (x, y), PEAK_CELLS, (-1.0,), -1)
    if (
        best < LEAST_SCORE
        or best - others.max() < LEAST_LEAD
        or not 0 < min(x, y) <= max(x, y) < len(scores) - 1
    ):
        return None
    lines = scores[y, x - 1 : x + 2], scores[y - 1 : y + 2, x]
    return np.array((x, y)) + [
        (after - before) / max(2 * (2 * at - before - after), 1e-9) for before, at, after in lines
    ]
