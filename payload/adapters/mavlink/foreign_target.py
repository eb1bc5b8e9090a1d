"""Notices that ArduPilot follows a target that the payload did not send.

A ground station's "fly here" and a plane's fence return leave the mode in GUIDED, and are not passed on to
the payload. They show only in POSITION_TARGET_GLOBAL_INT, until our next setpoint replaces them.
"""

import math
from collections import deque
from collections.abc import Iterable
from dataclasses import replace
from typing import NamedTuple

from payload.adapters.mavlink.dialect import Message, mav
from payload.records.telemetry import ForeignTarget, Heartbeat

SAME_E7, SAME_M = 150, 1.5  # the autopilot rounds a target through its own frame
OURS_FOR_S = 5.0
MAX_REMEMBERED = 128
IN_FLIGHT_S = 0.5  # for a message to arrive and its effect to be reported
CROSSING_S = 1.5
MAX_HEARTBEAT_GAP_S = 0.35
NO_POSITION = mav.POSITION_TARGET_TYPEMASK_X_IGNORE


class _Point(NamedTuple):
    lat_e7: int
    lon_e7: int
    alt_amsl_m: float

    def is_at(self, other: "_Point") -> bool:
        is_over = abs(self.lat_e7 - other.lat_e7) <= SAME_E7 and abs(self.lon_e7 - other.lon_e7) <= SAME_E7
        return is_over and abs(self.alt_amsl_m - other.alt_amsl_m) <= SAME_M


class TargetWatch:
    def __init__(self) -> None:
        self._sent: deque[tuple[float, _Point]] = deque(maxlen=MAX_REMEMBERED)
        self._reported: _Point | None = None
        self._reported_s = self._boot_s = -math.inf
        self._replaced_s = math.inf  # when we first sent a target of our own since the last report
        self._velocity_s = -math.inf
        self._heartbeat: Heartbeat | None = None
        self._guided_s = math.inf
        self._foreign: ForeignTarget | None = None  # while a setpoint of ours may still overwrite it

    def on_sent(self, messages: Iterable[Message], now_s: float) -> None:
        for m in messages:
            if m.id == mav.MAVLINK_MSG_ID_SET_POSITION_TARGET_LOCAL_NED:
                self._velocity_s = now_s
            elif m.id == mav.MAVLINK_MSG_ID_SET_POSITION_TARGET_GLOBAL_INT:
                self._sent.append((now_s, _Point(m.lat_int, m.lon_int, m.alt)))
            elif m.id == mav.MAVLINK_MSG_ID_COMMAND_INT and m.command == mav.MAV_CMD_DO_REPOSITION:
                self._sent.append((now_s, _Point(m.x, m.y, m.z)))
            else:
                continue
            self._replaced_s = min(self._replaced_s, now_s)

    def on_heartbeat(self, beat: Heartbeat) -> ForeignTarget | None:
        """A copter whose reports have ceased is following a velocity of ours again."""
        before, self._heartbeat, now_s = self._heartbeat, beat, beat.received_s
        if before is None or now_s - before.received_s > MAX_HEARTBEAT_GAP_S:
            # It may have been in another mode meanwhile, and that mode's target must never be restored.
            self._foreign = None
        if beat.in_failsafe and not beat.is_plane:
            # The target may be RTL's, if the pilot went back to GUIDED between two heartbeats.
            self._foreign = None
        self._guided_s = min(self._guided_s, now_s) if beat.guided else math.inf
        has_ceased = (
            now_s - self._reported_s > IN_FLIGHT_S and self._reported_s - self._velocity_s < CROSSING_S
        )
        return self._overwritten(now_s) if has_ceased else None

    def on_report(self, m: Message, now_s: float) -> ForeignTarget | None:
        is_late = m.time_boot_ms / 1e3 < self._boot_s and now_s - self._reported_s < CROSSING_S
        if m.type_mask & NO_POSITION or is_late or self._heartbeat is None:
            return None
        point, before = _Point(m.lat_int, m.lon_int, m.alt), self._reported
        # The first report of a plane is only where it was sent before the payload listened.
        has_moved = not self._heartbeat.is_plane if before is None else not point.is_at(before)
        # The same point counts again only if the autopilot had stopped reporting it. A lag is no such gap.
        had_ceased = m.time_boot_ms / 1e3 - self._boot_s > IN_FLIGHT_S and not self._heartbeat.is_plane
        is_new = has_moved or (now_s - self._replaced_s > IN_FLIGHT_S and (before is None or had_ceased))
        self._reported, self._reported_s, self._boot_s = point, now_s, m.time_boot_ms / 1e3
        self._replaced_s = math.inf
        if not is_new:
            return None
        if any(point.is_at(sent) for sent_s, sent in self._sent if now_s - sent_s <= OURS_FOR_S):
            mode_is_known = now_s - self._heartbeat.received_s <= MAX_HEARTBEAT_GAP_S
            return self._overwritten(now_s) if mode_is_known else None
        if now_s - self._guided_s < IN_FLIGHT_S:
            return None  # entering the mode sets a target too
        self._foreign = ForeignTarget(now_s, m.lat_int / 1e7, m.lon_int / 1e7, m.alt)
        return self._foreign

    def _overwritten(self, now_s: float) -> ForeignTarget | None:
        foreign, self._foreign = self._foreign, None
        if foreign is None or now_s - foreign.received_s > CROSSING_S:
            return None
        return replace(foreign, received_s=now_s, overwritten=True)
