"""Bytes between the payloads of several aircraft, in TUNNEL messages that autopilots pass on."""

from collections import Counter, deque

from payload.adapters.downlink.wire import ALL_SYSTEMS
from payload.adapters.mavlink.dialect import Message, mav
from payload.adapters.mavlink.encoder import PAYLOAD_COMPONENT, Budget
from payload.records.requests import MAX_PEER_BYTES
from payload.records.telemetry import PeerPacket

PEER_PAYLOAD_TYPE = 47_001  # types from 32768 are free for local use; another layout takes another number
TUNNEL_FIELDS_BYTES = 5
MAX_WAITING = 64


def read_peer_packet(tunnel: Message, system_id: int, now_s: float) -> PeerPacket | None:
    if tunnel.payload_type != PEER_PAYLOAD_TYPE or tunnel.payload_length > MAX_PEER_BYTES:
        return None
    return PeerPacket(now_s, system_id, bytes(tunnel.payload[: tunnel.payload_length]))


class PeerOutbox:
    def __init__(self, bytes_per_s: int, overhead_bytes: int, counts: Counter[str]) -> None:
        self._counts = counts
        self._overhead_bytes = overhead_bytes + TUNNEL_FIELDS_BYTES
        self._budget = Budget(bytes_per_s, max(MAX_PEER_BYTES + self._overhead_bytes, bytes_per_s / 2))
        self._waiting: deque[bytes] = deque(maxlen=MAX_WAITING)

    def submit(self, data: bytes) -> None:
        if len(data) > MAX_PEER_BYTES or len(self._waiting) == MAX_WAITING:
            self._counts["peer packets dropped"] += 1
        if len(data) <= MAX_PEER_BYTES:
            self._waiting.append(data)

    def poll(self, now_s: float) -> list[Message]:
        messages = []
        while self._waiting and self._budget.spend(len(self._waiting[0]) + self._overhead_bytes, now_s):
            data = self._waiting.popleft()
            padded = data.ljust(MAX_PEER_BYTES, b"\0")
            messages.append(
                mav.MAVLink_tunnel_message(
                    ALL_SYSTEMS, PAYLOAD_COMPONENT, PEER_PAYLOAD_TYPE, len(data), padded
                )
            )
        return messages
