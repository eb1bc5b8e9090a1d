"""All that the monitor has heard of one aircraft."""

import math
import re
from collections import Counter, deque
from collections.abc import Sequence
from dataclasses import dataclass

from payload.adapters.downlink import wire
from payload.adapters.downlink.fields import printable
from payload.adapters.downlink.items import FindItem, NameItem, PictureItem, StatusItem
from payload.adapters.downlink.receiver import Receiver
from payload.adapters.downlink.updates import apart_m
from payload.adapters.mavlink.decoder import Decoder
from payload.adapters.mavlink.dialect import Message, mav
from payload.adapters.mavlink.encoder import PAYLOAD_COMPONENT
from payload.adapters.mavlink.framing import Packet
from payload.adapters.mavlink.texts import CHUNK_BYTES
from payload.estimation.search.shared_targets import FIRST_PEER_ID
from payload.ground.monitor.orders import OrderSender
from payload.records.arrays import Vec2
from payload.records.telemetry import Attitude, Heartbeat, Position

MAX_TEXTS, MAX_TEXT_LETTERS = 50, 400
TRACK_STEP_M, STRETCH_POINTS, MAX_STRETCHES = 3.0, 100, 400
TRACK_GAP_S = 5.0
MAX_EARLIER_FINDS = 1024
MOVED_ON_S = 10.0  # between two reports of one moving target
TARGET_REPORT = re.compile(r"T\d+ .* \+-[\d.]+m")  # for ground stations; here it would bury the other texts


@dataclass(frozen=True, slots=True)
class Text:
    received_s: float
    severity: int
    words: str
    from_payload: bool


@dataclass(frozen=True, slots=True)
class Found:
    """A find as the page lists it."""

    run: int
    id: int
    find: FindItem
    picture: PictureItem | None
    seen_s: float  # on the monitor's clock
    is_earlier: bool = False  # the payload has restarted since, and has not reported it again


class FlownTrack:
    """Kept in stretches, so that the page redraws only the last one and an outage leaves a gap."""

    def __init__(self) -> None:
        self.stretches: dict[int, list[Vec2]] = {}
        self._number, self._heard_s = 0, -math.inf

    def add(self, place_deg: Vec2, now_s: float) -> None:
        last = self.stretches.get(self._number, []) if now_s - self._heard_s < TRACK_GAP_S else []
        self._heard_s = now_s
        if last and apart_m(last[-1], place_deg) < TRACK_STEP_M:
            return
        if not last or len(last) == STRETCH_POINTS:
            self._number += 1
            self.stretches[self._number] = last[-1:]
            self.stretches.pop(self._number - MAX_STRETCHES, None)
        self.stretches[self._number].append(place_deg)


class MonitoredAircraft:
    def __init__(self, system_id: int, index: int) -> None:
        self.system_id, self.index = system_id, index  # in the order first heard
        self.counts: Counter[str] = Counter()
        self._decoder = Decoder(system_id)
        self.orders = OrderSender(system_id, self._decoder.boot)
        self.track = FlownTrack()
        self.texts: deque[Text] = deque(maxlen=MAX_TEXTS)
        self.heartbeat: Heartbeat | None = None
        self.position: Position | None = None
        self.yaw_rad: float | None = None
        self.receiver: Receiver | None = None
        self.heard_s = self.payload_s = -math.inf
        self.excused_s = -math.inf  # when the operator said that its silence is expected
        self.fault = ""  # why the payload's packets cannot be used
        self._ended_runs: deque[int] = deque(maxlen=8)
        self._earlier: list[Found] = []
        self._long_text: tuple[int, int, int] | None = None  # its sender, id and next chunk

    @property
    def name(self) -> str:
        named = self.receiver.one(NameItem) if self.receiver else None
        return f"{named.name} ({self.system_id})" if named and named.name else f"Aircraft {self.system_id}"

    @property
    def status(self) -> StatusItem | None:
        return self.receiver.one(StatusItem) if self.receiver else None

    def hear(self, packet: Packet, now_s: float) -> None:
        self.heard_s = now_s
        if packet.message_id == mav.MAVLINK_MSG_ID_STATUSTEXT:
            self._on_text(packet.unpack(), packet.component, now_s)
        if packet.component == PAYLOAD_COMPONENT:
            self.payload_s = now_s
            return
        match record := self._decoder.decode(packet, now_s):
            case Heartbeat():
                self.heartbeat = record
            case Attitude():
                self.yaw_rad = record.yaw_rad
            case Position() if record.lat_deg or record.lon_deg:
                self.position = record
                self.track.add((record.lat_deg, record.lon_deg), now_s)

    def on_tunnel(self, tunnel: Message, now_s: float) -> None:
        try:
            bundle = wire.Bundle.unpack(wire.from_tunnel(tunnel))
        except wire.OtherVersion as error:
            self.fault = f"The payload sends {error}. Install the same release on both."
            return
        except wire.Malformed:
            self.counts["packets not understood"] += 1
            return
        if bundle.run in self._ended_runs:
            return
        if self.receiver is None or bundle.run != self.receiver.run:
            if self.receiver:
                self._ended_runs.append(self.receiver.run)
                self._earlier = self.finds(now_s)[:MAX_EARLIER_FINDS]
                self.texts.append(Text(now_s, mav.MAV_SEVERITY_WARNING, "The payload has restarted", True))
                self._long_text = None
            self.receiver = Receiver(bundle.run, self.counts)
        self.fault = ""
        self.receiver.hear(bundle, now_s)

    def finds(self, now_s: float) -> list[Found]:
        """Finds and their pictures are kept across a restart of the payload."""
        if (receiver := self.receiver) is None:
            return []
        current, earlier = receiver.all(FindItem), []
        pictures = dict(receiver.all(PictureItem))
        for old in self._earlier:
            same = current.get(old.id)
            if same is None or not _is_same(old.find, same):
                earlier.append(Found(old.run, old.id, old.find, old.picture, old.seen_s, is_earlier=True))
            elif old.picture:
                pictures.setdefault(old.id, old.picture)
        found = [
            Found(receiver.run, id_, find, pictures.get(id_), now_s - receiver.age_s(find.last_seen_s, now_s))
            for id_, find in current.items()
        ]
        return found + earlier

    def _on_text(self, message: Message, component: int, now_s: float) -> None:
        data = message.text.split(b"\0")[0]
        words, piece = printable(data.decode(errors="replace")), (component, message.id, message.chunk_seq)
        if self.receiver and component == PAYLOAD_COMPONENT and TARGET_REPORT.fullmatch(words):
            return
        if message.id and piece == self._long_text:
            words = (self.texts.pop().words + words)[:MAX_TEXT_LETTERS]
        elif message.id and message.chunk_seq:
            words = f"…{words}"
        self._long_text = (*piece[:2], piece[2] + 1) if len(data) == CHUNK_BYTES else None
        self.texts.append(Text(now_s, message.severity, words, component == PAYLOAD_COMPONENT))
        if component == PAYLOAD_COMPONENT:
            self.orders.on_text(words, now_s)


def ranked_finds(fleet: Sequence[MonitoredAircraft], now_s: float) -> list[tuple[MonitoredAircraft, Found]]:
    """Best first. A find that an aircraft only relays is left out when its finder reports it too."""
    finds = [(aircraft, found) for aircraft in fleet for found in aircraft.finds(now_s)]
    own = [found.find for _, found in finds if found.id < FIRST_PEER_ID and not found.is_earlier]
    kept = [
        (aircraft, found)
        for aircraft, found in finds
        if found.id < FIRST_PEER_ID or not any(_is_same(found.find, other) for other in own)
    ]
    return sorted(kept, key=lambda pair: (pair[1].find.accepted is False, -pair[1].find.score, pair[1].id))


def _is_same(old: FindItem, new: FindItem) -> bool:
    reach_m = old.ellipse.major_m + new.ellipse.major_m + MOVED_ON_S * math.hypot(*old.velocity_ne_m_s)
    return old.colour == new.colour and apart_m(old.place_deg, new.place_deg) <= reach_m
