"""The newest of everything that the autopilot has said about the aircraft."""

import math
from typing import TypeVar

from payload.estimation.aircraft.pose_history import PoseHistory
from payload.geometry.rotations import wrap_angle
from payload.records.step import VehicleState
from payload.records.telemetry import (
    Airspeed,
    Autopilot,
    EstimatorStatus,
    GpsStatus,
    Heartbeat,
    Home,
    LandedState,
    Position,
    Range,
    Telemetry,
    Wind,
)

T = TypeVar("T", bound=Telemetry)

POSE_LIFE_S = 1.0
HEARTBEAT_LIFE_S = 3.0
STATUS_LIFE_S = 5.0
RANGE_LIFE_S = 0.5


class LatestTelemetry:
    def __init__(self, poses: PoseHistory) -> None:
        self._poses = poses
        self._newest: dict[type[Telemetry], Telemetry] = {}

    def hear(self, record: Telemetry) -> None:
        self._newest[type(record)] = record
        self._poses.add(record, not isinstance(record, Position) or self._vouches_for(record))

    def newest(self, kind: type[T], now_s: float, life_s: float = math.inf) -> T | None:
        record = self._newest.get(kind)
        return record if isinstance(record, kind) and now_s - record.received_s <= life_s else None

    def _vouches_for(self, position: Position) -> bool:
        """Whether the position can be trusted. ArduPilot goes on sending one that it no longer knows."""
        if status := self.newest(EstimatorStatus, position.received_s, STATUS_LIFE_S):
            beat = self.newest(Heartbeat, position.received_s)
            # Only a PX4 copter calls vision relative. Elsewhere that is dead reckoning by the wind.
            may_be_relative = beat is None or (beat.autopilot is Autopilot.PX4 and not beat.is_plane)
            return status.attitude_ok and status.position_ok and (status.is_absolute or may_be_relative)
        gps = self.newest(GpsStatus, position.received_s, STATUS_LIFE_S)
        return gps is None or gps.has_fix

    def home_alt_amsl_m(self, now_s: float) -> float | None:
        position, heartbeat = self.newest(Position, now_s), self.newest(Heartbeat, now_s)
        if position is None:
            return None
        is_px4 = heartbeat is not None and heartbeat.autopilot is Autopilot.PX4
        if is_px4 and position.alt_above_home_m == position.alt_amsl_m:  # how PX4 says that it has no home
            home = self.newest(Home, now_s)
            return None if home is None else home.alt_amsl_m
        return position.alt_amsl_m - position.alt_above_home_m

    def state(self, now_s: float) -> VehicleState | None:
        """None while the attitude or the position is stale."""
        poses = self._poses
        attitude, fix, offset_s = poses.attitudes.newest, poses.fixes.newest, poses.clock.offset_s
        position, home_alt_amsl_m = self.newest(Position, now_s), self.home_alt_amsl_m(now_s)
        if attitude is None or fix is None or position is None or offset_s is None or home_alt_amsl_m is None:
            return None
        measured_s = min(poses.attitudes.newest_s, poses.fixes.newest_s) + offset_s
        if now_s - measured_s > POSE_LIFE_S:
            return None
        gps = self.newest(GpsStatus, now_s, STATUS_LIFE_S)
        airspeed = self.newest(Airspeed, now_s, STATUS_LIFE_S)
        wind = self.newest(Wind, now_s, STATUS_LIFE_S)
        measured = self.newest(Range, now_s, RANGE_LIFE_S)
        landed = self.newest(LandedState, now_s, STATUS_LIFE_S)
        return VehicleState(
            measured_s=min(measured_s, now_s),
            lat_deg=position.lat_deg,
            lon_deg=position.lon_deg,
            position_ned_m=fix.position_ned_m,
            velocity_ned_m_s=fix.velocity_ned_m_s,
            attitude_rad=(attitude.roll_rad, attitude.pitch_rad, wrap_angle(attitude.yaw_rad)),
            home_alt_amsl_m=home_alt_amsl_m,
            heartbeat=self.newest(Heartbeat, now_s, HEARTBEAT_LIFE_S),
            position_ok=fix.trusted,
            gps_ok=None if gps is None else gps.has_fix,
            airspeed_m_s=None if airspeed is None else airspeed.airspeed_m_s,
            wind_ne_m_s=None if wind is None else wind.velocity_ne_m_s,
            range_m=None if measured is None else measured.range_m,
            on_ground=None if landed is None else landed.on_ground,
        )
