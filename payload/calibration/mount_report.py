"""What a fit of the mount says: its verdicts, how much it helps, and the settings to change."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from enum import Enum
from typing import Any

import numpy as np

from payload.adapters.formats.markers.marks_file import Surveyed
from payload.calibration.mount import MountFit, surveyed_ne_m
from payload.calibration.projection import CONSTANTS, ProjectedMarks, Projector
from payload.calibration.sightings import MarkedFrame
from payload.errors import InputError
from payload.estimation.targets.pose_errors import CAMERA_DELAY, HEIGHT, MOUNT, POSITION_DELAY
from payload.geometry.rotations import turned_mount_deg
from payload.records.arrays import Array
from payload.settings import Settings

NAMES = (
    "mount_roll_deg",
    "mount_pitch_deg",
    "mount_yaw_deg",
    "position_delay_s",
    "camera_delay_s",
    "height_bias_m",
)
SHOWN_PER_UNIT = np.array([math.degrees(1)] * 3 + [1.0] * 3)
MEASURED_SHARE = 0.25  # of the prior deviation
CONFUSED_CORRELATION = 0.7
LEAST_MOUNT_SIGMA_DEG, LEAST_DELAY_SIGMA_S = 0.2, 0.01  # what may change from one flight to the next
MAX_DELAY_S = 2.0


class FitQuality(Enum):
    MEASURED = "measured"
    ROUGH = "rough"
    UNDETERMINED = "not determined"


@dataclass(frozen=True, slots=True)
class ParameterEstimate:
    name: str
    change: float
    sigma: float
    verdict: FitQuality
    confused_with: tuple[str, ...]


@dataclass(frozen=True, slots=True)
class MarkerCheck:
    """RMS distances of single sightings from the surveyed position, or else from their own mean."""

    marker: str
    surveyed: bool
    held_out: bool
    sightings: int
    before_m: float
    after_m: float


def findings(fit: MountFit) -> list[ParameterEstimate]:
    sigmas = np.sqrt(np.diag(fit.covariance))
    confused = np.abs(fit.covariance / np.outer(sigmas, sigmas) - np.eye(CONSTANTS)) > CONFUSED_CORRELATION
    found = []
    for index, (name, scale) in enumerate(zip(NAMES, SHOWN_PER_UNIT.tolist(), strict=True)):
        verdict = (
            FitQuality.MEASURED
            if sigmas[index] <= MEASURED_SHARE * fit.prior_sigmas[index]
            else FitQuality.ROUGH
        )
        verdict = verdict if fit.determined[index] else FitQuality.UNDETERMINED
        others = (
            () if verdict is FitQuality.MEASURED else tuple(NAMES[i] for i in np.flatnonzero(confused[index]))
        )
        found.append(
            ParameterEstimate(
                name, float(fit.constants[index] * scale), float(sigmas[index] * scale), verdict, others
            )
        )
    return found


def check_markers(
    projector: Projector, frames: Sequence[MarkedFrame], survey: Mapping[str, Surveyed], fit: MountFit
) -> list[MarkerCheck]:
    known_m, strays = surveyed_ne_m(frames, survey), {id(each.fix.blob) for each in fit.strays}

    def points_m(placed: Sequence[ProjectedMarks], name: str) -> Array:
        return np.array(
            [p.fix.point_ned_m[:2] for p in placed if p.marker == name and id(p.fix.blob) not in strays]
        )

    def rms_m(points: Array, name: str) -> float:
        return float(np.sqrt(np.square(points - known_m.get(name, points.mean(axis=0))).sum(axis=1).mean()))

    placed = [projector.place(frames, constants) for constants in (np.zeros(CONSTANTS), fit.constants)]
    checks = []
    for name in sorted({each.marker for each in placed[0]}):
        before, after = (points_m(each, name) for each in placed)
        if len(before) and len(after):
            held_out = name not in fit.markers_ne_m
            checks.append(
                MarkerCheck(
                    name, name in known_m, held_out, len(after), rms_m(before, name), rms_m(after, name)
                )
            )
    return checks


def changed_settings(fit: MountFit, settings: Settings) -> dict[str, dict[str, Any]]:
    """The height's uncertainty is kept, since the barometer and the ground differ from flight to flight."""
    sigmas, constants = np.sqrt(np.diag(fit.covariance)).tolist(), fit.constants.tolist()
    camera: dict[str, Any] = {}
    locate: dict[str, Any] = {}
    if fit.determined[MOUNT].any():
        mount_deg = turned_mount_deg(settings.camera.mount_deg, fit.constants[MOUNT])
        camera["mount_deg"] = [round(angle_deg, 3) for angle_deg in mount_deg]
        if fit.determined[MOUNT].all():
            locate["mount_sigma_deg"] = round(
                math.hypot(math.degrees(max(sigmas[MOUNT])), LEAST_MOUNT_SIGMA_DEG), 2
            )
    for state, name in ((POSITION_DELAY, "position_delay"), (CAMERA_DELAY, "camera_delay")):
        if fit.determined[state]:
            delay_s = getattr(settings.locate, f"{name}_s") + constants[state]
            if abs(delay_s) > MAX_DELAY_S:
                raise InputError(f"{name}_s comes out at {delay_s:.1f}; correct the clock with --time-offset")
            locate[f"{name}_s"] = round(delay_s, 4)
            locate[f"{name}_sigma_s"] = round(
                min(math.hypot(sigmas[state], LEAST_DELAY_SIGMA_S), MAX_DELAY_S), 3
            )
    if fit.determined[HEIGHT]:
        locate["height_bias_m"] = round(settings.locate.height_bias_m + constants[HEIGHT], 2)
    return {table: values for table, values in (("camera", camera), ("locate", locate)) if values}
