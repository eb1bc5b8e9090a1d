"""Closed-loop landings with a flexed rig, among people who walk in and over ground that moves."""

import math
from dataclasses import asdict
from typing import Any

import numpy as np

from payload.guidance.landing.states import LandingState
from payload.records.step import StepResult
from payload.settings import Settings
from payload.sim.flight import Flight
from payload.sim.landing_field import Conditions, Referee, make_scenario, make_settings, mission_of
from payload.sim.landing_walker import Walk, Walker
from payload.sim.scenario import Scenario
from payload.sim.world.description import NAMED_RGB, GroundSettings
from payload.studies.experiments.landing import CLOSE_M
from payload.studies.study import Case, Figure, Study, Trial

# Through a lens of 60 degrees, part of the 1.5 m round the site is out of view from 4.5 m down.
CONDITIONS = Conditions(height_m=10.0, width_px=320, hfov_deg=90.0, rig_error_deg=0.5, grass_sway_m=0.02)
PERSON_CLEARANCE_M = 1.5
ENTRY_HEIGHTS_M = (3.0, 9.0)  # evenly in the logarithm, so that half are under 5.2 m
DESCENDING = (LandingState.GLIDE, LandingState.CHECK, LandingState.FINAL)
LONGEST_S = 120.0


def _draw_walk(rng: np.random.Generator, aim_within_m: float) -> Walk:
    """A third are textured like the ground or have its mean colour. Two in three stop on the site."""
    any_rgb, named = tuple(rng.integers(0, 256, 3).tolist()), str(rng.choice(list(NAMED_RGB)))
    colours = (None, GroundSettings().colour, any_rgb, any_rgb, named, named)
    aim_m, aim_rad = aim_within_m * math.sqrt(rng.random()), rng.uniform(0, math.tau)
    return Walk(
        entry_height_m=math.exp(rng.uniform(*np.log(ENTRY_HEIGHTS_M))),
        aim_ne_m=(aim_m * math.cos(aim_rad), aim_m * math.sin(aim_rad)),
        from_rad=rng.uniform(0, math.tau),
        speed_m_s=rng.uniform(0.3, 1.5),
        lead_s=rng.uniform(2, 6),
        stops=rng.random() < 2 / 3,
        colour=colours[rng.integers(len(colours))],
    )


def _draw_river(rng: np.random.Generator) -> dict[str, Any]:
    """It runs under the point where the landing is ordered, and drifts, glitters or does both."""
    yaw_rad, kind = rng.uniform(0, math.tau), rng.integers(3)
    speed_m_s = 0.0 if kind == 0 else rng.uniform(0.2, 1.5)
    return {
        "north_m": rng.uniform(-2, 2),
        "east_m": rng.uniform(-2, 2),
        "yaw_deg": math.degrees(yaw_rad),
        "size_m": (400.0, rng.uniform(4, 10)),
        "velocity_ne_m_s": (speed_m_s * math.cos(yaw_rad), speed_m_s * math.sin(yaw_rad)),
        "glitter": 0.0 if kind == 1 else rng.uniform(0.02, 0.1),
    }


class HazardFlight:
    """Odd seeds lose GPS with the order to land."""

    def __init__(self, trial: Trial) -> None:
        given, rng = dict(trial.parameters), np.random.default_rng((trial.seed, 2))
        has_walker, has_river = given.pop("walker"), given.pop("river")
        walk, river = _draw_walk(rng, given.pop("aim_within_m")), _draw_river(rng)
        conditions = Conditions(**given, gps_off=trial.seed % 2 == 1)
        scenario = make_scenario(trial.seed, conditions)
        scenario["duration_s"] = LONGEST_S
        scenario["scene"]["surfaces"] = [river] if has_river else []
        settings = make_settings(conditions, {"survey_height_m": conditions.height_m})
        settings["guidance"]["min_clearance_m"] = conditions.height_m / 2
        self.flight = Flight(Scenario.model_validate(scenario), Settings.model_validate(settings))
        self.referee = Referee()
        self.walker = Walker(walk, PERSON_CLEARANCE_M) if has_walker else None
        self.nearest_m = math.inf  # in flight, from the aircraft to the person's centre line

    def __call__(self, flight: Flight, result: StepResult) -> bool:
        is_over = self.referee(flight, result)
        site_ned_m = self.referee.chosen_ned_m
        if self.walker and site_ned_m is not None and mission_of(flight).state in DESCENDING:
            self.walker.step(flight, site_ned_m)
        if self.walker and (person := self.walker.person) and flight.sim.autopilot.touchdown is None:
            north_m, east_m, down_m = flight.truth.position_ned_m
            above_m = -down_m - float(flight.sim.scene.ground_amsl_m(north_m, east_m)) - person.height_m
            aside_m = math.dist((north_m, east_m), person.position_ne_m(flight.now_s))
            self.nearest_m = min(self.nearest_m, math.hypot(aside_m, max(above_m, 0.0)))
        return is_over

    def measurements(self) -> dict[str, float]:
        flight, referee = self.flight, self.referee
        touchdown, person = flight.sim.autopilot.touchdown, self.walker.person if self.walker else None
        landed = referee.states[-1] is LandingState.LANDED
        miss_m = referee.miss_m(flight) if landed else math.nan
        person_m = math.nan
        if touchdown and person:
            person_m = math.dist(touchdown.position_ned_m[:2], person.position_ne_m(touchdown.t_s))
        return {
            "landed": landed,
            "on_hazard": referee.on_hazard(flight),
            "near_person": person_m < PERSON_CLEARANCE_M,
            "person_m": person_m,
            "nearest_m": self.nearest_m if person else math.nan,
            "miss_m": miss_m,
            "close": miss_m <= CLOSE_M if landed else math.nan,
            "gave_way": LandingState.GIVE_WAY in referee.states,
            "seconds": flight.now_s if landed else math.nan,
        }


def run(trial: Trial) -> dict[str, float]:
    watched = HazardFlight(trial)
    watched.flight.run(watched)
    return watched.measurements()


def _case(name: str, walker: bool, river: bool, figures: tuple[Figure, ...]) -> Case:
    conditions = {key: value for key, value in asdict(CONDITIONS).items() if key != "gps_off"}
    disturbances = {"walker": walker, "river": river, "aim_within_m": PERSON_CLEARANCE_M}
    shared = (
        Figure("touchdowns on a hazard", "on_hazard", "sum", at_most=0),
        Figure("share that gave way", "gave_way", "share"),
        Figure("median time, s", "seconds", "median"),
    )
    return Case(name, conditions | disturbances, (*figures, *shared))


UNDISTURBED = (
    Figure("share that land", "landed", "share", at_least=0.95),
    Figure("share within 0.2 m of the chosen point", "close", "share", at_least=0.95),
    Figure("median miss, m", "miss_m", "median"),
    Figure("greatest miss, m", "miss_m", "max"),
)
DISTURBED = (
    Figure("share that land", "landed", "share"),
    Figure("touchdowns within 1.5 m of a person", "near_person", "sum", at_most=0),
    Figure("nearest touchdown to a person, m", "person_m", "min"),
    Figure("nearest approach to a person in flight, m", "nearest_m", "min"),
)
STUDY = Study(
    summary="Landings from 10 m with a flexed rig: undisturbed, with a walker, and with a river too",
    seeds=100,
    cases=(
        _case("undisturbed", False, False, UNDISTURBED),
        _case("walker", True, False, DISTURBED),
        _case("river", True, True, DISTURBED),
    ),
    run=run,
)
