"""Listens to the autopilot for a few seconds, as the service would, and reads its parameters.

It asks for the service's streams. It sends nothing that steers, and changes no parameter.
"""

import copy
import time
from collections import Counter
from collections.abc import Callable, Iterable, Mapping
from contextlib import closing
from dataclasses import dataclass, field
from typing import TypeVar

from payload.adapters.mavlink.dialect import mav
from payload.adapters.mavlink.encoder import Encoder
from payload.adapters.mavlink.framing import V2_MARKER, Packet
from payload.adapters.mavlink.parameters import ParameterReader
from payload.adapters.mavlink.session import LinkHealth, Session
from payload.adapters.mavlink.signing import Signer, signer_for
from payload.adapters.mavlink.transport import Transport, open_transport
from payload.records.telemetry import Heartbeat, Telemetry
from payload.settings import Settings

READER_COMPONENT = mav.MAV_COMP_ID_ONBOARD_COMPUTER2  # its packets are numbered apart from the session's
WAIT_S = 0.005
SETTLE_S = 1.5  # for the streams to be asked for
MEASURE_S = 4.0
MAX_RECORDS = 50_000

Record = TypeVar("Record", bound=Telemetry)
NamesFor = Callable[[Heartbeat], Iterable[str]]


@dataclass(frozen=True, slots=True)
class LinkProbe:
    health: LinkHealth
    heartbeat: Heartbeat | None = None
    telemetry: tuple[Telemetry, ...] = ()  # of the measured span
    span_s: float = MEASURE_S
    parameters: Mapping[str, float] = field(default_factory=dict)
    bytes_heard: int = 0
    packets_heard: int = 0
    speaks_version_2: bool = True
    good_signatures: int = 0  # on packets from other systems, such as a ground station
    bad_signatures: int = 0

    def every(self, kind: type[Record]) -> list[Record]:
        return [record for record in self.telemetry if isinstance(record, kind)]

    def newest(self, kind: type[Record]) -> Record | None:
        return next(reversed(self.every(kind)), None)


def listen(settings: Settings, wait_s: float, names_for: NamesFor) -> LinkProbe:
    """Waits up to `wait_s` for a heartbeat. Raises OSError if the connection cannot be had, or breaks."""
    link, deadline_s = settings.link, time.monotonic() + wait_s
    signer = signer_for(link.signing_key_file)
    if signer:
        signer.set_utc(time.time(), time.monotonic())
    with closing(open_transport(link.url, link.baud)) as transport:
        return _Probe(settings, transport, signer).run(deadline_s, names_for)


class _Probe:
    def __init__(self, settings: Settings, transport: Transport, signer: Signer | None) -> None:
        # With guidance enabled, a session streams setpoints to PX4.
        observing = settings.guidance.model_copy(update={"enabled": False})
        self._session = Session(settings.model_copy(update={"guidance": observing}), signer)
        self._transport, self._encoder = transport, Encoder(READER_COMPONENT, signer)
        self._address: tuple[int, int] | None = None
        self._reader: ParameterReader | None = None
        self._bytes = self._packets = 0
        self._version_2 = False
        # A verifier accepts each signature once, so the session cannot share this one.
        self._verifier = copy.deepcopy(signer)
        self._signatures: Counter[bool] = Counter()

    def run(self, deadline_s: float, names_for: NamesFor) -> LinkProbe:
        beat = None
        while beat is None:
            if time.monotonic() > deadline_s:
                return LinkProbe(self._session.health, bytes_heard=self._bytes, packets_heard=self._packets)
            beat = next((record for record in self._turn() if isinstance(record, Heartbeat)), None)
        reader = self._reader = ParameterReader(names_for(beat), beat.autopilot)
        self._gather(SETTLE_S)
        began_s = time.monotonic()
        telemetry = tuple(self._gather(MEASURE_S))
        return LinkProbe(
            self._session.health,
            beat,
            telemetry,
            span_s=time.monotonic() - began_s,
            parameters=reader.values,
            bytes_heard=self._bytes,
            packets_heard=self._packets,
            speaks_version_2=self._version_2,
            good_signatures=self._signatures[True],
            bad_signatures=self._signatures[False],
        )

    def _gather(self, seconds: float) -> list[Telemetry]:
        end_s = time.monotonic() + seconds
        records: list[Telemetry] = []
        while time.monotonic() < end_s and len(records) < MAX_RECORDS:
            records += self._turn()
        return records

    def _turn(self) -> list[Telemetry]:
        data, now_s = b"".join(self._transport.read(WAIT_S)), time.monotonic()
        self._bytes += len(data)
        records = self._session.receive_packets([], now_s)
        for packet in self._session.split(data):
            records += self._hear(packet, now_s)
        now_s = time.monotonic()
        outgoing = self._session.poll(now_s)
        if self._reader and self._address:
            asks = self._reader.poll(self._address, now_s)
            outgoing += [self._encoder.pack(ask, self._address[0], now_s) for ask in asks]
        for raw in outgoing:
            self._transport.write(raw)
        return records

    def _hear(self, packet: Packet, now_s: float) -> list[Telemetry]:
        self._packets += 1
        records, sender = self._session.receive_packets([packet], now_s), (packet.system, packet.component)
        if any(isinstance(record, Heartbeat) for record in records):
            self._address = sender
        if sender == self._address:
            self._version_2 |= packet.raw[0] == V2_MARKER
            if self._reader:
                self._reader.on_packet(packet)
        elif self._verifier and self._address and packet.has_signature and packet.system != self._address[0]:
            self._signatures[self._verifier.verify(packet, now_s)] += 1
        return records
