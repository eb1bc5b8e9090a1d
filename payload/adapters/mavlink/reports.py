"""Confirmed targets for the ground station: the newest estimate of each, in turn, within a budget.

Never as ADSB_VEHICLE, which an autopilot with avoidance switched on would swerve to miss.
"""

import math
from collections import Counter
from dataclasses import dataclass

from payload.adapters.mavlink.dialect import Message, mav
from payload.adapters.mavlink.encoder import Budget, Interval, degrees_e7
from payload.adapters.mavlink.texts import CHUNK_BYTES, plain_ascii
from payload.geometry.local_frame import EARTH_RADIUS_M
from payload.geometry.rotations import wrap_angle
from payload.records.requests import Severity
from payload.records.targets import Target

MAX_TARGETS = 1024
CHECK_HZ = 20.0
STATUS_GAP_S, TEXT_GAP_S = 1.0, 5.0  # for each target
MATERIAL_MOVE_M = 1.0
SIGMAS_FOR_95_PERCENT = 2.448  # in two dimensions
TRACKING_ACTIVE = 1
MOST_PAYLOAD_BYTES = 51  # of either message


def major_sigma_m(target: Target) -> float:
    (north, cross), (_, east) = target.covariance_ne_m2
    return math.sqrt(max((north + east) / 2 + math.hypot((north - east) / 2, cross), 0.0))


def target_text(target: Target) -> Message:
    """As "T3 blue -35.3632610 149.1652300 +-1.4m", with the 95% ellipse's longer half-axis."""
    radius_m = min(SIGMAS_FOR_95_PERCENT * major_sigma_m(target), 9999)
    number = f"T{target.id} ".encode()
    position = f" {target.lat_deg:.7f} {target.lon_deg:.7f} +-{radius_m:.{int(radius_m < 100)}f}m".encode()
    colour = plain_ascii(target.colour)[: max(CHUNK_BYTES - len(number) - len(position), 0)]
    return mav.MAVLink_statustext_message(Severity.NOTICE, number + colour + position)


def target_status(target: Target) -> Message:
    return mav.MAVLink_camera_tracking_geo_status_message(
        *(TRACKING_ACTIVE, degrees_e7(target.lat_deg), degrees_e7(target.lon_deg), target.alt_amsl_m),
        *(major_sigma_m(target), math.nan, *target.velocity_ne_m_s),
        *[math.nan] * 5,
    )


def _differs_materially(told: Target, newest: Target) -> bool:
    north_rad = math.radians(newest.lat_deg - told.lat_deg)
    east_rad = wrap_angle(math.radians(newest.lon_deg - told.lon_deg)) * math.cos(math.radians(told.lat_deg))
    moved_m = EARTH_RADIUS_M * math.hypot(north_rad, east_rad)
    sigma_m = major_sigma_m(newest)
    return moved_m > max(MATERIAL_MOVE_M, sigma_m / 2) or sigma_m < major_sigma_m(told) / 2


@dataclass(slots=True)
class _Entry:
    newest: Target
    told: Target | None = None  # as in the last text
    text_s: float = -math.inf
    status_s: float = -math.inf
    owes_text: bool = True
    owes_status: bool = True


class Reports:
    def __init__(self, bytes_per_s: int, overhead_bytes: int, counts: Counter[str]) -> None:
        self._counts = counts
        self._packet_bytes = MOST_PAYLOAD_BYTES + overhead_bytes
        self._budget = Budget(bytes_per_s, max(2 * self._packet_bytes, bytes_per_s / 2))
        self._ticker = Interval(CHECK_HZ)
        self._entries: dict[int, _Entry] = {}

    def submit(self, target: Target) -> None:
        entry = self._entries.pop(target.id, None) or _Entry(target)
        if not target.confirmed or target.accepted is False:
            return
        entry.newest, entry.owes_status = target, True
        entry.owes_text = entry.told is None or _differs_materially(entry.told, target)
        self._entries[target.id] = entry
        if len(self._entries) > MAX_TARGETS:
            forgotten = self._entries.pop(next(iter(self._entries)))
            self._counts["reports dropped"] += forgotten.owes_text or forgotten.owes_status

    def poll(self, now_s: float) -> list[Message]:
        """New finds first, then whatever has waited longest."""
        if not self._entries or not self._ticker.due(now_s):
            return []
        entries = self._entries.values()
        due = [(e.text_s, False, e) for e in entries if e.owes_text and now_s - e.text_s >= TEXT_GAP_S]
        due += [
            (e.status_s, True, e) for e in entries if e.owes_status and now_s - e.status_s >= STATUS_GAP_S
        ]
        messages = []
        for _, is_status, entry in sorted(due, key=lambda job: job[:2]):
            if not self._budget.spend(self._packet_bytes, now_s):
                break
            if is_status:
                entry.status_s, entry.owes_status = now_s, False
            else:
                entry.text_s, entry.owes_text, entry.told = now_s, False, entry.newest
            messages.append(target_status(entry.newest) if is_status else target_text(entry.newest))
        return messages
