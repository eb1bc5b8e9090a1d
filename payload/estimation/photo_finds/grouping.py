"""Decides which blobs of one colour, in different photos, are the same thing on the ground."""

from dataclasses import dataclass

import numpy as np
from scipy.spatial import KDTree

from payload.estimation.photo_finds.projection import GroundBlobs
from payload.records.arrays import Array

GATE_CHI2, MERGE_GATE_CHI2 = 13.8, 9.2  # hold 99.9% and 99% of true pairs
CANDIDATES = 6
LOG_SIZE_SIGMA, SIZE_ERROR_PX, MAX_SIZE_SIGMAS = 0.25, 1.5, 3.0
LOG_SCORE_SIGMA, MAX_SCORE_SIGMAS = 0.25, 2.0  # tight, so that a weak blob cannot capture a marker beside it
MAX_MERGED_RATIO = 3.0  # of sizes, and of scores
LEAST_AGREEING_PAIRS, MOST_PAIRS_COMPARED = 3, 256
AGREEMENT_SIGMAS = 0.35


@dataclass(frozen=True, slots=True, eq=False)
class Groups:
    """Each array has a row for each group. Sizes and scores are geometric means."""

    counts: Array
    points_ned_m: Array
    covariances_m2: Array  # of a typical sighting: photos share too much error for more of them to shrink it
    sizes_m: Array
    scores: Array


class _Sums:
    """Running sums over each group's sightings, weighted by how precisely each is located."""

    WEIGHT, POINT, COVARIANCE, LOG_SIZE, LOG_SCORE = 0, slice(1, 4), slice(4, 8), 8, 9

    def __init__(self, seen: GroundBlobs) -> None:
        covariances = seen.covariances_m2.reshape(-1, 4)
        terms = (
            np.ones(len(seen)),
            seen.points_ned_m,
            covariances,
            np.log(seen.sizes_m),
            np.log(seen.scores),
        )
        self._terms = np.column_stack(terms) / (covariances[:, :1] + covariances[:, 3:])
        self._sums, self._counts = np.zeros_like(self._terms), np.zeros(len(seen), int)

    def add(self, rows: slice, labels: Array) -> None:
        np.add.at(self._sums, labels, self._terms[rows])
        np.add.at(self._counts, labels, 1)

    def points_ne_m(self, count: int) -> Array:
        return self._sums[:count, self.POINT][:, :2] / self._sums[:count, self.WEIGHT, None]

    def groups(self, labels: Array) -> Groups:
        means = self._sums[labels] / self._sums[labels, self.WEIGHT, None]
        sizes_m, scores = np.exp(means[:, [self.LOG_SIZE, self.LOG_SCORE]]).T
        covariances = means[:, self.COVARIANCE].reshape(-1, 2, 2)
        return Groups(self._counts[labels], means[:, self.POINT], covariances, sizes_m, scores)


def describe_groups(seen: GroundBlobs, labels: Array) -> Groups:
    sums = _Sums(seen)
    sums.add(slice(None), labels)
    return sums.groups(np.arange(labels.max() + 1))


def chi2(offsets_m: Array, covariances_m2: Array) -> Array:
    return (offsets_m * np.linalg.solve(covariances_m2, offsets_m[:, :, None])[:, :, 0]).sum(axis=1)


def group_blobs(seen: GroundBlobs) -> Array:
    """A label for each blob, counting from 0. No two blobs of one photo share a label."""
    labels, sums, count = np.empty(len(seen), int), _Sums(seen), 0
    for rows in seen.rows_by_photo():
        own = _match(seen.only(rows), sums, count)
        new = np.flatnonzero(own < 0)
        own[new] = count + np.arange(len(new))
        labels[rows], count = own, count + len(new)
        sums.add(rows, own)
    return _merged(seen, labels, sums.groups(np.arange(count)))


def _match(photo: GroundBlobs, sums: _Sums, count: int) -> Array:
    """The group of each blob in one photo, or -1. The likeliest pairs are made first."""
    labels, points_m = np.full(len(photo), -1), photo.points_ned_m[:, :2]
    known_m = sums.points_ne_m(count)
    reach_m = 2 * np.sqrt(GATE_CHI2 * np.trace(photo.covariances_m2, axis1=1, axis2=2))[:, None]
    low, high = (points_m - reach_m).min(axis=0), (points_m + reach_m).max(axis=0)
    near = np.flatnonzero(((known_m >= low) & (known_m <= high)).all(axis=1))
    if not len(near):
        return labels
    tried = min(CANDIDATES, len(near))
    rows = np.repeat(np.arange(len(photo)), tried)
    candidates = near[KDTree(known_m[near]).query(points_m, tried)[1].ravel()]
    groups = sums.groups(candidates)

    offsets_m = points_m[rows] - groups.points_ned_m[:, :2]
    covariances = photo.covariances_m2[rows] + groups.covariances_m2
    size_sigmas = np.hypot(LOG_SIZE_SIGMA, SIZE_ERROR_PX * photo.metres_per_px / photo.sizes_m)[rows]
    size_chi2 = (np.log(photo.sizes_m[rows] / groups.sizes_m) / size_sigmas) ** 2
    score_chi2 = (np.log(photo.scores[rows] / groups.scores) / LOG_SCORE_SIGMA) ** 2
    is_alike = (size_chi2 < MAX_SIZE_SIGMAS**2) & (score_chi2 < MAX_SCORE_SIGMAS**2)
    pairs = np.flatnonzero(is_alike & (chi2(offsets_m, covariances) < GATE_CHI2))
    rows, candidates, offsets_m, covariances = (
        each[pairs] for each in (rows, candidates, offsets_m, covariances)
    )
    offsets_m -= _shared_offset_m(offsets_m, covariances)
    costs = (
        chi2(offsets_m, covariances) + np.log(np.linalg.det(covariances)) + (size_chi2 + score_chi2)[pairs]
    )

    taken, order = set(), np.argsort(costs, kind="stable")
    for row, candidate in zip(rows[order].tolist(), candidates[order].tolist(), strict=True):
        if labels[row] < 0 and candidate not in taken:
            labels[row] = candidate
            taken.add(candidate)
    return labels


def _shared_offset_m(offsets_m: Array, covariances_m2: Array) -> Array:
    """An error in the pose moves all of a photo's blobs alike, so true pairs agree on their offset.

    Without this, things that lie closer together than the pose's error would be paired with their neighbours.
    """
    offsets_m, covariances_m2 = offsets_m[:MOST_PAIRS_COMPARED], covariances_m2[:MOST_PAIRS_COMPARED]
    if len(offsets_m) < LEAST_AGREEING_PAIRS:
        return np.zeros(2)
    tolerance_m = AGREEMENT_SIGMAS * np.sqrt(np.median(np.trace(covariances_m2, axis1=1, axis2=2)) / 2)
    agrees = np.linalg.norm(offsets_m[:, None] - offsets_m, axis=2) < tolerance_m
    # The square root keeps a regular row of things from sliding along by one for the sake of one more pair.
    best = agrees[np.argmax(np.sqrt(agrees.sum(axis=1)) - chi2(offsets_m, covariances_m2) / 4)]
    return offsets_m[best].mean(axis=0) if best.sum() >= LEAST_AGREEING_PAIRS else np.zeros(2)


def _merged(seen: GroundBlobs, labels: Array, groups: Groups) -> Array:
    """Join neighbouring groups that no photo shows side by side: one odd sighting has split a thing."""
    count, points_m = len(groups.counts), groups.points_ned_m[:, :2]
    tried = min(CANDIDATES, count)
    ones, others = np.repeat(np.arange(count), tried), KDTree(points_m).query(points_m, tried)[1].ravel()
    misfits = chi2(
        points_m[ones] - points_m[others], groups.covariances_m2[ones] + groups.covariances_m2[others]
    )
    looks = np.log([groups.sizes_m, groups.scores])
    is_alike = (np.abs(looks[:, ones] - looks[:, others]) < np.log(MAX_MERGED_RATIO)).all(axis=0)
    pairs = np.flatnonzero((ones < others) & (misfits < MERGE_GATE_CHI2) & is_alike)
    photos: list[set[int]] = [set() for _ in range(count)]
    for label, photo in zip(labels.tolist(), seen.photos.tolist(), strict=True):
        photos[label].add(photo)
    joined, hosts = np.arange(count), set()
    for pair in pairs[np.argsort(misfits[pairs], kind="stable")].tolist():
        host, guest = sorted((int(ones[pair]), int(others[pair])), key=lambda label: -len(photos[label]))
        is_free = joined[host] == host and joined[guest] == guest and guest not in hosts  # no chains
        if is_free and photos[host].isdisjoint(photos[guest]):
            joined[guest] = host
            photos[host] |= photos[guest]
            hosts.add(host)
    return np.unique(joined[labels], return_inverse=True)[1]
