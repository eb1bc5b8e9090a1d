"""One step of the payload: a frame and telemetry in, estimates and requests out.

Nothing from here down does I/O or reads a clock, so flight, simulation and replay run the same code.
"""

from collections import Counter
from collections.abc import Sequence

from payload.geometry.local_frame import LocalFrame
from payload.guidance.task import Workers
from payload.records.frame import Frame
from payload.records.step import StepResult
from payload.records.targets import Skip, Target
from payload.records.telemetry import Telemetry
from payload.settings import Settings
from payload.stages.aircraft import AircraftStage
from payload.stages.detect import DetectStage
from payload.stages.guide import GuideStage
from payload.stages.inputs import Assets, OnError, StepInput
from payload.stages.locate import LocateStage
from payload.stages.mapping import MapStage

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
        self._detect = DetectStage(settings, assets, on_error)
        self._locate = LocateStage(settings, assets.lens, self.poses, on_error)
        self._map = MapStage(settings, assets, self._locate.targets)
        self.search = self._map.search
        self._guide = GuideStage(settings, assets, self.poses, self.search, workers, on_error)
        self.tasks, self.hand_back = self._guide.tasks, self._guide.supervisor.hand_back
        self.skipped = Counter[Skip]()

    @property
    def local(self) -> LocalFrame | None:
        return self.poses.local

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

    def warm_up(self) -> None:
        """Compile or load the kernels, so that the first step is as quick as the rest."""
        for stage in (self._aircraft, self._detect, self._locate, self._map, self._guide):
            stage.warm_up()

    def step(
        self, now_s: float, frame: Frame | None, telemetry: Sequence[Telemetry], detect: bool = True
    ) -> StepResult:
        """Without `detect`, the frame goes only to the tasks, such as a landing's tracker."""
        return self._step(StepInput(now_s, frame, telemetry, detect))

    def finish(self, now_s: float) -> StepResult:
        """Use the frames that still wait for telemetry, decide what was left open, and end any task."""
        return self._step(StepInput(now_s, None, (), flight_over=True))

    def _step(self, given: StepInput) -> StepResult:
        aircraft = self._aircraft.step(given)
        detected = self._detect.step(given)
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
            requests=(*guided.requests, *aircraft.requests, *located.requests, *mapped.requests),
            withheld=guided.withheld,
            tasks=guided.tasks,
            search=mapped.progress,
            footprint_deg=mapped.footprint_deg,
            quality=detected.quality,
            features=located.features,
        )
