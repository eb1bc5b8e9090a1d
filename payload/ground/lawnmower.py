"""The lawnmower as a mission, planned before the flight."""

import cmath
from dataclasses import dataclass

import numpy as np

from payload.adapters.assets import load_assets
from payload.adapters.mavlink.mission import Mission, waypoint_item
from payload.errors import InputError
from payload.estimation.aircraft.ground_surface import GroundSurface
from payload.estimation.search.map import SearchMap
from payload.estimation.search.search import is_near
from payload.geometry.area import Alignment
from payload.geometry.local_frame import LocalFrame
from payload.guidance.gate import loiter_radius_m
from payload.guidance.keep_out import with_room
from payload.guidance.search.airspace import Airspace
from payload.guidance.search.dubins import Pose
from payload.guidance.search.lanes import Lanes
from payload.guidance.search.sweep import Sweep
from payload.guidance.search.waypoints import lawnmower_waypoints
from payload.records.requests import Waypoint
from payload.records.telemetry import Home
from payload.settings import Settings
from payload.stages.tasking import bounds_of

HOME_ALTITUDES_M = (-500.0, 9000.0)


@dataclass(frozen=True, slots=True)
class Lawnmower:
    mission: Mission
    sweep: Sweep
    spacing_m: float
    reachable_share: float


def plan_lawnmower(settings: Settings, home: Waypoint) -> Lawnmower:
    assets, local = load_assets(settings), LocalFrame(home.lat_deg, home.lon_deg, home.alt_amsl_m)
    if (area := assets.search_area) is None:
        raise InputError("search.area is not set; give --config with a settings file that names the area")
    if not (abs(home.lat_deg) <= 90 and is_near(area, local)):
        raise InputError("home is not near the search area; give its latitude first")
    if not HOME_ALTITUDES_M[0] <= home.alt_amsl_m <= HOME_ALTITUDES_M[1]:
        raise InputError(f"home cannot be {home.alt_amsl_m:g} m above sea level")
    surface = GroundSurface(assets.terrain, local)
    surface.hear_home(Home(0.0, home.lat_deg, home.lon_deg, home.alt_amsl_m))
    sweep = Sweep.from_settings(settings, assets.lens)
    fence, limits = bounds_of(settings, assets).fence(local, (0.0, 0.0)), settings.vehicle
    fence = with_room(fence, limits, sweep.speed_m_s, None, loiter_radius_m(limits))
    airspace = Airspace(fence, surface.ground, sweep)
    snapshot, alignment = SearchMap(settings, area, assets.lens).snapshot(), Alignment(area, local)
    lanes = Lanes(
        settings.search.model_copy(update={"path": "lawnmower"}), snapshot, alignment, airspace, (0, 1)
    )
    start = Pose(0j, cmath.phase(complex(*alignment.to_local(np.zeros(2)))))
    waypoints = lawnmower_waypoints(lanes, snapshot, start, local)
    mission = Mission(tuple(map(waypoint_item, waypoints)), home)
    return Lawnmower(mission, airspace.sweep, lanes.spacing_m, lanes.reachable_share)
