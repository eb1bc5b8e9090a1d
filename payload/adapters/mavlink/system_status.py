"""Reads the autopilot's reports on its fence, battery and radio control receiver."""

from payload.adapters.mavlink.dialect import Message, mav
from payload.records.telemetry import Battery, FenceStatus, RcChannels, SystemStatus

RC_PULSES_US = range(500, 2501)
RC_FIELDS = tuple(f"chan{channel}_raw" for channel in range(1, 19))
MAIN_BATTERY = 0


def _percent(remaining: int) -> float | None:
    return float(remaining) if 0 <= remaining <= 100 else None


def read_system_status(m: Message, received_s: float) -> SystemStatus:
    fitted = m.onboard_control_sensors_present & m.onboard_control_sensors_enabled
    failed = fitted & ~m.onboard_control_sensors_health
    return SystemStatus(
        received_s,
        battery_percent=_percent(m.battery_remaining),
        battery_failed=bool(failed & mav.MAV_SYS_STATUS_SENSOR_BATTERY),
        rc_lost=bool(failed & mav.MAV_SYS_STATUS_SENSOR_RC_RECEIVER),
        fence_breached=bool(failed & mav.MAV_SYS_STATUS_GEOFENCE),
    )


def read_battery(m: Message, received_s: float) -> Battery | None:
    return Battery(received_s, _percent(m.battery_remaining)) if m.id == MAIN_BATTERY else None


def read_fence(m: Message, received_s: float) -> FenceStatus:
    return FenceStatus(received_s, bool(m.breach_status), m.breach_count)


class RcReader:
    """A signal strength of zero means no signal, unless the receiver has never reported any other."""

    def __init__(self) -> None:
        self._reports_strength = False

    def read(self, m: Message, received_s: float, boot_s: float) -> RcChannels:
        self._reports_strength |= m.rssi > 0
        count = 0 if self._reports_strength and m.rssi == 0 else m.chancount
        pulses = (getattr(m, field) if index < count else 0 for index, field in enumerate(RC_FIELDS))
        return RcChannels(
            received_s, tuple(pulse if pulse in RC_PULSES_US else 0 for pulse in pulses), boot_s
        )
