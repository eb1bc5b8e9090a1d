"""Packs messages as MAVLink 2 packets, numbered and, with a key, signed."""

import math

from payload.adapters.mavlink.dialect import Message, mav
from payload.adapters.mavlink.framing import CHECKSUM_BYTES, SIGNATURE_BYTES, V2_HEADER_BYTES
from payload.adapters.mavlink.signing import Signer

PAYLOAD_COMPONENT = mav.MAV_COMP_ID_ONBOARD_COMPUTER
USUAL_SYSTEM_ID = 1


def heartbeat() -> Message:
    return mav.MAVLink_heartbeat_message(
        mav.MAV_TYPE_ONBOARD_CONTROLLER, mav.MAV_AUTOPILOT_INVALID, 0, 0, mav.MAV_STATE_ACTIVE, 3
    )


def degrees_e7(angle_deg: float) -> int:
    return round(angle_deg * 1e7)


class Encoder:
    def __init__(self, component: int, signer: Signer | None) -> None:
        self.overhead_bytes = V2_HEADER_BYTES + CHECKSUM_BYTES + (SIGNATURE_BYTES if signer else 0)
        self._signer = signer
        self._protocol = mav.MAVLink(None, USUAL_SYSTEM_ID, component)
        if signer:
            self._protocol.signing.secret_key = signer.key
            self._protocol.signing.sign_outgoing = True

    def pack(self, message: Message, system_id: int | None, now_s: float) -> bytes:
        protocol = self._protocol
        protocol.srcSystem = system_id or USUAL_SYSTEM_ID
        if self._signer:
            protocol.signing.timestamp = max(protocol.signing.timestamp, self._signer.ticks(now_s))
        packet: bytes = message.pack(protocol)
        protocol.seq = (protocol.seq + 1) % 256
        return packet


class Budget:
    """A token bucket: over any time T it allows at most `burst + per_s * T`."""

    def __init__(self, per_s: float, burst: float) -> None:
        self._per_s, self._burst = per_s, burst
        self._left, self._counted_s = burst, -math.inf

    def holds(self, amount: float, now_s: float) -> bool:
        self._left = min(self._left + (now_s - self._counted_s) * self._per_s, self._burst)
        self._counted_s = now_s
        return amount <= self._left

    def spend(self, amount: float, now_s: float) -> bool:
        if not self.holds(amount, now_s):
            return False
        self.charge(amount)
        return True

    def charge(self, amount: float) -> None:
        """Spend on credit: nothing more is allowed until the debt has been made good."""
        self._left -= amount


class Interval:
    """Due at a steady rate, without a burst to make up for a stall."""

    def __init__(self, rate_hz: float) -> None:
        self._period_s, self._next_s = 1 / rate_hz, -math.inf

    def due(self, now_s: float) -> bool:
        if now_s < self._next_s:
            return False
        self._next_s = max(self._next_s, now_s - self._period_s / 2) + self._period_s
        return True
