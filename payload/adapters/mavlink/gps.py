"""Reads GPS_RAW_INT, in which each field has its own way to say that it is unknown."""

import math
from dataclasses import replace

from payload.adapters.mavlink.dialect import Message
from payload.adapters.mavlink.plausible import MAX_ALT_M, MAX_SPEED_M_S, MIN_ALT_AMSL_M
from payload.records.telemetry import GpsStatus

UNKNOWN_SATELLITES = 255
MAX_COURSE_CDEG = 36000
MAX_STATED_ACCURACY = 10_000.0  # receivers without a fix state the largest number that fits
MAX_FIX_AGE_S = 2.0


def stated_accuracy(value: float) -> float | None:
    """None for the zero, NaN or huge number that stands for no statement."""
    return value if 0 < value < MAX_STATED_ACCURACY else None


def read_gps(m: Message, received_s: float, boot_now_s: float | None) -> GpsStatus:
    """`boot_now_s` is the autopilot's clock, by which a stamp in UTC is told from one since boot."""
    satellites = 0 if m.satellites_visible == UNKNOWN_SATELLITES else m.satellites_visible
    status = GpsStatus(received_s, m.fix_type, satellites)
    if not status.has_fix:
        return status
    lat_deg, lon_deg, alt_m = m.lat / 1e7, m.lon / 1e7, m.alt / 1e3
    if (lat_deg or lon_deg) and abs(lat_deg) <= 90 and abs(lon_deg) <= 180:
        alt_amsl_m = alt_m if MIN_ALT_AMSL_M <= alt_m <= MAX_ALT_M else None
        status = replace(status, lat_deg=lat_deg, lon_deg=lon_deg, alt_amsl_m=alt_amsl_m)
    speed_m_s, course_rad, stamp_s = m.vel / 100, math.radians(m.cog / 100), m.time_usec / 1e6
    has_velocity = speed_m_s <= MAX_SPEED_M_S and m.cog <= MAX_COURSE_CDEG
    velocity = speed_m_s * math.cos(course_rad), speed_m_s * math.sin(course_rad)
    return replace(
        status,
        horizontal_sigma_m=stated_accuracy(m.h_acc / 1e3),
        vertical_sigma_m=stated_accuracy(m.v_acc / 1e3),
        speed_sigma_m_s=stated_accuracy(m.vel_acc / 1e3),
        velocity_ne_m_s=velocity if has_velocity else None,
        boot_s=stamp_s if boot_now_s is not None and abs(boot_now_s - stamp_s) < MAX_FIX_AGE_S else None,
    )
