"""What the payloads of several aircraft say to each other, as bytes. Hearing one twice changes nothing."""

import math
import struct
from dataclasses import dataclass
from enum import Enum

from payload.geometry.area import TILE
from payload.records.targets import Target

PACKET_VERSION = 1
DIGEST_TILES = 100
MAX_COLOUR_BYTES = 48
MAX_AGE_S, MAX_SPEED_M_S, MAX_VARIANCE_M2, MAX_ALTITUDE_M = 1e7, 200.0, 1e8, 20_000.0
VERDICTS = (None, True, False)

_HEAD = struct.Struct("<BBI")  # version, kind, the map's fingerprint
_BEACON = struct.Struct("<BI")
_TILE = struct.Struct("<H")
_DIGEST = struct.Struct("<HB")
_FIND = struct.Struct("<BHIII?BiiI10f")


class PacketError(ValueError):
    """Its text is the reason, and is the same for every packet with that fault."""


class Duty(Enum):
    NONE = 0  # it takes no share of the area
    SEARCHING = 1
    WAITING = 2  # its share is done, and it stays in case another drops out


@dataclass(frozen=True, slots=True)
class Beacon:
    duty: Duty
    split_key: int  # aircraft with the same key divide the area in the same way


@dataclass(frozen=True, slots=True)
class TileLevels:
    index: int
    levels: bytes


@dataclass(frozen=True, slots=True)
class MapDigest:
    """A byte of hash for each of a run of tiles. An aircraft whose copy of a tile differs sends that tile."""

    first: int
    salt: int
    hashes: bytes


@dataclass(frozen=True, slots=True)
class SharedFind:
    """One aircraft's own estimate of a target. Others pass it on unchanged."""

    system_id: int
    run: int  # tells one start of that payload from the next, as target ids begin again
    revision: int
    target: Target
    absorbed_by: int = 0  # the id of another of that aircraft's targets, if it turned out to be that one

    @property
    def source(self) -> tuple[int, int]:
        return self.system_id, self.run

    @property
    def key(self) -> tuple[int, int, int]:
        return self.system_id, self.run, self.target.id


Packet = Beacon | TileLevels | MapDigest | SharedFind
_KINDS = (Beacon, TileLevels, MapDigest, SharedFind)


def pack(packet: Packet, fingerprint: int, now_s: float) -> bytes:
    head = _HEAD.pack(PACKET_VERSION, _KINDS.index(type(packet)), fingerprint)
    match packet:
        case Beacon():
            return head + _BEACON.pack(packet.duty.value, packet.split_key)
        case TileLevels():
            return head + _TILE.pack(packet.index) + packet.levels
        case MapDigest():
            return head + _DIGEST.pack(packet.first, packet.salt) + packet.hashes
        case SharedFind():
            return head + _pack_find(packet, now_s)


def unpack(data: bytes, now_s: float) -> tuple[int, Packet]:
    """The sender's fingerprint and its packet. Raises PacketError."""
    if data and data[0] != PACKET_VERSION:
        raise PacketError("it speaks another version")
    try:
        _, number, fingerprint = _HEAD.unpack_from(data)
        kind, body = _KINDS[number], data[_HEAD.size :]
        if kind is Beacon:
            duty, split_key = _BEACON.unpack(body)
            return fingerprint, Beacon(Duty(duty), split_key)
        if kind is TileLevels and len(body) == _TILE.size + TILE**2:
            return fingerprint, TileLevels(_TILE.unpack_from(body)[0], body[_TILE.size :])
        if kind is MapDigest:
            first, salt = _DIGEST.unpack_from(body)
            return fingerprint, MapDigest(first, salt, body[_DIGEST.size :])
        if kind is SharedFind and (find := _unpack_find(body, now_s)):
            return fingerprint, find
    except (struct.error, IndexError, ValueError):
        pass
    raise PacketError("it sends malformed packets")


def _pack_find(find: SharedFind, now_s: float) -> bytes:
    """Times go as ages, since no two aircraft share a clock."""
    target = find.target
    (north, both), (_, east) = target.covariance_ne_m2
    ages_s = (min(max(now_s - t_s, 0.0), MAX_AGE_S) for t_s in (target.first_seen_s, target.last_seen_s))
    fields = _FIND.pack(
        *(*find.key, find.revision, find.absorbed_by, target.moving, VERDICTS.index(target.accepted)),
        *(round(target.lat_deg * 1e7), round(target.lon_deg * 1e7), target.sightings, target.alt_amsl_m),
        *(*target.velocity_ne_m_s, north, both, east, *ages_s, target.size_m, target.score),
    )
    return fields + target.colour.encode()[:MAX_COLOUR_BYTES]


def _unpack_find(body: bytes, now_s: float) -> SharedFind | None:
    system_id, run, number, revision, absorbed_by, moving, verdict, *rest = _FIND.unpack_from(body)
    lat_e7, lon_e7, sightings, alt_m, north_m_s, east_m_s, north, both, east, *rest = rest
    first_age_s, last_age_s, size_m, score = rest
    colour = body[_FIND.size :].decode(errors="ignore")
    if not (
        abs(lat_e7) <= 90e7
        and abs(lon_e7) <= 180e7
        and abs(alt_m) <= MAX_ALTITUDE_M
        and math.hypot(north_m_s, east_m_s) <= MAX_SPEED_M_S
        and all(0 < variance <= MAX_VARIANCE_M2 for variance in (north, east))
        and both**2 < north * east
        and all(0 <= age_s <= MAX_AGE_S for age_s in (first_age_s, last_age_s))
        and math.isfinite(size_m + score)
        and 0 < len(colour.encode()) <= MAX_COLOUR_BYTES
        and colour.isprintable()
    ):
        return None
    target = Target(
        id=number,
        colour=colour,
        confirmed=True,
        sightings=sightings,
        lat_deg=lat_e7 / 1e7,
        lon_deg=lon_e7 / 1e7,
        alt_amsl_m=alt_m,
        velocity_ne_m_s=(north_m_s, east_m_s),
        covariance_ne_m2=((north, both), (both, east)),
        first_seen_s=now_s - first_age_s,
        last_seen_s=now_s - last_age_s,
        moving=moving,
        size_m=size_m,
        score=score,
        accepted=VERDICTS[verdict],
    )
    return SharedFind(system_id, run, revision, target, absorbed_by)
