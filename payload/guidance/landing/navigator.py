"""Knows where the aircraft is during a landing, and keeps the autopilot supplied with a position."""

import math

import numpy as np

from payload.estimation.navigation.anchor import AnchorFrame
from payload.estimation.navigation.vision_position import VisionPositioner
from payload.geometry.lens import Lens
from payload.guidance.landing.source import SourceSwitch
from payload.guidance.task import Situation
from payload.records.arrays import Array, Vec2
from payload.records.requests import PositionSource, Request, VisionPosition
from payload.records.telemetry import Autopilot
from payload.settings import Settings

BLIND_S = 1.0
STANDBY_SIGMA_M = (20.0, 20.0, 20.0)  # it is no measurement


class LandingNavigator:
    """Positions are in the autopilot's local frame. It outlives a landing until GPS has taken over again."""

    def __init__(self, settings: Settings, lens: Lens) -> None:
        self.positioner = VisionPositioner(settings, lens)
        self.switch = SourceSwitch()
        self.feeds_vision = settings.approach.feeds_vision
        self.sight: AnchorFrame | None = None  # this step's frame
        self.has_gps = True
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

    def from_map(self, north_m: float, east_m: float) -> Array:
        return np.array((north_m, east_m, 0.0)) + self._from_map_m

    def to_map(self, point: Array) -> Vec2:
        north_m, east_m, _ = (point - self._from_map_m).tolist()
        return north_m, east_m

    def sense(self, situation: Situation) -> None:
        vehicle, positioner = situation.vehicle, self.positioner
        if vehicle is not None:
            self.has_gps = vehicle.gps_ok is not False
            ground_m = float(situation.ground.height_amsl_m(*vehicle.position_ned_m[:2]))
            self._mapped_height_m = vehicle.alt_amsl_m - ground_m
        self.sight = positioner.step(
            situation.now_s, situation.poses, situation.telemetry, situation.frame, self._mapped_height_m
        )
        if vehicle is not None and positioner.position_ned_m is not None:
            self._from_map_m = positioner.position_ned_m - vehicle.position_ned_m

    def use_vision(self, now_s: float) -> None:
        self.positioner.start()
        if self.feeds_vision:
            self.switch.want(PositionSource.VISION, now_s)

    def use_gps(self, situation: Situation) -> None:
        """Not while it has no fix, because then vision is all that holds the aircraft up."""
        on_ground = situation.vehicle is not None and situation.vehicle.on_ground
        if self.has_gps or on_ground:
            self.switch.want(PositionSource.GPS, situation.now_s)

    def hand_back(self, situation: Situation) -> None:
        """Return to GPS, and stop tracking once that is done."""
        self.use_gps(situation)
        if self.switch.holds(PositionSource.GPS):
            self.positioner.stop()

    def requests(self, situation: Situation) -> list[Request]:
        ours, theirs = self.positioner.position_ned_m, situation.poses.local_position_at(situation.now_s)
        disagreement_m = math.inf if ours is None or theirs is None else math.dist(ours[:2], theirs[:2])
        requests = self.switch.step(situation, disagreement_m)
        if not self.switch.holds(PositionSource.GPS) and (
            fix := self.positioner.vision_position(situation.poses)
        ):
            requests.insert(0, fix)
        return requests + self._standby(situation, theirs)

    def _standby(self, situation: Situation, theirs: Array | None) -> list[Request]:
        """ArduPilot will not arm while a vision source is set up but silent, so it hears its own position."""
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
