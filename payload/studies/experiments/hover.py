"""Hovering on vision with no GPS, along Rowley's axes: heading, height, template size and search size."""

import math
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from payload.estimation.navigation.vision_position import FrameUse
from payload.guidance.landing.states import LandingState
from payload.records.arrays import Array
from payload.records.step import StepResult
from payload.records.telemetry import Order
from payload.sim.flight import Flight
from payload.sim.landing_field import Conditions, Referee, make_flight, mission_of
from payload.studies.study import Case, Figure, Study, Trial

LOWEST_START_M = 12.0
SETTLE_S = 3.0
BRAKING_M = 0.5
PARAMETERS = {
    "height_m": 12.0,
    "wind_off_nose_deg": 0.0,
    "wind_m_s": 4.5,
    "gust_m_s": 1.2,
    "tilt_error_deg": 0.2,
    "template_px": 21,
    "search_px": 101,
    "seconds": 120.0,
    "width_px": 640,
}


@dataclass(slots=True, eq=False)
class _Hover:
    """A hook that pauses the landing at a height, then compares the vision position with the truth."""

    height_m: float
    seconds: float
    referee: Referee = field(default_factory=Referee)
    paused_s: float = math.inf
    errors_m: list[Array] = field(default_factory=list)
    places_m: list[Array] = field(default_factory=list)
    coherences: list[float] = field(default_factory=list)

    def __call__(self, flight: Flight, result: StepResult) -> bool:
        mission = mission_of(flight)
        over, navigator, site = self.referee(flight, result), mission.navigator, self.referee.chosen_ned_m
        descending = mission.state in (LandingState.GLIDE, LandingState.FINAL)
        if descending and self.paused_s == math.inf and navigator.height_m < self.height_m + 2 * BRAKING_M:
            flight.sim.order(Order.PAUSE)
            self.paused_s = flight.now_s
        settled = flight.now_s > self.paused_s + SETTLE_S and mission.state is LandingState.PAUSED
        if settled and mission.attempt and site is not None:
            place_m = np.subtract(flight.truth.position_ned_m, site)[:2]
            self.places_m.append(place_m)
            self.errors_m.append((navigator.position - mission.attempt.site)[:2] - place_m)
            self.coherences.append(navigator.positioner.coherence)
        return over or flight.now_s > self.paused_s + SETTLE_S + self.seconds


def run(trial: Trial) -> dict[str, float]:
    """The mount is true, so the error is all of the position from the site: nothing is subtracted."""
    given: dict[str, Any] = dict(trial.parameters)
    hover = _Hover(given.pop("height_m"), given.pop("seconds"))
    start_m = max(hover.height_m, LOWEST_START_M)
    sizes = {name: given.pop(name) for name in ("template_px", "search_px")}
    wind_from_deg = given.pop("wind_off_nose_deg")
    conditions = Conditions(start_m, wind_from_deg=wind_from_deg, mount_error_deg=0.0, boxes=0, **given)
    flight = make_flight(trial.seed, conditions, heading_deg=0.0, survey_height_m=start_m, **sizes)
    flight.run(hover)

    mission = mission_of(flight)
    if mission.state is not LandingState.PAUSED:
        return dict.fromkeys(("error_rms_m", "error_max_m", "wander_m", "coherence", "lost"), math.nan) | {
            "failed": 1
        }
    errors_m, frames = np.hypot(*np.transpose(hover.errors_m)), mission.navigator.positioner.frames
    return {
        "error_rms_m": math.sqrt(np.mean(errors_m**2)),
        "error_max_m": errors_m.max(),
        "wander_m": math.hypot(*np.std(hover.places_m, axis=0)),
        "coherence": min(filter(None, hover.coherences), default=0.0),
        "lost": frames[FrameUse.NO_MATCH] + frames[FrameUse.IMPLAUSIBLE],
        "failed": hover.referee.unstable(flight),
    }


def _case(name: str, rms_m: float | None = None, max_m: float | None = None, **changes: float) -> Case:
    figures = (
        Figure("position error, RMS, m", "error_rms_m", "rms", at_most=rms_m),
        Figure("greatest position error, m", "error_max_m", "max", at_most=max_m),
        Figure("true wander about the mean, RMS, m", "wander_m", "rms"),
        Figure("least coherence", "coherence", "min"),
        Figure("frames lost", "lost", "sum"),
        Figure("unstable or aborted", "failed", "sum", at_most=0),
    )
    return Case(name, PARAMETERS | changes, figures)


STUDY = Study(
    summary="Hovering on vision in a gusty 4.5 m/s wind, and Rowley's sweeps of heading, height and windows",
    seeds=3,
    cases=(
        _case("12m", rms_m=0.1),
        _case("true-attitude", max_m=0.1, tilt_error_deg=0.0),
        *(_case(f"wind-{angle}", wind_off_nose_deg=angle, seconds=30) for angle in (45, 90, 135, 180)),
        *(_case(f"height-{height}", height_m=height, seconds=30) for height in (2, 3, 6, 24)),
        *(_case(f"template-{size}", template_px=size, seconds=30) for size in (11, 41, 61)),
        *(_case(f"search-{size}", search_px=size, seconds=30) for size in (41, 61, 141)),
    ),
    run=run,
)
