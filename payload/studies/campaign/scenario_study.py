"""A scenario file as a study: each seed flies it once, and every key in it or its settings is a parameter."""

from collections.abc import Mapping
from functools import partial
from pathlib import Path
from typing import Any, TypeVar

import numpy as np
from pydantic import BaseModel, ValidationError

from payload.adapters.settings_file import load_settings
from payload.errors import InputError
from payload.settings import Settings
from payload.sim.finds import FOUND_WITHIN_M
from payload.sim.flight import Flight
from payload.sim.scenario import Scenario, load_scenario
from payload.studies.study import Case, Figure, Study, Trial

Model = TypeVar("Model", bound=BaseModel)

SEEDS = 20
SETTINGS_PREFIX = "settings."
FIGURES = (
    Figure("markers found", "found", "share"),
    Figure("error, median (m)", "error_m", "median"),
    Figure("inside the 95% ellipse", "inside", "share"),
    Figure("false targets, per flight", "false_targets", "mean"),
)


def scenario_study(path: Path) -> Study:
    scenario = load_scenario(path)
    settings = load_settings(scenario.settings)
    parameters = _flat(scenario.model_dump(mode="json", exclude={"seed", "version", "settings"}), "")
    parameters |= _flat(settings.model_dump(mode="json", exclude={"version"}), SETTINGS_PREFIX)
    case = Case(path.stem, parameters, FIGURES)
    return Study(f"Flights of {path.name}", SEEDS, (case,), partial(_fly, scenario, settings, parameters))


def _fly(scenario: Scenario, settings: Settings, usual: Mapping[str, Any], trial: Trial) -> dict[str, float]:
    changes = {key: value for key, value in trial.parameters.items() if value != usual[key]}
    of_settings = {key: changes.pop(key) for key in list(changes) if key.startswith(SETTINGS_PREFIX)}
    settings = _changed(
        settings, {key.removeprefix(SETTINGS_PREFIX): value for key, value in of_settings.items()}
    )
    flight = Flight(_changed(scenario, {**changes, "seed": trial.seed}), settings).run()
    flight.pipeline.finish(flight.now_s)
    finds = flight.finds()
    # A second target on one marker counts as false.
    near = sorted((find for find in finds if find.error_m < FOUND_WITHIN_M), key=lambda find: -find.error_m)
    found = list({id(find.marker): find for find in near}.values())
    return {
        "found": len(found) / len(flight.markers) if flight.markers else np.nan,
        "error_m": float(np.median([find.error_m for find in found])) if found else np.nan,
        "inside": float(np.mean([find.inside_ellipse for find in found])) if found else np.nan,
        "false_targets": len(finds) - len(found),
    }


def _flat(table: Mapping[str, Any], prefix: str) -> dict[str, Any]:
    flat: dict[str, Any] = {}
    for key, value in table.items():
        flat |= _flat(value, f"{prefix}{key}.") if isinstance(value, dict) else {prefix + key: value}
    return flat


def _changed(model: Model, changes: Mapping[str, Any]) -> Model:
    table = model.model_dump(exclude_unset=True)
    for dotted, value in changes.items():
        *parents, key = dotted.split(".")
        inner = table
        for parent in parents:
            inner = inner.setdefault(parent, {})
        inner[key] = value
    try:
        return model.model_validate(table)
    except ValidationError as error:
        problem = error.errors()[0]
        where = ".".join(map(str, problem["loc"]))
        raise InputError(f"{where}: {problem['msg'].removeprefix('Value error, ')}") from error
