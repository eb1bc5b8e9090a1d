"""Knows where the aircraft is during a landing, and keeps the autopilot supplied with a position."""

import math
from concurrent.futures import Executor
from dataclasses import replace

import numpy as np

from payload.estimation.navigation.anchor import AnchorFrame
from payload.estimation.navigation.gps_check import GpsCheck
from payload.estimation.navigation.tilt_feedback import damping_sigma_m
from payload.estimation.navigation.vision_position import VisionPositioner
from payload.geometry.lens import Lens
from payload.guidance.authority.source import SourceStatus
from payload.guidance.task import Situation
from payload.records.arrays import Array, Vec2
from payload.records.requests import PositionSource, Request, SelectPositionSource, VisionPosition
from payload.records.telemetry import Autopilot, GpsStatus
from payload.settings import Settings

BLIND_S = 1.0
STANDBY_SIGMA_M = (20.0, 20.0, 20.0)  # large, since it is not a measurement


class LandingNavigator:
    """Positions are in the autopilot's local frame. It outlives a landing until GPS has taken over again."""

    def __init__(self, settings: Settings, lens: Lens, worker: Executor | None = None) -> None:
        self.worker = worker  # for the checks for movement
        self.positioner = VisionPositioner(settings, lens, worker)
        self.source = SourceStatus()
        self._proposed: PositionSource | None = None
        self.feeds_vision = settings.approach.feeds_vision
        self._vision_hz = min(settings.link.vision_hz, settings.loop.rate_hz)
        self.sight: AnchorFrame | None = None  # this step's frame
        self.range_at_exposure_m: float | None = None  # the rangefinder's reading for that frame
        self.has_gps = True
        self._gps_check = GpsCheck()
        self._contradiction: str | None = None  # of vision by GPS; it stands until vision has been stopped
        self._mapped_height_m = math.nan
        self._from_map_m = np.zeros(3)  # added to a point in the pipeline's frame

    @property
    def position(self) -> Array:
        assert self.positioner.position_ned_m is not None
        return self.positioner.position_ned_m

    @property
    def located(self) -> bool:
        return self.positioner.position_ned_m is not None and math.isfinite(self.ground_down_m)

    @property
    def ground_down_m(self) -> float:
        """Under the aircraft: as last measured, or else as the terrain has it."""
        measured_m = self.positioner.ground_down_m
        return self.position[2] + self._mapped_height_m if measured_m is None else measured_m

    @property
    def height_m(self) -> float:
        """Above the site, once there is one."""
        site = self.positioner.site
        return float((site.position_ned_m[2] if site else self.ground_down_m) - self.position[2])

    @property
    def blind(self) -> bool:
        return self.positioner.blind_s > BLIND_S

    @property
    def vision_failure(self) -> str | None:
        """Why the autopilot must return to GPS. Without a fix, even suspect vision is kept."""
        return self.source.failure or (self._contradiction if self.has_gps else None)

    def from_map(self, north_m: float, east_m: float) -> Array:
        return np.array((north_m, east_m, 0.0)) + self._from_map_m

    def to_map(self, point: Array) -> Vec2:
        north_m, east_m, _ = (point - self._from_map_m).tolist()
        return north_m, east_m

    def sense(self, situation: Situation) -> None:
        vehicle, positioner = situation.vehicle, self.positioner
        self.source = situation.source
        if vehicle is not None:
            self.has_gps = vehicle.gps_ok is not False
            ground_m = float(situation.ground.height_amsl_m(*vehicle.position_ned_m[:2]))
            self._mapped_height_m = vehicle.alt_amsl_m - ground_m
        positioner.moving_ground.navigates_by_gps = self.has_gps and self.source.on_gps
        self.sight = positioner.step(
            situation.now_s, situation.poses, situation.telemetry, situation.frame, self._mapped_height_m
        )
        if vehicle is not None and positioner.position_ned_m is not None:
            self._from_map_m = positioner.position_ned_m - vehicle.position_ned_m
        self.range_at_exposure_m = (
            situation.poses.range_at(self.sight.frame.exposed_s) if self.sight else None
        )
        self._compare_with_gps(situation)

    def _compare_with_gps(self, situation: Situation) -> None:
        if not self.positioner.running:
            self._contradiction = None
        if not self.positioner.running or self.blind or not self.located:
            self._gps_check.reset()
            return
        for status in situation.telemetry:
            if isinstance(status, GpsStatus) and status.lat_deg is not None and status.lon_deg is not None:
                offset_s = situation.poses.clock.offset_s
                t_s = (
                    status.received_s
                    if status.boot_s is None or offset_s is None
                    else status.boot_s + offset_s
                )
                if (ours := self.positioner.position_at(situation.poses, t_s)) is not None:
                    theirs = np.array(situation.local.to_ne(status.lat_deg, status.lon_deg))
                    self._gps_check.hear(t_s, status, theirs, ours[:2], self.height_m)
        if apart_m := self._gps_check.disagreement_m:
            self._contradiction = self._contradiction or f"vision and GPS differ by {apart_m:.1f} m"

    def use_vision(self) -> None:
        """Track the ground, and propose vision as the autopilot's source."""
        self.positioner.start()
        if self.feeds_vision and not self.source.wants_vision:
            self._proposed = PositionSource.VISION

    def use_gps(self) -> None:
        """Propose GPS, and stop tracking once the autopilot is on it."""
        if self.source.on_gps:
            self.positioner.stop()
        self._proposed = PositionSource.GPS if self.source.wants_vision else None

    def requests(self, situation: Situation) -> list[Request]:
        proposed, self._proposed = self._proposed, None
        requests: list[Request] = [SelectPositionSource(situation.now_s, proposed)] if proposed else []
        if (proposed or not self.source.on_gps) and (fix := self.positioner.vision_position(situation.poses)):
            requests.insert(0, self._damped(fix, situation))
        return requests + self._standby(situation, situation.poses.local_position_at(situation.now_s))

    def _damped(self, fix: VisionPosition, situation: Situation) -> VisionPosition:
        """PX4 weighs a position by just the deviation that comes with it."""
        heartbeat = situation.vehicle.heartbeat if situation.vehicle else None
        if heartbeat is None or heartbeat.autopilot is not Autopilot.PX4 or not self.located:
            return fix
        damping_m = damping_sigma_m(self.height_m, self._vision_hz)  # in place of the error of its own tilt
        sigma_m = math.hypot(damping_m, self.positioner.drift_m(0.0))
        return replace(fix, sigma_ned_m=(sigma_m, sigma_m, fix.sigma_ned_m[2]))

    def _standby(self, situation: Situation, theirs: Array | None) -> list[Request]:
        """ArduPilot will not arm while its vision source is silent, so it is sent its own position."""
        vehicle = situation.vehicle
        if vehicle is None or vehicle.heartbeat is None or theirs is None or self.positioner.running:
            return []
        waiting = vehicle.heartbeat.autopilot is Autopilot.ARDUPILOT and not vehicle.heartbeat.armed
        if not (waiting and self.feeds_vision and vehicle.gps_ok):
            return []
        north, east, down = theirs.tolist()
        return [
            VisionPosition(situation.now_s, (north, east, down), STANDBY_SIGMA_M, vehicle.attitude_rad, 0)
        ]
