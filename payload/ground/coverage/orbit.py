"""The circle from which a side-looking camera sees a point best."""

import itertools
import math
from dataclasses import dataclass

import numpy as np
from scipy.spatial.transform import Rotation

from payload.estimation.search.look import HIDDEN_BY_M
from payload.geometry.gravity import GRAVITY_M_S2
from payload.geometry.ground import Ground
from payload.geometry.lens import Lens
from payload.geometry.rotations import body_from_camera
from payload.records.arrays import Array, Vec2
from payload.settings import Settings

LEAST_ASIDE = math.sin(math.radians(10.0))
BEARINGS_RAD = np.linspace(0, math.tau, 24, endpoint=False)
RADII_M = np.geomspace(5.0, 2000.0, 120).round()
HEIGHTS_TRIED = 21
EDGE_MARGIN = 0.15  # of the picture's shorter side, left for gusts
STEP_M = 0.01


@dataclass(frozen=True, slots=True)
class Orbit:
    radius_m: float
    height_m: float  # above the point
    speed_m_s: float  # a plane's airspeed or a copter's ground speed
    clockwise: bool
    least_bank_deg: float
    most_bank_deg: float
    in_view_share: float  # of the time
    least_pixels_per_m2: float  # while in view

    @property
    def merit(self) -> tuple[float, float]:
        return round(self.in_view_share, 2), self.least_pixels_per_m2


def looks_aside(settings: Settings) -> bool:
    return abs(body_from_camera(settings.camera.mount_deg)[1, 2]) >= LEAST_ASIDE


def best_orbit(settings: Settings, lens: Lens, ground: Ground, wind_ne_m_s: Vec2) -> Orbit | None:
    """The best circle about the ground's origin, within the limits of bank, speed and height.

    Most time in view wins, and then the best worst-case resolution. None if no orbit shows the point.
    """
    vehicle, guidance = settings.vehicle, settings.guidance
    speeds_m_s = np.linspace(vehicle.min_airspeed_m_s, vehicle.max_airspeed_m_s, 3)
    speeds_m_s = speeds_m_s if vehicle.kind == "plane" else vehicle.max_speed_m_s * np.array([0.25, 0.5, 1.0])
    heights_m = np.linspace(max(guidance.min_clearance_m, 1.0), guidance.max_height_m, HEIGHTS_TRIED)
    circles = _Circles(settings, lens, ground, np.array(wind_ne_m_s))
    best: Orbit | None = None
    for speed_m_s, clockwise in itertools.product(speeds_m_s.tolist(), (True, False)):
        best = circles.improve(best, heights_m, speed_m_s, clockwise)
    return best


class _Circles:
    """Candidate circles. Arrays are indexed by radius, then bearing."""

    def __init__(self, settings: Settings, lens: Lens, ground: Ground, wind_ne_m_s: Array) -> None:
        self._settings, self._lens, self._ground, self._wind = settings, lens, ground, wind_ne_m_s
        self._positions_ne_m = RADII_M[:, None, None] * np.column_stack(
            [np.cos(BEARINGS_RAD), np.sin(BEARINGS_RAD)]
        )
        self._point_m = np.array([0.0, 0.0, -float(ground.height_amsl_m(0.0, 0.0))])
        under_m = ground.height_amsl_m(
            self._positions_ne_m[..., 0].copy(), self._positions_ne_m[..., 1].copy()
        )
        self._least_heights_m = under_m.max(axis=1) + self._point_m[2] + settings.guidance.min_clearance_m
        rise_north, rise_east = map(float, ground.slope(0.0, 0.0))
        self._steps_m = STEP_M * np.array([[0, 0, 0], [1, 0, -rise_north], [0, 1, -rise_east]])
        self._step_m2 = STEP_M**2 * math.hypot(1, rise_north, rise_east)

    def improve(
        self, best: Orbit | None, heights_m: Array, speed_m_s: float, clockwise: bool
    ) -> Orbit | None:
        banks, headings, dwell = self._motion(speed_m_s, 1 if clockwise else -1)
        if not np.isfinite(dwell).all():
            return best
        rolls = 0 * banks if self._settings.camera.gimbal else banks
        angles = np.stack(np.broadcast_arrays(headings, rolls), axis=-1).reshape(-1, 2)
        cameras = Rotation.from_euler("ZX", angles).as_matrix() @ body_from_camera(
            self._settings.camera.mount_deg
        )
        banks_deg = np.degrees(np.abs(banks))
        is_flyable = banks_deg.max(axis=1) <= self._settings.vehicle.max_bank_deg
        for height_m in heights_m.tolist():
            sights = -np.dstack([self._positions_ne_m, np.full(banks.shape, -height_m)])
            densities = self._densities(sights, cameras.reshape(*banks.shape, 3, 3))
            for index in np.flatnonzero(
                is_flyable & (height_m >= self._least_heights_m - 1e-6) & densities.any(axis=1)
            ):
                shape = (float(RADII_M[index]), height_m, speed_m_s, clockwise)
                banking = (float(banks_deg[index].min()), float(banks_deg[index].max()))
                if best and Orbit(*shape, *banking, *_quality(densities[index], dwell)).merit <= best.merit:
                    continue
                unhidden = densities[index] * self._unhidden(sights[index])
                orbit = Orbit(*shape, *banking, *_quality(unhidden, dwell))
                best = orbit if unhidden.any() and (best is None or orbit.merit > best.merit) else best
        return best

    def _motion(self, speed_m_s: float, sense: int) -> tuple[Array, Array, Array]:
        """Bank, heading and share of time by bearing: tan(bank) = ground speed² / (g R cos(crab))."""
        courses = BEARINGS_RAD + sense * math.pi / 2
        crabs, ground_m_s = np.zeros(len(courses)), np.full(len(courses), speed_m_s)
        if self._settings.vehicle.kind == "plane":
            tail_m_s = self._wind @ [np.cos(courses), np.sin(courses)]
            cross_m_s = self._wind @ [-np.sin(courses), np.cos(courses)]
            crabs = (
                np.arcsin(cross_m_s / speed_m_s) if math.hypot(*self._wind) < speed_m_s else crabs * np.nan
            )
            ground_m_s = speed_m_s * np.cos(crabs) + tail_m_s
        banks = sense * np.arctan(ground_m_s**2 / (GRAVITY_M_S2 * RADII_M[:, None] * np.cos(crabs)))
        return banks, courses - crabs, 1 / ground_m_s / (1 / ground_m_s).sum()

    def _densities(self, sights_m: Array, ned_from_camera: Array) -> Array:
        """0 where the point is out of view."""
        lens = self._lens
        pixels = lens.project((sights_m[..., None, :] + self._steps_m) @ ned_from_camera)
        north, east = pixels[..., 1, :] - pixels[..., 0, :], pixels[..., 2, :] - pixels[..., 0, :]
        density = (north[..., 0] * east[..., 1] - north[..., 1] * east[..., 0]) / self._step_m2
        in_view = lens.contains(pixels[..., 0, :], EDGE_MARGIN * min(lens.width, lens.height))
        return np.where(in_view & (density > 0), density, 0.0)

    def _unhidden(self, sights_m: Array) -> Array:
        hits = [self._ground.intersect(self._point_m - sight, sight[None])[0] for sight in sights_m]
        return np.linalg.norm(np.array(hits) - self._point_m, axis=1) < HIDDEN_BY_M


def _quality(densities: Array, dwell: Array) -> tuple[float, float]:
    seen = densities > 0
    return min(float(dwell[seen].sum()), 1.0), float(densities[seen].min(initial=math.inf))
