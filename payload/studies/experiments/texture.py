"""What ground features add to geolocation, in rendered flights."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from payload.adapters.assets import load_assets
from payload.pipeline import Pipeline
from payload.records.features import FeatureFit, FeatureOutcome
from payload.records.step import StepResult
from payload.records.targets import Target
from payload.settings import Settings
from payload.sim.finds import judge
from payload.sim.flight import Flight
from payload.sim.scenario import Scenario
from payload.stages.inputs import StepInput
from payload.studies.experiments.geolocation import (
    RTK,
    RUN_IN_M,
    RUN_OUT_M,
    STANDARD,
    is_warning,
    measure,
    two_passes,
)
from payload.studies.study import Case, Figure, Study, Trial
from payload.studies.support import landscapes

FRAME_SIZE = {"width": 320, "height": 240}
FRAME_RATE_HZ, LOOP_RATE_HZ = 3.0, 6.0
SENSOR = {"full_well_e": 10_000, "read_noise_e": 4, "vignetting": 0.4, "readout_ms": 20.0}
PIXEL_SIGMA_PX = 0.25  # the same angle as the default's one pixel in 1280
FOCAL_SIGMA, CALIBRATED_DELAY_SIGMA_S = 0.015, 0.01
MAP_ERRORS, MAP_ERROR_M = 6, 0.8  # bumps that even a good terrain file lacks
UNMAPPED_HILLS = 3
WOOD_REACH_M = 110.0
BASELINE_EVERY = 3  # of so many flights, one is also located without features


@dataclass(frozen=True)
class Conditions:
    """The aircraft and its errors are those of the geolocation study's `standard` or `rtk`."""

    rtk: bool = True
    one_pass: bool = True
    delays_known: bool = True  # to 10 ms each, as after calibration; otherwise the position is 430 ms late
    random_mount: bool = False  # drawn from the 2° that the settings declare, in place of 1.5° on each axis
    mapped: bool = True  # rolling terrain and its file; otherwise level ground and no file
    hills_m: float = 0.0  # the tallest of the hills that the payload is not told of
    trees: bool = False


def run(trial: Trial) -> dict[str, float]:
    flight = prepare(trial)
    inputs: list[StepInput] = []
    warnings: list[str] = []
    fits: list[FeatureFit] = []

    def watch(flown: Flight, result: StepResult) -> bool:
        frame = flown.frame and replace(flown.frame, image=None, blobs=result.blobs, quality=result.quality)
        inputs.append(StepInput(flown.now_s, frame, flown.telemetry))
        warnings.extend(request.text for request in result.requests if is_warning(request))
        fits.extend(result.features)
        return flown.sim.autopilot.mission_done

    flight.run(watch).pipeline.finish(flight.now_s)
    baseline = {"error_m": math.nan, "inside": math.nan}
    if trial.seed % BASELINE_EVERY == 0:
        confirmed = [target for target in without_features(flight, inputs) if target.confirmed]
        baseline = measure(judge(confirmed, flight.markers, flight.local), ())
    return measure(flight.finds(), warnings) | {
        "used_share": sum(fit.outcome is FeatureOutcome.USED for fit in fits) / max(len(fits), 1),
        "error_without_m": baseline["error_m"],
        "inside_without": baseline["inside"],
    }


def without_features(flight: Flight, inputs: Sequence[StepInput]) -> list[Target]:
    """The targets that the same blobs and telemetry give with ground features turned off."""
    locate = flight.settings.locate.model_copy(update={"texture_rate_hz": 0.0})
    pipeline = Pipeline(flight.settings.model_copy(update={"locate": locate}), flight.assets)
    for given in inputs:
        pipeline.step(given.now_s, given.frame, given.telemetry)
    pipeline.finish(flight.now_s)
    return pipeline.targets()


def prepare(trial: Trial) -> Flight:
    conditions, rng = Conditions(**trial.parameters), np.random.default_rng(trial.seed)
    sensors = RTK if conditions.rtk else STANDARD
    described = two_passes(sensors, trial.seed, rng).model_dump(exclude_unset=True)
    locate: dict[str, Any] = sensors.wandering | {"pixel_sigma_px": PIXEL_SIGMA_PX}
    described["camera"] = {"rate_hz": FRAME_RATE_HZ, "sensor": SENSOR}
    described["camera"]["focal_scale"] = 1 + rng.normal(0.0, FOCAL_SIGMA)
    described["scene"] = {"seed": trial.seed}
    if conditions.one_pass:
        described["duration_s"] = (RUN_IN_M + RUN_OUT_M) / sensors.speed_m_s
        start_ne_m, height_m = described["aircraft"]["start_ne_m"], sensors.height_m
        described["aircraft"]["waypoints"] = [(-3 * start_ne_m[0], -3 * start_ne_m[1], height_m)]
    if conditions.delays_known:
        position_s, camera_s = rng.normal(0.0, CALIBRATED_DELAY_SIGMA_S, 2).tolist()
        described["errors"] |= {
            "position_delay_s": sensors.position_delay_s + position_s,
            "camera_delay_s": camera_s,
        }
        locate["position_delay_s"] = sensors.position_delay_s
        locate["position_delay_sigma_s"] = locate["camera_delay_sigma_s"] = CALIBRATED_DELAY_SIGMA_S
    if conditions.random_mount:
        described["errors"]["mount_deg"] = rng.normal(0.0, Settings().locate.mount_sigma_deg, 3).tolist()
    hills = landscapes.hills(MAP_ERRORS, MAP_ERROR_M, rng) if conditions.mapped else []
    hills += landscapes.hills(UNMAPPED_HILLS, conditions.hills_m, rng) if conditions.hills_m else []
    described["terrain"] = {"hills": hills}
    if conditions.trees:
        marker = described["markers"][0]
        clearing_m = complex(marker["north_m"], marker["east_m"])
        described["scene"]["boxes"] = landscapes.trees(WOOD_REACH_M, clearing_m, rng)

    scenario = Scenario.model_validate(described)
    settings = Settings.model_validate(
        {"camera": FRAME_SIZE, "loop": {"rate_hz": LOOP_RATE_HZ}, "locate": locate}
    )
    terrain = landscapes.rolling_terrain(scenario.home, rng) if conditions.mapped else None
    return Flight(scenario, settings, replace(load_assets(settings), terrain=terrain))


def _case(name: str, conditions: Conditions, median_m: float | None = None) -> Case:
    figures = (
        Figure("error, median (m)", "error_m", "median", at_most=median_m),
        Figure("without features (m)", "error_without_m", "median"),
        Figure("error, 95th percentile (m)", "error_m", "p95"),
        Figure("95% ellipse holds the marker", "inside", "share", 0.90, 0.99),
        Figure("without features, it does", "inside_without", "share"),
        Figure("exactly one still target", "one_still_target", "share"),
        Figure("pairs of frames used", "used_share", "mean"),
        Figure("a warning was given", "warned", "share"),
    )
    return Case(name, vars(conditions), figures)


TWO_PASSES = Conditions(rtk=False, one_pass=False, delays_known=False, mapped=False)

STUDY = Study(
    summary="A plane locates a marker with the help of the ground's texture, in rendered frames",
    seeds=100,
    cases=(
        _case("straight", Conditions(), 0.5),
        _case("standard", TWO_PASSES, 1.0),
        _case("hills", Conditions(random_mount=True, hills_m=20.0)),
        _case("canopy", Conditions(random_mount=True, trees=True)),
    ),
    run=run,
)
