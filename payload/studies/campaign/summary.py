"""Each figure of each case, set against its goal."""

import csv
import io
import math
from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from payload.adapters.formats.results.spreadsheet import inert
from payload.studies.campaign.journal import plain
from payload.studies.campaign.plan import CampaignPlan, Point
from payload.studies.campaign.statistics import Estimate, estimate, ratio
from payload.studies.campaign.trials import Result
from payload.studies.study import Figure

SUMMARY_VERSION = 1


@dataclass(frozen=True)
class FigureResult:
    point: Point
    figure: Figure
    estimate: Estimate
    trials: int  # those that the figure applies to, the failed ones included
    failed: int

    @property
    def met(self) -> bool | None:
        """None without a goal. A goal is not met while any of its trials fails."""
        least, most, value = self.figure.at_least, self.figure.at_most, self.estimate.value
        if least is None and most is None:
            return None
        return not self.failed and (least is None or value >= least) and (most is None or value <= most)


@dataclass(frozen=True)
class Summary:
    plan: CampaignPlan
    findings: tuple[FigureResult, ...]
    failures: tuple[Result, ...]

    @property
    def goals_met(self) -> bool:
        return not self.failures and all(finding.met is not False for finding in self.findings)

    def as_json(self) -> dict[str, Any]:
        return {
            "version": SUMMARY_VERSION,
            "study": Path(self.plan.study).name,
            "first_seed": self.plan.seeds.start,
            "seeds": len(self.plan.seeds),
            "goals_met": self.goals_met,
            "figures": [{**_row(finding), "swept": plain(finding.point.swept)} for finding in self.findings],
            "failures": [
                {"case": one.point, "seed": one.seed, "error": one.failure} for one in self.failures
            ],
        }

    def as_csv(self) -> str:
        rows = [{**_row(finding), "version": SUMMARY_VERSION} for finding in self.findings]
        text = io.StringIO()
        writer = csv.writer(text)
        writer.writerow(rows[0] if rows else ())
        writer.writerows(map(inert, row.values()) for row in rows)
        return text.getvalue()


def summarise(plan: CampaignPlan, results: Mapping[tuple[str, int], Result]) -> Summary:
    """The summary does not depend on the order in which the trials finished."""
    findings, failures = [], []
    for point in plan.points:
        own = [results[point.name, seed] for seed in plan.seeds_of(point)]
        failed = [result for result in own if result.failure]
        failures += failed
        for figure in point.case.figures:
            sample = np.array([_measurement(result, figure) for result in own])
            applies = ~np.isnan(sample)
            if figure.over:
                other = np.array([result.measurements.get(figure.over, math.nan) for result in own])
                applies &= ~np.isnan(other)
                value = ratio(figure.statistic, sample[applies], other[applies])
            else:
                value = estimate(figure.statistic, sample[applies])
            findings.append(FigureResult(point, figure, value, int(applies.sum()), len(failed)))
    return Summary(plan, tuple(findings), tuple(failures))


def _measurement(result: Result, figure: Figure) -> float:
    """A failed trial counts as the worst outcome, since leaving it out would flatter the figure."""
    if not result.failure:
        return result.measurements.get(figure.measurement, math.nan)
    if figure.statistic == "share":
        return float(figure.at_least is None and figure.at_most is not None)
    more_is_better = figure.at_least is not None or (figure.at_most is None and figure.statistic == "min")
    return -math.inf if more_is_better else math.inf


def _row(finding: FigureResult) -> dict[str, Any]:
    figure = finding.figure
    return {
        "case": finding.point.name,
        "figure": figure.label,
        "statistic": figure.statistic,
        **{name: value if math.isfinite(value) else None for name, value in vars(finding.estimate).items()},
        "trials": finding.trials,
        "failed": finding.failed,
        "at_least": figure.at_least,
        "at_most": figure.at_most,
        "met": finding.met,
    }
