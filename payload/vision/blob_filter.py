"""Judges blobs by what only their range can tell: size in metres, shape and spacing."""

from collections.abc import Sequence

import numpy as np
from numpy.typing import ArrayLike

from payload.records.arrays import Array
from payload.records.frame import Blob
from payload.records.targets import Outcome
from payload.settings.detect import DetectSettings

EDGE_ERROR_PX = 1.0  # blur and the colour threshold move a measured side by about this much
MIN_SOLIDITY_AREA_PX = 25  # a smaller blob's outline says more about the pixel grid than about the object
MAX_PARTNER_SIZE_RATIO = 2.0


def judge_blobs(
    blobs: Sequence[Blob],
    metres_per_px: Array,
    ground_ne_m: Array,
    settings: DetectSettings,
    range_slack: ArrayLike = 0.0,
) -> list[Outcome | None]:
    """Why each blob is no marker, or None if it may be one. A NaN scale or position means no ground.

    `range_slack` is the share by which each blob's range may be wrong. A blob passes if any range within
    that gives it a marker's size, since a find that is dropped is worse than a false one.
    """
    slacks = np.broadcast_to(range_slack, len(blobs))
    scales = np.asarray(metres_per_px, float)
    positions = np.asarray(ground_ne_m, float).reshape(-1, 2)
    on_ground = np.isfinite(scales) & np.isfinite(positions).all(axis=1)
    outcomes = [
        _judge_alone(blob, scale, slack, settings) if placed else Outcome.NO_GROUND
        for blob, scale, slack, placed in zip(
            blobs, scales.tolist(), slacks.tolist(), on_ground.tolist(), strict=True
        )
    ]
    if settings.pair_spacing_m is not None:
        passed = [index for index, outcome in enumerate(outcomes) if outcome is None]
        sizes_m = np.array([blobs[index].length_px for index in passed]) * scales[passed]
        paired = _has_partner(positions[passed], sizes_m, slacks[passed], settings)
        for index, has_partner in zip(passed, paired, strict=True):
            outcomes[index] = None if has_partner else Outcome.NO_PARTNER
    return outcomes


def _judge_alone(blob: Blob, metres_per_px: float, slack: float, settings: DetectSettings) -> Outcome | None:
    if (blob.length_px - EDGE_ERROR_PX) * metres_per_px * (1 - slack) > settings.max_size_m:
        return Outcome.WRONG_SIZE
    if blob.at_edge:
        return Outcome.AT_EDGE
    if (blob.length_px + EDGE_ERROR_PX) * metres_per_px * (1 + slack) < settings.min_size_m:
        return Outcome.WRONG_SIZE
    if blob.length_px > settings.max_aspect * (blob.width_px + EDGE_ERROR_PX):
        return Outcome.WRONG_SHAPE
    if blob.area_px >= MIN_SOLIDITY_AREA_PX and blob.solidity < settings.min_solidity:
        return Outcome.WRONG_SHAPE
    return None


def _has_partner(places_m: Array, sizes_m: Array, slacks: Array, settings: DetectSettings) -> Array:
    """Ross's target is two like markers a known distance apart, which chance rarely copies."""
    apart_m = np.linalg.norm(places_m[:, None] - places_m, axis=2)
    not_larger = sizes_m[:, None] <= MAX_PARTNER_SIZE_RATIO * sizes_m
    spacing_m = settings.pair_spacing_m or 0.0
    allowed_m = settings.pair_tolerance * spacing_m + slacks[:, None] * apart_m
    return ((np.abs(apart_m - spacing_m) <= allowed_m) & not_larger & not_larger.T).any(axis=1)
