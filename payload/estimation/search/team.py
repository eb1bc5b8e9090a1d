"""Keeps the maps and finds of several aircraft alike over a link that loses packets."""

import hashlib
import math
import struct
import zlib
from collections import deque
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace

import numpy as np

from payload.estimation.search.map import SearchMap
from payload.estimation.search.packets import (
    DIGEST_TILES,
    Beacon,
    Duty,
    MapDigest,
    Packet,
    PacketError,
    SharedFind,
    TileLevels,
    pack,
    unpack,
)
from payload.estimation.search.shared_targets import SharedTargets
from payload.geometry.area import TILE
from payload.records.requests import MAX_PEER_BYTES, PeerBroadcast, Request, Severity, StatusText
from payload.records.targets import Target
from payload.records.telemetry import Heartbeat, PeerPacket, Telemetry
from payload.settings import Settings

BEACON_S = 1.0
SILENT_S = 10.0  # after this an aircraft has dropped out
DIGEST_S = 1.0
REPEAT_FIND_S = 1.0  # one known find is said again this often, for those that missed it
SETTLE_S = 2.0  # what has changed waits this long, as it is likely to change again
FRAMING_BYTES = 30  # MAVLink's header, checksum and signature, and TUNNEL's fields
BUDGET_SHARE = 0.9  # of the link's own limit, so that its queue stays empty
MAX_HEARD_A_STEP = 32


@dataclass(frozen=True, slots=True)
class _Peer:
    heard_s: float
    duty: Duty = Duty.NONE


class Team:
    def __init__(self, settings: Settings, search_map: SearchMap) -> None:
        self.targets = SharedTargets(search_map.grid.area.frame)
        self.duty = Duty.NONE
        self.dropped = 0  # packets that were refused, or came too fast
        self._bytes_per_s = BUDGET_SHARE * settings.link.peer_bytes_per_s
        self._allowance, self._allowance_s = 0.0, -math.inf
        self._system_id = self._run = self._revision = self._digests = self._repeats = 0
        self._peers: dict[int, _Peer] = {}
        self._own: dict[int, SharedFind] = {}
        self._finds_due_s: dict[int, float] = {}
        self._beacon_s = self._digest_s = self._repeat_s = -math.inf
        self._turns = deque([self._changed_find, self._changed_tile, self._digest, self._known_find])
        self._texts: list[Request] = []
        self.move_to(settings, search_map, search_map.grid.fingerprint)

    def move_to(self, settings: Settings, search_map: SearchMap, fingerprint: int) -> None:
        """Share another map, with the aircraft that give it the same fingerprint. The finds all stay."""
        self._map, self._grid, self._fingerprint = search_map, search_map.grid, fingerprint
        search = settings.search
        cuts = (search.path, search.lane_heading_deg, search.last_known_deg, search.last_known_sigma_m)
        self._split_key = zlib.crc32(repr(cuts).encode())
        self._tiles_due_s: dict[int, float] = {}
        self._complaints: set[tuple[int, str]] = set()
        self._peers = {number: _Peer(peer.heard_s) for number, peer in self._peers.items()}

    @property
    def place(self) -> tuple[int, int]:
        """This aircraft's rank among those that search, from 0, and how many they are."""
        others = [system_id for system_id, peer in self._peers.items() if peer.duty is not Duty.NONE]
        return sum(system_id < self._system_id for system_id in others), len(others) + 1

    @property
    def others_search(self) -> bool:
        return any(peer.duty is Duty.SEARCHING for peer in self._peers.values())

    def offer(self, now_s: float, tiles: Iterable[int], targets: Sequence[Target]) -> None:
        """What this aircraft's own camera has changed."""
        for index in tiles:
            self._tiles_due_s.setdefault(index, now_s + SETTLE_S)
        for target in targets:
            self._revise(SharedFind(0, 0, 0, target), now_s)
            for alias in target.aliases:
                if alias in self._own and not self._own[alias].absorbed_by:
                    self._revise(replace(self._own[alias], absorbed_by=target.id), now_s)

    def _revise(self, find: SharedFind, now_s: float) -> None:
        number = find.target.id
        self._finds_due_s.setdefault(number, now_s + (SETTLE_S if number in self._own else 0.0))
        self._revision += 1
        self._own[number] = replace(find, revision=self._revision)

    def hear(self, now_s: float, telemetry: Sequence[Telemetry]) -> None:
        for record in telemetry:
            if isinstance(record, Heartbeat) and not self._system_id:
                self._system_id = record.system_id
                self._run = zlib.crc32(struct.pack("<d", record.received_s)) & 0xFFFF
        packets = [record for record in telemetry if isinstance(record, PeerPacket) and self._system_id]
        self.dropped += len(packets[MAX_HEARD_A_STEP:])
        for packet in packets[:MAX_HEARD_A_STEP]:
            try:
                self._hear_packet(packet)
            except PacketError as error:
                self.dropped += 1
                self._complain(now_s, packet.system_id, str(error))
        for system_id in [number for number, peer in self._peers.items() if now_s - peer.heard_s > SILENT_S]:
            del self._peers[system_id]
            self._texts.append(StatusText(now_s, f"Aircraft {system_id} is silent", Severity.WARNING))

    def _complain(self, now_s: float, system_id: int, reason: str) -> None:
        if (system_id, reason) not in self._complaints:
            self._complaints.add((system_id, reason))
            self._texts.append(StatusText(now_s, f"Aircraft {system_id}: {reason}", Severity.WARNING))

    def _hear_packet(self, record: PeerPacket) -> None:
        now_s, sender = record.received_s, record.system_id
        fingerprint, packet = unpack(record.data, now_s)
        if sender not in self._peers:
            self._texts.append(StatusText(now_s, f"Aircraft {sender} has joined", Severity.NOTICE))
        self._peers[sender] = replace(self._peers.get(sender, _Peer(now_s)), heard_s=now_s)
        if isinstance(packet, SharedFind):
            if packet.source != (self._system_id, self._run) and not self.targets.hear(packet):
                raise PacketError("its finds are too many or too far away")
            return
        if isinstance(packet, Beacon):
            agrees = (fingerprint, packet.split_key) == (self._fingerprint, self._split_key)
            self._peers[sender] = _Peer(now_s, packet.duty if agrees else Duty.NONE)
        if fingerprint != self._fingerprint:
            raise PacketError("it has another search area or cell size")
        if isinstance(packet, Beacon) and packet.split_key != self._split_key:
            raise PacketError("it would split the area differently")
        if isinstance(packet, TileLevels):
            self._hear_tile(packet)
        elif isinstance(packet, MapDigest):
            self._hear_digest(packet, now_s)

    def _hear_tile(self, tile: TileLevels) -> None:
        if tile.index >= self._grid.tiles:
            raise PacketError("it sends malformed packets")
        self._map.merge(self._grid.tile(tile.index), np.frombuffer(tile.levels, np.uint8).reshape(TILE, TILE))
        if self._levels(tile.index) == tile.levels:  # someone else has said it
            self._tiles_due_s.pop(tile.index, None)

    def _hear_digest(self, digest: MapDigest, now_s: float) -> None:
        for index, theirs in zip(range(digest.first, self._grid.tiles), digest.hashes, strict=False):
            levels = self._levels(index)
            if any(levels) and _hash(levels, digest.salt) != theirs:
                self._tiles_due_s.setdefault(index, now_s)

    def speak(self, now_s: float) -> list[Request]:
        """The packets that the budget has room for, and news for the operator."""
        requests, self._texts = self._texts, []
        burst = max(self._bytes_per_s / 2, 2 * (MAX_PEER_BYTES + FRAMING_BYTES))
        self._allowance = min(self._allowance + (now_s - self._allowance_s) * self._bytes_per_s, burst)
        self._allowance_s = now_s
        while self._system_id and self._allowance >= MAX_PEER_BYTES + FRAMING_BYTES:
            if (packet := self._next(now_s)) is None:
                break
            data = pack(packet, self._fingerprint, now_s)
            self._allowance -= len(data) + FRAMING_BYTES
            requests.append(PeerBroadcast(now_s, data))
        return requests

    def _next(self, now_s: float) -> Packet | None:
        """The kinds take turns, so that none starves on a slow link. Alone, it sends only beacons."""
        if now_s - self._beacon_s >= BEACON_S:
            self._beacon_s = now_s
            return Beacon(self.duty, self._split_key)
        for _ in range(len(self._turns) if self._peers else 0):
            self._turns.rotate(-1)
            if packet := self._turns[-1](now_s):
                return packet
        return None

    def _changed_find(self, now_s: float) -> Packet | None:
        number = _take_due(self._finds_due_s, now_s)
        return None if number is None else self._signed(self._own[number])

    def _changed_tile(self, now_s: float) -> Packet | None:
        index = _take_due(self._tiles_due_s, now_s)
        return None if index is None else TileLevels(index, self._levels(index))

    def _digest(self, now_s: float) -> Packet | None:
        if now_s - self._digest_s < DIGEST_S:
            return None
        salt, part = divmod(self._digests, math.ceil(self._grid.tiles / DIGEST_TILES))
        self._digest_s, self._digests, salt = now_s, self._digests + 1, salt % 256
        tiles = range(self._grid.tiles)[part * DIGEST_TILES :][:DIGEST_TILES]
        return MapDigest(tiles[0], salt, bytes(_hash(self._levels(index), salt) for index in tiles))

    def _known_find(self, now_s: float) -> Packet | None:
        """A find to repeat. It may be another aircraft's, so that finds survive the loss of their finder."""
        own, theirs = self._own.values(), self.targets.finds.values()
        if now_s - self._repeat_s < REPEAT_FIND_S or not (own or theirs):
            return None
        self._repeat_s, self._repeats = now_s, (self._repeats + 1) % (len(own) + len(theirs))
        find = [*own, *theirs][self._repeats]
        return self._signed(find) if self._repeats < len(own) else find

    def _signed(self, find: SharedFind) -> SharedFind:
        return replace(find, system_id=self._system_id, run=self._run)

    def _levels(self, index: int) -> bytes:
        return self._map.searched[self._grid.tile(index)].tobytes()


def _take_due(due_s: dict[int, float], now_s: float) -> int | None:
    key = next((key for key, t_s in due_s.items() if t_s <= now_s), None)
    if key is not None:
        del due_s[key]
    return key


def _hash(levels: bytes, salt: int) -> int:
    """The salt changes each round, so two tiles that collide once do not collide again."""
    return hashlib.blake2s(levels, digest_size=1, salt=bytes([salt])).digest()[0]
