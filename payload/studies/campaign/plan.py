"""Turns a study and the user's choices into the list of trials to run."""

import itertools
import json
import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from payload.errors import InputError, suggestion
from payload.studies.campaign.catalogue import load_study, resolve
from payload.studies.campaign.trials import Job
from payload.studies.study import Case, Study, Trial

MAX_TRIALS = 1_000_000


@dataclass(frozen=True)
class Point:
    """A case at one combination of the swept values."""

    case: Case
    swept: Mapping[str, Any]
    parameters: Mapping[str, Any]

    @property
    def name(self) -> str:
        return ", ".join([self.case.name, *(f"{key}={value}" for key, value in self.swept.items())])


@dataclass(frozen=True)
class CampaignPlan:
    study: str
    points: tuple[Point, ...]
    seeds: range
    data: Path | None

    def seeds_of(self, point: Point) -> range:
        return self.seeds[:: point.case.every]

    def jobs(self) -> list[Job]:
        """Seed by seed, so that a campaign cut short has sampled every point alike."""
        return [
            Job(self.study, point.name, Trial(seed, dict(point.parameters), self.data))
            for seed in self.seeds
            for point in self.points
            if seed in self.seeds_of(point)
        ]


def make_plan(
    study_name: str,
    cases: Sequence[str] = (),
    settings: Sequence[str] = (),
    sweeps: Sequence[str] = (),
    seeds: int | None = None,
    first_seed: int = 0,
    data: Path | None = None,
) -> CampaignPlan:
    """`settings` are texts such as "height_m=60", and `sweeps` such as "height_m=40,60,80"."""
    name = resolve(study_name)
    study = load_study(name)
    if data is not None and not data.is_dir():
        raise InputError(f"--data {data} is not a folder")
    fixed, swept = _assignments("--set", settings, study), _assignments("--sweep", sweeps, study)
    for key, values in fixed.items():
        if len(values) > 1 or key in swept:
            raise InputError(f"--set gives {key} one value; use --sweep alone for several")
    chosen = _chosen_cases(study, cases)
    count = study.seeds if seeds is None else seeds
    trials = count * len(chosen) * math.prod(map(len, swept.values()))
    if not 0 < trials <= MAX_TRIALS:
        raise InputError(f"a campaign runs 1 to {MAX_TRIALS} trials, not {trials}")
    changed = {key: values[0] for key, values in fixed.items()}
    grid = [dict(zip(swept, values, strict=True)) for values in itertools.product(*swept.values())]
    points = tuple(Point(case, at, {**case.parameters, **changed, **at}) for case in chosen for at in grid)
    if len({point.name for point in points}) < len(points):
        raise InputError("a case or a swept value appears twice")
    return CampaignPlan(name, points, range(first_seed, first_seed + count), data and data.resolve())


def _chosen_cases(study: Study, names: Sequence[str]) -> Sequence[Case]:
    by_name = {case.name.lower(): case for case in study.cases}
    for name in names:
        if name.lower() not in by_name:
            raise InputError(f"the study has no case {name!r}; {suggestion(name.lower(), list(by_name))}")
    return [by_name[name.lower()] for name in names] or study.cases


def _assignments(option: str, texts: Sequence[str], study: Study) -> dict[str, list[Any]]:
    usual = {
        key: value for case in study.cases for key, value in case.parameters.items() if value is not None
    }
    known = sorted({key for case in study.cases for key in case.parameters})
    result = {}
    for text in texts:
        key, _, listed = (part.strip() for part in text.partition("="))
        if not listed:
            raise InputError(f"{option} must be NAME=VALUE, not {text!r}")
        if key not in known:
            raise InputError(f"the study has no parameter {key!r}; {suggestion(key, known)}")
        if key in result:
            raise InputError(f"{option} gives {key} twice")
        result[key] = [_like(usual.get(key), value, key) for value in _values(listed)]
    return result


def _values(listed: str) -> list[Any]:
    try:
        return json.loads(f"[{listed}]")
    except (ValueError, RecursionError):
        return [_value(word.strip()) for word in listed.split(",")]


def _value(word: str) -> Any:
    try:
        return float(word)
    except ValueError:
        return {"true": True, "false": False}.get(word.lower(), word)


def _like(usual: Any, value: Any, key: str) -> Any:
    """The value, converted to the type that the study has for this parameter."""
    if usual is None or value is None:
        return value
    if type(value) in (int, float) and isinstance(usual, int | float) and not isinstance(usual, bool):
        if math.isfinite(value):
            return int(value) if isinstance(usual, int) and value == int(value) else float(value)
    elif isinstance(usual, tuple | list) and isinstance(value, list):
        return tuple(value)
    elif type(value) is type(usual):
        return value
    raise InputError(f"{key} takes a value like {usual!r}, not {value!r}")
