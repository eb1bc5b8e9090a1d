"""A person who walks onto whichever site a landing chooses, timed by the aircraft's descent."""

import math
from dataclasses import dataclass

import numpy as np

from payload.guidance.landing import paths
from payload.records.arrays import Array, Vec2
from payload.sim.flight import Flight
from payload.sim.world import Person
from payload.sim.world.description import Colour

ONWARD_M = 12.0  # how far beyond the site one who does not stop walks


@dataclass(frozen=True, slots=True)
class Walk:
    entry_height_m: float  # the aircraft is at least this high when they enter the circle
    aim_ne_m: Vec2  # from the site's centre, and inside the circle
    from_rad: float  # the bearing of their start from the site
    speed_m_s: float
    lead_s: float  # from their first step to the circle
    stops: bool  # at the point that they aim for
    colour: Colour | None


class Walker:
    """They stand and wait from the moment that a site is chosen."""

    def __init__(self, walk: Walk, radius_m: float) -> None:
        self._walk, self._radius_m = walk, radius_m
        self._is_walking = False
        self.person: Person | None = None

    def step(self, flight: Flight, site_ned_m: Array) -> None:
        """Call at each step of a descent to the site, which is given as it truly is."""
        walk, site_ne_m = self._walk, site_ned_m[:2]
        if self.person is None:
            away_m = self._radius_m + walk.speed_m_s * walk.lead_s
            start = site_ne_m + away_m * np.array([math.cos(walk.from_rad), math.sin(walk.from_rad)])
            self._set_path(flight, start, start)
        assert self.person is not None
        start, aim = np.array(self.person.from_ne_m), site_ne_m + walk.aim_ne_m
        course = (aim - start) / max(math.dist(aim, start), 1e-6)
        along_m = (site_ne_m - start) @ course
        aside_m2 = math.dist(site_ne_m, start) ** 2 - along_m**2
        walk_s = (along_m - math.sqrt(max(self._radius_m**2 - aside_m2, 0.0))) / walk.speed_m_s
        height_m = site_ned_m[2] - flight.truth.position_ned_m[2]
        if not self._is_walking and walk_s >= _least_descent_s(flight, height_m, walk.entry_height_m):
            self._is_walking = True
            self._set_path(flight, start, aim if walk.stops else aim + ONWARD_M * course)

    def _set_path(self, flight: Flight, start: Array, end: Array) -> None:
        self.person = Person(
            from_ne_m=start.tolist(),
            to_ne_m=end.tolist(),
            start_s=flight.now_s,
            speed_m_s=self._walk.speed_m_s,
            colour=self._walk.colour,
        )
        flight.sim.scene.set_people([self.person])


def _least_descent_s(flight: Flight, from_m: float, to_m: float) -> float:
    fastest_m_s = flight.settings.vehicle.max_descent_m_s
    return paths.descent_s(from_m, fastest_m_s) - paths.descent_s(to_m, fastest_m_s)
