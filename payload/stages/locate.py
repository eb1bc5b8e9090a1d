"""The third stage: from blobs and the aircraft's poses to targets on the ground."""

from collections.abc import Sequence
from dataclasses import dataclass

from payload.estimation.aircraft.pose_history import PoseHistory
from payload.estimation.aircraft.posed_frame import PosedFrame
from payload.estimation.alerts import Alerts
from payload.estimation.search.likelihood_grid import LikelihoodGrid
from payload.estimation.search.shared_targets import FIRST_PEER_ID
from payload.estimation.targets.joined import JoinedTargets
from payload.estimation.targets.parallax_check import parallax_alerts
from payload.estimation.targets.reporting import TargetList
from payload.estimation.targets.sighting_pipeline import SightingPipeline
from payload.estimation.targets.texture.notices import FeatureNotices
from payload.geometry.lens import Lens
from payload.geometry.photo_lens import has_same_view, lens_of
from payload.records.features import FeatureFit
from payload.records.frame import Frame
from payload.records.requests import Request
from payload.records.targets import Biases, Sighting, Skip, Target
from payload.records.telemetry import GroundFeatures, SavedTargets
from payload.settings import Settings
from payload.stages.aircraft import AircraftState
from payload.stages.detect import Detected
from payload.stages.inputs import OnError, StepInput, surviving
from payload.stages.side_detectors import SideDetector, SideSetup, side_alerts

LASTING_REPEAT_S = 600.0  # for faults of the installation, which the operator cannot cure in flight


@dataclass(frozen=True, slots=True, eq=False)
class Located:
    views: Sequence[PosedFrame]  # frames whose pose became known in this step
    sightings: tuple[Sighting, ...]  # of all those views, and of the other detectors
    skipped: tuple[tuple[int, Skip], ...]  # frame sequence and reason
    changed: Sequence[Target]  # confirmed targets whose estimate changed
    biases: Biases | None  # set when they changed
    requests: tuple[Request, ...] = ()  # warnings for the operator
    features: tuple[FeatureFit, ...] = ()  # of those views that were compared with an earlier frame
    side_views: Sequence[PosedFrame] = ()  # those of the other detectors, for the search map


class LocateStage:
    def __init__(
        self,
        settings: Settings,
        lens: Lens,
        poses: PoseHistory,
        on_error: OnError | None,
        sides: Sequence[SideSetup] = (),
    ) -> None:
        self._sightings, self._on_error = SightingPipeline(settings, lens, poses), on_error
        self._grid = LikelihoodGrid() if settings.locate.method == "grid" else None
        self.geolocator = self._sightings.geolocator
        self.targets = TargetList(self.geolocator, self._grid)
        numbers = self._sightings.geolocator.lifecycle.numbers
        self._sides = [SideDetector(setup, settings, poses, numbers) for setup in sides]
        self._lists = [self.targets, *(side.targets for side in self._sides)]
        owners = {label: index for index, setup in enumerate(sides, start=1) for label in setup.labels}
        self.finds = JoinedTargets(self._lists, owners) if sides else self.targets  # of every detector
        self._has_frame_of_reference = False
        self._lens, self._poses, self._alerts = lens, poses, Alerts()
        self._lasting_alerts = Alerts(repeat_s=LASTING_REPEAT_S)
        self._feature_notices = FeatureNotices()

    def warm_up(self) -> None:
        self._sightings.warm_up()

    def retask(self, settings: Settings) -> None:
        self._sightings.retask(settings)

    def restore(self, targets: Sequence[Target]) -> None:
        self.finds.restore([target for target in targets if target.id < FIRST_PEER_ID])

    def step(self, given: StepInput, aircraft: AircraftState, detected: Detected) -> Located:
        self._prepare(given, aircraft)
        views, skipped = [], []
        with surviving(self._on_error):
            if detected.frame and self._has_main_lens(detected.frame):
                tracked = () if detected.frame.in_survey else detected.blobs
                self._sightings.hold(detected.frame, tracked, given.now_s)
            for sequence, view in self._sightings.release(given.now_s, aircraft.surface, given.flight_over):
                if isinstance(view, Skip):
                    skipped.append((sequence, view))
                else:
                    views.append(view)
        if given.frame and detected.failed:
            skipped.append((given.frame.sequence, Skip.BAD_FRAME))
        sightings = tuple(sighting for view in views for sighting in view.sightings)
        if self._grid:
            self._grid.hear(sightings)
        changed, biases = self.targets.news(given.now_s, given.flight_over)
        side_views = self._side_views(given, aircraft, detected)
        if isinstance(self.finds, JoinedTargets):
            news = (side.targets.news(given.now_s, given.flight_over)[0] for side in self._sides)
            changed = self.finds.news([changed, *news])
            sightings += tuple(sighting for view in side_views for sighting in view.sightings)
        alerts = {**self._poses.position_monitor.alerts, **side_alerts(self._sides, given.now_s, aircraft)}
        check = self._sightings.geolocator.model_check
        fits = tuple(view.features for view in views if view.features)
        warnings = (
            *self._feature_notices.update(given.now_s, fits),
            *self._alerts.update(given.now_s, alerts),
            *self._lasting_alerts.update(
                given.now_s,
                check.alerts
                | parallax_alerts(
                    views, self.targets.confirmed, aircraft.vehicle, aircraft.surface, check.height_bias_m
                ),
            ),
        )
        return Located(views, sightings, tuple(skipped), changed, biases, warnings, fits, side_views)

    def _side_views(self, given: StepInput, aircraft: AircraftState, detected: Detected) -> list[PosedFrame]:
        frame = detected.frame if detected.frame and self._has_main_lens(detected.frame) else None
        views = []
        for side in self._sides:
            with surviving(self._on_error):
                views += side.step(given, aircraft, frame)
        return views

    def _has_main_lens(self, frame: Frame) -> bool:
        """The search map knows one lens, so another camera's photo must not count as searched ground."""
        return frame.lens is None or has_same_view(lens_of(frame, self._lens), self._lens)

    def _prepare(self, given: StepInput, aircraft: AircraftState) -> None:
        for record in given.telemetry:
            if isinstance(record, SavedTargets):
                self.restore(record.targets)
            elif isinstance(record, GroundFeatures):
                self._sightings.hear(record)
        if aircraft.surface and not self._has_frame_of_reference:
            self._has_frame_of_reference = True
            for targets in self._lists:
                targets.anchor(aircraft.surface.local)
        if aircraft.terrain_raised_m:
            for sightings in (self._sightings, *(side.sightings for side in self._sides)):
                sightings.geolocator.raise_ground(aircraft.terrain_raised_m)
