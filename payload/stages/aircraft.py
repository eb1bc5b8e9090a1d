"""The first stage: from telemetry to the aircraft's state and the ground beneath it."""

from dataclasses import dataclass, replace

from payload.estimation.aircraft.ground_surface import GroundSurface
from payload.estimation.aircraft.height.estimator import HeightEstimator
from payload.estimation.aircraft.latest_telemetry import LatestTelemetry
from payload.estimation.aircraft.pose_history import PoseHistory
from payload.estimation.alerts import Alerts
from payload.geometry.local_frame import LocalFrame
from payload.geometry.terrain import Terrain
from payload.records.requests import Request
from payload.records.step import VehicleState
from payload.records.telemetry import Range, SavedTargets
from payload.settings import Settings
from payload.stages.inputs import StepInput


@dataclass(frozen=True, slots=True, eq=False)
class AircraftState:
    vehicle: VehicleState | None = None  # None while the attitude or the position is stale
    surface: GroundSurface | None = None  # None until the first position
    terrain_raised_m: float = 0.0  # in this step, to meet the take-off point
    requests: tuple[Request, ...] = ()  # warnings for the operator


class AircraftStage:
    def __init__(self, settings: Settings, terrain: Terrain | None) -> None:
        self.poses, self._terrain = PoseHistory(settings.camera), terrain
        self._latest = LatestTelemetry(self.poses)
        self._height, self._alerts = HeightEstimator(settings, terrain, self.poses, self._latest), Alerts()

    @property
    def surface(self) -> GroundSurface | None:
        return self._height.surface

    def warm_up(self) -> None:
        GroundSurface(self._terrain, LocalFrame(0.0, 0.0)).warm_up()

    def step(self, given: StepInput) -> AircraftState:
        for record in given.telemetry:
            if isinstance(record, Range):
                # Only a credible reading goes on, so that no later stage can act on a false one.
                if self._height.accepts(record):
                    self._latest.hear(record)
            elif not isinstance(record, SavedTargets):
                self._latest.hear(record)
                self._height.hear(record)
        vehicle, raised_m = self._latest.state(given.now_s), self._height.follow_home(given.now_s)
        if vehicle is None or self.surface is None:
            return AircraftState(vehicle, self.surface, raised_m)
        height = self._height.step(given.now_s, vehicle)
        warnings = self._alerts.update(given.now_s, self._height.alerts(given.now_s, height))
        return AircraftState(replace(vehicle, height=height), self.surface, raised_m, tuple(warnings))
