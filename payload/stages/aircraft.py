"""The first stage: from telemetry to the aircraft's state and the ground beneath it."""

from dataclasses import dataclass

from payload.estimation.aircraft.ground_surface import GroundSurface
from payload.estimation.aircraft.latest_telemetry import LatestTelemetry
from payload.estimation.aircraft.pose_history import PoseHistory
from payload.geometry.local_frame import LocalFrame
from payload.geometry.terrain import Terrain
from payload.records.requests import Request
from payload.records.step import VehicleState
from payload.records.telemetry import Home, SavedTargets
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
        self.poses = PoseHistory(settings.camera)
        self.surface: GroundSurface | None = None
        self._vehicle, self._terrain = LatestTelemetry(self.poses), terrain

    def warm_up(self) -> None:
        GroundSurface(self._terrain, LocalFrame(0.0, 0.0)).warm_up()

    def step(self, given: StepInput) -> AircraftState:
        for record in given.telemetry:
            if not isinstance(record, SavedTargets):
                self._vehicle.hear(record)
        raised_m = self._follow_home(given)
        return AircraftState(self._vehicle.state(given.now_s), self.surface, raised_m)

    def _follow_home(self, given: StepInput) -> float:
        home_alt_amsl_m = self._vehicle.home_alt_amsl_m(given.now_s)
        if self.poses.local is None or home_alt_amsl_m is None:
            return 0.0
        home_is_news = self.surface is None or any(isinstance(record, Home) for record in given.telemetry)
        self.surface = self.surface or GroundSurface(self._terrain, self.poses.local)
        self.surface.home_alt_amsl_m = home_alt_amsl_m
        home = self._vehicle.newest(Home, given.now_s)
        return self.surface.hear_home(home) if home and home_is_news else 0.0
