"""Missions as QGroundControl .plan files and as the WPL 110 text of Mission Planner and MAVProxy."""

import json
import logging
import math
import os
import re
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any

from payload.adapters.files import read_text, write_atomically
from payload.adapters.mavlink.dialect import mav
from payload.adapters.mavlink.mission import (
    MAX_ITEMS,
    UNSET,
    Mission,
    MissionItem,
    home_item,
    mission_after_home,
)
from payload.adapters.mavlink.modes import AUTOPILOTS
from payload.errors import InputError
from payload.records.requests import Waypoint
from payload.records.telemetry import Autopilot

WPL_HEADER = "QGC WPL 110"
WPL_COLUMNS = 12
WPL_SUFFIXES = (".waypoints", ".txt", ".wpl")
PLAN_VERSION, PLAN_MISSION_VERSION = 1, 2
PARAMETERS = 7
LARGEST_FLOAT32 = 3.4e38
ITEM_TYPES = ("SimpleItem", "ComplexItem")
FENCE_COMMANDS = range(mav.MAV_CMD_NAV_FENCE_RETURN_POINT, mav.MAV_CMD_NAV_RALLY_POINT)

log = logging.getLogger(__name__)


def load_mission(path: Path, to_fly: bool = False) -> Mission:
    """The content tells the format. A plan's fence and rally points are not part of its mission.

    A landing pattern is left out with a warning, unless the mission is `to_fly`.
    """
    text = read_text(path, "mission").strip()
    try:
        mission = _parse_plan(text, to_fly) if text.startswith("{") else _parse_wpl(text)
        if len(mission.items) > MAX_ITEMS:
            raise InputError(f"it has more than the limit of {MAX_ITEMS} items")
        for number, item in enumerate(mission.items, start=1):
            _check(item, f"item {number}", len(mission.items))
        _check(home_item(mission), "home", 0)
    except InputError as error:
        raise InputError(f"cannot read the mission {path}: {error}") from error
    return mission


def check_mission_name(path: Path) -> None:
    if path.suffix.lower() not in (".plan", *WPL_SUFFIXES):
        raise InputError(f"{path} must end in .plan, or for WPL 110 in {', '.join(WPL_SUFFIXES)}")


def save_mission(mission: Mission, path: Path) -> None:
    check_mission_name(path)
    write_atomically(path, _plan_text(mission) if path.suffix.lower() == ".plan" else _wpl_text(mission))


def save_replaced_mission(mission: Mission, folder: Path | None) -> Path:
    """Saves under the next free number, so that no later upload overwrites it.

    The date may be wrong on board.
    """
    folder = folder or _state_folder() / "missions"
    names = (re.fullmatch(r"mission-(\d+)\.waypoints", path.name) for path in folder.glob("mission-*"))
    number = max((int(name[1]) for name in names if name), default=0) + 1
    path = folder / f"mission-{number:04d}.waypoints"
    save_mission(mission, path)
    log.info("saved the autopilot's mission as %s", path)
    return path


def _state_folder() -> Path:
    if from_systemd := os.environ.get("STATE_DIRECTORY"):
        return Path(from_systemd.partition(":")[0])
    return Path(os.environ.get("XDG_STATE_HOME") or Path.home() / ".local" / "state") / "payload"


def _check(item: MissionItem, where: str, items: int) -> None:
    first, *_, x, y, _ = item.parameters
    if not (0 <= item.command <= 0xFFFF and 0 <= item.frame <= 0xFF):
        raise InputError(f"{where} has an impossible command or frame")
    if item.has_place and (abs(x) > 90 or abs(y) > 180):
        raise InputError(f"{where} has latitude {x:g} and longitude {y:g}, which is not on Earth")
    overflows = any(abs(value) * item.wire_scale >= UNSET for value in (x, y))
    if overflows or any(abs(value) > LARGEST_FLOAT32 for value in item.parameters):
        raise InputError(f"{where} has a number too large to send")
    if item.command == mav.MAV_CMD_DO_JUMP and not 1 <= first <= items:
        raise InputError(f"{where} jumps to item {first:g}, which does not exist")


def _whole(value: Any) -> int:
    if not float(value).is_integer():
        raise ValueError(f"{value} is not a whole number")
    return int(float(value))


def wpl_rows(text: str) -> Iterator[tuple[int, int, MissionItem]]:
    """Each item, after its line number and the index that the file gives it."""
    lines = [
        (number, line.partition("#")[0].strip()) for number, line in enumerate(text.split("\n"), start=1)
    ]
    lines = [(number, line) for number, line in lines if line.strip(",;")]
    if not lines or lines[0][1].upper().strip(",;").split() != WPL_HEADER.split():
        raise InputError(f"it is neither a .plan nor a text that starts with '{WPL_HEADER}'")
    for number, line in lines[1:]:
        try:
            yield number, *_parse_wpl_line(line)
        except ValueError as error:
            raise InputError(f"line {number}: {error}") from error


def _parse_wpl(text: str) -> Mission:
    items: list[MissionItem] = []
    for number, index, item in wpl_rows(text):
        if item.command in FENCE_COMMANDS:
            raise InputError(f"line {number} is part of a fence, so this file is not a mission")
        if not items and (index == 1 or item.command != mav.MAV_CMD_NAV_WAYPOINT):
            if index != 1:
                raise InputError(f"line {number}: item 0 must be home, a waypoint (command 16)")
            items.append(home_item(Mission(())))
        if index != len(items):
            raise InputError(f"line {number} is item {index}, but item {len(items)} should come next")
        items.append(item)
    return mission_after_home(items, Autopilot.OTHER)


def _parse_wpl_line(line: str) -> tuple[int, MissionItem]:
    cells = re.split(r"[\s;]+", line)
    # With other separators a comma can only be a decimal mark, as some locales write it.
    cells = (
        [cell.replace(",", ".") for cell in cells]
        if len(cells) == WPL_COLUMNS and ", " not in line
        else line.split(",")
    )
    if len(cells) != WPL_COLUMNS:
        raise ValueError(f"it needs {WPL_COLUMNS} numbers; the file may be cut short")
    index, _, frame, command, *parameters, autocontinue = cells
    item = MissionItem(
        _whole(command), _whole(frame), tuple(map(float, parameters)), _whole(autocontinue) != 0
    )
    return _whole(index), item


def _wpl_text(mission: Mission) -> str:
    home = home_item(mission)
    home = MissionItem(home.command, home.frame, (0.0, 0.0, 0.0, 0.0, *home.parameters[4:]))
    lines = [WPL_HEADER]
    for index, item in enumerate((home, *mission.items)):
        values = ("NaN" if math.isnan(value) else f"{value:.8f}" for value in item.parameters)
        cells = (index, int(index == 0), item.frame, item.command, *values, int(item.autocontinue))
        lines.append("\t".join(map(str, cells)))
    return "\n".join(lines) + "\n"


def _parse_plan(text: str, to_fly: bool) -> Mission:
    try:
        plan = json.loads(text)
        if plan.get("fileType") != "Plan" or plan.get("version") != PLAN_VERSION:
            raise InputError(f"it is not a QGroundControl plan of version {PLAN_VERSION}")
        mission = plan["mission"]
        entries = list(_simple_entries(mission["items"], to_fly))
        numbers = {entry.get("doJumpId", number): number for number, entry in enumerate(entries, start=1)}
        home = Waypoint(*map(float, mission.get("plannedHomePosition") or (0, 0, 0)))
        autopilot = AUTOPILOTS.get(mission.get("firmwareType"), Autopilot.OTHER)
        items = tuple(_plan_item(entry, numbers) for entry in entries)
        return Mission(items, home if home.lat_deg or home.lon_deg else None, autopilot)
    except InputError:
        raise
    except KeyError as error:
        raise InputError(f"{error} is missing") from error
    except (ValueError, TypeError, AttributeError, OverflowError, RecursionError) as error:
        raise InputError(f"it is not a whole, valid plan: {error}") from error


def _simple_entries(entries: Sequence[Any], to_fly: bool) -> Iterator[Any]:
    """Surveys and corridor scans carry their waypoints. Other patterns are only worked out on upload."""
    for number, entry in enumerate(entries, start=1):
        pattern = entry.get("complexItemType")
        if entry["type"] not in ITEM_TYPES:
            raise InputError(
                f"item {number} has the type {entry['type']!r:.40}, which must be {' or '.join(ITEM_TYPES)}"
            )
        if entry["type"] == "SimpleItem":
            yield entry
        elif "Items" in entry.get("TransectStyleComplexItem", {}):
            yield from entry["TransectStyleComplexItem"]["Items"]
        elif pattern is None:
            raise InputError(f"item {number} is a ComplexItem with no complexItemType")
        # A plane that is sent its mission without the landing would end it in the air, so that is refused.
        elif str(pattern).endswith("LandingPattern") and not to_fly:
            log.warning("the plan's landing pattern is left out: only QGroundControl can work out its path")
        else:
            raise InputError(
                f"its {pattern!r:.40} pattern holds no waypoints; "
                "upload it with QGroundControl, then download it"
            )


def _plan_item(entry: Any, numbers: dict[Any, int]) -> MissionItem:
    values = [*entry["params"], *entry.get("coordinate", ())]  # older plans store the position separately
    if len(values) != PARAMETERS:
        raise ValueError(f"an item has {len(values)} parameters, not {PARAMETERS}")
    parameters = tuple(math.nan if value is None else float(value) for value in values)
    autocontinue = bool(entry.get("autoContinue", True))
    item = MissionItem(_whole(entry["command"]), _whole(entry["frame"]), parameters, autocontinue)
    if item.command != mav.MAV_CMD_DO_JUMP:
        return item
    if parameters[0] not in numbers:
        raise InputError(f"a jump goes to item {parameters[0]:g}, which does not exist")
    return item.with_jump_to(float(numbers[parameters[0]]))


def _plan_text(mission: Mission) -> str:
    items = [
        {
            "type": "SimpleItem",
            "doJumpId": number,
            "command": item.command,
            "frame": item.frame,
            "params": [value if math.isfinite(value) else None for value in item.parameters],
            "autoContinue": item.autocontinue,
        }
        for number, item in enumerate(mission.items, start=1)
    ]
    firmware = {autopilot: number for number, autopilot in AUTOPILOTS.items()}
    plan = {
        "fileType": "Plan",
        "version": PLAN_VERSION,
        "groundStation": "payload",
        "mission": {
            "version": PLAN_MISSION_VERSION,
            "firmwareType": firmware.get(mission.autopilot, mav.MAV_AUTOPILOT_GENERIC),
            "plannedHomePosition": home_item(mission).parameters[4:],
            "items": items,
        },
        "geoFence": {"version": 2, "circles": [], "polygons": []},
        "rallyPoints": {"version": 2, "points": []},
    }
    return json.dumps(plan, indent=2) + "\n"
