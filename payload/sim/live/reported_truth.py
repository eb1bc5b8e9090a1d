"""The true state that another simulator reports: ArduPilot's SITL in one message, and PX4's in another."""

import math
from dataclasses import dataclass

from payload.adapters.mavlink.dialect import Message, mav
from payload.adapters.mavlink.quaternions import euler_from_quaternion
from payload.records.arrays import Vec3
from payload.sim.aircraft.clocks import JitterCorrection

ARDUPILOT_TRUTH, PX4_TRUTH = mav.MAVLINK_MSG_ID_SIM_STATE, mav.MAVLINK_MSG_ID_HIL_STATE_QUATERNION


@dataclass(frozen=True, slots=True)
class ReportedTruth:
    lat_deg: float
    lon_deg: float
    alt_amsl_m: float
    velocity_ned_m_s: Vec3
    attitude_rad: Vec3
    rates_rad_s: Vec3
    stamp_s: float | None = None  # on its own clock


class TruthClock:
    """When a state held. A stamp stays right when the other simulator stalls and then catches up."""

    def __init__(self) -> None:
        self._stamps, self._last_s = JitterCorrection(), -math.inf

    def time_s(self, truth: ReportedTruth, arrived_s: float) -> float:
        t_s = arrived_s if truth.stamp_s is None else self._stamps.local_s(truth.stamp_s, arrived_s)
        self._last_s = max(self._last_s, t_s)
        return self._last_s


def read_truth(message: Message) -> ReportedTruth | None:
    """None for any other message, and for a state that is not possible."""
    reader = {ARDUPILOT_TRUTH: _ardupilot, PX4_TRUTH: _px4}.get(message.get_msgId())
    if reader is None:
        return None
    truth = reader(message)
    numbers = (truth.lon_deg, truth.alt_amsl_m, *truth.velocity_ned_m_s, *truth.attitude_rad)
    is_finite = all(map(math.isfinite, (*numbers, *truth.rates_rad_s)))
    return truth if is_finite and abs(truth.lat_deg) <= 90 else None


def _ardupilot(m: Message) -> ReportedTruth:
    """The position in floats, which older versions give alone, is only good to metres."""
    lat, lon = (m.lat_int, m.lon_int) if m.lat_int or m.lon_int else (m.lat, m.lon)
    if m.lat_int or m.lon_int or max(abs(lat), abs(lon)) > 180:  # ArduPilot scales the floats too
        lat, lon = lat / 1e7, lon / 1e7
    return ReportedTruth(
        lat, lon, m.alt, (m.vn, m.ve, m.vd), (m.roll, m.pitch, m.yaw), (m.xgyro, m.ygyro, m.zgyro)
    )


def _px4(m: Message) -> ReportedTruth:
    return ReportedTruth(
        m.lat / 1e7,
        m.lon / 1e7,
        m.alt / 1e3,
        (m.vx / 100, m.vy / 100, m.vz / 100),
        euler_from_quaternion(m.attitude_quaternion),
        (m.rollspeed, m.pitchspeed, m.yawspeed),
        m.time_usec / 1e6 or None,
    )
