"""One step of the payload: a frame and telemetry in, estimates and requests out.

Nothing from here down does I/O or reads a clock, so flight, simulation and replay run the same code.
"""

import contextlib
from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace

from payload.errors import InputError
from payload.estimation.aircraft.ground_surface import GroundSurface
from payload.estimation.aircraft.latest_telemetry import LatestTelemetry
from payload.estimation.aircraft.pose_history import PoseHistory
from payload.estimation.aircraft.posed_frame import PosedFrame
from payload.estimation.aircraft.view_outline import Outline
from payload.estimation.search.likelihood_grid import LikelihoodGrid
from payload.estimation.search.map import warm_up_kernels
from payload.estimation.search.search import Search, SearchNews
from payload.estimation.search.shared_targets import FIRST_PEER_ID
from payload.estimation.targets.reporting import TargetList
from payload.estimation.targets.sighting_pipeline import SightingPipeline
from payload.geometry.area import Area
from payload.geometry.fence import Fence
from payload.geometry.lens import Lens, StereoRig
from payload.geometry.local_frame import LocalFrame
from payload.geometry.terrain import Terrain
from payload.guidance.supervisor import VERDICTS, Decisions, OnError, Supervisor, answer
from payload.guidance.task import Situation, Task, Workers
from payload.records.arrays import Array
from payload.records.frame import Blob, Frame
from payload.records.requests import Request, TargetReport
from payload.records.step import StepResult, VehicleState
from payload.records.targets import Skip, Target
from payload.records.telemetry import Home, OperatorCommand, Order, SavedTargets, Telemetry
from payload.settings import Settings
from payload.vision import ColourClassifier, ColourDetector


@dataclass(frozen=True, slots=True, eq=False)
class Assets:
    """What the files named in the settings hold."""

    lens: Lens
    terrain: Terrain | None = None
    rig: StereoRig | None = None
    classifier: ColourClassifier | None = None
    fence: Array | None = None  # corners as rows of latitude and longitude
    search_area: Area | None = None


class Pipeline:
    def __init__(
        self,
        settings: Settings,
        assets: Assets,
        workers: Workers | None = None,
        on_error: OnError | None = None,
    ) -> None:
        """Without `workers` it observes and reports, and refuses every order to steer.

        With `on_error`, an error in one frame or one task goes there, and the step goes on.
        """
        self._settings, self._assets, self._on_error = settings, assets, on_error
        self._detector = ColourDetector.from_settings(settings.detect, assets.classifier)
        self.poses = PoseHistory(settings.camera)
        self._vehicle = LatestTelemetry(self.poses)
        self._locator = SightingPipeline(settings, assets.lens, self.poses)
        self._outline = Outline(assets.lens)
        self._grid = LikelihoodGrid() if settings.locate.method == "grid" else None
        self._targets = TargetList(self._locator.geolocator, self._grid)
        self.search = Search(settings, assets.search_area, assets.lens) if assets.search_area else None
        self._shared = self.search.team.targets if self.search and self.search.team else None
        self.tasks = _tasks(settings, assets, self.search, workers) if workers else {}
        self._supervisor = Supervisor(settings, self.tasks, on_error)
        self.hand_back = self._supervisor.hand_back
        self._surface: GroundSurface | None = None  # these two wait for the first position
        self._fence: Fence | None = None
        self.skipped = Counter[Skip]()

    @property
    def local(self) -> LocalFrame | None:
        return self.poses.local

    @property
    def is_steering(self) -> bool:
        return self._supervisor.is_steering

    def targets(self) -> list[Target]:
        """Every target, tentative ones too, best first."""
        own = self._targets.everything()
        return self.search.with_peers(own) if self.search else own

    def restore(self, targets: Sequence[Target]) -> None:
        """Before the first frame, take back the confirmed targets of a run that was cut short.

        Their times must be on this run's clock. They keep their numbers when they are seen again.
        """
        self._targets.restore([target for target in targets if target.id < FIRST_PEER_ID])

    def warm_up(self) -> None:
        """Compile or load the kernels, so that the first step is as quick as the rest."""
        self._detector.warm_up()
        self._locator.warm_up()
        GroundSurface(self._assets.terrain, LocalFrame(0.0, 0.0)).warm_up()
        if self.search:
            warm_up_kernels(self._assets.lens)
        for task in set(self.tasks.values()):
            task.warm_up()

    def step(
        self, now_s: float, frame: Frame | None, telemetry: Sequence[Telemetry], detect: bool = True
    ) -> StepResult:
        """Without `detect`, the frame goes only to the tasks, such as a landing's tracker."""
        return self._step(now_s, frame, telemetry, detect, flight_over=False)

    def finish(self, now_s: float) -> StepResult:
        """Use the frames that still wait for telemetry, decide what was left open, and end any task."""
        return self._step(now_s, None, (), detect=False, flight_over=True)

    def _step(
        self,
        now_s: float,
        frame: Frame | None,
        telemetry: Sequence[Telemetry],
        detect: bool,
        flight_over: bool,
    ) -> StepResult:
        self._hear(now_s, telemetry)
        blobs = self._take_in(frame, now_s) if frame and detect else ()
        views, skipped = self._locate(now_s, flight_over)
        if frame and blobs is None:
            skipped.append((frame.sequence, Skip.BAD_FRAME))
            frame = None
        self.skipped.update(reason for _, reason in skipped)
        sightings = tuple(sighting for view in views for sighting in view.sightings)
        if self._grid:
            self._grid.hear(sightings)
        targets, biases = self._targets.news(now_s, flight_over)
        answers = self._hear_verdicts(now_s, telemetry, targets)
        news, own = SearchNews(targets), self._targets.confirmed
        if self.search:
            news = self.search.step(now_s, self._surface, views, telemetry, own, targets, flight_over)
        reports = [TargetReport(t.last_seen_s, t) for t in news.targets if t.id in own]
        vehicle = self._vehicle.state(now_s)
        handing_back = self.hand_back.ask(now_s) if flight_over else self.hand_back.step(now_s, telemetry)
        decisions = self._guide(now_s, vehicle, frame, telemetry, views, flight_over)
        return StepResult(
            now_s=now_s,
            vehicle=vehicle,
            blobs=blobs or (),
            sightings=sightings,
            skipped=tuple(skipped),
            targets=tuple(news.targets),
            biases=biases,
            requests=(*handing_back, *decisions.passed, *answers, *reports, *news.requests),
            withheld=tuple(decisions.withheld),
            tasks=self._supervisor.statuses,
            search=news.progress,
            footprint_deg=self._outline.step(now_s, views, self._surface),
        )

    def _hear(self, now_s: float, telemetry: Sequence[Telemetry]) -> None:
        for record in telemetry:
            if isinstance(record, SavedTargets):
                self.restore(record.targets)
            else:
                self._vehicle.hear(record)
        home_alt_amsl_m = self._vehicle.home_alt_amsl_m(now_s)
        if self.local is None or home_alt_amsl_m is None:
            return
        home_is_news = self._surface is None or any(isinstance(record, Home) for record in telemetry)
        if self._surface is None:
            self._surface = GroundSurface(self._assets.terrain, self.local)
            self._targets.anchor(self.local)
        self._surface.home_alt_amsl_m = home_alt_amsl_m
        if home_is_news:
            if home := self._vehicle.newest(Home, now_s):
                self._locator.geolocator.raise_ground(self._surface.hear_home(home))
            if self._assets.fence is None:
                self._fence = Fence.circle(self._surface.home_ne_m, self._settings.guidance.fence_radius_m)
            else:
                self._fence = Fence.from_lat_lon(self._assets.fence, self.local)

    def _take_in(self, frame: Frame, now_s: float) -> tuple[Blob, ...] | None:
        """None for a frame that cannot be used."""
        with self._surviving():
            blobs = self._detect(frame)
            self._locator.hold(frame, blobs, now_s)
            return blobs
        return None

    def _locate(self, now_s: float, flight_over: bool) -> tuple[list[PosedFrame], list[tuple[int, Skip]]]:
        views, skipped = [], []
        with self._surviving():
            for sequence, view in self._locator.release(now_s, self._surface, flight_over):
                if isinstance(view, Skip):
                    skipped.append((sequence, view))
                else:
                    views.append(view)
        return views, skipped

    @contextlib.contextmanager
    def _surviving(self) -> Iterator[None]:
        try:
            yield
        except Exception as error:
            if self._on_error is None:
                raise
            self._on_error(error)

    def _detect(self, frame: Frame) -> tuple[Blob, ...]:
        if frame.blobs is not None or frame.image is None:
            return frame.blobs or ()
        (height, width), lens = frame.image.shape[:2], self._assets.lens
        if (width, height) != (lens.width, lens.height):
            raise InputError(f"the frame is {width}x{height}, but the lens is for {lens.width}x{lens.height}")
        return tuple(self._detector.detect(frame.image))

    def _hear_verdicts(
        self, now_s: float, telemetry: Sequence[Telemetry], changed: list[Target]
    ) -> list[Request]:
        answers = []
        for command in telemetry:
            if isinstance(command, OperatorCommand) and command.order in VERDICTS:
                accepted = command.order is Order.ACCEPT_TARGET
                target = self._targets.judge(command.target_id, accepted)
                changed += [target] if target else []
                is_known = target or (self._shared and self._shared.judge(command.target_id, accepted))
                answers += answer(
                    command, None if is_known else f"there is no target {command.target_id}", now_s
                )
        return answers

    def _guide(
        self,
        now_s: float,
        vehicle: VehicleState | None,
        frame: Frame | None,
        telemetry: Sequence[Telemetry],
        views: Sequence[PosedFrame],
        flight_over: bool,
    ) -> Decisions:
        if self._surface is None or self._fence is None:
            orders = [r for r in telemetry if isinstance(r, OperatorCommand) and r.order not in VERDICTS]
            return Decisions([reply for order in orders for reply in answer(order, "no position yet", now_s)])
        if frame is not None and (delay_s := self._settings.locate.camera_delay_s):
            right_s = None if frame.right_exposed_s is None else frame.right_exposed_s - delay_s
            frame = replace(frame, exposed_s=frame.exposed_s - delay_s, right_exposed_s=right_s)
        confirmed = self._shared.joined if self._shared else self._targets.confirmed
        situation = Situation(
            now_s=now_s,
            vehicle=vehicle,
            local=self._surface.local,
            ground=self._surface.ground,
            fence=self._fence,
            home_ne_m=self._surface.home_ne_m,
            poses=self.poses,
            telemetry=telemetry,
            frame=frame,
            views=views,
            targets=[target for target in confirmed.values() if target.accepted is not False],
        )
        return self._supervisor.finish(situation) if flight_over else self._supervisor.step(situation)


def _tasks(settings: Settings, assets: Assets, search: Search | None, workers: Workers) -> dict[Order, Task]:
    """The task that each order starts."""
    tasks: dict[Order, Task] = {}
    if settings.guidance.enabled:
        from payload.guidance.search.mission import SearchMission

        tasks[Order.SEARCH] = tasks[Order.WATCH] = SearchMission(settings, assets.lens, search, workers)
    if settings.guidance.enabled and settings.vehicle.kind == "copter" and assets.rig is not None:
        from payload.guidance.landing.mission import LandingMission

        tasks[Order.LAND] = LandingMission(settings, assets.rig, workers)
    return tasks
