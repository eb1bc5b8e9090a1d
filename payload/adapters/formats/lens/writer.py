"""Writes lenses and stereo rigs as OpenCV's YAML, which both OpenCV and `lens_file` read."""

from collections.abc import Mapping
from pathlib import Path

import numpy as np
from numpy.typing import ArrayLike

from payload.adapters.files import replace_keeping_backup
from payload.geometry.lens import Lens, LensModel, StereoRig

VERSION = 1
MODEL_NAMES = {LensModel.PINHOLE: "plumb_bob", LensModel.FISHEYE: "equidistant"}


def save_lens(path: Path, lens: Lens, rms_px: float) -> None:
    _save(path, lens, rms_px, {"camera_matrix": lens.matrix, "distortion_coefficients": [lens.distortion]})


def save_stereo_rig(path: Path, rig: StereoRig, rms_px: float) -> None:
    matrices: dict[str, ArrayLike] = {
        "M1": rig.left.matrix,
        "D1": [rig.left.distortion],
        "M2": rig.right.matrix,
        "D2": [rig.right.distortion],
        "R": rig.right_from_left,
        "T": (-rig.right_from_left @ rig.right_in_left_m)[:, None],
    }
    _save(path, rig.left, rms_px, matrices)


def _save(path: Path, lens: Lens, rms_px: float, matrices: Mapping[str, ArrayLike]) -> None:
    lines = [
        "%YAML:1.0",
        "---",
        f"payload_lens_version: {VERSION}",
        f"image_width: {lens.width}",
        f"image_height: {lens.height}",
        f"distortion_model: {MODEL_NAMES[lens.model]}",
        f"rms_px: {rms_px:.4f}",
    ]
    for name, values in matrices.items():
        matrix = np.asarray(values, float)
        lines += [
            f"{name}: !!opencv-matrix",
            f"   rows: {matrix.shape[0]}",
            f"   cols: {matrix.shape[1]}",
            "   dt: d",
            f"   data: [{', '.join(f'{value:.12e}' for value in matrix.ravel())}]",
        ]
    replace_keeping_backup(path, "\n".join(lines) + "\n")
