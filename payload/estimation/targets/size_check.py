"""Judges projected blobs by their size, allowing for ground whose height is uncertain."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from payload.estimation.targets.ground_projection import GroundFix
from payload.estimation.targets.joint_filter import VELOCITY, JointFilter, Track
from payload.records.arrays import Array
from payload.records.camera import tap_number
from payload.records.frame import Blob
from payload.records.targets import Outcome
from payload.settings.detect import DetectSettings
from payload.vision.blob_filter import EDGE_ERROR_PX, judge_blobs

MISFIT_SIGMA_SHARE = 0.7  # of the slack


def check_sizes(
    blobs: Sequence[Blob], fixes: Sequence[GroundFix | None], points_ne_m: Array, settings: DetectSettings
) -> tuple[list[GroundFix | None], list[Outcome | None]]:
    """The fixes, and why each is no marker or None.

    A blob that has a marker's size only at another height is evidence that the ground is not where it was
    assumed to be. It is kept, and its ground's uncertainty is widened to include that height.
    """
    if blobs and tap_number(blobs[0].colour):  # taps come first, and may be of any size or shape
        others, refused = check_sizes(blobs[1:], fixes[1:], points_ne_m[1:], settings)
        return [fixes[0], *others], [None if fixes[0] else Outcome.NO_GROUND, *refused]
    scales = np.array([fix.metres_per_px if fix else np.nan for fix in fixes])
    refusals = judge_blobs(blobs, scales, points_ne_m, settings)
    if not {Outcome.WRONG_SIZE, Outcome.NO_PARTNER}.intersection(refusals):
        return list(fixes), refusals
    slacks = [fix.height_slack_m / fix.depth_m if fix else 0.0 for fix in fixes]
    widened = judge_blobs(blobs, scales, points_ne_m, settings, slacks)
    return [
        _as_misfit(fix, settings) if fix and before and not after else fix
        for fix, before, after in zip(fixes, refusals, widened, strict=True)
    ], widened


def size_misfit_sigmas(joint: JointFilter, track: Track) -> float:
    """How many deviations a track's depth, by its parallax, is from those at which its size fits."""
    fix = track.first_fix
    if fix is None or fix.fitting_depths_m is None:
        return 0.0
    own = joint.state.marginal(joint.states(track))
    own = own.given_zero(np.arange(VELOCITY.start, VELOCITY.stop)) if track.still else own
    depth_m, (least_m, most_m) = fix.depth_m + own.mean[2] - fix.point_ned_m[2], fix.fitting_depths_m
    return float(max(least_m - depth_m, depth_m - most_m, 0.0) / np.sqrt(max(own.covariance[2, 2], 1e-6)))


def _as_misfit(fix: GroundFix, settings: DetectSettings) -> GroundFix:
    length_px, m_per_px_of_depth = fix.blob.length_px, fix.metres_per_px / fix.depth_m
    least_m = settings.min_size_m / ((length_px + EDGE_ERROR_PX) * m_per_px_of_depth)
    most_m = settings.max_size_m / (max(length_px - EDGE_ERROR_PX, 1e-6) * m_per_px_of_depth)
    sigma_m = max(fix.ground_sigma_m, MISFIT_SIGMA_SHARE * fix.height_slack_m)
    return replace(fix, ground_sigma_m=sigma_m, fitting_depths_m=(least_m, most_m))
