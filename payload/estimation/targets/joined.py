"""Makes one find of what several detectors see.

Each detector has a geolocator of its own, since its frames come at another rate and later, and a second
camera has its own errors of mount and delay. Their targets are numbered from one series.
"""

import itertools
import math
from collections.abc import Mapping, Sequence
from dataclasses import replace

import numpy as np

from payload.estimation.targets.reporting import TargetList
from payload.geometry.ellipse import CHI_SQUARED_95
from payload.geometry.local_frame import EARTH_RADIUS_M
from payload.records.arrays import Vec2
from payload.records.targets import Target

JOIN_CHI2, STAY_CHI2 = 9.2, 18.4  # 99% and 99.99%
BODY_SIGMA_M = 0.5  # a jacket's middle is not the middle of the warm body in it
DRIFT_M_S, MAX_APART_S = 0.5, 10.0  # how well a moving target is predicted, and for how long
SEPARATOR = "+"

Member = tuple[int, int]  # the index of a detector's list, and a target's id there


class JoinedTargets:
    """A find has the number of its oldest member, and the other numbers as aliases."""

    def __init__(self, lists: Sequence[TargetList], owners: Mapping[str, int]) -> None:
        """`owners` gives the list for each of "hot" and the model's classes. Colours belong to the first."""
        self._lists, self._owners = lists, owners
        self._groups: list[tuple[Member, ...]] = []  # those with more than one member
        self.confirmed: dict[int, Target] = {}

    def restore(self, targets: Sequence[Target]) -> None:
        """A joined find goes back to each of its detectors, under the one number."""
        parts: list[dict[int, Target]] = [{} for _ in self._lists]
        for target in targets:
            labels = target.colour.split(SEPARATOR)
            own = SEPARATOR.join(label for label in labels if label not in self._owners)
            labels = [*filter(None, [own]), *(label for label in labels if label in self._owners)]
            for label in labels:
                share = max(target.sightings // len(labels), 1)
                parts[self._owners.get(label, 0)][target.id] = replace(target, colour=label, sightings=share)
        for each, part in zip(self._lists, parts, strict=True):
            each.restore(list(part.values()))
        self._groups = [
            group
            for target in targets
            if len(group := tuple((at, target.id) for at, part in enumerate(parts) if target.id in part)) > 1
        ]
        self.confirmed = {target.id: target for target in targets if target.confirmed}

    @property
    def dropped(self) -> int:
        return sum(each.dropped for each in self._lists)

    def everything(self) -> list[Target]:
        members = {(at, t.id): t for at, each in enumerate(self._lists) for t in each.everything()}
        return sorted(self._finds(members), key=lambda target: target.rank)

    def judge(self, target_id: int, accepted: bool) -> Target | None:
        if target_id not in self.confirmed:
            return None
        alone = tuple((at, target_id) for at in range(len(self._lists)))
        group = next((group for group in self._groups if _number(group) == target_id), alone)
        for at, number in group:
            self._lists[at].judge(number, accepted)
        self.confirmed[target_id] = replace(self.confirmed[target_id], accepted=accepted)
        return self.confirmed[target_id]

    def news(self, changed: Sequence[Sequence[Target]]) -> list[Target]:
        """The finds that differ from what was last reported, given each list's own news."""
        fresh = [(at, target.id) for at, targets in enumerate(changed) for target in targets]
        if not fresh:
            return []
        members = {(at, t.id): t for at, each in enumerate(self._lists) for t in each.confirmed.values()}
        self._regroup(members, [member for member in fresh if member in members])
        told, numbers = self.confirmed, {number for _, number in fresh}
        self.confirmed = {target.id: target for target in self._finds(members)}
        return [
            target
            for number, target in self.confirmed.items()
            if number in numbers or (target is not told.get(number) and target != told.get(number))
        ]

    def _finds(self, members: Mapping[Member, Target]) -> list[Target]:
        rest = dict(members)
        groups = ([rest.pop(member) for member in group if member in rest] for group in self._groups)
        return [*(_joined(group) for group in list(groups) if group), *rest.values()]

    def _regroup(self, members: Mapping[Member, Target], fresh: Sequence[Member]) -> None:
        """Finds that prove to lie apart are parted again, and the nearest are joined first."""
        groups = [tuple(member for member in group if member in members) for group in self._groups]
        self._groups = [
            group
            for group in groups
            if len(group) > 1 and (_shared(group) or _worst_chi2([members[m] for m in group]) < STAY_CHI2)
        ]
        pairs = [
            (chi2, one, other)
            for one in fresh
            for other in members
            if one[0] != other[0] and (chi2 := _chi2(members[one], members[other])) < JOIN_CHI2
        ]
        for _, one, other in sorted(pairs):
            sides = {next((g for g in self._groups if member in g), (member,)) for member in (one, other)}
            both = tuple(sorted(itertools.chain(*sides)))
            if len(sides) == 2 and _may_join(both, [members[member] for member in both]):
                self._groups = [*(group for group in self._groups if group not in sides), both]


def _number(group: Sequence[Member]) -> int:
    return min(number for _, number in group)


def _shared(group: Sequence[Member]) -> bool:
    """Whether members have one number, as after a restart. They cannot be parted then."""
    return len({number for _, number in group}) < len(group)


def _may_join(group: Sequence[Member], targets: Sequence[Target]) -> bool:
    """A rejected find takes in nothing new, or a rejected car would hide a person beside it."""
    is_one_each = len({at for at, _ in group}) == len(group)
    same_verdict = len({target.accepted is False for target in targets}) == 1
    return is_one_each and same_verdict and _worst_chi2(targets) < JOIN_CHI2


def _worst_chi2(targets: Sequence[Target]) -> float:
    return max(itertools.starmap(_chi2, itertools.combinations(targets, 2)))


def _chi2(one: Target, other: Target) -> float:
    """The older estimate is carried forward to the time of the newer."""
    old, new = (one, other) if one.last_seen_s <= other.last_seen_s else (other, one)
    apart_s = new.last_seen_s - old.last_seen_s if old.moving else 0.0
    if apart_s > MAX_APART_S:
        return math.inf
    north_m, east_m = _offset_ne_m(old, new)
    north_m, east_m = north_m - old.velocity_ne_m_s[0] * apart_s, east_m - old.velocity_ne_m_s[1] * apart_s
    ((nn, ne), (_, ee)), ((nn2, ne2), (_, ee2)) = old.covariance_ne_m2, new.covariance_ne_m2
    extra_m2 = BODY_SIGMA_M**2 + (DRIFT_M_S * apart_s) ** 2
    nn, ne, ee = nn + nn2 + extra_m2, ne + ne2, ee + ee2 + extra_m2
    return (ee * north_m**2 - 2 * ne * north_m * east_m + nn * east_m**2) / (nn * ee - ne**2)


def _offset_ne_m(start: Target, end: Target) -> Vec2:
    east_deg = math.remainder(end.lon_deg - start.lon_deg, 360) * math.cos(math.radians(start.lat_deg))
    return math.radians(end.lat_deg - start.lat_deg) * EARTH_RADIUS_M, math.radians(east_deg) * EARTH_RADIUS_M


def _joined(targets: Sequence[Target]) -> Target:
    """The members share the GPS and attitude errors, so the best of them is used, and no average.

    Its ellipse is stretched to hold the others, since they may after all be different things.
    """
    number = min(target.id for target in targets)
    if any(target.moving for target in targets):
        best = max(targets, key=lambda target: target.last_seen_s)
    else:
        best = min(targets, key=lambda target: float(np.trace(target.covariance_ne_m2)))
    offsets_m = np.array([_offset_ne_m(best, each) for each in targets if each is best or not each.moving])
    (nn, ne), (_, ee) = (best.covariance_ne_m2 + offsets_m.T @ offsets_m / CHI_SQUARED_95).tolist()
    return replace(
        best,
        covariance_ne_m2=((nn, ne), (ne, ee)),
        id=number,
        colour=SEPARATOR.join(target.colour for target in targets),
        sightings=sum(target.sightings for target in targets),
        first_seen_s=min(target.first_seen_s for target in targets),
        last_seen_s=max(target.last_seen_s for target in targets),
        score=sum(target.score for target in targets),
        aliases=tuple(sorted({each for t in targets for each in (t.id, *t.aliases)} - {number})),
        accepted=next((target.accepted for target in targets if target.accepted is not None), None),
    )
