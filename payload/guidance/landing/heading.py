"""Which way to face: into the wind, as nearly as keeps the aircraft's shadow out of view."""

import math

import numpy as np

from payload.geometry.lens import Lens
from payload.geometry.rotations import from_euler, from_rotation_vector
from payload.geometry.sun import towards_sun_ned
from payload.guidance.task import Situation
from payload.records.arrays import Array
from payload.records.telemetry import UtcTime
from payload.vision.change.ground_view import OwnShadow

HOVER_M_S = 0.7
LEAN_LAG_S = 3.0
CALM_LEAN = 0.02  # the tangent of the tilt
CALM_M_S = 1.0
PLAUSIBLE_UTC_S = (1.6e9, 4.1e9)  # 2020 to 2100: autopilots do report other centuries
SHADOW_MARGIN = 0.1  # of the image's shorter side, for gusts
TURNS_DEG = sorted(range(-175, 181, 5), key=abs)
MAX_GLIDE_SLOPE = 1.0
TILT_ERROR_RAD, HEADING_ERROR_RAD = 0.04, 0.07  # by which the shadow may be out of its predicted position


class Weather:
    """The wind and the sun. Few copters report a wind, but all lean into it when they hover."""

    def __init__(self) -> None:
        self.lean_ne = np.zeros(2)  # the tangent of the tilt, pointing upwind
        self.hovered_s = 0.0
        self._utc: UtcTime | None = None
        self._now_s = -math.inf

    def hear(self, situation: Situation) -> None:
        elapsed_s, self._now_s = min(situation.now_s - self._now_s, 0.5), situation.now_s
        for record in situation.telemetry:
            if isinstance(record, UtcTime) and PLAUSIBLE_UTC_S[0] < record.utc_s < PLAUSIBLE_UTC_S[1]:
                self._utc = record
        vehicle = situation.vehicle
        if vehicle is None or vehicle.on_ground or math.hypot(*vehicle.velocity_ned_m_s[:2]) > HOVER_M_S:
            self.hovered_s = 0.0
        elif elapsed_s > 0:
            self.hovered_s += elapsed_s
            down = from_euler(*vehicle.attitude_rad)[:, 2]
            lean_ne = -down[:2] / max(down[2], 0.5)
            self.lean_ne += (lean_ne - self.lean_ne) * elapsed_s / min(self.hovered_s, LEAN_LAG_S)

    def upwind_rad(self, situation: Situation) -> float | None:
        """None in calm air."""
        wind = situation.vehicle.wind_ne_m_s if situation.vehicle else None
        if wind is not None and math.hypot(*wind) > CALM_M_S:
            return math.atan2(-wind[1], -wind[0])
        north, east = self.lean_ne.tolist()
        return math.atan2(east, north) if math.hypot(north, east) > CALM_LEAN else None

    def sun_ned(self, situation: Situation) -> Array | None:
        """None when the time is not known."""
        if self._utc is None:
            return None
        utc_s = self._utc.utc_s + situation.now_s - self._utc.received_s
        return towards_sun_ned(utc_s, situation.local.lat_deg, situation.local.lon_deg)

    def own_shadow(self, situation: Situation, radius_m: float) -> OwnShadow | None:
        sun_ned = self.sun_ned(situation)
        if sun_ned is None or sun_ned[2] >= 0:
            return None
        return OwnShadow(sun_ned, radius_m, TILT_ERROR_RAD + HEADING_ERROR_RAD * math.hypot(*sun_ned[:2]))


def hover_attitude(lean_ne: Array, heading_rad: float) -> Array:
    north, east = lean_ne.tolist()
    lean = math.hypot(north, east)
    per_unit = math.atan(lean) / lean if lean else 0.0
    return from_rotation_vector((east * per_unit, -north * per_unit, 0.0)) @ from_euler(0.0, 0.0, heading_rad)


def choose_heading(
    wanted_rad: float, sun_ned: Array | None, lean_ne: Array, lens: Lens, body_from_camera: Array
) -> float:
    """The nearest heading with the shadow out of view. Under a high sun there is none, so the wanted one."""
    if sun_ned is None or sun_ned[2] >= 0:
        return wanted_rad
    for turn_deg in TURNS_DEG:
        heading_rad = wanted_rad + math.radians(turn_deg)
        shadow_px = lens.project(-sun_ned @ hover_attitude(lean_ne, heading_rad) @ body_from_camera)
        if not lens.contains(shadow_px, -SHADOW_MARGIN * min(lens.width, lens.height)):
            return heading_rad
    return wanted_rad


def camera_slope_ne(lean_ne: Array, heading_rad: float, body_from_camera: Array) -> Array:
    """How far north and east the camera's axis runs for each metre down, in a hover."""
    axis = hover_attitude(lean_ne, heading_rad) @ body_from_camera[:, 2]
    return axis[:2] / max(axis[2], math.hypot(*axis[:2]) / MAX_GLIDE_SLOPE)
