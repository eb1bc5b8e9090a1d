"""What the autopilot says of its failsafes and its airframe."""

import math

from payload.records.telemetry import (
    FenceStatus,
    Heartbeat,
    LandedState,
    SystemStatus,
    Telemetry,
    VtolState,
)

REPORT_LIFE_S = 5.0  # ArduPilot stops reporting a fence that is switched off
LINGER_S = 1.0  # so that one late packet cannot clear a failsafe


class _Alarm:
    def __init__(self) -> None:
        self._raised_s, self._is_raised = -math.inf, False

    def report(self, received_s: float, is_raised: bool) -> None:
        self._is_raised = is_raised
        if is_raised:
            self._raised_s = received_s

    def is_on(self, now_s: float) -> bool:
        return now_s - self._raised_s <= (REPORT_LIFE_S if self._is_raised else LINGER_S)


class AutopilotStatus:
    def __init__(self, kind: str) -> None:
        """`kind` is the aircraft that the settings name."""
        self._kind = kind
        self.heartbeat: Heartbeat | None = None
        self._landed: LandedState | None = None
        self._breaches: int | None = None
        self._fence, self._fence_health = _Alarm(), _Alarm()
        self._failsafe, self._radio, self._battery = _Alarm(), _Alarm(), _Alarm()

    def hear(self, record: Telemetry) -> None:
        match record:
            case Heartbeat():
                self.heartbeat = record
                self._failsafe.report(record.received_s, record.in_failsafe)
            case LandedState():
                self._landed = record
            case SystemStatus():
                self._fence_health.report(record.received_s, record.fence_breached)
                self._radio.report(record.received_s, record.rc_lost)
                self._battery.report(record.received_s, record.battery_failed)
            case FenceStatus():
                # The autopilot also acts on a breach that began and ended between two reports.
                if self._breaches is not None and record.breaches > self._breaches:
                    self._fence.report(record.received_s, True)
                self._breaches = max(record.breaches, self._breaches or 0)
                self._fence.report(record.received_s, record.breached)

    def forget_breaches(self) -> None:
        """The autopilot counts from zero after a restart."""
        self._breaches = None

    def failsafe(self, now_s: float) -> str | None:
        if self._fence.is_on(now_s) or self._fence_health.is_on(now_s):
            return "fence breach"
        if not self._failsafe.is_on(now_s):
            return None
        cause = "battery" if self._battery.is_on(now_s) else "radio" if self.rc_lost(now_s) else "autopilot"
        return f"{cause} failsafe"

    def rc_lost(self, now_s: float) -> bool:
        return self._radio.is_on(now_s)

    @property
    def is_armed(self) -> bool:
        return self.heartbeat is not None and self.heartbeat.armed

    @property
    def is_flying(self) -> bool:
        return self.is_armed and not (self._landed is not None and self._landed.on_ground)

    @property
    def is_taking_off_or_landing(self) -> bool:
        return self._landed is not None and self._landed.taking_off_or_landing

    def misfit(self) -> str | None:
        """Why the airframe cannot take the steering that the settings choose."""
        heartbeat, vtol = self.heartbeat, self._landed.vtol if self._landed else None
        if heartbeat is None:
            return None
        is_vtol = heartbeat.is_vtol or vtol is not None
        if heartbeat.is_plane != (self._kind == "plane"):
            found = "VTOL" if is_vtol else "plane" if heartbeat.is_plane else "copter"
            return f"vehicle.kind is {self._kind}, but this is a {found}"
        # A plane is steered by points far ahead of it, which a hovering aircraft would chase.
        if heartbeat.is_plane and is_vtol and vtol is not VtolState.FORWARD:
            return "the VTOL is not in forward flight"
        return None
