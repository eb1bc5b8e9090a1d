"""Keeps what the monitor has received over its own restart, as JSON with the downlink's items in base64."""

import base64
import json
import logging
import threading
import time
from collections.abc import Iterable
from dataclasses import replace
from pathlib import Path
from typing import Annotated

from pydantic import BaseModel, ConfigDict, Field

from payload.adapters.downlink.fields import Reader, printable
from payload.adapters.downlink.items import FindItem, Item, NameItem, PictureItem, SearchGridItem, TileItem
from payload.adapters.downlink.receiver import Kind
from payload.adapters.downlink.tasking_items import CloseUpItem, SetupItem, TaskingItem
from payload.adapters.files import keep_backup, read_text, write_atomically
from payload.errors import InputError
from payload.ground.monitor.aircraft import Found, MonitoredAircraft, SearchedArea, Text
from payload.ground.monitor.relay import Relay
from payload.ground.monitor.station import Station
from payload.records.telemetry import Position
from payload.settings.section import Latitude, Longitude

STATE_VERSION = 1  # it must rise when the layout of a stored item changes
MAX_FILE_BYTES = 256 << 20
SAVE_EVERY_S = 3.0
SINGLE_ITEMS: dict[str, type[Item]] = {"name": NameItem, "task": TaskingItem, "setup": SetupItem}

LatLon = tuple[Latitude, Longitude]
UtcSeconds = Annotated[float, Field(ge=-1e10, le=1e10)]

log = logging.getLogger(__name__)


class _Part(BaseModel):
    model_config = ConfigDict(frozen=True, allow_inf_nan=False)


class _Find(_Part):
    run: int
    id: int
    seen_utc_s: UtcSeconds
    find: str
    picture: str
    close_up: str


class _Searched(_Part):
    run: int
    map_id: int
    grid: str
    tiles: dict[Annotated[int, Field(ge=0)], str]


class _Text(_Part):
    utc_s: UtcSeconds
    severity: int
    words: str
    from_payload: bool


class _Position(_Part):
    utc_s: UtcSeconds
    position_deg: LatLon
    alt_amsl_m: float
    alt_above_home_m: float


class _Aircraft(_Part):
    system_id: int = Field(ge=1, le=255)
    home_deg: LatLon | None
    position: _Position | None
    items: dict[str, str]
    finds: list[_Find]
    searched: list[_Searched]
    track: list[list[LatLon]]
    texts: list[_Text]


class _State(_Part):
    monitor_state: int = STATE_VERSION
    fleet: list[_Aircraft]


def snapshot(fleet: Iterable[MonitoredAircraft], now_s: float, utc_s: float) -> _State:
    return _State(fleet=[_stored(aircraft, now_s, utc_s - now_s) for aircraft in fleet])


def _stored(aircraft: MonitoredAircraft, now_s: float, to_utc_s: float) -> _Aircraft:
    aircraft.update_searched()
    at = aircraft.position
    position = at and _Position(
        utc_s=at.received_s + to_utc_s,
        position_deg=(at.lat_deg, at.lon_deg),
        alt_amsl_m=at.alt_amsl_m,
        alt_above_home_m=at.alt_above_home_m,
    )
    finds = [
        _Find(
            run=each.run,
            id=each.id,
            seen_utc_s=max(each.seen_s + to_utc_s, 0.0),
            find=_packed(each.find),
            picture=_packed(each.picture),
            close_up=_packed(each.close_up),
        )
        for each in aircraft.finds(now_s)
    ]
    searched = [
        _Searched(
            run=area.run,
            map_id=area.map_id,
            grid=_packed(area.grid),
            tiles={index: _packed(tile) for index, tile in area.tiles.items()},
        )
        for area in aircraft.searched.values()
    ]
    texts = [
        _Text(utc_s=t.received_s + to_utc_s, severity=t.severity, words=t.words, from_payload=t.from_payload)
        for t in aircraft.texts
    ]
    return _Aircraft(
        system_id=aircraft.system_id,
        home_deg=aircraft.home_deg,
        position=position,
        items={name: _packed(item) for name, kind in SINGLE_ITEMS.items() if (item := aircraft.item(kind))},
        finds=finds,
        searched=searched,
        track=list(aircraft.track.stretches.values()),
        texts=texts,
    )


def restore(path: Path, station: Station, now_s: float, utc_s: float) -> None:
    """Fills a new station from the file, if there is one. A file that cannot be read is never overwritten."""
    if not path.exists():
        return
    text = read_text(path, "state file", MAX_FILE_BYTES)
    advice = "move it away, or name another with --state"
    try:
        table = json.loads(text)
        is_newer = table["monitor_state"] > STATE_VERSION
        for stored in () if is_newer else _State.model_validate(table).fleet:
            if aircraft := station.add(stored.system_id):
                _fill(aircraft, stored, now_s, utc_s)
    except (ValueError, KeyError, TypeError, RecursionError) as error:
        raise InputError(f"{path} is damaged, or is not the monitor's state file; {advice}") from error
    if is_newer:
        raise InputError(f"the state file {path} is from a newer release; {advice}")


def _fill(aircraft: MonitoredAircraft, stored: _Aircraft, now_s: float, utc_s: float) -> None:
    def monitor_s(then_utc_s: float) -> float:
        return now_s - max(utc_s - then_utc_s, 0.0)  # the calendar may have been set back since

    aircraft.home_deg = stored.home_deg
    if at := stored.position:
        heights = at.alt_amsl_m, at.alt_above_home_m
        aircraft.position = Position(monitor_s(at.utc_s), 0.0, *at.position_deg, *heights, (0.0, 0.0, 0.0))
    for name, data in stored.items.items():
        aircraft.saved_items[SINGLE_ITEMS[name]] = _read(SINGLE_ITEMS[name], data)
    for each in stored.finds:
        picture = _read(PictureItem, each.picture) if each.picture else None
        found = Found(
            each.run, each.id, _read(FindItem, each.find), picture, monitor_s(each.seen_utc_s), True
        )
        aircraft.earlier_finds.append(
            replace(found, close_up=_read(CloseUpItem, each.close_up)) if each.close_up else found
        )
    for area in stored.searched:
        grid = _read(SearchGridItem, area.grid)
        tiles = {index: _read(TileItem, data) for index, data in area.tiles.items()}
        aircraft.searched[grid] = SearchedArea(area.run, area.map_id, grid, tiles)
    for stretch in filter(None, stored.track):
        aircraft.track.begin_stretch(stretch)
    aircraft.texts += [
        Text(monitor_s(t.utc_s), t.severity, printable(t.words), t.from_payload) for t in stored.texts
    ]


def _packed(item: Item | None) -> str:
    return base64.b64encode(item.pack()).decode() if item else ""


def _read(kind: type[Kind], data: str) -> Kind:
    item = kind.read(Reader(base64.b64decode(data, validate=True)))
    assert isinstance(item, kind)
    return item


class StateKeeper:
    """Saves on a thread of its own, whether or not a browser is open."""

    def __init__(self, path: Path, relay: Relay) -> None:
        self.path, self._relay = path, relay
        self.failure = ""
        self._saved_up_to: list[float] = []
        self._saving, self._stop = threading.Lock(), threading.Event()
        self._thread = threading.Thread(target=self._run, name="state file", daemon=True)
        self._thread.start()

    def _run(self) -> None:
        while not self._stop.wait(SAVE_EVERY_S):
            self._save()

    def _save(self, even_unchanged: bool = False) -> None:
        with self._saving:
            try:
                with self._relay.station() as station:
                    heard_s = [each.heard_s for each in station.fleet.values()]
                    if heard_s == self._saved_up_to and not even_unchanged:
                        return
                    state = snapshot(station.fleet.values(), time.monotonic(), time.time())
                write_atomically(self.path, state.model_dump_json())
                self._saved_up_to, self.failure = heard_s, ""
            except ValueError as error:
                log.debug("the state was not saved", exc_info=True)
                cause = error if isinstance(error, InputError) else "it holds an impossible value"
                self.failure = f"What you see will not survive a restart of the monitor: {cause}"

    def forget_earlier(self) -> None:
        """The file as it was is kept beside the new one. Nothing is forgotten unless that succeeds."""
        self._save(even_unchanged=True)
        try:
            if self.failure:
                raise InputError(self.failure)
            keep_backup(self.path)
        except OSError as error:
            raise InputError(f"cannot keep a copy of {self.path}: {error.strerror}") from error
        with self._relay.station() as station:
            station.forget_earlier()
        self._save(even_unchanged=True)

    def close(self) -> None:
        self._stop.set()
        self._thread.join()
        self._save()
