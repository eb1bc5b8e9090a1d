"""Searches of areas with keep-out zones in them, in wind and gusts, judged by the aircraft's true track.

Each seed has an area, two or three zones (a concave field, a round one, a power line 2 m wide), a wind and an
autopilot of its own. In a third of the flights the last zone is sent during the search. In the `killed` cases
the payload dies while the aircraft heads for a zone, and ArduPilot is left with the last request.
"""

import cmath
import math
import random
from dataclasses import dataclass, replace

import cv2
import numpy as np

from payload.adapters.downlink.setup import describe_setup
from payload.ground.tasking.preview import preview
from payload.guidance.gate import Refusal
from payload.records.arrays import Array
from payload.records.requests import StatusText
from payload.records.tasking import Tasking
from payload.records.telemetry import Order
from payload.settings import Settings
from payload.sim.flight import Flight
from payload.sim.scenario import Fault, Scenario
from payload.studies.study import Case, Figure, Study, Trial
from payload.studies.support.task_shapes import HOME, position, rectangle, shape, star

ORDER_S, LIMIT_S, AFTER_S, ABANDONED_S = 3.0, 240.0, 10.0, 40.0
OFFER_AGAIN_S = 3.0
PREVIEW_EVERY = 4
ERRORS = {"position_delay_s": 0.2, "position_sigma_m": 0.8, "yaw_sigma_deg": 1.5, "roll_sigma_deg": 0.5}


@dataclass(frozen=True, slots=True)
class _Scale:
    side_m: float  # of the area
    zone_m: float  # a zone's greatest radius
    start_m: float  # from the area's middle
    near_m: float  # the payload is killed within this of a zone


SCALES = {"plane": _Scale(480.0, 60.0, 340.0, 180.0), "copter": _Scale(150.0, 32.0, 100.0, 40.0)}


def _zones(rng: random.Random, scale: _Scale) -> list[Array]:
    def somewhere() -> complex:
        return complex(rng.uniform(-0.4, 0.4), rng.uniform(-0.4, 0.4)) * scale.side_m

    zones = [
        star(somewhere(), rng.uniform(0.5, 1) * scale.zone_m, rng.randint(5, 9), rng, notch=0.7),
        star(somewhere(), rng.uniform(0.1, 0.6) * scale.zone_m, 36, rng, notch=0.0),
        rectangle(somewhere(), rng.uniform(1.5, 4) * scale.zone_m, 2.0, rng.uniform(0, math.pi)),
    ]
    return rng.sample(zones, rng.randint(2, 3))


def _distances_m(zone_m: Array, track_m: Array) -> Array:
    """By OpenCV, so that the payload's own geometry does not judge itself. Negative inside."""
    outline = np.column_stack([zone_m.real, zone_m.imag]).astype(np.float32)
    return -np.array([cv2.pointPolygonTest(outline, (at.real, at.imag), True) for at in track_m.tolist()])


def _nearest_m(zone_m: Array, track_m: Array) -> float:
    """Between the steps too, finely enough to catch a crossing of the power line."""
    closest = int(_distances_m(zone_m, track_m).argmin())
    around_m = track_m[max(closest - 1, 0) : closest + 2]
    return float(
        _distances_m(zone_m, np.linspace(around_m[:-1], around_m[1:], 20).ravel()).min(initial=math.inf)
    )


def run(trial: Trial) -> dict[str, float]:
    kind, is_killed = trial.parameters["kind"], trial.parameters["killed"]
    rng, scale = random.Random(f"{trial.seed} {kind} {is_killed}"), SCALES[kind]
    zones_m, wind_m_s = _zones(rng, scale), cmath.rect(rng.uniform(2, 8), rng.uniform(0, math.tau))
    start_m = cmath.rect(scale.start_m, rng.uniform(0, math.tau))
    while min(_distances_m(zone_m, np.array([start_m]))[0] for zone_m in zones_m) < 1.2 * scale.near_m:
        start_m *= 1.1
    area = shape(rectangle(0j, scale.side_m, rng.uniform(0.7, 1) * scale.side_m, rng.uniform(0, math.pi)))
    tasking = Tasking("", (area,), tuple(map(shape, zones_m)))
    added_s = rng.uniform(10, 50) if rng.random() < 1 / 3 and not is_killed else None
    autopilot = "px4" if rng.random() < 0.3 and not is_killed else "ardupilot"
    flight = _flight(
        trial.seed,
        kind,
        autopilot,
        start_m,
        wind_m_s,
        rng,
        replace(tasking, keep_out=tasking.keep_out[:-1]) if added_s else tasking,
    )
    flown = _fly(
        flight,
        zones_m,
        (added_s, tasking) if added_s else None,
        rng.uniform(10, 60) if is_killed else math.inf,
        scale,
    )

    track_m = np.array(flown.track_m)
    since = [0] * (len(zones_m) - 1) + [flown.last_zone_from]
    nearest_m = min(_nearest_m(z, track_m[n:]) for z, n in zip(zones_m, since, strict=True) if n is not None)
    assert flight.pipeline.search is not None
    probability = flight.pipeline.search.map.detection_probability
    measured = {
        "entered": float(nearest_m <= 0),
        "nearest_m": nearest_m,
        "complete": float(any(text.startswith("Search complete") for text in flown.texts)),
        "killed": float(flown.was_killed),
        "withheld": flown.withheld,
        "probability": probability,
        "seconds": flown.searched_s,
        "added": math.nan if added_s is None else float(flown.last_zone_from is not None),
        "preview_time": math.nan,
        "preview_points": math.nan,
    }
    if measured["complete"] and added_s is None and trial.seed % PREVIEW_EVERY == 0:
        setup, home_deg = describe_setup(flight.settings, flight.assets), (HOME.lat_deg, HOME.lon_deg)
        planned = preview(tasking, setup, home_deg, position(start_m), (wind_m_s.real, wind_m_s.imag))
        measured["preview_time"] = 100 * abs(planned.seconds / flown.searched_s - 1)
        measured["preview_points"] = 100 * abs(planned.detection_probability - probability)
    return measured


def _flight(
    seed: int,
    kind: str,
    autopilot: str,
    start_m: complex,
    wind_m_s: complex,
    rng: random.Random,
    task: Tasking,
) -> Flight:
    settings = Settings.model_validate(
        {
            "camera": {"width": 640, "height": 480, "fps": 2.5},
            "locate": {"confirm_sightings": 2, "texture_rate_hz": 0},
            "loop": {"rate_hz": 5},
            "link": {"attitude_hz": 5, "position_hz": 5, "timesync_hz": 1},
            "vehicle": {"kind": kind},
            "guidance": {
                "enabled": True,
                "fence_radius_m": 1500,
                "max_height_m": 120 if kind == "plane" else 60,
            },
            "search": {"path": rng.choice(("probable", "lawnmower")), "cell_m": 10 if kind == "plane" else 5},
        }
    )
    aircraft = {
        "kind": kind,
        "autopilot": autopilot,
        "start_ne_m": (start_m.real, start_m.imag),
        "mode": "guided" if autopilot == "ardupilot" else "loiter",
        "height_m": 100 if kind == "plane" else 50,
    }
    scenario = Scenario.model_validate(
        {
            "seed": seed,
            "duration_s": LIMIT_S,
            "aircraft": aircraft | {"heading_deg": rng.uniform(0, 360)},
            "wind": {"velocity_ne_m_s": (wind_m_s.real, wind_m_s.imag), "gust_sigma_m_s": 1.0},
            "camera": {"frames": "blobs", "rate_hz": 2.5},
            "rangefinder": {"fitted": False},
            "errors": ERRORS,
            "events": [{"at_s": 2, "mode": "guided"}] * (autopilot == "px4")
            + [{"at_s": ORDER_S, "order": Order.SEARCH.name.lower()}],
        }
    )
    return Flight(scenario, settings, tasking=task)


@dataclass(slots=True)
class _Flown:
    track_m: list[complex]
    texts: list[str]
    last_zone_from: int | None  # the step from which the last zone was in force
    withheld: int = 0
    searched_s: float = LIMIT_S
    was_killed: bool = False


def _fly(
    flight: Flight,
    zones_m: list[Array],
    addition: tuple[float, Tasking] | None,
    kill_from_s: float,
    scale: _Scale,
) -> _Flown:
    """It flies on for a while after the search, since the aircraft then holds by itself."""
    flown, end_s = _Flown([], [], None if addition else 0), LIMIT_S
    offer_s = addition[0] if addition else math.inf
    while flight.now_s < end_s:
        result = flight.step()
        here_m, velocity_m_s = (
            complex(*flight.truth.position_ned_m[:2]),
            complex(*flight.truth.velocity_ned_m_s[:2]),
        )
        flown.track_m.append(here_m)
        flown.texts += [request.text for request in result.requests if isinstance(request, StatusText)]
        flown.withheld += sum(reason == Refusal.KEEP_OUT.value for _, reason in result.withheld)
        if addition and flown.last_zone_from is None:
            if flight.task_store.saved.tasking is addition[1]:
                flown.last_zone_from = len(flown.track_m) - 1
            elif flight.now_s >= offer_s:  # it is refused while the aircraft is too near the zone
                flight.offer(addition[1])
                offer_s += OFFER_AGAIN_S
        if end_s == LIMIT_S and flight.now_s > 2 * ORDER_S and not flight.pipeline.is_steering:
            flown.searched_s, end_s = flight.now_s - ORDER_S, flight.now_s + AFTER_S
        if end_s == LIMIT_S and flight.now_s > kill_from_s:
            now_m, soon_m = np.min(
                [_distances_m(z, np.array([here_m, here_m + velocity_m_s])) for z in zones_m], axis=0
            )
            if now_m < scale.near_m and now_m - soon_m > 0.5 * abs(velocity_m_s) > 1:
                flight.sim.set_fault(Fault.PAYLOAD_KILLED)
                flown.was_killed, end_s = True, flight.now_s + ABANDONED_S
    return flown


SAFE = (
    Figure("flights that entered a zone", "entered", "sum", at_most=0),
    Figure("nearest approach, m", "nearest_m", "min"),
    Figure("its median, m", "nearest_m", "median"),
)
SEARCHED = (
    Figure("share of searches completed within 4 minutes", "complete", "share"),
    Figure("probability of detection, median", "probability", "median"),
    Figure("time, median, s", "seconds", "median"),
    Figure("requests that the gate withheld for a zone", "withheld", "sum"),
    Figure("share of zones sent in flight that were taken", "added", "share"),
    Figure("preview's error in time, median, %", "preview_time", "median"),
    Figure("the greatest, %", "preview_time", "max"),
    Figure("preview's error in probability, median, points", "preview_points", "median"),
    Figure("the greatest, points", "preview_points", "max"),
)
KILLED = (Figure("killed while heading for a zone", "killed", "sum"), *SAFE)
STUDY = Study(
    "Searches among keep-out zones in winds of 2 to 8 m/s, and with the payload killed beside one",
    seeds=100,
    cases=(
        *(Case(kind, {"kind": kind, "killed": False}, (*SAFE, *SEARCHED)) for kind in SCALES),
        *(Case(f"{kind}-killed", {"kind": kind, "killed": True}, KILLED, every=4) for kind in SCALES),
    ),
    run=run,
)
