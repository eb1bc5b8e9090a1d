"""A mission's items as the points that the aircraft flies to, in the order flown."""

import math
from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass

from payload.adapters.mavlink.dialect import mav
from payload.adapters.mavlink.mission import PLAIN_FRAMES, Mission, MissionItem
from payload.errors import InputError
from payload.geometry.ground import FlatGround, Ground
from payload.geometry.local_frame import LocalFrame
from payload.geometry.terrain import Terrain, TerrainGround
from payload.records.arrays import Vec3

TAKE_OFFS = (mav.MAV_CMD_NAV_TAKEOFF, mav.MAV_CMD_NAV_VTOL_TAKEOFF)
LANDINGS = (mav.MAV_CMD_NAV_LAND, mav.MAV_CMD_NAV_VTOL_LAND)
WAYPOINTS = (mav.MAV_CMD_NAV_WAYPOINT, mav.MAV_CMD_NAV_SPLINE_WAYPOINT)
RADIUS_PARAMETER = {
    mav.MAV_CMD_NAV_LOITER_UNLIM: 2,
    mav.MAV_CMD_NAV_LOITER_TURNS: 2,
    mav.MAV_CMD_NAV_LOITER_TIME: 2,
    mav.MAV_CMD_NAV_LOITER_TO_ALT: 1,
}
PLACES = (*TAKE_OFFS, *LANDINGS, *WAYPOINTS, *RADIUS_PARAMETER)
ENDINGS = (*LANDINGS, mav.MAV_CMD_NAV_RETURN_TO_LAUNCH, mav.MAV_CMD_NAV_LOITER_UNLIM)
LEVEL_SPEEDS = (0, 1)  # DO_CHANGE_SPEED's kinds: airspeed and ground speed
ENDLESS_TURNS = 2.0
MAX_VISITS = 100_000
MAX_REACH_M = 100_000.0


@dataclass(frozen=True, slots=True)
class Stop:
    place_ned_m: Vec3
    speed_m_s: float | None = None  # on the way there, if the mission sets one
    follows_terrain: bool = False
    turns: float = 0.0
    wait_s: float = 0.0
    radius_m: float = 0.0  # negative is anticlockwise; 1 or less means the aircraft's own radius


@dataclass(frozen=True, slots=True, eq=False)
class MissionRoute:
    local: LocalFrame
    ground: Ground
    stops: list[Stop]  # the aircraft starts at the first


def route_of(mission: Mission, terrain: Terrain | None) -> MissionRoute:
    """Heights above home start from the terrain there, if there is a terrain file."""
    items = list(_flown_items(mission))
    placed = [item for item in items if item.command in PLACES and _is_somewhere(item)]
    if not placed:
        raise InputError("it has no waypoint that is flown")
    home = mission.home
    lat_deg, lon_deg = (home.lat_deg, home.lon_deg) if home else placed[0].parameters[4:6]
    ground: Ground = FlatGround(home.alt_amsl_m if home else 0.0)
    if terrain is not None:
        ground = TerrainGround(terrain, LocalFrame(lat_deg, lon_deg))
    elif home is None and any(_frame(item) == mav.MAV_FRAME_GLOBAL for item in placed):
        raise InputError("its heights are above sea level, but it has no home; set terrain.file")
    local = LocalFrame(lat_deg, lon_deg, ground_amsl_m(ground, 0.0, 0.0))
    ground = ground if terrain is None else TerrainGround(terrain, local)
    return MissionRoute(local, ground, list(_stops(items, local, ground)))


def ground_amsl_m(ground: Ground, north_m: float, east_m: float) -> float:
    if math.isnan(alt_amsl_m := float(ground.height_amsl_m(north_m, east_m))):
        raise InputError(f"terrain.file has no height {north_m:.0f} m north and {east_m:.0f} m east of home")
    return alt_amsl_m


def _frame(item: MissionItem) -> int:
    return PLAIN_FRAMES.get(item.frame, item.frame)


def _numbers(item: MissionItem) -> list[float]:
    return [value if math.isfinite(value) else 0.0 for value in item.parameters]


def _is_somewhere(item: MissionItem) -> bool:
    return item.has_place and any(_numbers(item)[4:6])


def _flown_items(mission: Mission) -> Iterator[MissionItem]:
    """An endless loop is flown twice, so that the leg which closes it is flown too."""
    index, jumps = 0, Counter[int]()
    for _ in range(MAX_VISITS):
        if index >= len(mission.items):
            return
        item, index = mission.items[index], index + 1
        if item.command == mav.MAV_CMD_DO_JUMP:
            target, repeats = _numbers(item)[:2]
            jumps[index] += 1
            if repeats < 0 and target <= index and jumps[index] > 1:
                return
            index = int(target) - 1 if repeats < 0 or jumps[index] <= repeats else index
            continue
        yield item
        if item.command in ENDINGS and not _takes_off_again(mission, item, index):
            return
    raise InputError(f"its jumps make more than the limit of {MAX_VISITS:,} items")


def _takes_off_again(mission: Mission, item: MissionItem, index: int) -> bool:
    following = next((later for later in mission.items[index:] if later.command in PLACES), None)
    return item.command in LANDINGS and following is not None and following.command in TAKE_OFFS


def _stops(items: list[MissionItem], local: LocalFrame, ground: Ground) -> Iterator[Stop]:
    """Climbing out and coming down are left out: they are flown at the height of the nearest waypoint."""
    here: Vec3 | None = None
    speed_m_s = None
    for item in items:
        numbers = _numbers(item)
        if item.command == mav.MAV_CMD_DO_CHANGE_SPEED and numbers[0] in LEVEL_SPEEDS:
            speed_m_s = numbers[1] if numbers[1] > 0 else None if numbers[1] == -2 else speed_m_s
        elif item.command == mav.MAV_CMD_NAV_RETURN_TO_LAUNCH and here:
            yield Stop((0.0, 0.0, here[2]), speed_m_s)
        elif item.command in PLACES:
            here = _position_ned_m(item, here, local, ground)
            turns = {mav.MAV_CMD_NAV_LOITER_TURNS: numbers[0], mav.MAV_CMD_NAV_LOITER_UNLIM: ENDLESS_TURNS}
            yield Stop(
                here,
                speed_m_s,
                follows_terrain=_frame(item) == mav.MAV_FRAME_GLOBAL_TERRAIN_ALT,
                turns=turns.get(item.command, 0.0),
                wait_s=numbers[0] if item.command == mav.MAV_CMD_NAV_LOITER_TIME else 0.0,
                radius_m=numbers[RADIUS_PARAMETER[item.command]] if item.command in RADIUS_PARAMETER else 0.0,
            )


def _position_ned_m(item: MissionItem, here: Vec3 | None, local: LocalFrame, ground: Ground) -> Vec3:
    *_, lat_deg, lon_deg, alt_m = _numbers(item)
    north_m, east_m = here[:2] if here else (0.0, 0.0)
    if not item.has_place and (lat_deg or lon_deg):
        raise InputError(f"an item is in frame {item.frame}, not latitude and longitude")
    if _is_somewhere(item) and item.command not in TAKE_OFFS:
        north_m, east_m = map(float, local.to_ne(lat_deg, lon_deg))
        if not local.reaches(lat_deg, lon_deg) or math.hypot(north_m, east_m) > MAX_REACH_M:
            raise InputError(f"{lat_deg:g}, {lon_deg:g} is over {MAX_REACH_M / 1000:g} km from home")
    if here and (item.command in LANDINGS or not alt_m):
        return north_m, east_m, here[2]
    if _frame(item) == mav.MAV_FRAME_GLOBAL_TERRAIN_ALT:
        return north_m, east_m, -alt_m - ground_amsl_m(ground, north_m, east_m)
    return north_m, east_m, -alt_m - (0.0 if _frame(item) == mav.MAV_FRAME_GLOBAL else local.alt_amsl_m)
