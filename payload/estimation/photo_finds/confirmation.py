"""Weighs each group of sightings: one thing that lies there, or unrelated blobs that fell close by chance.

With k sightings in n photos that show the spot, and an unknown chance of detection, the odds are

    (k-1)! (n-k)! / n!  *  product over k-1 sightings of  N(offset) / density

where N is the density of a true sighting's offset from the others, and `density` is that of blobs which look
as much like a marker and do not recur. Weaker or smaller blobs of a natural colour thus count for nothing
against a marker, however many there are.
"""

import math
from collections.abc import Sequence

import numpy as np
from scipy.special import betaln

from payload.estimation.photo_finds.grouping import Groups, chi2
from payload.estimation.photo_finds.projection import GroundBlobs, SearchedPhoto
from payload.estimation.survey.flight import AdjustedFlight
from payload.estimation.targets.association import STUCK_PX
from payload.records.arrays import Array

CONFIRM_LOG_ODDS = 3.0
ONE_SPOT_M = 1.5  # sightings this close lead a searcher to the same ground, whatever they are
LEAST_SIZE_PX = 4.0  # a photo in which a thing would be smaller is no evidence against it
BORDER_SHARE = 0.02  # of the width, besides the thing's own size and uncertainty

ALIKE_SCORE_SHARE, ALIKE_SIZE_RATIO = 0.7, 2.0
SIZE_CLASSES = 4  # within that ratio
LEAST_CLUTTER = 0.05  # blobs a photo; also the least that one which always recurs counts for
UNTESTED_CLUTTER, CLUTTER_PER_MISS_SHARE = 0.5, 3.0
CLUMP_SIGMAS, LEAST_CLUMP_M = 5.0, 3.0

MEDIAN_CHI2, PRIOR_OFFSETS, LEAST_VARIANCE_SHARE = 1.386, 1.0, 0.01
STATED_SHARE = 0.2  # of sightings, that are as far off as their poses allow, however well the rest agree


def count_misses(
    photos: Sequence[SearchedPhoto], flight: AdjustedFlight, seen: GroundBlobs, labels: Array, groups: Groups
) -> Array:
    """How many photos show each group's spot well, but have no blob of it."""
    misses = np.zeros(len(groups.counts), int)
    sigmas_m = np.sqrt(np.trace(groups.covariances_m2, axis1=1, axis2=2) / 2)
    for index, photo in enumerate(photos):
        camera, lens = flight.camera(photo.sequence), photo.lens
        rays = (groups.points_ned_m - camera.position_ned_m) @ camera.ned_from_camera
        ranges_m = np.linalg.norm(rays, axis=1)
        # Far outside the view, a lens's distortion would fold a point back into the picture.
        rows = np.flatnonzero(
            rays[:, 2] > ranges_m * np.nanmin(lens.unproject(lens.corners_px)[:, 2], initial=1)
        )
        px_per_m = lens.focal_px / ranges_m[rows]
        margins_px = BORDER_SHARE * lens.width + (groups.sizes_m[rows] / 2 + sigmas_m[rows]) * px_per_m
        room_px = np.array([lens.width, lens.height]) / 2 - np.abs(lens.project(rays[rows]) - lens.centre_px)
        is_shown = (room_px.min(axis=1) >= margins_px) & (groups.sizes_m[rows] * px_per_m >= LEAST_SIZE_PX)
        first, last = np.searchsorted(seen.photos, (index, index + 1))
        misses[np.setdiff1d(rows[is_shown], labels[first:last])] += 1
    return misses


def log_odds(
    photos: Sequence[SearchedPhoto], seen: GroundBlobs, labels: Array, groups: Groups, misses: Array
) -> Array:
    """For each group, that it is one thing on the ground."""
    hits = groups.counts
    clutter_per_m2 = _clutter_per_m2(photos, seen, labels, hits, misses)
    log_ratios = _log_densities(seen, labels, groups) - np.log(clutter_per_m2)
    odds = betaln(hits, misses + 1) + np.bincount(labels, log_ratios) * (hits - 1) / hits
    return np.where(_stick_to_the_image(seen, labels), np.minimum(odds, 0.0), odds)


def are_confirmed(odds: Array, hits: Array, misses: Array, wanted: int) -> Array:
    """`wanted` sightings are needed, or where few photos show the spot, two and all of those but one."""
    return (odds >= CONFIRM_LOG_ODDS) & (hits >= np.clip(hits + misses - 1, 2, wanted))


def without_chance_groups(seen: GroundBlobs, labels: Array, odds: Array) -> Array:
    """New labels. Blobs that are likelier unrelated are listed apart, as their mean would miss them all."""
    is_chance = (odds < 0) & (_spread(seen.points_ned_m[:, :2], labels) > ONE_SPOT_M)
    return np.unique(
        np.where(is_chance[labels], len(odds) + np.arange(len(seen)), labels), return_inverse=True
    )[1]


def _log_densities(seen: GroundBlobs, labels: Array, groups: Groups) -> Array:
    """Poses are often better than they claim, so the scatter is learned from the survey's own sightings."""
    others = np.maximum(groups.counts[labels] - 1, 1)[:, None]

    def mean_of_others(values: Array) -> Array:
        flat = values.reshape(len(seen), -1)
        sums = np.column_stack([np.bincount(labels, column) for column in flat.T])
        return ((sums[labels] - flat) / others).reshape(values.shape)

    is_paired = groups.counts[labels] > 1
    offsets_m = (seen.points_ned_m - mean_of_others(seen.points_ned_m))[:, :2] * is_paired[:, None]
    pose, shape = (
        own + mean_of_others(own) / others[:, None]
        for own in (seen.pose_covariances_m2, seen.shape_covariances_m2)
    )
    misfits = chi2(offsets_m, pose + shape)[is_paired]
    count = len(misfits) / 2
    share = (
        (count * np.median(misfits) / MEDIAN_CHI2 + PRIOR_OFFSETS) / (count + PRIOR_OFFSETS) if count else 1.0
    )
    learned, stated = (
        -chi2(offsets_m, covariances) / 2 - np.log(math.tau * np.sqrt(np.linalg.det(covariances)))
        for covariances in (max(share, LEAST_VARIANCE_SHARE) * pose + shape, pose + shape)
    )
    return np.logaddexp(learned + math.log(1 - STATED_SHARE), stated + math.log(STATED_SHARE))


def _clutter_per_m2(
    photos: Sequence[SearchedPhoto], seen: GroundBlobs, labels: Array, hits: Array, misses: Array
) -> Array:
    """About each blob: the greatest of that over the survey, over its photo and in a clump close by."""
    flicker = np.clip(CLUTTER_PER_MISS_SHARE * misses / (hits + misses), LEAST_CLUTTER, 1.0)
    weights = np.where(hits + misses > 1, flicker, UNTESTED_CLUTTER)[labels]
    usual = np.maximum(_alike_in_survey(seen, weights) - weights * hits[labels], 0.0) / len(photos)
    clumps_m2 = CLUMP_SIGMAS**2 * np.trace(seen.covariances_m2, axis1=1, axis2=2) / 2
    clumps_m2 = np.maximum(clumps_m2, LEAST_CLUMP_M**2)
    densities = np.empty(len(seen))
    for rows in seen.rows_by_photo():
        own = seen.only(rows)
        sizes_m, (north_m, east_m, _) = own.sizes_m, own.points_ned_m.T
        is_alike = own.scores >= ALIKE_SCORE_SHARE * own.scores[:, None]
        is_alike &= sizes_m < ALIKE_SIZE_RATIO * sizes_m[:, None]
        is_alike &= ALIKE_SIZE_RATIO * sizes_m > sizes_m[:, None]
        np.fill_diagonal(is_alike, False)
        is_near = (north_m - north_m[:, None]) ** 2 + (east_m - east_m[:, None]) ** 2 < clumps_m2[rows, None]
        lens = photos[own.photos[0]].lens
        in_photo = np.maximum(is_alike @ weights[rows], usual[rows]) + LEAST_CLUTTER
        densities[rows] = np.maximum(
            in_photo / (lens.width * lens.height * own.metres_per_px**2),
            (is_alike & is_near) @ weights[rows] / (math.pi * clumps_m2[rows]),
        )
    return densities


def _alike_in_survey(seen: GroundBlobs, weights: Array) -> Array:
    """For each blob, the summed weights of all that are about its size and nearly as strong, or stronger."""
    classes = np.round(SIZE_CLASSES * np.log(seen.sizes_m) / math.log(ALIKE_SIZE_RATIO))
    strongest_first, totals = np.argsort(-seen.scores), np.empty(len(seen))
    for size_class in np.unique(classes):
        alike = strongest_first[np.abs(classes[strongest_first] - size_class) < SIZE_CLASSES]
        is_own = classes == size_class
        counts = np.searchsorted(-seen.scores[alike], -ALIKE_SCORE_SHARE * seen.scores[is_own])
        totals[is_own] = np.cumsum(weights[alike])[counts - 1]
    return totals


def _stick_to_the_image(seen: GroundBlobs, labels: Array) -> Array:
    """A leg of the aircraft or a speck on the lens stays at one pixel while the ground beneath it moves."""
    metres_per_px = np.bincount(labels, seen.metres_per_px) / np.bincount(labels)
    in_image_px = _spread(np.array([(blob.x, blob.y) for blob in seen.blobs]), labels)
    return (in_image_px < STUCK_PX) & (
        _spread(seen.points_ned_m[:, :2], labels) > 5 * STUCK_PX * metres_per_px
    )


def _spread(points: Array, labels: Array) -> Array:
    """Each group's RMS distance from its mean."""
    counts = np.bincount(labels)
    means = np.column_stack([np.bincount(labels, column) / counts for column in points.T])
    return np.sqrt(np.bincount(labels, np.square(points - means[labels]).sum(axis=1)) / counts)
