"""What every kind of lens file is read into."""

from dataclasses import dataclass, replace

from numpy.typing import ArrayLike

from payload.errors import InputError
from payload.geometry.lens import MAX_UNSIZED_OFF_CENTRE, Lens, LensModel
from payload.geometry.pose import CameraPose
from payload.records.arrays import Array

COMMON_SIZES = (
    (320, 240),
    (640, 480),
    (752, 480),
    (800, 600),
    (1024, 768),
    (1024, 1024),
    (1280, 720),
    (1280, 960),
    (1640, 1232),
    (1920, 1080),
)


@dataclass(frozen=True, slots=True)
class CalibratedCamera:
    lens: Lens
    pose: CameraPose | None = None  # in whatever frame the calibration shares between its cameras


def make_lens(size: Array | None, matrix: Array, distortion: ArrayLike, model: LensModel) -> Lens:
    """Without a size, the principal point suggests one until the settings or a frame give it."""
    if size is not None:
        if len(size) != 2 or (size % 1).any():
            raise InputError("the image size must be two whole numbers")
        return Lens.from_matrix(int(size[0]), int(size[1]), matrix, distortion, model)
    centred = Lens.from_matrix(
        round(2 * matrix[0, 2] + 1), round(2 * matrix[1, 2] + 1), matrix, distortion, model
    )
    common = [replace(centred, width=width, height=height) for width, height in COMMON_SIZES]
    nearest = min(common, key=lambda lens: lens.off_centre)
    return replace(nearest if nearest.off_centre < MAX_UNSIZED_OFF_CENTRE / 2 else centred, size_known=False)
