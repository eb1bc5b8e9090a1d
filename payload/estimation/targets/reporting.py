"""The geolocator's tracks as targets in latitude and longitude, and which of them need reporting."""

import math
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from payload.estimation.search.likelihood_grid import LikelihoodGrid
from payload.estimation.targets.crowding import sighting_weight
from payload.estimation.targets.gaussian import Gaussian
from payload.estimation.targets.geolocator import Geolocator
from payload.estimation.targets.joint_filter import POSITION_NE, VELOCITY, Track
from payload.estimation.targets.numbers import FIRST_TENTATIVE_ID
from payload.geometry.local_frame import LocalFrame
from payload.records.arrays import Array, Vec2
from payload.records.targets import Biases, Target

NEWS_EVERY_S = 0.19  # five a second
RESTORED_HEIGHT_SIGMA_M, RESTORED_SPEED_SIGMA_M_S = 3.0, 1.0
NEWS_SHARE = 0.05  # of a target's standard deviation: a smaller change is not worth reporting


def true_north_covariance(covariance: Array, north_bearing_rad: float) -> tuple[Vec2, Vec2]:
    (north, both), (_, east) = covariance.tolist()
    cos, sin = math.cos(2 * north_bearing_rad), math.sin(2 * north_bearing_rad)
    mean, half = (north + east) / 2, (north - east) / 2
    half, both = half * cos + both * sin, both * cos - half * sin
    return (mean + half, both), (both, mean - half)


class TargetList:
    def __init__(self, geolocator: Geolocator, grid: LikelihoodGrid | None = None) -> None:
        """With `grid`, that locates the confirmed targets that are still."""
        self._geolocator, self._grid = geolocator, grid
        self._local: LocalFrame | None = None  # there are no tracks before there is a position
        self.confirmed: dict[int, Target] = {}
        self._restored: list[Target] = []  # not yet reported in this run
        self._told: dict[int, tuple[int, Array, float]] = {}  # sightings, position and deviation
        self._told_s, self._told_revisions, self._told_confirmations = -math.inf, 0, 0
        self._verdicts: dict[int, bool] = {}

    def restore(self, targets: Sequence[Target]) -> None:
        self._restored = [target for target in targets if target.confirmed]
        self.confirmed = {target.id: target for target in self._restored}
        self._verdicts = {
            target.id: target.accepted for target in self._restored if target.accepted is not None
        }
        if self._local is not None:
            self.anchor(self._local)

    def anchor(self, local: LocalFrame) -> None:
        self._local = local
        self._geolocator.lifecycle.restore([_as_track(target, local) for target in self.confirmed.values()])

    @property
    def dropped(self) -> int:
        """How many finds have been given up for want of room."""
        return self._geolocator.lifecycle.dropped

    def everything(self) -> list[Target]:
        if self._local is None:
            return list(self.confirmed.values())
        return self._targets(self._geolocator.lifecycle.estimates(everything=True)[0])

    def judge(self, target_id: int, accepted: bool) -> Target | None:
        """Record the operator's verdict. None if there is no such target."""
        if target_id not in self.confirmed:
            return None
        self._verdicts[target_id] = accepted
        self.confirmed[target_id] = replace(self.confirmed[target_id], accepted=accepted)
        return self.confirmed[target_id]

    def news(self, now_s: float, last_chance: bool) -> tuple[list[Target], Biases | None]:
        """The confirmed targets that changed, and the biases: a find at once, a refinement a little later."""
        geolocator = self._geolocator
        news, self._restored = self._restored, []
        refined = geolocator.revisions != self._told_revisions and (
            last_chance or now_s - self._told_s >= NEWS_EVERY_S
        )
        if not refined and geolocator.lifecycle.confirmations == self._told_confirmations:
            return news, None
        self._told_s, self._told_revisions, self._told_confirmations = (
            now_s,
            geolocator.revisions,
            geolocator.lifecycle.confirmations,
        )
        estimates, errors = geolocator.lifecycle.estimates(everything=False)
        news += self._targets([estimate for estimate in estimates if self._is_news(*estimate)])
        for target in news:
            self.confirmed[target.id] = target
            for alias in target.aliases:
                self.confirmed.pop(alias, None)
                self._told.pop(alias, None)
        return news, geolocator.errors.biases(errors)

    def _is_news(self, track: Track, own: Gaussian) -> bool:
        position, sigma_m = own.mean[POSITION_NE], math.sqrt(own.covariance[0, 0] + own.covariance[1, 1])
        sightings, told_position, told_sigma_m = self._told.get(track.id, (0, position, sigma_m))
        change_m = math.dist(position, told_position) + abs(sigma_m - told_sigma_m)
        if sightings == track.sightings and change_m < NEWS_SHARE * sigma_m:
            return False
        self._told[track.id] = (track.sightings, position, sigma_m)
        return True

    def _targets(self, estimates: Sequence[tuple[Track, Gaussian]]) -> list[Target]:
        """Best first: confirmed before tentative, then by score."""
        if not estimates or self._local is None:
            return []
        positions = self._local.to_lat_lon(*np.array([own.mean[POSITION_NE] for _, own in estimates]).T)
        targets = [
            self._target(track, own, float(lat_deg), float(lon_deg), self._local)
            for (track, own), lat_deg, lon_deg in zip(estimates, *positions, strict=True)
        ]
        if self._grid:
            targets = [self._grid.locate(target) if target.confirmed else target for target in targets]
        return sorted(targets, key=lambda target: target.rank)

    def _target(
        self, track: Track, own: Gaussian, lat_deg: float, lon_deg: float, local: LocalFrame
    ) -> Target:
        bearing_rad = local.north_bearing_rad(lat_deg, lon_deg)
        north_m_s, east_m_s = own.mean[VELOCITY].tolist()
        return Target(
            id=track.id,
            colour=track.colour,
            confirmed=track.confirmed,
            sightings=track.sightings,
            lat_deg=lat_deg,
            lon_deg=lon_deg,
            alt_amsl_m=-float(own.mean[2]),
            velocity_ne_m_s=(0.0, 0.0) if track.still else _turned(north_m_s, east_m_s, -bearing_rad),
            covariance_ne_m2=true_north_covariance(own.covariance[POSITION_NE, POSITION_NE], bearing_rad),
            first_seen_s=track.first_seen_s,
            last_seen_s=track.last_seen_s,
            moving=not track.still,
            size_m=track.size_m,
            score=track.blob_score * sighting_weight(track.sightings),
            aliases=track.aliases,
            accepted=self._verdicts.get(track.id),
        )


def _as_track(target: Target, local: LocalFrame) -> tuple[Track, Gaussian]:
    bearing_rad = local.north_bearing_rad(target.lat_deg, target.lon_deg)
    velocity = _turned(*target.velocity_ne_m_s, bearing_rad)
    speed_variance = RESTORED_SPEED_SIGMA_M_S**2 if target.moving else 0.0
    covariance = np.diag([0.0, 0.0, RESTORED_HEIGHT_SIGMA_M**2, speed_variance, speed_variance])
    covariance[POSITION_NE, POSITION_NE] = true_north_covariance(
        np.array(target.covariance_ne_m2), -bearing_rad
    )
    track = Track(
        target.id,
        target.colour,
        target.first_seen_s,
        target.last_seen_s,
        last_frame=-1000,
        sightings=target.sightings,
        size_m=target.size_m,
        blob_score=target.score / sighting_weight(target.sightings),
        established=True,
        confirmed=True,
        settled=True,
        still_probability=0.0 if target.moving else 1.0,
        manoeuvres=target.moving,
        aliases=tuple(
            alias for alias in target.aliases if alias < FIRST_TENTATIVE_ID
        ),  # the rest start again
    )
    mean = np.array([*local.to_ne(target.lat_deg, target.lon_deg), -target.alt_amsl_m, *velocity])
    return track, Gaussian(mean, covariance)


def _turned(north: float, east: float, clockwise_rad: float) -> Vec2:
    cos, sin = math.cos(clockwise_rad), math.sin(clockwise_rad)
    return cos * north - sin * east, sin * north + cos * east
