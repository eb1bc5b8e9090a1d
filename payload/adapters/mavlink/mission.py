"""A mission as files hold it, and as each autopilot wants it on the wire."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace

from payload.adapters.mavlink.dialect import Message, mav
from payload.records.requests import Waypoint
from payload.records.telemetry import Autopilot

MAX_ITEMS = 10_000
UNSET = 2**31 - 1
GLOBAL_FRAMES = (mav.MAV_FRAME_GLOBAL, mav.MAV_FRAME_GLOBAL_RELATIVE_ALT, mav.MAV_FRAME_GLOBAL_TERRAIN_ALT)
PLAIN_FRAMES = {
    mav.MAV_FRAME_GLOBAL_INT: mav.MAV_FRAME_GLOBAL,
    mav.MAV_FRAME_GLOBAL_RELATIVE_ALT_INT: mav.MAV_FRAME_GLOBAL_RELATIVE_ALT,
    mav.MAV_FRAME_GLOBAL_TERRAIN_ALT_INT: mav.MAV_FRAME_GLOBAL_TERRAIN_ALT,
}
# Commands whose parameters 5 to 7 are a position. The dialect does not mark all of ArduPilot's.
NAVIGATION_WITH_POSITION = (16, 17, 18, 19, 21, 22, 30, 31, 34, 36, 80, 82, 84, 85, 92, 94)
ACTIONS_WITH_POSITION = (179, 188, 189, 191, 192, 195, 201)
WITH_POSITION = frozenset(NAVIGATION_WITH_POSITION + ACTIONS_WITH_POSITION) | {
    command for command, entry in mav.enums["MAV_CMD"].items() if getattr(entry, "has_location", False)
}
# Autopilots do not store every parameter. Besides positions, these are the ones that both give back
# unchanged.
KEPT_PARAMETERS = {
    mav.MAV_CMD_DO_JUMP: (0, 1),
    mav.MAV_CMD_DO_CHANGE_SPEED: (1,),
    mav.MAV_CMD_DO_SET_SERVO: (0, 1),
    mav.MAV_CMD_DO_SET_CAM_TRIGG_DIST: (0,),
}
POSITION_TOLERANCE_DEG, VALUE_TOLERANCE = 2.5e-7, 0.02


@dataclass(frozen=True, slots=True)
class MissionItem:
    command: int
    frame: int
    parameters: tuple[float, ...]  # MAVLink's seven; NaN leaves one to the autopilot
    autocontinue: bool = True

    @property
    def has_place(self) -> bool:
        return self.command in WITH_POSITION and PLAIN_FRAMES.get(self.frame, self.frame) in GLOBAL_FRAMES

    @property
    def wire_scale(self) -> float:
        """What parameters 5 and 6 are multiplied by to be sent as integers: degrees, metres or neither."""
        if self.has_place:
            return 1e7
        return 1e4 if self.command in WITH_POSITION and self.frame != mav.MAV_FRAME_MISSION else 1

    def with_jump_to(self, number: float) -> "MissionItem":
        return replace(self, parameters=(number, *self.parameters[1:]))


@dataclass(frozen=True, slots=True)
class Mission:
    """Jumps count the items from 1, as if home were item 0."""

    items: tuple[MissionItem, ...]
    home: Waypoint | None = None
    autopilot: Autopilot = Autopilot.OTHER  # which it was made for, if that is known


def waypoint_item(place: Waypoint) -> MissionItem:
    parameters = (0.0, 0.0, 0.0, math.nan, place.lat_deg, place.lon_deg, place.alt_amsl_m)
    return MissionItem(mav.MAV_CMD_NAV_WAYPOINT, mav.MAV_FRAME_GLOBAL, parameters)


def home_item(mission: Mission) -> MissionItem:
    return waypoint_item(mission.home or Waypoint(0.0, 0.0, 0.0))


def mission_after_home(items: Sequence[MissionItem], autopilot: Autopilot) -> Mission:
    """From a list whose first item is home."""
    position = items[0].parameters[4:] if items else ()
    is_known = any(position[:2]) and all(map(math.isfinite, position))
    return Mission(tuple(items[1:]), Waypoint(*position) if is_known else None, autopilot)


def _shift_jumps(items: Sequence[MissionItem], by: int) -> list[MissionItem]:
    return [i.with_jump_to(i.parameters[0] + by) if i.command == mav.MAV_CMD_DO_JUMP else i for i in items]


def to_messages(mission: Mission, autopilot: Autopilot, address: tuple[int, int]) -> list[Message]:
    """ArduPilot keeps home as item 0 and refuses most NaNs.

    PX4 has no home item, and goes on from the old mission's item number unless one is marked as current.
    """
    if autopilot is Autopilot.ARDUPILOT:
        items = [
            replace(item, parameters=tuple(0.0 if math.isnan(value) else value for value in item.parameters))
            for item in (home_item(mission), *mission.items)
        ]
    else:
        items = [
            i if i.command in WITH_POSITION else replace(i, frame=mav.MAV_FRAME_MISSION)
            for i in mission.items
        ]
        items = _shift_jumps(items, -1)
    current = 0 if autopilot is Autopilot.PX4 else None
    return [_to_message(item, number, number == current, address) for number, item in enumerate(items)]


def _to_message(item: MissionItem, number: int, is_current: bool, address: tuple[int, int]) -> Message:
    x, y = (UNSET if math.isnan(value) else round(value * item.wire_scale) for value in item.parameters[4:6])
    head = (*address, number, item.frame, item.command, is_current, item.autocontinue)
    return mav.MAVLink_mission_item_int_message(*head, *item.parameters[:4], x, y, item.parameters[6])


def from_messages(messages: Sequence[Message], autopilot: Autopilot) -> Mission:
    items = [_from_message(message) for message in messages]
    if autopilot is Autopilot.ARDUPILOT:
        return mission_after_home(items, autopilot)
    return Mission(tuple(_shift_jumps(items, 1)), None, autopilot)


def _from_message(m: Message) -> MissionItem:
    item = MissionItem(m.command, PLAIN_FRAMES.get(m.frame, m.frame), (), bool(m.autocontinue))
    x, y = (math.nan if value == UNSET else value / item.wire_scale for value in (m.x, m.y))
    return replace(item, parameters=(m.param1, m.param2, m.param3, m.param4, x, y, m.z))


def first_difference(sent: Mission, stored: Mission) -> str | None:
    if len(sent.items) != len(stored.items):
        return f"{len(stored.items)} items are stored, not {len(sent.items)}"
    for number, (ours, theirs) in enumerate(zip(sent.items, stored.items, strict=True), start=1):
        if not _is_same(ours, theirs):
            return f"item {number} is stored differently"
    return None


def _is_same(ours: MissionItem, theirs: MissionItem) -> bool:
    tolerances = dict.fromkeys(KEPT_PARAMETERS.get(ours.command, ()), VALUE_TOLERANCE)
    if ours.has_place:
        tolerances |= {4: POSITION_TOLERANCE_DEG, 5: POSITION_TOLERANCE_DEG, 6: VALUE_TOLERANCE}
        # ArduPilot forgets the frame of a height of zero with no position.
        if any(ours.parameters[4:]) and PLAIN_FRAMES.get(ours.frame, ours.frame) != theirs.frame:
            return False
    return ours.command == theirs.command and all(
        math.isnan(ours.parameters[index])
        or abs(ours.parameters[index] - theirs.parameters[index]) <= tolerance
        for index, tolerance in tolerances.items()
    )
