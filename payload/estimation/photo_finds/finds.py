"""From the blobs of every photo to ranked targets."""

import itertools
from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np
from scipy.spatial import KDTree

from payload.estimation.photo_finds.confirmation import (
    are_confirmed,
    count_misses,
    log_odds,
    without_chance_groups,
)
from payload.estimation.photo_finds.grouping import GATE_CHI2, chi2, describe_groups, group_blobs
from payload.estimation.photo_finds.projection import GroundBlobs, SearchedPhoto, project_blobs
from payload.estimation.survey.flight import AdjustedFlight
from payload.estimation.targets.crowding import sighting_weight
from payload.estimation.targets.numbers import FIRST_TENTATIVE_ID
from payload.estimation.targets.reporting import true_north_covariance
from payload.records.arrays import Array
from payload.records.targets import Outcome, Sighting, Target
from payload.settings import Settings

MAX_FINDS = 5000
PHOTOS_NAMED = 3
RANKED_SIGHTINGS = 3


@dataclass(frozen=True, slots=True)
class PhotoFinds:
    targets: list[Target]  # best first
    sightings: dict[int, list[Sighting]]  # by target
    outcomes: Counter[Outcome]  # of every blob
    left_out: int = 0  # finds that are weaker than all of the MAX_FINDS listed


@dataclass(frozen=True, slots=True, eq=False)
class _Candidate:
    seen: GroundBlobs
    rows: Array  # of its sightings in `seen`
    confirmed: bool
    size_m: float
    score: float


def find_in_photos(photos: Sequence[SearchedPhoto], flight: AdjustedFlight, settings: Settings) -> PhotoFinds:
    """`photos` are in order of time, and all have poses in `flight`."""
    seen, outcomes = project_blobs(photos, flight, settings.detect)
    if seen is None:
        return PhotoFinds([], {}, outcomes)
    colours, is_cut = (
        np.array([getattr(blob, name) for blob in seen.blobs]) for name in ("colour", "at_edge")
    )
    candidates: list[_Candidate] = []
    for colour in np.unique(colours):
        whole, cut = (seen.only((colours == colour) & (is_cut == kind)) for kind in (False, True))
        candidates += _whole_candidates(photos, flight, whole, settings.locate.confirm_sightings)
        only_cut = list(_cut_candidates(photos, flight, cut, whole))
        outcomes[Outcome.AT_EDGE] += len(cut) - sum(len(candidate.rows) for candidate in only_cut)
        candidates += only_cut
    candidates.sort(key=lambda candidate: -candidate.score)
    outcomes[Outcome.NO_ROOM] += sum(len(candidate.rows) for candidate in candidates[MAX_FINDS:])

    numbers = {True: itertools.count(1), False: itertools.count(FIRST_TENTATIVE_ID)}
    targets, sightings = [], {}
    for candidate in candidates[:MAX_FINDS]:
        target = _target(next(numbers[candidate.confirmed]), candidate, photos, flight)
        targets.append(target)
        sightings[target.id] = list(_sightings(target.id, candidate, photos, flight))
        outcomes.update(sighting.outcome for sighting in sightings[target.id])
    targets.sort(key=lambda target: target.rank)
    return PhotoFinds(targets, sightings, +outcomes, len(candidates) - len(targets))


def _members(labels: Array) -> list[Array]:
    return np.split(np.argsort(labels, kind="stable"), np.cumsum(np.bincount(labels))[:-1])


def _whole_candidates(
    photos: Sequence[SearchedPhoto], flight: AdjustedFlight, seen: GroundBlobs, wanted_sightings: int
) -> Iterator[_Candidate]:
    if not seen:
        return
    labels = group_blobs(seen)
    groups = describe_groups(seen, labels)
    misses = count_misses(photos, flight, seen, labels, groups)
    odds = log_odds(photos, seen, labels, groups, misses)
    is_of_confirmed = are_confirmed(odds, groups.counts, misses, wanted_sightings)[labels]

    labels = without_chance_groups(seen, labels, odds)
    groups = describe_groups(seen, labels)
    hits, misses = groups.counts, count_misses(photos, flight, seen, labels, groups)
    confirmed = np.bincount(labels, is_of_confirmed) > 0
    # A marker shows in nearly every photo of its spot, while a weak natural colour comes and goes. How many
    # photos cover the spot depends on the route, so more than a few sightings earn nothing more.
    scores = (
        groups.scores * sighting_weight(np.minimum(hits, RANKED_SIGHTINGS)) * np.sqrt(hits / (hits + misses))
    )
    for rows, *figures in zip(
        _members(labels), confirmed.tolist(), groups.sizes_m.tolist(), scores.tolist(), strict=True
    ):
        yield _Candidate(seen, rows, *figures)


def _cut_candidates(
    photos: Sequence[SearchedPhoto], flight: AdjustedFlight, cut: GroundBlobs, whole: GroundBlobs
) -> Iterator[_Candidate]:
    """Things on the survey's outer edge, which no photo shows whole. Their size and shape are unknown."""
    if cut and whole:
        nearest = KDTree(whole.points_ned_m[:, :2]).query(cut.points_ned_m[:, :2])[1]
        covariances = cut.covariances_m2 + whole.covariances_m2[nearest]
        covariances += (whole.sizes_m[nearest] / 2)[:, None, None] ** 2 * np.eye(2)
        offsets_m = (cut.points_ned_m - whole.points_ned_m[nearest])[:, :2]
        cut = cut.only((chi2(offsets_m, covariances) > GATE_CHI2) | (cut.photos == whole.photos[nearest]))
    if not cut:
        return
    labels = group_blobs(cut)
    groups = describe_groups(cut, labels)
    misses = count_misses(photos, flight, cut, labels, groups)
    for label, rows in enumerate(_members(labels)):
        if not misses[label]:
            score = float(groups.scores[label]) * sighting_weight(0.5)
            yield _Candidate(cut, rows, False, float(groups.sizes_m[label]), score)


def _target(
    number: int, candidate: _Candidate, photos: Sequence[SearchedPhoto], flight: AdjustedFlight
) -> Target:
    seen = candidate.seen.only(candidate.rows)
    blobs, taken = seen.blobs.tolist(), [photos[index] for index in seen.photos]
    point_ned_m, covariance_ne_m2 = seen.points_ned_m[0], seen.whole_covariances_m2[0]
    if len(blobs) > 1:
        location = flight.locate([(photo.sequence, blob) for photo, blob in zip(taken, blobs, strict=True)])
        point_ned_m, covariance_ne_m2 = location.point_ned_m, location.covariance_ne_m2
    north_m, east_m, down_m = point_ned_m.tolist()
    lat_deg, lon_deg = map(float, flight.local.to_lat_lon(north_m, east_m))
    bearing_rad = flight.local.north_bearing_rad(lat_deg, lon_deg)
    clearest = sorted(zip(taken, blobs, strict=True), key=lambda pair: -pair[1].score)[:PHOTOS_NAMED]
    return Target(
        id=number,
        colour=blobs[0].colour,
        confirmed=candidate.confirmed,
        sightings=len(blobs),
        lat_deg=lat_deg,
        lon_deg=lon_deg,
        alt_amsl_m=-down_m,
        velocity_ne_m_s=(0.0, 0.0),
        covariance_ne_m2=true_north_covariance(covariance_ne_m2, bearing_rad),
        first_seen_s=taken[0].exposed_s,
        last_seen_s=taken[-1].exposed_s,
        size_m=candidate.size_m,
        score=candidate.score,
        photos=tuple(photo.name for photo, _ in clearest if photo.name),
    )


def _sightings(
    number: int, candidate: _Candidate, photos: Sequence[SearchedPhoto], flight: AdjustedFlight
) -> Iterator[Sighting]:
    seen = candidate.seen.only(candidate.rows)
    positions_deg = np.column_stack(flight.local.to_lat_lon(*seen.points_ned_m[:, :2].T)).tolist()
    for row, (lat_deg, lon_deg) in enumerate(positions_deg):
        photo = photos[seen.photos[row]]
        yield Sighting(
            photo.sequence,
            photo.exposed_s,
            seen.blobs[row],
            Outcome.FUSED if row else Outcome.STARTED,
            lat_deg,
            lon_deg,
            alt_amsl_m=-float(seen.points_ned_m[row, 2]),
            size_m=float(seen.sizes_m[row]),
            target_id=number,
        )
