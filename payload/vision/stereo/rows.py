"""Measures the right camera's rotation from the pair itself: a point must lie on the same row in both views.

Points are first matched at a quarter of the size, where an error of a degree is only a few pixels, and then
followed at full size.
"""

import math
from dataclasses import dataclass

import cv2
import numpy as np

from payload.geometry.lens import Lens
from payload.records.arrays import Array, Image
from payload.vision.quantiles import median
from payload.vision.stereo import search
from payload.vision.stereo.alignment import PITCH, SEEN_IN_PAIR, homography, realign, vertical_motion
from payload.vision.stereo.rectify import RectifiedPair

COARSE_POINTS, FINE_POINTS = 100, 250
COARSE_WINDOW_PX, FINE_WINDOW_PX = 9, 15
CRITERIA = (cv2.TERM_CRITERIA_COUNT | cv2.TERM_CRITERIA_EPS, 8, 0.02)
MIN_POINTS = 20
MAX_MISFIT_OF_CONTRAST = 0.8  # noise alone gives about 1.3
MAX_SCATTER_PX = 0.5  # points that match by chance, or a wrong lens model, scatter by more
OUTLIER_SIGMAS = 3.0
SIGMA_OVER_MEDIAN = 1.48  # of the absolute value of a normal error
FIT_ROUNDS = 6
CONVERGED_OF_SCATTER = 0.25
COARSE_ROUNDS = 3
SETTLED_PX = 0.4  # the coarse match is repeated while its rows move by more
SWEEP_STEP_PX = 1.5  # the coarse match tolerates half of this
SWEEP_RAD = math.radians(4.5)
# Errors of the lens model are shared by neighbouring points, so that no number of points averages them out.
LENS_ERROR_PX, LENS_ERROR_OF_SCATTER = 0.02, 0.15
SIGNIFICANT_SIGMAS = 3.5


@dataclass(frozen=True, slots=True, eq=False)
class RowFit:
    """Pitch, toe-in, twist and zoom."""

    state: Array
    noise: Array  # covariance, from the points' scatter
    covariance: Array  # with the lens model's errors as well

    @property
    def significant_state(self) -> Array:
        """Zero where the pair does not contradict the calibration, which is then the better figure."""
        state, noise, free = self.state, self.noise, list(range(SEEN_IN_PAIR))
        while free:
            weakest = min(free, key=lambda at: state[at] ** 2 / noise[at, at])
            if state[weakest] ** 2 > SIGNIFICANT_SIGMAS**2 * noise[weakest, weakest]:
                break
            # Texture on one side of the image ties the angles together, so the others must follow.
            follow = noise[weakest] / noise[weakest, weakest]
            state, noise = state - follow * state[weakest], noise - np.outer(follow, noise[weakest])
            free.remove(weakest)
        return np.where(np.isin(range(SEEN_IN_PAIR), free), state, 0.0)


@dataclass(frozen=True, slots=True, eq=False)
class FirstLook:
    coarse_px: Array  # as `search.coarse_match` gives it
    small_right: Image  # realigned
    fit: RowFit | None  # None if the rows could not be measured


def first_look(pair: RectifiedPair, small: RectifiedPair, expected: Array) -> FirstLook:
    """`small` is the pair at a quarter of the size. The search starts from the `expected` state."""
    look = _look_from(pair, small, expected[:SEEN_IN_PAIR])
    if look.fit is not None:
        return look
    step_rad = SWEEP_STEP_PX / small.view.pinhole.fy
    steps = min(math.ceil(SWEEP_RAD / step_rad), round(len(small.left) / 4 / SWEEP_STEP_PX))
    starts = np.zeros((2 * steps + 1, SEEN_IN_PAIR))
    starts[:, PITCH] = step_rad * np.arange(-steps, steps + 1)
    best = max(starts, key=lambda start: np.count_nonzero(_coarse(small, start)[0] >= 0))
    other = _look_from(pair, small, best)
    return look if other.fit is None else other


def _coarse(small: RectifiedPair, state: Array) -> tuple[Array, Image]:
    right = realign(small.right, state, small.view.pinhole)
    return search.coarse_match(small.left, right), right


def _look_from(pair: RectifiedPair, small: RectifiedPair, state: Array) -> FirstLook:
    coarse_px, right = unaligned = _coarse(small, state)
    pinhole = small.view.pinhole
    at_corners_px = pinhole.fy * vertical_motion(*((pinhole.corners_px - pinhole.centre_px) / pinhole.fy).T)
    for _ in range(COARSE_ROUNDS):
        rough = _measure(small, state, *_points(coarse_px, COARSE_POINTS, 1), COARSE_WINDOW_PX)
        if rough is None or np.abs(at_corners_px @ (rough.state - state)).max() < SETTLED_PX:
            break
        state = rough.state
        coarse_px, right = _coarse(small, state)
    fit = _measure(pair, state, *_points(coarse_px, FINE_POINTS, search.SCALE), FINE_WINDOW_PX)
    return FirstLook(*unaligned, None) if fit is None else FirstLook(coarse_px, right, fit)


def _points(coarse_px: Array, count: int, scale: int) -> tuple[Array, Array]:
    """About `count` matched pixels, evenly spread, in both views and at `scale` times the size."""
    margin = COARSE_WINDOW_PX // 2 // scale + 2
    inner_px = coarse_px[margin:-margin, margin:-margin]
    step = max(round(math.sqrt(np.count_nonzero(inner_px >= 0) / count)), 3)
    rows, columns = np.nonzero(inner_px[::step, ::step] >= 0)
    left = np.column_stack([columns, rows]) * step + margin
    right = left - np.outer(coarse_px[left[:, 1], left[:, 0]] / search.SCALE, (1, 0))
    inside = right[:, 0] >= margin
    return (scale * left[inside]).astype(np.float32), (scale * right[inside]).astype(np.float32)


def _measure(pair: RectifiedPair, state: Array, left: Array, right: Array, window_px: int) -> RowFit | None:
    """`right` holds first guesses, in the right view as realigned by `state`."""
    if len(left) < MIN_POINTS:
        return None
    pinhole = pair.view.pinhole
    guesses = cv2.perspectiveTransform(right[None], homography(state, pinhole))[0]
    detail = _detail(pair.left, window_px)
    ends, status, misfit = cv2.calcOpticalFlowPyrLK(
        detail, _detail(pair.right, window_px), left, guesses,
        winSize=(window_px, window_px), maxLevel=0, flags=cv2.OPTFLOW_USE_INITIAL_FLOW, criteria=CRITERIA,
    )  # fmt: skip
    found = (status.ravel() > 0) & pinhole.contains(ends, window_px // 2)
    # On blank ground a point stays where it was put, and so would confirm any guess.
    contrast = cv2.blur(cv2.absdiff(detail, np.full_like(detail, 128)), (window_px, window_px))
    found &= misfit.ravel() < MAX_MISFIT_OF_CONTRAST * contrast[tuple(left.astype(int).T[::-1])]
    for unseen, points in zip(pair.unseen or (), (left, ends), strict=False):
        columns, rows = np.clip(points, 0, (pinhole.width - 1, pinhole.height - 1)).astype(int).T
        found &= unseen[rows, columns] == 0
    return fit_rows(left[found], ends[found], pinhole, state)


def fit_rows(left_px: Array, right_px: Array, pinhole: Lens, state: Array) -> RowFit | None:
    """Gauss-Newton from `state`, leaving out the points that do not fit."""
    if len(left_px) < MIN_POINTS:
        return None
    for done in range(FIT_ROUNDS):
        back = np.linalg.inv(homography(state, pinhole))
        x_px, y_px = cv2.perspectiveTransform(right_px[None].astype(float), back)[0].T
        offsets_px = y_px - left_px[:, 1]
        design = pinhole.fy * vertical_motion(
            (x_px - pinhole.cx) / pinhole.fx, (y_px - pinhole.cy) / pinhole.fy
        )
        errors_px = np.abs(offsets_px - (0 if done else median(offsets_px)))
        scatter_px = SIGMA_OVER_MEDIAN * median(errors_px)
        kept = errors_px <= OUTLIER_SIGMAS * scatter_px + LENS_ERROR_PX
        normal = design[kept].T @ design[kept]
        if kept.sum() < MIN_POINTS:
            return None
        inverse = np.linalg.inv(normal + np.eye(SEEN_IN_PAIR))  # points in one line leave an angle unknown
        change = inverse @ design[kept].T @ offsets_px[kept]
        state = state + change
        if done and np.abs(design @ change).max() < CONVERGED_OF_SCATTER * scatter_px:
            break
    if scatter_px > MAX_SCATTER_PX:
        return None
    noise = (scatter_px**2 + LENS_ERROR_PX**2) * inverse
    shared_px = math.hypot(LENS_ERROR_PX, LENS_ERROR_OF_SCATTER * scatter_px)
    return RowFit(state, noise, noise + shared_px**2 * kept.sum() * inverse)


def _detail(image: Image, window_px: int) -> Image:
    """The image without its exposure: texture about mid-grey, at a standard contrast."""
    mean = cv2.blur(image, (window_px, window_px))
    gain = 16 / max(cv2.norm(image, mean, cv2.NORM_L1) / image.size, 1)
    return cv2.addWeighted(cv2.GaussianBlur(image, (3, 3), 0), gain, mean, -gain, 128)
