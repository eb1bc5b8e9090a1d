"""What one landing has decided so far, which its states share."""

import math
from collections import deque
from dataclasses import dataclass, field

import numpy as np

from payload.geometry.lens import StereoRig
from payload.guidance.landing import paths
from payload.guidance.landing.heading import Weather
from payload.guidance.landing.inspector import Inspection, Inspector
from payload.guidance.landing.navigator import LandingNavigator
from payload.guidance.landing.site_approval import SiteApproval
from payload.guidance.landing.site_watch import SiteWatch, points_round
from payload.guidance.landing.states import Exit, LandingEvent
from payload.records.arrays import Array, Vec3
from payload.records.requests import Move, Waypoint
from payload.settings import Settings
from payload.vision.landing import Verdict

MANOEUVRE_M_S = 4.0
MANOEUVRE_M_S2 = 0.6  # upwind, its tilt adds to the lean
MAX_PERIOD_S = 0.5
SAME_SITE_M = 0.05
MOVES_A_SITE = 3
KEEP_AWAY_M = 3.0  # between a new site's circle and where someone was: they could step in unseen


@dataclass(slots=True, eq=False)
class Attempt:
    """Points are in the autopilot's local frame."""

    settings: Settings
    rig: StereoRig
    navigator: LandingNavigator
    inspector: Inspector
    weather: Weather
    route: deque[Waypoint]
    goal: Array  # the nominal landing point
    station: Array  # where the survey stands
    stations: deque[Array] = field(default_factory=deque)  # still to visit
    approval: SiteApproval = field(default_factory=SiteApproval)
    watch: SiteWatch = field(init=False)
    approved: bool = False  # the approach
    flies_to_rally: bool = True  # after an abort
    heading_rad: float | None = None
    slope_ne: Array = field(default_factory=lambda: np.zeros(2))
    trail: paths.Trail = field(default_factory=paths.Trail)
    finding: Inspection | None = None  # the last one for the site
    next_check_m: float = math.inf
    refused: list[Array] = field(default_factory=list)
    bad_sites: int = 0  # that it had to climb away from
    moves: int = 0  # of the site, to clear ground in the same view
    holds: int = 0
    give_ways: int = 0  # at this site
    _moved_s: float = -math.inf
    _speed_m_s: float = 0.0

    def __post_init__(self) -> None:
        self.watch = SiteWatch(self.settings, self.rig, self.navigator, self.inspector)

    @property
    def site(self) -> Array:
        assert self.navigator.positioner.site is not None
        return self.navigator.positioner.site.position_ned_m

    @property
    def site_is_safe(self) -> bool:
        return self.finding is not None and self.finding.verdict is Verdict.SAFE

    @property
    def was_disturbed(self) -> bool:
        """Whether something has come to the site since stereo last found it clear."""
        return self.finding is not None and self.watch.disturbed_s > self.finding.sight.frame.exposed_s

    @property
    def blind_drift_m(self) -> float:
        """How far from the site it may touch down, if it goes on down and sees nothing more."""
        to_go_s = paths.descent_s(self.navigator.height_m, self.settings.vehicle.max_descent_m_s)
        return self.navigator.positioner.drift_m(to_go_s)

    @property
    def may_land_blind(self) -> bool:
        """Ground outside the circle was never checked, so the drift must stay inside it."""
        is_low = self.navigator.height_m <= self.settings.approach.dead_reckoning_height_m
        return is_low and self.blind_drift_m <= self.watch.radius_m

    def is_same_site(self, finding: Inspection) -> bool:
        assert finding.site is not None
        return self.finding is not None and math.dist(finding.site[:2], self.site[:2]) < SAME_SITE_M

    def adopt(self, finding: Inspection) -> bool:
        """Track the site that was found. Returns whether it is the one that was tracked before."""
        assert finding.site is not None
        same, self.finding = self.is_same_site(finding), finding
        self.navigator.positioner.follow(finding.sight, finding.site)
        return same

    def drop_site(self) -> None:
        self.finding = self.navigator.positioner.site = None
        self.give_ways = 0
        self.watch.restart()

    def count_refusal(self, onward: Exit) -> Exit:
        """Returns `onward`, or an abort once too many sites have been rejected."""
        self.bad_sites += onward.event is LandingEvent.NO_SITE
        self.moves += onward.event is LandingEvent.DONE
        if max(self.bad_sites, self.moves // MOVES_A_SITE) >= self.settings.approach.max_sites:
            return Exit(LandingEvent.ABORT, "too many sites turned out bad")
        return onward

    def give_up_site(self, reason: str) -> Exit:
        """For something that is on it or keeps coming to it, which the next site must stay well clear of."""
        self.refused += points_round(self.site, KEEP_AWAY_M)
        return self.count_refusal(Exit(LandingEvent.NO_SITE, reason, is_warning=True))

    def at_survey_height(self, point: Array) -> Array:
        down_m = self.navigator.ground_down_m - self.settings.approach.survey_height_m
        return np.array((point[0], point[1], down_m))

    def move(self, now_s: float, velocity_ned_m_s: Vec3 = (0.0, 0.0, 0.0)) -> Move:
        """Gathers speed gently, since a sharp tilt would swing the tracked point out of view."""
        north, east, down = velocity_ned_m_s
        acceleration_m_s2 = min(self.settings.vehicle.max_acceleration_m_s2, MANOEUVRE_M_S2)
        gained_m_s = acceleration_m_s2 * min(now_s - self._moved_s, MAX_PERIOD_S)
        wanted_m_s = math.hypot(north, east)
        self._moved_s, self._speed_m_s = now_s, min(wanted_m_s, self._speed_m_s + gained_m_s)
        share = self._speed_m_s / wanted_m_s if wanted_m_s else 0.0
        return Move(now_s, (share * north, share * east, down), self.heading_rad)

    def velocity_to(self, target: Array, gain_per_s: float = paths.ACROSS_GAIN_PER_S) -> Vec3:
        return paths.towards(
            self.navigator.position, target, MANOEUVRE_M_S, self.settings.vehicle, gain_per_s
        )

    def move_to(self, now_s: float, target: Array) -> Move:
        return self.move(now_s, self.velocity_to(target))
