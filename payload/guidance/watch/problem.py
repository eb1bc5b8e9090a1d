"""One observation problem, and Ross's cost, which the sampling search and the collocation both minimise.

J = sum of discount(t) (w1 acceleration^2 + w2 bank^2 + w3 roll rate^2 + w4 distance + out of view)
"""

import math
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from payload.geometry.fence import Fence
from payload.guidance.gate import LOITER_POINT_S
from payload.guidance.watch.motion import ROW_S, Limits, PlaneState, PlannedPath
from payload.records.arrays import Array
from payload.settings import Settings
from payload.settings.watch import WatchSettings

LEAST_STEP_S = 0.7
REPLAN_STEPS = 2
EDGE_SOFTNESS = 0.06  # the sine of the angle over which a target fades from view
LAST_DISCOUNT = 0.5  # the far end of a path is planned again many times before it is flown
TRACKING_M = 8.0
RELIEF_CELLS = 80


@dataclass(frozen=True, slots=True)
class Design:
    """What does not change in a flight, so that the solver is built once."""

    limits: Limits
    watch: WatchSettings
    step_s: float
    banks_camera: bool  # False on a gimbal
    room_m: float  # to keep from the fence and from high ground

    @classmethod
    def of(cls, settings: Settings, loiter_radius_m: float) -> "Design":
        limits, watch = Limits.of(settings.vehicle), settings.watch
        turn_s = math.tau * limits.turn_radius_m / limits.min_airspeed_m_s
        reversal_s = 2 * limits.bank_rad / limits.roll_rate_rad_s
        step_s = (
            watch.horizon_s or max(2 * turn_s + reversal_s, LEAST_STEP_S * watch.segments)
        ) / watch.segments
        room_m = loiter_radius_m + LOITER_POINT_S * limits.min_airspeed_m_s + TRACKING_M
        return cls(limits, watch, ROW_S * round(step_s / ROW_S), not settings.camera.gimbal, room_m)

    @property
    def horizon_s(self) -> float:
        return self.step_s * self.watch.segments

    @property
    def replan_s(self) -> float:
        return REPLAN_STEPS * self.step_s

    def discount(self, ahead_s: Any) -> Any:
        return LAST_DISCOUNT ** (ahead_s / self.horizon_s)

    def effort(self, acceleration_m_s2: Any, roll_rate_rad_s: Any) -> Any:
        return (
            self.watch.acceleration_weight * (acceleration_m_s2 / self.limits.acceleration_m_s2) ** 2
            + self.watch.roll_rate_weight * (roll_rate_rad_s / self.limits.roll_rate_rad_s) ** 2
        )


class CostParameters(NamedTuple):
    """The numbers in the cost that change between solves. In the collocation they are symbols."""

    normals: Any  # four rows of the view's inward normals, in the body's axes or a gimbal's levelled ones
    pitch_rad: Any
    height_m: Any  # above the target
    scale_m: Any  # of distance
    lure_north_m: Any  # from the target to the point that the distance is taken to
    lure_east_m: Any


def running_cost(
    design: Design, sight: CostParameters, to_target_m: Any, attitude_rad: Any, maths: Any = np
) -> Any:
    """`to_target_m` is north and east, `attitude_rad` is heading and bank, and `maths` is NumPy or CasADi."""
    (north, east), (heading, bank) = to_target_m, attitude_rad
    cos, sin = maths.cos(heading), maths.sin(heading)
    ahead, right = north * cos + east * sin, east * cos - north * sin
    cos, sin = maths.cos(sight.pitch_rad), maths.sin(sight.pitch_rad)
    ahead, down = ahead * cos - sight.height_m * sin, ahead * sin + sight.height_m * cos
    if design.banks_camera:
        cos, sin = maths.cos(bank), maths.sin(bank)
        right, down = right * cos + down * sin, down * cos - right * sin
    sharpness = 1 / (EDGE_SOFTNESS * maths.sqrt(north * north + east * east + sight.height_m**2))
    margin, in_view = math.sin(math.radians(design.watch.edge_margin_deg)) / EDGE_SOFTNESS, 1.0
    for x, y, z in sight.normals:
        in_view = in_view * (0.5 + 0.5 * maths.tanh((x * ahead + y * right + z * down) * sharpness - margin))
    lure_m2 = (north + sight.lure_north_m) ** 2 + (east + sight.lure_east_m) ** 2
    distance = (
        maths.sqrt(1 + lure_m2 / sight.scale_m**2) - 1
    )  # not squared: from afar it would swamp the rest
    banking = (bank / design.limits.bank_rad) ** 2
    return 1 - in_view + design.watch.distance_weight * distance + design.watch.bank_weight * banking


@dataclass(frozen=True, slots=True, eq=False)
class Surroundings:
    """A square about the aircraft and the target."""

    corner_m: complex  # the south-west one
    side_m: float
    fence: Fence | None
    too_high: Array  # RELIEF_CELLS a side, north first: ground that is unknown or breaks the clearance


@dataclass(frozen=True, slots=True, eq=False)
class WatchProblem:
    design: Design
    start_s: float
    start: PlaneState
    wind_m_s: complex
    target_m: complex  # at `start_s`
    target_m_s: complex
    height_m: float  # above the target
    normals: Array  # as in CostParameters
    pitch_rad: float = 0.0
    surroundings: Surroundings | None = None
    previous: PlannedPath | None = None
    turn_share: float = 1.0
    sets_airspeed: bool = True  # False for an autopilot that keeps its own

    @property
    def airspeeds_m_s(self) -> tuple[float, float]:
        """The least and the most."""
        limits, now_m_s = self.design.limits, self.start.airspeed_m_s
        return (
            (limits.min_airspeed_m_s, limits.max_airspeed_m_s) if self.sets_airspeed else (now_m_s, now_m_s)
        )

    def target_at_m(self, ahead_s: Any) -> Any:
        return self.target_m + self.target_m_s * ahead_s

    def sight(self, lure_m: complex) -> CostParameters:
        scale_m = max(self.height_m, 4 * self.design.limits.turn_radius_m)
        offset_m = lure_m - self.target_m
        return CostParameters(
            self.normals.tolist(), self.pitch_rad, self.height_m, scale_m, offset_m.real, offset_m.imag
        )
