"""Fits the mount angles, the two delays and the height bias to the ground's own features, with no marker."""

import math
from collections.abc import Callable
from contextlib import closing
from dataclasses import replace

import numpy as np

from payload.calibration import mount
from payload.calibration.mount import MountFit
from payload.errors import InputError
from payload.estimation.survey import pose_priors
from payload.estimation.survey.bundle import OFFSET
from payload.estimation.survey.flight import AdjustedFlight
from payload.estimation.targets.pose_errors import CAMERA_DELAY, HEIGHT, MOUNT, POSITION_DELAY
from payload.runtime.replay.adjuster import WRONG_HEADING_DEG, Adjusted, Adjuster
from payload.runtime.replay.recording import Recording
from payload.settings import Settings
from payload.settings.changed import with_values

READ_SHARE = 0.7  # of the time taken
# The adjustment's constants in the geolocator's order. A higher camera is the same as lower ground.
ORDER = np.r_[pose_priors.MOUNT, pose_priors.POSITION_DELAY, pose_priors.CAMERA_DELAY, OFFSET]
SIGNS = np.array([1, 1, 1, 1, 1, -1])


def adjust_for_calibration(recording: Recording, show_progress: Callable[[float], None]) -> Adjusted | None:
    """None if too few frames are tied. An earlier calibration's small uncertainties are not believed."""
    sigmas = mount.prior_sigmas(recording.settings.locate).tolist()
    settings = with_values(
        recording.settings,
        "locate",
        mount_sigma_deg=math.degrees(sigmas[MOUNT.start]),
        position_delay_sigma_s=sigmas[POSITION_DELAY],
        camera_delay_sigma_s=sigmas[CAMERA_DELAY],
        height_bias_sigma_m=sigmas[HEIGHT],
    )
    with closing(Adjuster(replace(recording, settings=settings), use_features=True)) as adjuster:
        for step in recording.steps:
            adjuster.hear(step)
            show_progress(READ_SHARE * step.progress)
        adjusted = adjuster.finish(lambda done: show_progress(READ_SHARE + (1 - READ_SHARE) * done))
    return adjusted if adjusted and len(adjusted.flight.tied) >= mount.MIN_FRAMES else None


def fit_of(flight: AdjustedFlight, settings: Settings) -> MountFit:
    """As with markers, what the flight does not determine is left alone, and the rest make up for it."""
    solution, sigmas = flight.solution, mount.prior_sigmas(settings.locate)
    values = solution.constants[ORDER] * SIGNS / sigmas
    covariance = solution.constants_covariance[np.ix_(ORDER, ORDER)] * np.outer(
        SIGNS / sigmas, SIGNS / sigmas
    )
    turn_deg = math.degrees(solution.constants[pose_priors.HEADING])
    if abs(turn_deg) > WRONG_HEADING_DEG and not settings.camera.gimbal:
        raise InputError(
            f"the frames are turned {turn_deg:+.0f}° from where the log says the camera points; correct "
            "camera.mount_deg or the compass first"
        )
    free = np.ones(len(sigmas), bool)
    free[MOUNT] = not settings.camera.gimbal  # no setting corrects a gimbal's report
    free[[POSITION_DELAY, CAMERA_DELAY]] = flight.shots.states_motion.any()  # nor a photo's own pose
    if np.abs(values[free]).max() > mount.MAX_PRIOR_SIGMAS:
        raise InputError(
            "no small change of mount, delays or height explains these frames; check camera.mount_deg, the "
            "lens and the frames' clock"
        )
    information = np.linalg.inv(np.where(np.outer(free, free), covariance, np.eye(len(free))))
    free, constants = mount.determined(information, free), np.zeros(len(free))
    constants[free] = np.linalg.solve(information[np.ix_(free, free)], (information @ values)[free])
    covariance = mount.error_covariance(information, free, np.ones(len(free))) * np.outer(sigmas, sigmas)
    return MountFit(constants * sigmas, covariance, sigmas, free, markers_ne_m={}, strays=())
