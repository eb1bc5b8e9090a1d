"""The observation path in closed loop through MAVLink, beside the best loiter circle and figure of eight.

The patterns get every advantage. They are searched for this wind and camera, are told where the marker truly
is, start on their line, and are flown with bank commands, as the autopilot's own loiter could not hold them.
"""

import cmath
import math
from collections.abc import Callable
from dataclasses import replace
from functools import cache
from typing import NamedTuple

import numpy as np

from payload.geometry.footprint import in_view
from payload.geometry.lens import Lens
from payload.geometry.rotations import body_from_camera
from payload.guidance.watch.follower import banked
from payload.guidance.watch.motion import Limits, PlaneState
from payload.records.arrays import Array, Vec3
from payload.records.step import StepResult
from payload.records.telemetry import Order
from payload.settings import Settings
from payload.sim.aircraft.modes import Mode
from payload.sim.flight import Flight
from payload.sim.scenario import Scenario
from payload.studies.experiments.search import ERRORS
from payload.studies.study import Case, Figure, Study, Trial
from payload.studies.support.patterns import PatternPilot, Patterns

SETTLE_S = 5.0  # before a pattern's time counts
FIND_WITHIN_S = 60.0
SEARCH_S, GENERATIONS, POPULATION = 150.0, 70, 25  # the population is for each parameter
LENS = Lens.ideal(640, 480, math.radians(60.0))
LIMITS = Limits.of(Settings().vehicle)
TRIM_PITCH_RAD = 0.05
SHAPES: dict[str, Callable[[Array], Patterns]] = {"circle": Patterns.circles, "eight": Patterns.eights}


class Conditions(NamedTuple):
    wind_m_s: float
    gust_sigma_m_s: float
    height_m: float
    mount_deg: Vec3
    seconds: float
    target_m_s: float
    turn_share: float = 1.0
    px4_airspeed_m_s: float | None = None  # if given, the autopilot is PX4, which holds this one airspeed


def run(trial: Trial) -> dict[str, float]:
    conditions = Conditions(**{**trial.parameters, "mount_deg": tuple(trial.parameters["mount_deg"])})
    downwind = cmath.rect(1.0, np.random.default_rng(trial.seed).uniform(0, math.tau))
    measured = fly_planner(trial.seed, conditions, downwind)
    if not conditions.target_m_s and conditions.turn_share == 1 and not conditions.px4_airspeed_m_s:
        measured |= {shape: fly_pattern(trial.seed, conditions, downwind, shape) for shape in SHAPES}
        measured["lead_points"] = 100 * (measured["planner"] - max(measured[shape] for shape in SHAPES))
    return measured


def fly_planner(seed: int, conditions: Conditions, downwind: complex) -> dict[str, float]:
    """It finds the marker on a first pass, and watches its own estimate. The time counts from the order."""
    axis = body_from_camera(conditions.mount_deg)[:, 2]
    start_m = -150 - conditions.height_m * complex(axis[0], axis[1]) / max(axis[2], 0.3)
    flight = _flight(
        seed, conditions, downwind, start_m, 0.0, {"waypoints": [(500, start_m.imag, conditions.height_m)]}
    )
    flight.run(lambda flight, result: bool(result.targets) or flight.now_s > FIND_WITHIN_S)
    flight.sim.set_mode(Mode.GUIDED)
    for _ in range(round(flight.settings.loop.rate_hz / 2)):
        flight.step()
    flight.sim.order(Order.WATCH)
    seen, withheld = [], 0
    for _ in range(round(conditions.seconds * flight.settings.loop.rate_hz)):
        withheld += len(flight.step().withheld)
        seen.append(is_in_view(flight))
    return {"planner": float(np.mean(seen)), "withheld": withheld}


def fly_pattern(seed: int, conditions: Conditions, downwind: complex, shape: str) -> float:
    """The pattern was found for a wind to the north, so it is flown in a frame turned with the wind."""
    patterns = SHAPES[shape](
        best_parameters(shape, conditions.wind_m_s, conditions.height_m, conditions.mount_deg)
    )
    pilot, turn_rad = PatternPilot(patterns, LIMITS, conditions.wind_m_s), cmath.phase(downwind)
    airspeed_m_s, course_rad = float(patterns.airspeeds_m_s[0]), patterns.courses_rad[0, 0] + turn_rad
    aircraft = {"mode": "guided", "loiter_radius_m": 2000}
    flight = _flight(seed, conditions, downwind, patterns.places_m[0, 0] * downwind, course_rad, aircraft)
    seen = []

    def steer(flight: Flight, result: StepResult) -> bool:
        if vehicle := result.vehicle:
            place_m = complex(*flight.local.to_ne(vehicle.lat_deg, vehicle.lon_deg))
            velocity_m_s, heading_rad = complex(*vehicle.velocity_ned_m_s[:2]), vehicle.attitude_rad[2]
            bank_rad = pilot.bank_rad(place_m / downwind, heading_rad - turn_rad, velocity_m_s / downwind)[0]
            alt_amsl_m = vehicle.home_alt_amsl_m + conditions.height_m
            turn = banked(vehicle.measured_s, heading_rad, airspeed_m_s, float(bank_rad), alt_amsl_m)
            flight.session.submit([turn], flight.now_s)
        if flight.now_s > SETTLE_S:
            seen.append(is_in_view(flight))
        return flight.now_s >= SETTLE_S + conditions.seconds

    flight.run(steer)
    return float(np.mean(seen))


def is_in_view(flight: Flight) -> bool:
    """The first marker's true position, through the true camera."""
    pose, lens = flight.sim.camera.pose_at(flight.now_s), flight.assets.lens
    north_m, east_m = flight.markers[0].position_ne_m(flight.now_s)
    marker_ned_m = np.array([north_m, east_m, -flight.sim.scene.ground_amsl_m(north_m, east_m)])
    return in_view(lens, pose, marker_ned_m)


@cache
def best_parameters(shape: str, wind_m_s: float, height_m: float, mount_deg: Vec3) -> Array:
    """By differential evolution over every parameter of the shape."""
    from scipy.optimize import differential_evolution

    def unseen_share(parameters: Array) -> Array:
        states = PatternPilot(SHAPES[shape](parameters), LIMITS, wind_m_s).rehearse(SEARCH_S)
        return 1 - LENS.contains(
            LENS.project(_rays_body(states, height_m) @ body_from_camera(mount_deg))
        ).mean(axis=0)

    centre_m, airspeeds_m_s = (
        (-1.5 * height_m, 1.5 * height_m),
        (LIMITS.min_airspeed_m_s, LIMITS.max_airspeed_m_s),
    )
    bounds = [centre_m, centre_m, (LIMITS.turn_radius_m, 2 * height_m), airspeeds_m_s]
    bounds += [(0, math.pi), (1, 3), (-1, 1)] if shape == "eight" else [(-1, 1)]
    found = differential_evolution(
        unseen_share,
        bounds,
        maxiter=GENERATIONS,
        popsize=POPULATION,
        seed=0,
        tol=0,
        polish=False,
        vectorized=True,
        updating="deferred",
    )
    return found.x[:, None]


def _rays_body(states: PlaneState, height_m: float) -> Array:
    level_m = -states.place_m * np.exp(-1j * states.heading_rad)
    pitched_m = (level_m.real + 1j * height_m) * cmath.rect(1.0, TRIM_PITCH_RAD)
    rolled_m = (level_m.imag + 1j * pitched_m.imag) * np.exp(-1j * states.bank_rad)
    return np.stack([pitched_m.real, rolled_m.real, rolled_m.imag], axis=-1)


def _flight(
    seed: int, conditions: Conditions, downwind: complex, start_m: complex, course_rad: float, aircraft: dict
) -> Flight:
    wind_m_s = conditions.wind_m_s * downwind
    start: dict[str, object] = {
        "start_ne_m": (start_m.real, start_m.imag),
        "heading_deg": math.degrees(course_rad) % 360,
    }
    if conditions.px4_airspeed_m_s:
        start |= {"autopilot": "px4", "speed_m_s": conditions.px4_airspeed_m_s}
    scenario = {
        "seed": seed,
        "duration_s": 7200,
        "aircraft": {
            "height_m": conditions.height_m,
            "turn_share": conditions.turn_share,
            **start,
            **aircraft,
        },
        "wind": {
            "velocity_ne_m_s": (wind_m_s.real, wind_m_s.imag),
            "gust_sigma_m_s": conditions.gust_sigma_m_s,
        },
        "camera": {"frames": "blobs", "rate_hz": 5},
        "errors": ERRORS,
        "markers": [
            {"north_m": 0, "east_m": 0, "colour": "red", "velocity_ne_m_s": (conditions.target_m_s, 0)}
        ],
    }
    settings = {
        "camera": {"width": LENS.width, "height": LENS.height, "fps": 5, "mount_deg": conditions.mount_deg},
        "detect": {"colours": ["red"]},
        "loop": {"rate_hz": 10},
        "link": {"attitude_hz": 20, "position_hz": 10, "timesync_hz": 1},
        "guidance": {"enabled": True, "fence_radius_m": 3000},
    }
    return Flight(Scenario.model_validate(scenario), Settings.model_validate(settings))


DOWNWARD = Conditions(4.0, 0.8, 100.0, (0.0, -90.0, 0.0), 240.0, 0.0)._asdict()
PLANNER = (
    Figure("planner's share of time in view", "planner", "mean", at_least=0.5),
    Figure("planner's worst share", "planner", "min"),
    Figure("requests withheld", "withheld", "sum", at_most=0),
)
# Even with no gusts or lags it is in view under half the time.
SLIPPING = (replace(PLANNER[0], at_least=None), *PLANNER[1:])
PATTERNS = (
    Figure("best circle's share", "circle", "mean"),
    Figure("best figure of eight's share", "eight", "mean"),
    Figure("least lead over both, in points", "lead_points", "min", at_least=0),
)
STUDY = Study(
    summary="A plane watches a marker through MAVLink, beside the best circle and figure of eight",
    seeds=10,
    cases=(
        Case("downward", DOWNWARD, PLANNER + PATTERNS),
        Case("slipping", DOWNWARD | {"turn_share": 0.67}, SLIPPING),
        Case("px4", DOWNWARD | {"px4_airspeed_m_s": 12.5}, PLANNER),
        Case("moving", DOWNWARD | {"target_m_s": 2.0}, PLANNER),
    ),
    run=run,
)
