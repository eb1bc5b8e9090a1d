"""The autopilot's stored mission, and the protocol by which it is written and read."""

import math
from collections import Counter
from dataclasses import dataclass

from payload.adapters.mavlink.dialect import Message, mav
from payload.records.arrays import Vec3
from payload.sim.aircraft.globe import Globe
from payload.sim.aircraft.wire import SimPort
from payload.sim.scenario import MAX_ITEMS, Aircraft

MAX_MISSION_ITEMS = MAX_ITEMS + 2  # with home and a jump
REQUEST_AGAIN_S, ABANDON_UPLOAD_S = 1.0, 8.0
ABOVE_SEA = (mav.MAV_FRAME_GLOBAL, mav.MAV_FRAME_GLOBAL_INT)
ABOVE_HOME = (mav.MAV_FRAME_GLOBAL_RELATIVE_ALT, mav.MAV_FRAME_GLOBAL_RELATIVE_ALT_INT)
PLACES = (
    mav.MAV_CMD_NAV_WAYPOINT,
    mav.MAV_CMD_NAV_LOITER_UNLIM,
    mav.MAV_CMD_NAV_TAKEOFF,
    mav.MAV_CMD_NAV_LAND,
)


def place_ned_m(globe: Globe, frame: int, lat_e7: float, lon_e7: float, alt_m: float) -> Vec3 | None:
    """The position in a MAVLink message, or None if its frame or its numbers make no sense."""
    if frame not in ABOVE_SEA + ABOVE_HOME or not (abs(lat_e7) <= 90e7 and abs(lon_e7) <= 180e7):
        return None
    datum_m = globe.home.alt_amsl_m if frame in ABOVE_HOME else 0.0
    return globe.ned_m(lat_e7 / 1e7, lon_e7 / 1e7, datum_m + alt_m) if math.isfinite(alt_m) else None


@dataclass(frozen=True, slots=True)
class Item:
    command: int
    frame: int = mav.MAV_FRAME_GLOBAL
    parameters: tuple[float, ...] = (0.0, 0.0, 0.0, 0.0)
    lat_e7: int = 0
    lon_e7: int = 0
    alt_m: float = 0.0


class StoredMission:
    """ArduPilot keeps home as item 0, and PX4 does not."""

    def __init__(self, aircraft: Aircraft, globe: Globe) -> None:
        self._globe = globe
        self.first = 1 if aircraft.autopilot == "ardupilot" else 0
        self.home = self._waypoint(mav.MAV_FRAME_GLOBAL, 0.0, 0.0, globe.home.alt_amsl_m)
        self.items = [self.home] * self.first
        self.items += [self._waypoint(mav.MAV_FRAME_GLOBAL_RELATIVE_ALT, *at) for at in aircraft.waypoints]
        if aircraft.repeat and aircraft.waypoints:
            self.items.append(Item(mav.MAV_CMD_DO_JUMP, parameters=(self.first, -1.0, 0.0, 0.0)))
        self.restart()

    def _waypoint(self, frame: int, north_m: float, east_m: float, alt_m: float) -> Item:
        lat, lon = self._globe.local.to_lat_lon(north_m, east_m)
        return Item(
            mav.MAV_CMD_NAV_WAYPOINT, frame, lat_e7=round(lat * 1e7), lon_e7=round(lon * 1e7), alt_m=alt_m
        )

    def restart(self) -> None:
        self.current = self.first
        self._jumps: Counter[int] = Counter()

    @property
    def item(self) -> Item | None:
        return self.items[self.current] if self.current < len(self.items) else None

    def advance(self) -> None:
        item = self.item
        if (
            item
            and item.command == mav.MAV_CMD_DO_JUMP
            and self.first <= item.parameters[0] < len(self.items)
        ):
            self._jumps[self.current] += 1
            if item.parameters[1] < 0 or self._jumps[self.current] <= item.parameters[1]:
                self.current = int(item.parameters[0])
                return
        self.current += 1

    def place_ned_m(self, item: Item, here_ned_m: Vec3) -> Vec3 | None:
        """Where an item sends the aircraft. Zero latitude and longitude mean here."""
        if item.command not in PLACES:
            return None
        position = place_ned_m(self._globe, item.frame, item.lat_e7, item.lon_e7, item.alt_m)
        return (*here_ned_m[:2], position[2]) if position and not (item.lat_e7 or item.lon_e7) else position

    def following_ned_m(self, here_ned_m: Vec3) -> Vec3 | None:
        positions = (self.place_ned_m(item, here_ned_m) for item in self.items[self.current + 1 :])
        return next(filter(None, positions), None)


@dataclass
class _Upload:
    sender: tuple[int, int]
    count: int
    items: list[Item]
    heard_s: float
    asked_s: float = 0.0


class MissionProtocol:
    """ArduPilot stores each item as it comes, so a broken upload leaves a mixture. PX4 swaps at the end."""

    def __init__(self, mission: StoredMission, port: SimPort) -> None:
        self._mission, self._port = mission, port
        self._in_place = mission.first == 1
        self._upload: _Upload | None = None
        self.handlers = {
            "MISSION_COUNT": self._begin,
            "MISSION_ITEM_INT": self._take,
            "MISSION_REQUEST_LIST": self._list,
            "MISSION_REQUEST_INT": self._give,
            "MISSION_REQUEST": self._give,
            "MISSION_CLEAR_ALL": self._clear,
        }

    def tick(self, t_s: float) -> None:
        if self._upload and t_s - self._upload.heard_s > ABANDON_UPLOAD_S:
            self._end(self._upload, mav.MAV_MISSION_OPERATION_CANCELLED, t_s)
        elif self._upload and t_s - self._upload.asked_s > REQUEST_AGAIN_S:
            self._ask(self._upload, t_s)

    def _answer(self, message: Message, result: int, t_s: float) -> None:
        ack = mav.MAVLink_mission_ack_message(*_sender(message), result, message.mission_type)
        self._port.send(ack, t_s)

    def _end(self, upload: _Upload, result: int, t_s: float) -> None:
        self._port.send(mav.MAVLink_mission_ack_message(*upload.sender, result, 0), t_s)
        self._upload = None

    def _ask(self, upload: _Upload, t_s: float) -> None:
        if len(upload.items) == upload.count:
            if not self._in_place:
                self._mission.items = upload.items
                self._mission.restart()
            self._end(upload, mav.MAV_MISSION_ACCEPTED, t_s)
            return
        request = (
            mav.MAVLink_mission_request_message if self._in_place else mav.MAVLink_mission_request_int_message
        )
        self._port.send(request(*upload.sender, len(upload.items), 0), t_s)
        upload.asked_s = t_s

    def _begin(self, message: Message, t_s: float) -> None:
        if message.mission_type != mav.MAV_MISSION_TYPE_MISSION:
            self._answer(message, mav.MAV_MISSION_UNSUPPORTED, t_s)
        elif self._upload and self._upload.sender != _sender(message):
            self._answer(message, mav.MAV_MISSION_DENIED, t_s)
        elif message.count > MAX_MISSION_ITEMS:
            self._answer(message, mav.MAV_MISSION_NO_SPACE, t_s)
        else:
            if self._in_place:
                del self._mission.items[max(message.count, 1) :]
            self._upload = _Upload(_sender(message), message.count, [], t_s)
            self._ask(self._upload, t_s)

    def _take(self, m: Message, t_s: float) -> None:
        upload = self._upload
        if upload is None or upload.sender != _sender(m):
            self._answer(m, mav.MAV_MISSION_ERROR, t_s)
        elif m.seq != len(upload.items):
            self._answer(m, mav.MAV_MISSION_INVALID_SEQUENCE, t_s)
        elif m.command in PLACES and m.frame not in ABOVE_SEA + ABOVE_HOME:
            self._end(upload, mav.MAV_MISSION_UNSUPPORTED_FRAME, t_s)
        else:
            frame = {ABOVE_SEA[1]: ABOVE_SEA[0], ABOVE_HOME[1]: ABOVE_HOME[0]}.get(m.frame, m.frame)
            item = Item(m.command, frame, (m.param1, m.param2, m.param3, m.param4), m.x, m.y, m.z)
            upload.items.append(item)
            upload.heard_s = t_s
            if self._in_place and m.seq:
                self._mission.items[m.seq : m.seq + 1] = [item]
            self._ask(upload, t_s)

    def _stored(self, message: Message) -> list[Item]:
        return self._mission.items if message.mission_type == mav.MAV_MISSION_TYPE_MISSION else []

    def _list(self, message: Message, t_s: float) -> None:
        if self._upload:
            self._answer(message, mav.MAV_MISSION_DENIED, t_s)
            return
        count = len(self._stored(message))
        self._port.send(
            mav.MAVLink_mission_count_message(*_sender(message), count, message.mission_type), t_s
        )

    def _give(self, message: Message, t_s: float) -> None:
        if message.seq >= len(self._stored(message)):
            self._answer(message, mav.MAV_MISSION_INVALID_SEQUENCE, t_s)
            return
        item = self._mission.items[message.seq]
        head = (
            *_sender(message),
            message.seq,
            item.frame,
            item.command,
            message.seq == self._mission.current,
            1,
        )
        position = (item.lat_e7, item.lon_e7, item.alt_m)
        self._port.send(mav.MAVLink_mission_item_int_message(*head, *item.parameters, *position, 0), t_s)

    def _clear(self, message: Message, t_s: float) -> None:
        del self._stored(message)[self._mission.first :]
        self._answer(message, mav.MAV_MISSION_ACCEPTED, t_s)


def _sender(message: Message) -> tuple[int, int]:
    return message.get_srcSystem(), message.get_srcComponent()
