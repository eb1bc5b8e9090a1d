"""The task behind the orders to search and to watch."""

import math
from concurrent.futures import Future
from dataclasses import replace

import numpy as np

from payload.errors import InputError
from payload.estimation.search.packets import Duty
from payload.estimation.search.search import Search
from payload.estimation.search.shared_targets import FIRST_PEER_ID
from payload.geometry.lens import Lens
from payload.guidance.assignment import Assignment
from payload.guidance.search.airspace import Airspace, Route
from payload.guidance.search.navigator import Progress, SearchNavigator, find
from payload.guidance.search.route_follower import RouteFollower, pose_of
from payload.guidance.search.states import MAKING_MISSION, RESUMES, TRANSITIONS, SearchEvent, SearchState
from payload.guidance.search.sweep import Sweep, turn_radius_m
from payload.guidance.task import Situation, View, Workers
from payload.guidance.watch.watcher import Watcher
from payload.records.arrays import Vec2
from payload.records.camera import tap_number
from payload.records.requests import (
    ABOUT_TASK,
    Request,
    Severity,
    StatusText,
    Steering,
    UploadMission,
    Waypoint,
)
from payload.records.step import TaskStatus
from payload.records.targets import Target, find_name
from payload.records.telemetry import STOPPING_ORDERS, OperatorCommand, Order, RequestOutcome
from payload.settings import Settings

STEER_EVERY_S = 0.19
ENDING_S = 1.0
LINGER_S = 5.0  # after the last aircraft's share is done, so that the others hear of this one's
UPLOAD_PATIENCE_S = 600.0
SHOWN_POINTS = 24
NEARLY_ALL = 0.97
OTHER_DRIFT_M = 15.0


class SearchMission:
    may_fly_low = False

    def __init__(self, settings: Settings, lens: Lens, search: Search | None, workers: Workers) -> None:
        """Without `search` it can only watch."""
        self._settings, self._search, self._lens, self._workers = settings, search, lens, workers
        self._sweep = Sweep.from_settings(settings, lens) if search else None
        self._follower, self._watcher = RouteFollower(settings), Watcher(settings, lens, workers)
        self._state = self._paused_from = SearchState.IDLE
        self._navigator: SearchNavigator | None = None
        self._mission: Future[list[Waypoint]] | None = None
        self._hold: Steering | None = None
        self._watched_id = 0
        self._known_ids: set[int] = set()
        self._since_s = self._steered_s = self._busy_s = -math.inf
        self._told_reach = self._is_retasked = False
        self._drift_m = 0j  # that the navigator plans with
        self._texts: list[StatusText] = []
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

    def view(self, situation: Situation) -> View | None:
        if self._state is SearchState.WATCHING and (target := find(situation, self._watched_id)):
            return View(target)
        return View() if self._state is SearchState.SEARCHING else None

    def warm_up(self) -> None:
        self._watcher.warm_up()

    def retask(self, assignment: Assignment) -> None:
        self._settings, self._search, self._sweep = assignment.settings, assignment.search, assignment.sweep
        self._follower = RouteFollower(self._settings)
        self._watcher = Watcher(self._settings, self._lens, self._workers)
        self._is_retasked = self._navigator is not None

    def refusal(self, order: Order, situation: Situation) -> str | None:
        if order is Order.APPROVE:
            return "nothing awaits approval"
        if refusal := self._state_refusal(situation):
            return refusal
        if order is Order.WATCH:
            return None if situation.targets else "there is no target yet"
        if order is Order.RESUME and self._state in (SearchState.IDLE, SearchState.ENDING):
            return "no search is under way; order one"
        return self._area_refusal() if order is Order.SEARCH else None

    def _state_refusal(self, situation: Situation) -> str | None:
        return "the mission is being uploaded" if self._state in MAKING_MISSION else _not_ready(situation)

    def _area_refusal(self) -> str | None:
        if self._search is None:
            return "search.area is not set"
        return "the search area is not near here" if self._search.alignment is None else None

    def obey(self, command: OperatorCommand, situation: Situation) -> str | None:
        order, state = command.order, self._state
        if order is Order.PAUSE and (state, SearchEvent.PAUSE) in TRANSITIONS:
            self._paused_from = state
            self._fire(SearchEvent.PAUSE, situation)
        elif order is Order.ABORT and (state, SearchEvent.END) in TRANSITIONS:
            self._fire(SearchEvent.END, situation)
        if order in STOPPING_ORDERS:
            return None
        if order is Order.WATCH and command.target_id and find(situation, command.target_id) is None:
            return self._state_refusal(situation) or f"there is no target {command.target_id}"
        if refusal := self.refusal(order, situation):
            return refusal
        if order is Order.SEARCH:
            return self._begin_search(situation)
        if order is Order.WATCH:
            best = min(situation.targets, key=lambda target: target.rank)
            self._watch(find(situation, command.target_id) or best, situation)
            return None
        return self._resume(situation)

    def release(self, reason: str, situation: Situation) -> list[Request]:
        self._fire(SearchEvent.RELEASE, situation)
        return []

    def step(self, situation: Situation) -> list[Request]:
        requests = self._act(situation) if self.active else []
        if self._search and self._search.team:
            is_done = self._navigator is not None and self._navigator.progress is Progress.FINISHED
            duty = Duty.WAITING if is_done else Duty.SEARCHING
            self._search.team.duty = duty if self._state is SearchState.SEARCHING else Duty.NONE
        texts, self._texts = self._texts, []
        return [*requests, *texts]

    def _begin_search(self, situation: Situation) -> str | None:
        if refusal := self._area_refusal():
            return refusal
        assert situation.vehicle is not None
        as_mission = self._settings.search.fly_as == "mission"
        self._known_ids = {target.id for target in situation.targets}
        self._fire(SearchEvent.MAKE_MISSION if as_mission else SearchEvent.SEARCH, situation)
        navigator = self._navigate(situation)
        if as_mission:
            self._mission = navigator.plan_mission(pose_of(situation.vehicle), situation.local)
        return None

    def _navigate(self, situation: Situation) -> SearchNavigator:
        """Lay the lanes afresh."""
        assert self._search is not None
        if self._navigator:
            self._navigator.interrupt()
        airspace = self._airspace(situation)
        self._navigator = SearchNavigator(self._settings, self._search, airspace, self._workers.vision)
        self._told_reach = self._is_retasked = False
        self._drift_m, self._shown = situation.fence.drift_m, (None, ())
        return self._navigator

    def _take_up_task(self, situation: Situation) -> None:
        """A search that is under way goes on in the new area. A mission for the old one is not uploaded."""
        doing = self._paused_from if self._state is SearchState.PAUSED else self._state
        if self._state in MAKING_MISSION:
            self._end("The task has changed: order the search again", situation, Severity.WARNING)
        elif (refusal := self._area_refusal()) is None:
            self._navigate(situation)
        elif doing is SearchState.WATCHING:
            self._navigator = None
        else:
            self._end(f"Search ended: {refusal}", situation, Severity.WARNING)

    def _resume(self, situation: Situation) -> str | None:
        if self._state is SearchState.PAUSED and self._paused_from in MAKING_MISSION:
            return self._begin_search(situation)
        if self._state is SearchState.PAUSED:
            self._fire(RESUMES[self._paused_from], situation)
        elif self._state is SearchState.WATCHING and self._can_search:
            self._fire(SearchEvent.SEARCH, situation)
        return None

    @property
    def _can_search(self) -> bool:
        """Whether a watch has interrupted a search that the payload itself was flying."""
        return self._navigator is not None and self._settings.search.fly_as != "mission"

    def _watch(self, target: Target, situation: Situation) -> None:
        self._watched_id = target.id
        self._fire(SearchEvent.WATCH, situation)
        self._texts.append(
            StatusText(situation.now_s, f"Watching {target.name}", Severity.NOTICE, ABOUT_TASK)
        )

    def _fire(self, event: SearchEvent, situation: Situation) -> None:
        self._state, self._hold, self._mission = TRANSITIONS[self._state, event], None, None
        self._since_s = self._busy_s = situation.now_s
        self._steered_s = -math.inf
        # A text that has not left yet describes the state that has just ended.
        self._texts = [text for text in self._texts if not text.subject]
        self._watcher.reset()
        if self._navigator:
            self._navigator.interrupt()
        if self._state in (SearchState.IDLE, SearchState.ENDING):
            self._navigator = None

    def _end(self, text: str, situation: Situation, severity: Severity = Severity.NOTICE) -> None:
        self._fire(SearchEvent.END, situation)
        self._say(text, situation, severity)

    def _say(self, text: str, situation: Situation, severity: Severity = Severity.NOTICE) -> None:
        self._texts.append(StatusText(situation.now_s, text, severity))

    def _airspace(self, situation: Situation) -> Airspace:
        assert self._sweep is not None and situation.vehicle is not None
        radius_m = turn_radius_m(self._settings, math.hypot(*situation.vehicle.wind_ne_m_s or (0.0, 0.0)))
        return Airspace(situation.fence, situation.ground, replace(self._sweep, turn_radius_m=radius_m))

    def _act(self, situation: Situation) -> list[Request]:
        """With no state to steer by it requests nothing, and the autopilot holds or circles by itself."""
        is_uploading = self._state in MAKING_MISSION and not self._is_retasked
        requests = self._upload(situation) if is_uploading else []
        if situation.vehicle is None:
            return requests
        if situation.vehicle.on_ground:
            self._say("Search ended: the aircraft is on the ground", situation, Severity.WARNING)
            self._fire(SearchEvent.RELEASE, situation)
            return []
        if self._navigator and self._is_retasked:
            self._take_up_task(situation)
        if self._state is SearchState.SEARCHING:
            self._hear_finds(situation)
        if self._state is SearchState.WATCHING:
            if target := find(situation, self._watched_id):
                return self._watcher.step(situation, target)
            self._say(f"{find_name(self._watched_id)} is no longer watched", situation)
            self._fire(SearchEvent.SEARCH if self._can_search else SearchEvent.END, situation)
        if situation.now_s - self._steered_s < STEER_EVERY_S:
            return requests
        self._steered_s = situation.now_s
        if self._state is SearchState.SEARCHING and (steering := self._follow(situation)) is not None:
            self._hold = None
            return steering
        requests += self._keep_holding(situation)
        if self._state is SearchState.ENDING and situation.now_s - self._since_s >= ENDING_S:
            self._fire(SearchEvent.ENDED, situation)
        return requests

    def _hear_finds(self, situation: Situation) -> None:
        """A target that another aircraft found first is that aircraft's to deal with."""
        assert self._navigator is not None and situation.vehicle is not None
        for target in situation.targets:
            is_new = target.id < FIRST_PEER_ID and self._known_ids.isdisjoint((target.id, *target.aliases))
            # A tap on the video is not an order to fly, so it must not divert the aircraft as a find does.
            is_new &= not tap_number(target.colour)
            self._known_ids.add(target.id)
            if is_new and self._settings.search.on_find == "revisit":
                self._navigator.revisit(target, pose_of(situation.vehicle).course_rad)
            elif is_new and self._settings.search.on_find == "watch" and self._state is SearchState.SEARCHING:
                self._watch(target, situation)

    def _follow(self, situation: Situation) -> list[Request] | None:
        navigator, search = self._navigator, self._search
        assert navigator is not None and search is not None
        steering = navigator.steer(situation)
        if navigator.has_failed and abs(situation.fence.drift_m - self._drift_m) > OTHER_DRIFT_M:
            navigator = self._navigate(situation)  # the lanes beside a zone were laid for another wind
        self._show(navigator.route, situation)
        if not self._told_reach and (share := navigator.reachable_share) is not None:
            self._told_reach = True
            if share < NEARLY_ALL:
                limits = "Fence, zones and terrain" if situation.fence.zones_ne_m else "Fence and terrain"
                self._say(f"{limits} let it fly over {share:.0%} of the area", situation, Severity.WARNING)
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
            positions = route.places_m[
                np.unique(np.linspace(0, len(route.places_m) - 1, SHOWN_POINTS).astype(int))
            ]
            lats_deg, lons_deg = np.round(
                situation.local.to_lat_lon(positions.real, positions.imag), 6
            ).tolist()
            self._shown = route, tuple(zip(lats_deg, lons_deg, strict=True))

    def _keep_holding(self, situation: Situation) -> list[Request]:
        climb_to_m = self._navigator.climb_to_amsl_m if self._navigator else None
        self._hold = self._follower.keep_holding(self._hold, situation, climb_to_m)
        return [self._hold]

    def _upload(self, situation: Situation) -> list[Request]:
        if situation.now_s - self._since_s > UPLOAD_PATIENCE_S:
            self._end("The search mission's upload did not finish", situation, Severity.WARNING)
        elif self._mission is None:
            outcomes = (record for record in situation.telemetry if isinstance(record, RequestOutcome))
            if outcome := next((each for each in outcomes if each.request == UploadMission.__name__), None):
                done = "uploaded: select AUTO" if outcome.accepted else "not uploaded"
                self._end(f"Search mission {done}", situation)
        elif self._mission.done():
            return self._propose_mission(self._mission, situation)
        return []

    def _propose_mission(self, planned: Future[list[Waypoint]], situation: Situation) -> list[Request]:
        try:
            upload = UploadMission(situation.now_s, tuple(planned.result()))
        except InputError as error:
            self._end(f"No search mission: {error}", situation, Severity.WARNING)
            return []
        if not self._follower.allows(upload, situation):
            self._end("No search mission: it would break a limit", situation, Severity.WARNING)
            return []
        self._fire(SearchEvent.PLANNED, situation)
        return [upload]


def _not_ready(situation: Situation) -> str | None:
    vehicle = situation.vehicle
    if vehicle is None or not vehicle.position_ok:
        return "the aircraft's position is not known"
    is_flying = vehicle.heartbeat is not None and vehicle.heartbeat.armed and not vehicle.on_ground
    return None if is_flying else "take off first"
