"""Random sequences of orders, takeovers, failsafes, restarts and bad packets, judged by the flight rules."""

import functools
import random
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from payload.adapters.assets import load_assets
from payload.geometry.area import Area, Polygon
from payload.geometry.local_frame import LocalFrame
from payload.guidance.landing.states import LandingState
from payload.pipeline import Assets
from payload.records.telemetry import Order
from payload.settings import Settings
from payload.sim.flight import Flight
from payload.sim.landing_field import mission_of
from payload.sim.scenario import Home, Scenario
from payload.studies.study import Case, Figure, Study, Trial
from payload.studies.support.flight_rules import SWITCH_CHANNEL
from payload.studies.support.interference import Interference

HOME = LocalFrame(Home().lat_deg, Home().lon_deg)
FIRST_ORDER_S = 2.4
DESCENT_EVERY = 100  # sequences. Such a one draws its cameras' frames, and so costs as much as twenty others
DESCENT_BEGINS = (LandingState.HANDOVER, LandingState.FINAL, LandingState.TOUCHDOWN, LandingState.TOUCHDOWN)
DESCENT_PATIENCE_S = 60.0
PLANS = (
    *[("plane", Order.SEARCH)] * 7,
    *[("copter", Order.SEARCH)] * 5,
    *[("copter", Order.LAND)] * 7,
    ("copter", Order.WATCH),
)


@dataclass(frozen=True, slots=True)
class Outcome:
    violations: list[str]
    story: list[str]
    steered: bool
    yielded: bool


def _degrees(north_m: float, east_m: float) -> tuple[float, float]:
    lat_deg, lon_deg = HOME.to_lat_lon(north_m, east_m)
    return float(lat_deg), float(lon_deg)


@functools.cache
def _payload(kind: str, task: Order, enabled: bool, descends: bool) -> tuple[Settings, Assets]:
    tables: dict[str, Any] = {
        "camera": {"width": 160 if descends else 320, "height": 120 if descends else 240},
        "loop": {"rate_hz": 10 if descends else 5},
        "link": {"attitude_hz": 10 if descends else 5, "position_hz": 5, "timesync_hz": 2, "range_hz": 5},
        "vehicle": {"kind": kind},
        "guidance": {"enabled": enabled, "min_clearance_m": 5, "rc_channel": SWITCH_CHANNEL},
        "search": {
            "area": "given below",
            "height_m": 50,
            "cell_m": 20,
            "target_size_m": 3,
            "path": "lawnmower",
        },
    }
    tables["guidance"]["rc_order"] = task.name.lower()
    if task is Order.LAND:
        heights = {"survey_height_m": 9, "commit_height_m": 9, "check_every_m": 4}
        tables["stereo"] = {"baseline_m": 1.0}
        tables["approach"] = heights if descends else {"site": _degrees(150, 0)}
        tables["landing"] = {"max_roughness_m": 0.4, "min_hazard_width_m": 1.0, "clear_diameter_m": 2.0}
    settings = Settings.model_validate(tables)
    bare = settings.model_copy(update={"search": Settings().search})
    corners = np.array([_degrees(*corner) for corner in ((-150, -150), (-150, 150), (150, 150), (150, -150))])
    return settings, replace(load_assets(bare), search_area=Area((Polygon(corners),)))


def _scenario(rng: random.Random, seed: int, kind: str, task: Order, descends: bool) -> Scenario:
    autopilot = rng.choice(("ardupilot", "px4"))
    on_ground = task is Order.LAND and not descends and rng.random() < 0.5
    aircraft = {
        "kind": kind,
        "autopilot": autopilot,
        "mode": "loiter" if autopilot == "px4" else "guided",
        "height_m": 9 if descends else 0 if on_ground else 50,
        "start_ne_m": (0, 0) if on_ground or descends else (-60, 20),
        "vtol": "forward" if kind == "plane" and rng.random() < 0.3 else None,
        "small_firmware": rng.random() < 0.3,
    }
    failsafes = {
        "fence_action": rng.choice(
            ("report", "return", "guided" if kind == "plane" and autopilot != "px4" else "return")
        ),
        "battery_action": rng.choice(("report", "return")),
        "rc_action": rng.choice(("report", "return")),
        "rc_lost_pulse_us": rng.choice((None, 874, 1000, 2000)),
    }
    # A receiver that holds its last pulses and gives no strength cannot be told from a still hand.
    failsafes["rc_reports_strength"] = failsafes["rc_lost_pulse_us"] is None or rng.random() < 0.5
    watches = task is Order.WATCH
    tables = {
        "seed": seed,
        "aircraft": aircraft,
        "failsafes": failsafes,
        "link": {"loss": 0.0 if descends else rng.choice((0.0, 0.0, 0.05, 0.1))},
        "camera": {
            "frames": "rendered" if descends else "blobs" if watches else "none",
            "rate_hz": 10 if descends else 5,
        },
        "rangefinder": {"fitted": descends},
        "markers": [{"north_m": -55, "east_m": 25, "colour": "red", "size_m": (3, 3)}] * watches,
    }
    return Scenario.model_validate(tables)


def fly_sequence(seed: int, seconds: float) -> Outcome:
    rng, descends = random.Random(seed), seed % DESCENT_EVERY == DESCENT_EVERY - 1
    kind, task = ("copter", Order.LAND) if descends else rng.choice(PLANS)
    settings, assets = _payload(kind, task, descends or rng.random() > 0.02, descends)
    flight = Flight(_scenario(rng, seed, kind, task, descends), settings, assets)
    events = Interference(flight, rng, task)
    while flight.now_s < FIRST_ORDER_S:
        events.step(is_eventful=False)
    events.start()
    if descends:
        begin = rng.choice(DESCENT_BEGINS)
        while mission_of(flight).state is not begin and flight.now_s < DESCENT_PATIENCE_S:
            if not mission_of(flight).active and round(flight.now_s * 10) % 50 == 0:
                events.start()
            events.step(is_eventful=False)
        events.happen()
    end_s = flight.now_s + seconds
    while flight.now_s < end_s and not events.rules.violations:
        events.step()
    return Outcome(events.rules.violations, events.story, events.rules.steered, events.rules.yielded)


def run(trial: Trial) -> dict[str, float]:
    outcome = fly_sequence(trial.seed, trial.parameters["seconds"])
    return {
        "violations": len(outcome.violations),
        "events": len(outcome.story),
        "steered": outcome.steered,
        "yielded": outcome.yielded,
    }


STUDY = Study(
    summary="Orders, takeovers, failsafes, restarts and lost, late or repeated packets, in a random order",
    seeds=10_000,
    cases=(
        Case(
            "mixed",
            {"seconds": 12.0},
            (
                Figure("violations of the rules of flight", "violations", "sum", at_most=0),
                Figure("events", "events", "sum"),
                Figure("share in which it steered", "steered", "share", at_least=0.5),
                Figure("share in which it had to stop while steering", "yielded", "share", at_least=0.25),
            ),
        ),
    ),
    run=run,
)
