"""The lenses of a flight's frames, and how wrong each may be. One card may hold several cameras and zooms."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from payload.geometry.lens import Lens
from payload.geometry.photo_lens import lens_of
from payload.records.arrays import Array
from payload.records.frame import Frame
from payload.settings import Settings
from payload.vision.ground_features import working_scale

# What is fitted of each lens, its "optics". The radial terms begin with the focal length's.
FOCAL, RADIAL, CENTRE, READOUT = 0, slice(0, 4), slice(4, 6), 6
OPTICS = 7
# Shares of the focal length: when it was calibrated, when it was only stated, and when it is the default.
CALIBRATED_FOCAL_SIGMA, STATED_FOCAL_SIGMA, GUESSED_FOCAL_SIGMA = 0.003, 0.05, 0.25
UNCALIBRATED_CORNER_SIGMA, UNCALIBRATED_CENTRE_SIGMA = 0.08, 0.01  # shares of the corner's radius
READOUT_SIGMA_S = 0.02  # of a rolling shutter that the frames do not state
MIN_AXIS_COSINE = 0.05
MAX_CORNER_RADIUS = 2.0


@dataclass(frozen=True, slots=True)
class LensPrior:
    lens: Lens
    sigmas: tuple[float, ...]  # of its optics
    is_calibrated: bool


def lens_prior(frame: Frame, main: Lens, settings: Settings) -> LensPrior:
    """A calibrated lens is held to `locate.lens_sigma_deg` in its corners, if its fit reaches them."""
    lens, camera = lens_of(frame, main), settings.camera
    radius = corner_radius(lens)
    has_file = bool(camera.calibration or settings.stereo.calibration)
    is_calibrated = frame.lens.calibrated if frame.lens else has_file and frame.zoom == 1
    if is_calibrated:
        focal, centre = CALIBRATED_FOCAL_SIGMA, 0.0
        corner = math.radians(settings.locate.lens_sigma_deg) * (1 + radius**2) / radius
        corner = corner if lens.reaches_corners else max(corner, UNCALIBRATED_CORNER_SIGMA)
    else:
        focal = (
            STATED_FOCAL_SIGMA
            if frame.lens or has_file or "hfov_deg" in camera.model_fields_set
            else GUESSED_FOCAL_SIGMA
        )
        corner, centre = UNCALIBRATED_CORNER_SIGMA * min(radius, 1.0) ** 2, UNCALIBRATED_CENTRE_SIGMA * radius
    readout_s = 0.0 if frame.readout_s else READOUT_SIGMA_S
    sigmas = (
        focal,
        corner / radius**2,
        corner / 2 / radius**4,
        corner / 2 / radius**6,
        centre,
        centre,
        readout_s,
    )
    return LensPrior(lens, sigmas, is_calibrated)


def corner_radius(lens: Lens) -> float:
    return min(math.hypot(lens.width, lens.height) / 2 / lens.focal_px, MAX_CORNER_RADIUS)


class Lenses:
    """`rows` say which frame each pixel is in."""

    def __init__(self, of_frames: Sequence[LensPrior] | Array) -> None:
        numbers = {prior: number for number, prior in enumerate(dict.fromkeys(of_frames))}
        self.distinct = list(numbers)
        self.numbers = np.array([numbers[prior] for prior in of_frames])
        lenses = [prior.lens for prior in self.distinct]
        self.sizes_px = np.array([(lens.width, lens.height) for lens in lenses])[self.numbers]
        self.focals_px = np.array([lens.focal_px for lens in lenses])[self.numbers]
        self.working_scales = np.array([working_scale(lens.width, lens.height) for lens in lenses])[
            self.numbers
        ]

    def __getitem__(self, row: int) -> Lens:
        return self.distinct[self.numbers[row]].lens

    def coordinates(self, rows: Array, pixels: Array) -> Array:
        """The undistorted x/z and y/z of each pixel's ray; NaN at a right angle to the axis and beyond."""
        rays, numbers = np.empty((len(rows), 3)), self.numbers[rows]
        for number in np.unique(numbers):
            rays[numbers == number] = self.distinct[number].lens.unproject(pixels[numbers == number])
        return rays[:, :2] / np.where(rays[:, 2:] > MIN_AXIS_COSINE, rays[:, 2:], np.nan)
