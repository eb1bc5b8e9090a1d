"""The monitor's side of the conversation with every aircraft. It does no I/O and reads no clock.

It sends no heartbeat. ArduPilot takes one from its ground station's id, and PX4 one from any ground station,
as proof that the pilot's link is up. Autopilots learn the way back from the receipts instead.
"""

import math
from collections.abc import Iterable
from dataclasses import dataclass

from payload.adapters.downlink import wire
from payload.adapters.downlink.wire import ALL_SYSTEMS
from payload.adapters.mavlink.dialect import Message, mav
from payload.adapters.mavlink.encoder import PAYLOAD_COMPONENT, Encoder, Interval
from payload.adapters.mavlink.framing import Packet
from payload.adapters.mavlink.modes import is_from_aircraft
from payload.adapters.mavlink.signing import Signer
from payload.ground.monitor.aircraft import MonitoredAircraft
from payload.settings.downlink import DEFAULT_SYSTEM_ID

RECEIPT_HZ, CALL_HZ = 4.0, 1.0
MAX_AIRCRAFT = 16
SILENT_PAYLOAD_S = 300.0  # after this long, a silent payload is polled less often
UNSIGNED = "The payload's packets lack a valid signature. Check that both ends have the same key."


@dataclass(frozen=True, slots=True)
class Outgoing:
    system_id: int  # whom it is for, or ALL_SYSTEMS
    data: bytes


class Station:
    def __init__(
        self, monitor_id: int, system_id: int = DEFAULT_SYSTEM_ID, signer: Signer | None = None
    ) -> None:
        """`monitor_id` must differ at each start, since it tells payloads that this one knows nothing yet."""
        self.fleet: dict[int, MonitoredAircraft] = {}
        self.signer = signer
        self._monitor_id, self._system_id = monitor_id, system_id
        self._encoder = Encoder(wire.MONITOR_COMPONENT, signer)
        self._receipts, self._calls = Interval(RECEIPT_HZ), Interval(CALL_HZ)
        self._signed_s: dict[int, float] = {}

    def hear(self, packets: Iterable[Packet], now_s: float) -> None:
        for packet in packets:
            aircraft = self.fleet.get(packet.system) or self._admit(packet)
            if aircraft is None:
                continue
            if packet.component != PAYLOAD_COMPONENT:
                aircraft.hear(packet, now_s)
            elif self._is_trusted(packet, aircraft, now_s):
                aircraft.hear(packet, now_s)
                self._on_payload(packet, aircraft, now_s)

    def _admit(self, packet: Packet) -> MonitoredAircraft | None:
        is_aircraft = packet.component == PAYLOAD_COMPONENT or (
            packet.message_id == mav.MAVLINK_MSG_ID_HEARTBEAT
            and is_from_aircraft(packet.unpack(), packet.component)
        )
        return self.add(packet.system) if is_aircraft else None

    def add(self, system_id: int) -> MonitoredAircraft | None:
        if system_id == ALL_SYSTEMS or len(self.fleet) >= MAX_AIRCRAFT:
            return None
        index = min(set(range(MAX_AIRCRAFT)) - {aircraft.index for aircraft in self.fleet.values()})
        return self.fleet.setdefault(system_id, MonitoredAircraft(system_id, index))

    def forget_earlier(self) -> None:
        self.fleet = {number: each for number, each in self.fleet.items() if not each.is_only_saved}
        for aircraft in self.fleet.values():
            aircraft.forget_earlier()

    def _is_trusted(self, packet: Packet, aircraft: MonitoredAircraft, now_s: float) -> bool:
        if self.signer is None or self.signer.verify(packet, now_s):
            self._signed_s[packet.system] = now_s
            return True
        aircraft.counts["packets without a valid signature"] += 1
        # Otherwise it is a copy that came by another radio.
        if now_s - self._signed_s.get(packet.system, -math.inf) > 1 / CALL_HZ:
            aircraft.fault = UNSIGNED
        return False

    def _on_payload(self, packet: Packet, aircraft: MonitoredAircraft, now_s: float) -> None:
        if packet.message_id == mav.MAVLINK_MSG_ID_TUNNEL:
            if (tunnel := packet.unpack()).payload_type == wire.DOWN_PAYLOAD_TYPE:
                aircraft.on_tunnel(tunnel, now_s)
        elif packet.message_id == mav.MAVLINK_MSG_ID_COMMAND_ACK:
            ack = packet.unpack()
            if (ack.target_system, ack.target_component) == (self._system_id, wire.MONITOR_COMPONENT):
                aircraft.orders.on_ack(ack)

    def poll(self, now_s: float) -> list[Outgoing]:
        """Polls before any aircraft is heard, because a `udpout` peer only answers what it is sent."""
        receipts_due, call_due = self._receipts.due(now_s), self._calls.due(now_s)
        is_alone = all(aircraft.is_only_saved for aircraft in self.fleet.values())
        messages = [self._receipt(ALL_SYSTEMS, None)] if call_due and is_alone else []
        for system_id, aircraft in self.fleet.items():
            messages += aircraft.orders.poll(now_s)
            messages += aircraft.tasks.poll(aircraft.receiver, now_s, aircraft.fault)
            messages += aircraft.camera.poll(aircraft.receiver, now_s)
            if receipts_due if now_s - aircraft.payload_s < SILENT_PAYLOAD_S else call_due:
                messages.append(self._receipt(system_id, aircraft))
        return [Outgoing(m.target_system, self._encoder.pack(m, self._system_id, now_s)) for m in messages]

    def _receipt(self, system_id: int, aircraft: MonitoredAircraft | None) -> Message:
        receiver = aircraft and aircraft.receiver
        receipt = receiver.receipt(self._monitor_id) if receiver else wire.Receipt(self._monitor_id)
        return wire.to_tunnel(receipt.pack(), wire.UP_PAYLOAD_TYPE, system_id, PAYLOAD_COMPONENT)
