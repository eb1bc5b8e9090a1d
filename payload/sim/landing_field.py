"""A copter over a field of boxes, and a referee who judges its landing by the truth."""

import math
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from payload.estimation.navigation.anchor import pixel_of
from payload.guidance.landing.inspector import Inspection
from payload.guidance.landing.mission import LandingMission
from payload.guidance.landing.states import LandingState
from payload.records.arrays import Array, Vec2
from payload.records.step import StepResult
from payload.records.telemetry import Order
from payload.settings import Settings
from payload.settings.landing import LandingSettings
from payload.sim.flight import Flight
from payload.sim.scenario import Scenario
from payload.sim.world import Scene

ORDER_S = 2.0
NOON_UTC_S = 1_774_058_400.0  # at the simulator's home, on an equinox
FIELD_M = 60.0
STABLE_TILT_DEG = 30.0
STABLE_ACROSS_M_S, STABLE_DOWN_M_S = 0.5, 1.0  # at touchdown
STABLE_ERROR_M = 2.0  # by which the autopilot's position may wander from the truth while on vision


@dataclass(frozen=True, slots=True)
class Conditions:
    """An angle of None is drawn from the seed."""

    height_m: float = 30.0
    wind_m_s: float = 4.5
    gust_m_s: float = 1.2  # standard deviation on each axis
    wind_from_deg: float | None = None
    least_delay_s: float = 0.05
    most_delay_s: float = 0.25
    tilt_error_deg: float = 0.2  # the autopilot's, wandering; its heading's is five times as much
    mount_error_deg: float = 0.5  # unknown to the payload, about each axis
    boxes: int = 120
    gps_off: bool = True  # from the order on
    width_px: int = 640
    hfov_deg: float = 60.0
    rig_error_deg: float = 0.0  # the right camera is turned by up to this about each axis
    grass_sway_m: float = 0.0  # in the rotor wash


def make_settings(conditions: Conditions, approach: dict[str, Any]) -> dict[str, Any]:
    return {
        "camera": {
            "width": conditions.width_px,
            "height": conditions.width_px * 3 // 4,
            "hfov_deg": conditions.hfov_deg,
        },
        "stereo": {"baseline_m": 1.0},
        "loop": {"rate_hz": 10},
        "vehicle": {"kind": "copter"},
        "guidance": {"enabled": True},
        "approach": approach,
    }


def make_scenario(seed: int, conditions: Conditions) -> dict[str, Any]:
    rng = np.random.default_rng(seed)
    utc_s = NOON_UTC_S + rng.uniform(-4, 4) * 3600
    drawn_deg = rng.uniform(0, 360)
    upwind = math.radians(drawn_deg if conditions.wind_from_deg is None else conditions.wind_from_deg)
    wind_ne_m_s = [-conditions.wind_m_s * math.cos(upwind), -conditions.wind_m_s * math.sin(upwind)]
    return {
        "seed": seed,
        "duration_s": 240,
        "utc_s": utc_s,
        "vision_latency_s": 0.2,
        "aircraft": {
            "kind": "copter",
            "mode": "guided",
            "height_m": conditions.height_m,
            "heading_deg": rng.uniform(0, 360),
        },
        "wind": {"velocity_ne_m_s": wind_ne_m_s, "gust_sigma_m_s": conditions.gust_m_s},
        "camera": {
            "right_every": 0,
            "delivery_s": [conditions.least_delay_s, conditions.most_delay_s],
            "sensor": {"full_well_e": 10_000, "read_noise_e": 4, "auto_exposure": True},
        },
        "errors": {
            "position_sigma_m": 0.8,
            "height_sigma_m": 0.5,
            "roll_sigma_deg": conditions.tilt_error_deg,
            "pitch_sigma_deg": conditions.tilt_error_deg,
            "yaw_sigma_deg": 5 * conditions.tilt_error_deg,
            "mount_deg": rng.normal(0, conditions.mount_error_deg, 3).tolist(),
            "rig_deg": (
                conditions.rig_error_deg * np.random.default_rng((seed, 1)).uniform(-1, 1, 3)
            ).tolist(),
            "stamp_jitter_s": 0.002,
        },
        "scene": {
            "seed": seed,
            "ground": {"grass_sway_m": conditions.grass_sway_m},
            "boxes": _boxes(rng, conditions.boxes),
        },
        "events": [{"at_s": ORDER_S, "order": "land", "fault": "gps_off" if conditions.gps_off else None}],
    }


def _boxes(rng: np.random.Generator, count: int) -> list[dict[str, Any]]:
    """The first stands where the landing is ordered. Half are textured like the ground; many are low."""
    places_m = rng.uniform(-FIELD_M / 2, FIELD_M / 2, (count, 2))
    places_m[:1] /= FIELD_M / 2
    return [
        {
            "north_m": north_m,
            "east_m": east_m,
            "size_m": [*rng.uniform(0.4, 2.0, 2), 0.2 * 10 ** rng.random()],
            "yaw_deg": rng.uniform(0, 180),
            "colour": None if n % 2 else [int(rng.integers(70, 200))] * 3,
        }
        for n, (north_m, east_m) in enumerate(places_m.tolist())
    ]


def make_flight(seed: int, conditions: Conditions, **approach: Any) -> Flight:
    scenario = Scenario.model_validate(make_scenario(seed, conditions))
    return Flight(scenario, Settings.model_validate(make_settings(conditions, approach)))


def mission_of(flight: Flight) -> LandingMission:
    mission = flight.pipeline.tasks[Order.LAND]
    assert isinstance(mission, LandingMission)
    return mission


@dataclass(slots=True, eq=False)
class Referee:
    """A flight's hook. It has the right image drawn only when wanted, and stops the flight at its end."""

    chosen_ned_m: Array | None = None  # where the ground that the payload chose really is
    states: list[LandingState] = field(default_factory=list)
    greatest_tilt_deg: float = 0.0
    greatest_error_m: float = 0.0
    _finding: Inspection | None = None
    _first_error_m: Array | None = None

    def __call__(self, flight: Flight, result: StepResult) -> bool:
        mission, autopilot = mission_of(flight), flight.sim.autopilot
        flight.sim.camera.right_every = int(mission.wants_stereo)
        if self.states[-1:] != [mission.state]:
            self.states.append(mission.state)
        finding = mission.attempt.finding if mission.attempt else None
        if finding is not None and finding is not self._finding:
            self._finding, self.chosen_ned_m = finding, _true_site(flight, finding)

        roll, pitch, _ = flight.truth.attitude_rad
        tilt_deg = math.degrees(math.acos(math.cos(roll) * math.cos(pitch)))
        self.greatest_tilt_deg = max(self.greatest_tilt_deg, tilt_deg)
        if autopilot.on_vision and mission.state in (
            LandingState.GLIDE,
            LandingState.FINAL,
            LandingState.PAUSED,
        ):
            error_m = np.subtract(autopilot.estimate.position_ned_m, flight.truth.position_ned_m)[:2]
            self._first_error_m = error_m if self._first_error_m is None else self._first_error_m
            self.greatest_error_m = max(self.greatest_error_m, math.dist(error_m, self._first_error_m))
        stranded = mission.state is LandingState.REGAIN_GPS and not mission.navigator.has_gps
        return stranded or (not mission.active and mission.state is not LandingState.IDLE)

    def miss_m(self, flight: Flight) -> float:
        """From the touchdown to the chosen point; NaN without both."""
        touchdown = flight.sim.autopilot.touchdown
        if touchdown is None or self.chosen_ned_m is None:
            return math.nan
        return math.dist(touchdown.position_ned_m[:2], self.chosen_ned_m[:2])

    def on_hazard(self, flight: Flight) -> bool:
        touchdown = flight.sim.autopilot.touchdown
        return touchdown is not None and is_hazardous(
            flight.sim.scene, touchdown.position_ned_m[:2], flight.settings.landing
        )

    def unstable(self, flight: Flight) -> bool:
        touchdown = flight.sim.autopilot.touchdown
        north, east, down = touchdown.velocity_ned_m_s if touchdown else (0.0, 0.0, 0.0)
        hard = math.hypot(north, east) > STABLE_ACROSS_M_S or down > STABLE_DOWN_M_S
        return hard or self.greatest_tilt_deg > STABLE_TILT_DEG or self.greatest_error_m > STABLE_ERROR_M


def is_hazardous(scene: Scene, place_ne_m: Vec2, limits: LandingSettings) -> bool:
    """Whether the whole clear circle round a point holds moving ground, or anything beyond the limits."""
    if any(each.distance_m(*place_ne_m) < limits.clear_diameter_m / 2 for each in scene.settings.surfaces):
        return True
    disc = scene.survey_disc(*place_ne_m, limits.clear_diameter_m)
    too_rough = max(disc.obstacle_m, disc.roughness_m) > limits.max_roughness_m
    return too_rough or disc.slope_deg > limits.max_slope_deg


def _true_site(flight: Flight, finding: Inspection) -> Array:
    """The ground that the true camera saw in the pixel that was chosen."""
    assert finding.site is not None
    lens, pose = flight.assets.lens, flight.sim.camera.pose_at(finding.sight.frame.exposed_s)
    ray = pose.ned_from_camera @ lens.unproject(pixel_of(lens, finding.sight.camera, finding.site))
    point = pose.position_ned_m
    for _ in range(12):
        point = point + ray * (-flight.sim.scene.ground_amsl_m(point[0], point[1]) - point[2]) / ray[2]
    return point
