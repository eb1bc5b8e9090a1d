"""Time to find by three search patterns, and the stated probability of detection beside the truth.

The simulator misses markers for its own reasons: each lies under its own foliage. As a user would, the study
fits the detection curve to looks at other markers, whose places are known, before any search is flown.

The baselines are a lawnmower, which ignores the last known position, and an expanding square, which starts
there. All three fly at the same height, speed and lane spacing, and use the same detector.
"""

import math
from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cache
from typing import Any

import numpy as np

from payload.adapters.assets import load_assets
from payload.estimation.search.detection import DetectionModel
from payload.estimation.search.map import ANYWHERE
from payload.geometry.area import Area, Polygon
from payload.geometry.local_frame import LocalFrame
from payload.geometry.pose import CameraPose
from payload.geometry.rotations import body_from_camera
from payload.guidance.search.sweep import Sweep
from payload.records.arrays import Array
from payload.records.step import StepResult
from payload.settings import Settings
from payload.sim.aircraft.modes import Mode
from payload.sim.finds import FOUND_WITHIN_M
from payload.sim.fittings.blobs import BlobProjector
from payload.sim.flight import Flight
from payload.sim.scenario import Event, Home, Scenario
from payload.sim.world import Scene
from payload.studies.study import Case, Figure, Study, Trial

SOUGHT = "red"
HIDDEN = ("orange", "yellow", "green", "cyan", "blue", "purple", "pink", "white", "black")  # one of each
PATHS = ("probable", "lawnmower", "square")
MARKER_M = 1.0
ORDER_S = 3.0
EDGE_INSET = 0.25  # of the lane spacing: turns cut the corners, and the camera must still reach the edge
APPROACH_M, FENCE_ROOM_M = 150.0, 400.0
CALIBRATION_SEED, CALIBRATION_MARKERS, CALIBRATION_HEIGHTS_M = 1 << 20, 400, np.geomspace(80, 280, 13)
HOME = LocalFrame(Home().lat_deg, Home().lon_deg, Home().alt_amsl_m)
ERRORS = {
    "position_delay_s": 0.2,
    "mount_deg": (1.0, -1.1, 0.5),
    "height_bias_m": 2.0,
    "position_sigma_m": 0.8,
    "height_sigma_m": 0.8,
    "roll_sigma_deg": 0.5,
    "pitch_sigma_deg": 0.5,
    "yaw_sigma_deg": 1.5,
    "pixel_sigma_px": 0.5,
}
SETTINGS = Settings.model_validate(
    {
        "camera": {"width": 640, "height": 480, "fps": 5},
        "detect": {"colours": (SOUGHT, *HIDDEN)},
        "loop": {"rate_hz": 5},
        "link": {"attitude_hz": 10, "position_hz": 5, "timesync_hz": 1},
        "guidance": {"enabled": True},
    }
)


@dataclass(frozen=True, slots=True)
class _Outcome:
    time_s: float  # infinite if the marker was not found within the limit
    stated: float
    really_found: float


def run(trial: Trial) -> dict[str, float]:
    """Each flight ends at the find, so the stated probability is tested at every stage of a search."""
    rng, half_m = np.random.default_rng(trial.seed), trial.parameters["side_m"] / 2
    last_known_m = rng.uniform(-half_m, half_m, 2)
    true_sigma_m = trial.parameters["spread"] * trial.parameters["sigma_m"]
    markers = [
        _marker(_lost(rng, last_known_m, true_sigma_m, half_m), colour) for colour in (SOUGHT, *HIDDEN)
    ]
    scenario = _scenario(trial, markers, rng.uniform(0, math.tau))
    outcomes = {path: _fly(trial, scenario, last_known_m, path) for path in PATHS}
    probable, lawnmower = outcomes["probable"], outcomes["lawnmower"]
    measured = {f"{path}_s": outcome.time_s for path, outcome in outcomes.items()}
    measured |= {f"{path}_in_time": float(outcome.time_s < math.inf) for path, outcome in outcomes.items()}
    limit_s = trial.parameters["limit_s"]
    measured["time_share"] = min(probable.time_s, limit_s) / min(lawnmower.time_s, limit_s)
    for path, outcome in (("probable", probable), ("lawnmower", lawnmower)):
        measured[f"{path}_stated"], measured[f"{path}_found"] = outcome.stated, outcome.really_found
        measured[f"{path}_points"] = 100 * (outcome.stated - outcome.really_found)
    late = [100 * (o.stated - o.really_found) for o in (probable, lawnmower) if o.stated > 0.7]
    return measured | {"late_points": float(np.mean(late)) if late else math.nan}


def _lost(rng: np.random.Generator, last_known_m: Array, sigma_m: float, half_m: float) -> Array:
    place_m = rng.uniform(-half_m, half_m, 2)
    if rng.random() >= ANYWHERE:
        while np.abs(place_m := rng.normal(last_known_m, sigma_m)).max() > half_m:
            pass
    return place_m


def _marker(place_m: Array, colour: str) -> dict[str, Any]:
    return {"north_m": place_m[0], "east_m": place_m[1], "colour": colour, "size_m": (MARKER_M, MARKER_M)}


def _scenario(trial: Trial, markers: list[dict[str, Any]], wind_rad: float) -> Scenario:
    parameters: Mapping[str, Any] = trial.parameters
    start = {"start_ne_m": (-parameters["side_m"] / 2 - APPROACH_M, 0.0), "height_m": 100.0}
    wind_ne_m_s = parameters["wind_m_s"] * np.array([math.cos(wind_rad), math.sin(wind_rad)])
    return Scenario.model_validate(
        {
            "seed": trial.seed,
            "duration_s": ORDER_S + parameters["limit_s"],
            "aircraft": {"kind": parameters["kind"], "mode": "guided", **start},
            "wind": {"velocity_ne_m_s": tuple(wind_ne_m_s), "gust_sigma_m_s": 0.8},
            "camera": {"frames": "blobs", "rate_hz": 5},
            "rangefinder": {"fitted": False},
            "errors": ERRORS | {"cover": parameters["cover"]},
            "markers": markers,
            "events": [{"at_s": ORDER_S, "order": "search"}],
        }
    )


def expanding_square(start_m: Array, datum_m: Array, spacing_m: float, half_m: float) -> Array:
    """Waypoints from the datum outwards, in legs of 1, 1, 2, 2, 3, ... spacings, until the area is covered.

    To give the pattern its best chance, the first leg continues the approach and turns towards the area's
    middle, and a leg that would lie outside the area is flown along its edge instead.
    """
    datum, approach = complex(*datum_m), complex(*datum_m - start_m)
    course = max((1, 1j, -1, -1j), key=lambda axis: (approach / axis).real)
    turn = 1j if (-datum / course).imag > 0 else -1j
    legs = np.arange(4 * math.ceil((half_m + np.abs(datum_m).max()) / spacing_m) + 1)
    corners = datum + np.cumsum(np.append(0, spacing_m * (legs // 2 + 1) * course * turn**legs))
    edge_m = max(half_m - EDGE_INSET * spacing_m, 0.0)
    inside_m = np.column_stack([corners.real, corners.imag]).clip(-edge_m, edge_m)
    return inside_m[np.append(True, np.abs(np.diff(inside_m, axis=0)).max(axis=1) > 1.0)]


def _as_square(trial: Trial, scenario: Scenario, last_known_m: Array, sweep: Sweep) -> Scenario:
    """The autopilot flies the square as a mission, and the payload only observes."""
    start_m, half_m = np.array(scenario.aircraft.start_ne_m), trial.parameters["side_m"] / 2
    spacing_m = trial.parameters["square_spacing"] * sweep.spacing_m
    corners_m = expanding_square(start_m, last_known_m, spacing_m, half_m).tolist()
    mission = {
        "waypoints": tuple((north_m, east_m, sweep.height_m) for north_m, east_m in corners_m),
        "speed_m_s": sweep.speed_m_s,
        "heading_deg": 0.0,
    }
    events = (Event(at_s=ORDER_S, mode=Mode.AUTO),)
    aircraft = scenario.aircraft.model_copy(update=mission)
    return scenario.model_copy(update={"aircraft": aircraft, "events": events})


def _fly(trial: Trial, scenario: Scenario, last_known_m: Array, path: str) -> _Outcome:
    search = _calibrated(trial.parameters["cover"]).as_settings() | {
        "path": "lawnmower" if path == "square" else path,
        "last_known_deg": tuple(map(float, HOME.to_lat_lon(*last_known_m))),
        "last_known_sigma_m": trial.parameters["sigma_m"],
    }
    settings = SETTINGS.model_copy(
        update={
            "search": SETTINGS.search.model_copy(update=search),
            "vehicle": SETTINGS.vehicle.model_copy(update={"kind": trial.parameters["kind"]}),
        }
    )
    corners_m = trial.parameters["side_m"] / 2 * np.array([[-1, -1, 1, 1], [-1, 1, 1, -1]])
    area = Area((Polygon(np.column_stack(HOME.to_lat_lon(*corners_m))),))
    fence = np.column_stack(HOME.to_lat_lon(*corners_m + FENCE_ROOM_M * np.sign(corners_m)))
    assets = replace(load_assets(settings), search_area=area, fence=fence)
    if path == "square":
        scenario = _as_square(trial, scenario, last_known_m, Sweep.from_settings(settings, assets.lens))
    flight = Flight(scenario, settings, assets)

    def is_over(flight: Flight, result: StepResult) -> bool:
        is_done = flight.sim.autopilot.mission_done if path == "square" else result.tasks[0].state == "idle"
        has_ended = flight.now_s > 2 * ORDER_S and is_done
        return has_ended or (any(t.colour == SOUGHT for t in result.targets) and SOUGHT in _found(flight))

    flight.run(is_over).pipeline.finish(flight.now_s)
    assert flight.pipeline.search is not None
    found = _found(flight)
    time_s = flight.now_s - ORDER_S if SOUGHT in found else math.inf
    return _Outcome(
        time_s, flight.pipeline.search.map.detection_probability, len(found - {SOUGHT}) / len(HIDDEN)
    )


def _found(flight: Flight) -> set[str]:
    places_m = {marker.colour: marker.position_ne_m(0.0) for marker in flight.markers}
    return {
        target.colour
        for target in flight.pipeline.targets()
        if target.confirmed
        and math.dist(flight.local.to_ne(target.lat_deg, target.lon_deg), places_m[target.colour])
        < FOUND_WITHIN_M
    }


@cache
def _calibrated(cover: float) -> DetectionModel:
    """From single frames at several heights, each of other markers, all over the picture."""
    lens, rng = load_assets(SETTINGS).lens, np.random.default_rng(CALIBRATION_SEED)
    downwards, detected = body_from_camera(SETTINGS.camera.mount_deg), []
    for index, height_m in enumerate(CALIBRATION_HEIGHTS_M):
        half_m = 0.48 * height_m / lens.focal_px * np.array([lens.height, lens.width])
        markers = [_marker(at_m, SOUGHT) for at_m in rng.uniform(-half_m, half_m, (CALIBRATION_MARKERS, 2))]
        tables = {"seed": CALIBRATION_SEED + index, "errors": {"cover": cover}, "markers": markers}
        field = Scenario.model_validate(tables)
        projector = BlobProjector(field, SETTINGS.detect, lens, Scene(field.whole_scene))
        pose = CameraPose(np.array([0.0, 0.0, -HOME.alt_amsl_m - height_m]), downwards)
        detected.append(np.arange(CALIBRATION_MARKERS) < len(projector.blobs(pose, 0.0)))
    metres_per_px = np.repeat(CALIBRATION_HEIGHTS_M / lens.focal_px, CALIBRATION_MARKERS)
    return DetectionModel.fit(MARKER_M, metres_per_px, np.concatenate(detected))


def _case(name: str, spread: float) -> Case:
    """The goals hold where the last known position is as good as it is stated to be."""
    parameters = {
        "kind": "plane",
        "side_m": 500.0,
        "sigma_m": 80.0,  # as stated to the payload
        "spread": spread,  # the markers' true standard deviation over the stated one
        "square_spacing": 1.0,  # over the lane spacing of the other two patterns
        "cover": 0.4,
        "wind_m_s": 4.0,
        "limit_s": 240.0,
    }
    most_share, points = (0.7, (-5.0, 5.0)) if spread == 1 else (None, (None, None))
    figures = (
        Figure("time to find, most probable path (s)", "probable_s", "median"),
        Figure("time to find, lawnmower (s)", "lawnmower_s", "median"),
        Figure("time to find, expanding square (s)", "square_s", "median"),
        Figure("most probable over lawnmower", "probable_s", "median", None, most_share, "lawnmower_s"),
        Figure("the same ratio taken seed by seed", "time_share", "median"),
        Figure("most probable over expanding square", "probable_s", "median", over="square_s"),
        Figure("found in time, most probable path", "probable_in_time", "share"),
        Figure("found in time, lawnmower", "lawnmower_in_time", "share"),
        Figure("found in time, expanding square", "square_in_time", "share"),
        Figure("stated probability, most probable path", "probable_stated", "mean"),
        Figure("share really found", "probable_found", "mean"),
        Figure("stated less found (points)", "probable_points", "mean", *points),
        Figure("the same for the lawnmower", "lawnmower_points", "mean", *points),
        Figure("the same where over 70% is stated", "late_points", "mean", *points),
    )
    return Case(name, parameters, figures)


STUDY = Study(
    "Time to find a marker near its last known position, and the stated probability of detection",
    seeds=100,
    cases=(_case("plane", spread=1.0), _case("wide", spread=3.0)),
    run=run,
)
