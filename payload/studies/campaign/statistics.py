"""A statistic of a sample, with its 95% confidence interval."""

import math
from dataclasses import dataclass

import numpy as np

from payload.records.arrays import Array
from payload.studies.study import Statistic

TAIL = 0.025
Z = 1.959964
RESAMPLES = 2000
QUANTILES = {"median": 0.5, "p95": 0.95, "p99": 0.99}


@dataclass(frozen=True)
class Estimate:
    """A bound is NaN where the sample cannot give one."""

    value: float = math.nan
    low: float = math.nan
    high: float = math.nan


def estimate(statistic: Statistic, sample: Array) -> Estimate:
    if not len(sample):
        return Estimate()
    if statistic in QUANTILES:
        return _quantile(np.sort(sample), QUANTILES[statistic])
    if statistic in ("min", "max"):
        return Estimate(float(sample.min() if statistic == "min" else sample.max()))
    if statistic == "share" and np.isin(sample, (0, 1)).all():
        return _wilson(float(sample.mean()), len(sample))
    if statistic == "rms":
        return Estimate(*map(math.sqrt, _bootstrap_mean(sample**2)))
    return Estimate(*_bootstrap_mean(sample * len(sample) if statistic == "sum" else sample))


def ratio(statistic: Statistic, sample: Array, other: Array) -> Estimate:
    """Of one statistic of two paired samples. The interval comes from resampling the pairs."""

    def of(picks: Array) -> float:
        above, below = (_value(statistic, values[picks]) for values in (sample, other))
        return above / below if below else math.nan

    if not len(sample):
        return Estimate()
    picks = np.random.default_rng(0).integers(len(sample), size=(RESAMPLES, len(sample)))
    low, high = np.quantile([of(row) for row in picks], (TAIL, 1 - TAIL), method="nearest").tolist()
    return Estimate(of(np.arange(len(sample))), low, high)


def _value(statistic: Statistic, sample: Array) -> float:
    if statistic in ("mean", "share", "sum"):  # a ratio of sums is that of the means
        return float(sample.mean())
    return math.sqrt((sample**2).mean()) if statistic == "rms" else estimate(statistic, sample).value


def _quantile(ordered: Array, share: float) -> Estimate:
    """The interval is a pair of order statistics, which holds whatever the distribution."""
    from scipy.special import bdtr

    count = len(ordered)
    position = share * (count - 1)
    below, above = float(ordered[math.floor(position)]), float(ordered[math.ceil(position)])
    value = below if below == above else (1 - position % 1) * below + position % 1 * above
    low_rank, high_rank = np.searchsorted(bdtr(np.arange(count + 1), count, share), (TAIL, 1 - TAIL))
    low = float(ordered[low_rank - 1]) if low_rank else math.nan
    return Estimate(value, low, float(ordered[high_rank]) if high_rank < count else math.nan)


def _wilson(share: float, count: int) -> Estimate:
    centre = share + Z**2 / (2 * count)
    half = Z * math.sqrt(share * (1 - share) / count + Z**2 / (4 * count**2))
    scale = 1 + Z**2 / count
    return Estimate(share, max(0.0, (centre - half) / scale), min(1.0, (centre + half) / scale))


def _bootstrap_mean(sample: Array) -> tuple[float, float, float]:
    if len(sample) < 2 or not np.isfinite(sample).all():
        return sum(sample.tolist()) / len(sample), math.nan, math.nan
    rng = np.random.default_rng(0)
    means = [rng.choice(sample, len(sample)).mean() for _ in range(RESAMPLES)]
    low, high = np.quantile(means, (TAIL, 1 - TAIL)).tolist()
    return float(sample.mean()), low, high
