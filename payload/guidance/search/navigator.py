"""Keeps an aircraft on its search: plans each leg beside the loop, flies it, and drops one that it cannot."""

import math
from collections import deque
from collections.abc import Callable, Sequence
from concurrent.futures import Executor, Future
from dataclasses import dataclass
from enum import Enum, auto
from functools import partial

from payload.estimation.search.map import MapSnapshot
from payload.estimation.search.search import Search
from payload.geometry.local_frame import LocalFrame
from payload.guidance.search.airspace import Airspace, Route
from payload.guidance.search.dubins import Pose
from payload.guidance.search.lanes import MOST_PASSES_FOR_A_CLUE, Lanes, Stretch
from payload.guidance.search.paths import SearchPlan, plan
from payload.guidance.search.revisit import revisit_route
from payload.guidance.search.route_follower import RouteFollower, pose_of
from payload.guidance.search.waypoints import lawnmower_waypoints
from payload.guidance.task import Situation
from payload.records.requests import Steering, Waypoint
from payload.records.targets import Target
from payload.settings import Settings

PLAN_AHEAD_S = 1.5  # before a leg's end
COAST_S = 0.6  # with no request, while a plan is awaited
RETRY_S = 3.0
PATIENCE_S = 60.0  # with a stretch that cannot be flown
MAX_GIVEN_UP = 4  # in a row
SLOWEST_SHARE = 0.2  # of the set speed, over a whole route
MAX_REVISITS_WAITING = 16


class Progress(Enum):
    SEARCHING = auto()
    REVISITING = auto()
    FINISHED = auto()
    STUCK = auto()


@dataclass(slots=True)
class _Revisit:
    target_id: int
    courses_rad: list[float]  # on which it has been seen


class SearchNavigator:
    def __init__(self, settings: Settings, search: Search, airspace: Airspace, worker: Executor) -> None:
        self._settings, self._search, self._airspace, self._worker = settings, search, airspace, worker
        self._follower = RouteFollower(settings)
        self._lanes: Lanes | None = None
        self._rank = self._current_rank()
        self._revisits: deque[_Revisit] = deque()
        self._job: Future[tuple[Lanes | None, SearchPlan]] | None = None
        self._plan = SearchPlan()
        self._is_spent = False  # the route is near its end and counts as flown
        self._asked_s = self._retry_s = -math.inf
        self._failing_since_s = self._deadline_s = math.inf
        self._given_up = 0
        self.climb_to_amsl_m: float | None = None  # while it holds, for the route that it could not fly

    @property
    def route(self) -> Route | None:
        return self._plan.route

    @property
    def reachable_share(self) -> float | None:
        return self._lanes.reachable_share if self._lanes else None

    @property
    def has_failed(self) -> bool:
        """Whether it holds because its last route could not be planned or flown."""
        return self._failing_since_s < math.inf and self.route is None

    @property
    def progress(self) -> Progress:
        if self._given_up >= MAX_GIVEN_UP:
            return Progress.STUCK
        if self._revisits:
            return Progress.REVISITING
        return Progress.FINISHED if self._plan.is_finished else Progress.SEARCHING

    def interrupt(self) -> None:
        """Plan afresh from wherever the aircraft is at the next step."""
        if self._job:
            self._job.cancel()
        self._job, self._plan, self._retry_s, self._failing_since_s = None, SearchPlan(), -math.inf, math.inf

    def revisit(self, target: Target, course_rad: float) -> None:
        if len(self._revisits) < MAX_REVISITS_WAITING:
            if not self._revisits:
                self.interrupt()
            self._revisits.append(_Revisit(target.id, [course_rad]))

    def plan_mission(self, start: Pose, local: LocalFrame) -> Future[list[Waypoint]]:
        snapshot = self._search.map.snapshot()
        lay = partial(self._lay_lanes, snapshot, self._rank, "lawnmower")
        return self._worker.submit(lambda: lawnmower_waypoints(lay(), snapshot, start, local))

    def steer(self, situation: Situation) -> Sequence[Steering] | None:
        """None when the aircraft should hold."""
        vehicle, now_s = situation.vehicle, situation.now_s
        assert vehicle is not None
        if self._rank != self._current_rank():
            self._rank, self._lanes = self._current_rank(), None
            self.interrupt()
        left_m = self._follower.left_m(self.route, vehicle) if self.route else 0.0
        if self.route and not self._is_spent and left_m <= PLAN_AHEAD_S * self._airspace.sweep.speed_m_s:
            self._count_as_flown(self.route, situation)
        if not left_m:
            self._take_next_plan(situation)
        if self.route is None:
            return () if self._job and now_s - self._asked_s < COAST_S else None
        self._follower.left_m(self.route, vehicle)
        request = self._follower.follow(self.route, situation, self._airspace)
        if request is None or now_s > self._deadline_s:
            self.climb_to_amsl_m = max(float(self.route.alts_amsl_m.max()), self._follower.lifted_amsl_m)
            self._fail(now_s)
            return None
        return [request]

    def _current_rank(self) -> tuple[int, int]:
        return self._search.team.place if self._search.team else (0, 1)

    def _count_as_flown(self, route: Route, situation: Situation) -> None:
        self._is_spent, self._failing_since_s, self._given_up = True, math.inf, 0
        if self._plan.stretch and self._lanes:
            self._lanes.passes[self._plan.stretch.bins] += 1
        elif self._revisits:
            self._revisits[0].courses_rad.append(route.leg.course_rad)
        self._ask(Pose(route.leg.end_m, route.leg.course_rad), situation, self._plan.stretch)

    def _take_next_plan(self, situation: Situation) -> None:
        now_s = situation.now_s
        if self._job is None:
            if (
                now_s >= self._retry_s
                and situation.vehicle
                and (self._revisits or not self._plan.is_finished)
            ):
                self._ask(pose_of(situation.vehicle), situation, None)
        elif not self._job.done():
            self._plan = SearchPlan()
        else:
            (self._lanes, self._plan), self._job, self._is_spent = self._job.result(), None, False
            if self.route:
                self.climb_to_amsl_m = None
                slowest_m_s = SLOWEST_SHARE * self._airspace.sweep.speed_m_s
                self._deadline_s = now_s + PATIENCE_S + self.route.along_m[-1] / slowest_m_s
            elif not self._plan.is_finished:
                self._fail(now_s)

    def _fail(self, now_s: float) -> None:
        stretch, since_s = self._plan.stretch, min(self._failing_since_s, now_s)
        self.interrupt()
        self._retry_s, self._failing_since_s = now_s + RETRY_S, since_s
        if stretch is None and self._revisits:
            self._revisits.popleft()
        elif stretch and self._lanes and now_s - since_s > PATIENCE_S:
            self._lanes.passes[stretch.bins] = MOST_PASSES_FOR_A_CLUE
            self._failing_since_s, self._given_up = math.inf, self._given_up + 1

    def _ask(self, start: Pose, situation: Situation, just_flown: Stretch | None) -> None:
        job = self._revisit_job(start, situation) or self._lane_job(start, just_flown)
        self._job, self._asked_s = self._worker.submit(job), situation.now_s

    def _revisit_job(
        self, start: Pose, situation: Situation
    ) -> Callable[[], tuple[Lanes | None, SearchPlan]] | None:
        while self._revisits:
            target, courses_rad = find(situation, self._revisits[0].target_id), self._revisits[0].courses_rad
            if target and len(courses_rad) <= self._settings.search.revisit_passes:
                place_m = complex(*situation.local.to_ne(target.lat_deg, target.lon_deg))
                soon_s = situation.now_s - target.last_seen_s
                soon_s += abs(place_m - start.place_m) / self._airspace.sweep.speed_m_s
                place_m += soon_s * complex(*target.velocity_ne_m_s)
                lanes, locate, flown_rad = self._lanes, self._settings.locate, tuple(courses_rad)
                return lambda: (
                    lanes,
                    SearchPlan(route=revisit_route(place_m, flown_rad, start, locate, self._airspace)),
                )
            self._revisits.popleft()
        return None

    def _lane_job(self, start: Pose, just_flown: Stretch | None) -> Callable[[], tuple[Lanes, SearchPlan]]:
        snapshot, laid, rank = self._search.map.snapshot(), self._lanes, self._rank

        def job() -> tuple[Lanes, SearchPlan]:
            lanes = laid or self._lay_lanes(snapshot, rank, self._settings.search.path)
            gains = lanes.gains(snapshot)
            if just_flown:  # its last frames are not on the map yet
                gains[just_flown.bins] = 0.0
            return lanes, plan(lanes, gains, start)

        return job

    def _lay_lanes(self, snapshot: MapSnapshot, place: tuple[int, int], path: str) -> Lanes:
        assert self._search.alignment is not None
        search = self._settings.search.model_copy(update={"path": path})
        return Lanes(search, snapshot, self._search.alignment, self._airspace, place)


def find(situation: Situation, target_id: int) -> Target | None:
    """By any id that it has had. None once the operator has rejected it."""
    return next((t for t in situation.targets if target_id == t.id or target_id in t.aliases), None)
