"""The payload's end of the downlink. It does no I/O and reads no clock."""

import zlib
from collections import Counter
from dataclasses import dataclass

from payload.adapters.downlink import uplink, wire
from payload.adapters.downlink.camera_items import CAMERA_PAYLOAD_TYPE, CameraRequest
from payload.adapters.downlink.camera_relay import CameraRelay
from payload.adapters.downlink.ledger import Ledger, PartRef
from payload.adapters.downlink.task_intake import TaskIntake
from payload.adapters.downlink.updates import ItemUpdater, StepSummary
from payload.adapters.mavlink.dialect import Message
from payload.adapters.mavlink.encoder import Budget, Interval
from payload.records.health import Health
from payload.records.telemetry import Telemetry
from payload.settings.downlink import DownlinkSettings

# In any 10 s: 9 s of refill, this burst, and a burst of the target reports, which are paid for afterwards.
REFILL_SHARE, BURST_S = 0.9, 0.6
REPORTS_SHARE = 1 / 3  # at most
PEAK_SHARE = 3.5  # a burst is spread out, since an autopilot forwards only what fits its port's buffer
CHECK_HZ = 50.0
MAX_MONITORS = 4
MONITOR_SILENCE_S = 1.5
PACKETS_REMEMBERED = 512
UP_PAYLOAD_TYPES = (
    wire.UP_PAYLOAD_TYPE,
    uplink.TASK_PAYLOAD_TYPE,
    uplink.CLOSE_UP_PAYLOAD_TYPE,
    CAMERA_PAYLOAD_TYPE,
)


@dataclass(slots=True)
class _Monitor:
    bit: int
    heard_s: float


class Sender:
    def __init__(self, settings: DownlinkSettings, overhead_bytes: int, counts: Counter[str]) -> None:
        self._settings, self._counts = settings, counts
        self._overhead_bytes = overhead_bytes + wire.TUNNEL_FIELDS_BYTES
        self._largest_bytes = self._overhead_bytes + wire.TUNNEL_BYTES
        self._budget = Budget(REFILL_SHARE * settings.bytes_per_s, BURST_S * settings.bytes_per_s)
        peak_per_s = PEAK_SHARE * settings.bytes_per_s
        self._pace = Budget(peak_per_s, max(2 * self._largest_bytes, peak_per_s / CHECK_HZ))
        self._ticker = Interval(CHECK_HZ)
        self._ledger = Ledger()
        self._updater = ItemUpdater(settings, self._ledger, counts)
        self._intake = TaskIntake(self._updater.put_transfer, counts)
        self.camera = CameraRelay(self._updater.put_camera, settings.pictures)
        self._monitors: dict[int, _Monitor] = {}
        self._sent: dict[int, list[PartRef]] = {}  # by packet number
        self._run: int | None = None
        self._number = 0
        self._owed_bytes = 0

    def submit(self, news: StepSummary, now_s: float) -> None:
        if not self._settings.enabled:
            return
        if self._run is None:
            self._run = zlib.crc32(repr(now_s).encode())
        self._updater.hear(news, bool(self._audience(now_s)), now_s)
        for refusal in news.tasking.refusals if news.tasking else ():
            self._intake.refuse(refusal.given_s, refusal.reason)

    def note_health(self, health: Health) -> None:
        self._updater.health = health

    def charge(self, size_bytes: int) -> None:
        """Deduct bytes that other senders have used from the same budget."""
        if self._run is not None:
            self._owed_bytes += size_bytes

    def on_tunnel(self, tunnel: Message, is_trusted: bool, now_s: float) -> Telemetry | None:
        """For one of UP_PAYLOAD_TYPES. Returns a request to the camera, or a task once it is whole."""
        if tunnel.payload_type == wire.UP_PAYLOAD_TYPE:
            if is_trusted:
                self.on_receipt(tunnel, now_s)
            return None
        try:
            return self._on_request(tunnel, is_trusted, now_s)
        except wire.Malformed:
            self._counts["requests from a monitor not understood"] += 1
            return None

    def _on_request(self, tunnel: Message, is_trusted: bool, now_s: float) -> Telemetry | None:
        data = wire.from_tunnel(tunnel)
        if tunnel.payload_type == uplink.CLOSE_UP_PAYLOAD_TYPE:
            request = uplink.CloseUpRequest.unpack(data)
            if is_trusted and request.run == self._run:
                self._updater.put_close_up(request.find_id)
        elif tunnel.payload_type == CAMERA_PAYLOAD_TYPE:
            asked = CameraRequest.unpack(data)
            if is_trusted and asked.run == self._run:
                return self.camera.on_request(asked, now_s)
        elif not is_trusted:
            self._intake.hear_unsigned(uplink.TaskPart.unpack(data))
        elif self._run is not None:
            return self._intake.hear(uplink.TaskPart.unpack(data), self._run, now_s)
        return None

    def on_receipt(self, tunnel: Message, now_s: float) -> None:
        try:
            receipt = wire.Receipt.unpack(wire.from_tunnel(tunnel))
        except wire.Malformed:
            self._counts["receipts not understood"] += 1
            return
        monitor = self._monitors.get(receipt.monitor) or self._admit(receipt.monitor, now_s)
        if monitor is None:
            self._counts["receipts from too many monitors"] += 1
            return
        monitor.heard_s = now_s
        if receipt.run == self._run:
            for number in receipt.numbers:
                self._ledger.acknowledge(self._sent.get(number, ()), monitor.bit)

    def _admit(self, monitor_id: int, now_s: float) -> _Monitor | None:
        bit = 1 << len(self._monitors)
        if len(self._monitors) == MAX_MONITORS:
            oldest = min(self._monitors, key=lambda each: self._monitors[each].heard_s)
            if now_s - self._monitors[oldest].heard_s < MONITOR_SILENCE_S:
                return None
            bit = self._monitors.pop(oldest).bit
            self._ledger.forget(bit)
        return self._monitors.setdefault(monitor_id, _Monitor(bit, now_s))

    def _audience(self, now_s: float) -> int:
        return sum(each.bit for each in self._monitors.values() if now_s - each.heard_s < MONITOR_SILENCE_S)

    def poll(self, now_s: float) -> list[Message]:
        if self._run is None or not self._ticker.due(now_s):
            return []
        self._ledger.set_audience(self._audience(now_s), now_s)
        self._ledger.release(now_s)
        messages = []
        while self._can_afford_packet(now_s) and (parts := self._ledger.take(now_s)):
            self._number = (self._number + 1) % wire.SERIALS
            self._sent[self._number] = parts
            self._sent.pop((self._number - PACKETS_REMEMBERED) % wire.SERIALS, None)
            data = wire.Bundle(self._run, self._number, now_s, tuple(ref.part for ref in parts)).pack()
            for budget in (self._budget, self._pace):
                budget.spend(len(data) + self._overhead_bytes, now_s)
            messages.append(
                wire.to_tunnel(data, wire.DOWN_PAYLOAD_TYPE, wire.ALL_SYSTEMS, wire.MONITOR_COMPONENT)
            )
        return messages

    def _can_afford_packet(self, now_s: float) -> bool:
        while self._owed_bytes:
            instalment_bytes = min(self._owed_bytes, self._overhead_bytes)
            if not self._budget.spend(instalment_bytes, now_s):
                return False
            self._owed_bytes -= instalment_bytes
        return all(budget.holds(self._largest_bytes, now_s) for budget in (self._budget, self._pace))
