"""Stereo pairs with a known disparity, OpenCV's SGBM set up fairly, and one score for both matchers."""

import itertools
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path

import cv2
import numpy as np

from payload.records.arrays import Array, Image
from payload.vision.stereo import disparity

# Middlebury's folder: left, right and truth, the truth's scale, and the disparities searched.
MIDDLEBURY = {
    "tsukuba": (("imL", "imR", "groundtruth"), 16, 16),
    "venus": (("imL", "imR", "groundtruth"), 8, 32),
    "teddy": (("imL", "imR", "groundtruth"), 4, 64),
    "cones": (("imL", "imR", "groundtruth"), 4, 64),
    "cloth3": (("view1", "view5", "disp1"), 2, 96),
}
WRONG_PX = 2.0
THREE_WAY = cv2.STEREO_SGBM_MODE_SGBM_3WAY


@dataclass(frozen=True)
class SgbmSetup:
    """The defaults are those that OpenCV's manual advises."""

    mode: int = THREE_WAY
    block_px: int = 5
    step_penalty: int = 8  # P1 for each pixel of the block. P2 is four times as much
    checks: bool = True  # uniqueness, left-right and speckles


# A missing pixel scores as a wrong one, so SGBM does best with its checks off, answering everywhere.
SGBM_SETUPS = tuple(
    SgbmSetup(mode, block_px, penalty, checks=False)
    for mode, block_px, penalty in itertools.product(
        (THREE_WAY, cv2.STEREO_SGBM_MODE_SGBM, cv2.STEREO_SGBM_MODE_HH), (3, 5), (4, 8, 16)
    )
)
FASTEST_SGBM = SgbmSetup(block_px=3, checks=False)


@dataclass(frozen=True, eq=False)
class Sample:
    name: str
    left: Image
    right: Image
    disparities: int
    truth_px: Array | None = None  # 0 where unknown
    scored: Array | None = None  # the pixels that both cameras see

    def ours(self, threads: int = 1) -> Array:
        return disparity(self.left, self.right, self.disparities, threads=threads)

    def sgbm(self, setup: SgbmSetup) -> Callable[[], Array]:
        """In sixteenths of a pixel. The images are padded, or it would leave their left columns blank."""
        step = setup.step_penalty * setup.block_px**2
        matcher = cv2.StereoSGBM.create(
            0, self.disparities, setup.block_px, P1=step, P2=4 * step, mode=setup.mode,
            disp12MaxDiff=1 if setup.checks else self.disparities, uniquenessRatio=10 * setup.checks,
            speckleWindowSize=100 * setup.checks, speckleRange=2,
        )  # fmt: skip
        left, right = (
            cv2.copyMakeBorder(image, 0, 0, self.disparities, 0, cv2.BORDER_REPLICATE)
            for image in (self.left, self.right)
        )
        return lambda: matcher.compute(left, right)[:, self.disparities :]

    def bad_percent(self, found_px: Array, wrong_px: float = WRONG_PX) -> float:
        """Of the pixels that both cameras see: wrong by more than `wrong_px`, or missing."""
        assert self.truth_px is not None
        good = (np.abs(found_px - self.truth_px) <= wrong_px) & (found_px >= 0)
        return 100 * (1 - float(good[self.scored].mean()))


def seen_by_both(truth_px: Array) -> Array:
    """Pixels whose match lies in the right image, and is not covered there by a nearer surface."""
    there = np.where(truth_px > 0, np.arange(truth_px.shape[1]) - truth_px, np.inf)
    leftmost_onwards = np.minimum.accumulate(there[:, ::-1], axis=1)[:, ::-1]
    return (there >= 0) & (there < leftmost_onwards + 0.5)


def middlebury_pairs(data: Path) -> list[Sample]:
    """Scored on Middlebury's own mask of unoccluded pixels, where a pair has one."""
    samples = []
    for name, (files, scale, disparities) in MIDDLEBURY.items():
        paths = [data / "stereo" / "pairs" / name / f"{file}.png" for file in (*files, "nonocc")]
        left, right, truth, mask = (
            cv2.imread(str(path), cv2.IMREAD_GRAYSCALE) if path.is_file() else None for path in paths
        )
        if left is not None and right is not None and truth is not None:
            scored = seen_by_both(truth / scale) if mask is None else (mask == 255) & (truth > 0)
            samples.append(Sample(name, left, right, disparities, truth / scale, scored))
    return samples
