"""Locates what the detectors beside the loop report, each result by the pose at its own frame's exposure."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace

from payload.errors import InputError
from payload.estimation.aircraft.pose_history import PoseHistory
from payload.estimation.aircraft.posed_frame import DetectorSight, PosedFrame
from payload.estimation.alerts import Alert
from payload.estimation.search.detection import DetectionModel
from payload.estimation.targets.numbers import TargetNumbers
from payload.estimation.targets.reporting import TargetList
from payload.estimation.targets.sighting_pipeline import SightingPipeline
from payload.geometry.lens import Lens
from payload.geometry.rotations import FRD_FROM_CAMERA, body_from_camera
from payload.records.detections import HOT, MODEL, THERMAL, Detections
from payload.records.frame import Frame
from payload.settings import DetectSettings, Settings
from payload.settings.detectors import ModelSettings, ThermalSettings
from payload.stages.aircraft import AircraftState
from payload.stages.inputs import Assets, StepInput

ANY_ASPECT = 100.0  # a person is long and thin
SILENCE_S, PATIENCE_S = 8.0, 2.0
USEFUL_SHARE = 0.5
MAX_FRAMES_BEHIND = 1024
TITLES = {THERMAL: "Thermal", MODEL: "Model"}


@dataclass(frozen=True, slots=True)
class SideSetup:
    name: str
    labels: tuple[str, ...]  # what its blobs have in place of a colour
    table: ThermalSettings | ModelSettings
    lens: Lens
    on_second_camera: bool


def side_setups(settings: Settings, assets: Assets) -> list[SideSetup]:
    thermal, model, setups = settings.thermal, settings.model, []
    thermal_lens = assets.thermal_lens or assets.lens
    if thermal.enabled:
        setups.append(SideSetup(THERMAL, (HOT,), thermal, thermal_lens, thermal.has_own_camera))
    if model.file:
        if model.camera == THERMAL and not thermal.enabled:
            raise InputError('model.camera = "thermal" needs a camera under [thermal]')
        is_second = model.camera == THERMAL and thermal.has_own_camera
        labels = tuple(name.strip().lower() for name in model.classes)
        setups.append(SideSetup(MODEL, labels, model, thermal_lens if is_second else assets.lens, is_second))
    return setups


class SideDetector:
    def __init__(
        self, setup: SideSetup, settings: Settings, poses: PoseHistory, numbers: TargetNumbers
    ) -> None:
        table, locate, turn = setup.table, settings.locate, None
        self.setup = setup
        if setup.on_second_camera:
            locate = locate.model_copy(update={"camera_delay_s": settings.thermal.delay_s})
            turn = FRD_FROM_CAMERA.T @ body_from_camera(settings.thermal.offset_deg)
        sizes = DetectSettings(min_size_m=0, max_size_m=table.max_size_m, max_aspect=ANY_ASPECT)
        own = settings.model_copy(update={"locate": locate, "detect": sizes})
        self.sightings = SightingPipeline(own, setup.lens, poses, turn)
        self.sightings.geolocator.lifecycle.numbers = numbers
        self.targets = TargetList(self.sightings.geolocator)
        best = table.best_detection if table.target_size_m <= table.max_size_m else 0.0
        curve = DetectionModel(table.target_size_m, best, table.half_detection_px, table.detection_steepness)
        self._sight = DetectorSight(setup.name, setup.lens, curve)
        self._last: Detections | None = None
        self._began_s = math.inf
        self._zooms: dict[int, float] = {}  # of the main camera's recent frames, by sequence

    def step(self, given: StepInput, aircraft: AircraftState, frame: Frame | None) -> list[PosedFrame]:
        """The frames whose pose became known. `frame` is the main camera's, if its lens is known."""
        if frame:
            self._zooms[frame.sequence] = frame.zoom
            if len(self._zooms) > MAX_FRAMES_BEHIND:
                del self._zooms[next(iter(self._zooms))]
        for record in given.telemetry:
            if isinstance(record, Detections) and record.detector == self.setup.name:
                self._hear(record, given.now_s)
        released = self.sightings.release(given.now_s, aircraft.surface, given.flight_over)
        return [self._as_ours(view) for _, view in released if isinstance(view, PosedFrame)]

    def _hear(self, record: Detections, now_s: float) -> None:
        self._last = record
        zoom = 1.0 if self.setup.on_second_camera else self._zooms.get(record.sequence)
        if zoom and not record.fault:
            frame = Frame(record.sequence, record.exposed_s, None, record.readout_s, zoom=zoom)
            self.sightings.hold(
                replace(frame, quality=record.quality), record.blobs, now_s, record.thumbnails
            )

    def _as_ours(self, view: PosedFrame) -> PosedFrame:
        sightings = tuple(replace(seen, detector=self.setup.name) for seen in view.sightings)
        return replace(view, sightings=sightings, seen_by=self._sight)

    def why_not_searching(self, now_s: float) -> str:
        last = self._last
        self._began_s = min(self._began_s, now_s)
        if now_s - (last.received_s if last else self._began_s) > SILENCE_S:
            return "it gives no results"
        if last is None:
            return ""
        quality = last.quality
        is_useless = quality and quality.fault and quality.usable_share < USEFUL_SHARE
        return last.fault or (quality.fault.value if quality and quality.fault and is_useless else "")


def side_alerts(detectors: Sequence[SideDetector], now_s: float, aircraft: AircraftState) -> dict[str, Alert]:
    """On the ground a blank picture is normal."""
    if aircraft.vehicle is None or aircraft.vehicle.on_ground:
        return {}
    reasons = {TITLES[each.setup.name]: each.why_not_searching(now_s) for each in detectors}
    return {
        title: Alert(f"{title} is not searching: {reason}", PATIENCE_S, f"{title} is searching again")
        for title, reason in reasons.items()
        if reason
    }
