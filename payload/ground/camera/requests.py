"""Repeats a tap, or a request for a snapshot, until it is answered. It does no I/O and reads no clock."""

import random
from dataclasses import dataclass

from payload.adapters.downlink import wire
from payload.adapters.downlink.camera_items import CAMERA_PAYLOAD_TYPE, CameraRequest, SnapshotItem, TapItem
from payload.adapters.downlink.receiver import Receiver
from payload.adapters.mavlink.dialect import Message
from payload.adapters.mavlink.encoder import PAYLOAD_COMPONENT
from payload.records.arrays import Vec2

RETRY_S = 0.5
REPEATS_FOR_S = 6.0


@dataclass(slots=True)
class Asked:
    request: CameraRequest
    asked_s: float
    due_s: float
    is_answered: bool = False


class CameraRequests:
    def __init__(self, system_id: int) -> None:
        self._system_id = system_id
        self.snapshot: Asked | None = None
        self.tap: Asked | None = None

    def ask_snapshot(self, receiver: Receiver, now_s: float) -> None:
        self.snapshot = Asked(CameraRequest(receiver.run, _number()), now_s, now_s)

    def give_tap(self, receiver: Receiver, point: Vec2, ticks: int, now_s: float) -> None:
        self.tap = Asked(CameraRequest(receiver.run, _number(), point, ticks), now_s, now_s)

    def poll(self, receiver: Receiver | None, now_s: float) -> list[Message]:
        if receiver is None:
            return []
        messages = []
        for asked, answer in ((self.snapshot, receiver.one(SnapshotItem)), (self.tap, receiver.one(TapItem))):
            if asked is None:
                continue
            asked.is_answered |= answer is not None and answer.request == asked.request.number
            if not asked.is_answered and asked.due_s <= now_s < asked.asked_s + REPEATS_FOR_S:
                asked.due_s = now_s + RETRY_S
                data = asked.request.pack()
                messages.append(wire.to_tunnel(data, CAMERA_PAYLOAD_TYPE, self._system_id, PAYLOAD_COMPONENT))
        return messages


def _number() -> int:
    """Random, since several monitors may ask the same payload."""
    return random.randrange(1, 2**32)
