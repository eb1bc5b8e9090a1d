"""One list of targets from the finds of several aircraft."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from payload.estimation.search.packets import SharedFind
from payload.geometry.local_frame import LocalFrame
from payload.records.arrays import Array
from payload.records.targets import Target

FIRST_PEER_ID = 50_001  # for targets that only other aircraft have seen
MAX_PEER_FINDS = 256
SAME_TARGET_CHI2 = 13.8
UNSHARED_M = 0.5  # beyond either aircraft's stated uncertainty
WANDER_M_S = 1.0  # of a moving target, from its last course
OWN = (0, 0)  # no aircraft has system id 0

Key = tuple[int, int, int]


class SharedTargets:
    """Each aircraft's own estimates are kept apart and joined afresh, so none is ever used twice."""

    def __init__(self, frame: LocalFrame) -> None:
        self._frame = frame
        self.finds: dict[Key, SharedFind] = {}  # other aircraft's
        self.joined: dict[int, Target] = {}
        self._ids: dict[Key, int] = {}
        self._absorbed: dict[Key, list[Key]] = {}
        self._verdicts: dict[int, bool] = {}
        self._fused: dict[tuple[Target, ...], Target] = {}
        self._stale = False

    def hear(self, find: SharedFind) -> bool:
        """False if there is no room for it, or it is on the far side of the Earth."""
        known = self.finds.get(find.key)
        is_near = self._frame.reaches(find.target.lat_deg, find.target.lon_deg)
        if not is_near or (known is None and len(self.finds) >= MAX_PEER_FINDS):
            return False
        if known is None or find.revision > known.revision:
            self.finds[find.key], self._stale = find, True
            self._ids.setdefault(find.key, FIRST_PEER_ID + len(self._ids))
            if find.absorbed_by and not (known and known.absorbed_by):
                self._absorbed.setdefault((*find.source, find.absorbed_by), []).append(find.key)
        return True

    def judge(self, target_id: int, accepted: bool) -> bool:
        """The operator's verdict on a target that only others have seen. False if there is none."""
        if target_id in self.joined:
            self._verdicts[target_id], self._stale = accepted, True
        return target_id in self.joined

    def news(self, own: Sequence[Target], own_changed: bool) -> list[Target]:
        """Bring `joined` up to date with this aircraft's confirmed targets, and return what changed."""
        if not (self._stale or own_changed):
            return []
        before, self._stale = self.joined, False
        self.joined = {target.id: target for target in self.join(own)}
        return [target for target in self.joined.values() if target != before.get(target.id)]

    def join(self, own: Sequence[Target]) -> list[Target]:
        if not self.finds:
            return list(own)
        theirs = [find for find in self.finds.values() if not find.absorbed_by]
        targets = [*own, *map(self._renumbered, theirs)]
        sources = [OWN] * len(own) + [find.source for find in theirs]
        groups = [
            tuple(targets[index] for index in group) for group in _groups(targets, sources, self._frame)
        ]
        self._fused = {group: self._fused.get(group) or _fuse(group, self._frame) for group in groups}
        return [
            replace(target, accepted=self._verdicts[target.id]) if target.id in self._verdicts else target
            for target in self._fused.values()
        ]

    def _renumbered(self, find: SharedFind) -> Target:
        """A find that was merged into another becomes an alias of it."""
        absorbed = (self._ids[key] for key in self._absorbed.get(find.key, ()))
        return replace(find.target, id=self._ids[find.key], aliases=tuple(absorbed))


def _positions(targets: Sequence[Target], frame: LocalFrame) -> Array:
    return np.column_stack(frame.to_ne(*np.array([(t.lat_deg, t.lon_deg) for t in targets]).T))


def _groups(
    targets: Sequence[Target], sources: Sequence[tuple[int, int]], frame: LocalFrame
) -> list[list[int]]:
    """Closest pairs first. Two targets of one aircraft are never joined."""
    if not targets:
        return []
    positions, times_s = _positions(targets, frame), np.array([target.last_seen_s for target in targets])
    velocities = np.array([target.velocity_ne_m_s for target in targets])
    covariances = np.array([target.covariance_ne_m2 for target in targets])
    moving = np.array([target.moving for target in targets])
    one, other = _neighbours(targets, sources, positions, covariances, moving)
    apart_s = times_s[other] - times_s[one]
    older = np.where(apart_s > 0, one, other)
    gaps = positions[other] - positions[one] - velocities[older] * apart_s[:, None]
    slack_m2 = UNSHARED_M**2 + moving[older] * (WANDER_M_S * apart_s) ** 2
    spreads = covariances[one] + covariances[other] + slack_m2[:, None, None] * np.eye(2)
    chi2 = (gaps * np.linalg.solve(spreads, gaps[..., None])[..., 0]).sum(axis=1)

    group_of = [[index] for index in range(len(targets))]
    for pair in np.argsort(chi2, kind="stable")[: np.count_nonzero(chi2 < SAME_TARGET_CHI2)]:
        both = sorted(group_of[one[pair]] + group_of[other[pair]])
        if len({sources[index] for index in both}) == len(both):
            for index in both:
                group_of[index] = both
    return [group for index, group in enumerate(group_of) if group[0] == index]


def _neighbours(
    targets: Sequence[Target],
    sources: Sequence[tuple[int, int]],
    positions: Array,
    covariances: Array,
    moving: Array,
) -> Array:
    """Two rows of indices: the pairs that are worth comparing."""
    reach_m = np.sqrt(SAME_TARGET_CHI2 * (np.trace(covariances, axis1=1, axis2=2) + UNSHARED_M**2))
    reach_m[moving] = np.inf
    near = np.triu(np.abs(positions[:, None] - positions).max(axis=2) < reach_m[:, None] + reach_m, 1)
    pairs = [
        (one, other)
        for one, other in np.argwhere(near).tolist()
        if sources[one] != sources[other] and targets[one].colour == targets[other].colour
    ]
    return np.array(pairs, int).reshape(-1, 2).T


def _fuse(group: Sequence[Target], frame: LocalFrame) -> Target:
    """Covariance intersection, as aircraft share their GPS error. A moving target takes the newest fix."""
    first, *others = group
    if not others:
        return first
    best = max(group, key=lambda target: target.last_seen_s)
    if not any(target.moving for target in group):
        information = np.linalg.inv(np.array([target.covariance_ne_m2 for target in group]))
        weights = np.linalg.det(information)
        weights /= weights.sum()
        covariance = np.linalg.inv(np.einsum("k,kij->ij", weights, information))
        position = covariance @ np.einsum("k,kij,kj->i", weights, information, _positions(group, frame))
        lat_deg, lon_deg = map(float, frame.to_lat_lon(*position))
        (north, both), (_, east) = covariance.tolist()
        best = replace(best, lat_deg=lat_deg, lon_deg=lon_deg, covariance_ne_m2=((north, both), (both, east)))
    return replace(
        best,
        id=first.id,
        sightings=max(target.sightings for target in group),  # a restart's finds repeat the run's before it
        first_seen_s=min(target.first_seen_s for target in group),
        score=max(target.score for target in group),
        aliases=(*first.aliases, *(number for other in others for number in (other.id, *other.aliases))),
        accepted=next((target.accepted for target in group if target.accepted is not None), None),
    )
