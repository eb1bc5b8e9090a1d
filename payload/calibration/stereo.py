"""Fits each lens of a stereo pair, and then where the second camera sits."""

import re
from collections.abc import Sequence
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np
from scipy.optimize import least_squares
from scipy.spatial.transform import Rotation

from payload.adapters.formats.lens.lens_file import BASELINE_RANGE_M
from payload.calibration.boards import Board, BoardView, find_boards, skip
from payload.calibration.lens import MIN_VIEWS, LensFit, check_error, fit_lens, rms, worst_stray
from payload.errors import InputError
from payload.geometry.lens import LensModel, StereoRig
from payload.records.arrays import Array

SIDE_WORD = re.compile("left|right")
UNSEEN_PX = 1e4  # the error of a point that a trial puts behind a camera

Pair = tuple[Path, Path]


@dataclass(frozen=True, slots=True, eq=False)
class StereoFit:
    rig: StereoRig
    left: LensFit
    right: LensFit
    pairs: int
    rms_px: float


def split_sides(pictures: Sequence[Path]) -> tuple[list[Path], list[Path]]:
    left, right = ([path for path in pictures if side in path.name.lower()] for side in ("left", "right"))
    if not (left and right) or set(left) & set(right):
        raise InputError(
            "in one folder, name the pictures like left01.jpg and right01.jpg; or give two folders"
        )
    return left, right


def pair_up(left: Sequence[Path], right: Sequence[Path]) -> list[Pair]:
    """By name apart from "left" and "right", or else by the last number in it."""

    def name(path: Path) -> str:
        return SIDE_WORD.sub("", path.stem.lower())

    def number(path: Path) -> str:
        return "".join(re.findall(r"\d+", path.stem)[-1:]).lstrip("0")

    for key in (name, number):
        partners = {key(path): path for path in right}
        if len(partners) == len(right) and len(set(map(key, left))) == len(left):
            pairs = [(path, partners[key(path)]) for path in left if key(path) in partners]
            if pairs:
                return pairs
    raise InputError("no left picture has the name or number of a right one, so they cannot be paired")


def fit_stereo(left: Sequence[Path], right: Sequence[Path], board: Board, model: LensModel) -> StereoFit:
    """A picture with no partner is still used for its own camera's lens."""
    pairs = pair_up(left, right)
    left_views, right_views = find_boards(left, board), find_boards(right, board)
    if left_views[0].size != right_views[0].size:
        raise InputError("the two cameras' pictures must be of one size")
    fits = (
        fit_lens(left_views, board, model),
        fit_lens(_numbered_alike(right_views, left_views, pairs, board), board, model),
    )
    indices = [{view.path: index for index, view in enumerate(fit.views)} for fit in fits]
    kept = [
        (indices[0][one], indices[1][other])
        for one, other in pairs
        if one in indices[0] and other in indices[1]
    ]
    while True:
        if len(kept) < MIN_VIEWS:
            raise InputError(f"a rig needs {MIN_VIEWS} pairs that both show the board, and has {len(kept)}")
        rig, errors_px = _fit_rig(*fits, np.array(kept), board.points_m)
        if (stray := worst_stray(errors_px)) is None:
            break
        skip(fits[0].views[kept.pop(stray)[0]].path, "the board moved between it and its partner")
    check_error(rms(errors_px), rig.left, "each pair must be taken at one moment, on a rigid bar")
    if not BASELINE_RANGE_M[0] <= rig.baseline_m <= BASELINE_RANGE_M[1]:
        raise InputError(
            f"the cameras come out {rig.baseline_m:.4f} m apart; check --spacing-mm, "
            "and that the two sets of pictures differ"
        )
    if rig.right_in_left_m[0] < -0.5 * rig.baseline_m:
        raise InputError("the second camera is to the left of the first; swap them")
    return StereoFit(rig, *fits, len(kept), rms(errors_px))


def _numbered_alike(
    right: Sequence[BoardView], left: Sequence[BoardView], pairs: Sequence[Pair], board: Board
) -> list[BoardView]:
    """Both cameras are the same way up, so the right numbering of the points runs the same way in both."""
    left_pixels = {view.path: view.pixels - view.pixels.mean(axis=0) for view in left}
    partner = {other: left_pixels[one] for one, other in pairs if one in left_pixels}

    def renumbered(view: BoardView) -> BoardView:
        best = max(board.orderings(view.pixels), key=lambda pixels: (pixels * partner[view.path]).sum())
        return replace(view, pixels=best)

    return [renumbered(view) if view.path in partner else view for view in right]


def _fit_rig(left: LensFit, right: LensFit, pairs: Array, points_m: Array) -> tuple[StereoRig, Array]:
    """The rig and each pair's RMS error. OpenCV's own fit differs by lens model and by release."""
    boards, from_right = left.poses[pairs[:, 0]], right.poses[pairs[:, 1]]
    turns = Rotation.from_rotvec(from_right[:, :3]) * Rotation.from_rotvec(boards[:, :3]).inv()
    centres_m = boards[:, 3:] - turns.inv().apply(from_right[:, 3:])
    start = np.concatenate([np.median(np.hstack([turns.as_rotvec(), centres_m]), axis=0), boards.ravel()])
    seen = np.array([(left.views[one].pixels, right.views[other].pixels) for one, other in pairs])

    def misses_px(values: Array) -> Array:
        poses = values.reshape(-1, 6)
        matrices = Rotation.from_rotvec(poses[:, :3]).as_matrix()
        in_left = points_m @ matrices[1:].transpose(0, 2, 1) + poses[1:, None, 3:]
        in_right = (in_left - poses[0, 3:]) @ matrices[0].T
        pixels = np.stack([left.lens.project(in_left), right.lens.project(in_right)], axis=1)
        return np.nan_to_num(pixels - seen, nan=UNSEEN_PX).ravel()

    depends = np.hstack([np.ones((len(pairs), 1), bool), np.eye(len(pairs), dtype=bool)])
    sparsity = depends.repeat(seen[0].size, axis=0).repeat(6, axis=1)
    found = least_squares(misses_px, start, jac_sparsity=sparsity, x_scale="jac", loss="soft_l1", max_nfev=40)
    rig = StereoRig(left.lens, right.lens, Rotation.from_rotvec(found.x[:3]).as_matrix(), found.x[3:6])
    return rig, np.sqrt(2 * np.square(found.fun).reshape(len(pairs), -1).mean(axis=1))
