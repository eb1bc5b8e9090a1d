"""The payload's side of the conversation with its autopilot. It does no I/O and reads no clock."""

import math
from collections import Counter, deque
from collections.abc import Iterable, Mapping
from dataclasses import dataclass

from payload.adapters.downlink.sender import UP_PAYLOAD_TYPES
from payload.adapters.mavlink.aircraft import AircraftFacts
from payload.adapters.mavlink.camera import CameraNews, MavlinkCamera
from payload.adapters.mavlink.decoder import Decoder
from payload.adapters.mavlink.dialect import Message, mav
from payload.adapters.mavlink.duplicates import DuplicateFilter, OvertakingCheck
from payload.adapters.mavlink.encoder import PAYLOAD_COMPONENT, Encoder, Interval, heartbeat
from payload.adapters.mavlink.foreign_target import TargetWatch
from payload.adapters.mavlink.framing import Packet
from payload.adapters.mavlink.mission_transfer import MISSION_MESSAGES, Save
from payload.adapters.mavlink.outbound import Outbound, is_sendable
from payload.adapters.mavlink.parameters import PoseParameters
from payload.adapters.mavlink.peers import read_peer_packet
from payload.adapters.mavlink.signing import Signer
from payload.adapters.mavlink.streams import IDLE_TARGET_HZ, TARGET_REPORT, Streams
from payload.adapters.mavlink.timesync import TimeExchange
from payload.records.camera import SnapshotReport
from payload.records.requests import Move, Request
from payload.records.telemetry import Autopilot, Heartbeat, RequestOutcome, Telemetry
from payload.settings import Settings

HEARTBEAT_HZ = 1.0
LISTEN_FIRST_S = 2.0  # to learn the aircraft's system id before using one
SIGNED_ONLY_S = 5.0  # after each packet that the autopilot signed
MAX_WAITING_OUTCOMES = 256
VELOCITY_TARGET_HZ = 100.0  # costs nothing, as a copter that follows our velocity reports no target
COMMANDS = (mav.MAVLINK_MSG_ID_COMMAND_LONG, mav.MAVLINK_MSG_ID_COMMAND_INT)


@dataclass(frozen=True, slots=True)
class LinkHealth:
    connected: bool
    rates_hz: Mapping[str, float]  # measured, by message name
    problems: tuple[str, ...]  # each keeps its wording while it lasts
    counts: Mapping[str, int]  # of everything dropped or refused


class Session:
    def __init__(self, settings: Settings, signer: Signer | None = None, save: Save | None = None) -> None:
        """`save` stores the mission that an upload is about to replace."""
        self.counts: Counter[str] = Counter()
        self._link, self._signer = settings.link, signer
        self._decoder = Decoder(settings.link.system_id)
        self._encoder = Encoder(PAYLOAD_COMPONENT, signer)
        self._aircraft = AircraftFacts()
        self._streams = Streams(settings)
        self._parameters = PoseParameters(settings.camera.gimbal)
        self._time = TimeExchange(settings.link.timesync_hz)
        self._heartbeats = Interval(HEARTBEAT_HZ)
        self._outcomes: deque[Telemetry] = deque(maxlen=MAX_WAITING_OUTCOMES)
        overhead_bytes = self._encoder.overhead_bytes
        self._out = Outbound(
            settings, self._aircraft, overhead_bytes, self.counts, self._report, save, self._decoder.boot
        )
        self.camera = MavlinkCamera(settings, signer, self.counts, self._out.submit)
        self._targets, self._duplicates = TargetWatch(), DuplicateFilter()
        self._overtaking = OvertakingCheck()
        self._started_s: float | None = None
        self._now_s = 0.0
        self._signed_s = -math.inf
        self._reboots = 0

    @property
    def busy(self) -> bool:
        """Whether a command or a mission transfer still waits for its answer."""
        return self._out.commands.busy or self._out.transfer is not None

    def receive(self, data: bytes, now_s: float) -> list[Telemetry]:
        """Also hands over the outcomes of requests, so it is worth calling with no data."""
        return self.receive_packets(self.split(data), now_s)

    def split(self, data: bytes) -> list[Packet]:
        return self._decoder.framer.feed(data)

    def receive_packets(self, packets: Iterable[Packet], now_s: float) -> list[Telemetry]:
        self._now_s = now_s
        records = [record for packet in packets if (record := self._on_packet(packet, now_s))]
        records += [*self._outcomes, *self.camera.take_records(now_s)]
        self._outcomes.clear()
        return records

    def submit(self, requests: Iterable[Request], now_s: float) -> None:
        for request in requests:
            if isinstance(request, SnapshotReport):
                self._out.downlink.camera.hear(request)
            elif isinstance(request, CameraNews) and is_sendable(request):
                self._out.downlink.camera.hear(request)
                self.camera.hear(request, now_s)
            else:
                self._out.submit(request, now_s)

    def poll(self, now_s: float) -> list[bytes]:
        """The packets to send now. TIMESYNC leads, so that it waits behind nothing on a serial port."""
        self._now_s = now_s
        messages: list[Message] = []
        if self._aircraft.is_connected(now_s):
            self._streams.set_rate(TARGET_REPORT, self._target_hz(now_s), now_s)
            messages += self._time.poll(now_s) + self._streams.poll(self._aircraft.address, now_s)
            if self._aircraft.autopilot is Autopilot.ARDUPILOT:
                messages += self._parameters.poll(self._aircraft.address, now_s)
        if self._may_speak(now_s) and self._heartbeats.due(now_s):
            messages.append(heartbeat())
        messages += self._out.poll(now_s)
        self._targets.on_sent(messages, now_s)
        packets = [self._encoder.pack(message, self._decoder.system_id, now_s) for message in messages]
        if self._aircraft.is_connected(now_s):
            packets += self.camera.poll(self._decoder.system_id, now_s)
            self._out.downlink.charge(self.camera.spent_bytes)
        return packets

    def _target_hz(self, now_s: float) -> float:
        """Someone else's target must be reported before our next setpoint replaces it."""
        request = self._out.steering.live_request(now_s)
        if request is None:
            return IDLE_TARGET_HZ
        return (
            VELOCITY_TARGET_HZ if isinstance(request, Move) else max(self._link.attitude_hz, IDLE_TARGET_HZ)
        )

    @property
    def health(self) -> LinkHealth:
        connected = self._aircraft.is_connected(self._now_s)
        counts = self.counts + Counter(
            {"damaged packets": self._decoder.framer.damaged, "reboots": self._reboots}
        )
        counts.update({f"implausible {name}": count for name, count in self._decoder.dropped.items()})
        rates_hz = self._streams.rates_hz if connected else {}
        return LinkHealth(connected, rates_hz, tuple(self._problems(connected)), dict(counts))

    def _problems(self, connected: bool) -> list[str]:
        others, chosen = self._decoder.other_aircraft, self._link.system_id
        if not connected:
            never_heard = self._aircraft.heartbeat is None and others
            hint = (
                f": link.system_id is {chosen}, but the aircraft heard is {min(others)}"
                if never_heard
                else ""
            )
            return [f"no heartbeat from the autopilot{hint}"]
        problems = self._streams.problems
        if others and chosen is None:
            problems.append(
                f"several aircraft share the link; following {self._decoder.system_id}: set link.system_id"
            )
        return problems

    def _may_speak(self, now_s: float) -> bool:
        """Some autopilots stay silent until spoken to, and behind `udpout` all do."""
        if self._decoder.system_id is not None:
            return True
        if self._started_s is None:
            self._started_s = now_s
        return now_s - self._started_s >= LISTEN_FIRST_S or self._link.url.strip().lower().startswith(
            "udpout"
        )

    def _report(self, outcome: RequestOutcome) -> None:
        self.counts["outcomes dropped"] += len(self._outcomes) == MAX_WAITING_OUTCOMES
        self._outcomes.append(outcome)

    def _on_packet(self, packet: Packet, now_s: float) -> Telemetry | None:
        is_copy = self._duplicates.is_copy(packet, now_s)
        is_late = is_copy or (
            not self._decoder.is_autopilot(packet) and self._overtaking.is_overtaken(packet, now_s)
        )
        if packet.message_id in COMMANDS:
            return self._on_command(packet, is_late, now_s)
        if is_copy:
            self.counts["repeated packets"] += 1
            return None
        if packet.message_id == mav.MAVLINK_MSG_ID_TUNNEL:
            return self._on_tunnel(packet, now_s)
        if packet.message_id == mav.MAVLINK_MSG_ID_HEARTBEAT and packet.system == self._decoder.system_id:
            self.camera.on_heartbeat(packet, now_s)
        if (packet.system, packet.component) == (self._decoder.system_id, self.camera.component):
            return None  # a router's echo of our own camera, which must not pass for a real one's zoom
        if self._decoder.is_autopilot(packet):
            if self._signer and not self._is_really_autopilot(packet, now_s):
                return None
            self._streams.counts[packet.message_id] += 1
            if packet.message_id == mav.MAVLINK_MSG_ID_PARAM_VALUE:
                self._out.commands.on_parameter(packet.unpack(), now_s)
            if packet.message_id not in self._decoder.message_ids:
                return self._on_reply(packet, now_s)
        record = self._decoder.decode(packet, now_s)
        if isinstance(record, Heartbeat):
            self._on_heartbeat(record, now_s)
        elif record:
            self._aircraft.update(record)
            self._parameters.hear(record)
            if self._decoder.boot.reboots != self._reboots:
                self._reboots = self._decoder.boot.reboots
                self._streams.restart(self._aircraft.autopilot, now_s)
                self._out.steering.release("the autopilot restarted", now_s)
        return record

    def _is_trusted(self, packet: Packet, now_s: float) -> bool:
        return self._signer is None or self._signer.verify(packet, now_s)

    def _is_really_autopilot(self, packet: Packet, now_s: float) -> bool:
        """Not every autopilot can sign.

        While ours does, an unsigned packet could be forged, so it is refused.
        """
        if self._is_trusted(packet, now_s):
            self._signed_s = now_s
        elif now_s - self._signed_s < SIGNED_ONLY_S:
            self.counts["telemetry without a valid signature"] += 1
            return False
        return True

    def _on_heartbeat(self, beat: Heartbeat, now_s: float) -> None:
        if not self._aircraft.is_connected(now_s) or beat.autopilot is not self._aircraft.autopilot:
            self._streams.restart(beat.autopilot, now_s)
            self._out.steering.release("the link was lost", now_s)
        self._aircraft.component_id = self._decoder.component_id
        self._aircraft.update(beat)
        self._out.steering.check_mode(now_s)
        if overwritten := self._targets.on_heartbeat(beat):
            self._outcomes.append(overwritten)

    def _on_reply(self, packet: Packet, now_s: float) -> Telemetry | None:
        if packet.message_id == mav.MAVLINK_MSG_ID_TIMESYNC:
            return self._time.on_message(packet.unpack(), self._decoder.boot, now_s)
        if packet.message_id == TARGET_REPORT:
            return self._on_target(packet.unpack(), now_s)
        if packet.message_id == mav.MAVLINK_MSG_ID_COMMAND_ACK:
            self._on_ack(packet.unpack(), now_s)
        elif packet.message_id in MISSION_MESSAGES and self._out.transfer:
            self._out.transfer.on_packet(packet, now_s)
        return None

    def _on_target(self, report: Message, now_s: float) -> Telemetry | None:
        """PX4 leaves OFFBOARD for a ground station's target, so its mode already shows the takeover."""
        if self._aircraft.autopilot is not Autopilot.ARDUPILOT:
            return None
        foreign = self._targets.on_report(report, now_s)
        if foreign:
            self._out.steering.yield_to_target(now_s)
        return foreign

    def _on_ack(self, ack: Message, now_s: float) -> None:
        if not self._is_for_us(ack, (0, PAYLOAD_COMPONENT)):
            return
        if ack.command == mav.MAV_CMD_SET_MESSAGE_INTERVAL:
            self._streams.on_ack(ack.result)
        else:
            self._out.commands.on_ack(ack, now_s)

    def _is_for_us(self, message: Message, components: tuple[int, ...]) -> bool:
        system_id = self._decoder.system_id
        return (
            system_id is not None
            and message.target_system in (0, system_id)
            and message.target_component in components
        )

    def _on_command(self, packet: Packet, is_late: bool, now_s: float) -> Telemetry | None:
        message = packet.unpack()
        if self.camera.component and self._is_for_us(message, (self.camera.component,)):
            self.camera.on_command(packet, message, self._is_trusted(packet, now_s), is_late, now_s)
        if not self._is_for_us(message, (PAYLOAD_COMPONENT,)):
            return None
        return self._out.orders.on_command(packet, message, self._is_trusted(packet, now_s), is_late, now_s)

    def _on_tunnel(self, packet: Packet, now_s: float) -> Telemetry | None:
        message = packet.unpack()
        if message.payload_type in UP_PAYLOAD_TYPES and self._is_for_us(message, (PAYLOAD_COMPONENT,)):
            return self._out.downlink.on_tunnel(message, self._is_trusted(packet, now_s), now_s)
        if packet.component != PAYLOAD_COMPONENT or packet.system == self._decoder.system_id:
            return None
        if not self._is_for_us(message, (0, PAYLOAD_COMPONENT)):
            return None
        if not self._is_trusted(packet, now_s):
            self.counts["peer packets without a valid signature"] += 1
            return None
        return read_peer_packet(message, packet.system, now_s)
