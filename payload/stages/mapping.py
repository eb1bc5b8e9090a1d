"""The fourth stage: what has been searched and found, with the operator's verdicts and the team's news."""

from collections.abc import Sequence
from dataclasses import dataclass

from payload.estimation.aircraft.view_outline import Outline
from payload.estimation.search.camera_check import CameraCheck
from payload.estimation.search.map import warm_up_kernels
from payload.estimation.search.search import Search, SearchNews
from payload.estimation.targets.crowding import CrowdingCheck
from payload.estimation.targets.joined import JoinedTargets
from payload.estimation.targets.reporting import TargetList
from payload.estimation.targets.sighting_pipeline import MAX_BLOBS_A_FRAME
from payload.guidance.supervisor import VERDICTS, answer
from payload.records.arrays import Vec2
from payload.records.requests import Request, TargetReport
from payload.records.step import SearchProgress
from payload.records.targets import Target
from payload.records.telemetry import OperatorCommand, Order
from payload.settings import Settings
from payload.stages.aircraft import AircraftState
from payload.stages.detect import Detected
from payload.stages.inputs import Assets, StepInput
from payload.stages.locate import Located

MAX_EARLIER_SEARCHES = 4  # in memory; the service keeps them all on disk


@dataclass(frozen=True, slots=True, eq=False)
class Mapped:
    targets: Sequence[Target]  # every confirmed target that the operator has not rejected
    changed: tuple[Target, ...]  # confirmed targets that are news, with what other aircraft know of them
    progress: SearchProgress | None
    footprint_deg: tuple[Vec2, ...]
    requests: tuple[Request, ...]  # answers to verdicts, target reports, team packets and texts


class MapStage:
    def __init__(self, settings: Settings, assets: Assets, own: TargetList | JoinedTargets) -> None:
        """`own` holds the targets that this aircraft has found."""
        self._lens, self._own = assets.lens, own
        self.search = Search(settings, assets.search_area, assets.lens) if assets.search_area else None
        self._shared = self.search.team.targets if self.search and self.search.team else None
        self._earlier: dict[int, Search] = {}  # by key, oldest first
        self._team = self.search.team if self.search else None
        self._crowding = CrowdingCheck(MAX_BLOBS_A_FRAME)
        self._outline = Outline(assets.lens)
        self._camera_check = CameraCheck(settings, assets.lens, has_area=self.search is not None)

    def warm_up(self) -> None:
        if self.search:
            warm_up_kernels(self._lens)

    def retask(self, settings: Settings, fresh: Search | None, names_target: bool, now_s: float) -> None:
        """An area that was searched before, for the same thing, keeps what was searched.

        `names_target` says that the task has colours or a size of its own.
        """
        before = self.search
        if before:
            self._earlier = dict([*self._earlier.items(), (before.key, before)][-MAX_EARLIER_SEARCHES:])
        self.search = search = fresh and self._earlier.pop(fresh.key, fresh)
        self._camera_check = CameraCheck(settings, self._lens, has_area=search is not None)
        if search is None or fresh is None:
            return
        search.set_prior(fresh.map.prior)
        if search is not before:
            search.take_up(now_s)
        if self._team:
            # An aircraft that still seeks another colour must not add its ground to this map.
            self._team.move_to(
                settings, search.map, search.key if names_target else search.map.grid.fingerprint
            )
            search.team = self._team

    def all_targets(self) -> list[Target]:
        own = self._own.everything()
        return self.search.with_peers(own) if self.search else own

    def step(self, given: StepInput, aircraft: AircraftState, detected: Detected, located: Located) -> Mapped:
        judged, answers = self._hear_verdicts(given)
        news, own = SearchNews([*located.changed, *judged]), self._own.confirmed
        if self.search:
            news = self.search.step(
                given.now_s,
                aircraft.surface,
                [*located.views, *located.side_views],
                given.telemetry,
                own,
                news.targets,
                given.flight_over,
            )
        reports = [TargetReport(target.last_seen_s, target) for target in news.targets if target.id in own]
        confirmed = self._shared.joined if self._shared else own
        warnings = self._camera_check.step(given.now_s, detected.quality, aircraft.vehicle)
        warnings += self._crowding.step(given.now_s, located.views, self._own.dropped)
        return Mapped(
            targets=[target for target in confirmed.values() if target.accepted is not False],
            changed=tuple(news.targets),
            progress=news.progress,
            footprint_deg=self._outline.step(given.now_s, located.views, aircraft.surface),
            requests=(*answers, *reports, *news.requests, *warnings),
        )

    def _hear_verdicts(self, given: StepInput) -> tuple[list[Target], list[Request]]:
        """This aircraft's targets that the operator accepted or rejected, and the answers to send."""
        judged, answers = [], []
        for command in given.telemetry:
            if isinstance(command, OperatorCommand) and command.order in VERDICTS:
                accepted = command.order is Order.ACCEPT_TARGET
                target = self._own.judge(command.target_id, accepted)
                judged += [target] if target else []
                is_known = target or (self._shared and self._shared.judge(command.target_id, accepted))
                refusal = None if is_known else f"there is no target {command.target_id}"
                answers += answer(command, refusal, given.now_s)
        return judged, answers
