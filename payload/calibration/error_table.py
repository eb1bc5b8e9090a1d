"""Kim's table of sensor errors: the reported poses, compared with those worked out from the pictures."""

import logging
import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from pydantic import ValidationError

from payload.adapters.formats.markers.marks_file import Surveyed
from payload.calibration.mount import prior_sigmas, surveyed_ne_m
from payload.calibration.projection import CONSTANTS, Projector
from payload.calibration.sightings import MarkedFrame, frame_label
from payload.calibration.vision_pose import (
    LEFT,
    MIN_POINTS,
    RIGHT,
    VisionPose,
    offset,
    pose_from_points,
    pose_from_runway,
)
from payload.calibration.wander import Wander, fit_wander
from payload.errors import InputError
from payload.estimation.targets.pose_errors import ATTITUDE, POSITION
from payload.records.arrays import Array
from payload.settings.locate import LocateSettings

MIN_FRAMES = 12
MAX_FRAMES = 1500
MAX_SIGMA_UNCERTAINTY, MAX_CORRELATION_UNCERTAINTY = 0.25, 0.5
MIN_FREEDOM = 20  # degrees of freedom needed to measure the marks' own noise
STRAY_SIGMAS = 6.0
MAX_TURN_RAD = math.radians(30.0)  # a larger error is a wrong mark or a wrong mount, not the sensor's
SIGMA_PER_MEDIAN = 1.4826
ROUNDS = 3
LEAST_SPEED_M_S = 2.0
LEAST_WIDTH_M = 1.0
ENTRIES = ("forward_m", "lateral_m", "height_m", "roll_deg", "pitch_deg", "yaw_deg")

log = logging.getLogger(__name__)


@dataclass(frozen=True, slots=True)
class ErrorTable:
    entries: Mapping[str, Wander]
    horizontal: Wander  # north and east as one
    speed_m_s: float
    pixel_sigma_px: float
    frames: int


@dataclass(frozen=True, slots=True, eq=False)
class _Sample:
    """One frame's errors: north, east and up in metres; roll, pitch and yaw in radians."""

    frame: MarkedFrame
    errors: Array
    covariance: Array  # for one pixel
    by_constants: Array
    velocity_ne_m_s: Array
    track_from_ne: Array


def is_determined(entry: Wander) -> bool:
    return entry.sigma_doubt <= MAX_SIGMA_UNCERTAINTY


def measure_errors(
    projector: Projector, frames: Sequence[MarkedFrame], survey: Mapping[str, Surveyed], runway: bool
) -> ErrorTable:
    """The mount, the delays and the height bias are fitted and taken out, since they do not wander."""
    seen, constants = _vision_poses(projector, frames, survey, runway), np.zeros(CONSTANTS)
    pixel_sigma_px = _pixel_sigma_px(list(seen.values()), projector.settings.locate)
    priors = prior_sigmas(projector.settings.locate)
    for _ in range(ROUNDS):
        samples = _samples(projector, seen, constants)
        sigmas, is_stray = _spread(samples, pixel_sigma_px)
        design = np.vstack([each.by_constants for each in samples]) * priors / sigmas.reshape(-1, 1)
        errors = (np.array([each.errors for each in samples]) / sigmas * ~is_stray[:, None]).ravel()
        information = design.T @ design + np.eye(CONSTANTS)
        constants = constants + priors * np.linalg.solve(information, design.T @ errors - constants / priors)
    samples = _samples(projector, seen, constants)
    is_stray = _spread(samples, pixel_sigma_px)[1]
    _warn(
        [each.frame for each, stray in zip(samples, is_stray, strict=True) if stray], "are far from the rest"
    )
    return _table([each for each, stray in zip(samples, is_stray, strict=True) if not stray], pixel_sigma_px)


def _warn(frames: Sequence[MarkedFrame], reason: str) -> None:
    if frames:
        names = ", ".join(frame_label(each.frame) for each in frames[:5]) + (", ..." if frames[5:] else "")
        log.warning("skipped %d frames that %s: %s", len(frames), reason, names)


def _vision_poses(
    projector: Projector, frames: Sequence[MarkedFrame], survey: Mapping[str, Surveyed], runway: bool
) -> dict[MarkedFrame, VisionPose]:
    known_m = _known_ned_m(frames, survey)
    if runway and not (
        known_m.keys() >= {LEFT, RIGHT} and math.dist(known_m[LEFT][:2], known_m[RIGHT][:2]) >= LEAST_WIDTH_M
    ):
        raise InputError("--runway needs the markers left and right: the two ends of the line across")
    measure: Callable[..., VisionPose | None] = pose_from_runway if runway else pose_from_points
    seen = {}
    for frame in frames:
        if poses := projector.pose(frame, np.zeros(CONSTANTS)):
            pose = measure(frame, projector.lens, known_m, poses[1])
            if pose and np.linalg.norm(offset(pose.camera, poses[1].camera)[3:]) <= MAX_TURN_RAD:
                seen[frame] = pose
    if len(seen) < MIN_FRAMES:
        each = (
            "two marks on each of left, right and cross"
            if runway
            else f"{MIN_POINTS} surveyed markers, not in a line"
        )
        raise InputError(
            f"the error table needs {MIN_FRAMES} frames with {each}, that roughly agree with the "
            f"reported pose and camera.mount_deg; this flight has {len(seen)}"
        )
    _warn([frame for frame in frames if frame not in seen], "do not fix the camera's pose")
    return seen


def _known_ned_m(frames: Sequence[MarkedFrame], survey: Mapping[str, Surveyed]) -> dict[str, Array]:
    known_m = {}
    for name, place_m in surveyed_ne_m(frames, survey).items():
        alt_amsl_m = survey[name].alt_amsl_m
        if alt_amsl_m is None:
            alt_amsl_m = float(frames[0].surface.mapped.height_amsl_m(*place_m))
        if math.isnan(alt_amsl_m):
            raise InputError(f"the terrain has no height at {name}; give alt_amsl_m")
        known_m[name] = np.append(place_m, -alt_amsl_m)
    return known_m


def _pixel_sigma_px(poses: Sequence[VisionPose], locate: LocateSettings) -> float:
    misses, freedoms = np.array(
        [(pose.miss_px2, pose.freedom) for pose in poses if pose.freedom] or [(0, 1)]
    ).T
    usual = misses / freedoms <= np.median(misses / freedoms) * STRAY_SIGMAS**2
    freedom = freedoms[usual].sum()
    return math.sqrt(misses[usual].sum() / freedom) if freedom >= MIN_FREEDOM else locate.pixel_sigma_px


def _samples(projector: Projector, seen: Mapping[MarkedFrame, VisionPose], constants: Array) -> list[_Sample]:
    samples = []
    for frame, vision in seen.items():
        if poses := projector.pose(frame, constants):
            body, pose = poses
            to_errors = np.linalg.pinv(
                np.hstack([pose.sensitivity[:, POSITION], pose.sensitivity[:, ATTITUDE]])
            )
            velocity = body.velocity_ned_m_s[:2]
            ahead = velocity if math.hypot(*velocity) >= LEAST_SPEED_M_S else body.ned_from_body[:2, 0]
            cos, sin = ahead / max(math.hypot(*ahead), 1e-9)
            errors, covariance = (
                to_errors @ offset(vision.camera, pose.camera),
                to_errors @ vision.covariance @ to_errors.T,
            )
            by_constants = to_errors @ pose.sensitivity[:, :CONSTANTS]
            samples.append(
                _Sample(
                    frame, errors, covariance, by_constants, velocity, np.array([[cos, sin], [-sin, cos]])
                )
            )
    if len(samples) < MIN_FRAMES:
        raise InputError(f"only {len(samples)} marked frames have a pose; check the frames' clock")
    return samples


def _spread(samples: Sequence[_Sample], pixel_sigma_px: float) -> tuple[Array, Array]:
    """A robust deviation for each error of each frame, and which frames lie far outside theirs."""
    errors = np.array([each.errors for each in samples])
    off_centre = np.abs(errors - np.median(errors, axis=0))
    noises = pixel_sigma_px**2 * np.array([np.diag(each.covariance) for each in samples])
    sigmas = np.sqrt((SIGMA_PER_MEDIAN * np.median(off_centre, axis=0)) ** 2 + noises + 1e-12)
    return sigmas, (off_centre > STRAY_SIGMAS * sigmas).any(axis=1)


def _table(samples: Sequence[_Sample], pixel_sigma_px: float) -> ErrorTable:
    shown = np.tile(np.diag([1.0, 1.0, 1.0, *[math.degrees(1)] * 3]), (len(samples), 1, 1))
    shown[:, :2, :2] = [each.track_from_ne for each in samples]
    rows = np.concatenate([shown, np.tile(np.eye(6)[:2], (len(samples), 1, 1))], axis=1)
    errors = np.einsum("nij,nj->ni", rows, [each.errors for each in samples])
    noises = pixel_sigma_px**2 * np.einsum(
        "nij,njk,nik->ni", rows, [each.covariance for each in samples], rows
    )
    times_s = np.array([each.frame.middle_row_s for each in samples])
    return ErrorTable(
        entries={name: fit_wander(times_s, errors[:, [i]], noises[:, [i]]) for i, name in enumerate(ENTRIES)},
        horizontal=fit_wander(times_s, errors[:, 6:], noises[:, 6:]),
        speed_m_s=math.sqrt(np.mean([each.velocity_ne_m_s @ each.velocity_ne_m_s for each in samples])),
        pixel_sigma_px=pixel_sigma_px,
        frames=len(samples),
    )


def changed_settings(table: ErrorTable) -> dict[str, dict[str, Any]]:
    """Only what the flight determined.

    Forward error beyond the lateral is taken as timing error, as Kim does.
    """
    forward, lateral, height, *angles = (table.entries[name] for name in ENTRIES)
    keys = ("height_sigma_m", "roll_sigma_deg", "pitch_sigma_deg", "yaw_sigma_deg")
    locate = {key: e.sigma for key, e in zip(keys, (height, *angles), strict=True) if is_determined(e)}
    is_timed = table.speed_m_s >= LEAST_SPEED_M_S and math.log(
        forward.sigma / lateral.sigma
    ) > 2.5 * math.hypot(forward.sigma_doubt, lateral.sigma_doubt)
    position = lateral if is_timed else table.horizontal
    times = {"position_correlation_s": [position], "attitude_correlation_s": angles}
    if is_determined(position):
        locate["position_sigma_m"] = position.sigma
    if is_determined(forward) and (is_timed or is_determined(position)):
        locate["timing_sigma_s"] = (
            math.sqrt(forward.sigma**2 - lateral.sigma**2) / table.speed_m_s if is_timed else 0.0
        )
        times["timing_correlation_s"] = [forward] if is_timed else []
    for key, entries in times.items():
        if known := [
            e.correlation_s
            for e in entries
            if is_determined(e) and e.correlation_doubt <= MAX_CORRELATION_UNCERTAINTY
        ]:
            locate[key] = float(np.exp(np.mean(np.log(known))))
    try:
        LocateSettings.model_validate(locate)
    except ValidationError as error:
        key = str(error.errors()[0]["loc"][0])
        raise InputError(f"{key} comes out too large for a sensor's error; check the marks") from error
    return {"locate": {key: float(f"{value:.3g}") for key, value in locate.items()}} if locate else {}
