"""How high and fast to fly, and the strip of ground that one pass then searches."""

import math
from dataclasses import dataclass

import numpy as np

from payload.errors import InputError
from payload.estimation.search.detection import DetectionModel
from payload.geometry.footprint import pixels_per_m2
from payload.geometry.gravity import GRAVITY_M_S2
from payload.geometry.ground import FlatGround
from payload.geometry.lens import Lens
from payload.geometry.pose import CameraPose
from payload.geometry.rotations import body_from_camera
from payload.guidance.gate import loiter_radius_m
from payload.records.arrays import Vec2
from payload.settings import Settings

HEIGHT_SLACK = 0.15  # of each height limit, left for following the terrain
BANK_SHARE = 0.9  # the rest of the bank corrects errors
LEAST_WIND_SHARE = 0.15  # of the airspeed, allowed for even in a calm
TRACKING_M = {"plane": 15.0, "copter": 5.0}
HEIGHTS_TRIED = 12
LATTICE = 65
NEARLY_WIDEST = 0.97


@dataclass(frozen=True, slots=True)
class Sweep:
    height_m: float
    speed_m_s: float
    spacing_m: float
    offset_m: Vec2  # of the strip's middle, ahead of the aircraft and to its right
    chance: float  # of a detection where the resolution is just as needed
    turn_radius_m: float  # 0 for a copter
    keep_m: float  # from the fence: a plane left to itself must have room to circle
    climb_m_s: float
    descent_m_s: float
    heights_m: Vec2  # the least and the most that guidance allows

    @classmethod
    def from_settings(cls, settings: Settings, lens: Lens) -> "Sweep":
        search, vehicle, guidance = settings.search, settings.vehicle, settings.guidance
        is_plane, speed_m_s = vehicle.kind == "plane", _speed_m_s(settings)
        strips = [(height_m, *_strip(settings, lens, height_m)) for height_m in _heights_m(settings)]
        widest_m = max(width_m for _, width_m, _ in strips)
        if not widest_m:
            raise InputError(
                f"from {strips[0][0]:.0f} m the camera sees no ground at search.needed_px for long enough "
                "to confirm a target; fly lower or slower, or check search.target_size_m"
            )
        height_m, width_m, offset_m = next(strip for strip in strips if strip[1] >= NEARLY_WIDEST * widest_m)
        return cls(
            height_m=height_m,
            speed_m_s=speed_m_s,
            spacing_m=max(width_m * (1 - search.overlap), search.cell_m),
            offset_m=offset_m,
            chance=float(
                DetectionModel.from_settings(search).chance(search.target_size_m / search.needed_px)
            ),
            turn_radius_m=turn_radius_m(settings, 0.0),
            keep_m=TRACKING_M[vehicle.kind] + (loiter_radius_m(vehicle) if is_plane else 0.0),
            climb_m_s=vehicle.max_climb_m_s,
            descent_m_s=vehicle.max_descent_m_s,
            heights_m=(guidance.min_clearance_m, guidance.max_height_m),
        )


def turn_radius_m(settings: Settings, wind_m_s: float) -> float:
    """Over the ground, so it is the downwind part of a turn that sets it."""
    if settings.vehicle.kind != "plane":
        return 0.0
    airspeed_m_s, bank_rad = _speed_m_s(settings), BANK_SHARE * math.radians(settings.vehicle.max_bank_deg)
    fastest_m_s = airspeed_m_s + max(wind_m_s, LEAST_WIND_SHARE * airspeed_m_s)
    return fastest_m_s**2 / (GRAVITY_M_S2 * math.tan(bank_rad))


def _speed_m_s(settings: Settings) -> float:
    vehicle, wanted_m_s = settings.vehicle, settings.search.speed_m_s
    is_plane = vehicle.kind == "plane"
    least, most = (
        (vehicle.min_airspeed_m_s, vehicle.max_airspeed_m_s) if is_plane else (0, vehicle.max_speed_m_s)
    )
    if wanted_m_s is not None and not least <= wanted_m_s <= most:
        raise InputError(f"search.speed_m_s must be from {least:g} to {most:g}, the limits under [vehicle]")
    return wanted_m_s or vehicle.cruise_m_s


def _heights_m(settings: Settings) -> list[float]:
    """Those to choose from, lowest first."""
    least_m, most_m = settings.guidance.min_clearance_m, settings.guidance.max_height_m
    wanted_m = settings.search.height_m
    if not least_m < (wanted_m or (least_m + most_m) / 2) < most_m:
        raise InputError(
            f"search.height_m must lie between guidance.min_clearance_m ({least_m:g}) "
            f"and max_height_m ({most_m:g})"
        )
    if wanted_m:
        return [wanted_m]
    slack_m = HEIGHT_SLACK * (most_m - least_m)
    return np.geomspace(least_m + slack_m, most_m - slack_m, HEIGHTS_TRIED).round(1).tolist()


def _strip(settings: Settings, lens: Lens, height_m: float) -> tuple[float, Vec2]:
    """The width and middle of the ground that level flight shows finely enough, for long enough."""
    search, locate = settings.search, settings.locate
    pose = CameraPose(np.array([0.0, 0.0, -height_m]), body_from_camera(settings.camera.mount_deg))
    needed_px_per_m2, ground = (search.needed_px / search.target_size_m) ** 2, FlatGround(0.0)
    image = np.stack(np.meshgrid(*np.linspace(lens.corners_px[0], lens.corners_px[2], 33).T), axis=-1)
    points = ground.intersect(pose.position_ned_m, lens.unproject(image) @ pose.ned_from_camera.T)
    fine = points[pixels_per_m2(lens, pose, ground, image) >= needed_px_per_m2]
    if not len(fine):
        return 0.0, (0.0, 0.0)
    aheads_m, rights_m, _ = np.linspace(fine.min(axis=0), fine.max(axis=0), LATTICE).T
    lattice = np.stack(np.meshgrid(aheads_m, rights_m, [height_m], indexing="ij"), axis=-1)[:, :, 0]
    pixels = lens.project(lattice @ pose.ned_from_camera)
    good = lens.contains(pixels)
    good[good] = pixels_per_m2(lens, pose, ground, pixels[good]) >= needed_px_per_m2
    dwell_s = max(
        locate.confirm_s, locate.confirm_sightings / min(settings.camera.fps, settings.loop.rate_hz)
    )
    good &= good.sum(axis=0) * (aheads_m[1] - aheads_m[0]) >= dwell_s * _speed_m_s(settings)
    if not good.any():
        return 0.0, (0.0, 0.0)
    left_m, right_m = rights_m[good.any(axis=0)][[0, -1]].tolist()
    return right_m - left_m, (float(lattice[good][:, 0].mean()), (left_m + right_m) / 2)
