"""Moves the targets that were tracked from frame to frame to where the adjusted poses put them."""

from collections import defaultdict
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np
from scipy.spatial import KDTree

from payload.estimation.survey.flight import AdjustedFlight, Location
from payload.estimation.targets.reporting import true_north_covariance
from payload.records.targets import Sighting, Target

STILL_MISFIT, STILL_SIGHTINGS = 1.5, 3  # sightings that agree this well overrule a verdict of moving
MOVED_MISFIT, RECENT_S = 4.0, 1.5
SAME_WITHIN_M = 1.5


@dataclass(frozen=True, slots=True)
class Relocated:
    targets: list[Target]  # all of them, best first
    sightings: list[Sighting]  # of those that were moved, at their new positions
    unmoved: list[Target]  # still and confirmed, but not shown in one position by the tied frames


@dataclass(frozen=True, slots=True, eq=False)
class _Placed:
    target: Target
    sightings: list[Sighting]
    location: Location


def relocate(flight: AdjustedFlight, targets: Sequence[Target], sightings: Iterable[Sighting]) -> Relocated:
    """A moving target keeps the filter's estimate, as does one that the tied frames hardly show."""
    by_id = defaultdict(list)
    for sighting in sightings:
        if sighting.frame_sequence in flight.tied:
            by_id[sighting.target_id].append(sighting)
    placed, kept = [], []
    for target in targets:
        seen = [sighting for number in (target.id, *target.aliases) for sighting in by_id.get(number, ())]
        found = _place(flight, target, seen)
        if found and _has_stayed(flight, found):
            placed.append(found)
        else:
            kept.append(target)
    placed = _merged(flight, placed)
    return Relocated(
        sorted([*kept, *(_target(flight, each) for each in placed)], key=lambda target: target.rank),
        [sighting for each in placed for sighting in _sightings(flight, each)],
        [target for target in kept if target.confirmed and not target.moving],
    )


def _place(flight: AdjustedFlight, target: Target, seen: Sequence[Sighting]) -> _Placed | None:
    """A frame may hold several fragments of one target, and the largest stands for them."""
    largest = {each.frame_sequence: each for each in sorted(seen, key=lambda each: each.blob.area_px)}
    seen = [largest[sequence] for sequence in sorted(largest)]
    if len(seen) < min(max(target.sightings, 1), 2):
        return None
    location = flight.locate([(each.frame_sequence, each.blob) for each in seen])
    return _Placed(target, seen, location) if np.isfinite(location.covariance_ne_m2).all() else None


def _has_stayed(flight: AdjustedFlight, placed: _Placed) -> bool:
    """Whether the target is still where the tied frames show it.

    A person who walked on and stopped keeps one number, and must not be reported where they were first seen.
    """
    target, location = placed.target, placed.location
    is_recent = target.last_seen_s - placed.sightings[-1].exposed_s < RECENT_S
    if target.moving:
        return is_recent and len(placed.sightings) >= STILL_SIGHTINGS and location.misfit < STILL_MISFIT
    gap_m = location.point_ned_m[:2] - flight.local.to_ne(target.lat_deg, target.lon_deg)
    sigmas_2 = gap_m @ np.linalg.solve(location.covariance_ne_m2 + target.covariance_ne_m2, gap_m)
    return location.misfit < MOVED_MISFIT and (is_recent or sigmas_2 < MOVED_MISFIT**2)


def _merged(flight: AdjustedFlight, placed: Sequence[_Placed]) -> list[_Placed]:
    """Two passes whose logged poses disagreed may have made two targets of one thing."""
    remaining = dict(enumerate(placed))
    points = np.reshape([each.location.point_ned_m[:2] for each in placed], (-1, 2))
    for first, second in sorted(KDTree(points).query_pairs(SAME_WITHIN_M)):
        if (
            first in remaining
            and second in remaining
            and (both := _as_one(flight, remaining[first], remaining[second]))
        ):
            remaining[first] = both
            del remaining[second]
    return list(remaining.values())


def _as_one(flight: AdjustedFlight, best: _Placed, other: _Placed) -> _Placed | None:
    one, two = best.target, other.target
    were_seen_together = one.first_seen_s <= two.last_seen_s and two.first_seen_s <= one.last_seen_s
    if one.colour != two.colour or were_seen_together or two.accepted not in (None, one.accepted):
        return None
    target = replace(
        one,
        sightings=one.sightings + two.sightings,
        first_seen_s=min(one.first_seen_s, two.first_seen_s),
        last_seen_s=max(one.last_seen_s, two.last_seen_s),
        aliases=(*one.aliases, two.id, *two.aliases),
    )
    both = _place(flight, target, best.sightings + other.sightings)
    return both if both and both.location.misfit < STILL_MISFIT else None


def _target(flight: AdjustedFlight, placed: _Placed) -> Target:
    north_m, east_m, down_m = placed.location.point_ned_m.tolist()
    lat_deg, lon_deg = map(float, flight.local.to_lat_lon(north_m, east_m))
    bearing_rad = flight.local.north_bearing_rad(lat_deg, lon_deg)
    return replace(
        placed.target,
        lat_deg=lat_deg,
        lon_deg=lon_deg,
        alt_amsl_m=-down_m,
        covariance_ne_m2=true_north_covariance(placed.location.covariance_ne_m2, bearing_rad),
        velocity_ne_m_s=(0.0, 0.0),
        moving=False,
    )


def _sightings(flight: AdjustedFlight, placed: _Placed) -> Iterator[Sighting]:
    for sighting, (north_m, east_m, down_m) in zip(
        placed.sightings, placed.location.sightings_ned_m, strict=True
    ):
        if np.isfinite(north_m):
            lat_deg, lon_deg = map(float, flight.local.to_lat_lon(north_m, east_m))
            at = replace(sighting, lat_deg=lat_deg, lon_deg=lon_deg, alt_amsl_m=-float(down_m))
            yield replace(at, target_id=placed.target.id, covariance_ne_m2=None, innovation_ne_m=None)
