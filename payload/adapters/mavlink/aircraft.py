"""The newest facts about the aircraft that are needed to turn a request into messages."""

import math
from dataclasses import dataclass

from payload.adapters.mavlink.dialect import mav
from payload.records.telemetry import (
    Attitude,
    Autopilot,
    Heartbeat,
    LandedState,
    Position,
    Telemetry,
    VtolState,
    Wind,
)

HEARTBEAT_TIMEOUT_S = 3.0
MAX_POSE_AGE_S = 1.0
MAX_WIND_AGE_S = 10.0
CONFIRM_FORWARD_S = 0.3


@dataclass(slots=True)
class AircraftFacts:
    component_id: int = mav.MAV_COMP_ID_AUTOPILOT1
    heartbeat: Heartbeat | None = None
    attitude: Attitude | None = None
    position: Position | None = None
    wind: Wind | None = None
    vtol: VtolState | None = None
    _forward_since_s: float = math.inf

    def update(self, record: Telemetry) -> None:
        if isinstance(record, Attitude):
            self.attitude = record
        elif isinstance(record, Position):
            self.position = record
        elif isinstance(record, Wind):
            self.wind = record
        elif isinstance(record, LandedState):
            self._hear_vtol(record)
        elif isinstance(record, Heartbeat):
            self.heartbeat = record

    def _hear_vtol(self, report: LandedState) -> None:
        """A hover ends only with a second, later report of forward flight.

        The report has no time in it, so a burst of old packets could send a hovering VTOL to a far point.
        """
        is_forward = report.vtol is VtolState.FORWARD
        self._forward_since_s = min(self._forward_since_s, report.received_s) if is_forward else math.inf
        is_confirmed = report.received_s - self._forward_since_s >= CONFIRM_FORWARD_S
        if not is_forward or is_confirmed or self.vtol is None:
            self.vtol = report.vtol

    @property
    def address(self) -> tuple[int, int]:
        return (self.heartbeat.system_id if self.heartbeat else 0), self.component_id

    @property
    def autopilot(self) -> Autopilot:
        return self.heartbeat.autopilot if self.heartbeat else Autopilot.OTHER

    @property
    def is_plane(self) -> bool:
        return self.heartbeat is not None and self.heartbeat.is_plane

    @property
    def may_be_hovering(self) -> bool:
        """A VTOL that is not known to be in forward flight."""
        is_vtol = self.vtol is not None or (self.heartbeat is not None and self.heartbeat.is_vtol)
        return self.is_plane and is_vtol and self.vtol is not VtolState.FORWARD

    def is_in_land(self, now_s: float) -> bool:
        return self.heartbeat is not None and self.heartbeat.in_land_mode and self.is_connected(now_s)

    def is_connected(self, now_s: float) -> bool:
        return self.heartbeat is not None and now_s - self.heartbeat.received_s <= HEARTBEAT_TIMEOUT_S

    def is_guided(self, now_s: float) -> bool:
        return self.heartbeat is not None and self.heartbeat.guided and self.is_connected(now_s)

    def wind_m_s(self, now_s: float) -> complex:
        """North + east j. Zero without an estimate."""
        is_known = self.wind is not None and now_s - self.wind.received_s <= MAX_WIND_AGE_S
        return complex(*self.wind.velocity_ne_m_s) if self.wind and is_known else 0j

    def fresh_attitude(self, now_s: float) -> Attitude | None:
        return self.attitude if self.attitude and now_s - self.attitude.received_s <= MAX_POSE_AGE_S else None

    def fresh_position(self, now_s: float) -> Position | None:
        return self.position if self.position and now_s - self.position.received_s <= MAX_POSE_AGE_S else None
