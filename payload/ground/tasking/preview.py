"""The path, time and probability of detection of a task, by the aircraft's own planner and search map.

It flies level along each planned route, from ground that is all unsearched. It knows nothing of the light,
of finds that would be revisited, of the battery or of other aircraft.
"""

import cmath
import math
from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from payload.adapters.downlink.setup import assets_of
from payload.adapters.downlink.tasking_items import SetupItem
from payload.errors import InputError
from payload.estimation.aircraft.ground_surface import GroundSurface
from payload.estimation.aircraft.posed_frame import PosedFrame
from payload.estimation.search.map import SearchMap
from payload.estimation.search.search import is_near
from payload.geometry.area import Alignment
from payload.geometry.gravity import GRAVITY_M_S2
from payload.geometry.local_frame import LocalFrame
from payload.geometry.pose import CameraPose
from payload.geometry.rotations import body_from_camera, from_euler
from payload.geometry.terrain import Terrain
from payload.guidance.gate import loiter_radius_m
from payload.guidance.keep_out import with_room
from payload.guidance.search.airspace import Airspace, Route
from payload.guidance.search.dubins import Pose
from payload.guidance.search.lanes import MOST_PASSES_FOR_A_CLUE, Lanes
from payload.guidance.search.navigator import MAX_GIVEN_UP
from payload.guidance.search.paths import plan
from payload.guidance.search.sweep import Sweep, turn_radius_m
from payload.guidance.search.waypoints import corners_of
from payload.guidance.tasking.checks import check_offered
from payload.records.arrays import Array, Vec2
from payload.records.tasking import Tasking
from payload.records.telemetry import Home
from payload.settings import Settings
from payload.stages.tasking import Prepared, bounds_of, prepare

MAX_FLIGHT_S = 4 * 3600.0
LOOKS_A_SPACING = 5
SHOWN_TOLERANCE_M = 2.0
POSITION_SIGMA_M, ANGLE_SIGMA_RAD = 2.0, math.radians(1.5)  # of a usual pose, which blurs the view's edge
TURNS_RAD = (0.0, math.pi / 2, -math.pi / 2, math.pi)
MAX_WIND_SHARE = 0.9  # of a plane's airspeed


@dataclass(frozen=True, slots=True)
class Preview:
    path_deg: tuple[Vec2, ...]
    seconds: float  # from the start to the end of the last lane
    detection_probability: float
    reachable_share: float  # of the area, given the fence, the zones and the terrain
    height_m: float
    spacing_m: float


def check(tasking: Tasking, setup: SetupItem, home_deg: Vec2 | None) -> Prepared:
    """Raises InputError for what the aircraft would refuse, apart from where it is and what it is doing."""
    assets = assets_of(setup)
    check_offered(tasking, setup.settings, bounds_of(setup.settings, assets), home_deg)
    return prepare(tasking, setup.settings, assets, trained=setup.trained_colours)


def preview(
    tasking: Tasking,
    setup: SetupItem,
    home_deg: Vec2,
    start_deg: Vec2 | None = None,
    wind_ne_m_s: Vec2 = (0.0, 0.0),
    terrain: Terrain | None = None,
    home_alt_amsl_m: float | None = None,
) -> Preview:
    """It starts at home unless told otherwise. Without `terrain` the ground is flat."""
    prepared = check(tasking, setup, home_deg)
    if home_alt_amsl_m is None:
        home_alt_amsl_m = (
            float(GroundSurface(terrain, LocalFrame(*home_deg)).ground.height_amsl_m(0.0, 0.0))
            if terrain
            else 0.0
        )
    if math.isnan(home_alt_amsl_m):
        raise InputError("the terrain file does not cover home")
    local = LocalFrame(*home_deg, home_alt_amsl_m)
    if prepared.search is None:
        raise InputError("there is no area to search")
    settings, area = prepared.settings, prepared.search.map.grid.area
    if not is_near(area, local):
        raise InputError("the area is not near the aircraft")
    surface = GroundSurface(terrain, local)
    surface.hear_home(Home(0.0, *home_deg, home_alt_amsl_m))
    sweep, limits = prepared.sweep or Sweep.from_settings(settings, setup.lens), settings.vehicle
    wind_m_s = complex(*wind_ne_m_s)
    if limits.kind == "plane" and abs(wind_m_s) > MAX_WIND_SHARE * sweep.speed_m_s:
        raise InputError(
            f"a plane at {sweep.speed_m_s:g} m/s cannot search in a wind of {abs(wind_m_s):.0f} m/s"
        )
    fence = prepared.bounds.fence(local, (0.0, 0.0))
    fence = with_room(fence, limits, sweep.speed_m_s, wind_ne_m_s, loiter_radius_m(limits))
    sweep = replace(sweep, turn_radius_m=turn_radius_m(settings, abs(wind_m_s)))
    airspace = Airspace(fence, surface.ground, sweep)
    search_map, alignment = SearchMap(_for_few_looks(settings), area, setup.lens), Alignment(area, local)
    lanes = Lanes(settings.search, search_map.snapshot(), alignment, airspace, (0, 1))
    if not lanes.reachable_share:
        raise InputError("the fence, the keep-out zones and the terrain leave none of the area to fly over")

    start_m = complex(*local.to_ne(*start_deg)) if start_deg else 0j
    start = Pose(start_m, cmath.phase(complex(*alignment.to_local(np.zeros(2))) - start_m))
    path_m, seconds, looks = [start_m], 0.0, 0
    for route in _routes(lanes, search_map, start):
        for pose in _camera_poses(route, settings, sweep, wind_m_s):
            looks += 1
            view = PosedFrame(float(looks), pose, POSITION_SIGMA_M, ANGLE_SIGMA_RAD)
            search_map.update(view, surface.ground, alignment)
        path_m += route.places_m[corners_of(route, SHOWN_TOLERANCE_M)].tolist()
        if (seconds := seconds + _flight_s(route, settings, sweep, wind_m_s)) > MAX_FLIGHT_S:
            raise InputError(f"it would take more than {MAX_FLIGHT_S / 3600:g} hours; divide the area")
    if not looks:
        raise InputError("there is no way from the aircraft to the area")
    lats_deg, lons_deg = local.to_lat_lon(np.real(path_m), np.imag(path_m))
    path_deg = tuple(zip(lats_deg.tolist(), lons_deg.tolist(), strict=True))
    probability = search_map.detection_probability
    return Preview(path_deg, seconds, probability, lanes.reachable_share, sweep.height_m, lanes.spacing_m)


def _for_few_looks(settings: Settings) -> Settings:
    """Ground counts once it is in two looks in a row. The sweep has allowed for the time to confirm."""
    locate = settings.locate.model_copy(update={"confirm_sightings": 2, "confirm_s": 0.0})
    return settings.model_copy(update={"locate": locate})


def _routes(lanes: Lanes, search_map: SearchMap, start: Pose) -> Iterator[Route]:
    """Each is planned on the map as the caller has left it, as in flight."""
    given_up = 0
    while given_up < MAX_GIVEN_UP:
        gains = lanes.gains(search_map.snapshot())
        # A plane that finds no way from its course circles, and tries again from others.
        steps = (
            plan(lanes, gains, Pose(start.place_m, start.course_rad + turn_rad)) for turn_rad in TURNS_RAD
        )
        first = next(steps)
        if first.stretch is None:
            return
        step = first if first.route else next((each for each in steps if each.route), first)
        assert step.stretch is not None
        if step.route is None:
            lanes.passes[step.stretch.bins], given_up = MOST_PASSES_FOR_A_CLUE, given_up + 1
            continue
        lanes.passes[step.stretch.bins] += 1
        start, given_up = Pose(step.route.leg.end_m, step.route.leg.course_rad), 0
        yield step.route


def _camera_poses(route: Route, settings: Settings, sweep: Sweep, wind_m_s: complex) -> Iterator[CameraPose]:
    """A copter faces along its leg. A plane points into the wind, and banks in its turns."""
    along_m = np.linspace(
        0, route.along_m[-1], math.ceil(LOOKS_A_SPACING * route.along_m[-1] / sweep.spacing_m) + 2
    )
    points_m, alts_m = (
        np.interp(along_m, route.along_m, each) for each in (route.places_m, route.alts_amsl_m)
    )
    yaws_rad, rolls_rad = np.full(len(along_m), route.leg.course_rad), np.zeros(len(along_m))
    if settings.vehicle.kind == "plane" and along_m[-1]:
        courses = np.exp(1j * np.angle(np.gradient(points_m)))
        speeds_m_s = _ground_speeds_m_s(courses, sweep.speed_m_s, wind_m_s)
        yaws_rad = np.unwrap(np.angle(speeds_m_s * courses - wind_m_s))
        turns_rad_s = np.gradient(yaws_rad, along_m) * speeds_m_s
        rolls_rad = np.arctan(turns_rad_s * sweep.speed_m_s / GRAVITY_M_S2) * (not settings.camera.gimbal)
    mount = body_from_camera(settings.camera.mount_deg)
    for point_m, alt_m, roll_rad, yaw_rad in zip(points_m, alts_m, rolls_rad, yaws_rad, strict=True):
        yield CameraPose(
            np.array([point_m.real, point_m.imag, -alt_m]), from_euler(roll_rad, 0.0, yaw_rad) @ mount
        )


def _ground_speeds_m_s(courses: Array, airspeed_m_s: float, wind_m_s: complex) -> Array:
    wind = wind_m_s / courses
    return wind.real + np.sqrt(airspeed_m_s**2 - wind.imag**2)


def _flight_s(route: Route, settings: Settings, sweep: Sweep, wind_m_s: complex) -> float:
    steps_m = np.diff(route.places_m)
    if settings.vehicle.kind == "plane":
        courses = np.exp(1j * np.angle(steps_m))
        return float((np.abs(steps_m) / _ground_speeds_m_s(courses, sweep.speed_m_s, wind_m_s)).sum())
    stop_and_start_s = sweep.speed_m_s / settings.vehicle.max_acceleration_m_s2
    return float(route.along_m[-1] / sweep.speed_m_s + stop_and_start_s)
