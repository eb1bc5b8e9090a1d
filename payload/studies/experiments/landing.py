"""Closed-loop landings over fields of boxes, with rendered cameras and no GPS."""

import math
from dataclasses import asdict

from payload.guidance.landing.states import LandingState
from payload.sim.landing_field import Conditions, Referee, make_flight
from payload.studies.study import Case, Figure, Study, Trial

CLOSE_M = 0.2
APPROACH = {"navigation": "vision", "template_px": 21, "search_px": 101}


def run(trial: Trial) -> dict[str, float]:
    given = dict(trial.parameters)
    approach = {name: given.pop(name) for name in APPROACH}
    flight, referee = make_flight(trial.seed, Conditions(**given), **approach), Referee()
    flight.run(referee)
    landed = referee.states[-1] is LandingState.LANDED
    miss_m = referee.miss_m(flight) if landed else math.nan
    return {
        "landed": landed,
        "on_hazard": referee.on_hazard(flight),
        "unstable": referee.unstable(flight),
        "miss_m": miss_m,
        "close": miss_m <= CLOSE_M if landed else math.nan,
        "tilt_deg": referee.greatest_tilt_deg,
        "seconds": flight.now_s if landed else math.nan,
        "holds": referee.states.count(LandingState.HOLD),
        "climbs_back": referee.states.count(LandingState.CLIMB_BACK),
    }


STUDY = Study(
    summary="Landings among boxes from 30 m in a gusty 4.5 m/s wind, GPS off, frames 50 to 250 ms late",
    seeds=100,
    cases=(
        Case(
            "gusty",
            {**asdict(Conditions()), **APPROACH},
            (
                Figure("share that land", "landed", "share", at_least=0.95),
                Figure("landings on a hazard", "on_hazard", "sum", at_most=0),
                Figure("unstable flights", "unstable", "sum", at_most=0),
                Figure("share within 0.2 m of the chosen point", "close", "share", at_least=0.95),
                Figure("median miss, m", "miss_m", "median"),
                Figure("greatest miss, m", "miss_m", "max"),
                Figure("greatest tilt, degrees", "tilt_deg", "max"),
                Figure("median time, s", "seconds", "median"),
            ),
        ),
    ),
    run=run,
)
