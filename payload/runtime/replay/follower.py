"""The poses and the ground that the pipeline has from a flight's telemetry, without the rest of it."""

from collections.abc import Sequence

from payload.estimation.aircraft.ground_surface import GroundSurface
from payload.estimation.aircraft.latest_telemetry import LatestTelemetry
from payload.estimation.aircraft.pose_history import PoseHistory
from payload.geometry.terrain import Terrain
from payload.records.telemetry import Home, Telemetry
from payload.settings.camera import CameraSettings


class PoseFollower:
    def __init__(self, camera: CameraSettings, terrain: Terrain | None) -> None:
        self.poses = PoseHistory(camera)
        self.surface: GroundSurface | None = None  # until the first position
        self._vehicle, self._terrain = LatestTelemetry(self.poses), terrain

    def hear(self, now_s: float, telemetry: Sequence[Telemetry]) -> None:
        for record in telemetry:
            self._vehicle.hear(record)
        home_alt_amsl_m = self._vehicle.home_alt_amsl_m(now_s)
        if self.poses.local is None or home_alt_amsl_m is None:
            return
        home_is_news = self.surface is None or any(isinstance(record, Home) for record in telemetry)
        self.surface = self.surface or GroundSurface(self._terrain, self.poses.local)
        self.surface.home_alt_amsl_m = home_alt_amsl_m
        if home_is_news and (home := self._vehicle.newest(Home, now_s)):
            self.surface.hear_home(home)
