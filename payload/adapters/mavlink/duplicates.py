"""Recognises a packet that a radio or a router delivers a second time, or after later ones."""

from collections import deque
from typing import NamedTuple

from payload.adapters.mavlink.dialect import mav
from payload.adapters.mavlink.framing import Packet

MAX_LOST = 16  # in a row, before a packet no longer counts as following the one before it
REMEMBERED_S = 60.0
BURST_GAP_S = 1.0  # copies belong to one burst if their originals arrived within this time
MAX_REMEMBERED, MAX_SENDERS = 4096, 64
MAX_OVERTAKEN = 100  # packets of one sender, of the 256 that its sequence number counts
NEW_STREAM_S = 2.0
STREAM_LIFE_S, MAX_STREAMS = 5.0, 32
TIME_FIELDS = {"time_boot_ms", "time_usec", "ts1"}
STAMPED = frozenset(number for number, kind in mav.mavlink_map.items() if TIME_FIELDS & set(kind.fieldnames))


class DuplicateFilter:
    """A heartbeat has no time in it, so a late copy would pass for a change of mode.

    Without a time in them, equal bytes prove nothing, as the sequence number wraps. A copy is also out of
    sequence, or is part of a burst of copies.
    """

    def __init__(self) -> None:
        self._heard_s: dict[bytes, float] = {}
        self._sequences: dict[tuple[int, int], int] = {}
        # For each sender whose last packet was a copy, the time at which the original arrived.
        self._copied_s: dict[tuple[int, int], float] = {}

    def is_copy(self, packet: Packet, now_s: float) -> bool:
        sender, sequence = (packet.system, packet.component), packet.sequence
        heard_s, copied_s = self._heard_s.get(packet.raw), self._copied_s.pop(sender, None)
        if heard_s is not None and now_s - heard_s <= REMEMBERED_S:
            step = (sequence - self._sequences.get(sender, sequence)) % 256
            is_in_burst = copied_s is not None and 0 <= heard_s - copied_s <= BURST_GAP_S
            is_repeated = step == 0 or packet.message_id in STAMPED or is_in_burst
            # A script that starts afresh for each packet numbers them all 0.
            if step > MAX_LOST or (sequence != 0 and is_repeated):
                self._copied_s[sender] = heard_s
                return True
        if len(self._heard_s) >= MAX_REMEMBERED:
            self._heard_s = dict(list(self._heard_s.items())[MAX_REMEMBERED // 2 :])
        if len(self._sequences) >= MAX_SENDERS:
            self._sequences.clear()
            self._copied_s.clear()
        self._heard_s.pop(packet.raw, None)
        self._heard_s[packet.raw], self._sequences[sender] = now_s, sequence
        return False


class _Stream(NamedTuple):
    sender: tuple[int, int]
    sequence: int
    heard_s: float
    trusted_s: float  # from when a packet that continues it counts as prompt


class OvertakingCheck:
    """Follows the sequence numbers of ground stations. Several programs may share one address."""

    def __init__(self) -> None:
        self._streams: deque[_Stream] = deque(maxlen=MAX_STREAMS)

    def is_overtaken(self, packet: Packet, now_s: float) -> bool:
        """Whether it lies behind one of its sender's streams, and continues none that has lasted."""
        sender, sequence = (packet.system, packet.component), packet.sequence
        live = [s for s in self._streams if s.sender == sender and now_s - s.heard_s <= STREAM_LIFE_S]
        continued = [stream for stream in live if (sequence - stream.sequence) % 256 <= MAX_LOST]
        if continued:
            own = min(continued, key=lambda stream: stream.trusted_s)
            self._streams.remove(own)
            self._streams.append(own._replace(sequence=sequence, heard_s=now_s))
            return now_s < own.trusted_s
        # A program that has just started counts from 0.
        is_behind = sequence != 0 and any((s.sequence - sequence) % 256 <= MAX_OVERTAKEN for s in live)
        if not is_behind or packet.message_id == mav.MAVLINK_MSG_ID_HEARTBEAT:
            # Old packets come again in a burst, whereas a second program goes on sending.
            self._streams.append(_Stream(sender, sequence, now_s, now_s + NEW_STREAM_S * is_behind))
        return is_behind
