"""All that the monitor has heard of one aircraft."""

import contextlib
import math
import re
from collections import Counter, deque
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace

from payload.adapters.downlink import wire
from payload.adapters.downlink.fields import printable
from payload.adapters.downlink.items import (
    FindItem,
    Item,
    NameItem,
    PictureItem,
    SearchGridItem,
    StatusItem,
    TileItem,
)
from payload.adapters.downlink.receiver import Kind, Receiver
from payload.adapters.downlink.tasking_items import CloseUpItem, ReadinessItem, SetupItem, TaskingItem
from payload.adapters.downlink.updates import apart_m
from payload.adapters.mavlink.decoder import Decoder
from payload.adapters.mavlink.dialect import Message, mav
from payload.adapters.mavlink.encoder import PAYLOAD_COMPONENT
from payload.adapters.mavlink.framing import Packet
from payload.adapters.mavlink.texts import CHUNK_BYTES
from payload.errors import InputError
from payload.estimation.search.shared_targets import FIRST_PEER_ID
from payload.ground.camera.requests import CameraRequests
from payload.ground.monitor.orders import OrderSender
from payload.ground.tasking.current import current_search, effective
from payload.ground.tasking.sender import TaskSender
from payload.guidance.tasking.overlay import settings_under
from payload.records.arrays import Vec2
from payload.records.tasking import Tasking
from payload.records.telemetry import (
    Attitude,
    Battery,
    GpsStatus,
    Heartbeat,
    Home,
    Position,
    SystemStatus,
    Wind,
)
from payload.settings import Settings

MAX_TEXTS, MAX_TEXT_LETTERS = 50, 400
TRACK_STEP_M, STRETCH_POINTS, MAX_STRETCHES = 3.0, 100, 400
TRACK_GAP_S = 5.0
MAX_EARLIER_FINDS, MAX_SEARCHED_AREAS = 1024, 16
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
    is_earlier: bool = False  # the payload or the monitor has restarted since it was last reported
    close_up: CloseUpItem | None = None


@dataclass(frozen=True, slots=True)
class SearchedArea:
    run: int
    map_id: int
    grid: SearchGridItem
    tiles: Mapping[int, TileItem]


@dataclass(frozen=True, slots=True)
class _Completed:
    sent: TaskingItem | None = None
    setup: SetupItem | None = None
    task: Tasking | None = None
    settings: Settings | None = None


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
            self.begin_stretch(last[-1:])
        self.stretches[self._number].append(place_deg)

    def begin_stretch(self, points_deg: Sequence[Vec2]) -> None:
        self._number += 1
        self.stretches[self._number] = list(points_deg)
        self.stretches.pop(self._number - MAX_STRETCHES, None)


class MonitoredAircraft:
    def __init__(self, system_id: int, index: int) -> None:
        self.system_id, self.index = system_id, index  # in the order first heard
        self.counts: Counter[str] = Counter()
        self._decoder = Decoder(system_id)
        self.orders = OrderSender(system_id, self._decoder.boot)
        self.tasks = TaskSender(system_id)
        self.camera = CameraRequests(system_id)
        self.track = FlownTrack()
        self.texts: deque[Text] = deque(maxlen=MAX_TEXTS)
        self.heartbeat: Heartbeat | None = None
        self.position: Position | None = None
        self.yaw_rad: float | None = None
        self.battery: Battery | None = None
        self.gps: GpsStatus | None = None
        self.wind: Wind | None = None
        self.home_deg: Vec2 | None = None
        self.receiver: Receiver | None = None
        self.saved_items: dict[type, Item] = {}  # from the state file, until the payload is heard
        self.heard_s = self.payload_s = -math.inf
        self.excused_s = -math.inf  # when the operator said that its silence is expected
        self.fault = ""  # why the payload's packets cannot be used
        self._last_completed = _Completed()
        self._ended_runs: deque[int] = deque(maxlen=8)
        self.earlier_finds: list[Found] = []
        self.searched: dict[SearchGridItem, SearchedArea] = {}  # the newest last
        self._long_text: tuple[int, int, int] | None = None  # its sender, id and next chunk

    def item(self, kind: type[Kind]) -> Kind | None:
        if self.receiver:
            return self.receiver.one(kind)
        saved = self.saved_items.get(kind)
        return saved if isinstance(saved, kind) else None

    @property
    def is_only_saved(self) -> bool:
        """It is known from the state file, and has not been heard since the monitor started."""
        return self.heard_s == -math.inf and not self.fault

    @property
    def task(self) -> Tasking | None:
        """The task in force, completed from the aircraft's settings. Older payloads do not send it."""
        return self._completed().task

    @property
    def settings(self) -> Settings | None:
        """The settings that the payload shares, as that task changes them."""
        return self._completed().settings

    def _completed(self) -> _Completed:
        sent, setup = self.item(TaskingItem), self.item(SetupItem)
        if sent is not self._last_completed.sent or setup is not self._last_completed.setup:
            self._last_completed = _Completed(sent, setup)
            if sent and setup:
                with contextlib.suppress(InputError):  # a later release may know colours that this does not
                    settings = settings_under(sent.tasking, setup.settings, setup.trained_colours)
                    self._last_completed = _Completed(sent, setup, effective(sent.tasking, setup), settings)
        return self._last_completed

    @property
    def name(self) -> str:
        named = self.item(NameItem)
        return f"{named.name} ({self.system_id})" if named and named.name else f"Aircraft {self.system_id}"

    @property
    def status(self) -> StatusItem | None:
        return self.item(StatusItem)

    def hear(self, packet: Packet, now_s: float) -> None:
        if self.heard_s == -math.inf:
            self.home_deg = None  # a saved home may be another day's, and would send a team the wrong way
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
            case Battery() | SystemStatus() if record.battery_percent is not None:
                self.battery = Battery(now_s, record.battery_percent)
            case GpsStatus():
                self.gps = record
            case Wind():
                self.wind = record
            case Home() if record.lat_deg or record.lon_deg:
                self.home_deg = record.lat_deg, record.lon_deg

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
                self.earlier_finds = self.finds(now_s)[:MAX_EARLIER_FINDS]
                self.update_searched()
                self.texts.append(Text(now_s, mav.MAV_SEVERITY_WARNING, "The payload has restarted", True))
                self._long_text = None
            self.receiver = Receiver(bundle.run, self.counts)
        self.fault = ""
        self.receiver.hear(bundle, now_s)
        if (readiness := self.receiver.one(ReadinessItem)) and readiness.home_deg:
            self.home_deg = readiness.home_deg

    def finds(self, now_s: float) -> list[Found]:
        """Finds and their pictures are kept across a restart of the payload or the monitor."""
        if (receiver := self.receiver) is None:
            return list(self.earlier_finds)
        current, earlier = receiver.all(FindItem), []
        pictures = dict(receiver.all(PictureItem))
        close_ups = dict(receiver.all(CloseUpItem))
        for old in self.earlier_finds:
            same = current.get(old.id)
            if same and (old.run == receiver.run or _is_same(old.find, same)):
                if old.picture:
                    pictures.setdefault(old.id, old.picture)
                if old.close_up and not (old.id in close_ups and close_ups[old.id].jpeg):
                    close_ups[old.id] = old.close_up
            # A find that this run no longer reports under its own number has been merged into another.
            elif old.run != receiver.run or not any(_is_same(old.find, new) for new in current.values()):
                earlier.append(replace(old, is_earlier=True))
        found = []
        for id_, find in current.items():
            seen_s = now_s - receiver.age_s(find.last_seen_s, now_s)
            found.append(
                Found(receiver.run, id_, find, pictures.get(id_), seen_s, close_up=close_ups.get(id_))
            )
        return found + earlier

    def update_searched(self) -> SearchedArea | None:
        """Brings `searched` up to date, and gives the area that the payload is mapping now."""
        if (receiver := self.receiver) is None or (search := current_search(receiver)) is None:
            return None
        grid, tiles = search
        map_id = next(id_ for id_, each in receiver.all(SearchGridItem).items() if each is grid)
        kept = self.searched.pop(grid, None)
        # Another map of the same area replaces the old one, whose ground was searched for something else.
        known = kept.tiles if kept and (kept.run, kept.map_id) == (receiver.run, map_id) else {}
        self.searched[grid] = SearchedArea(receiver.run, map_id, grid, {**known, **tiles})
        if len(self.searched) > MAX_SEARCHED_AREAS:
            del self.searched[next(iter(self.searched))]
        return self.searched[grid]

    def forget_earlier(self) -> None:
        """Keeps only what the payload reports now."""
        self.earlier_finds, self.searched, self.track = [], {}, FlownTrack()
        self.texts.clear()
        self._long_text = None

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
