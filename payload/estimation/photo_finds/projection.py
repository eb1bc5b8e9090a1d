"""Each photo's blobs on the ground, less those that cannot be a marker."""

import itertools
import math
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, fields

import numpy as np
from scipy.spatial import KDTree

from payload.estimation.survey.flight import AdjustedFlight
from payload.estimation.targets.ground_projection import ASSUMED_SLACK, MIN_DEPRESSION
from payload.geometry.lens import Lens
from payload.records.arrays import Array
from payload.records.frame import Blob
from payload.records.targets import Outcome
from payload.settings.detect import DetectSettings
from payload.vision.blob_filter import EDGE_ERROR_PX, judge_blobs

MEASURED_SLACK = 0.15  # the share by which a range may be wrong where ground features have measured it
TOUCHING_LENGTHS = 0.6
NEIGHBOURS_TRIED = 4
# From another side, partly hidden or in other light, a thing's centre moves by a share of its size. It may
# also stand above the ground, which moves it away from each camera.
CENTRE_SHARE, LEAST_CENTRE_SIGMA_M = 0.15, 0.05
HEIGHT_SHARE, LEAST_HEIGHT_SIGMA_M = 0.5, 0.4


@dataclass(frozen=True, slots=True, eq=False)
class SearchedPhoto:
    sequence: int
    exposed_s: float
    lens: Lens
    blobs: tuple[Blob, ...]  # best first
    name: str = ""


@dataclass(frozen=True, slots=True, eq=False)
class GroundBlobs:
    """Each array has a row for each blob."""

    photos: Array  # indices into the survey's photos, in rising order
    blobs: Array  # of Blob
    points_ned_m: Array
    pose_covariances_m2: Array  # north and east, from the errors that neighbouring photos do not share
    shape_covariances_m2: Array  # from the thing's own extent and height
    whole_covariances_m2: Array  # of the position on Earth, from this photo alone
    metres_per_px: Array
    sizes_m: Array
    scores: Array

    def __len__(self) -> int:
        return len(self.photos)

    @property
    def covariances_m2(self) -> Array:
        return self.pose_covariances_m2 + self.shape_covariances_m2

    def only(self, rows: Array | slice) -> "GroundBlobs":
        return GroundBlobs(*(getattr(self, field.name)[rows] for field in fields(self)))

    def rows_by_photo(self) -> list[slice]:
        edges = [0, *(np.flatnonzero(np.diff(self.photos)) + 1).tolist(), len(self)]
        return [slice(start, stop) for start, stop in itertools.pairwise(edges) if stop > start]


def project_blobs(
    photos: Sequence[SearchedPhoto], flight: AdjustedFlight, settings: DetectSettings
) -> tuple[GroundBlobs | None, Counter[Outcome]]:
    """Those that may be markers, if there are any, and why the rest are not."""
    parts, refused = [], Counter[Outcome]()
    for index, photo in enumerate(photos):
        if photo.blobs:
            placed = _placed(index, photo, flight)
            slack = MEASURED_SLACK if photo.sequence in flight.tied else ASSUMED_SLACK
            refusals = _refusals(photo.blobs, placed, slack, settings)
            refused.update(refusal for refusal in refusals if refusal)
            parts.append(placed.only(np.array([refusal is None for refusal in refusals])))
    if not any(parts):
        return None, refused
    columns = (np.concatenate([getattr(part, field.name) for part in parts]) for field in fields(GroundBlobs))
    return GroundBlobs(*columns), refused


def _placed(index: int, photo: SearchedPhoto, flight: AdjustedFlight) -> GroundBlobs:
    pixels, lengths_px, scores = np.hsplit(
        np.array([(b.x, b.y, b.length_px, b.score) for b in photo.blobs]), [2, 3]
    )
    projected = flight.project(photo.sequence, pixels)
    offsets_m = projected.points_ned_m - flight.camera(photo.sequence).position_ned_m
    is_steep = offsets_m[:, 2] > MIN_DEPRESSION * np.linalg.norm(offsets_m, axis=1)
    is_met = is_steep & np.isfinite(projected.covariance_ne_m2).all(axis=(1, 2))
    metres_per_px = np.where(is_met, projected.metres_per_px, np.nan)
    sizes_m = lengths_px[:, 0] * metres_per_px
    leans = offsets_m[:, :2] / np.where(is_met, offsets_m[:, 2], np.nan)[:, None]
    lifts_m = leans * np.maximum(HEIGHT_SHARE * sizes_m, LEAST_HEIGHT_SIGMA_M)[:, None]
    centre_m2 = np.maximum(CENTRE_SHARE * sizes_m, LEAST_CENTRE_SIGMA_M) ** 2
    return GroundBlobs(
        np.full(len(pixels), index),
        np.array(photo.blobs, object),
        projected.points_ned_m,
        projected.covariance_ne_m2,
        lifts_m[:, :, None] * lifts_m[:, None] + centre_m2[:, None, None] * np.eye(2),
        projected.whole_covariance_ne_m2,
        metres_per_px,
        sizes_m,
        np.maximum(scores[:, 0], 1e-6),
    )


def _refusals(
    blobs: Sequence[Blob], placed: GroundBlobs, slack: float, settings: DetectSettings
) -> list[Outcome | None]:
    """A blob that the border cuts is kept if it is large enough, since no other photo may show it."""
    refusals = judge_blobs(blobs, placed.metres_per_px, placed.points_ned_m[:, :2], settings, slack)
    most_m = (placed.sizes_m + EDGE_ERROR_PX * placed.metres_per_px) * (1 + slack)
    pixels = np.array([(blob.x, blob.y) for blob in blobs])
    nearest = KDTree(pixels).query(pixels, range(1, min(NEIGHBOURS_TRIED + 1, len(blobs)) + 1))[1].tolist()
    for row, blob in enumerate(blobs):
        if (
            refusals[row] is Outcome.AT_EDGE
            and most_m[row] >= settings.min_size_m
            and not settings.pair_spacing_m
        ):
            refusals[row] = None
        better = (blobs[other] for other in nearest[row] if other < row and refusals[other] is None)
        if refusals[row] is None and any(_touch(blob, other) for other in better):
            refusals[row] = Outcome.FRAGMENT
    return refusals


def _touch(one: Blob, other: Blob) -> bool:
    apart_px = math.hypot(one.x - other.x, one.y - other.y)
    return one.colour == other.colour and apart_px < TOUCHING_LENGTHS * (one.length_px + other.length_px)
