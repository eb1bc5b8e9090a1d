"""Fits a lens to views of a flat board (Zhang's method, by OpenCV), and checks that they determine it."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import cv2
import numpy as np

from payload.calibration.boards import Board, BoardView, skip
from payload.errors import InputError
from payload.geometry.lens import Lens, LensModel
from payload.geometry.rotations import from_rotation_vector
from payload.records.arrays import Array

MIN_VIEWS = 5
MIN_TILT_SPREAD_DEG = 10.0  # between the two boards that differ most
MAX_FOCAL_SIGMA = 0.02  # as a share of the focal length
MAX_RMS_PER_WIDTH = 0.002
STRAY_RATIO, STRAY_FLOOR_PX = 3.0, 0.6  # a view is dropped at this many times the median error
FISHEYE_GUESSES_DEG = (180, 140, 100, 70)  # across the picture; OpenCV's fit needs a near start


@dataclass(frozen=True, slots=True, eq=False)
class LensFit:
    lens: Lens
    views: Sequence[BoardView]
    poses: Array  # a row for each view: the board's rotation vector and origin in the camera's axes
    errors_px: Array  # RMS, by view
    focal_sigma: float  # as a share of the focal length

    @property
    def rms_px(self) -> float:
        return rms(self.errors_px)

    @property
    def reach(self) -> float:
        """How far out the boards went, where 1 is the picture's corner."""
        pixels = np.concatenate([view.pixels for view in self.views]) - self.lens.centre_px
        return float(np.linalg.norm(pixels, axis=1).max() / np.linalg.norm(self.lens.centre_px))


def rms(values: Array) -> float:
    return float(np.sqrt(np.mean(np.square(values))))


def worst_stray(errors_px: Array) -> int | None:
    limit_px = max(STRAY_RATIO * float(np.median(errors_px)), STRAY_FLOOR_PX)
    return int(errors_px.argmax()) if errors_px.max() > limit_px else None


def check_error(rms_px: float, lens: Lens, advice: str) -> None:
    if not rms_px <= MAX_RMS_PER_WIDTH * max(lens.width, lens.height):
        raise InputError(f"the best fit misses the board's points by {rms_px:.1f} px RMS; {advice}")


def fit_lens(views: Sequence[BoardView], board: Board, model: LensModel) -> LensFit:
    kept = list(views)
    while True:
        if len(kept) < MIN_VIEWS:
            raise InputError(f"a lens needs {MIN_VIEWS} usable pictures of the board, and has {len(kept)}")
        fit = _fit(kept, board, model)
        if (stray := worst_stray(fit.errors_px)) is None:
            break
        skip(kept.pop(stray).path, f"it misses the fit by {fit.errors_px[stray]:.1f} px; blurred or bent?")
    check_error(fit.rms_px, fit.lens, "keep the board flat and the focus fixed, or try --fisheye")
    normals = np.array([from_rotation_vector(pose[:3])[:, 2] for pose in fit.poses])
    spread_deg = math.degrees(math.acos(min(np.abs(normals @ normals.T).min(), 1.0)))
    if spread_deg < MIN_TILT_SPREAD_DEG or not fit.focal_sigma <= MAX_FOCAL_SIGMA:
        raise InputError(
            "these pictures do not determine the focal length; fill more of the picture with the board, "
            "and tilt it by 20 to 45 degrees in different directions"
        )
    return fit


def _fit(views: Sequence[BoardView], board: Board, model: LensModel) -> LensFit:
    guesses_deg = FISHEYE_GUESSES_DEG if model is LensModel.FISHEYE else (None,)
    fits = []
    for guess_deg in guesses_deg:
        try:
            matrix, terms, turns, origins = _solve(views, board.points_m, guess_deg)
            lens = Lens.from_matrix(*views[0].size, matrix, terms, model)
        except (cv2.error, InputError):
            continue
        poses = np.hstack([np.reshape(turns, (-1, 3)), np.reshape(origins, (-1, 3))])
        fits.append(_judged(lens, views, poses, board.points_m))
    if not fits:
        raise InputError("no lens fits these pictures; tilt the board in different directions")
    return min(fits, key=lambda fit: np.nan_to_num(fit.rms_px, nan=math.inf))


def _solve(views: Sequence[BoardView], points_m: Array, fisheye_guess_deg: float | None) -> Sequence[Array]:
    width, height = size = views[0].size
    if fisheye_guess_deg is None:
        pixels = [view.pixels.astype(np.float32) for view in views]
        points = [points_m.astype(np.float32)] * len(views)
        return cv2.calibrateCamera(points, pixels, size, np.eye(3), np.zeros(5))[1:]  # type: ignore[return-value]
    focal_px = width / math.radians(fisheye_guess_deg)
    guess = np.array([[focal_px, 0, width / 2], [0, focal_px, height / 2], [0, 0, 1]])
    names = cv2.fisheye if hasattr(cv2.fisheye, "CALIB_FIX_SKEW") else cv2  # OpenCV 5 moved the flags
    flags = names.CALIB_USE_INTRINSIC_GUESS | names.CALIB_RECOMPUTE_EXTRINSIC | names.CALIB_FIX_SKEW
    points, pixels = [points_m[None]] * len(views), [view.pixels[None] for view in views]
    return cv2.fisheye.calibrate(points, pixels, size, guess, np.zeros(4), flags=flags)[1:]  # type: ignore[return-value]


def _judged(lens: Lens, views: Sequence[BoardView], poses: Array, points_m: Array) -> LensFit:
    errors_px, by_lens_alone = [], []
    for view, pose in zip(views, poses, strict=True):
        pixels, by_lens, by_pose = _projected(lens, pose, points_m)
        errors_px.append(rms(np.linalg.norm(pixels - view.pixels, axis=1)))
        basis = np.linalg.qr(by_pose)[0]
        # The part that no movement of the board can imitate.
        by_lens_alone.append(by_lens - basis @ (basis.T @ by_lens))
    focal, others = np.hsplit(np.nan_to_num(np.vstack(by_lens_alone)), [1])
    unique = np.linalg.norm(focal - others @ np.linalg.lstsq(others, focal, rcond=None)[0])
    focal_sigma = rms(np.array(errors_px)) / math.sqrt(2) / max(float(unique), 1e-12) / lens.fx
    return LensFit(lens, tuple(views), poses, np.array(errors_px), focal_sigma)


def _projected(lens: Lens, pose: Array, points_m: Array) -> tuple[Array, Array, Array]:
    """Pixels, and their derivatives by the lens's numbers (fx first) and by the board's pose."""
    arguments = points_m[None], pose[:3].copy(), pose[3:].copy(), lens.matrix, np.array(lens.distortion)
    if lens.model is LensModel.FISHEYE:
        pixels, jacobian = cv2.fisheye.projectPoints(*arguments)
        return pixels.reshape(-1, 2), jacobian[:, :8], jacobian[:, 8:14]
    pixels, jacobian = cv2.projectPoints(*arguments)
    return pixels.reshape(-1, 2), jacobian[:, 6:], jacobian[:, :6]
