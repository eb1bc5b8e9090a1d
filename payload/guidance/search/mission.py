"""The task behind the orders to search and to watch."""

import math
from concurrent.futures import Future
from dataclasses import replace
from enum import Enum

import numpy as np

from payload.errors import InputError
from payload.estimation.search.packets import Duty
from payload.estimation.search.search import Search
from payload.estimation.search.shared_targets import FIRST_PEER_ID
from payload.geometry.lens import Lens
from payload.guidance.search.airspace import Airspace, Route
from payload.guidance.search.navigator import Progress, SearchNavigator, find
from payload.guidance.search.route_follower import RouteFollower, pose_of
from payload.guidance.search.sweep import Sweep, turn_radius_m
from payload.guidance.task import Situation, Workers
from payload.guidance.watch.watcher import Watcher
from payload.records.arrays import Vec2
from payload.records.requests import Request, Severity, StatusText, Steering, UploadMission, Waypoint
from payload.records.step import TaskStatus
from payload.records.targets import Target
from payload.records.telemetry import OperatorCommand, Order, RequestOutcome
from payload.settings import Settings

STEER_EVERY_S = 0.19
ENDING_S = 1.0  # for which the last hold is repeated, in case a packet is lost
LINGER_S = 5.0  # after the last aircraft's share is done, so that the others hear of this one's
UPLOAD_PATIENCE_S = 600.0
SHOWN_POINTS = 24
NEARLY_ALL = 0.97


class SearchState(Enum):
    IDLE = "idle"
    SEARCHING = "searching"
    WATCHING = "watching"
    UPLOADING = "uploading"
    PAUSED = "paused"
    ENDING = "ending"


class SearchMission:
    may_fly_low = False

    def __init__(self, settings: Settings, lens: Lens, search: Search | None, workers: Workers) -> None:
        """Without `search` it can only watch."""
        self._settings, self._search, self._workers = settings, search, workers
        self._sweep = Sweep.from_settings(settings, lens) if search else None
        self._pilot, self._watcher = RouteFollower(settings), Watcher(settings, lens, workers)
        self._state = self._paused_from = SearchState.IDLE
        self._navigator: SearchNavigator | None = None
        self._mission: Future[list[Waypoint]] | None = None
        self._hold: Steering | None = None
        self._watched_id = 0
        self._known_ids: set[int] = set()
        self._since_s = self._steered_s = self._busy_s = -math.inf
        self._told_reach = False
        self._texts: list[Request] = []
        self._shown: tuple[Route | None, tuple[Vec2, ...]] = (None, ())

    @property
    def active(self) -> bool:
        return self._state is not SearchState.IDLE

    @property
    def status(self) -> TaskStatus:
        state, progress = self._state.value, self._navigator and self._navigator.progress
        if self._state is SearchState.SEARCHING and progress in (Progress.REVISITING, Progress.FINISHED):
            state = "revisiting" if progress is Progress.REVISITING else "waiting"
        if self._state is SearchState.WATCHING:
            return TaskStatus("search", state, self._watcher.figures, self._watcher.path)
        if self._search is None or not self.active:
            return TaskStatus("search", state)
        figures = (("detection probability", round(self._search.map.detection_probability, 2)),)
        return TaskStatus(
            "search", state, figures, self._shown[1] if self._state is SearchState.SEARCHING else ()
        )

    def warm_up(self) -> None:
        self._watcher.warm_up()

    def obey(self, command: OperatorCommand, situation: Situation) -> str | None:
        if command.order is Order.SEARCH:
            return self._begin_search(situation)
        if command.order is Order.WATCH:
            return self._begin_watch(command.target_id, situation)
        if command.order is Order.APPROVE:
            return "nothing awaits approval"
        if self._state in (SearchState.IDLE, SearchState.ENDING):
            return "no search is under way; order one"
        if command.order is Order.ABORT:
            self._end("Aborted: holding", situation)
        elif self._state is SearchState.UPLOADING:
            return "the mission is being uploaded"
        elif command.order is Order.PAUSE and self._state is not SearchState.PAUSED:
            self._paused_from = self._state
            self._enter(SearchState.PAUSED, situation)
        elif command.order is Order.RESUME and self._state is SearchState.PAUSED:
            self._enter(self._paused_from, situation)
        elif command.order is Order.RESUME and self._state is SearchState.WATCHING and self._navigator:
            self._enter(SearchState.SEARCHING, situation)
        return None

    def release(self, reason: str, situation: Situation) -> list[Request]:
        self._enter(SearchState.IDLE, situation)
        return []

    def step(self, situation: Situation) -> list[Request]:
        requests = self._act(situation) if self.active else []
        if self._search and self._search.team:
            is_done = self._navigator is not None and self._navigator.progress is Progress.FINISHED
            duty = Duty.WAITING if is_done else Duty.SEARCHING
            self._search.team.duty = duty if self._state is SearchState.SEARCHING else Duty.NONE
        texts, self._texts = self._texts, []
        return requests + texts

    def _begin_search(self, situation: Situation) -> str | None:
        if self._search is None:
            return "search.area is not set"
        if self._state is SearchState.UPLOADING:
            return "the mission is being uploaded"
        if refusal := _not_ready(situation):
            return refusal
        if self._search.alignment is None:
            return "the search area is not near here"
        assert situation.vehicle is not None
        self._known_ids = {target.id for target in situation.targets}
        self._enter(SearchState.SEARCHING, situation)
        self._navigator = SearchNavigator(
            self._settings, self._search, self._airspace(situation), self._workers.vision
        )
        self._told_reach = False
        if self._settings.search.fly_as == "mission":
            self._enter(SearchState.UPLOADING, situation)
            self._mission = self._navigator.plan_mission(pose_of(situation.vehicle), situation.local)
        return None

    def _begin_watch(self, target_id: int, situation: Situation) -> str | None:
        best = min(situation.targets, key=lambda target: target.rank, default=None)
        target = find(situation, target_id) if target_id else best
        if target is None:
            return f"there is no target {target_id}" if target_id else "there is no target yet"
        if self._state is SearchState.UPLOADING:
            return "the mission is being uploaded"
        if refusal := _not_ready(situation):
            return refusal
        self._watch(target, situation)
        return None

    def _watch(self, target: Target, situation: Situation) -> None:
        self._watched_id = target.id
        self._enter(SearchState.WATCHING, situation)
        self._say(f"Watching target {target.id}", situation)

    def _enter(self, state: SearchState, situation: Situation) -> None:
        self._state, self._hold, self._mission = state, None, None
        self._since_s = self._busy_s = situation.now_s
        self._steered_s = -math.inf
        self._watcher.reset()
        if self._navigator:
            self._navigator.interrupt()
        if state in (SearchState.IDLE, SearchState.ENDING):
            self._navigator = None

    def _end(self, text: str, situation: Situation, severity: Severity = Severity.NOTICE) -> None:
        self._enter(SearchState.ENDING, situation)
        self._say(text, situation, severity)

    def _say(self, text: str, situation: Situation, severity: Severity = Severity.NOTICE) -> None:
        self._texts.append(StatusText(situation.now_s, text, severity))

    def _airspace(self, situation: Situation) -> Airspace:
        assert self._sweep is not None and situation.vehicle is not None
        radius_m = turn_radius_m(self._settings, math.hypot(*situation.vehicle.wind_ne_m_s or (0.0, 0.0)))
        return Airspace(situation.fence, situation.ground, replace(self._sweep, turn_radius_m=radius_m))

    def _act(self, situation: Situation) -> list[Request]:
        """With no state to steer by it asks nothing, and the autopilot holds or circles by itself."""
        requests = self._upload(situation) if self._state is SearchState.UPLOADING else []
        if situation.vehicle is None:
            return requests
        if self._state is SearchState.SEARCHING:
            self._hear_finds(situation)
        if self._state is SearchState.WATCHING:
            if target := find(situation, self._watched_id):
                return self._watcher.step(situation, target)
            self._say(f"Target {self._watched_id} is no longer watched", situation)
            self._enter(SearchState.SEARCHING if self._navigator else SearchState.ENDING, situation)
        if situation.now_s - self._steered_s < STEER_EVERY_S:
            return requests
        self._steered_s = situation.now_s
        if self._state is SearchState.SEARCHING and (steering := self._follow(situation)) is not None:
            self._hold = None
            return steering
        requests += self._keep_holding(situation)
        if self._state is SearchState.ENDING and situation.now_s - self._since_s >= ENDING_S:
            self._enter(SearchState.IDLE, situation)
        return requests

    def _hear_finds(self, situation: Situation) -> None:
        """A target that another aircraft found first is that aircraft's to deal with."""
        assert self._navigator is not None and situation.vehicle is not None
        for target in situation.targets:
            is_new = target.id < FIRST_PEER_ID and self._known_ids.isdisjoint((target.id, *target.aliases))
            self._known_ids.add(target.id)
            if is_new and self._settings.search.on_find == "revisit":
                self._navigator.revisit(target, pose_of(situation.vehicle).course_rad)
            elif is_new and self._settings.search.on_find == "watch" and self._state is SearchState.SEARCHING:
                self._watch(target, situation)

    def _follow(self, situation: Situation) -> list[Request] | None:
        navigator, search = self._navigator, self._search
        assert navigator is not None and search is not None
        steering = navigator.steer(situation)
        self._show(navigator.route, situation)
        if not self._told_reach and (share := navigator.reachable_share) is not None:
            self._told_reach = True
            if share < NEARLY_ALL:
                self._say(
                    f"Fence and terrain let it fly over {share:.0%} of the area", situation, Severity.WARNING
                )
        team = search.team
        if navigator.progress is not Progress.FINISHED or (team and team.others_search):
            self._busy_s = situation.now_s
        if navigator.progress is Progress.STUCK:
            self._end(f"No safe way to the rest: {search.summary}", situation, Severity.WARNING)
        elif situation.now_s - self._busy_s > (LINGER_S if team and team.place[1] > 1 else 0.0):
            self._end(f"Search complete: {search.summary}", situation)
        return None if steering is None or self._navigator is None else list(steering)

    def _show(self, route: Route | None, situation: Situation) -> None:
        if route is not None and route is not self._shown[0]:
            places = route.places_m[
                np.unique(np.linspace(0, len(route.places_m) - 1, SHOWN_POINTS).astype(int))
            ]
            lats_deg, lons_deg = np.round(situation.local.to_lat_lon(places.real, places.imag), 6).tolist()
            self._shown = route, tuple(zip(lats_deg, lons_deg, strict=True))

    def _keep_holding(self, situation: Situation) -> list[Request]:
        assert situation.vehicle is not None
        hold = self._hold and replace(self._hold, based_on_s=situation.vehicle.measured_s)
        if hold is None or not self._pilot.allows(hold, situation):
            hold = self._pilot.hold(situation, self._navigator.climb_to_amsl_m if self._navigator else None)
        self._hold = hold
        return [hold]

    def _upload(self, situation: Situation) -> list[Request]:
        for record in situation.telemetry:
            if (
                isinstance(record, RequestOutcome)
                and record.request == UploadMission.__name__
                and not self._mission
            ):
                done = (
                    "Search mission uploaded: select AUTO"
                    if record.accepted
                    else "Search mission not uploaded"
                )
                self._end(done, situation)
        if self._mission and self._mission.done():
            job, self._mission = self._mission, None
            try:
                upload = UploadMission(situation.now_s, tuple(job.result()))
            except InputError as error:
                self._end(f"No search mission: {error}", situation, Severity.WARNING)
                return []
            if self._pilot.allows(upload, situation):
                return [upload]
            self._end("No search mission: it would break a limit", situation, Severity.WARNING)
        elif situation.now_s - self._since_s > UPLOAD_PATIENCE_S:
            self._end("The search mission's upload did not finish", situation, Severity.WARNING)
        return []


def _not_ready(situation: Situation) -> str | None:
    vehicle = situation.vehicle
    if vehicle is None or not vehicle.position_ok:
        return "the aircraft's position is not known"
    is_flying = vehicle.heartbeat is not None and vehicle.heartbeat.armed and not vehicle.on_ground
    return None if is_flying else "take off first"
