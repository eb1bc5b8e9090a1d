"""One step of the payload: a frame and telemetry in, estimates and requests out.

Nothing from here down does I/O or reads a clock, so flight, simulation and replay run the same code.
"""

from collections import Counter
from collections.abc import Sequence

from payload.estimation.aircraft.ground_surface import GroundSurface
from payload.estimation.search.map import warm_up_kernels
from payload.estimation.search.search import Search
from payload.estimation.taps.viewpoints import Viewpoints
from payload.geometry.lens import Lens
from payload.geometry.local_frame import LocalFrame
from payload.guidance.task import Workers
from payload.guidance.tasking.checks import check_offered
from payload.records.arrays import Vec2
from payload.records.frame import Frame
from payload.records.requests import StatusText
from payload.records.step import StepResult
from payload.records.targets import Skip, Target
from payload.records.tasking import NewTasking, Tasking, TaskingRefusal
from payload.records.telemetry import Order, Telemetry
from payload.settings import Settings
from payload.stages.aircraft import AircraftStage
from payload.stages.detect import DetectStage
from payload.stages.guide import GuideStage
from payload.stages.inputs import Assets, OnError, StepInput, surviving
from payload.stages.locate import LocateStage
from payload.stages.mapping import MapStage
from payload.stages.side_detectors import side_setups
from payload.stages.taps import TapStage
from payload.stages.tasking import Prepared, announcement, bounds_of, prepare
from payload.stages.zoom import ZoomStage
from payload.vision.tracking import tracker

__all__ = ["Assets", "Pipeline"]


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
        self._aircraft = AircraftStage(settings, assets.terrain)
        self.poses = self._aircraft.poses
        self._zoom = ZoomStage(settings, assets.lens)
        self._detect = DetectStage(settings, assets, on_error)
        self._locate = LocateStage(settings, assets.lens, self.poses, on_error, side_setups(settings, assets))
        self.viewpoints = Viewpoints(settings, self.poses, self._locate.geolocator)
        self._taps = TapStage(settings, assets.lens, self.viewpoints, self._locate.targets, on_error)
        self._map = MapStage(settings, assets, self._locate.finds)
        self._guide = GuideStage(settings, assets, self.poses, self.search, workers, on_error)
        self.tasks, self.hand_back = self._guide.tasks, self._guide.supervisor.hand_back
        self.skipped = Counter[Skip]()
        self._settings, self._assets, self._on_error = settings, assets, on_error
        self._prepared: Prepared | None = None
        self.tasked_settings = settings  # as the task in force changes them

    @property
    def search(self) -> Search | None:
        return self._map.search

    @property
    def home_deg(self) -> Vec2 | None:
        return self._guide.home_deg

    @property
    def local(self) -> LocalFrame | None:
        return self.poses.local

    @property
    def surface(self) -> GroundSurface | None:
        return self._aircraft.surface

    @property
    def lens(self) -> Lens:
        """That of the newest frame searched, which follows the zoom."""
        return self._taps.lens

    @property
    def is_steering(self) -> bool:
        return self._guide.supervisor.is_steering

    def targets(self) -> list[Target]:
        """Every target, tentative ones too, best first."""
        return self._map.all_targets()

    def restore(self, targets: Sequence[Target]) -> None:
        """Before the first frame, take back the confirmed targets of a run that was cut short.

        Their times must be on this run's clock. They keep their numbers when they are seen again.
        """
        self._locate.restore(targets)

    def order_refusals(self) -> tuple[tuple[Order, str], ...]:
        """The orders that would be refused now, and why."""
        with surviving(self._on_error):
            return self._guide.supervisor.refusals()
        return ()

    def prepare(self, tasking: Tasking) -> Prepared:
        """Do the slow part of taking a task, on any thread, so that the step that applies it is quick.

        It changes nothing in flight. Raises InputError if the task cannot be carried out.
        """
        prepared = self._prepared
        if prepared is None or prepared.tasking is not tasking:
            prepared = prepare(tasking, self._settings, self._assets, self._on_error)
            prepared.detect.warm_up()
            if prepared.search:
                warm_up_kernels(self._assets.lens)
            self._prepared = prepared
        return prepared

    def check(self, tasking: Tasking) -> None:
        """Prepare a task that has just arrived. Raises InputError if it must be refused."""
        check_offered(tasking, self._settings, bounds_of(self._settings, self._assets), self.home_deg)
        self.prepare(tasking)

    def check_now(self, tasking: Tasking) -> None:
        """After `check`, and just before the step that is to apply the task: what depends on the moment."""
        self._guide.check_now(self.prepare(tasking))

    def warm_up(self) -> None:
        """Compile or load the kernels, so that the first step is as quick as the rest."""
        for stage in (self._aircraft, self._detect, self._taps, self._locate, self._map, self._guide):
            stage.warm_up()

    def warm_up_navigation(self) -> None:
        """The part of `warm_up` that is needed to feed vision positions, in steps without `detect`."""
        self._aircraft.warm_up()
        tracker.warm_up()
        lens = self._assets.lens
        lens.project(lens.unproject(lens.corners_px))

    def step(
        self, now_s: float, frame: Frame | None, telemetry: Sequence[Telemetry], detect: bool = True
    ) -> StepResult:
        """Without `detect`, the frame goes only to the tasks, such as a landing's tracker."""
        return self._step(StepInput(now_s, frame, telemetry, detect))

    def finish(self, now_s: float) -> StepResult:
        """Use the frames that still wait for telemetry, decide what was left open, and end any task."""
        return self._step(StepInput(now_s, None, (), flight_over=True))

    def _retask(self, record: NewTasking) -> None:
        """Everything that can fail is in `prepare`, so the task is applied whole or not at all."""
        prepared, self._prepared, tasking = self.prepare(record.tasking), None, record.tasking
        self.tasked_settings, self._detect = prepared.settings, prepared.detect
        self._locate.retask(prepared.settings)
        names_target = bool(tasking.colour_names or tasking.target_size_m)
        self._map.retask(prepared.settings, prepared.search, names_target, record.received_s)
        self._guide.retask(prepared, self.search, record)

    def _hear_tasks(self, given: StepInput) -> list[StatusText]:
        texts = []
        for record in given.telemetry:
            if isinstance(record, NewTasking | TaskingRefusal):
                with surviving(self._on_error):
                    if isinstance(record, NewTasking):
                        self._retask(record)
                    texts.append(announcement(record))
        return texts

    def _step(self, given: StepInput) -> StepResult:
        told = self._hear_tasks(given)
        aircraft = self._aircraft.step(given)
        given = self._zoom.step(given)
        detected, tapped = self._taps.step(given, aircraft.surface, self._detect.step(given))
        located = self._locate.step(given, aircraft, detected)
        mapped = self._map.step(given, aircraft, detected, located)
        guided = self._guide.step(given, aircraft, detected, located, mapped)

        self.skipped.update(reason for _, reason in located.skipped)
        return StepResult(
            now_s=given.now_s,
            vehicle=aircraft.vehicle,
            blobs=detected.blobs,
            sightings=located.sightings,
            skipped=located.skipped,
            targets=mapped.changed,
            biases=located.biases,
            requests=(
                *told,
                *guided.requests,
                *aircraft.requests,
                *self._zoom.warnings,
                *tapped,
                *located.requests,
                *mapped.requests,
            ),
            withheld=guided.withheld,
            tasks=guided.tasks,
            search=mapped.progress,
            footprint_deg=mapped.footprint_deg,
            quality=detected.quality,
            features=located.features,
        )
