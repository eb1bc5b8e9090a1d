"""A .tlog: MAVLink packets, each after the recording computer's UTC in big-endian microseconds."""

import bisect
import mmap
from collections import Counter
from collections.abc import Iterator

import numpy as np

from payload.adapters.formats.autopilot.log import AutopilotLog
from payload.adapters.mavlink.decoder import Decoder
from payload.adapters.mavlink.dialect import mav
from payload.adapters.mavlink.framing import Packet, find_marker, packet_at
from payload.adapters.mavlink.plausible import EARLIEST_UTC_S, LATEST_UTC_S
from payload.errors import InputError
from payload.records.arrays import Array
from payload.records.telemetry import EstimatorStatus, Telemetry

STAMP_BYTES = 8
MAX_BACKWARD_S = 1.0  # stamps from several links interleave by less
MAX_LAG_S = 30.0  # a shorter jump forward may be a radio's backlog
MAX_UNEXPLAINED_GAP_S = 86_400.0
POSE_MESSAGES = (mav.MAVLINK_MSG_ID_ATTITUDE, mav.MAVLINK_MSG_ID_GLOBAL_POSITION_INT)


def read(data: mmap.mmap, system_id: int | None) -> AutopilotLog:
    used = Decoder().message_ids
    stamped = [(stamp_s, packet) for stamp_s, packet in _records(data) if packet.message_id in used]
    poses = Counter(packet.system for _, packet in stamped if packet.message_id in POSE_MESSAGES)
    if system_id is None and poses:
        system_id = poses.most_common(1)[0][0]
    elif poses and system_id not in poses:
        raise InputError(f"link.system_id is {system_id}, but its aircraft are {sorted(poses)}")
    stamped = [(stamp_s, packet) for stamp_s, packet in stamped if system_id in (None, packet.system)]
    if not stamped:
        return AutopilotLog([], None)
    packets = [packet for _, packet in stamped]
    times_s, utc_offset_s = _steady_times(np.array([stamp_s for stamp_s, _ in stamped]), packets)
    records = map(Decoder(system_id).decode, packets, times_s.tolist())
    return AutopilotLog(_without_idle_estimator([record for record in records if record]), utc_offset_s)


def _without_idle_estimator(records: list[Telemetry]) -> list[Telemetry]:
    """ArduPilot reports on its EKF even when that is switched off and the pose comes from elsewhere."""
    if any(isinstance(record, EstimatorStatus) and record.attitude_ok for record in records):
        return records
    return [record for record in records if not isinstance(record, EstimatorStatus)]


def _records(data: mmap.mmap) -> Iterator[tuple[float, Packet]]:
    at = STAMP_BYTES
    while marker := find_marker(data, at):
        at = marker.start()
        found = packet_at(data, at)
        if isinstance(found, Packet):
            yield int.from_bytes(data[at - STAMP_BYTES : at], "big") / 1e6, found
            at += len(found.raw) + STAMP_BYTES
        else:
            at += 1


def _without_strays(stamps_s: Array) -> Array:
    """No checksum covers a stamp. One that falls outside its two neighbours takes the earlier one's value."""
    before, here, after = stamps_s[:-2], stamps_s[1:-1], stamps_s[2:]
    is_outside = (here < before - MAX_BACKWARD_S) | (here > after + MAX_BACKWARD_S)
    repaired = stamps_s.copy()
    repaired[1:-1] = np.where(is_outside & (before <= after), before, here)
    return repaired


def _steady_times(stamps_s: Array, packets: list[Packet]) -> tuple[Array, float | None]:
    """Seconds from the start with the wall clock's steps taken out, and UTC's offset from them.

    The offset is that of the longest stretch in which the clock showed a possible date.
    """
    stamps_s = _without_strays(stamps_s)
    gaps_s = np.diff(stamps_s, prepend=stamps_s[0])
    timed = [index for index, packet in enumerate(packets) if packet.message_id in POSE_MESSAGES]
    starts = [0]
    for index in np.flatnonzero((gaps_s < -MAX_BACKWARD_S) | (gaps_s > MAX_LAG_S)).tolist():
        elapsed_s = _elapsed_on_board_s(index, timed, packets)
        longest_s = MAX_UNEXPLAINED_GAP_S if elapsed_s is None else elapsed_s + MAX_LAG_S
        if not 0 < gaps_s[index] <= longest_s:
            gaps_s[index] = elapsed_s or 0.0
            starts.append(index)
    times_s = np.cumsum(gaps_s)
    stretches = [
        (end - start, start)
        for start, end in zip(starts, [*starts[1:], len(packets)], strict=True)
        if EARLIEST_UTC_S < stamps_s[start] < LATEST_UTC_S
    ]
    start = max(stretches)[1] if stretches else None
    return np.maximum.accumulate(times_s), None if start is None else float(stamps_s[start] - times_s[start])


def _elapsed_on_board_s(index: int, timed: list[int], packets: list[Packet]) -> float | None:
    """How far the autopilot's clock moved across a jump in the stamps. None if it rebooted."""
    after = bisect.bisect_left(timed, index)
    if not 0 < after < len(timed):
        return None
    before_ms, after_ms = (packets[timed[i]].unpack().time_boot_ms for i in (after - 1, after))
    elapsed_s = (after_ms - before_ms) / 1e3
    return max(elapsed_s, 0.0) if elapsed_s > -MAX_BACKWARD_S else None
