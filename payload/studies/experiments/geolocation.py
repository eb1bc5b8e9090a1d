"""How well a marker is located from two passes, and whether its ellipse tells the truth."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any, TypeGuard

import numpy as np

from payload.records.requests import Request, Severity, StatusText
from payload.records.step import StepResult
from payload.settings import Settings
from payload.sim.finds import JudgedFind
from payload.sim.flight import Flight
from payload.sim.scenario import Scenario
from payload.studies.study import Case, Figure, Study, Trial

RUN_IN_M, RUN_OUT_M = 130.0, 110.0
FRAME_RATE_HZ = 10.0
GLITCH_LASTS_S = (2.0, 40.0)


@dataclass(frozen=True)
class Conditions:
    """The payload is never told the constant errors, and the standard deviations only if `declared`."""

    height_m: float = 80.0
    speed_m_s: float = 16.0
    passes_apart_deg: float = 120.0
    wind_m_s: float = 0.0
    target_speed_m_s: float = 0.0
    rendered: bool = False

    position_delay_s: float = 0.43
    mount_deg: float = 1.5  # about each axis
    height_bias_m: float = 2.0

    position_sigma_m: float = 0.8
    height_sigma_m: float = 0.8
    timing_sigma_s: float = 0.0
    roll_sigma_deg: float = 0.5
    pitch_sigma_deg: float = 0.5
    yaw_sigma_deg: float = 1.5
    position_correlation_s: float = 60.0
    timing_correlation_s: float = 1.0
    attitude_correlation_s: float = 5.0
    declared_delay_sigma_s: float = Settings().locate.position_delay_sigma_s
    declared: bool = True  # otherwise the payload keeps its default settings

    # Each of these is drawn evenly from its range, flight by flight.
    attitude_scale: tuple[float, float] = (1.0, 1.0)  # multiplies the roll, pitch and yaw noise
    gps_scale: tuple[float, float] = (1.0, 1.0)  # multiplies the position and height noise
    heading_deg: tuple[float, float] = (0.0, 0.0)  # a constant compass error, to either side
    glitch_m: tuple[float, float] = (0.0, 0.0)  # a jump of the GPS position that begins during a pass
    stated_accuracy: float = 1.0  # the receiver's stated error over its true one

    stamp_jitter_s: float = 0.003
    pixel_sigma_px: float = 0.5
    missed_share: float = 0.05
    false_per_frame: float = 0.0

    @property
    def wandering(self) -> dict[str, float]:
        names = set(Settings().locate.model_dump()) - {"position_delay_s", "height_bias_m", "pixel_sigma_px"}
        return {name: value for name, value in vars(self).items() if name in names}


def run(trial: Trial) -> dict[str, float]:
    flight = prepare(trial)
    warnings: list[str] = []

    def watch(flown: Flight, result: StepResult) -> bool:
        warnings.extend(request.text for request in result.requests if is_warning(request))
        return flown.sim.autopilot.mission_done

    flight.run(watch).pipeline.finish(flight.now_s)
    return measure(flight.finds(), warnings)


def prepare(trial: Trial) -> Flight:
    conditions, rng = Conditions(**trial.parameters), np.random.default_rng(trial.seed)
    declared = conditions.wandering | {"position_delay_sigma_s": conditions.declared_delay_sigma_s}
    locate = declared if conditions.declared else {}
    settings = Settings.model_validate({"loop": {"rate_hz": FRAME_RATE_HZ}, "locate": locate})
    return Flight(two_passes(conditions, trial.seed, rng), settings)


def measure(finds: Sequence[JudgedFind], warnings: Sequence[str]) -> dict[str, float]:
    measured = {
        "one_target": float(len(finds) == 1),
        "one_still_target": float(len(finds) == 1 and not finds[0].target.moving),
        "warned": float(bool(warnings)),
        "compass_warned": float(any(text.startswith("Compass") for text in warnings)),
        "gps_warned": float(any(text.startswith("GPS") for text in warnings)),
    }
    if not finds:
        return measured | {"error_m": math.inf, "inside": 0.0, "velocity_error_m_s": math.inf}
    find = max(finds, key=lambda found: found.target.sightings)  # as a user would choose, blind to the truth
    return measured | {
        "error_m": find.error_m,
        "inside": float(find.inside_ellipse),
        "velocity_error_m_s": math.dist(find.target.velocity_ne_m_s, find.marker.velocity_ne_m_s),
    }


def is_warning(request: Request) -> TypeGuard[StatusText]:
    return isinstance(request, StatusText) and request.severity <= Severity.WARNING


def two_passes(conditions: Conditions, seed: int, rng: np.random.Generator) -> Scenario:
    def towards(length: float) -> complex:  # north is the real part
        return length * complex(np.exp(1j * rng.uniform(0, math.tau)))

    def signed(size: float) -> float:
        return size * float(rng.choice((-1, 1)))

    drift, wind = towards(conditions.target_speed_m_s), towards(conditions.wind_m_s)
    first = towards(1.0)
    second = first * complex(np.exp(1j * math.radians(signed(conditions.passes_apart_deg))))
    route = _route(first, second, drift, wind, conditions.speed_m_s)
    marker = towards(rng.uniform(0, 0.1 * conditions.height_m))
    errors: dict[str, Any] = conditions.wandering | {
        name: getattr(conditions, name)
        for name in (
            "position_delay_s",
            "stamp_jitter_s",
            "pixel_sigma_px",
            "missed_share",
            "false_per_frame",
        )
    }
    errors |= {
        "mount_deg": [signed(conditions.mount_deg) for _ in range(3)],
        "height_bias_m": signed(conditions.height_bias_m),
        "yaw_correlation_s": conditions.attitude_correlation_s,
        "stated_accuracy": conditions.stated_accuracy,
        "heading_deg": signed(rng.uniform(*conditions.heading_deg)),
        "glitch_ne_m": _ne(towards(rng.uniform(*conditions.glitch_m))),
    }
    for names, scale in (
        (("roll_sigma_deg", "pitch_sigma_deg", "yaw_sigma_deg"), rng.uniform(*conditions.attitude_scale)),
        (("position_sigma_m", "height_sigma_m"), rng.uniform(*conditions.gps_scale)),
    ):
        errors |= {name: scale * errors[name] for name in names}
    route_s = np.abs(np.diff(route)).sum() / conditions.speed_m_s
    over_marker_s = rng.choice((RUN_IN_M / conditions.speed_m_s, route_s - RUN_OUT_M / conditions.speed_m_s))
    glitch = {"at_s": over_marker_s + rng.uniform(-4, 2), "for_s": rng.uniform(*GLITCH_LASTS_S)}
    return Scenario.model_validate(
        {
            "seed": seed,
            "duration_s": 240,
            "aircraft": {
                "start_ne_m": _ne(route[0]),
                "height_m": conditions.height_m,
                "speed_m_s": conditions.speed_m_s,
                "max_airspeed_m_s": conditions.speed_m_s + 6,
                "waypoints": [(*_ne(corner), conditions.height_m) for corner in route[1:]],
            },
            "wind": {"velocity_ne_m_s": _ne(wind), "gust_sigma_m_s": 0.25 * conditions.wind_m_s},
            "errors": errors,
            "events": [glitch | {"fault": "gps_glitch"}] if max(conditions.glitch_m) else [],
            "camera": {"frames": "rendered" if conditions.rendered else "blobs", "rate_hz": FRAME_RATE_HZ},
            "markers": [{"north_m": marker.real, "east_m": marker.imag, "velocity_ne_m_s": _ne(drift)}],
        }
    )


def _route(first: complex, second: complex, drift: complex, wind: complex, speed_m_s: float) -> list[complex]:
    """Two straight passes, each through the place that the marker will have reached."""

    def seconds(start: complex, end: complex) -> float:
        tailwind_m_s = (wind * (end - start).conjugate()).real / abs(end - start)
        return abs(end - start) / (speed_m_s + tailwind_m_s)

    over_first = drift * seconds(0, RUN_IN_M * first)
    start, out = over_first - RUN_IN_M * first, over_first + RUN_OUT_M * first
    over_second = over_first
    for _ in range(4):
        lined_up = over_second - 1.5 * RUN_IN_M * second
        over_second = drift * (seconds(start, out) + seconds(out, lined_up) + seconds(lined_up, over_second))
    return [start, out, lined_up, over_second + RUN_OUT_M * second]


def _ne(place: complex) -> tuple[float, float]:
    return place.real, place.imag


def _case(name: str, conditions: Conditions, median_m: float | None) -> Case:
    honest = (None, None) if median_m is None else (0.90, 0.99)
    figures = (
        Figure("error, median (m)", "error_m", "median", at_most=median_m),
        Figure("error, 95th percentile (m)", "error_m", "p95"),
        Figure("95% ellipse holds the marker", "inside", "share", *honest),
        Figure("exactly one target confirmed", "one_target", "share"),
        Figure("a warning was given", "warned", "share"),
    )
    return Case(name, vars(conditions), figures)


def _undeclared_case(name: str, conditions: Conditions, warning: Figure) -> Case:
    """The payload has its default settings, and only the receiver's stated accuracy to go by."""
    figures = (
        Figure("error, median (m)", "error_m", "median"),
        Figure("95% ellipse holds the marker", "inside", "share", 0.90, 0.99 if name == "noisy" else None),
        Figure("exactly one still target", "one_still_target", "share", at_least=0.95),
        warning,
    )
    return Case(name, vars(replace(conditions, declared=False)), figures)


STANDARD = Conditions()
RTK = replace(
    STANDARD,
    position_sigma_m=0.03,
    height_sigma_m=0.03,
    roll_sigma_deg=0.2,
    pitch_sigma_deg=0.2,
    yaw_sigma_deg=0.7,
)
# Kim's Table I. His 13.6 m forward error comes from timing, part constant and part wandering.
KIM_TIMING_S = math.sqrt(13.6**2 - 2.9**2) / STANDARD.speed_m_s
KIM = replace(
    STANDARD,
    declared_delay_sigma_s=KIM_TIMING_S,
    position_delay_s=KIM_TIMING_S * math.sqrt(0.75),
    timing_sigma_s=KIM_TIMING_S * math.sqrt(0.25),
    position_sigma_m=2.9,
    height_sigma_m=4.5,
    roll_sigma_deg=2.5,
    pitch_sigma_deg=1.9,
    yaw_sigma_deg=3.1,
    mount_deg=0.0,
    height_bias_m=0.0,
    missed_share=0.08,
    false_per_frame=0.1,
)
MOVING_FIGURES = (
    Figure("velocity error, median (m/s)", "velocity_error_m_s", "median", at_most=0.5),
    Figure("velocity error, 95th percentile (m/s)", "velocity_error_m_s", "p95"),
    Figure("95% ellipse holds the marker", "inside", "share"),
    Figure("exactly one target confirmed", "one_target", "share"),
)

STUDY = Study(
    summary="A plane locates a marker from two passes, with late positions and a crooked mount",
    seeds=200,
    cases=(
        _case("standard", STANDARD, 1.3),
        _case("rtk", RTK, 0.3),
        _case("kim", KIM, 5.0),
        _case("windy", replace(STANDARD, wind_m_s=4.0), None),
        Case("moving", vars(replace(STANDARD, target_speed_m_s=3.0)), MOVING_FIGURES),
        _undeclared_case(
            "noisy",
            replace(STANDARD, attitude_scale=(0.5, 3.0), gps_scale=(0.5, 3.0)),
            Figure("a warning was given", "warned", "share"),
        ),
        _undeclared_case(
            "compass",
            replace(STANDARD, heading_deg=(10.0, 45.0)),
            Figure("a warning names the compass", "compass_warned", "share"),
        ),
        _undeclared_case(
            "glitch",
            replace(STANDARD, glitch_m=(5.0, 40.0)),
            Figure("a warning names the GPS", "gps_warned", "share"),
        ),
    ),
    run=run,
)
