"""The description of a seeded experiment. Each module in `experiments` has one, named STUDY."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any, Literal

Statistic = Literal["median", "mean", "rms", "share", "p95", "p99", "min", "max", "sum"]


@dataclass(frozen=True)
class Figure:
    """One statistic of one measurement over a case's seeds. A NaN does not apply and is left out."""

    label: str
    measurement: str
    statistic: Statistic
    at_least: float | None = None
    at_most: float | None = None
    over: str | None = None  # another measurement: the figure is then the ratio of the two statistics


@dataclass(frozen=True)
class Case:
    name: str
    parameters: Mapping[str, Any]
    figures: tuple[Figure, ...]
    every: int = 1  # it runs only every nth of the study's seeds


@dataclass(frozen=True)
class Trial:
    seed: int
    parameters: Mapping[str, Any]
    data: Path | None = None  # the folder given with --data, for studies over real pictures


@dataclass(frozen=True)
class Study:
    summary: str
    seeds: int
    cases: tuple[Case, ...]
    run: Callable[[Trial], Mapping[str, float]]  # the same trial always gives the same measurements
